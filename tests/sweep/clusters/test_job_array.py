"""`admm-cms submit`, on a real SLURM where it gets as far as the queue."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from slurm_site import jobs

from cms_sweep.job_array import in_job
from cms_sweep.job_array.shares import split_trials
from harness import ROOT, SMALL, assert_same, count_done, load, output_of, standin, wait_for

pytest_plugins = ["slurm_site"]


@pytest.fixture
def submit(cli, out, slurm):
    def call(*overrides, status=0):
        result = cli("submit", *SMALL, "cluster.workers=2", f"output={out}", *overrides)
        assert result.status == status, result.err
        return result

    yield call
    for job in jobs(out, "%F", suffix="-merge") + jobs(out, "%F", suffix="-array"):
        output_of("scancel", "--quiet", job)


def merged(folder):
    """Wait for the latest merge, and return its state and its log."""
    wait_for(lambda: not jobs(folder, suffix="-merge"), "the merge", timeout_s=600, pause_s=1)
    job = max(jobs(folder, states="all", suffix="-merge"), key=int)

    def state():
        return output_of("squeue", "--states=all", "--noheader", "--format=%T", f"--jobs={job}")

    wait_for(lambda: state() != "COMPLETING", "the merge's end")
    return state(), (folder / "slurm-logs" / f"merge-{job}.log").read_text()


@pytest.mark.slow
def test_tasks_are_cancelled_or_time_out_and_only_the_rest_is_redone(submit, clean, out, tmp_path):
    sweep = *standin("gated", gate=tmp_path / "gate"), "sweep.trials=600"
    assert "1,200 cells in 2 tasks" in submit(*sweep, "cluster.setup=['echo set up']").out
    assert "still has jobs in the queue" in submit(*sweep, status=2).err
    for part in "trials-0-299", "trials-300-599":
        wait_for(lambda: count_done(out / "array-parts" / part), "results", pause_s=1)  # noqa: B023
    first, second = jobs(out, "%i", suffix="-array")
    output_of("scancel", "--signal=KILL", "--full", first)
    output_of("scontrol", "update", f"JobId={second}", "EndTime=now+1")
    state, log = merged(out)
    assert state == "FAILED", log
    assert sorted(jobs(out, "%T", "all", "-array"))[1] == "TIMEOUT"
    assert "set up" in log
    assert "cells are missing or failed" in log
    before = load(out)
    done = before.status == 1
    assert done.isel(trial=[0, 300]).any(["method", "power_dbm"]).all()

    (tmp_path / "gate").touch()
    again = submit(*sweep, "cluster.workers=3")
    assert f"{int((~done).sum()):,} cells in 3 tasks" in again.out
    state, log = merged(out)
    assert state == "COMPLETED", log
    after = load(out)
    assert after.seconds.where(done).equals(before.seconds.where(done))
    assert_same(after, clean(*sweep))
    assert (out / "summary.csv").exists()
    assert (out / "profile.png").exists()
    assert not (out / "array-parts").exists()
    assert "tasks" not in submit(*sweep).out


@pytest.mark.slow
def test_the_script_extends_a_local_run_with_the_config_as_submitted(
    run, submit, clean, out, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    run("sweep.trials=2", "seed=5")
    config = tmp_path / "conf" / "experiment" / "mine.yaml"
    config.parent.mkdir(parents=True)
    config.write_text("# @package _global_\nseed: 5\n")
    sweep = "sweep.trials=3", "sweep.over.threshold=[0.3,0.4]"
    options = "cluster.workers=1", "cluster.directives=['--hold']", f"output={out}"
    options += ("cluster.partition=whole",)
    own = "--config-dir", tmp_path / "conf", "experiment=mine"
    said = output_of("bash", ROOT / "slurm" / "array.sbatch", *own, *SMALL[2:], *sweep, *options)
    assert "8 cells in 1 tasks" in said
    shutil.rmtree(config.parent)
    for suffix in "-array", "-merge":
        output_of("scontrol", "release", *jobs(out, "%F", suffix=suffix))
    state, log = merged(out)
    assert state == "COMPLETED", log
    assert_same(load(out), clean(*sweep, "seed=5"))
    (task_log,) = (out / "slurm-logs").glob("*_0.log")
    assert "SLURM gave 8 CPUs to a job of cluster.cores=1" in task_log.read_text()


@pytest.mark.slow
def test_both_jobs_are_queued_once_or_neither_is(submit, wrap, out, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.retrying.PAUSES_S", (0.1, 1.0))
    held = "cluster.directives=['--hold']"
    wrap("sbatch", 'if ((call == 2)); then echo "Invalid qos" >&2; exit 1; fi; real "$@"')
    assert "Invalid qos" in submit(held, status=1).err
    assert not jobs(out, suffix="-array")
    wrap("sbatch", 'real "$@"; echo "Socket timed out" >&2; exit 1')
    submit(held)
    (array,) = jobs(out, "%F", suffix="-array")
    assert jobs(out, "%E", suffix="-merge") == [f"afterany:{array}_*(unfulfilled)"]


@pytest.mark.parametrize("setting", ["sweep.stop_half_width=0.1", "cluster=local"])
def test_what_an_array_cannot_do_is_refused_by_name(cli, out, setting):
    result = cli("submit", *SMALL, f"output={out}", setting)
    assert result.status == 2
    assert setting.partition("=")[0] in result.err
    assert not out.exists()


def test_shares_hold_every_missing_cell_once_and_are_even():
    rng = np.random.default_rng(0)
    for _ in range(200):
        size, n_tasks = rng.integers(1, 60), rng.integers(1, 20)
        missing = rng.integers(0, 5, size) * (rng.random(size) < rng.random())
        runs = split_trials(missing, n_tasks)
        covered = [trial for start, count in runs for trial in range(start, start + count)]
        assert len(runs) <= n_tasks
        assert len(covered) == len(set(covered))
        assert missing[covered].sum() == missing.sum()
        for start, count in runs:
            assert missing[start : start + count].sum() <= missing.sum() / n_tasks + missing.max()


@pytest.mark.slow
def test_an_array_that_can_never_start_is_taken_back(submit, out, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.waiting.STUCK_S", 1.0)
    assert "PartitionTimeLimit" in submit("cluster.partition=brief", status=1).err
    assert not jobs(out, suffix="-array") + jobs(out, suffix="-merge")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("partition", "reason", "status"),
    [
        ("debug,brief", "PartitionTimeLimit", 0),
        ("debug", "MoonNotFull", 0),
        ("debug", "QOSMaxMemoryPerNode", 1),
    ],
)
def test_an_array_is_taken_back_only_if_it_is_surely_stuck(
    submit, wrap, out, monkeypatch, partition, reason, status
):
    monkeypatch.setattr("cms_sweep.clusters.waiting.STUCK_S", 0.3)
    monkeypatch.setattr("cms_sweep.job_array.submitting.POLL_S", 0.2)
    # At first, SLURM has not looked at the jobs.
    shown = f"if ((call < 9)); then reason=None; else reason={reason}; fi"
    wrap("squeue", shown + '; real "$@" | sed s/JobHeldUser/$reason/')
    options = f"cluster.partition={partition}", "cluster.directives=['--hold']"
    assert reason in submit(*options, status=status).err
    assert bool(jobs(out, suffix="-array")) == (status == 0)


@pytest.mark.slow
def test_too_many_tasks_are_refused_with_the_limit_and_a_way_out(submit):
    sweep = "sweep.trials=1002", "cluster.workers=1002", "cluster.directives=['--hold']"
    said = submit(*sweep, status=1).err
    assert "1002 tasks, and this site allows 1001 (MaxArraySize" in said
    assert "cluster.cores=2, or cluster.workers=1001" in said
    assert "1001 tasks" in submit(*sweep, "cluster.workers=1001").out


@pytest.mark.slow
def test_a_task_on_a_whole_node_starts_only_the_workers_that_it_was_sized_for(
    submit, out, monkeypatch, capsys
):
    submit("cluster.workers=4", "cluster.cores=2", "cluster.directives=['--hold']")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "6")
    monkeypatch.setattr(in_job, "compute", lambda plan, _: plan.cluster.workers)
    assert in_job.run_share(out, 0) == 2
    assert "SLURM gave 6 CPUs to a job of cluster.cores=2" in capsys.readouterr().err


@pytest.mark.slow
def test_parts_that_no_job_merged_are_noted_and_then_used(run, cli, clean, out):
    run("sweep.trials=2")
    part = out / "array-parts" / "trials-2-3"
    run("sweep.first_trial=2", "sweep.trials=2", f"output={part}")
    assert "1 array task(s)" in cli("status", out).out
    assert "1 array task(s)" in cli("report", out).err
    assert "nothing to do" in run("sweep.trials=4").err
    assert_same(load(out), clean("sweep.trials=4"))
    assert not part.exists()
