"""What the jobs of an array run."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from admm_cms.model.errors import require
from cms_sweep.clusters.job_script import idle_cpus_warning
from cms_sweep.config.clusters import LocalSettings
from cms_sweep.config.plan import Plan, make_plan
from cms_sweep.config.tree import with_changes
from cms_sweep.console import RunError, say
from cms_sweep.execution.missing import missing_cells
from cms_sweep.job_array.shares import Submission, absorb_shares, share_folder
from cms_sweep.job_array.submitting import array_settings, task_cores
from cms_sweep.store.copying import rebuild
from cms_sweep.store.lock import locked
from cms_sweep.store.prepare import finish
from cms_sweep.store.request import codes_of
from cms_sweep.store.results import NAME, Store
from cms_sweep.store.unmerged import SHARES
from cms_sweep.store.variables import DONE, NOT_RUN
from cms_sweep.store.writer import Finished
from cms_sweep.sweep import compute


def run_share(folder: Path, task: int) -> int:
    """Complete one task's trials in a folder of its own, and return how many cells failed."""
    submission = Submission.load(folder)
    first_trial, trials = submission.shares[task]
    changes = {"sweep.first_trial": first_trial, "sweep.trials": trials, "sweep.redo": []}
    job = replace(submission.job, template=with_changes(submission.job.template, changes))
    plan = make_plan(job)
    for name, codes in submission.codes.items():
        require(
            name in plan.methods and sorted(codes_of(plan, name)) == codes,
            f"the code of {name} has changed since the array was submitted: submit it again",
        )
    cores = task_cores(array_settings(plan))
    if warning := idle_cpus_warning(int(os.environ.get("SLURM_CPUS_ON_NODE") or cores), cores):
        say(warning)
    local = LocalSettings(workers=cores, host="127.0.0.1", tls=True)
    share = share_folder(folder, first_trial, trials)
    with locked(share):
        if not (share / NAME).exists():
            _start_share(share, Store.open(folder), plan)
        return compute(replace(plan, cluster=local), share)


def merge_shares(folder: Path) -> str:
    """Merge what the tasks have left, and return the report's verdict.

    Raises:
        RunError: The sweep is not complete. What is done has been merged.
    """
    job = Submission.load(folder).job
    verdict = absorb_shares(folder)
    plan = make_plan(job)
    with locked(folder):
        missing = sum(int(m.sum()) for m in missing_cells(plan, Store.open(folder)).values())
        if missing:
            raise RunError(
                f"{missing:,} cells are missing or failed: see `admm-cms status` and the tasks' "
                "logs. The same `admm-cms submit` command runs only those"
            )
        finish(folder)
        shutil.rmtree(folder / SHARES, ignore_errors=True)
    return verdict or ""


def _start_share(share: Path, whole: Store, plan: Plan) -> None:
    """Give a share's folder its cells that are already done, so that its task skips them."""
    sweep = plan.config.sweep
    changes = {"sweep.first_trial": sweep.first_trial, "sweep.trials": sweep.trials}
    config = with_changes(whole.manifest.config, changes)
    rebuild(share, replace(whole.manifest, config=config, redoing={}), _done_cells(whole, plan))


def _done_cells(whole: Store, plan: Plan) -> Iterator[Finished]:
    layout, sweep = whole.layout, plan.config.sweep
    is_planned = np.isin(layout.methods, plan.methods)
    for point, block in whole.blocks():
        trials = np.array(layout.block_range(block)) + layout.first_trial - sweep.first_trial
        is_in_share = (trials >= 0) & (trials < sweep.trials)
        if is_in_share.any():
            cells = whole.read(point, block)
            is_kept = np.outer(is_planned, is_in_share) & (cells["status"] == DONE)
            cells["status"] = np.where(is_kept, cells["status"], NOT_RUN)
            yield Finished(point, np.arange(len(layout.methods)), trials, cells)
