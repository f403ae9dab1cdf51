"""The trials that a summary covers, from a store on disk."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from cms_sweep.config.tree import suggest
from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.results import Store
from cms_sweep.store.variables import FAILED, Cells


class Block(NamedTuple):
    """Some trials of one point."""

    point: Point
    """Indices along the source's `dims`."""
    positions: Array
    """Where the trials stand among the source's, from 0."""
    numbers: Array
    """The trials' own numbers."""
    cells: Cells


class Source(ABC):
    """A selection of a sweep's methods, points and trials.

    Attributes:
        manifest: What the whole sweep says about itself.
        rows: The selected methods, as indices among the sweep's.
        indices: For each dimension, the selected indices among the sweep's.
        n_trials: The number of selected trials.
        notes: What a reader must know of how it was read.
    """

    def __init__(
        self, manifest: Manifest, rows: list[int], indices: dict[str, list[int]], n_trials: int
    ) -> None:
        self.manifest, self.rows, self.indices, self.n_trials = manifest, rows, indices, n_trials
        self.notes: list[str] = []

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the selected methods."""
        return tuple(self.manifest.layout.methods[row] for row in self.rows)

    @property
    def dims(self) -> dict[str, tuple[Any, ...]]:
        """The selected values of each dimension. The power or the SNR comes first."""
        dims = self.manifest.layout.dims
        return {name: tuple(dims[name][i] for i in self.indices[name]) for name in dims}

    def in_sweep(self, point: Point) -> Point:
        """A point's indices in the whole sweep."""
        return tuple(indices[i] for indices, i in zip(self.indices.values(), point, strict=True))

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """The trials, a bounded number at a time, with those of one point next to each other."""


class StoreSource(Source):
    """All points and trials of a store, for all of its methods or for some."""

    def __init__(self, store: Store, methods: Sequence[str] | None = None) -> None:
        layout = store.layout
        indices = {name: list(range(len(values))) for name, values in layout.dims.items()}
        super().__init__(store.manifest, rows_of(methods, layout.methods), indices, layout.trials)
        self._store = store

    def blocks(self) -> Iterator[Block]:
        """The blocks that have been written. `error` is read only where a trial failed."""
        store, layout = self._store, self._store.layout
        for point, block in store.blocks():
            cells = store.read(point, block, set(layout.variables) - {"error"})
            if (cells["status"] == FAILED).any():
                cells["error"] = store.read(point, block, {"error"})["error"]
            for name, values in cells.items():
                if layout.variables[name].per_method:
                    cells[name] = values[self.rows]
            positions = np.array(layout.block_range(block))
            yield Block(point, positions, layout.first_trial + positions, cells)


def rows_of(wanted: Sequence[str] | None, methods: Sequence[str]) -> list[int]:
    """The indices of the wanted methods, in their order, or of all."""
    if wanted is None:
        return list(range(len(methods)))
    if isinstance(wanted, str):
        wanted = [wanted]
    require(len(wanted) > 0, f"methods is empty: choose from {', '.join(methods)}")
    for name in wanted:
        require(name in methods, f"methods: there is no {name}: {suggest(name, methods)}")
    return [methods.index(name) for name in dict.fromkeys(wanted)]
