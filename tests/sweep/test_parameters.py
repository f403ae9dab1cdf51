"""A sweep's variables, columns and figures follow from the parameters that its paths have."""

import io
import re
import tarfile
import tokenize

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import cms_sweep
from admm_cms import InputError, declare, nomp
from admm_cms.model.parameters import OPTIONAL
from cms_sweep.config.compose import CONF, compose
from cms_sweep.config.plan import make_plan
from cms_sweep.store import released
from harness import ROOT, SMALL, load

SCENE = "scene=with_parameters.scene", "sweep.power_dbm=[-30]"
PANEL = "system.n_antennas=4", "system.n_rows=3"
NEAR = "system.wavefront=spherical"


def methods(*names):
    defined = [f"methods.{name}=with_parameters.{name}" for name in names]
    return [*defined, f"sweep.methods=[{','.join(names)}]"]


def row(folder, method):
    return pd.read_csv(folder / "summary.csv").set_index("method").loc[method]


def test_the_pipeline_names_no_optional_parameter():
    keep_released_names = "store/released.py", "store/format_2.py", "config/released_names.py"
    # A picture of a profile, and a map of positions, are drawn for their own coordinates.
    of_one_capture = re.compile(r"profiles|positions|estimate_output|estimate_places")
    stems = "|".join(parameter.stem for parameter in OPTIONAL)
    units = "|".join(parameter.unit for parameter in OPTIONAL)
    naming = re.compile(rf"({stems})(_[a-z0-9]+)?_({units})\b|\b({stems.upper()})\b")
    found = []
    for file in (ROOT / "pipeline").rglob("*.py"):
        if not file.as_posix().endswith(keep_released_names) and not of_one_capture.search(
            file.name
        ):
            tokens = tokenize.generate_tokens(io.StringIO(file.read_text()).readline)
            found += [f"{file.name}:{t.start[0]}" for t in tokens if naming.search(t.string)]
    assert not found


def test_no_line_of_the_pipeline_names_departure_or_speed():
    naming = re.compile("(?i)departure|speed|doppler")
    files = list((ROOT / "pipeline").rglob("*.py"))
    assert files
    assert not [file.name for file in files if naming.search(file.read_text(encoding="utf-8"))]


def test_a_mimo_sweep_in_motion_gets_its_errors_and_bounds_and_warns_of_aliases(run, out):
    mimo = "system.n_tx_antennas=3", "system.n_snapshots=3", "system.snapshot_interval_s=2e-3"
    result = run(*mimo, "sweep.methods=[nomp]", "sweep.power_dbm=[-10]", "sweep.trials=2")
    assert "paths reach 10 m/s, which aliases at 10 GHz" in result.err
    summary = row(out, "nomp")
    assert 0 < summary.departure_rmse_deg < 3 * summary.crb_departure_deg
    assert 0 < summary.speed_rmse_m_s < 3 * summary.crb_speed_m_s


def test_a_line_stores_and_shows_nothing_more_than_it_has(run, out):
    run("sweep.trials=1")
    scored = "threshold", "targets", "tolerance_angle_deg", "tolerance_delay_ns"
    later = {"capped", "transmit_power_dbm", *(f"scored_{name}" for name in scored)}
    assert set(load(out)) >= released.VARIABLES | later
    assert not [name for name in set(load(out)) - released.VARIABLES if "range" in name]
    assert not [name for name in load(out) if re.search("elevation|departure|speed", name)]
    for name in "summary.csv", "differences.csv", "cdf.csv", "summary.tex":
        assert not re.search("(?i)elevation|range", (out / name).read_text())


def test_elevation_and_range_get_their_errors_bounds_tables_and_figures(run, cli, out):
    result = run(*SCENE, *PANEL, NEAR, *methods("off"))
    data, summary = load(out), row(out, "off")
    np.testing.assert_allclose(data.true_elevation_deg[0, 0], [10, -25])
    np.testing.assert_allclose(data.elevation_error_deg, 0.5)
    np.testing.assert_array_equal(data.range_error_m[0, 0, 0], [0.25, np.nan])
    assert (summary.srp, summary.range_measured, summary.elevation_measured) == (1, 0.5, 1)
    assert summary.elevation_rmse_deg == summary.found_elevation_rmse_deg == pytest.approx(0.5)
    assert summary.range_rmse_m == summary.range_median_m == pytest.approx(0.25)

    def rms(values):
        return pytest.approx(float(np.sqrt((values**2).mean())), rel=1e-4)

    assert summary.crb_elevation_deg == rms(data.crb_elevation_deg)
    assert summary.all_bands_crb_range_m == rms(data.crb_range_m)
    assert summary.crb_range_m == rms(data.crb_range_m.sel(target=0))
    assert "range RMSE of off rests on 50% of its matched targets (6 of 12)" in result.err
    assert "Elevation (degrees)" in result.out
    assert all(
        title in (out / "summary.tex").read_text() for title in ("Elevation err", "Range err")
    )

    dataset = cms_sweep.load(out)
    titles = [axes.get_ylabel() for axes in cms_sweep.plot(dataset, "rmse")]
    assert titles == ["Delay RMSE (ns)", "Angle RMSE (degrees)", "Elevation RMSE (degrees)"]
    assert cms_sweep.plot(dataset, "rmse_range")[0].get_ylabel() == "Range RMSE (m)"
    assert max(cms_sweep.plot(dataset, "range_cdf").lines[0].get_ydata()) == 0.5
    replayed = cli("replay", out, "trial=0", "--config-dir", SMALL[1])
    assert replayed.out.startswith("angle_deg,delay_ns,strength,elevation_deg,range_m\n")
    assert "this is the stored result" in replayed.err


@pytest.mark.slow
@pytest.mark.parametrize("change", ["elevation_deg=0.4", "elevation_deg=null", "range_m=0.3"])
def test_scoring_again_equals_solving_again(run, cli, out, tmp_path, change):
    sweep = *SCENE, *PANEL, NEAR, *methods("off"), "sweep.trials=2"
    run(*sweep)
    assert cli("report", out, f"tolerance.{change}").status == 0
    run(*sweep, f"tolerance.{change}", output=tmp_path / "again")
    again = row(tmp_path / "again", "off").drop("seconds")
    pd.testing.assert_series_equal(row(out, "off").drop("seconds"), again)
    expected = {"elevation_deg=0.4": 0, "elevation_deg=null": 1, "range_m=0.3": 0.5}[change]
    roc = pd.read_csv(out / "roc.csv").roc_detection_probability[0]
    assert again.detection_probability == roc == expected


def test_a_method_without_a_scored_parameter_fails_and_is_not_scored_again_on_it(run, cli, out):
    run(*SCENE, *PANEL, *methods("level"), "sweep.trials=1", status=1)
    assert "without elevation_deg" in (message := load(out).error.values.item())
    assert "tolerance.elevation_deg=null" in message
    run(*SCENE, *PANEL, *methods("level"), "sweep.trials=1", "tolerance.elevation_deg=null")
    assert row(out, "level").srp == 1
    refused = cli("report", out, "tolerance.elevation_deg=1")
    assert refused.status == 2 and "level gave no elevation_deg" in refused.err


@pytest.mark.slow
def test_a_store_gains_a_parameter_as_it_grows_and_as_it_is_merged(run, out, tmp_path):
    sweep = *SCENE, *methods("off"), "sweep.trials=2", "system.n_antennas=4"
    run(*sweep)
    line = load(out)
    run(*sweep, "system.n_rows=3", "sweep.over.system.n_rows=[3]", output=tmp_path / "panel")
    cms_sweep.merge(tmp_path / "merged", [out, tmp_path / "panel"])
    run(*sweep, "sweep.over.system.n_rows=[1,3]")
    for data in load(out), load(tmp_path / "merged"):
        xr.testing.assert_equal(data[list(line)].sel(n_rows=1, drop=True), line[list(line)])
        summary = cms_sweep.summarize(data, tolerance={"delay_ns": 2}).squeeze()
        np.testing.assert_allclose(summary.elevation_rmse_deg, [np.nan, 0.5])
        assert (summary.srp == 1).all()
        (note,) = summary.notes.splitlines()
        assert "below its bound" in note  # It knows the truth.


def test_trials_are_scored_on_what_an_impairment_leaves_of_the_array(run, out):
    cut = "impairments.cut=with_parameters.top_row", "impairments.cut.chance=0.7"
    run(*SCENE, *PANEL, *cut, *methods("off"), "sweep.trials=12")
    data = load(out).squeeze()
    is_line = data.true_elevation_deg.sel(target=0).isnull()
    assert 0 < is_line.sum() < 12
    assert (data.success == 1).all()
    cone_deg = np.degrees(np.arcsin(np.sin(np.radians(-20)) * np.cos(np.radians(10))))
    np.testing.assert_allclose(data.true_angle_deg[:, 0], np.where(is_line, cone_deg, -20))


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        (["sweep.methods=[nomp,music]"], "method music .* needs a uniform line"),
        (methods("off", "ForLines"), "method ForLines .* needs a uniform line"),
        (methods("declared_level"), "method declared_level .* does not give elevation_deg"),
        ([NEAR, "tolerance.range_m=1", "sweep.methods=[nomp]"], "nomp .* does not give range_m"),
    ],
)
def test_a_misfit_is_refused_by_name_before_any_work(run, out, chosen, cause):
    assert re.search(cause, run(*SCENE, *PANEL, *chosen, status=2).err)
    assert not out.exists()


def test_a_notebooks_function_can_declare(out):
    @declare(needs=["line"])
    def mine(capture):
        return nomp(capture)

    with pytest.raises(InputError, match=r"method mine .* level line"):
        cms_sweep.run(
            {"output": out, "system": "panel", "methods.mine": mine, "sweep.methods": "mine"}
        )


def test_a_ready_made_list_drops_a_misfit_with_a_note(tmp_path):
    (tmp_path / "experiment").mkdir()
    text = "# @package _global_\nsweep: {methods: [nomp, music]}\n"
    (tmp_path / "experiment" / "two.yaml").write_text(text)
    plan = make_plan(compose(["--config-dir", str(tmp_path), "experiment=two", *PANEL]))
    assert plan.methods == ("nomp",)
    assert any(warning.startswith("method music does not run") for warning in plan.warnings)


def test_a_tolerance_without_its_parameter_gets_a_warning():
    plan = make_plan(compose([*SMALL, "tolerance.range_m=1"]))
    assert "tolerance.range_m has no effect, since the true paths have no range" in plan.warnings


def test_a_users_metrics_and_axes_keep_their_names_and_ours_stay_right(run, out):
    names = "elevation_error_deg", "range_rmse_m"
    own = [f"metrics.{name}=with_parameters.hundred" for name in names]
    result = run(*SCENE, *PANEL, NEAR, *methods("off"), *own, "sweep.over.vars.range_error_m=[1]")
    data, summary = cms_sweep.load(out), row(out, "off")
    assert "range_error_m" in data.dims
    assert all((data[name] == 100).all() and summary[name] == 100 for name in names)
    np.testing.assert_allclose(data.builtin_elevation_error_deg, 0.5)
    assert (summary.elevation_rmse_deg, summary.builtin_range_rmse_m) == (0.5, 0.25)
    assert "builtin_elevation_error_deg" in result.err
    assert cms_sweep.summarize(data).builtin_range_rmse_m.item() == 0.25
    axes = cms_sweep.plot(data, "rmse_builtin_range")[0]
    assert axes.get_ylabel() == "Range RMSE (m)" and 0.25 in axes.lines[0].get_ydata()


@pytest.mark.parametrize(
    "arguments",
    [
        ["+methods.sage=mine.sage"],
        ["+methods.sage._target_=mine.sage"],
        ["+methods.sage={_target_:mine.sage}"],
        ["experiment=mine"],
        ["methods=[mine,builtin]"],
        ["--config-name", "copied"],
    ],
)
def test_a_users_method_wins_over_a_built_in_one(tmp_path, arguments):
    files = {
        "experiment/mine.yaml": "# @package _global_\nmethods: {sage: mine.sage}\n",
        "methods/mine.yaml": "sage: {_target_: mine.sage}\n",
        "copied.yaml": (CONF / "config.yaml").read_text() + "methods: {sage: mine.sage}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    config = compose(["--config-dir", str(tmp_path), *arguments]).config
    assert config["methods"]["sage"] == {"_target_": "mine.sage"}
    assert config["methods"]["nomp"] == {"_target_": "admm_cms.nomp"}


def test_a_built_in_definition_has_no_key_that_a_users_method_would_inherit():
    definitions = yaml.safe_load((CONF / "methods" / "builtin.yaml").read_text())
    others = {name for name, d in definitions.items() if d != {"_target_": f"admm_cms.{name}"}}
    assert others == {"cms_7ghz", "cms_10ghz"}


@pytest.mark.parametrize("store", ["own", "elevation"])
def test_a_store_of_format_2_gets_the_range_errors_of_its_matched_peaks(tmp_path, store):
    with tarfile.open(ROOT / "tests/release/data/905cc35" / f"{store}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    data = cms_sweep.load(tmp_path)
    name = "builtin_range_error_m" if store == "own" else "range_error_m"
    robust = data.sel(estimator="robust").squeeze()
    nearest = abs(robust.peak_delay_ns - robust.true_delay_ns).fillna(np.inf).argmin("peak")
    expected = robust.peak_range_m.isel(peak=nearest) - robust.true_range_m
    expected = expected.where(np.isfinite(expected) & robust.delay_error_ns.notnull())
    np.testing.assert_array_equal(robust[name], expected.transpose(*robust[name].dims))
    np.testing.assert_array_equal(robust.crb_range_m, robust.method_crb_range_m)
    for dataset in data, load(tmp_path):
        rmse = cms_sweep.summarize(dataset).range_rmse_m
        np.testing.assert_allclose(rmse.sel(estimator="robust"), np.sqrt((expected**2).mean()))
        assert rmse.sel(estimator="nomp").isnull()
