from dataclasses import replace

import numpy as np
import pytest

from admm_cms import AdmmSettings, Capture, Grid, cms
from admm_cms.estimators.cms import solve
from admm_cms.estimators.cms.problem import normalised_terms
from builders import atom, capture_of, gaussian

GRID = Grid(max_delay_ns=100, delay_step_ns=4, angle_step_deg=5)
PATHS = [(-40, 72), (10, 16), (30, 44)]


def fading(count, paths=PATHS, noise=0.3, shape=(6, 30)):
    """One band whose paths have new gains in each snapshot."""
    rng = np.random.default_rng(count)
    band = capture_of(rng, [shape], [], noise=1).bands[0]
    y = noise * gaussian(rng, count, *shape)
    for path in paths:
        y += gaussian(rng, count, 1, 1) * atom(band, *path)
    return replace(band, y=y)


def found(estimate):
    return sorted(zip(estimate.angle_deg, estimate.delay_ns, strict=True))


@pytest.mark.parametrize("engine", ["tuned", "numpy"])
def test_snapshots_act_as_further_bands(engine):
    band, settings = fading(3), AdmmSettings(engine=engine, max_iterations=200)
    joint = solve(Capture([band]), GRID, settings).magnitude
    apart = solve(Capture([replace(band, y=y) for y in band.y]), GRID, settings).magnitude
    np.testing.assert_allclose(joint[0], np.linalg.norm(apart, axis=0), atol=1e-9)


@pytest.mark.parametrize(("count", "noise"), [(9, 0.3), (1000, 2), (50, 0)])
def test_many_snapshots_give_the_paths_from_few_mixes(count, noise):
    capture = Capture([fading(count, noise=noise)])
    assert len(normalised_terms(capture, GRID)) <= 9
    assert found(cms(capture, grid=GRID)) == PATHS


def test_more_paths_than_the_fewest_mixes_are_all_kept():
    paths = [(-55 + 10 * i, 4 + 28 * (i % 4)) for i in range(12)]
    assert found(cms(Capture([fading(200, paths, shape=(16, 30))]), grid=GRID)) == paths


@pytest.mark.parametrize("engine", ["tuned", "numpy"])
def test_a_path_before_time_zero(engine):
    capture = capture_of(np.random.default_rng(0), [(8, 30), (6, 21)], [(20, -16, 1)], 0.1, "gaps")
    grid = replace(GRID, min_delay_ns=-40, max_delay_ns=60)
    assert found(cms(capture, grid=grid, admm=AdmmSettings(engine=engine))) == [(20, -16)]
