"""`diagnose` on panels and irregular arrays, with data from the plane-wave formula."""

import re

import numpy as np
import pytest

from admm_cms import Capture, Estimate, Grid, diagnose
from admm_cms.evaluation.diagnostics.lobes import grating_lobes
from builders import C, gaussian

GRID = Grid(max_delay_ns=100)
PATHS = [(20.4, -15.3, 30.4, 1), (-35.3, 25.4, 70.3, 0.6)]


def panel(rows, columns, row_step=0.5, step=0.5):
    """In wavelengths, like all places here."""
    z, y = np.mgrid[:rows, :columns].reshape(2, -1)
    return np.column_stack([0 * y, step * y, row_step * z])


def jitter(places, size):
    return places + np.random.default_rng(0).normal(0, size, places.shape)


TURN = np.arange(16) * np.pi / 8
GOOD = {
    "panel": panel(4, 6),
    "rounded panel": (panel(8, 8) * C / 7e9).round(3) * 7e9 / C,
    "tilted panel": panel(4, 6) @ np.array([[1, 0, 0], [0, 1, 0], [-0.28, 0, 0.96]]),
    "ring": 1.2 * np.column_stack([np.cos(TURN), np.sin(TURN), 0 * TURN]),
    "scattered": np.random.default_rng(0).uniform(0, 2, (24, 3)),
}


def unit(angle_deg, elevation_deg):
    az, el = np.radians([angle_deg, elevation_deg])
    return np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])


def capture_of(places, paths=PATHS, noise=0.1, change=lambda y: y):
    y = noise * gaussian(np.random.default_rng(0), len(places), 64)
    for angle_deg, elevation_deg, delay_ns, gain in paths:
        cycles = (places @ unit(angle_deg, elevation_deg))[:, None] - np.arange(64) * delay_ns / 400
        y = y + gain * np.exp(2j * np.pi * cycles)
    return Capture.from_arrays(
        change(y), carrier_hz=7e9, subcarrier_spacing_hz=2.5e6, antenna_position_m=places * C / 7e9
    )


def estimate_of(paths, **more):
    angle_deg, elevation_deg, delay_ns, gain = np.transpose(paths)
    return Estimate(angle_deg, delay_ns, gain, elevation_deg=elevation_deg, **more)


@pytest.mark.parametrize(
    "places", [*GOOD.values(), panel(1, 16), panel(1, 18)[[0, 1, 4, 10, 12, 17]], panel(2, 2)]
)
def test_sound_arrays_get_no_warning(places):
    assert diagnose(capture_of(places), GRID) == []


@pytest.mark.parametrize(
    ("places", "words"),
    [
        (panel(8, 8, 0.8), "0.80 wavelengths apart along z.*elevations beyond 14 degrees"),
        (panel(4, 4, 0.5, 1.2), "1.20 wavelengths apart along y.*all directions"),
        (panel(1, 20)[[0, 2, 8, 12, 18]], "on steps of 1.00 wavelengths.*all angles"),
        (jitter(panel(4, 8), 0.005), "nearly flat.*front and back.*set x to zero"),
        (jitter(panel(4, 8), 0.005)[:, ::-1], "nearly flat.*above and below.*set z to zero"),
        (jitter(panel(1, 16), 0.005), "nearly straight.*elevations.*set x and z to zero"),
        (panel(8, 1), "line along z, which gives only a cone"),
    ],
)
def test_ambiguous_directions(places, words):
    (warning,) = diagnose(capture_of(places), GRID)
    assert re.search(words, warning), warning


def test_lobes_agree_with_a_dense_search():
    rng, shifts, n_ambiguous = np.random.default_rng(0), np.arange(0, 2, 5e-4), 0
    for _ in range(60):
        y = rng.uniform(0, 8, 5)
        power = np.abs(np.exp(2j * np.pi * np.outer(shifts, y)).mean(axis=1)) ** 2
        is_peak = (power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]) & (power[1:-1] >= 0.8)
        lobes = grating_lobes(np.outer(y - y.mean(), [0, 1, 0]))
        np.testing.assert_allclose(np.abs(lobes[:, 1]), shifts[1:-1][is_peak][:1], atol=2e-3)
        n_ambiguous += len(lobes)
    assert 5 < n_ambiguous < 55


def test_positions_in_wavelengths_at_a_low_carrier_are_doubted():
    assert "in metres" in diagnose(capture_of(GOOD["scattered"] * 10), GRID)[-1]


@pytest.mark.parametrize("absent", [0, np.nan])
def test_absent_antennas_are_named_and_change_the_pattern(absent):
    is_odd = np.arange(16)[:, None] % 2
    capture = capture_of(panel(1, 16), change=lambda y: np.where(is_odd, absent, y))
    lobes, note = diagnose(capture, GRID)
    assert "steps of 1.00 wavelengths" in lobes
    assert "8 of 16 antennas" in note


@pytest.mark.parametrize("name", GOOD)
def test_faults_of_the_data_show_on_any_array(name):
    late = capture_of(GOOD[name], [*PATHS, (0, 40, 180, 0.5)])
    assert "near 180 ns" in diagnose(late, GRID)[0]
    swapped = capture_of(GOOD[name], change=lambda y: np.fft.ifftshift(y, 1))
    assert "FFT order" in diagnose(swapped, GRID)[-1]


@pytest.mark.parametrize("name", GOOD)
def test_a_right_estimate_passes_and_a_wrong_elevation_does_not(name):
    capture = capture_of(GOOD[name])
    assert diagnose(capture, GRID, estimate_of(PATHS)) == []
    wrong = estimate_of([PATHS[0], (-35.3, 5, 70.3, 0.6)])
    (near_ns,) = re.findall(r"leave structure.* near (\d+) ns", diagnose(capture, GRID, wrong)[0])
    assert int(near_ns) == pytest.approx(70.3, abs=3.125)  # Half a resolution cell.


def test_rounding_to_the_grid_is_no_misfit():
    capture = capture_of(panel(16, 16), noise=1e-3)
    cells = np.round(PATHS)
    assert diagnose(capture, GRID, estimate_of(cells, profile=np.ones((2, 2)))) == []
    assert "leave structure" in diagnose(capture, GRID, estimate_of(cells))[0]


def test_absent_antennas_are_no_misfit():
    is_absent = np.isin(np.arange(24), [3, 7, 8, 20])[:, None]
    capture = capture_of(GOOD["panel"], change=lambda y: np.where(is_absent, 0, y))
    (note,) = diagnose(capture, GRID, estimate_of(PATHS))
    assert "4 of 24 antennas" in note


@pytest.mark.parametrize(("row_step", "warned"), [(0.5, True), (0.4, False)])
def test_a_path_near_the_zenith_may_come_from_below(row_step, warned):
    paths = [(0, 86, 30, 1)]
    estimate = estimate_of(paths, angle_std_deg=[5], elevation_std_deg=[2])
    notes = diagnose(capture_of(panel(8, 4, row_step), paths), GRID, estimate)
    assert any("other endfire" in note for note in notes) == warned
