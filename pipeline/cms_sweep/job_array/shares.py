"""The folder in which the tasks of an array keep their results until they are merged."""

import json
import shutil
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from admm_cms import InputError
from admm_cms.model.arrays import Array
from cms_sweep.config.job import Job
from cms_sweep.files import write_atomically
from cms_sweep.merging import merge
from cms_sweep.store.lock import locked
from cms_sweep.store.results import NAME, Store
from cms_sweep.store.unmerged import SHARES, unmerged_shares
from cms_sweep.store.zarr_io import whole_copy

_SUBMISSION = "submission.json"


@dataclass(frozen=True)
class Submission:
    """What the jobs are to do. They never read the config files, which may change as they wait.

    Attributes:
        job: The composed config.
        shares: Each task's first trial and number of trials.
        codes: Each method's hashes at the time.
    """

    job: Job
    shares: list[tuple[int, int]]
    codes: dict[str, list[str]]

    def save(self, folder: Path) -> None:
        """Write it into a result folder."""
        job = self.job
        content = [job.template, job.options, job.folders, job.arguments, self.shares, self.codes]
        write_atomically(folder / SHARES / _SUBMISSION, json.dumps(content).encode())

    @classmethod
    def load(cls, folder: Path) -> "Submission":
        """What `save` wrote."""
        content = json.loads((folder / SHARES / _SUBMISSION).read_bytes())
        template, options, folders, arguments, shares, codes = content
        job = Job(template, options, tuple(folders), tuple(arguments))
        return cls(job, [(first, count) for first, count in shares], codes)


def split_trials(missing: Array, n_tasks: int) -> list[tuple[int, int]]:
    """Cut the trials into at most `n_tasks` runs, each with about as many missing cells.

    Args:
        missing: The number of missing cells of each trial.
        n_tasks: The most runs to make.

    Returns:
        The position and the length of each run. Together they hold every missing cell.
    """
    trials = np.flatnonzero(missing)
    cells_before = np.cumsum(missing[trials]) - missing[trials]
    task_of_trial = cells_before * n_tasks // max(1, missing.sum())
    shares = [trials[task_of_trial == task] for task in np.unique(task_of_trial)]
    return [(int(share[0]), int(share[-1] - share[0] + 1)) for share in shares]


def share_folder(folder: Path, first_trial: int, trials: int) -> Path:
    """Where a task writes."""
    return folder / SHARES / f"trials-{first_trial}-{first_trial + trials - 1}"


def absorb_shares(folder: Path) -> str | None:
    """Merge any shares into the folder's store, report, and delete them. Return the verdict."""
    shares = unmerged_shares(folder)
    verdict = None
    with ExitStack() as locks:
        for share in shares:
            locks.enter_context(locked(share))
        if started := [share for share in shares if whole_copy(share / NAME).exists()]:
            verdict = _merge(folder, started)
    for share in shares:
        # Renamed first, so that a crash leaves no half of a store to be merged next time.
        shutil.rmtree(share.rename(share.with_name(f".merged-{share.name}")), ignore_errors=True)
    return verdict


def _merge(folder: Path, shares: list[Path]) -> str:
    redoing = Store.open(folder).manifest.redoing if (folder / NAME).exists() else {}
    try:
        verdict = merge(folder, shares).verdict
    except InputError as error:
        raise InputError(f"{error}. To do without the shares, delete {folder / SHARES}") from None
    if redoing:  # So that the same command resumes the redo, and does not start it again.
        with locked(folder):
            store = Store.open(folder, writable=True)
            store.describe(replace(store.manifest, redoing=redoing))
    return verdict
