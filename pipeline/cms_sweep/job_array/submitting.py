"""Queue an array for the cells that a folder lacks, and the job that merges its shares."""

import math
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.clusters.commands import ENDED, Slurm, SlurmError, job_name
from cms_sweep.clusters.job_script import LOGS, job_sizes, sbatch_options, show, slurm_of
from cms_sweep.clusters.retrying import Retries
from cms_sweep.clusters.waiting import WaitingJobs, is_stuck
from cms_sweep.config.clusters import SlurmSettings
from cms_sweep.config.compose import CONF
from cms_sweep.config.plan import Plan
from cms_sweep.config.tree import listed
from cms_sweep.console import RunError, say
from cms_sweep.execution.missing import missing_cells
from cms_sweep.files import write_atomically
from cms_sweep.job_array.shares import Submission, absorb_shares, split_trials
from cms_sweep.store.lock import locked
from cms_sweep.store.prepare import prepare, with_changed_code
from cms_sweep.store.request import codes_of
from cms_sweep.store.survey import survey
from cms_sweep.store.unmerged import SHARES
from cms_sweep.sweep import complete

T = TypeVar("T")
SCRIPT = CONF.parent / "slurm" / "array.sbatch"
RETRY_S = 600.0
"""How long a fault or a queue limit is waited out. This must be no long process on a login node."""
REASON_POLLS, POLL_S = 10, 2.0
"""How often squeue is asked why a new array waits, and the pause between."""
UNDECIDED = "None", "PartitionConfig"
"""The reasons of a job that SLURM has not yet tried to schedule."""


def array_settings(plan: Plan) -> SlurmSettings:
    """The plan's cluster, if the plan can run as an array."""
    if not isinstance(plan.cluster, SlurmSettings):
        raise InputError("`admm-cms submit` needs cluster=slurm: use `admm-cms run` for others")
    require(
        plan.config.sweep.stop_half_width is None,
        "sweep.stop_half_width needs the trials in order, and an array runs them side by side: "
        "set it to null, or use `admm-cms run cluster=slurm`",
    )
    return plan.cluster


def task_cores(settings: SlurmSettings) -> int:
    """The CPUs that each task asks for, and the workers that it starts."""
    return min(settings.cores, settings.workers)


def array_script(plan: Plan, folder: Path) -> str:
    """The script of the tasks, with its options."""
    settings = array_settings(plan)
    n_tasks = min(len(job_sizes(settings)), plan.config.sweep.trials)
    return show(_task_options(settings, folder, n_tasks), SCRIPT.read_text(encoding="utf-8"))


def submit(plan: Plan, folder: Path) -> str:
    """Queue what is missing, and say what was queued. With nothing missing, write the report."""
    settings, folder = array_settings(plan), folder.resolve()
    require(shutil.which("sbatch"), "`admm-cms submit` needs sbatch, which is not on the PATH")
    slurm = slurm_of(settings)
    _require_no_jobs(slurm, folder)
    absorb_shares(folder)
    with locked(folder):
        _require_no_jobs(slurm, folder)
        missing = _missing_by_trial(plan, folder)
        if missing.any():
            for warning in plan.warnings:
                say(f"warning: {warning}")
            n_tasks = _write_orders(plan, folder, split_trials(missing, len(job_sizes(settings))))
            array_id, merge_id = _queue(settings, folder, n_tasks)
            return (
                f"job {array_id} runs {missing.sum():,} cells in {n_tasks} tasks. Job {merge_id} "
                f"then merges them into {folder}, and logs to {LOGS}/merge-{merge_id}.log there"
            )
    return complete(plan, folder).verdict


def _names(folder: Path) -> tuple[str, str]:
    return f"{job_name(folder)}-array", f"{job_name(folder)}-merge"


def _live_jobs(slurm: Slurm, *names: str) -> list[str]:
    """The ids of the jobs with these names. An array counts once."""
    jobs = slurm.jobs().items()
    ids = [job_id for job_id, job in jobs if job.name in names and job.state not in ENDED]
    return sorted({job_id.partition("_")[0] for job_id in ids})


def _require_no_jobs(slurm: Slurm, folder: Path) -> None:
    ids = " ".join(_with_retries(partial(_live_jobs, slurm, *_names(folder))))
    require(not ids, f"{folder} still has jobs in the queue: wait for them, or `scancel {ids}`")


def _missing_by_trial(plan: Plan, folder: Path) -> np.ndarray:
    """Make room in the store, which refuses now what the merge would refuse hours later."""
    store = prepare(folder, plan)
    changed = ",".join(with_changed_code(plan, store.manifest, survey(store)))
    missing = np.sum([cells.sum(axis=0) for cells in missing_cells(plan, store).values()], axis=0)
    require(
        not changed or not missing.any(),
        f"an array cannot add to results from other code: add 'sweep.redo=[{changed}]', or "
        "choose another output",
    )
    return missing


def _write_orders(plan: Plan, folder: Path, runs: list[tuple[int, int]]) -> int:
    """Save what the jobs need, and return the number of tasks."""
    shutil.rmtree(folder / SHARES, ignore_errors=True)
    shares = [(plan.config.sweep.first_trial + start, count) for start, count in runs]
    codes = {name: sorted(codes_of(plan, name)) for name in plan.methods}
    Submission(plan.job, shares, codes).save(folder)
    setup = "".join(f"{line}\n" for line in listed(array_settings(plan).setup))
    write_atomically(folder / SHARES / "setup.sh", setup.encode())
    (folder / LOGS).mkdir(exist_ok=True)
    return len(shares)


def _task_options(settings: SlurmSettings, folder: Path, n_tasks: int) -> list[str]:
    name, cores = _names(folder)[0], task_cores(settings)
    options = sbatch_options(settings, name=name, cores=cores, folder=folder, log="%A_%a.log")
    return [*options, f"--array=0-{n_tasks - 1}"]


def _queue(settings: SlurmSettings, folder: Path, n_tasks: int) -> tuple[str, str]:
    """Queue both jobs, or neither."""
    slurm, (array_name, merge_name) = slurm_of(settings), _names(folder)
    arguments = settings.python or sys.executable, str(folder)
    array_id = merge_id = None
    try:
        options = _task_options(settings, folder, n_tasks)
        with _explaining_the_array_limit(slurm, settings, n_tasks):
            array_id = _submit_once(slurm, array_name, options, "--in-task", *arguments)
        options = sbatch_options(
            settings, name=merge_name, cores=1, folder=folder, log="merge-%j.log"
        )
        options.append(f"--dependency=afterany:{array_id}")
        merge_id = _submit_once(slurm, merge_name, options, "--in-merge", *arguments)
        _require_startable(slurm, array_id, merge_id)
        return array_id, merge_id
    except BaseException:
        with suppress(SlurmError):  # By id as well, in case the site renames jobs.
            slurm.cancel([job_id for job_id in (merge_id, array_id) if job_id])
        for name in merge_name, array_name:
            try:
                slurm.cancel_named(name)
            except SlurmError as error:
                say(f"warning: {error}. Cancel the jobs yourself: scancel --name={name}")
        raise


@contextmanager
def _explaining_the_array_limit(
    slurm: Slurm, settings: SlurmSettings, n_tasks: int
) -> Iterator[None]:
    """SLURM refuses too many tasks without naming its limit."""
    try:
        yield
    except RunError as error:
        if "job array" not in str(error).lower():
            raise
        most = slurm.most_array_tasks()
        if most is None:
            advice = (
                f"{n_tasks} tasks may be more than the site's MaxArraySize: raise cluster.cores, "
                "or lower cluster.workers"
            )
        elif most == 0:
            advice = "This site allows no arrays (MaxArraySize=0): use `admm-cms run cluster=slurm`"
        elif n_tasks > most:
            advice = (
                f"The array has {n_tasks} tasks, and this site allows {most} (MaxArraySize or "
                f"max_array_tasks): set cluster.cores={math.ceil(settings.workers / most)}, or "
                f"cluster.workers={most * settings.cores}"
            )
        else:
            raise
        raise RunError(f"{error}. {advice}") from None


def _require_startable(slurm: Slurm, array_id: str, merge_id: str) -> None:
    """Watch the new jobs until SLURM has decided on them, since nobody watches them later."""
    waiting = WaitingJobs()
    for _ in range(REASON_POLLS):
        try:
            jobs = slurm.jobs()
        except SlurmError as error:  # That is no reason to take healthy jobs back.
            say(f"warning: squeue failed ({error}): check with `squeue --me` that the jobs start")
            return
        tasks = [job for job_id, job in jobs.items() if job_id.partition("_")[0] == array_id]
        waiting.require_startable(tasks)
        if not all(job.waits_for in UNDECIDED or is_stuck(job) for job in tasks):
            break
        time.sleep(POLL_S)
    else:
        say("SLURM has not decided on the jobs yet: check with `squeue --me` that they start")
    waiting.warn([*tasks, jobs[merge_id]] if merge_id in jobs else tasks)


def _submit_once(slurm: Slurm, name: str, options: list[str], *arguments: str) -> str:
    """The queue decides, since sbatch may fail after it has queued the job, or print a banner."""

    def attempt() -> str | None:
        return next(iter(_live_jobs(slurm, name)), None) or slurm.submit(
            options, SCRIPT, *arguments
        )

    told = _with_retries(attempt)
    job_id = next(iter(_with_retries(partial(_live_jobs, slurm, name))), told)
    if job_id is None:
        raise RunError(f"sbatch gave no job id, and squeue shows no job named {name}")
    return job_id


def _with_retries(command: Callable[[], T]) -> T:
    retries = Retries(fault_s=RETRY_S, limit_s=RETRY_S)
    while True:
        try:
            return command()
        except SlurmError as error:
            time.sleep(retries.wait_s(error))
