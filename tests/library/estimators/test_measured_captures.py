"""What measured data bring to `bartlett`, `nomp` and `cms_refined`."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Capture, Grid, InputError, NompSettings, bartlett, cms_refined, nomp
from admm_cms.likelihood import scan
from builders import atom, capture_of, gaussian

GRID = Grid(min_delay_ns=-60, max_delay_ns=100, delay_step_ns=2, angle_step_deg=2)
PATHS = [(-20, -34, 1), (32, 42, 0.6)]


def positions(estimate):
    return np.column_stack([estimate.angle_deg, estimate.delay_ns])


def fading(rng, shapes, counts, paths, noise, pilots="gaps"):
    """Snapshots in which every path has a new gain, so that their mean holds nothing."""
    bands = []
    for band, count in zip(capture_of(rng, shapes, [], 1, pilots).bands, counts, strict=True):
        y = noise * gaussian(rng, count, *band.y.shape)
        for angle, delay, size in paths:
            y += size * np.exp(2j * np.pi * rng.random((count, 1, 1))) * atom(band, angle, delay)
        bands.append(replace(band, y=y))
    return Capture(bands)


@pytest.mark.parametrize("counts", [(1, 1), (6, 6), (3, 400)])
@pytest.mark.parametrize("estimator", [bartlett, nomp, cms_refined])
def test_snapshots_with_empty_tones_and_negative_delays(estimator, counts):
    capture = fading(np.random.default_rng(0), [(12, 32), (8, 24)], counts, PATHS, 0.05)
    estimate = estimator(capture, grid=GRID)
    np.testing.assert_allclose(positions(estimate)[:2], np.array(PATHS)[:, :2], atol=0.2)
    assert estimate.strength[1] == pytest.approx(0.6, abs=0.03)
    assert estimator is bartlett or len(estimate) == 2


def test_many_snapshots_show_what_one_cannot():
    capture = fading(np.random.default_rng(1), [(8, 32)], [300], PATHS, 12)
    one = Capture([replace(capture.bands[0], y=capture.bands[0].y[0])])
    assert len(nomp(one, grid=GRID)) == 0
    np.testing.assert_allclose(positions(nomp(capture, grid=GRID)), np.array(PATHS)[:, :2], atol=2)


def test_scanning_in_batches_changes_nothing(monkeypatch):
    capture = fading(np.random.default_rng(2), [(8, 32)] * 2, [7, 7], PATHS, 1)
    whole = nomp(capture, grid=GRID)
    monkeypatch.setattr(scan, "BATCH_ENTRIES", 12_000)
    np.testing.assert_allclose(positions(nomp(capture, grid=GRID)), positions(whole), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "noise_var"), [(5, None), (5, 1), (200, None), (200, 1)])
def test_false_alarm_rate_with_snapshots(count, noise_var):
    rng, settings, alarms = np.random.default_rng(3), NompSettings(false_alarm=0.2), 0
    for _ in range(150):
        band = fading(rng, [(4, 12)], [count], [], 1, "even").bands[0]
        capture = Capture([replace(band, noise_var=noise_var)])
        alarms += len(nomp(capture, grid=GRID, nomp=settings)) > 0
    assert 0.1 <= alarms / 150 <= 0.3


@pytest.mark.parametrize("count", [0, 1, 2, 4])
@pytest.mark.parametrize("estimator", [bartlett, nomp, cms_refined])
def test_a_known_number_of_paths_is_kept(estimator, count):
    paths = [(-20, -34, 1), (32, 42, 0.6)]
    capture = capture_of(np.random.default_rng(4), [(16, 32)], paths, 1)
    estimate = estimator(replace(capture, n_paths=count), grid=GRID)
    assert len(estimate) == count
    np.testing.assert_allclose(positions(estimate)[:2], np.array(paths)[:count, :2], atol=1)


@pytest.mark.parametrize("steps", [{"delay_step_ns": 500}, {"angle_step_deg": 1e-6}])
def test_only_grid_methods_are_refused_over_steps(steps):
    capture = capture_of(np.random.default_rng(5), [(8, 32)], PATHS, 0.1)
    grid = replace(GRID, **steps)
    assert len(nomp(capture, grid=grid)) == 2
    with pytest.raises(InputError, match=next(iter(steps))):
        bartlett(capture, grid=grid)
