"""`robust` and `diagnose` behind a real receiver's filter, in small rooms, and on few samples."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Capture, Estimate, Grid, InputError, diagnose, nomp, robust
from admm_cms.estimators.robust.band_fit import BandFit
from admm_cms.estimators.robust.calibration import Calibration
from admm_cms.estimators.robust.filter import Filter
from admm_cms.estimators.robust.observation import Observation
from admm_cms.estimators.robust.space import NearFieldSpace
from admm_cms.likelihood.fitting import rebuild
from builders import C, gaussian

GRID = Grid(min_delay_ns=-200, max_delay_ns=400)
SPACING_HZ = 312.5e3


def rays(angle_deg, delay_ns, gain, shape=(4, 117), wavelengths=0.5):
    sine = np.sin(np.radians(angle_deg))
    antennas = np.exp(-2j * np.pi * wavelengths * np.outer(np.arange(shape[0]), sine))
    tones = np.exp(-2e-9j * np.pi * SPACING_HZ * np.outer(delay_ns, np.arange(shape[1])))
    return (antennas * gain) @ tones


def heard(h, snr_db=30, seed=0, **options):
    y = h + gaussian(np.random.default_rng(seed), *h.shape) * 10 ** (-snr_db / 20)
    return Capture.from_arrays([y], carrier_hz=5.5e9, subcarrier_spacing_hz=SPACING_HZ, **options)


def room(seed):
    """A direct path from 20 degrees, and 25 echoes from all sides that are 5 dB weaker together."""
    rng = np.random.default_rng(seed)
    echoes = gaussian(rng, 25)
    gain = np.append(1, 0.56 * echoes / np.linalg.norm(echoes))
    delay_ns = np.append(50, 52 + rng.exponential(20, 25))
    return rays(np.append(20, rng.uniform(-180, 180, 25)), delay_ns, gain, (4, 53))


X = np.linspace(-1, 1, 117)


@pytest.mark.parametrize(
    "response",
    [10 ** (-(9 * X**2 + X) / 20), (1 + X**8) ** -0.5, np.exp(-0.4 * X**2 + 0.5j * X**3)],
    ids=["parabola with a tilt", "Butterworth", "bent phase"],
)
def test_a_filter_is_fitted_and_reported(response):
    h = rays([20, -35], [60, 150], [1, 0.5j]) * response
    capture = heard(h)
    found = robust(capture, grid=GRID)
    np.testing.assert_allclose(found.angle_deg, [20, -35], atol=0.3)
    assert np.diff(found.delay_ns) == pytest.approx(90, abs=0.3)
    np.testing.assert_allclose(np.abs(found.filter_response[0]), np.abs(response), atol=0.03)
    assert "a filter that droops" in found.model
    assert np.abs(rebuild(capture, found)[0] - h).max() < 0.05
    assert diagnose(capture, GRID, found) == []


def test_a_filter_with_guard_tones_and_packets_on_their_own_clocks():
    x = np.arange(-128, 128) / 110
    pilots = (np.abs(x) <= 1) & (x != 0)
    h = np.array([rays([20], [60 + late], [1], (3, 256)) for late in (0, 31, -17, 8)])
    found = robust(heard(h * pilots * 10 ** (-0.4 * x**2), pilots=1.0 * pilots), grid=GRID)
    np.testing.assert_allclose([found.angle_deg, found.delay_ns], [[20], [60]], atol=0.2)
    assert "droops by 8.0 dB" in found.model


@pytest.mark.parametrize("phase", [0, 1.5, 3, 4.5])
def test_a_filter_does_not_swallow_a_close_pair(phase):
    found = robust(heard(rays([20, 20], [60, 75], [1, 0.8 * np.exp(1j * phase)])), grid=GRID)
    np.testing.assert_allclose(found.delay_ns, [60, 75], atol=2)
    assert found.filter_response is None


def test_a_response_for_other_tones_is_refused():
    estimate = Estimate([20], [60], filter_response=(np.ones(5),))
    with pytest.raises(InputError, match="select the bands that were used"):
        rebuild(heard(rays([20], [60], [1])), estimate)


def test_the_step_of_filter_errors_and_paths_gains_what_it_promises():
    capture = heard(rays([20, -35], [60, 90], [1, 0.5]) * np.exp(-0.3 * X**2))
    receiver = NearFieldSpace(capture, GRID).receivers[0]
    observation = Observation(receiver, capture.bands[0].y[None] @ receiver.basis.vectors)
    paths = np.array([np.sin(np.radians([20.05, -35])), [0, 0], [60.1, 89.9]])
    size = np.zeros((2, receiver.shapes.count))
    size[0, 1] = 0.047
    parts = Calibration(np.zeros((2, 4)), np.full(2, 0.01), 2), Filter(size, size * 0 + 0.01)
    fit = BandFit(observation, paths, False, *parts)
    moving = [0, 1, 4, 5]
    fisher, ascent = fit.quadratic.fisher[np.ix_(moving, moving)], fit.quadratic.ascent[moving]
    step = np.zeros(6)
    step[moving] = np.linalg.solve(fisher, ascent)
    moved = BandFit(observation, paths + step.reshape(3, 2), False, *fit.moved(step, 1))
    promise = step[moving] @ ascent / 2 + fit.quadratic.own_promise
    assert fit.misfit - moved.misfit == pytest.approx(fit.gain_of(promise), rel=0.1)


@pytest.mark.slow
def test_small_rooms_get_intervals_that_hold_and_a_warning():
    error_deg, std_deg = [], []
    for seed in range(10):
        capture = heard(room(seed), 35, seed)
        found = robust(capture, grid=GRID)
        error_deg.append(found.angle_deg[0] - 20)
        std_deg.append(found.angle_std_deg[0])
        assert "too close to it to be resolved" in diagnose(capture, GRID, found)[0]
    assert np.mean(np.abs(error_deg) < 1.96 * np.array(std_deg)) >= 0.9
    assert np.sqrt(np.mean(np.square(error_deg))) < 2
    assert np.median(std_deg) < 2.5


def test_a_split_path_keeps_first_place():
    # In the middle of the band, the first two add in phase.
    turn = np.exp(2e-9j * np.pi * SPACING_HZ * 58 * 14)
    found = robust(heard(rays([10, 10, -40], [50, 64, 200], [0.7, 0.6 * turn, 1]), 40), grid=GRID)
    np.testing.assert_allclose(found.delay_ns, [50, 200, 64], atol=1)


@pytest.mark.parametrize("gains", [(1, 1), (1, 0.5)])
def test_two_antennas_and_four_tones(gains):
    h = rays([10], [50], [1], (2, 4), 1.66) * np.array(gains)[:, None]
    found = robust(heard(h, antenna_spacing_m=1.66 * C / 5.5e9), grid=GRID)
    assert found.angle_deg == pytest.approx([10], abs=0.5)
    assert found.angle_std_deg < 3


def test_a_rich_scene_on_one_clock_or_on_many():
    rng = np.random.default_rng(0)
    angle_deg, delay_ns = rng.uniform(-50, 50, 17), np.linspace(-180, 380, 17)
    h = np.array([rays(angle_deg, delay_ns, gaussian(rng, 17)) for _ in range(24)])
    late_ns = np.append(0, rng.uniform(-4, 4, 23))
    turn = np.exp(-2e-9j * np.pi * SPACING_HZ * late_ns[:, None, None] * np.arange(117))
    for y, offset_ns in (h, 0), (h * turn, late_ns):
        found = robust(heard(y, 10), grid=GRID)
        np.testing.assert_allclose(np.sort(found.delay_ns), delay_ns, atol=0.7)
        np.testing.assert_allclose(found.timing_offset_ns[0], offset_ns, atol=0.7)


@pytest.mark.parametrize(("turns", "words"), [(2, "change sign"), (4, "quarter turns"), (1, None)])
def test_antennas_that_jump_between_snapshots_are_named(turns, words):
    rng = np.random.default_rng(0)
    h = np.array([rays([20, -30], [60 + late, 130 + late], [1, 0.5]) for late in range(8)])
    notes = diagnose(heard(h * np.exp(2j * np.pi * rng.integers(turns, size=(8, 4, 1)) / turns)))
    assert [words in note for note in notes] == [True] * bool(words)


def test_three_paths_at_one_delay_are_a_sign_whatever_the_model():
    angle_deg = [-40, 0, 35]
    capture = heard(rays(angle_deg, [60] * 3, [1, 1j, 1]))
    (note,) = diagnose(capture, GRID, Estimate(angle_deg, [60] * 3, model="plane waves"))
    assert "3 paths share the delay" in note


def test_a_parameter_at_the_edge_of_its_range_is_a_sign():
    capture = heard(rays([20], [-3], [1], (8, 117)))
    for method in nomp, robust:
        assert "edge of the grid's delays" in diagnose(capture, estimate=method(capture))[-1]
    found = robust(capture, grid=GRID)
    assert diagnose(capture, GRID, found) == []
    nearest = replace(found, range_m=[0.6 * 3.5 * C / 5.5e9])
    assert "edge of the ranges" in diagnose(capture, GRID, nearest)[0]
    assert "edge of the directions" in diagnose(capture, GRID, replace(found, angle_deg=[90]))[0]


def test_wide_windows_shape_a_signal_as_narrow_ones_do(monkeypatch):
    receiver = NearFieldSpace(heard(rays([20], [60], [1])), GRID).receivers[0]
    signal, residual = gaussian(np.random.default_rng(0), 2, 3, receiver.basis.vectors.shape[1])
    narrow = receiver.shapes.applied(signal, 4), receiver.shapes.match(signal, residual)
    monkeypatch.setattr(sys.modules[Filter.__module__], "MOST_COORDINATES", 0)
    np.testing.assert_allclose(receiver.shapes.applied(signal, 4), narrow[0], atol=1e-9)
    np.testing.assert_allclose(receiver.shapes.match(signal, residual), narrow[1], atol=1e-9)
