from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from admm_cms import Estimate, System, Tolerance, simulate
from admm_cms.evaluation.metrics import Trial, metrics_for
from admm_cms.evaluation.metrics.channel_error import nmse
from admm_cms.evaluation.metrics.set_distance import gospa

SYSTEM = System(n_antennas=12, n_subcarriers=40)


@pytest.mark.parametrize(("cutoff", "order"), [(2, 2), (1, 1), (3.5, 3)])
def test_gospa_and_its_parts_are_stone_soups(cutoff, order):
    metrics = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    from stonesoup.types.state import State

    rng = np.random.default_rng(0)
    tolerance, now = Tolerance(angle_deg=2, delay_ns=0.5), datetime(2000, 1, 1)
    for _ in range(40):
        found, true = (rng.uniform(0, 6, (rng.integers(fewest, 7), 2)) for fewest in (0, 1))
        states = ([State(point, timestamp=now) for point in points] for points in (found, true))
        theirs = metrics.GOSPAMetric(c=cutoff, p=order).compute_gospa_metric(*states)[0].value
        paths = (Estimate(*(points * [2, 0.5]).T) for points in (found, true))
        ours = gospa(*paths, tolerance=tolerance, cutoff=cutoff, order=order)
        assert ours._asdict() == pytest.approx(theirs)


def test_gospa_of_a_near_pair_a_miss_and_a_ghost_across_endfire():
    estimate, truth = Estimate([-89.7, 30], [10.8, 90]), Estimate([89.7, 0], [10, 50])
    assert gospa(estimate, truth) == pytest.approx((5**0.5, 1, 2, 2))
    assert gospa(estimate, truth, endfire_wraps=False) == pytest.approx((8**0.5, 0, 4, 4))
    assert gospa(Estimate([], []), Estimate([], [])) == (0, 0, 0, 0)


def test_with_the_true_paths_the_nmse_is_the_noise_in_their_gains():
    values = []
    for trial in range(200):
        capture, truth = simulate(SYSTEM, power_dbm=-30, trial=trial)
        energy = sum((np.abs(truth.noiseless(band)) ** 2).sum() for band in capture.bands)
        expected = sum(2 * band.noise_var for band in capture.bands) / energy
        values.append(nmse(Estimate(truth.angle_deg, truth.delay_ns), truth, capture) / expected)
    assert np.mean(values) == pytest.approx(1, abs=0.12)


def test_a_missed_path_costs_what_the_found_one_cannot_span():
    capture, truth = simulate(SYSTEM, power_dbm=20)
    whole = [truth.noiseless(band) for band in capture.bands]
    atoms = [truth.subset([0]).noiseless(band) for band in capture.bands]
    spanned = sum(
        abs(np.vdot(a, h) ** 2 / np.vdot(a, a)) for a, h in zip(atoms, whole, strict=True)
    )
    expected = 1 - spanned / np.linalg.norm(whole) ** 2
    direct = Estimate(truth.angle_deg[:1], truth.delay_ns[:1])
    assert nmse(direct, truth, capture) == pytest.approx(expected, rel=1e-4)
    assert nmse(Estimate([], []), truth, capture) == 1


def test_each_metric_gives_what_it_declares_also_for_a_thousand_paths():
    capture, truth = simulate(SYSTEM, power_dbm=-30)
    estimate = Estimate(*np.random.default_rng(0).uniform(0, 90, (2, 1000)))
    assert metrics_for([])
    for metric in metrics_for([]):
        values = metric.measure(Trial(estimate, truth, truth, capture, Tolerance()))
        assert list(values) == list(metric.quantities)
        assert np.isfinite(list(values.values())).all()


def test_nmse_leaves_out_absent_antennas():
    capture, truth = simulate(SYSTEM, power_dbm=20)
    is_there = np.arange(12) < 7
    thinned = [replace(band, y=band.y * is_there[:, None]) for band in capture.bands]
    whole = [truth.noiseless(band)[is_there] for band in capture.bands]
    atoms = [truth.subset([0]).noiseless(band)[is_there] for band in capture.bands]
    spanned = sum(
        abs(np.vdot(a, h) ** 2 / np.vdot(a, a)) for a, h in zip(atoms, whole, strict=True)
    )
    direct = Estimate(truth.angle_deg[:1], truth.delay_ns[:1])
    measured = nmse(direct, truth, replace(capture, bands=thinned))
    assert measured == pytest.approx(1 - spanned / np.linalg.norm(whole) ** 2, rel=1e-4)
