"""The user's position in sweeps and in `estimate`, and the CDFs of metrics."""

import io

import numpy as np
import pandas as pd
import pytest

import cms_sweep
from harness import load

NOMP = "sweep.methods=[nomp]", "sweep.power_dbm=[-20]"
MIMO = "system=mimo", "system.n_subcarriers=32", "system.subcarrier_spacing_hz=4e6", "scene=random"


def drawn(ds, name):
    """The x and y of each line of a figure."""
    return [line.get_data() for line in cms_sweep.plot(ds, name).lines]


def test_errors_and_bounds_are_stored_and_trials_without_a_fix_show(run, out):
    result = run(*NOMP, "sweep.over.user.clock_known=[true,false]")
    assert "nomp in 6 of 12" in " ".join((result.out + result.err).split())
    ds = load(out)
    trials, summary = ds.squeeze(), cms_sweep.summarize(ds).squeeze()
    known, unknown = trials.sel(clock_known=True), trials.sel(clock_known=False)
    assert np.isinf(unknown.user_error_m).all() and np.isinf(unknown.user_bound_m).all()

    # The direct path alone gives the place, along it by its delay and across it by its angle.
    along_m = 0.2998 * known.crb_delay_ns[:, 0]
    across_m = 12 * np.radians(known.crb_angle_deg[:, 0])
    np.testing.assert_allclose(known.user_bound_m, np.hypot(along_m, across_m), rtol=0.01)
    assert (known.user_error_m < 4 * known.user_bound_m).all()

    assert summary.user_answered.values.tolist() == [0, 1]
    errors = known.user_error_m.values
    np.testing.assert_allclose(summary.user_median_m, [np.inf, np.median(errors)])
    np.testing.assert_allclose(summary.user_rmse_m, [np.nan, np.sqrt(np.mean(errors**2))])
    np.testing.assert_allclose(summary.user_bound_m, [np.inf, known.user_bound_m[0]], rtol=0.05)
    x, _ = drawn(ds.sel(clock_known=True), "user_error_cdf")[0]
    np.testing.assert_allclose(x, np.percentile(errors, np.arange(101)))


def test_a_users_metric_keeps_its_name_and_gets_a_cdf(run, out, tmp_path):
    (tmp_path / "own_place.py").write_text(
        "def error(estimate, truth, capture):\n"
        "    return -7.0 if capture.bands[0].y.real.sum() > 0 else float('nan')\n"
    )
    run(*NOMP, "user.clock_known=true", "metrics.user_error_m=own_place.error")
    ds = load(out)
    summary = cms_sweep.summarize(ds).squeeze()
    assert summary.user_error_m == -7 and 0 < summary.builtin_user_error_m < 1
    assert (ds.builtin_user_error_m > 0).all()
    x, y = drawn(ds, "user_error_m_cdf")[0]
    share = float(np.isfinite(ds.user_error_m).mean())
    assert 0 < share < 1 and set(x[~np.isnan(x)]) == {-7}
    assert y[~np.isnan(x)].max() == pytest.approx(share, abs=1 / 6 + 0.01)


def test_a_sweep_locates_only_on_request_and_grows_into_it(run, out):
    run(*NOMP, "sweep.trials=1")
    assert "user_error_m" not in load(out)
    run(*NOMP, "sweep.trials=1", "user.clock_known=true")
    assert np.isfinite(load(out).user_error_m).sum() == 1


def test_a_scene_without_a_user_is_refused(run):
    assert "does not say where the user is" in run("scene=cdl", "user.height_m=1", status=2).err


def test_estimate_gives_the_user_and_the_map(cli, tmp_path):
    keys = "scene.direct_path=false", "scene.n_targets=5", "scene.relative_power_db=0"
    cli("simulate", "c.npz", *MIMO, *keys, "snr_db=15")
    x, y, z = np.load("c.npz")["true_user_position_m"]
    pose = "pose.x_m=100", "pose.z_m=8", "pose.heading_deg=90"
    result = cli(
        "estimate",
        "c.npz",
        "method=nomp",
        *pose,
        "user.clock_known=false",
        "output=e",
        figures=True,
    )
    paths = pd.read_csv(io.StringIO(result.out))
    found = paths[["user_x_m", "user_y_m", "user_z_m"]].iloc[0]
    np.testing.assert_allclose(found, [100 - y, x, 8 + z], atol=0.3)
    assert set(paths.role) == {"scatterer"} and "user: x " in result.err
    assert (tmp_path / "e" / "positions.png").exists()


def test_estimate_says_when_there_is_no_position(cli):
    cli("simulate", "c.npz", "system.n_antennas=12", "snr_db=10")
    result = cli("estimate", "c.npz", "method=nomp", "user.clock_known=false")
    assert "there is no position: without the clock" in result.err
    assert pd.read_csv(io.StringIO(result.out)).user_x_m.isna().all()
    assert "give a number" in cli("estimate", "c.npz", "user.height_m=known").err
