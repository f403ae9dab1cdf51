"""The pool on a real SLURM, with the settings, wrappers and faults of real sites."""

import asyncio
import os
import shutil
import time

import pytest
from omegaconf import OmegaConf
from slurm_site import jobs

from cms_sweep.clusters import cancel_leftovers, open_pool
from cms_sweep.clusters.commands import Slurm
from cms_sweep.config.clusters import SlurmSettings
from cms_sweep.console import RunError
from harness import ROOT, output_of

pytest_plugins = ["slurm_site"]
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]

TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
POLICY = (
    "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)
NOBODY = 65534


@pytest.fixture
def tend(out, monkeypatch, capsys):
    """Tend a pool until a condition on its messages holds, and return the condition's value.

    Its two jobs are held in the queue unless the directives are changed. None may be left behind.
    """
    monkeypatch.setattr("cms_sweep.clusters.jobs.POLL_S", (0.1, 0.3))
    monkeypatch.setattr("cms_sweep.clusters.retrying.PAUSES_S", (0.1, 1.0))
    monkeypatch.setattr("cms_sweep.clusters.waiting.STUCK_S", 1.0)
    defaults = OmegaConf.to_container(OmegaConf.load(ROOT / "conf" / "cluster" / "slurm.yaml"))
    del defaults["kind"]
    defaults |= {"workers": 2, "host": "127.0.0.1", "directives": ["--hold"]}
    out.mkdir()

    async def until(condition, changes):
        said, deadline = "", time.monotonic() + 240
        async with open_pool(SlurmSettings(**defaults | changes), out) as pool:
            while not (value := condition(said)):
                assert time.monotonic() < deadline, f"gave up waiting, after:\n{said}"
                await pool.tend()
                await asyncio.sleep(0.05)
                said += capsys.readouterr().err
            return value

    yield lambda condition=lambda _: False, **changes: asyncio.run(until(condition, changes))
    assert not jobs(out)


def both_wait(said):
    return "waiting in the SLURM queue: 2 of 2" in said and said


def test_memory_is_sent_only_when_asked_for(tend, wrap, out, monkeypatch):
    sbatch = wrap("sbatch")
    tend(both_wait)
    assert "--mem" not in "".join(sbatch())
    monkeypatch.setenv("SBATCH_MEM_PER_NODE", "3G")
    tend(both_wait, directives=["--hold --mem-per-cpu=100M"])
    assert jobs(out, "%m", "all").count("100M") == 2


def test_settings_beat_the_profile_which_fills_in_the_rest(tend, out, monkeypatch):
    profile = {"PARTITION": "whole", "ACCOUNT": "old", "TIMELIMIT": "7", "JOB_NAME": "mine"}
    profile |= {"WAIT": "1", "ARRAY_INX": "0-3"}
    for name, value in profile.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    monkeypatch.setenv("SQUEUE_PARTITION", "brief")
    tend(both_wait, partition="debug", account="new", time_limit=9)
    tend(both_wait, time_limit=None, directives=["--hold", "#SBATCH -A third  # The grant."])
    monkeypatch.delenv("SQUEUE_PARTITION")
    seen = sorted(jobs(out, "%P %a %l", "all"))
    assert seen == ["debug new 9:00"] * 2 + ["whole third 7:00"] * 2


@pytest.mark.parametrize(
    "body",
    [
        'echo "Maintenance on 12 May, 08:00"; real "$@"; echo "You have 4000 core-hours left"',
        'real "$@"; echo 99999999',
        'real "$@" >/dev/null',
    ],
)
def test_a_banner_is_not_taken_for_the_job_id(tend, wrap, body):
    sbatch = wrap("sbatch", body)
    tend(both_wait)
    assert len(sbatch()) == 2


def test_jobs_that_the_site_renames_are_followed_and_cancelled(tend, wrap, out):
    wrap("sbatch", 'real "${@/#--job-name=*/--job-name=renamed}"')
    tend(both_wait)
    assert not output_of("squeue", "--noheader", "--name=renamed")


def test_an_ordinary_user_finds_jobs_on_a_hidden_partition(wrap, monkeypatch):
    if os.getuid() != 0:
        pytest.skip("only root can act as another user")
    for command in "sbatch", "squeue", "scancel":
        become = f"setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups"
        wrap(command, f'cd /; PATH=/usr/bin:/bin {become} {command} "$@"')
    monkeypatch.setattr(os, "getuid", lambda: NOBODY)
    job = output_of("sbatch", "--parsable", "--hold", "--partition=hidden", "--wrap=true")
    try:
        assert job not in output_of("squeue", "--noheader", "--format=%i").split()
        assert Slurm().jobs()[job].state == "PENDING"
    finally:
        Slurm().cancel([job])
    assert Slurm().jobs()[job].state == "CANCELLED"


def test_the_chosen_cluster_reaches_every_command(tend, wrap, out):
    """Several clusters need an accounting database, so the wrappers play that part."""
    strip = (
        "[[ $1 == --clusters=far ]] || exit 1\n"
        'for word; do shift; [[ $word == --clusters=* ]] || set -- "$@" "$word"; done\n'
    )
    wrap("sbatch", strip + 'echo "$(real "$@");far"')
    wrap("squeue", strip + 'echo "CLUSTER: far"; real "$@"')
    scancel = wrap("scancel", strip + 'real "$@"')
    tend(both_wait, directives=["--hold", "--clusters far"])
    (out / ".slurm").mkdir()  # As a killed run leaves it.
    (out / ".slurm" / "cluster").write_text("far")
    cancel_leftovers(out)
    assert len(scancel()) == 3
    assert not (out / ".slurm").exists()
    wrap("squeue")


def test_a_queue_limit_is_waited_out(tend, wrap):
    refuse = f'echo "sbatch: error: QOSMaxSubmitJobPerUserLimit"$\'\\n\'"{POLICY}" >&2; exit 1'
    sbatch = wrap("sbatch", f'if ((call != 4 && call < 7)); then {refuse}; fi; real "$@"')
    assert "queue limit is reached (sbatch: error: QOSMaxSubmit" in tend(both_wait)
    assert len(sbatch()) == 7


def test_a_job_whose_answer_was_lost_is_not_submitted_twice(tend, wrap, out):
    wrap("sbatch", f'real "$@"; if ((call == 1)); then echo "{TIMED_OUT}" >&2; exit 1; fi')
    assert "Socket timed out" in tend(both_wait)
    assert len(jobs(out, states="all")) == 2


def test_faults_of_squeue_and_scancel_pass(tend, wrap):
    fault = 'echo "Unable to contact slurm controller (connect failure)" >&2; exit 1'
    sbatch = wrap("sbatch")
    wrap("squeue", f'if ((call < 4)); then {fault}; fi; real "$@"')
    wrap("scancel", f'if ((call == 1)); then {fault}; fi; real "$@"')
    assert "Unable to contact" in tend(both_wait)
    assert len(sbatch()) == 2


def test_a_lasting_refusal_ends_the_run_at_once(tend, wrap):
    sbatch = wrap("sbatch", f'echo "QOSMaxWallDurationPerJobLimit {POLICY}" >&2; exit 1')
    with pytest.raises(RunError, match="QOSMaxWallDurationPerJobLimit"):
        tend()
    assert len(sbatch()) == 1


def test_a_passing_fault_that_never_passes_ends_the_run(tend, wrap, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.jobs.FAULT_S", 1)
    wrap("sbatch", f'echo "{TIMED_OUT}" >&2; exit 1')
    with pytest.raises(RunError, match=r"has refused for .*Socket timed out"):
        tend()


@pytest.mark.parametrize(
    ("directive", "message"),
    [
        ("--no-such-option", "unrecognized option"),
        ("--mem=1000G", "Memory specification"),
        ("--mem=lots", "Invalid --mem"),
        ("--constraint=none", "Invalid feature"),
        ("--gres=gpu:1", "Invalid generic resource"),
        ("--reservation=none", "reservation is invalid"),
    ],
)
def test_a_mistaken_directive_is_not_tried_again(tend, directive, message):
    with pytest.raises(RunError, match=f"SLURM refused.*{message}"):
        tend(lambda said: "Trying again" in said, directives=[directive])


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        ("brief", "PartitionTimeLimit.*cluster.time_limit"),
        ("small", "MaxMemPerLimit.*cluster.memory"),
        ("guests", "use this partition.*cluster.account"),
    ],
)
def test_jobs_that_can_never_start_end_the_run(tend, partition, message):
    with pytest.raises(RunError, match=f"never start.*{message}"):
        tend(partition=partition, memory="1GB", directives=[])


def test_jobs_whose_other_partition_is_down_start_when_it_is_back(tend, wrap, out):
    real_squeue, squeue = shutil.which("squeue"), wrap("squeue")

    def has_started(said):
        if "PartitionTimeLimit" in said and len(squeue()) > 15:
            output_of("scontrol", "update", "PartitionName=closed", "State=UP")
        return "RUNNING" in output_of(
            real_squeue, "--noheader", "--partition=closed", "--format=%T"
        )

    try:
        tend(has_started, partition="closed,brief", directives=[], setup="sleep 600")
    finally:
        output_of("scontrol", "update", "PartitionName=closed", "State=DOWN")
    assert len(jobs(out, states="all")) == 2


def test_jobs_that_fit_one_partition_of_the_sites_list_stay(tend, wrap, out):
    """SLURM shows the reason of each partition in turn. The wrapper holds on to the worst."""
    wrap("sbatch", 'real "${@/#--partition=*/--partition=debug,brief}"')
    squeue = wrap("squeue", 'real "$@" | sed s/JobHeldUser/PartitionTimeLimit/')
    said = tend(lambda said: len(squeue()) > 15 and said, partition="debug")
    assert said.count("(PartitionTimeLimit, in debug,brief). They stay") == 1
    assert len(jobs(out, states="all")) == 2


def test_a_reason_that_is_on_no_list_is_told_and_waited_out(tend, wrap):
    squeue = wrap("squeue")
    said = tend(lambda said: len(squeue()) > 15 and said, partition="closed", directives=[])
    assert said.count("may not pass by itself (PartitionDown)") == 1


def test_a_failure_that_is_on_no_list_is_told_and_tried_again(tend, wrap):
    for command in "sbatch", "squeue", "scancel":
        wrap(command, 'if ((call == 1)); then echo "The moon is new" >&2; exit 1; fi; real "$@"')
    assert tend(both_wait).count("The moon is new") == 2


def test_an_epilog_does_not_hide_failures(tend, wrap):
    sbatch = wrap("sbatch")
    with pytest.raises(RunError, match="/no/python: No such file"):
        tend(partition="epilog", python="/no/python", directives=[])
    assert len(sbatch()) <= 4


def test_jobs_that_are_always_cancelled_are_not_replaced_for_ever(tend, wrap):
    sbatch = wrap("sbatch", 'job=$(real "$@"); scancel "$job"; echo "$job"')
    with pytest.raises(RunError, match="10 jobs ended"):
        tend()
    assert len(sbatch()) == 10


def test_a_job_that_hangs_in_its_set_up_is_replaced(tend, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.jobs.START_S", 0.5)
    assert tend(lambda said: "(no word from it)" in said, setup="sleep 600", directives=[])


def test_a_whole_node_for_one_worker_gets_a_warning(tend):
    advice = "Use them with cluster.cores=8"
    assert tend(lambda said: advice in said, workers=1, partition="whole", directives=[])
