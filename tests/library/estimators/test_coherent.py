"""The tie between bands, on captures that are written out here and on the simulator's."""

from dataclasses import replace

import numpy as np
import pytest

import admm_cms as ac
from admm_cms.estimators.coherent.fringes import fringes

C = 299_792_458.0
TWO, THREE = (7e9, 10e9), (7e9, 8e9, 10.5e9)
ANGLE_DEG, DELAY_NS = np.array([-21.3, 33.7]), np.array([41.37, 88.91])
GRID = ac.Grid(max_delay_ns=120)
SYSTEM = ac.System(carrier_hz=THREE, subcarrier_spacing_hz=1.8e6, n_antennas=8, n_subcarriers=64)
SCENE = ac.FixedScene(
    angle_deg=tuple(ANGLE_DEG),
    delay_ns=tuple(DELAY_NS),
    relative_power_db=-4,
    xi_phase_deg=(30, 99),
)


def written(
    carriers=THREE, snr_db=10, seed=0, *, turn=1, places=None, fading=None, offset_ns=0, **paths
):
    """Two paths with one phase each. `turn` multiplies their gains, as bands x paths."""
    rng = np.random.default_rng(seed)
    angle_deg, delay_ns = paths.get("angle_deg", ANGLE_DEG), paths.get("delay_ns", DELAY_NS)
    gain = np.ones((len(carriers), 1)) * [1, 0.6] * np.exp(2j * np.pi * rng.random(2)) * turn
    tones = paths.get("tones", np.arange(64))
    y = []
    for k, carrier in enumerate(carriers):
        left_m = -np.arange(8) * C / carrier / 2 if places is None else places[k][:, 1]
        across = np.exp(2j * np.pi * carrier / C * np.outer(left_m, np.sin(np.radians(angle_deg))))
        seen_ns = delay_ns + np.resize(offset_ns, len(carriers))[k]
        along = np.exp(-2j * np.pi * 1e-9 * np.outer(seen_ns, carrier + 1.8e6 * tones))
        clean = (across * (gain[k] if fading is None else gain[k] * fading[k][:, None])) @ along
        noise = rng.normal(size=(*clean.shape, 2)) @ [1, 1j] * np.sqrt(0.5 * 10 ** (-snr_db / 10))
        y.append(clean + noise)
    return ac.Capture.from_arrays(
        y,
        carrier_hz=carriers,
        subcarrier_spacing_hz=1.8e6,
        subcarrier_index=tones,
        antenna_position_m=places,
        phase_locked=True,
    )


def fitted(capture, spread_deg=0):
    """The estimate, its delays' errors and their deviations."""
    found = ac.coherent(capture, grid=GRID, phase_spread_deg=spread_deg)
    assert len(found) == 2
    order = found.delay_ns.argsort()
    return found, found.delay_ns[order] - DELAY_NS, found.delay_std_ns[order]


def assert_sharp(capture, spread_deg=0, most_ns=0.004):
    found, error, deviation = fitted(capture, spread_deg)
    assert np.abs(error / deviation).max() < 4 and deviation.max() < most_ns
    assert not found.warnings
    return found


def test_locked_bands_reach_the_coherent_bound():
    errors = np.array([fitted(written(seed=seed))[1] for seed in range(12)])
    capture = written()
    known = replace(capture, bands=[replace(band, noise_var=0.1) for band in capture.bands])
    bounds = ac.bounds(known, ac.Channel(ANGLE_DEG, DELAY_NS, [1, 0.6]))
    assert (bounds["coherent_delay_ns"] < bounds["delay_ns"] / 30).all()
    assert np.sqrt(np.mean((errors / bounds["coherent_delay_ns"]) ** 2)) < 1.4


def test_the_defaults_find_out_whether_paths_are_coherent():
    found, error, _ = fitted(written(), None)
    assert np.abs(error).max() < 0.005 and "2 of 2 paths" in found.model
    capture = written(turn=np.exp(1j * np.array([[0, 0], [2.1, -1.7], [0, 0]])))
    found, free = fitted(capture, None)[0], ac.nomp(capture, grid=GRID)
    assert "0 of 2 paths" in found.model
    assert found.delay_ns == pytest.approx(free.delay_ns, abs=0.01)
    assert found.delay_std_ns == pytest.approx(free.delay_std_ns, rel=0.1)
    found, error, deviation = fitted(capture, 0)
    assert "rule out phase_spread_deg=0" in found.warnings[0]
    assert np.abs(error / deviation).max() < 4


def test_a_likely_slip_is_covered_and_named():
    capture = written(TWO, -4)
    found, error, deviation = fitted(capture)
    assert deviation.min() > 0.1 and np.abs(error / deviation).max() < 3
    assert any("neighbouring fringe, 0.33 ns" in note for note in ac.diagnose(capture, GRID, found))


@pytest.mark.parametrize("offset_ns", [0, (0, 1.3, -6)], ids=["phases", "clocks"])
def test_without_a_lock_only_the_difference_is_sharp(offset_ns):
    capture = written(turn=np.exp(1j * np.array([[0], [2], [-1]])), offset_ns=offset_ns)
    found, error, deviation = fitted(replace(capture, phase_locked=bool(np.any(offset_ns))))
    assert abs(np.diff(error)[0]) < 0.006 < deviation.min()
    assert np.abs(error / deviation).max() < 4 and "only differences" in found.model


def test_a_path_in_one_band_spoils_no_other():
    found, error, deviation = fitted(written(turn=np.array([[1, 0], [1, 2], [1, 0]])))
    assert np.abs(error / deviation).max() < 4 and not found.warnings
    assert deviation[0] < 0.002 < 0.02 < deviation[1]


def test_uneven_tones_and_five_bands():
    tones = np.sort(np.random.default_rng(1).permutation(np.arange(-20, 90))[:40])
    assert_sharp(written((6e9, 7e9, 9.3e9, 12e9, 15e9), tones=tones))


@pytest.mark.parametrize("origin_m", [0, 40])
def test_arrays_side_by_side_are_tied_through_their_positions(origin_m):
    left_m = [
        np.arange(n) * C / f / 2 + y
        for n, f, y in zip((6, 9, 12), THREE, (0, 0.1, -0.2), strict=True)
    ]
    middle_m = np.mean([own.mean() for own in left_m])
    places = [np.outer(own - middle_m, [0, 1, 0]) for own in left_m]
    capture = written(places=places)
    bands = [replace(b, antenna_position_m=b.antenna_position_m + origin_m) for b in capture.bands]
    assert_sharp(replace(capture, bands=bands), most_ns=0.01)


def test_arrays_above_each_other_are_refused_on_a_line():
    places = [np.outer(np.arange(8) * 0.014, [0, 1, 0]) + np.array([0, 0, z]) for z in (0, 0.1)]
    with pytest.warns(UserWarning, match="coherent tied no phases.*measure no direction"):
        assert fitted(written(TWO, places=places))[2].min() > 0.02


def test_snapshots_may_fade_and_be_lost():
    rng = np.random.default_rng(2)
    fading = np.tile(rng.normal(size=(6, 2, 2)) @ [1, 1j], (3, 1, 1))
    capture = written(snr_db=0, fading=fading)
    y = capture.bands[1].y.copy()
    y[2] = np.nan
    bands = [capture.bands[0], replace(capture.bands[1], y=y), capture.bands[2]]
    assert_sharp(replace(capture, bands=bands))
    own_phases = np.exp(2j * np.pi * rng.random((3, 6, 1)))
    unlocked = replace(written(snr_db=0, fading=fading * own_phases), phase_locked=False)
    assert abs(np.diff(fitted(unlocked)[1])[0]) < 0.008
    with pytest.raises(ac.InputError, match=r"coherent: the bands have \[6, 3\] snapshots"):
        ac.coherent(ac.Capture([bands[0], replace(bands[1], y=y[3:])]))


@pytest.mark.parametrize(
    "system",
    [
        {"n_antennas": (6, 9, 13)},
        {"antenna_spacing_m": 0.014},
        {"n_rows": (3, 4, 5), "n_antennas": 4},
        {"n_tx_antennas": 3, "n_snapshots": 6, "snapshot_interval_s": 5e-4, "n_antennas": 4},
    ],
    ids=["counts", "one_line", "panels", "mimo_in_motion"],
)
def test_any_system_of_the_simulator_reaches_its_bound(system):
    system = replace(SYSTEM, **system)
    scene = replace(SCENE, user_speed_m_s=8 * system.is_timed)
    capture, truth = ac.simulate(system, scene, snr_db=12)
    found, bounds = assert_sharp(capture, most_ns=0.01), ac.bounds(capture, truth)
    for parameter in capture.parameters:
        bound, deviation = bounds[f"coherent_{parameter.name}"], getattr(found, parameter.std)
        error = getattr(found, parameter.name) - getattr(truth, parameter.name)
        assert np.abs(error / bound).max() < 4
        assert deviation == pytest.approx(bound, rel=0.3)


def test_two_paths_from_one_direction_are_placed_better_than_with_free_gains():
    delay_ns, resolved = np.array([50.2, 50.9]), []
    for seed in range(4):
        capture = written(snr_db=12, seed=seed, angle_deg=[10, 10], delay_ns=delay_ns)
        found = np.sort(ac.coherent(capture, grid=GRID, phase_spread_deg=0).delay_ns)
        resolved.append(found.size == 2 and np.abs(found - delay_ns).max() < 0.1)
    assert sum(resolved) >= 3


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        ({"phase_error_deg": 8}, "antenna errors"),
        ({"wavefront": "spherical"}, "spherical waves"),
        ({"filter_droop_db": 3}, "a filter"),
    ],
)
def test_a_real_array_is_left_to_robust_with_a_warning(system, cause):
    system = replace(SYSTEM, n_antennas=24, **system)
    scene = replace(SCENE, range_m=3 if system.wavefront == "spherical" else None)
    capture, _ = ac.simulate(system, scene, snr_db=10)
    with pytest.warns(UserWarning, match=f"coherent tied no phases.*{cause}"):
        found, error, deviation = fitted(capture)
    assert np.abs(error / deviation).max() < 4 and cause in found.warnings[-1]


def test_one_band_no_noise_and_no_path():
    capture = written()
    one, free = (m(capture, grid=GRID, bands_ghz=[7]) for m in (ac.coherent, ac.nomp))
    assert one.delay_ns == pytest.approx(free.delay_ns, abs=0.01)
    assert np.abs(fitted(written(snr_db=200), None)[1]).max() < 1e-5
    assert not len(ac.coherent(written(snr_db=-60), grid=GRID))
    with pytest.raises(ac.InputError, match="phase_spread_deg must be one number"):
        ac.coherent(capture, phase_spread_deg=-3)


def test_the_fringes_of_uniform_phases_are_as_likely_as_free_ones():
    covariance = np.array([[9.0, 2.4], [2.4, 0.9]])
    phases = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    totals = [
        np.exp(fringes(np.array([a, b]), covariance).evidence).sum() for a in phases for b in phases
    ]
    assert np.mean(totals) == pytest.approx(1, abs=1e-3)
