"""A store is changed in shape by being built anew beside itself, and swapped in."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.parameters import OPTIONAL
from cms_sweep.store.layout import Layout, Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.results import NAME, Store
from cms_sweep.store.variables import NOT_RUN, optional_among
from cms_sweep.store.writer import Finished, Writer
from cms_sweep.store.zarr_io import replacing

Dropped = Callable[[Point, int], Array]
"""For a block of a store, which of its methods x trials are left out."""


def rebuild(folder: Path, manifest: Manifest, batches: Iterable[Finished]) -> Store:
    """Put a store with these cells in the place of the folder's. Needs the folder's lock."""
    with replacing(folder / NAME, manifest.attributes()) as group:
        writer = Writer(Store.create(group, manifest))
        for batch in batches:
            writer.write([batch])
    return Store.open(folder, writable=True)


def moved(store: Store, layout: Layout, dropped: Dropped | None = None) -> Iterator[Finished]:
    """Each block of a store, at its place in a layout that holds it, or some of its methods."""
    old = store.layout
    rows = [row for row, name in enumerate(old.methods) if name in layout.methods]
    methods = np.array([layout.methods.index(old.methods[row]) for row in rows])
    fixed = store.manifest.fixed_values(layout.axes)
    for point, block in store.blocks():
        cells = store.read(point, block)
        if dropped is not None:
            cells["status"] = np.where(dropped(point, block), NOT_RUN, cells["status"])
        if len(rows) < len(old.methods):
            cells = {n: v[rows] if old.variables[n].per_method else v for n, v in cells.items()}
        trials = np.array(old.block_range(block)) + old.first_trial - layout.first_trial
        place = layout.point(old.levels[point[0]], fixed | old.settings(point))
        yield Finished(place, methods, trials, cells)


def with_room_for(store: Store, batches: Iterable[Finished]) -> Store:
    """The store, widened if the batches have more targets or parameters than it holds."""
    n_targets, names = store.layout.n_targets, set(store.layout.optional)
    for batch in batches:
        n_targets = max(n_targets, batch.cells["true_delay_ns"].shape[-1])
        names.update(p.name for p in OPTIONAL if p.named("error") in batch.cells)
    manifest = replace(store.manifest, n_targets=n_targets, optional=optional_among(names))
    if manifest == store.manifest:
        return store
    return rebuild(store.folder, manifest, moved(store, manifest.layout))
