"""Keeps a run's worker jobs in the queue, without ever flooding it.

Each job has a slot. A slot whose jobs end early waits longer and longer before the next, and is
given up after `FRUITLESS_JOBS` in a row during which the sweep gained no result. Submissions are
thus bounded by the work that gets done.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cms_sweep.clusters.commands import ENDED, QueuedJob, SlurmError, job_name
from cms_sweep.clusters.job_script import (
    LOGS,
    PRIVATE,
    idle_cpus_warning,
    job_sizes,
    slurm_of,
    worker_job,
)
from cms_sweep.clusters.retrying import Retries, pause_s
from cms_sweep.clusters.scheduler import OwnScheduler
from cms_sweep.clusters.waiting import WaitingJobs
from cms_sweep.config.clusters import SlurmSettings
from cms_sweep.console import RunError, say

POLL_S = (2.0, 30.0)
"""While workers are missing, squeue is asked this often at first, and at the least."""
FRUITLESS_JOBS = 5
FIRST_FAILURES = 3
"""Before any worker has joined, this many failed jobs end a run, or one for each slot."""
SHORT_LIFE_S = 300.0
UNLISTED_S = 60.0
"""Some sites cache squeue, so a new job may be missing from it for this long."""
START_S = 900.0
"""A job that has run for this long without a word is stuck in its set-up lines."""
FAULT_S, LIMIT_S = 3600.0, 86400.0
"""A run without jobs waits this long for a passing fault, and for room in the queue."""
_UNKNOWN = "(unknown)"
"""Stands for an id that sbatch did not tell, until the job is found by its name."""


@dataclass
class _Slot:
    cores: int
    job_id: str | None = None
    submitted: float = 0.0
    results_before: int = 0
    """The sweep's count of results when the job was submitted."""
    was_listed: bool = False
    running_since: float | None = None
    short_lives: int = 0
    fruitless: int = 0
    not_before: float = 0.0


class Jobs:
    """The worker jobs of one run."""

    def __init__(self, settings: SlurmSettings, folder: Path, own: OwnScheduler) -> None:
        self._settings, self._folder, self._own = settings, folder, own
        self._slurm, self._name = slurm_of(settings), job_name(folder)
        self._slots = [_Slot(cores) for cores in job_sizes(settings)]
        self._written_off: set[str] = set()
        self._listing_retries = Retries(fault_s=FAULT_S, limit_s=LIMIT_S)
        self._submitting_retries = Retries(fault_s=FAULT_S, limit_s=LIMIT_S)
        self._next_round = self._next_listing = self._next_submission = 0.0
        self._poll_s = POLL_S[0]
        self._round: asyncio.Future[None] | None = None
        self._n_workers = self._first_failures = 0
        self._has_submitted = self._had_workers = self._has_warned = self._stopping = False
        self._waiting, self._last_told = WaitingJobs(), ""

    async def tend(self) -> int:
        """Start a round of upkeep if one is due, and return the number of workers."""
        await self._own.watch.check()
        now, n_workers = time.monotonic(), len(self._own.scheduler.workers)
        if n_workers < self._n_workers:
            self._poll_s = POLL_S[0]
            self._next_round = min(self._next_round, now + self._poll_s)
        self._n_workers = n_workers
        if n_workers:
            self._had_workers = True
            self._warn_of_idle_cpus()
        if self._round is not None and self._round.done():
            finished, self._round = self._round, None
            finished.result()
            self._next_round = max(now + self._poll_s, self._next_listing)
            self._poll_s = min(1.5 * self._poll_s, POLL_S[1])
        if self._round is None and now >= self._next_round and n_workers < self._settings.workers:
            self._round = asyncio.ensure_future(self._upkeep())
        return n_workers

    async def stop(self) -> None:
        """Let a submission under way finish. Cancel by id, in case the site renames jobs."""
        self._stopping = True
        if self._round is not None:
            await asyncio.gather(self._round, return_exceptions=True)
        await self._cancel([slot.job_id for slot in self._slots if slot.job_id])

    async def _upkeep(self) -> None:
        # An sbatch that failed may still have queued its job, so look before each round.
        if self._has_submitted:
            try:
                queue = await asyncio.to_thread(self._slurm.jobs)
            except SlurmError as error:
                wait_s = self._listing_retries.wait_s(error, is_vital=not self._n_workers)
                self._next_listing = time.monotonic() + wait_s
                return
            self._listing_retries.reset()
            await self._review(queue)
        for slot in self._slots:
            is_due = time.monotonic() >= max(slot.not_before, self._next_submission)
            if slot.job_id is None and is_due and not self._stopping:
                await self._submit(slot)

    async def _submit(self, slot: _Slot) -> None:
        address = self._own.scheduler.address
        options, text = worker_job(self._settings, self._folder, address, slot.cores)
        script = self._folder / PRIVATE / "worker.sbatch"
        script.write_text(text, encoding="utf-8")
        self._has_submitted = True
        try:
            job_id = await asyncio.to_thread(self._slurm.submit, options, script)
        except SlurmError as error:
            has_jobs = any(other.job_id for other in self._slots)
            wait_s = self._submitting_retries.wait_s(error, is_vital=not has_jobs)
            self._next_submission = time.monotonic() + wait_s
            return
        self._submitting_retries.reset()
        self._fill(slot, job_id or _UNKNOWN)

    def _fill(self, slot: _Slot, job_id: str) -> None:
        slot.job_id, slot.submitted, slot.running_since = job_id, time.monotonic(), None
        slot.results_before, slot.was_listed = self._count_results(), False

    async def _review(self, queue: dict[str, QueuedJob]) -> None:
        """Free the slots of jobs that have ended or gone silent, and say which still wait."""
        unwanted = self._adopt_strays(queue)
        live: list[QueuedJob] = []
        for slot in list(self._slots):
            if slot.job_id is None:
                continue
            job = queue.get(slot.job_id)
            slot.was_listed |= job is not None
            if not slot.was_listed and time.monotonic() - slot.submitted < UNLISTED_S:
                continue
            if job is None or job.state in ENDED:
                self._write_off(slot, job.state.lower() if job else "gone")
            elif self._is_silent(slot, job):
                unwanted.append(slot.job_id)
                self._write_off(slot, "no word from it")
            else:
                live.append(job)
        await self._cancel(unwanted)
        self._tell_of_waiting(live)

    def _adopt_strays(self, queue: dict[str, QueuedJob]) -> list[str]:
        """Give slots to our jobs whose ids sbatch did not tell us. Return those left over."""
        known = self._written_off | {slot.job_id for slot in self._slots}
        strays = [
            job_id
            for job_id, job in queue.items()
            if job.name == self._name and job.state not in ENDED and job_id not in known
        ]
        unlisted = [slot for slot in self._slots if slot.job_id not in queue]
        for slot in sorted(unlisted, key=lambda slot: slot.job_id is None):
            if strays:
                self._fill(slot, strays.pop())
        return strays

    def _is_silent(self, slot: _Slot, job: QueuedJob) -> bool:
        watch, name = self._own.watch, str(slot.job_id)
        if job.state != "RUNNING":  # It waits, or is suspended.
            slot.running_since = None
            watch.forget(name)
            return False
        slot.running_since = slot.running_since or time.monotonic()
        if watch.has_heard(name):
            return watch.is_silent(name)
        return time.monotonic() - slot.running_since > START_S

    def _write_off(self, slot: _Slot, cause: str) -> None:
        """Empty a slot, and decide when it is filled again, if ever."""
        job_id, slot.job_id = str(slot.job_id), None
        self._written_off.add(job_id)
        self._poll_s = POLL_S[0]
        is_short = time.monotonic() - slot.submitted < SHORT_LIFE_S
        is_fruitless = self._count_results() == slot.results_before
        slot.fruitless = slot.fruitless + 1 if is_fruitless else 0
        slot.short_lives = slot.short_lives + 1 if is_short or is_fruitless else 0
        if slot.short_lives > 1:
            slot.not_before = time.monotonic() + pause_s(slot.short_lives)
        if not self._had_workers and cause not in ("cancelled", "preempted"):
            self._first_failures += 1
        if self._first_failures >= max(FIRST_FAILURES, len(self._slots)):
            raise RunError(self._explain_failures(job_id, cause))
        if slot.fruitless < FRUITLESS_JOBS:
            say(f"SLURM job {job_id} ended ({cause}), and is replaced")
            return
        self._slots.remove(slot)
        if not self._slots:
            raise RunError(self._explain_failures(job_id, cause))
        say(f"warning: SLURM job {job_id} ended ({cause}) with nothing gained, and is not replaced")

    def _explain_failures(self, job_id: str, cause: str) -> str:
        message = f"{len(self._written_off)} jobs ended, the last of them {job_id} ({cause}), "
        if self._had_workers:
            message += "and the sweep gains no results. Check cluster.time_limit and cluster.memory"
        else:
            message += (
                f"before their workers reached the scheduler at {self._own.scheduler.address}. "
                "Check cluster.setup, cluster.host and cluster.interface, and that the nodes share "
                "the output folder. Where nodes may not connect to you, use `admm-cms submit`"
            )
        log = self._folder / LOGS / f"{job_id}.log"
        with suppress(OSError):
            tail = log.read_text(encoding="utf-8", errors="replace").splitlines()[-8:]
            message += "\n".join([f". The end of {log}:", *tail])
        return message

    def _tell_of_waiting(self, live: list[QueuedJob]) -> None:
        # A job that is not listed yet, or one that worked and is to be replaced, may be healthy.
        slots = [slot for slot in self._slots if slot.job_id or self._had_workers]
        self._waiting.require_startable(live if len(live) == len(slots) else [])
        reasons = [job.waits_for for job in live if job.waits_for]
        message = f"waiting in the SLURM queue: {len(reasons)} of {len(self._slots)} jobs"
        message += f" ({', '.join(sorted(set(reasons)))})"
        if reasons and message != self._last_told:
            say(message)
        self._last_told = message
        self._waiting.warn(live)

    def _warn_of_idle_cpus(self) -> None:
        warning = idle_cpus_warning(self._own.watch.most_cpus, self._settings.cores)
        if warning and not self._has_warned:
            self._has_warned = True
            say(warning)

    def _count_results(self) -> int:
        prefixes = self._own.scheduler.task_prefixes.values()
        return sum(prefix.state_counts["memory"] for prefix in prefixes)

    async def _cancel(self, ids: list[str]) -> None:
        with suppress(SlurmError):  # The run's last act is to cancel by name, which warns.
            await asyncio.to_thread(self._slurm.cancel, [i for i in ids if i != _UNKNOWN])
