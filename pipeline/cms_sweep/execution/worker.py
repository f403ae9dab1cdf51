"""What runs on a worker: a batch of trials, until it is done or its time is up."""

import sys
import time
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from admm_cms.model.arrays import Array
from admm_cms.model.parameters import OPTIONAL
from cms_sweep.config.data_files import noting_writes
from cms_sweep.config.parts import PartError
from cms_sweep.config.setup import Setup
from cms_sweep.execution.trial import SimulatedTrial, Values
from cms_sweep.store.unmeasured import as_text
from cms_sweep.store.variables import FAILED, UNMEASURED, Cells, blank_cells, record, variables_with

MESSAGE_LENGTH = 500


class Task(NamedTuple):
    """Cells at one point."""

    setup: Setup
    level: float
    methods: tuple[str, ...]
    trials: Array
    """Their numbers."""
    wanted: Array
    """Methods x trials."""
    deadline_s: float
    """The task starts no cell after this long, and hands the rest back."""
    stored: Cells | None = None
    """If the cells are done but lack a metric, their variables."""
    left_out: str = ""
    """The metrics that the store has here and `setup` does not, as a value of `unmeasured`."""


class Outcome(NamedTuple):
    """The cells of a task, and how long they took in all."""

    cells: Cells
    seconds: float
    written: frozenset[str] = frozenset()
    """The files that users' code wrote meanwhile."""
    solved_again: tuple[tuple[int, int, str], ...] = ()
    """For each stored cell whose estimator had to run: its row, its column, and what was needed."""


def run_task(task: Task) -> Outcome:
    """Run a task. A cell that raises is marked failed."""
    records: list[tuple[tuple[int, ...], Values]] = []
    start, current, described, n_targets = time.perf_counter(), -1, -1, 1
    solved_again = []
    with _thread_pools().limit(limits=1), noting_writes() as written:
        for column, row in np.argwhere(task.wanted.T).tolist():
            method = task.setup.methods[task.methods[row]]
            try:
                if column != current:
                    trial = SimulatedTrial(task.setup, task.level, int(task.trials[column]))
                    current, n_targets = column, max(n_targets, trial.targets.delay_ns.size)
                found = _from_stored_paths(task, trial, row, column)
                if isinstance(found, dict):
                    values = found
                else:
                    if column != described:
                        records.append(((column,), trial.describe()))
                        described = column
                    estimate, seconds = trial.solve(method)
                    values = trial.judge(method, estimate)
                    values |= {"seconds": seconds, UNMEASURED: task.left_out}
                    solved_again += [(row, column, found)] if found else []
            except PartError as error:
                values = _failure(str(error))
            except (Exception, SystemExit) as error:
                values = _failure(method.explain(error))
            records.append(((row, column), values))
            if time.perf_counter() - start > task.deadline_s:
                break
    sys.stdout.flush()
    cells = _cells(task, n_targets, records)
    return Outcome(cells, time.perf_counter() - start, frozenset(written), tuple(solved_again))


def failed_outcome(task: Task, message: str) -> Outcome:
    """The outcome of a task that no worker could run."""
    records = [(tuple(index), _failure(message)) for index in np.argwhere(task.wanted).tolist()]
    return Outcome(_cells(task, 1, records), 0)


def _from_stored_paths(task: Task, trial: SimulatedTrial, row: int, column: int) -> Values | str:
    """A stored cell with the metrics that it lacked, or what they need. "" for a new cell."""
    if task.stored is None:
        return ""
    cell = {name: values[row, column] for name, values in task.stored.items()}
    lacking, known = set(cell[UNMEASURED].split()), set(task.setup.metric_keys)
    found = trial.measure_stored(task.setup.methods[task.methods[row]], cell, lacking & known)
    return (
        found if isinstance(found, str) else cell | found | {UNMEASURED: as_text(lacking - known)}
    )


def _failure(message: str) -> Values:
    return {"status": FAILED, "error": message[:MESSAGE_LENGTH].encode(errors="replace").decode()}


def _cells(task: Task, n_targets: int, records: list[tuple[tuple[int, ...], Values]]) -> Cells:
    metrics = tuple(metric.name for metric in task.setup.metrics)
    if task.stored is not None:
        n_targets = max(n_targets, task.stored["delay_error_ns"].shape[-1])
    optional = tuple(p.name for p in OPTIONAL if any(f"true_{p.name}" in v for _, v in records))
    cells = blank_cells(
        task.wanted.shape, n_targets, variables_with(metrics, optional, task.setup.asked)
    )
    for index, values in records:
        # An estimate may have a parameter that the truth lacks.
        record(cells, index, {name: value for name, value in values.items() if name in cells})
    return cells


_thread_pools = cache(ThreadpoolController)
