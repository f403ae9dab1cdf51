"""The state of every cell, and the rule that ends a point early."""

from collections.abc import Iterator

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.intervals import wilson
from cms_sweep.store.layout import Point
from cms_sweep.store.results import Block, Store
from cms_sweep.store.unmeasured import count_lacking
from cms_sweep.store.variables import DONE, UNMEASURED, Cells

FIRST_CHECKPOINT = 20
SUCCEEDED = 3
"""In the ledger, this takes the place of DONE for a successful trial."""


class Ledger:
    """One byte per cell of a store, and each method's time at each point.

    Attributes:
        unmeasured: `status` and `unmeasured`, of the blocks in which cells lack a metric.
    """

    def __init__(self, store: Store) -> None:
        layout = store.layout
        shape = (*layout.shape, len(layout.methods))
        self.state = np.zeros((*shape, layout.trials), np.int8)
        self.seconds = np.zeros(shape)
        self.unmeasured: dict[Block, Cells] = {}
        methods = np.arange(len(layout.methods))
        for point, block in store.blocks():
            cells = store.read(point, block, ["status", "success", "seconds", UNMEASURED])
            if count_lacking(cells):
                self.unmeasured[point, block] = {n: cells[n] for n in ("status", UNMEASURED)}
            self.record(point, methods, np.array(layout.block_range(block)), cells)

    def record(self, point: Point, methods: Array, trials: Array, cells: Cells) -> None:
        """Note the cells that were run."""
        done = cells["status"] == DONE
        rows, columns = np.nonzero(cells["status"])
        state = np.where(done & (cells["success"] == 1), SUCCEEDED, cells["status"])
        self.state[point][methods[rows], trials[columns]] = state[rows, columns]
        self.seconds[point][methods] += np.where(done, cells["seconds"], 0).sum(axis=1)


def is_done(state: Array) -> Array:
    """Which cells of the ledger need no more work."""
    return (state == DONE) | (state == SUCCEEDED)


def checkpoints(trials: int) -> Iterator[int]:
    """The trial counts at which a point may end. They do not depend on how the work is shared."""
    count = FIRST_CHECKPOINT
    while count < trials:
        yield count
        count += max(10, count // 5)


def narrow_enough(state: Array, half_width: float) -> Array:
    """For methods x trials of the ledger, whether each method's Wilson interval is that narrow."""
    low, high = wilson((state == SUCCEEDED).sum(axis=-1), is_done(state).sum(axis=-1))
    return (high - low) / 2 <= half_width


def trials_needed(state: Array, half_width: float | None) -> Array:
    """For methods x trials, the count at which each method ends, as far as is known yet."""
    needed = np.full(len(state), state.shape[1])
    for count in checkpoints(state.shape[1]) if half_width else ():
        undecided = (needed > count) & state[:, :count].all(axis=1)
        if not undecided.any():
            break
        needed[undecided & narrow_enough(state[:, :count], half_width or 0)] = count
    return needed


def wanted_cells(store: Store, point: Point, state: Array) -> Array:
    """Of methods x trials at a point, those that are neither skipped nor stopped early."""
    runs = ~np.isin(store.layout.methods, store.manifest.config_at(point)["skipped"])
    needed = trials_needed(state, store.manifest.stop_half_width)
    return (np.arange(state.shape[1]) < needed[:, None]) & runs[:, None]
