"""SLURM's reasons and messages, also those that take an accounting database or a newer version."""

import pytest

from cms_sweep.clusters.commands import QueuedJob, SlurmError
from cms_sweep.clusters.retrying import Retries
from cms_sweep.clusters.waiting import WaitingJobs
from cms_sweep.console import RunError

STUCK = {
    "PartitionTimeLimit": "time_limit",
    "QOSMaxWallDurationPerJobLimit": "time_limit",
    "QOSMaxCpuMinutesPerJobLimit": "time_limit",
    "QOSMaxMemoryPerNode": "memory",
    "QOSMaxCpuPerNode": "cores",
    "AssocMaxCpuPerNode": "cores",
    "AssocMaxMemPerNode": "memory",
    "MaxMemPerLimit": "memory",
    "QOSMinCpuNotSatisfied": "cores",
    "InvalidQOS": "qos",
    "InvalidAccount": "account",
    "AccountNotAllowed": "account",
    "QOSNotAllowed": "qos",
    "Job's QOS not permitted to use this partition (gpu allows high not normal)": "qos",
}
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


def pending(reason, partition="long", qos="normal"):
    return QueuedJob("PENDING", reason, partition, qos, "name")


@pytest.fixture
def look(monkeypatch, capsys):
    """Show lists of jobs to one watcher, a minute apart, and return what it said."""

    def call(*looks):
        waiting = WaitingJobs()
        for minute, jobs in enumerate(looks):
            with monkeypatch.context() as patch:
                patch.setattr("time.monotonic", lambda minute=minute: 60.0 * minute)
                waiting.require_startable(jobs)
            waiting.warn(jobs)
        return capsys.readouterr().err

    return call


@pytest.mark.parametrize(("reason", "setting"), STUCK.items())
def test_jobs_that_stay_stuck_end_the_run_and_name_the_setting(look, reason, setting):
    with pytest.raises(RunError, match=f"never start.*check .*{setting}") as caught:
        look([pending(reason)], [pending(reason)])
    assert reason in str(caught.value)


@pytest.mark.parametrize("reason", STUCK)
def test_jobs_that_may_be_healthy_get_one_warning_and_stay(look, reason):
    stuck, running = pending(reason), QueuedJob("RUNNING", "None", "long", "normal", "name")
    for looks in (
        [[pending(reason, partition="long,short")]] * 3,
        [[pending(reason, qos="normal,high")]] * 3,
        [[stuck], [pending("Priority")]] * 3,
        [[stuck, running]] * 3,
    ):
        said = look(*looks)
        assert (said.count("warning"), said.count(reason)) == (1, 1)


@pytest.mark.parametrize(
    ("state", "reason", "word"),
    [
        ("PENDING", "MoonNotFull", "MoonNotFull"),
        ("PENDING", "AssocGrpCPUMinutesLimit", "AssocGrpCPUMinutesLimit"),
        ("PENDING", "JobHeldAdmin", "JobHeldAdmin"),
        ("SPECIAL_EXIT", "None", "SPECIAL_EXIT"),
    ],
)
def test_a_word_that_we_do_not_know_gets_one_warning_and_ends_nothing(look, state, reason, word):
    said = look(*[[QueuedJob(state, reason, "long", "normal", "name")]] * 3)
    assert (said.count("warning"), said.count(word)) == (1, 1)


def test_an_ordinary_wait_gets_no_warning(look):
    jobs = [pending(word) for word in ("None", "Priority", "Resources", "QOSMaxJobsPerUserLimit")]
    assert look(jobs, jobs) == ""


@pytest.mark.parametrize(
    ("message", "is_limit"),
    [
        ("MaxJobCount limit reached", True),
        (f"AssocMaxSubmitJobLimit {POLICY}", True),
        (POLICY, False),
        ("Rate limit exceeded, please retry later", False),
        ("Message send failure", False),
        ("Message receive failure", False),
        ("Requested partition configuration not available now", False),
        ("Too many submissions, try again in a minute. Access/permission denied", False),
        ("The moon is not full", False),
    ],
)
def test_a_failure_is_tried_again_unless_it_is_known_to_be_final(message, is_limit, capsys):
    assert Retries(fault_s=60, limit_s=60).wait_s(SlurmError(message)) == 2
    said = capsys.readouterr().err
    assert message in said
    assert ("queue limit" in said) == is_limit


@pytest.mark.parametrize(
    "message",
    [
        "Invalid account or account/partition combination specified",
        "Invalid qos specification",
        "Requested time limit is invalid (missing or exceeds some limit)",
        "More processors requested than permitted",
        f"QOSMaxMemoryPerNode {POLICY}",
    ],
)
def test_a_request_that_cannot_work_is_not_tried_again(message):
    with pytest.raises(RunError, match="SLURM refused"):
        Retries(fault_s=60, limit_s=60).wait_s(SlurmError(message))
