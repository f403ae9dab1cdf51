"""Every estimator, held to the same scenes and the same options."""

from dataclasses import replace

import numpy as np
import pytest
from plane_waves import finds, plane_waves

from admm_cms import (
    Capture,
    Estimate,
    Grid,
    InputError,
    Tolerance,
    anm,
    bartlett,
    capon,
    cms,
    cms_refined,
    coherent,
    esprit,
    music,
    nomp,
    omp,
    robust,
    sage,
    score,
    simulate,
)

ALL = [cms, bartlett, nomp, cms_refined, robust, capon, music, esprit, sage, omp, anm, coherent]
pytestmark = pytest.mark.parametrize("estimator", ALL)

BANDS = [(12, 24, 7e9, 3e6, 0.5), (16, 20, 10e9, 4.1e6, 0.45)]
PATHS = [(-20, 30, 1), (36, 80, 0.7)]
GRID = Grid(max_delay_ns=110, delay_step_ns=2, angle_step_deg=2)


def leads_with(estimate, paths):
    """Whether these are the strongest paths, in order. A beamformer adds its sidelobes."""
    count = len(paths)
    strongest = Estimate(estimate.angle_deg[:count], estimate.delay_ns[:count])
    return finds(strongest, paths, 1, 1) and abs(estimate.delay_ns[0] - paths[0][1]) <= 1


def test_every_estimator_recovers_the_papers_scene(estimator):
    capture, truth = simulate(power_dbm=-10)
    estimate = estimator(capture)
    assert score(estimate, truth, tolerance=Tolerance(angle_deg=0.25, delay_ns=0.1)).success
    assert estimate.strength[0] == 1


@pytest.mark.parametrize(
    "options", [{}, {"qam": True, "empty": [0, 9, 19]}, {"n_snapshots": 3}], ids=str
)
def test_unequal_bands_with_any_pilots_and_snapshots(estimator, options):
    estimate = estimator(plane_waves(BANDS, PATHS, 20, **options), grid=GRID)
    assert leads_with(estimate, PATHS)
    assert estimate.strength[1] == pytest.approx(0.7, abs=0.1)
    assert estimator is bartlett or len(estimate) == 2


def test_a_path_before_time_zero(estimator):
    paths = [(-20, -16, 1), (36, 40, 0.7)]
    grid = replace(GRID, min_delay_ns=-40, max_delay_ns=70)
    assert leads_with(estimator(plane_waves(BANDS, paths, 20), grid=grid), paths)


def test_a_given_count_is_kept(estimator):
    estimate = estimator(plane_waves(BANDS, PATHS, 20, n_paths=1), grid=GRID)
    assert finds(estimate, PATHS[:1], 1, 1)


def test_a_band_that_is_left_out_plays_no_part(estimator):
    first = plane_waves(BANDS[:1], [(50, 10, 9)], 20).bands
    second = plane_waves(BANDS[1:], PATHS, 20).bands
    chosen = estimator(Capture(first + second), grid=GRID, bands_ghz=[10])
    assert leads_with(chosen, PATHS)
    np.testing.assert_array_equal(chosen.delay_ns, estimator(Capture(second), grid=GRID).delay_ns)


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_the_unit_of_the_samples_plays_no_part(estimator, factor):
    bands = [replace(band, y=band.y * factor) for band in plane_waves(BANDS, PATHS, 20).bands]
    assert leads_with(estimator(Capture(bands), grid=GRID), PATHS)


def test_a_window_that_aliases_is_refused(estimator):
    with pytest.raises(InputError, match="alias"):
        estimator(plane_waves(BANDS[:1], PATHS, 20), grid=replace(GRID, max_delay_ns=400))
