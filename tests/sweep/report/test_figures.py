import shutil
import subprocess

import matplotlib as mpl
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure
from PIL import Image

import cms_sweep
from admm_cms import InputError
from cms_sweep import plot
from cms_sweep.report.display_names import axis_title
from cms_sweep.report.style import line_styles, styled
from harness import ROOT

BUILT_IN = list(yaml.safe_load((ROOT / "conf" / "methods" / "builtin.yaml").read_text()))


def lines(ds, name, **options):
    ax = plot(ds, name, Figure().add_subplot(), **options)
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize("style", [None, "ieee"])
def test_a_built_in_method_keeps_its_look_in_any_company_and_shares_it_with_none(style):
    rng = np.random.default_rng(0)
    with styled(style):
        alone = {name: line_styles([name])[0] for name in BUILT_IN}
        for _ in range(50):
            names = rng.permutation([*BUILT_IN, "mine", "yours", "theirs"])[: rng.integers(1, 14)]
            looks = dict(zip(names, line_styles(names), strict=True))
            assert all(looks[name] == alone[name] for name in names if name in alone)
            assert len({look["marker"] for look in looks.values()}) == len(names)


def test_curves_are_the_summarys_on_axes_in_words(ds):
    line = lines(ds, "srp", labels={"nomp": "$Ours"})["$Ours"]
    np.testing.assert_allclose(line.get_ydata(), ds.success.sel(estimator="nomp").mean("trial"))
    assert line.get_xdata().tolist() == [-14, -6, 10]
    assert line.axes.get_xlabel() == "SNR (dB)"
    assert lines(ds, "earliness_ns")["nomp"].axes.get_ylabel() == "Earliness (ns)"
    assert f"flaky, {int((ds.status == 2).sum())} failed" in lines(ds, "gospa")


@pytest.mark.parametrize(
    ("key", "title"),
    [
        ("scene.n_targets", "Number of targets"),
        ("scene.dense.power_db", "Dense multipath power (dB)"),
        ("system.timing_offset_ns.1", "Timing offset of band 2 (ns)"),
        ("system.noise_density_dbm_hz", "Noise density (dBm/Hz)"),
        ("methods.mine.step_deg", "Step of mine (degrees)"),
    ],
)
def test_keys_become_words(key, title):
    assert axis_title(key) == title


def test_each_method_is_drawn_against_its_own_bound_and_the_floor_needs_a_grid_method(ds):
    drawn = lines(ds, "delay_rmse_ns", methods=["narrow"])
    own = (ds.method_crb_delay_ns.sel(estimator="narrow") ** 2).mean(["trial", "target"]) ** 0.5
    np.testing.assert_allclose(drawn["Bound of narrow"].get_ydata(), own, rtol=1e-5)
    assert not [text for text in drawn if text.startswith(("Cram", "Grid"))]
    assert {"Cramér-Rao bound, all bands", "Grid floor"} < set(lines(ds, "rmse"))


def test_a_neutral_axis_gives_a_panel_for_each_case_with_its_own_values(cases):
    phase, antennas = plot(cms_sweep.load(cases), "srp", Figure().subplots(2))
    assert phase.get_xlabel() == "Phase error (degrees)"
    assert phase.lines[0].get_xdata().tolist() == [0, 2, 5]
    assert antennas.get_xlabel() == "Number of antennas"
    assert antennas.lines[0].get_xdata().tolist() == [8, 10, 16]


def test_a_second_dimension_with_few_values_becomes_curves(make_study):
    settings = {"sweep.power_dbm": [-40, -35, -30], "sweep.over.system.n_antennas": [8, 12]}
    folder = make_study(settings | {"sweep.methods": ["nomp"], "sweep.trials": 1})
    ax = plot(cms_sweep.load(folder), "srp")
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == [
        "nomp, 8 antennas",
        "nomp, 12 antennas",
    ]


def test_a_users_style_is_respected(ds, tmp_path):
    before = dict(mpl.rcParams)
    (tmp_path / "my.mplstyle").write_text("lines.linewidth: 4\n")
    assert lines(ds, "srp", style=tmp_path / "my.mplstyle")["nomp"].get_linewidth() == 4
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["red", "lime"])}):
        assert lines(ds, "srp")["nomp"].get_color() == "lime"
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "gopsa"}, "did you mean gospa"),
        ({"methods": ["nom"]}, "did you mean nomp"),
        ({"labels": {"nom": "x"}}, "did you mean nomp"),
        ({"labels": {"nomp": "bartlett"}}, "two methods would be called bartlett"),
        ({"style": "iee"}, "there is no file iee"),
        ({"x": "snr"}, "did you mean snr_db"),
    ],
)
def test_a_mistake_is_named(ds, options, message):
    with pytest.raises(InputError, match=message):
        plot(ds, **options)


@pytest.mark.slow
@pytest.mark.parametrize("style", ["ieee", "large.mplstyle"])
def test_no_figure_is_cut_off_and_ieee_is_grey_and_a_column_wide(cli, study, tmp_path, style):
    (tmp_path / "large.mplstyle").write_text("font.size: 14\nfont.family: sans-serif\n")
    assert cli("report", study, f"style={style}", "output=new", figures=True).status == 0
    files = sorted((tmp_path / "new").glob("*.png"))
    assert len(files) == 14
    for file in files:
        with Image.open(file) as image:
            pixels, dpi = np.asarray(image.convert("RGB"), int), image.info["dpi"][0]
        assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all(), file.name
        if style == "ieee":
            assert pixels.shape[1] / dpi == pytest.approx(3.5, abs=0.01)
            assert np.ptp(pixels, axis=-1).max() <= 1
    if not shutil.which("pdffonts"):
        pytest.skip("checking the fonts needs pdffonts")
    for file in files:
        fonts = subprocess.check_output(["pdffonts", file.with_suffix(".pdf")], text=True)
        rows = fonts.splitlines()[2:]
        assert rows and all("TrueType" in row and row.split()[-5] == "yes" for row in rows)
