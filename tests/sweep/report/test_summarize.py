import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cms_sweep
from admm_cms import Estimate, InputError, Tolerance, score
from admm_cms.evaluation.matching import found_errors
from cms_sweep import summarize
from cms_sweep.analysis import error_sample
from cms_sweep.analysis.peak_hits import THRESHOLDS, peak_hits

BOTH = ["trial", "target"]


@pytest.fixture(scope="module")
def summary(ds):
    return summarize(ds)


def test_the_new_columns_are_what_xarray_gives(ds, summary):
    found = (abs(ds.delay_error_ns) <= 1) & (abs(ds.angle_error_deg) <= 1)
    expected = {
        "gospa": ds.gospa.mean("trial"),
        "gospa_false": ds.gospa_false.mean("trial"),
        "nmse_db": 10 * np.log10(ds.nmse.mean("trial")),
        "earliness_ns": ds.earliness_ns.mean("trial"),
        "crb_delay_ns": (ds.method_crb_delay_ns**2).mean(BOTH) ** 0.5,
        "found_delay_rmse_ns": (ds.delay_error_ns.where(found) ** 2).mean(BOTH) ** 0.5,
        "delay_median_ns": abs(ds.delay_error_ns).median(BOTH),
        "angle_p90_deg": abs(ds.angle_error_deg).quantile(0.9, BOTH),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(summary[name], values, rtol=1e-5, err_msg=name)
    assert summary.earliness_ns.max() < 0


def test_a_one_band_method_has_its_own_bound(summary):
    narrow, wide = (summary.sel(estimator=name) for name in ("narrow", "nomp"))
    assert (narrow.crb_delay_ns > 1.2 * wide.crb_delay_ns).all()
    np.testing.assert_allclose(narrow.all_bands_crb_delay_ns, wide.crb_delay_ns)


def test_the_dataset_and_the_tables_agree_and_speak_of_snr(study, summary):
    table = pd.read_csv(study / "summary.csv").set_index(["method", "snr_db"])
    for name in table.columns.drop("mixed"):
        np.testing.assert_allclose(table[name], summary[name].values.ravel(), err_msg=name)
    crossings = pd.read_csv(study / "crossings.csv")
    assert {"from_db", "snr_low_db", "snr_at_best_db"} < set(crossings)
    np.testing.assert_allclose(crossings.snr_db, summary.crossing_snr_db)


def test_a_selection_is_summarised_as_itself(ds, summary):
    one = summarize(ds.sel(estimator="nomp", snr_db=-6))
    assert one.srp.dims == ()
    np.testing.assert_allclose(one.gospa_low, summary.gospa_low.sel(estimator="nomp", snr_db=-6))
    part = ds.sel(estimator=["nomp", "bartlett"]).isel(snr_db=[2, 0], trial=slice(1, None, 3))
    np.testing.assert_allclose(summarize(part.transpose()).srp, part.success.mean("trial"))
    masked = summarize(ds.where(ds.trial < 9), methods=["nomp"])
    assert masked.trials.values.tolist() == [[6, 6, 6]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.success, "this is a DataArray"),
        (lambda ds: ds.isel(target=0), "leave the dimension target whole"),
        (lambda ds: ds.isel(snr_db=0, drop=True), "lost its coordinate snr_db"),
        (lambda ds: ds.drop_vars("n_found"), "lacks n_found"),
        (lambda ds: ds.assign_coords(snr_db=[1, 2, 3]), "snr_db=1 is not in the sweep"),
        (lambda ds: ds.drop_attrs(), "not a result store"),
    ],
)
def test_a_dataset_that_cannot_be_summarised_is_refused(ds, change, message):
    with pytest.raises(InputError, match=message):
        summarize(change(ds))


@pytest.mark.parametrize("threshold", [0.45, 0.6, 0.9])
def test_a_point_of_the_roc_is_the_score_at_its_threshold(ds, summary, threshold):
    point = {"estimator": "bartlett", "snr_db": -6}
    again = summarize(ds.sel(point), threshold=threshold)
    roc = summary.sel(point).sel(roc_threshold=threshold)
    assert float(roc.roc_false_paths) == pytest.approx(float(again.false_paths))
    assert float(roc.roc_detection_probability) == pytest.approx(float(again.detection_probability))
    assert summary.roc_false_paths.sel(point).sel(roc_threshold=THRESHOLDS[0]).isnull()


def test_hits_and_found_errors_agree_with_the_score_among_crowded_targets():
    rng = np.random.default_rng(0)
    peaks, truth = rng.uniform(0, 3, (2, 1, 60, 6)), rng.uniform(0, 3, (2, 60, 4))
    cells = {"peak_strength": np.ones((1, 60, 6)), "endfire_wraps": np.ones(60)}
    cells |= {"peak_angle_deg": peaks[0], "peak_delay_ns": peaks[1]}
    cells |= {"true_angle_deg": truth[0], "true_delay_ns": truth[1]}
    hits = peak_hits(cells, Tolerance())[0]
    for trial, count in np.ndindex(60, 7):
        paths = Estimate(*peaks[:, 0, trial, :count]), Estimate(*truth[:, trial])
        near = (np.abs([*found_errors(*paths).values()]) <= 1).all(axis=0)
        assert hits[trial, :count].sum() == near.sum() == score(*paths).n_found


def test_the_sample_of_errors_is_bounded_and_fair_to_a_cycle_of_links(monkeypatch):
    monkeypatch.setattr(error_sample, "MOST_VALUES", 2000)
    sample = error_sample.ErrorSample()
    for positions in np.arange(64_000).reshape(-1, 500):
        sample.add(positions, (positions % 16.0).reshape(1, 1, -1, 1))
    assert sample.share * 64_000 <= 2000
    np.testing.assert_allclose(sample.percentiles()[0, 0, [10, 40, 90]], [1, 6, 14])


def test_each_case_keeps_its_tolerance_and_a_hopeless_one_has_no_best_threshold(cases):
    summary = summarize(cms_sweep.load(cases)).sel(estimator="bartlett", power_dbm=-35)
    assert summary.tolerance_delay_ns.isel(step=0).values.tolist() == [1, 0.001]
    assert summary.best_threshold.sel(case="phase").notnull().all()
    assert summary.best_threshold.sel(case="hopeless").isnull().all()
    assert (summary.best_srp.sel(case="hopeless") == 0).all()
    assert summary.step_setting.sel(case="phase", step=2) == "system.phase_error_deg=5"


def test_a_method_ranks_below_only_those_that_are_surely_better(summary):
    surely_worse = (summary.gospa_difference_low > 0).sum("versus")
    xr.testing.assert_equal(summary["rank"], 1.0 + surely_worse)
    assert summary["rank"].sel(estimator="bartlett", snr_db=-14) == 4
