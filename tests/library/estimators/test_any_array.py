"""The estimators off the grid, on captures that are written out from the conventions."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    Capture,
    Grid,
    InputError,
    NompSettings,
    anm,
    capon,
    cms_refined,
    esprit,
    music,
    nomp,
    omp,
    robust,
    sage,
)
from panel_builders import capture_on, panel, unit

GRID = Grid(max_delay_ns=120)
RNG = np.random.default_rng(5)
TILT = np.array([[np.cos(0.4), 0, -np.sin(0.4)], [0, 1, 0], [np.sin(0.4), 0, np.cos(0.4)]])
RING = 1.2 * unit(np.arange(16) * 22.5, np.zeros(16)).T
SCATTERED = RNG.uniform(-1.5, 1.5, (20, 3))
FRONT = [(-25, 12, 30, 1), (40, -20, 75, 0.6)]
ARRAYS = {
    "panel": ([panel(4, 6)] * 2, FRONT),
    "unequal panels": ([panel(4, 4), panel(3, 8)], FRONT),
    "shuffled panel": ([RNG.permutation(panel(4, 6)) + 7], FRONT),
    "tilted panel": ([panel(4, 6) @ TILT], FRONT),
    "rough panel": ([panel(4, 6) + RNG.uniform(-0.004, 0.004, (24, 3))], FRONT),
    "wide rows": ([panel(4, 6, up=0.8)] * 2, FRONT),
    "grating lobes": ([panel(4, 4, 0.9, 0.9), panel(4, 4, 1.3, 1.3)], FRONT),
    "crossed lines": ([panel(1, 10), panel(10, 1)], FRONT),
    "level ring": ([RING], [(-150, 25, 30, 1), (80, 50, 75, 0.6)]),
    "scattered": ([SCATTERED, 1.4 * SCATTERED], [(179.9, 10, 30, 1), (-100, -55, 75, 0.6)]),
    "zenith": ([SCATTERED], [(20, 89.9, 30, 1), (0, -90, 75, 0.6)]),
}


def assert_found(estimate, paths, slack=0.01):
    assert len(estimate) == len(paths)
    angle_deg, elevation_deg, delay_ns, _ = np.transpose(paths)
    found = estimate.elevation_deg
    directions = unit(estimate.angle_deg, 0 * estimate.angle_deg if found is None else found)
    np.testing.assert_allclose(directions, unit(angle_deg, elevation_deg), atol=slack)
    np.testing.assert_allclose(estimate.delay_ns, delay_ns, atol=20 * slack)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("method", [nomp, robust, sage])
def test_directions_and_delays_on_any_array(method, name):
    arrays, paths = ARRAYS[name]
    assert_found(method(capture_on(arrays, paths, 0.03), grid=GRID), paths)


@pytest.mark.parametrize("method", [omp, cms_refined])
def test_grid_methods_on_a_panel(method):
    grid = replace(GRID, angle_step_deg=3, elevation_step_deg=3, delay_step_ns=2.5)
    assert_found(method(capture_on([panel(6, 6)], FRONT, 0.03), grid=grid), FRONT, 0.04)


@pytest.mark.parametrize("method", [nomp, robust, sage])
def test_a_panel_reports_the_front_and_a_ring_the_upper_direction(method):
    behind = capture_on([panel(4, 6)], [(150, 20, 30, 1)], 0.03)
    assert_found(method(behind, grid=GRID), [(30, 20, 30, 1)])
    below = capture_on([RING], [(150, -40, 30, 1)], 0.03)
    assert_found(method(below, grid=GRID), [(150, 40, 30, 1)])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", [nomp, robust])
def test_a_thinned_line_is_not_misled_by_its_sidelobes(method, seed):
    rng = np.random.default_rng(seed)
    line = panel(1, 40)[[0, 1, *rng.choice(np.arange(2, 40), 4, replace=False)]]
    paths = [(rng.uniform(-60, 60), 0, 30, 1), (rng.uniform(-60, 60), 0, 75, 0.6)]
    estimate = method(capture_on([line], paths, 0.03), grid=GRID)
    assert estimate.elevation_deg is None
    assert_found(estimate, paths)


@pytest.mark.parametrize("method", [nomp, robust, sage, anm])
def test_zeroed_antennas_are_absent(method):
    paths, absent = [(-25, 0, 30, 1), (40, 0, 75, 0.6)], [0, 3, 4, 9]
    zeroed = capture_on([panel(1, 16)], paths, 0.03, absent=absent)
    band = zeroed.bands[0]
    kept = np.setdiff1d(np.arange(16), absent)
    fewer = replace(band, y=band.y[kept], antenna_position_m=band.antenna_position_m[kept])
    estimate = method(zeroed, grid=GRID)
    assert_found(estimate, paths)
    expected = method(Capture([fewer]), grid=GRID)
    np.testing.assert_allclose(estimate.angle_deg, expected.angle_deg, atol=0.01)


@pytest.mark.parametrize("method", [capon, music, esprit, anm])
def test_line_methods_take_any_order_of_antennas_and_refuse_a_panel(method):
    paths = [(-25, 0, 30, 1), (40, 0, 75, 0.6)]
    assert_found(method(capture_on([panel(1, 12)[::-1]], paths, 0.03), grid=GRID), paths)
    with pytest.raises(InputError, match=f"{method.__name__}: .*line"):
        method(capture_on([panel(4, 6)], FRONT, 0.03), grid=GRID)


def test_robust_finds_a_near_source_on_a_panel_with_antenna_errors():
    rng, wavelength_m = np.random.default_rng(0), 299_792_458 / 7e9
    position_m = panel(12, 12) * wavelength_m
    position_m -= position_m.mean(axis=0)
    distance_m = np.linalg.norm(1.2 * unit(20, -15) - position_m, axis=1)
    tones_hz = 7e9 + 5e6 * np.arange(24)
    y = np.exp(-2j * np.pi * np.outer(distance_m / 299_792_458 + 40e-9, tones_hz))
    y *= np.exp(0.05 * rng.normal(size=(144, 2)) @ [1, 1j])[:, None]
    y += 0.05 * rng.normal(size=(144, 24, 2)) @ [1, 1j]
    capture = Capture.from_arrays(
        y, carrier_hz=7e9, subcarrier_spacing_hz=5e6, antenna_position_m=position_m
    )
    found = robust(capture, grid=GRID)
    assert_found(found, [(20, -15, 44.003, 1)])
    assert "antenna errors" in found.model
    assert abs(found.range_m[0] - 1.2) < 3 * found.range_std_m[0] < 0.2
    assert abs(found.elevation_deg[0] + 15) < 3 * found.elevation_std_deg[0] < 1


@pytest.mark.slow
@pytest.mark.parametrize("array", [panel(4, 6), SCATTERED], ids=["panel", "scattered"])
def test_false_alarms_come_as_often_as_asked(array):
    settings = NompSettings(false_alarm=0.2, max_paths=1)
    captures = (capture_on([array], [], 1, seed=seed) for seed in range(200))
    alarms = sum(len(nomp(capture, grid=GRID, nomp=settings)) for capture in captures)
    assert 0.08 <= alarms / 200 <= 0.3


@pytest.mark.parametrize(
    ("axis", "unseen", "seen"), [(0, "elevation", "angle"), (2, "angle", "elevation")]
)
def test_the_angle_that_a_line_does_not_see_has_no_finite_deviation(axis, unseen, seen):
    position_m = np.outer(0.02 * np.arange(8), np.eye(3)[axis])
    y = np.exp(1j * np.add.outer(0.8 * np.arange(8), -0.4 * np.arange(32)))
    y += 0.1 * np.random.default_rng(0).normal(size=y.shape)
    capture = Capture.from_arrays(
        [y], carrier_hz=7e9, subcarrier_spacing_hz=2e6, antenna_position_m=position_m
    )
    found = nomp(capture)
    assert getattr(found, f"{unseen}_std_deg")[0] == np.inf
    assert 0 < getattr(found, f"{seen}_std_deg")[0] < 1
