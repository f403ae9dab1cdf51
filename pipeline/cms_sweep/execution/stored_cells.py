"""The finished cells of a plan that lack one of its metrics, handed out a few at a time."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.config.setup import Setup
from cms_sweep.execution.ledger import Ledger
from cms_sweep.store.layout import Point
from cms_sweep.store.results import Store
from cms_sweep.store.unmeasured import count_lacking, lacks_any
from cms_sweep.store.variables import UNMEASURED, Cells


class Piece(NamedTuple):
    """Some trials of a point, by their positions in the store."""

    point: Point
    trials: Array
    wanted: Array
    """The plan's methods x `trials`."""
    stored: Cells
    """The variables of those methods x trials."""


class StoredCells:
    """It holds one block in memory.

    Args:
        store: It must keep its layout until the last piece is taken.
        ledger: That of the store.
        methods: The plan's methods, as indices among the store's.
        setups: Those of the plan's points.
        trials: The positions of the plan's trials.

    Attributes:
        count: The cells in all pieces.
        metrics: The keys of the metrics that they lack.
    """

    def __init__(
        self,
        store: Store,
        ledger: Ledger,
        methods: Array,
        setups: Mapping[Point, Setup],
        trials: range,
    ) -> None:
        self._store, self._methods = store, methods
        self._blocks: deque[tuple[Point, int, Array]] = deque()
        self._cells: Cells = {}
        self.metrics: set[str] = set()
        names = [store.layout.methods[row] for row in methods]
        for (point, block), cells in ledger.unmeasured.items():
            if (setup := setups.get(point)) is not None:
                wanted = lacks_any(cells[UNMEASURED][methods], setup.metric_keys)
                wanted &= np.isin(names, list(setup.methods))[:, None]
                wanted &= [trial in trials for trial in store.layout.block_range(block)]
                if wanted.any():
                    self._blocks.append((point, block, wanted))
                    self.metrics |= count_lacking(cells).keys() & set(setup.metric_keys)
        self.count = sum(int(wanted.sum()) for _, _, wanted in self._blocks)

    def take(self, size: float) -> Piece | None:
        """About this many cells, and at least one trial's. None if none is left."""
        if not self._blocks:
            return None
        point, block, left = self._blocks[0]
        layout = self._store.layout
        if not self._cells:
            cells = self._store.read(point, block)
            self._cells = {
                name: values[self._methods]
                for name, values in cells.items()
                if layout.variables[name].per_method
            }
        columns = np.flatnonzero(left.any(axis=0))
        count = np.searchsorted(np.cumsum(left[:, columns].sum(axis=0)), size, "right")
        columns = columns[: max(1, count)]
        stored = {name: values[:, columns] for name, values in self._cells.items()}
        piece = Piece(point, layout.block_range(block).start + columns, left[:, columns], stored)
        left[:, columns] = False
        if not left.any():
            self._blocks.popleft()
            self._cells = {}
        return piece
