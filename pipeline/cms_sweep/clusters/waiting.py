"""Tells the user why jobs do not start, and gives up only on those that cannot."""

import time
from collections.abc import Collection

from cms_sweep.clusters.commands import QueuedJob
from cms_sweep.clusters.slurm_messages import is_ordinary_wait, settings_at_fault
from cms_sweep.console import RunError, say

STUCK_S = 6.0
"""Jobs are given up when every look for this long has shown them stuck. One look may be stale."""


def is_stuck(job: QueuedJob) -> bool:
    """Whether SLURM says that the job cannot start as it is.

    With a list of partitions or QOS, it gives the reason of each in turn, so no reason proves that.
    """
    return not job.has_alternatives and settings_at_fault(job.waits_for or "") is not None


class WaitingJobs:
    """Follows the reasons for which a group of jobs waits."""

    def __init__(self) -> None:
        self._stuck_since: float | None = None
        self._warned_of: set[str] = set()

    def require_startable(self, jobs: Collection[QueuedJob]) -> None:
        """Take one look at all of the group's live jobs.

        Raises:
            RunError: All of them have been stuck for `STUCK_S`.
        """
        if not jobs or not all(map(is_stuck, jobs)):
            self._stuck_since = None
        elif self._stuck_since is None:
            self._stuck_since = time.monotonic()
        elif time.monotonic() - self._stuck_since >= STUCK_S:
            reasons = ", ".join(sorted({job.reason for job in jobs}))
            raise RunError(
                f"SLURM will never start the jobs as they are ({reasons}): "
                f"check {settings_at_fault(reasons)}"
            )

    def warn(self, jobs: Collection[QueuedJob]) -> None:
        """Warn once of each reason that is not known to be an ordinary wait."""
        for job in jobs:
            reason = job.waits_for
            if reason and not is_ordinary_wait(reason) and reason not in self._warned_of:
                self._warned_of.add(reason)
                say(f"warning: {_explain(job, reason)}")


def _explain(job: QueuedJob, reason: str) -> str:
    settings = settings_at_fault(reason)
    if settings is None:
        return (
            f"jobs wait for a reason that may not pass by itself ({reason}). They stay in the "
            "queue. If `squeue --me` keeps showing it, look it up in `man squeue` or ask the site"
        )
    if job.has_alternatives:
        return (
            f"jobs do not fit at least one of their partitions or QOS ({reason}, in "
            f"{job.partition}). They stay in the queue, since another may take them. If they do "
            f"not start, check {settings}"
        )
    return f"jobs cannot start as they are ({reason}): check {settings}"
