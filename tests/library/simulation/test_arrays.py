"""Panels and scattered antennas, against distances that are computed antenna by antenna."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    CdlScene,
    Channel,
    DenseMultipath,
    FixedScene,
    Grid,
    InputError,
    PairScene,
    Pattern,
    RandomScene,
    Scoring,
    System,
    simulate,
)

LIGHT = 299_792_458.0
SCATTERED_M = np.random.default_rng(0).uniform(-0.1, 0.1, (11, 3)) + np.array([3, -2, 8])
PANEL_M = np.array([[0, -0.02 * c, -0.033 * r] for r in range(3) for c in range(4)])
LINE = System(n_antennas=8, n_subcarriers=12)
PANEL = System(
    n_antennas=4, n_rows=3, antenna_spacing_m=0.02, row_spacing_m=0.033, n_subcarriers=12
)
SCATTERED = System(antenna_position_m=SCATTERED_M, n_subcarriers=12)
USER_M, SCATTERERS_M = np.array([3.0, 1, -1]), np.array([[1.0, -2, 1.5], [-1.5, 1, 0.7]])


def angles(points_m):
    x, y, z = np.transpose(points_m)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z / np.sqrt(x**2 + y**2 + z**2)))


def room():
    """The user and two scatterers, of which the last is behind. Also the points and the legs."""
    points_m = np.vstack([USER_M, SCATTERERS_M])
    legs_m = np.linalg.norm(points_m, axis=1), np.linalg.norm(points_m - USER_M, axis=1)
    azimuth_deg, elevation_deg = map(tuple, angles(points_m))
    delay_ns = tuple(sum(legs_m) / LIGHT * 1e9)
    scene = FixedScene(angle_deg=azimuth_deg, elevation_deg=elevation_deg, delay_ns=delay_ns, xi=1)
    return scene, points_m, legs_m


@pytest.mark.parametrize("squint", [False, True])
@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
@pytest.mark.parametrize("array", ["line", "panel", "scattered"])
def test_a_capture_follows_each_antennas_own_distance(array, wavefront, squint):
    system, places_m = {
        "line": (replace(PANEL, n_rows=1), PANEL_M[:4]),
        "panel": (PANEL, PANEL_M),
        "scattered": (SCATTERED, SCATTERED_M),
    }[array]
    impaired = {"phase_error_deg": 10, "gain_error_db": 1, "timing_offset_ns": (0, 2)}
    system = replace(system, wavefront=wavefront, beam_squint=squint, n_snapshots=2, **impaired)
    scene, points_m, (arrival_m, departure_m) = room()
    capture, truth = simulate(system, scene, power_dbm=130)
    is_centred = squint or wavefront == "spherical"
    places_m = places_m - (places_m.mean(axis=0) if is_centred else places_m[0])
    for k, band in enumerate(capture.bands):
        power = (LIGHT / band.carrier_hz / (4 * np.pi)) ** 2 / arrival_m**1.34
        power[1:] /= 4 * np.pi * departure_m[1:] ** 1.34
        tone_hz = band.carrier_hz + band.subcarrier_spacing_hz * np.arange(12)
        expected = np.zeros((len(places_m), 12), complex)
        for m, place_m in enumerate(places_m):
            for path, point_m in enumerate(points_m):
                extra_m = np.linalg.norm(point_m - place_m) - arrival_m[path]
                if wavefront == "plane":
                    extra_m = -place_m @ point_m / arrival_m[path]
                cycles = tone_hz * (scene.delay_ns[path] + 2 * k) * 1e-9
                cycles += (tone_hz if squint else band.carrier_hz) * extra_m / LIGHT
                expected[m] += 1e5 * np.sqrt(power[path]) * np.exp(-2j * np.pi * cycles)
        expected *= truth.reception[k].antenna_gain[:, None]
        for found in *(band.y / band.pilots), truth.noiseless(band):
            assert np.linalg.norm(found - expected) < 1e-7 * np.linalg.norm(expected)


def test_the_truth_of_a_path_from_behind_is_what_the_array_can_report():
    scene = FixedScene(angle_deg=(150,), elevation_deg=20, delay_ns=(40,), xi=1)
    line, panel, solid = (simulate(s, scene, snr_db=0)[1] for s in (LINE, PANEL, SCATTERED))
    assert line.elevation_deg is None
    assert np.sin(np.radians(line.angle_deg)) == pytest.approx(0.5 * np.cos(np.radians(20)))
    assert (*panel.angle_deg, *panel.elevation_deg) == pytest.approx((30, 20))
    assert (*solid.angle_deg, *solid.elevation_deg) == (150, 20)
    with pytest.raises(InputError, match="from behind needs elevation_deg"):
        replace(scene, elevation_deg=None)


@pytest.mark.parametrize(
    "scene", [FixedScene(), PairScene(), lambda system, rng: Channel([5, 20], [30, 40], 1e-4)]
)
def test_a_level_scene_has_elevation_zero_on_a_panel(scene):
    capture, truth = simulate(PANEL, scene, snr_db=0)
    assert truth.elevation_deg.tolist() == [0, 0]
    rows = truth.noiseless(capture.bands[0]).reshape(3, 4, -1)
    np.testing.assert_allclose(rows[0], rows[2])


def test_a_pair_can_differ_in_elevation_alone():
    scene = PairScene(elevation_deg=-10, separation_elevation_deg=4, separation_ns=0)
    assert simulate(PANEL, scene, snr_db=0)[1].elevation_deg.tolist() == [-10, -6]


def test_positions_of_a_line_give_the_captures_of_that_line():
    scene = RandomScene(dense=DenseMultipath(power_db=-5))
    line = replace(LINE, wavefront="spherical", beam_squint=True, phase_error_deg=5)
    placed = replace(line, antenna_position_m=[band.position_m + 1 for band in line.bands])
    (first, truth), (second, other) = (simulate(s, scene, snr_db=10) for s in (line, placed))
    assert first.bands[0].antenna_position_m is truth.elevation_deg is other.elevation_deg is None
    for one, two in zip(first.bands, second.bands, strict=True):
        np.testing.assert_allclose(one.y, two.y, rtol=1e-8)


def test_lists_and_arrays_give_one_system_and_bands_may_differ():
    assert len({SCATTERED, replace(SCATTERED, antenna_position_m=SCATTERED_M.tolist())}) == 1
    for system in (
        replace(SCATTERED, antenna_position_m=[SCATTERED_M[:4], PANEL_M]),
        replace(PANEL, n_rows=(1, 3)),
    ):
        capture, truth = simulate(system, RandomScene(dense=DenseMultipath(power_db=0)), snr_db=0)
        assert [band.n_antennas for band in capture.bands] == [4, 12]
        assert truth.elevation_deg.all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"n_rows": 2}, "cannot be used with n_rows"),
        ({"antenna_spacing_m": 0.02}, "cannot be used with antenna_spacing_m"),
        ({"row_spacing_m": 0.02}, "cannot be used with row_spacing_m"),
        ({"n_antennas": 8}, "but n_antennas is 8"),
        ({"antenna_position_m": SCATTERED_M * 1000}, "give it in metres"),
        ({"antenna_position_m": SCATTERED_M[[0, 1, 0]]}, "antennas 0 and 2 in one place"),
        ({"antenna_position_m": SCATTERED_M * [1, np.nan, 1]}, "NaN"),
        ({"antenna_position_m": SCATTERED_M.T}, "x 3"),
        ({"antenna_position_m": []}, "x 3"),
        ({"antenna_position_m": [SCATTERED_M] * 3}, "3 arrays for 2 bands"),
        ({"antenna_position_m": None, "n_rows": 2, "row_spacing_m": 0.8}, "row_spacing_m is 0.8"),
        ({"antenna_position_m": None, "n_rows": 1.5}, "n_rows must be a whole number"),
        ({"antenna_position_m": None, "n_rows": 100}, "too many antennas"),
    ],
)
def test_an_array_that_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        replace(SCATTERED, **keys)


def draws(system, scene, count=200):
    return [scene.draw(system, np.random.default_rng(seed)) for seed in range(count)]


def test_a_random_scene_adds_elevations_to_the_draws_of_a_line():
    level, raised = draws(LINE, RandomScene()), draws(PANEL, RandomScene())
    for one, other in zip(level, raised, strict=True):
        assert one.elevation_deg is None
        assert (*one.angle_deg, *one.delay_ns) == (*other.angle_deg, *other.delay_ns)
    counts, _ = np.histogram([paths.elevation_deg for paths in raised], 4, (-30, 30))
    assert counts.sum() == 800
    assert counts.min() > 150
    below = draws(LINE, RandomScene(min_elevation_deg=-20, max_elevation_deg=-20), 1)[0]
    assert below.elevation_deg.tolist() == [-20] * 4


def test_azimuths_around_the_circle_are_uniform_and_keep_their_gap_at_the_back():
    scene = RandomScene(min_angle_deg=-180, max_angle_deg=180, min_separation_deg=60)
    angle_deg = np.sort([paths.angle_deg for paths in draws(SCATTERED, scene)])
    assert np.diff(angle_deg, append=angle_deg[:, :1] + 360).min() >= 60
    assert np.histogram(angle_deg, 6, (-180, 180))[0].min() > 100
    for system in LINE, PANEL:
        with pytest.raises(InputError, match="cannot tell front from back"):
            scene.warnings(system, Grid())


def test_the_lobe_is_that_of_tr_38_901():
    element = Pattern(gain_dbi=8, beamwidth_deg=65, vertical_beamwidth_deg=65)
    azimuth_deg, elevation_deg = np.array([[0, 32.5, 65, 90], [32.5, -32.5, 0, 65]])
    gain_db = 10 * np.log10(element.directivity(azimuth_deg, 1, elevation_deg)[0])
    assert gain_db == pytest.approx([5, 2, -4, -22])
    upright = replace(element, vertical_beamwidth_deg=None)
    assert upright.directivity(np.zeros(1), 1, np.array([60])) == pytest.approx(10**0.8)


def test_patterns_take_the_elevations_at_both_ends():
    scene, points_m, _ = room()
    lobe = Pattern(vertical_beamwidth_deg=80, boresight_elevation_deg=-10)
    plain = simulate(PANEL, scene, power_dbm=0)[1].gain[0]
    leaving_m = np.vstack([-USER_M, SCATTERERS_M - USER_M])
    for end, towards_m in ("rx_pattern", points_m), ("tx_pattern", leaving_m):
        gain = simulate(replace(PANEL, **{end: lobe}), scene, power_dbm=0)[1].gain[0]
        expected_db = -12 * ((angles(towards_m)[1] + 10) / 80) ** 2
        assert 20 * np.log10(abs(gain / plain)) == pytest.approx(expected_db)


def test_cdl_gives_a_panel_the_elevations_of_the_table_and_a_row_the_lines_channel():
    scene = CdlScene(model="D", heading_deg=20)
    panel = replace(LINE, n_rows=3)
    (capture, truth), (line, line_truth) = (simulate(s, scene, power_dbm=0) for s in (panel, LINE))
    assert (truth.angle_deg[0], truth.elevation_deg[0]) == (-20, -8.5)
    top_row = truth.noiseless(capture.bands[0])[:8]
    np.testing.assert_allclose(top_row, line_truth.noiseless(line.bands[0]), rtol=1e-7)
    assert np.abs(simulate(SCATTERED, scene, power_dbm=0)[1].angle_deg).max() > 120


def targets(system, angle_deg, elevation_deg):
    paths = Channel(angle_deg, [40, 40], 1e-3, elevation_deg=elevation_deg)
    return Scoring().targets(*simulate(system, lambda system, rng: paths, power_dbm=0))


@pytest.mark.parametrize(
    ("angle_deg", "elevation_deg", "count"), [(3.5, 0, 1), (3.7, 0, 2), (0, 14.3, 1), (0, 14.6, 2)]
)
def test_scoring_merges_by_the_size_of_each_side_of_a_panel(angle_deg, elevation_deg, count):
    # Half a cell is 1/16 along the rows, and 1/4 along the columns.
    system = replace(LINE, n_antennas=16, n_rows=4)
    found = targets(system, [0, angle_deg], [0, elevation_deg])
    assert found.delay_ns.size == count
    assert found.elevation_deg.mean() == pytest.approx(elevation_deg / 2, abs=0.1)


def test_only_an_array_with_depth_resolves_front_from_back():
    assert targets(PANEL, [30, 150], [10, 10]).angle_deg == pytest.approx([30])
    assert targets(SCATTERED, [30, 150], [10, 10]).angle_deg.tolist() == [30, 150]
    assert abs(targets(SCATTERED, [179, -179], [10, 10]).angle_deg) == pytest.approx([180])
