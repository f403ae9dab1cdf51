"""Merge finished cells into their blocks."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.store.layout import Point
from cms_sweep.store.results import Block, Store
from cms_sweep.store.variables import Cells

_KEPT_BLOCKS = 4


class Finished(NamedTuple):
    """Cells at a point, with the store's indices of their methods and trials."""

    point: Point
    methods: Array
    trials: Array
    cells: Cells


class Writer:
    """The one writer of a store. It keeps the last blocks, as the next batches continue them."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._recent: dict[Block, Cells] = {}

    def write(self, batches: Iterable[Finished]) -> None:
        """Write each block that the batches touch, once. Cells that were not run change nothing."""
        size = self.store.layout.block_trials
        by_block: dict[Block, list[Finished]] = defaultdict(list)
        for batch in batches:
            were_run = batch.cells["status"].any(axis=0)
            for block in np.unique(batch.trials[were_run] // size).tolist():
                by_block[batch.point, block].append(batch)
        for key, parts in by_block.items():
            whole = self._recent.pop(key, None) or self.store.read(*key)
            for batch in parts:
                self._place(whole, batch, key[1])
            self.store.write(*key, whole)
            self._recent = dict([*self._recent.items(), (key, whole)][-_KEPT_BLOCKS:])

    def _place(self, whole: Cells, batch: Finished, block: int) -> None:
        size = self.store.layout.block_trials
        rows, columns = np.nonzero(batch.cells["status"] * (batch.trials // size == block))
        methods, trials = batch.methods[rows], batch.trials[columns] % size
        for name, variable in self.store.layout.variables.items():
            if name not in batch.cells:  # These trials lack a parameter that others have.
                continue
            source, target = batch.cells[name], whole[name]
            if variable.last:  # Either may have room for more targets than these trials have.
                width = min(source.shape[-1], target.shape[-1])
                source, target = source[..., :width], target[..., :width]
            if variable.per_method:
                target[methods, trials] = source[rows, columns]
            elif (known := ~np.isnan(batch.cells["true_delay_ns"][columns, 0])).any():
                target[trials[known]] = source[columns[known]]
