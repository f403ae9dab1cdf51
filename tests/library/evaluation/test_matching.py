import itertools
import pickle

import numpy as np
import pytest

from admm_cms import (
    Estimate,
    InputError,
    Tolerance,
    gospa,
    score,
)
from admm_cms.evaluation.unscored import without_unscored


@pytest.mark.parametrize("seed", range(10))
def test_matching_has_the_least_squared_error(seed):
    found, true = np.random.default_rng(seed).uniform(1, 6, (2, 2, 4))
    marks = score(Estimate(*found), Estimate(*true), tolerance=Tolerance(delay_ns=2))
    least = min(
        (((found[:, order] - true) / [[1], [2]]) ** 2).sum()
        for order in itertools.permutations(range(4))
    )
    assert np.sum(marks.angle_error_deg**2 + marks.delay_error_ns**2 / 4) == pytest.approx(least)


def test_success_needs_every_target_and_nothing_else():
    truth = Estimate([0, 45.2], [40.03, 45.08])
    assert score(Estimate([46.2, -1], [46.08, 39.03]), truth)[:3] == (True, 2, 0)
    assert score(Estimate([46.21, 0], [45, 40]), truth)[:3] == (False, 1, 1)
    assert score(Estimate([45, 0, 70], [45, 40, 9]), truth)[:3] == (False, 2, 1)
    assert score(Estimate([], []), truth)[:3] == (False, 0, 0)
    np.testing.assert_allclose(score(Estimate([45], [45]), truth).angle_error_deg, [np.nan, -0.2])


def paths(angle_deg, delay_ns, **further):
    return Estimate(angle_deg, delay_ns, **further)


def test_elevation_decides_the_pairing_and_the_success():
    truth = paths([10, 10], [40, 40], elevation_deg=[-20, 20])
    marks = score(paths([10, 10.1], [40, 40], elevation_deg=[20.5, -21.5]), truth)
    success, n_found, n_false, angle_error_deg, _, _ = marks
    assert (success, n_found, n_false) == (False, 1, 1)
    np.testing.assert_allclose(angle_error_deg, [0.1, 0], atol=1e-12)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(marks)).elevation_error_deg, [-1.5, 0.5])
    assert marks.range_error_m is None


def test_a_missing_parameter_is_an_error_unless_it_is_not_matched_on():
    truth, level = paths([10], [40], elevation_deg=[30]), paths([10], [40])
    for measure in score, gospa:
        with pytest.raises(InputError, match=r"truth has elevation_deg.*elevation_deg=None"):
            measure(level, truth)
    assert score(paths([], []), truth)[:3] == (False, 0, 0)
    marks = score(level, truth, tolerance=Tolerance(elevation_deg=None))
    assert marks.success and np.isnan(marks.elevation_error_deg).all()
    chord_m = 2 * 40 * 0.299792458 * np.sin(np.radians(15))
    np.testing.assert_allclose(marks.position_error_m, chord_m)


def test_azimuth_is_taken_the_short_way_round():
    found, truth = (paths([a], [40], elevation_deg=[0]) for a in (-179.8, 179.9))
    np.testing.assert_allclose(score(found, truth, endfire_wraps=False).angle_error_deg, 0.3)


def test_an_infinite_range_has_no_error_and_does_not_upset_the_pairing():
    truth = paths([0, 30, 60], [10, 20, 30], range_m=[3, 4, np.inf])
    found = paths([60, 30, 0], [30, 20, 10], range_m=[np.inf, np.inf, 3.5])
    assert score(found, truth).success
    marks = score(found, truth, tolerance=Tolerance(range_m=1))
    assert marks[:3] == (False, 2, 1) and not marks.angle_error_deg.any()
    np.testing.assert_array_equal(marks.range_error_m, [0.5, np.nan, np.nan])


def test_gospa_and_unscored_paths_count_elevation():
    truth = paths([10, 10], [40, 40], elevation_deg=[0, 20])
    target = truth.subset(slice(1))
    near = paths([10.3], [40.4], elevation_deg=[1.2])
    assert gospa(near, target).distance == pytest.approx(1.3)
    found = paths([10, 10, 10], [40, 40, 40], elevation_deg=[-20, 20, 0])
    kept = without_unscored(found, target, truth, Tolerance(), False)
    assert kept.elevation_deg.tolist() == [-20, 0]


def test_angle_and_delay_always_have_a_tolerance():
    with pytest.raises(InputError, match="delay_ns must be a number"):
        Tolerance(delay_ns=None)
