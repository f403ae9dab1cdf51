import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from builders import gaussian


def paths_of(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.mark.parametrize("file", ["c.npz", "a=b c.mat"])
def test_paths_are_printed_strongest_first(cli, tmp_path, file):
    cli("simulate", tmp_path / file, "power_dbm=-25")
    result = cli("estimate", file)
    assert result.out.startswith("angle_deg,delay_ns,strength\n0,40,1\n45,45,0.")
    assert (len(paths_of(result)), result.err) == (2, "")


def test_output_has_the_profile_and_a_map(cli, out):
    cli("simulate", "c.npz", "power_dbm=0")
    pose = "pose.x_m=10", "pose.y_m=-5", "pose.heading_deg=90"
    paths = paths_of(cli("estimate", "c.npz", "method=nomp", f"output={out}", *pose, figures=True))
    assert paths.role.tolist() == ["user", "scatterer"]
    np.testing.assert_allclose(paths[["x_m", "y_m"]], [[10, 7], [7.29, -2.31]], atol=0.02)
    saved = xr.open_zarr(out / "profile.zarr")
    assert saved.profile.sel(angle_deg=0, delay_ns=40) == 1
    np.testing.assert_allclose(saved.path_x_m, paths.x_m, rtol=1e-6)
    assert {"profile.png", "positions.png", "paths.csv"} <= {file.name for file in out.iterdir()}


def test_noise_alone_gives_an_empty_table(cli, out):
    cli("simulate", "c.npz", "power_dbm=-200")
    result = cli("estimate", "c.npz", "method=nomp", "pose.x_m=0", f"output={out}", figures=True)
    assert paths_of(result).empty
    assert "no path was found" in result.err


@pytest.mark.parametrize(("power_dbm", "warned"), [(-200, True), (-56, False)])
def test_peaks_of_noise_alone_get_a_warning(cli, power_dbm, warned):
    cli("simulate", "c.npz", f"power_dbm={power_dbm}")
    result = cli("estimate", "c.npz", "method=bartlett")
    assert len(paths_of(result)) > 2
    assert ("no path stands out from the noise" in result.err) == warned


def test_warnings_go_to_stderr(cli):
    scene = "scene.delay_ns=[40,260]", "scene.xi=[1,100]", "system.antenna_spacing_m=0.02"
    cli("simulate", "c.npz", "power_dbm=-20", *scene)
    warnings = cli("estimate", "c.npz", "method=nomp", "threshold=0.1").err
    for text in "beyond the delay grid", "grating lobes", "threshold does not apply to nomp":
        assert text in warnings


def test_a_channel_with_subcarriers_first_gets_a_warning(cli):
    y = np.exp(-1j * np.arange(64))[:, None] * np.ones(16)
    np.savez("c.npz", y=y, carrier_hz=7e9, subcarrier_spacing_hz=4e6)
    assert "read as 64 antennas x 16 subcarriers" in cli("estimate", "c.npz", "method=nomp").err
    assert "warning" not in cli("estimate", "c.npz", "method=nomp", "axes=[subcarrier,antenna]").err


def test_nothing_of_the_users_is_replaced(cli, run, out, tmp_path):
    assert [cli("simulate", "c.npz").status for _ in range(2)] == [0, 0]
    np.savez("measured.npz", y=[1])
    assert "is no simulated capture" in cli("simulate", "measured.npz").err
    assert list(np.load("measured.npz")) == ["y"]
    run()
    run(output=tmp_path / "other")
    assert "holds another sweep" in cli("estimate", "c.npz", f"output={out}").err
    assert "holds another sweep" in cli("report", "other", f"output={out}").err
    assert cli("report", out, f"output={out}").status == 0


def test_the_axes_option_settles_an_ambiguous_order(cli):
    y = np.exp(-1j * np.pi * np.arange(2) / 2)[:, None, None] * np.ones((1, 30, 2))
    np.savez("c.npz", y=y, carrier_hz=[7e9, 10e9], subcarrier_spacing_hz=1e6)
    assert "axes=[antenna,subcarrier,band]" in cli("estimate", "c.npz").err
    paths = paths_of(cli("estimate", "c.npz", "method=nomp", "axes=[antenna,subcarrier,band]"))
    np.testing.assert_allclose(paths, [[30, 0, 1]], atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "no command"),
        ("estimate", "FILE is missing"),
        ("estimate none.npz", "none.npz: no such file"),
        ("estimate c.npz method=nothing", "unknown method nothing"),
        ("estimate c.npz treshold=0.1", "did you mean threshold"),
        ("estimate c.npz --method nomp", "written as method=VALUE"),
        ("estimate --method=nomp c.npz", "written as method=VALUE"),
        ("estimate c.npz pose.x=1", "pose.x_m"),
        ("estimate c.npz capture.carrier=1", "capture.carrier_hz"),
        ("estimate c.npz carrier_hz=1", "did you mean capture.carrier_hz"),
        ("estimate c.npz capture.axes=antenna", "did you mean axes"),
        ("estimate c.npz snapshots=all", "joint or each"),
        ("estimate c.npz capture.conjugate=maybe", "true or false"),
        ("estimate c.npz axes=[tone,antenna]", "axes must name each axis"),
        ("simulate c.txt", "must end in .npz or .mat"),
        ("simulate c.npz trial=-1", "trial must be at least 0"),
        ("simulate c.npz power_dbm=loud", "power_dbm must be a number"),
        ("status .", "holds no results.zarr"),
        ("report . treshold=0.1", "did you mean threshold"),
        ("report . threshold=2", "threshold must be below 1"),
    ],
)
def test_mistakes(cli, arguments, message):
    result = cli(*arguments.split())
    assert (result.status, result.out) == (2, "")
    assert message in result.err


FOREIGN = (
    "c.npz",
    "capture.y=csi",
    "axes=[snapshot,subcarrier,antenna,1]",
    "capture.carrier_hz=5.8e9",
    "capture.subcarrier_spacing_hz=[1.25e6]",
    "capture.conjugate=true",
)


def save_packets(delays_ns):
    """Packets x tones x receivers x transmitters, with a path at 30 degrees. NaN is a lost one."""
    delay, tone, antenna = np.ix_(delays_ns, np.arange(64), np.arange(4))
    csi = np.exp(2j * np.pi * (antenna / 4 + tone * 1.25e-3 * delay))
    csi += 0.02 * gaussian(np.random.default_rng(0), *csi.shape)
    csi[:, 32] = np.nan
    np.savez("c.npz", csi=np.stack([csi.conj(), csi], -1), noise_floor=-90)


def test_each_snapshot_of_a_foreign_file(cli, out):
    save_packets([-59, np.nan, 80])
    keys = "method=robust", "snapshots=each", "grid.min_delay_ns=-100", "pose.x_m=0"
    result = cli("estimate", *FOREIGN, *keys, f"output={out}", figures=True)
    assert result.out.startswith("angle_deg,delay_ns,strength,snapshot,range_m,angle_std_deg,")
    paths = paths_of(result)
    np.testing.assert_allclose(paths.iloc[:, :4], [[30, -59, 1, 0], [30, 80, 1, 2]], atol=0.2)
    assert np.isinf(paths.range_m).all()
    assert xr.open_zarr(out / "profile.zarr").path_snapshot.values.tolist() == [0, 2]
    for text in "model: ", "NaN in a band: snapshot 1", "'noise_floor' is not used":
        assert result.err.count(text) == 1


def test_snapshots_are_joint_by_default(cli):
    save_packets([-59] * 3)
    result = cli("estimate", *FOREIGN, "method=nomp")
    assert "near -59 ns" in result.err
    window = re.findall(r"grid\.m\w+=\S+", result.err)
    paths = paths_of(cli("estimate", *FOREIGN, "method=nomp", *window))
    np.testing.assert_allclose(paths, [[30, -59, 1]], atol=0.1)


def test_a_misfit_points_to_robust(cli):
    cli("simulate", "c.npz", "power_dbm=-40", "system.wavefront=spherical")
    assert "try method=robust" in cli("estimate", "c.npz", "method=bartlett").err
    result = cli("estimate", "c.npz", "method=robust")
    np.testing.assert_allclose(paths_of(result).range_m, [12, 3.8], atol=0.3)
    assert "warning" not in result.err


def test_an_off_grid_method_ignores_the_steps(cli, out):
    cli("simulate", "c.npz", "power_dbm=-40")
    step = "grid.delay_step_ns=1e-4"
    assert len(paths_of(cli("estimate", "c.npz", "method=nomp", step, f"output={out}"))) == 2
    assert "too many grid cells" in cli("estimate", "c.npz", step).err


def test_an_estimators_prints_stay_out_of_the_table(cli, tmp_path):
    code = "import admm_cms\nprint('loaded')\ndef f(capture):\n    print('called')\n"
    (tmp_path / "talker.py").write_text(code + "    return admm_cms.Estimate([0], [40])\n")
    cli("simulate", "c.npz")
    result = cli("estimate", "c.npz", "method=mine", "+methods.mine._target_=talker.f")
    assert result.out == "angle_deg,delay_ns,strength\n0,40,1\n"
    assert result.err.startswith("loaded\ncalled\n")


def test_a_users_own_table_and_picture_stay(cli, out):
    cli("simulate", "c.npz")
    out.mkdir()
    for name in "paths.csv", "profile.png":
        (out / name).write_text("mine")
    assert cli("estimate", "c.npz", "method=nomp", f"output={out}", figures=True).status == 0
    assert (out / "paths.csv").read_text() == (out / "profile.png").read_text() == "mine"
    assert (out / "paths.admm-cms.csv").exists()


def test_positions_from_a_wrong_clock_get_a_warning(cli):
    early = "power_dbm=-30", "system.timing_offset_ns=[-60,-60]"
    keys = "method=robust", "grid.min_delay_ns=-100", "pose.x_m=0"
    cli("simulate", "c.npz", *early)
    assert "is no time of flight" in cli("estimate", "c.npz", *keys).err
    cli("simulate", "c.npz", *early, "system.wavefront=spherical")
    result = cli("estimate", "c.npz", *keys)
    assert "range and delay disagree" in result.err
    assert paths_of(result).query("role == 'user'").x_m.item() == pytest.approx(12, abs=0.5)


def test_a_grid_in_seconds_is_refused(cli):
    cli("simulate", "c.npz")
    assert "looks like seconds" in cli("estimate", "c.npz", "grid.max_delay_ns=2e-7").err
