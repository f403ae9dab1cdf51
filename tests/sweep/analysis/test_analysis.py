import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from cms_sweep.analysis.intervals import (
    crossing,
    paired_difference,
    percentiles,
    resampled_ratio,
    wilson,
)
from cms_sweep.analysis.rescoring import THRESHOLDS
from harness import load, slowly, standin

MANY = "sweep.trials=40", "sweep.power_dbm=[-46,-40,-30]", "sweep.methods=[bartlett,nomp]"


def table(folder, name="summary"):
    return pd.read_csv(folder / f"{name}.csv")


@pytest.mark.parametrize(("successes", "trials"), [(0, 1), (0, 20), (7, 20), (900, 900), (1, 900)])
def test_wilson_is_scipys(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(np.array(successes), np.array(trials)), expected)


@pytest.mark.parametrize("cells", [(0.7, 0.15, 0.05, 0.1), (0.25,) * 4, (0.95, 0.03, 0.01, 0.01)])
def test_the_paired_interval_covers_the_truth(cells):
    both, first, second, _ = np.random.default_rng(0).multinomial(150, cells, 4000).T
    _, low, high = paired_difference(both + first, both + second, both, np.array(150))
    assert np.mean((low <= cells[1] - cells[2]) & (cells[1] - cells[2] <= high)) >= 0.94
    assert np.mean(high - low) < 2 * 2.7 * np.sqrt((cells[1] + cells[2]) / 150)


def test_the_bootstrap_covers_the_truth():
    squares = np.random.default_rng(0).normal(size=(1000, 300)) ** 2
    low, high = percentiles(resampled_ratio(squares, np.ones_like(squares)))
    assert np.mean((low <= 1) & (high >= 1)) == pytest.approx(0.95, abs=0.025)


def test_crossing():
    x, y = np.array([0.0, 1, 2, 4]), np.array([0.1, 0.5, np.nan, 1])
    assert [crossing(x, y, level) for level in (0.1, 0.75, 2)] == [-np.inf, 2.5, np.inf]


@pytest.mark.slow
def test_a_crossing_is_stated_for_the_powers_that_its_curve_has(run, out):
    run("sweep.power_dbm=[-70,-60]")
    run("sweep.power_dbm=[-10]", "sweep.methods=[nomp]", "sweep.trials=1")
    printed = run("sweep.power_dbm=[0]", "sweep.methods=[nomp]", "sweep.trials=4").out
    rows = table(out, "crossings")[["from_dbm", "to_dbm", "fewest_trials", "power_dbm"]]
    assert rows.values.tolist() == [[-70, -60, 6, np.inf], [-10, 0, 1, -np.inf]]
    rows = [line.split() for line in printed.splitlines()]
    assert ["nomp", "1", "<=-10", "[<=-10,", ">0]", "-", "-"] in rows


def test_the_summary_is_what_xarray_gives(run, out):
    run(*MANY, "scene=random")
    data, both = load(out), ["trial", "target"]
    expected = {
        "srp": data.success.mean("trial"),
        "angle_rmse_deg": (data.angle_error_deg**2).mean(both) ** 0.5,
        "delay_rmse_ns": (data.delay_error_ns**2).mean(both) ** 0.5,
        "unmatched": data.delay_error_ns.isnull().sum(both),
        "detection_probability": data.n_found.mean("trial") / 4,
        "false_paths": data.n_false.mean("trial"),
        "position_error_m": data.position_error_m.mean(both),
        "crb_delay_ns": (data.crb_delay_ns**2).mean(both).expand_dims(method=2) ** 0.5,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table(out)[name], values.values.ravel(), rtol=1e-5, err_msg=name)
    differences, srp = table(out, "differences"), expected["srp"].values
    np.testing.assert_allclose(differences.srp_difference, srp[0] - srp[1])
    assert (differences.delay_rmse_ratio_low < differences.delay_rmse_ratio).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        *slowly(["threshold=0.6"], ["tolerance.angle_deg=3"]),
        ["threshold=0.3", "tolerance.delay_ns=2"],
    ],
)
@pytest.mark.parametrize("scene", [*slowly("paper"), "random"])
def test_scoring_again_equals_solving_again(run, cli, out, tmp_path, change, scene):
    run(*MANY, f"scene={scene}")
    before = load(out)
    assert cli("report", out, *change, "output=again").status == 0
    run(*MANY, f"scene={scene}", *change, output=tmp_path / "solved")
    again, solved = (table(tmp_path / name).drop(columns="seconds") for name in ("again", "solved"))
    decided = again.unmatched.notna()
    assert decided.sum() >= 4
    pd.testing.assert_series_equal(again.srp, solved.srp)
    # NMSE needs the capture: it is either that of the same paths, or left out.
    known = again.nmse.notna()
    np.testing.assert_allclose(again.nmse[known], solved.nmse[known])
    again, solved = (rows.filter(regex="^(?!nmse)") for rows in (again, solved))
    pd.testing.assert_frame_equal(again[decided], solved[decided], check_dtype=False)
    assert load(out).identical(before)


@pytest.mark.slow
def test_what_the_peaks_cannot_decide_is_left_out(run, cli, out):
    run(*standin("secretive"), "sweep.methods=[bartlett,secretive]")
    notes = cli("report", out, "threshold=0.01", figures=True).err
    assert "RMSE, detection and false paths are left out" in notes
    assert "secretive stored no peaks below its threshold" in notes
    summary = table(out).set_index("method")
    assert summary.delay_rmse_ns.isna().all()
    assert (summary.srp["bartlett"] == 0).all()
    assert summary.srp["secretive"].isna().all()


@pytest.mark.slow
def test_the_best_threshold_is_chosen_on_one_half_and_scored_on_the_other(run, out, tmp_path):
    run(*MANY)
    best = table(out, "best_threshold").set_index("method")
    assert best.threshold["nomp"].isna().all()
    chosen = float(best.threshold["bartlett"].iloc[0])
    tried = sorted({chosen, *THRESHOLDS[22:80:12].tolist()})
    every = f"+sweep.over.threshold={tried}", "sweep.methods=[bartlett]"
    run(*MANY, *every, output=tmp_path / "every")
    success = load(tmp_path / "every").success.sel({"method": "bartlett"})
    even, odd = (success.isel(trial=slice(start, None, 2)).mean("trial") for start in (0, 1))
    assert even.sel(threshold=chosen).sum() == pytest.approx(even.sum("power_dbm").max())
    np.testing.assert_allclose(best.srp["bartlett"], odd.sel(threshold=chosen))


@pytest.mark.slow
def test_someone_elses_folder_runs_no_code_and_its_names_stay_text(run, cli, out, tmp_path):
    run()
    name = r"=HYPERLINK(1) $\frac$"
    file = out / "results.zarr" / "zarr.json"
    metadata = json.loads(file.read_text())
    for key in "config", "methods":
        text = metadata["attributes"][key].replace("admm_cms.bartlett", "trap.spring")
        metadata["attributes"][key] = text.replace('"bartlett"', json.dumps(name))
    file.write_text(json.dumps(metadata).replace(str(out), "${oc.env:NO_SUCH_VARIABLE}"))
    for folder in out, tmp_path:
        (folder / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert cli("status", out).status == cli("report", out, figures=True).status == 0
    assert set(table(out).method) == {f"'{name}"}
    assert not (tmp_path / "ran").exists()

    metadata["consolidated_metadata"]["metadata"]["success"]["codecs"][1]["name"] = (
        "numcodecs.pickle"
    )
    file.write_text(json.dumps(metadata))
    assert "names a codec" in cli("report", out).err


def test_a_newer_format_is_refused(run, cli, out):
    run()
    file = out / "results.zarr" / "zarr.json"
    file.write_text(file.read_text().replace('"format_version": 3', '"format_version": 4'))
    assert "format version 4" in cli("status", out).err
    assert "format version 4" in run(status=2).err
