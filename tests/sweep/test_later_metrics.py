"""Metrics that are added to a finished sweep, and methods that are dropped from one."""

import numpy as np
import pytest
import xarray as xr

import cms_sweep
from cms_sweep.store.results import Store
from harness import assert_same, load

PARTS = """
import admm_cms

def counted(capture, grid):
    with open(__file__ + ".calls", "a") as calls:
        calls.write("x")
    found = admm_cms.bartlett(capture, grid=grid, threshold=0.4)
    if capture.bands[0].y[0, 0].real > 0:
        return found
    return admm_cms.Estimate(found.angle_deg, found.delay_ns, found.strength)

def spread(estimate, truth, capture, scale=1):
    stds = estimate.subset(slice(2)).delay_std_ns
    noise = abs(capture.bands[0].y[0, 0])
    return scale * (estimate.delay_ns.sum() + noise + (0 if stds is None else stds.sum()))

def area(estimate, truth, capture):
    try:
        return 0 if estimate.profile is None else estimate.profile.sum()
    except BaseException:
        return -1

def broken(estimate, truth, capture):
    return 1 / 0
"""
BOTH = "methods.mine=later.counted", "sweep.methods=[nomp,mine]", "sweep.trials=4"
SPREAD, AREA = "metrics.spread._target_=later.spread", "metrics.area=later.area"


@pytest.fixture
def calls(tmp_path):
    """The calls of the user's estimator since this was last called."""
    (tmp_path / "later.py").write_text(PARTS)

    def count():
        file = tmp_path / "later.py.calls"
        found = len(file.read_text())
        file.write_text("")
        return found

    return count


def test_a_metric_is_added_and_changed_without_solving(run, clean, cli, out, calls):
    run(*BOTH)
    seconds, _ = load(out).seconds, calls()
    assert "No estimator ran again" in run(*BOTH, SPREAD).err
    changed = *BOTH, SPREAD, "metrics.spread.scale=2"
    first = load(out).spread
    run(*changed)
    assert "nothing to do" in run(*changed).err
    assert calls() == 0
    xr.testing.assert_equal(load(out).seconds, seconds)
    xr.testing.assert_equal(load(out).spread, 2 * first)
    assert_same(load(out), clean(*changed))

    # A run without it deletes nothing, and says what its new cells lack.
    assert "metrics.spread has not been measured in 4" in run(*BOTH, "sweep.trials=5").err
    assert "has not been measured in 4" in cli("status", out).out
    assert "measure on 4 stored cells" in run(*changed, "sweep.trials=5").err
    assert load(out).spread.notnull().all()


@pytest.mark.slow
def test_only_cells_that_lack_what_a_metric_reads_are_solved_again(run, clean, out, calls):
    run(*BOTH)
    calls()
    result = run(*BOTH, AREA)
    with_profile = int((load(out).area > 0).sum())
    assert 0 < calls() == with_profile < 8
    assert "mine runs again in the cells where a metric reads the estimate's profile" in result.err
    assert_same(load(out), clean(*BOTH, AREA))


@pytest.mark.slow
def test_more_paths_than_are_stored_are_solved_again(run, clean, out, calls):
    noisy = "threshold=0.05", "sweep.trials=2"
    run(*noisy)
    assert (load(out).n_detected > load(out).sizes["peak"]).any()
    assert "paths that are not stored" in run(*noisy, SPREAD).err
    assert_same(load(out), clean(*noisy, SPREAD))


@pytest.mark.slow
def test_a_failing_or_interrupted_metric_loses_nothing(run, clean, out, calls, monkeypatch):
    run()
    before = load(out)
    assert "keep their results" in run("metrics.spread=later.broken", status=1).err
    assert load(out)[list(before)].drop_vars("unmeasured").equals(before.drop_vars("unmeasured"))

    set_chunks = Store._set

    async def crash(self, names, *arguments):
        if "unmeasured" in names and self.path.name == "results.zarr":
            raise OSError("the power is cut")
        await set_chunks(self, names, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "_set", crash)
        run(SPREAD, status=1)
    assert "measure on 12 stored cells" in run(SPREAD).err
    assert_same(load(out), clean(SPREAD))


@pytest.mark.slow
def test_the_users_position_is_added_to_a_finished_sweep(run, clean, out):
    sweep = "sweep.methods=[nomp]", "sweep.trials=2"
    run(*sweep)
    assert "No estimator ran again" in run(*sweep, "user.clock_known=true").err
    assert np.isfinite(load(out).user_error_m).any()
    assert_same(load(out), clean(*sweep, "user.clock_known=true"))


@pytest.mark.slow
def test_drop_leaves_what_a_run_without_them_gives(run, clean, cli, out, calls):
    run(*BOTH, SPREAD, "sweep.methods=[mine,bartlett]")
    for names, cause in ("[mine,bartlett]", "without a method"), ("mien", "did you mean mine"):
        refused = cli("drop", out, f"methods={names}")
        assert refused.status == 2 and cause in refused.err
    dropped = cli("drop", out, "methods=[mine]", "metrics=[spread]")
    assert "Removed the method mine: 8 finished" in dropped.out
    assert "Removed the metric spread: 16 values" in dropped.out
    assert_same(load(out), clean("sweep.trials=4"))
    assert "bartlett" in (out / "summary.csv").read_text()
    assert not [file for file in out.glob("*.csv") if "mine" in file.read_text()]
    assert xr.open_zarr(out / "profile.zarr").attrs["method"] == "bartlett"
    # Its name is free for other code.
    assert "warning" not in run("methods.mine=admm_cms.nomp", *BOTH[1:]).err
    assert list(cms_sweep.load(out).method) == ["bartlett", "nomp", "mine"]


def test_a_users_method_is_in_the_profile_figure(run, out, tmp_path):
    source = (
        "import dataclasses, admm_cms\n\ndef squared(capture, grid):\n"
        "    found = admm_cms.bartlett(capture, grid=grid)\n"
        "    return dataclasses.replace(found, profile=7 * found.profile**2)\n"
    )
    (tmp_path / "drawn.py").write_text(source)
    run("methods.mine=drawn.squared", "sweep.methods=[bartlett,mine]", "sweep.trials=1")
    profile = xr.open_zarr(out / "profile.zarr").profile.load()
    assert list(profile.method) == ["bartlett", "mine"]
    np.testing.assert_allclose(profile[1], profile[0] ** 2, atol=1e-6)
