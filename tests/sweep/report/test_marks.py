"""What could mislead is said in the notes, the tables and the figures."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from matplotlib.figure import Figure

import admm_cms
import cms_sweep
from admm_cms import InputError
from cms_sweep import summarize
from cms_sweep.analysis.thin_points import thin_points
from cms_sweep.config.snr import snr_warnings

TWO_PATHS = """path,carrier_ghz,angle_deg,delay_ns,gain_db,phase_deg
0,7,10,40,-80,0
0,10,10,40,-83,0
1,7,-30,80,-82,0
"""


def legend(ds, name):
    ax = cms_sweep.plot(ds, name, Figure().add_subplot())
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def unlike(make_study, tmp_path_factory):
    """Cases that differ in more than their names say."""
    file = tmp_path_factory.mktemp("paths") / "paths.csv"
    file.write_text(TWO_PATHS)
    return make_study(
        {
            "scene": "paths",
            "scene.file": str(file),
            "sweep.snr_db": [10],
            "sweep.trials": 2,
            "sweep.methods": ["nomp", "one"],
            "methods.one": {"_target_": "admm_cms.nomp", "nomp": {"max_paths": 1}},
            "sweep.cases": {
                "both": {},
                "noisy": {"system.noise_figure_db": 17},
                "high": {"system.carrier_hz": [10e9], "system.subcarrier_spacing_hz": 3e6},
                "bent": {"system.phase_error_deg": 1},
            },
        }
    )


def test_the_power_of_each_trial_is_stored_and_its_moves_are_told(unlike):
    ds = cms_sweep.load(unlike).sel(case=["both", "noisy"])
    np.testing.assert_allclose(ds.transmit_power_dbm.diff("case"), 10)
    summary = summarize(ds)
    np.testing.assert_allclose(summary.transmit_power_dbm.diff("case"), 10)
    assert "cancels what system.noise_figure_db" in summary.notes and "10.0 dB" in summary.notes
    assert "Equal SNR, not equal power, between the cases" in legend(ds, "srp")
    assert "targets differ" not in summary.notes
    assert "snr_db" not in summarize(cms_sweep.load(unlike).sel(case=["both", "bent"])).notes


def test_the_stored_power_gives_the_same_paths():
    _, by_snr = admm_cms.simulate(snr_db=3, trial=2)
    _, by_power = admm_cms.simulate(power_dbm=by_snr.power_dbm, trial=2)
    np.testing.assert_allclose(by_snr.gain, by_power.gain)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"carrier_hz": [10e9, 7e9]}, "refers to the first band"),
        ({"rx_pattern": {"gain_dbi": 3}}, "cancels what system.rx_pattern.gain_dbi"),
        ({"noise_figure_db": [7, 12]}, None),
        ({"carrier_hz": [7e9]}, None),
    ],
)
def test_only_a_change_in_the_first_band_is_cancelled(change, words):
    system = {"carrier_hz": [7e9, 10e9], "noise_figure_db": 7, "rx_pattern": {"gain_dbi": 0}}
    configs = [({"case": "a"}, {"system": system}), ({"case": "b"}, {"system": system | change})]
    warnings = snr_warnings(configs)
    assert words in warnings["case"] if words else not warnings


def test_cases_with_other_targets_say_so(unlike):
    assert "2 at case=both" in (unlike / "report.html").read_text("utf-8")
    assert "Targets differ between the cases" in legend(cms_sweep.load(unlike), "gospa")


def test_a_bound_says_what_it_leaves_out(unlike):
    ds, words = cms_sweep.load(unlike), "antenna errors"
    assert any(words in text for text in legend(ds, "rmse"))
    assert "antenna errors" in (unlike / "summary.tex").read_text("utf-8")
    assert words not in str(legend(ds, "srp") + legend(ds.sel(case="both"), "rmse"))


def test_a_capped_method_is_marked_everywhere(cli, unlike):
    ds = cms_sweep.load(unlike)
    assert ds.capped.sel(case="both").values.ravel().tolist() == [0, 0, 1, 1]
    status = cli("status", unlike).out
    assert "one (capped)" in status and "nomp (capped)" not in status
    assert "one (capped)" in legend(ds, "srp")
    assert "one (capped)" in cli("report", unlike, "output=new").out
    table = pd.read_csv(unlike / "summary.csv")
    assert table.capped[table.case == "both"].tolist() == [0, 1]


@pytest.mark.slow
def test_an_earlier_cap_counts_only_where_it_was_reached(run, cli, out):
    small = "sweep.methods=[esprit,sage]", "sweep.trials=1", "sweep.power_dbm=[-30]"
    run(*small)
    codes = ["admm_cms.esprit c8e7823c0cff", "admm_cms.sage fc4a691e6ca2"]
    for name, values in ("code", np.array(codes, "T")), ("n_detected", np.array([32, 31])):
        zarr.open_array(out / "results.zarr" / name, mode="r+")[:, 0, 0] = values
    file = out / "results.zarr" / "zarr.json"
    metadata = json.loads(file.read_text())
    metadata["attributes"]["format_version"] = 2
    del metadata["consolidated_metadata"]["metadata"]["capped"]
    shutil.rmtree(out / "results.zarr" / "capped")
    file.write_text(json.dumps(metadata))
    run(*small)
    status = cli("status", out).out
    assert "esprit (stale, capped)" in status and "sage (" not in status


def test_a_method_below_its_bound_is_noted(ds):
    assert not summarize(ds, methods=["nomp", "narrow"]).below_bound.any()
    cheat = ds.sel(estimator=["flaky", "nomp"], snr_db=[10])
    cheat["delay_error_ns"] = cheat.delay_error_ns.where(cheat.estimator == "nomp", 1e-5)
    cheat["delay_error_ns"] = cheat.delay_error_ns.where(cheat.status == 1)
    summary = summarize(cheat)
    assert summary.below_bound.values.ravel().tolist() == [True, False]
    assert "flaky is significantly below its bound" in summary.notes and "train" in summary.notes
    assert legend(cheat, "rmse")[0].startswith("flaky (below bound)")


def test_thin_points_decide_nothing(ds):
    ds = ds.sel(estimator=["bartlett", "nomp"])
    is_kept = (ds.snr_db > -14) | (ds.trial < 5)
    lucky = ds.assign(status=ds.status * is_kept, success=ds.success.where(ds.snr_db > -14, 1))
    summary, without = summarize(lucky), summarize(ds.sel(snr_db=[-6, 10]))
    assert summary.few_trials.values.tolist() == [[True, False, False]] * 2
    for name in "crossing_snr_db", "crossing_from_db", "crossing_snr_at_best_db", "best_threshold":
        xr.testing.assert_equal(summary[name], without[name])
    assert summary["rank"].isnull().values.tolist() == summary.few_trials.values.tolist()
    ax = cms_sweep.plot(lucky, "srp", Figure().add_subplot(), methods=["nomp"])
    faint, solid = ax.lines[:2]
    assert faint.get_alpha() < 0.5 and -14 in faint.get_xdata() and -14 not in solid.get_xdata()


@pytest.mark.parametrize(
    ("trials", "half_width", "expected"),
    [
        ([2, 2, 2, 60, 0], None, [1, 1, 1, 0, 0]),
        ([20, 20, 900], None, [0, 0, 0]),
        ([20, 20, 900, 900, 100], None, [1, 1, 0, 0, 0]),
        ([20, 20, 900, 900], 0.1, [0, 0, 0, 0]),
    ],
)
def test_which_points_are_thin(trials, half_width, expected):
    points = {"trials": np.array([trials]), "srp_low": 0.84, "srp_high": 1}
    assert thin_points(points, [1], half_width).tolist() == [expected]


@pytest.fixture(scope="module")
def two_thresholds(make_study):
    sweep = {"sweep.power_dbm": [-35, -30], "sweep.trials": 4, "sweep.methods": ["bartlett"]}
    return [cms_sweep.load(make_study(sweep | {"threshold": value})) for value in (0.2, 0.7)]


def joined(datasets, dim):
    halves = np.array_split(np.arange(datasets[0].sizes[dim]), 2)
    return xr.concat([ds.isel({dim: half}) for ds, half in zip(datasets, halves, strict=True)], dim)


def test_each_row_carries_what_it_was_scored_with(two_thresholds):
    both = joined(two_thresholds, "power_dbm")
    summary = summarize(both)
    assert summary.threshold.values.tolist() == [[0.2, 0.7]]
    assert "scored differently" in summary.notes
    low = summarize(two_thresholds[0], threshold=0.2)
    xr.testing.assert_equal(summarize(both, threshold=0.2).srp, low.srp)


def test_trials_that_were_scored_differently_are_not_pooled(two_thresholds):
    both, (low, high) = joined(two_thresholds, "trial"), two_thresholds
    with pytest.raises(InputError, match=r"threshold of bartlett is 0\.2 in some and 0\.7"):
        summarize(both)
    xr.testing.assert_equal(summarize(both, threshold=0.7).srp, summarize(high).srp)
    wider = low.assign(scored_tolerance_delay_ns=2 * low.scored_tolerance_delay_ns)
    with pytest.raises(InputError, match=r"tolerance\.delay_ns is 1 in some and 2"):
        summarize(joined([low, wider], "trial"))
    with pytest.raises(InputError, match=r"scene\.scoring differs"):
        summarize(joined([low, low.assign(scored_targets=low.scored_targets + "{}")], "trial"))
