import contextlib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from admm_cms import (
    Grid,
    InputError,
    PathFile,
    Pose,
    System,
    Tolerance,
    from_sionna,
    locate,
    read_paths,
    simulate,
    write_paths,
)
from admm_cms.formats import path_limits
from traced import LIGHT, POLE, RECEIVERS, TRANSMITTER, damaged, insite_text, rays_to, save_deepmimo

pytestmark = pytest.mark.filterwarnings("ignore:1 of 3 links have no path")
SYSTEM = System(carrier_hz=7e9, subcarrier_spacing_hz=2e6, n_antennas=32, n_subcarriers=20)


def save_insite(file, text=None, **keys):
    file.write_text(text or insite_text(**keys), encoding="utf-8")
    return str(file)


def sionna_stand_in(carrier_hz=7e9):
    """The attributes of Sionna's Paths. test_real_tracers.py has the real thing."""
    table, kinds = np.zeros((3, 1, 3, 7)), np.zeros((1, 3, 1, 3), int)
    table[..., 0] = -1
    vertices = np.zeros((1, 3, 1, 3, 3))
    for index in range(3):
        for n, ray in enumerate(rays_to(index, carrier_hz)):
            gain = ray.gain * np.exp(2j * np.pi * carrier_hz * ray.delay_s)
            angles = np.radians([*ray.direction("receiver"), *ray.direction("transmitter")])
            table[index, 0, n] = ray.delay_s, gain.real, gain.imag, *angles
            kinds[0, index, 0, n], vertices[0, index, 0, n] = n, ray.points[1]
    tau, real, imaginary, *angles = np.moveaxis(table, -1, 0)
    return SimpleNamespace(
        a=(real[:, None, :, None], imaginary[:, None, :, None]),
        tau=tau,
        interactions=kinds,
        vertices=vertices,
        sources=TRANSMITTER[:, None],
        targets=RECEIVERS.T,
        **dict(zip(("theta_r", "phi_r", "theta_t", "phi_t"), angles, strict=True)),
    )


@pytest.fixture(params=["insite", "npz", "mat", "npy", "sionna"])
def load(request, tmp_path):
    def run(**keys):
        if request.param == "sionna":
            return from_sionna(sionna_stand_in(), carrier_hz=7e9, **keys)
        if request.param == "insite":
            file = save_insite(tmp_path / "a.paths.t001_01.r002.p2m")
            return PathFile(file=file, carrier_hz=7e9, **keys).load()
        return PathFile(file=save_deepmimo(tmp_path / "s", suffix=request.param), **keys).load()

    return run


@pytest.mark.parametrize(
    ("end", "heading_deg"), [("receiver", 160), ("transmitter", -25), ("transmitter", 100)]
)
@pytest.mark.parametrize("array", ["line", "scattered"])
def test_the_channel_is_that_of_each_antennas_own_distance(load, end, heading_deg, array):
    links = load(array_at=end, heading_deg=heading_deg)
    assert len(links) == 2
    assert "1 of 3 links have no path" in links.warnings(SYSTEM, Grid())[0]
    system = replace(SYSTEM, wavefront="spherical", beam_squint=True)
    # The antennas count to the right of broadside.
    right = np.array([np.sin(np.radians(heading_deg)), -np.cos(np.radians(heading_deg)), 0])
    offsets = np.outer(np.arange(32) - 15.5, right) * LIGHT / 14e9
    if array == "scattered":
        places_m = np.random.default_rng(0).uniform(-0.2, 0.2, (32, 3))
        system = replace(system, antenna_position_m=places_m)
        ahead = np.cross([0, 0, 1], right)
        offsets = (places_m - places_m.mean(axis=0)) @ np.array([ahead, -right, [0, 0, 1]])
    for trial, index in enumerate([0, 2]):
        capture, truth = simulate(system, links, power_dbm=30, trial=trial)
        here, there = TRANSMITTER, RECEIVERS[index]
        if end == "receiver":
            here, there = there, here
        expected = 0
        mirrored = there * [1, -1, 1] + [0, 40, 0]
        for ray, source in zip(rays_to(index, 7e9), (there, mirrored, POLE), strict=True):
            extra_m = np.linalg.norm(here + offsets - source, axis=1)
            extra_m -= np.linalg.norm(here - source)
            tones_hz = 2e6 * np.arange(20)
            cycles = np.outer(extra_m / LIGHT, 7e9 + tones_hz) + ray.delay_s * tones_hz
            expected += ray.gain * np.exp(-2j * np.pi * cycles)
        found = truth.noiseless(capture.bands[0])
        assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("end", ["receiver", "transmitter"])
def test_the_user_and_its_departures_are_those_of_the_other_end(load, tmp_path, end):
    links = load(array_at=end, heading_deg=90, user_heading_deg=30)
    write_paths(tmp_path / "links.csv", links)
    other = "transmitter" if end == "receiver" else "receiver"
    rays = sorted(rays_to(2, 7e9), key=lambda ray: ray.delay_s)
    zenith_deg, azimuth_deg = np.transpose([ray.direction(other) for ray in rays])
    x, y, z = (RECEIVERS[2] - TRANSMITTER) * (1 if end == "transmitter" else -1)
    for scene in links, read_paths(tmp_path / "links.csv"):
        paths = scene.draw_trial(replace(SYSTEM, n_tx_antennas=2), None, 1)
        turned = (paths.departure_deg + 30 - azimuth_deg + 180) % 360 - 180
        np.testing.assert_allclose(turned, 0, atol=1e-4)
        np.testing.assert_allclose(paths.departure_elevation_deg, 90 - zenith_deg, atol=1e-4)
        np.testing.assert_allclose(paths.user_position_m, [y, -x, z], atol=1e-9)
        assert paths.user_heading_deg == -60
        assert scene.draw_trial(SYSTEM, None, 1).departure_deg is None


def test_speeds_from_the_users_motion_and_from_traced_doppler_shifts(tmp_path, monkeypatch):
    def delays_s():
        return np.sort([ray.delay_s for ray in rays_to(0, 7e9)])

    before_s, order = delays_s(), np.argsort([ray.delay_s for ray in rays_to(0, 7e9)])
    folder, traced = save_deepmimo(tmp_path / "s"), sionna_stand_in()
    moving = PathFile(file=folder, array_at="transmitter", user_speed_m_s=5, user_course_deg=90)
    monkeypatch.setattr("traced.RECEIVERS", RECEIVERS + np.array([0, 5e-6, 0]))
    speed_m_s = (before_s - delays_s()) * LIGHT / 1e-6
    np.testing.assert_allclose(moving.load()[0].speed_m_s, speed_m_s, atol=1e-4)
    doppler_hz = np.zeros((3, 4))
    doppler_hz[0, order] = speed_m_s * 7e9 / LIGHT
    np.savez(folder / "doppler_t000_tx000_r001.npz", doppler=doppler_hz)
    traced.doppler = doppler_hz[:, None, :3]
    for links in PathFile(file=folder).load(), from_sionna(traced, carrier_hz=7e9):
        np.testing.assert_allclose(links[0].speed_m_s, speed_m_s)


def test_a_deepmimo_folder_without_the_far_angles_serves_a_user_without_an_array(tmp_path):
    (save_deepmimo(tmp_path / "s") / "aod_az_t000_tx000_r001.npz").unlink()
    scene = PathFile(file=tmp_path / "s")
    assert simulate(SYSTEM, scene, snr_db=0)[1].delay_ns.size == 3
    with pytest.raises(InputError, match="the user has an array, but the traced directions"):
        simulate(replace(SYSTEM, n_tx_antennas=2), scene, snr_db=0)


def test_a_code_that_float32_rounds_gives_no_range(tmp_path):
    def links_with(code, dtype):
        folder = save_deepmimo(tmp_path / f"{code}{dtype}")
        for name in "inter", "inter_pos":
            file = folder / f"{name}_t000_tx000_r001.npz"
            values = np.load(file)[name].astype(dtype)
            if name == "inter":
                values[0, 1] = code
            np.savez(file, **{name: values if name == "inter" else values.repeat(8, axis=2)})
        return PathFile(file=folder).load()

    rounded, exact = links_with(21111111, "f4"), links_with(21111111, "f8")
    differs = rounded.source_range_m != exact.source_range_m
    assert rounded.source_range_m[differs].tolist() == [np.inf]
    assert "1 paths have more interactions" in rounded.notes[0] and len(exact.notes) == 1
    write_paths(tmp_path / "links.csv", rounded)
    assert np.isinf(read_paths(tmp_path / "links.csv").source_range_m).sum() == 1
    # A store of the misread ranges grows, unless they shaped its captures.
    misread, curved = links_with(21111112, "f8"), replace(SYSTEM, wavefront="spherical")
    assert rounded.digest(SYSTEM) == misread.digest(SYSTEM)
    assert rounded.digest(curved) != misread.digest(curved)
    assert np.isinf(simulate(curved, replace(rounded, notes=()), snr_db=0)[1].range_m).sum() == 1


def test_the_heading_is_that_of_a_pose(load):
    link = load(array_at="transmitter", heading_deg=40)[0]
    place = locate(np.array(link.angle_deg), np.array(link.delay_ns), Pose(heading_deg=40))[0]
    assert np.linalg.norm(place - RECEIVERS[0, :2]) < 1.5  # The 8.5 m of height are unseen.


def test_front_only_drops_what_comes_from_behind(load):
    links = load(array_at="transmitter", heading_deg=90, front_only=True)
    assert [len(links[n].delay_ns) for n in range(2)] == [2, 1]


def test_links_survive_a_path_list(load, tmp_path):
    links = load(heading_deg=180)
    write_paths(tmp_path / "links.csv", links)
    again = read_paths(tmp_path / "links.csv")
    for name in "link", "angle_deg", "delay_ns", "gain", "source_range_m":
        np.testing.assert_allclose(getattr(again, name), getattr(links, name), rtol=1e-12)
    for name in "azimuth_deg", "elevation_deg":
        np.testing.assert_array_equal(getattr(again, name), getattr(links, name))
    with pytest.raises(InputError, match="exists"):
        write_paths(tmp_path / "links.csv", links)


def test_carriers_are_joined_within_the_tolerance_and_keep_their_phase(tmp_path):
    files = (
        save_insite(tmp_path / "b.paths.p2m", carrier_hz=10e9, jitter=0.1),
        save_insite(tmp_path / "a.paths.p2m"),
    )
    links = PathFile(file=files, carrier_hz=(10e9, 7e9)).load()
    assert (links.carrier_hz, links.gain.shape) == ((7e9, 10e9), (2, 6))
    for k, carrier in enumerate(links.carrier_hz):
        rays = sorted(rays_to(0, carrier), key=lambda ray: ray.delay_s)
        total = links.gain[k, :3] * np.exp(-2e-9j * np.pi * carrier * links.delay_ns[:3])
        np.testing.assert_allclose(total, [ray.gain for ray in rays], rtol=1e-5)
    strict = PathFile(file=files, carrier_hz=(10e9, 7e9), join=Tolerance(delay_ns=0.05)).load()
    assert (np.count_nonzero(strict.gain, axis=0) == 1).all()
    assert "only 0 of 6 paths match" in strict.notes[0]


def test_runs_at_one_carrier_add_links(tmp_path):
    folder = save_deepmimo(tmp_path / "s")
    save_deepmimo(folder, pair="t000_tx001_r001")
    save_deepmimo(folder, pair="t000_tx000_r000")  # Between base stations.
    names = PathFile(file=folder).load().names
    assert names == tuple(f"t000_tx00{t}_r001/{r}" for t in (0, 1) for r in (0, 2))
    assert len(PathFile(file=folder / "power_t000_tx001_r001.npz").load()) == 2
    assert len(from_sionna([sionna_stand_in()] * 3, carrier_hz=7e9)) == 6
    with pytest.raises(InputError, match="2 at 7 GHz and 1 at 10 GHz"):
        from_sionna([sionna_stand_in()] * 3, carrier_hz=[7e9, 7e9, 10e9])


def test_insite_without_phases_and_at_another_power(tmp_path):
    file = save_insite(tmp_path / "old.paths.p2m", phases=False, power_dbm=23)
    links = PathFile(file=file, carrier_hz=7e9, traced_power_dbm=23).load()
    assert links.gain[0, 0] == pytest.approx(abs(rays_to(0, 7e9)[0].gain))
    assert "has no phases" in links.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_insite_as_an_editor_saves_it(tmp_path, encoding):
    clean = PathFile(file=save_insite(tmp_path / "a.p2m"), carrier_hz=7e9).load()
    text = insite_text().replace("\n", " \r\n\r\n").replace("  ", "\t").replace("DS", "d")
    (tmp_path / "A.P2M.txt").write_bytes(text.encode(encoding))
    assert PathFile(file=tmp_path / "A.P2M.txt", carrier_hz=7e9).load() == clean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[: t.rindex("Tx-DS")], "cut short: after line 51"),
        (lambda t: t.replace("     3\n", "     2\n", 1), "goes on after its 2 receivers"),
        (lambda t: t.replace("     3\n", "9999999999\n", 1), "too many receivers"),
        (lambda t: t.replace("1    3", "1    5000"), "too many paths of receiver 1"),
        (lambda t: t.replace("Tx-R-Rx", "Tx-Rx"), "line 30: expected a route"),
        (lambda t: t.replace("E-07", "E+02"), "link 1 has a delay outside"),
        (lambda t: "# Receiver Set: a\n1 0.0 0.0 1.5 30 -80 12\n", "no count of receivers"),
    ],
)
def test_insite_messages(tmp_path, change, message):
    file = save_insite(tmp_path / "a.paths.p2m", change(insite_text()))
    with pytest.raises(InputError, match=message):
        PathFile(file=file, carrier_hz=7e9).load()


def test_carriers_are_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r"give scene\.carrier_hz"):
        PathFile(file=save_insite(tmp_path / "a.p2m")).load()
    with pytest.raises(InputError, match="looks like GHz"):
        PathFile(file=save_insite(tmp_path / "a.p2m"), carrier_hz=7).load()
    with pytest.raises(InputError, match="traced at 7 GHz, but"):
        PathFile(file=save_deepmimo(tmp_path / "s"), carrier_hz=10e9).load()


def test_deepmimo_messages(tmp_path):
    folder = save_deepmimo(tmp_path / "s")
    with pytest.raises(InputError, match="name one of the folders in it"):
        PathFile(file=tmp_path).load()
    (folder / "inter_pos_t000_tx000_r001.npz").unlink()
    with pytest.raises(InputError, match="spherical needs each path's range"):
        simulate(System(wavefront="spherical"), PathFile(file=folder), power_dbm=0)
    np.savez(folder / "aoa_el_t000_tx000_r001.npz", aoa_el=np.full((3, 4), -10.0))
    with pytest.raises(InputError, match="link 0 has a zenith angle outside"):
        PathFile(file=folder).load()
    np.savez(folder / "delay_t000_tx000_r001.npz", delay=np.zeros((2, 4)))
    with pytest.raises(InputError, match=r"has shape \(2, 4\)"):
        PathFile(file=folder).load()


@pytest.mark.parametrize("name", ["a.p2m", "a.csv"])
def test_a_file_past_the_limit_is_not_read(tmp_path, name):
    with (tmp_path / name).open("wb") as stream:
        stream.truncate(path_limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="too many bytes"):
        PathFile(file=tmp_path / name, carrier_hz=7e9 if "p2m" in name else None).load()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["insite", "csv", "params", "array"])
def test_damaged_files_give_a_message_or_usable_links(tmp_path, kind):
    source = folder = save_deepmimo(tmp_path / "s", suffix="npy")
    file = folder / ("params.json" if kind == "params" else "delay_t000_tx000_r001.npy")
    if kind == "insite":
        source = file = tmp_path / "a.p2m"
        save_insite(file)
    if kind == "csv":
        source = file = tmp_path / "a.csv"
        write_paths(file, PathFile(file=folder).load())
    clean, rng, n_read = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(150):
        file.write_bytes(damaged(clean, rng))
        with contextlib.suppress(InputError):
            links = PathFile(file=source, carrier_hz=7e9 if kind == "insite" else None).load()
            n_read += 1
            assert np.isfinite(links.gain).all()
            assert np.abs(links.angle_deg).max() <= 90
            assert 0 <= np.min(links.delay_ns) <= np.max(links.delay_ns) <= 1e9
    assert 0 < n_read < 150
