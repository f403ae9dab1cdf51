"""A training set on the disk. It takes its name only when it is whole, and replaces nothing."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from admm_cms.model.errors import require
from cms_sweep.console import say
from cms_sweep.files import PARTIAL, rename, sync_folder
from cms_sweep.store.zarr_io import add_array, add_data, durable_group
from cms_sweep.training.arrays import Batch, Variables, require_same_radio

TARGETS_PER_CHUNK = 64


def require_free(path: Path) -> None:
    """Refuse a name under which anything is stored. An empty folder holds nothing."""
    is_empty = path.is_dir() and not any(path.iterdir())
    require(
        is_empty or not os.path.lexists(path), f"{path} exists: choose another name, or remove it"
    )


@contextmanager
def new_group(path: Path, n_bytes: int, attributes: dict[str, Any]) -> Iterator[zarr.Group]:
    """Build a group of about this size beside `path`."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    for other in path.parent.iterdir():
        if other.name.startswith(f"{path.name}.") and other.name.endswith(PARTIAL):
            say(f"note: {other} is of a run that is under way, or was killed. If so, remove it")
    free = shutil.disk_usage(path.parent).free
    require(
        n_bytes < free,
        f"the set takes up to {n_bytes / 1e9:,.1f} GB, and {path.parent} has {free / 1e9:,.1f} GB "
        "free: lower count, or choose another disk",
    )
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with durable_group(partial, attributes) as group:
            yield group
        require_free(path)
        with suppress(OSError):
            path.rmdir()
        rename(partial, path)
        sync_folder(path.parent)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


class SetWriter:
    """Puts batches into a group, in any order. Each batch is one chunk of each array."""

    def __init__(self, group: zarr.Group, shared: Variables, count: int, batch_size: int) -> None:
        self._group, self._shared, self._count, self._batch_size = group, shared, count, batch_size
        self._arrays: dict[str, Any] = {}
        self._n_targets = 1
        for name, (dims, values, units, long_name) in shared.items():
            add_data(group, name, dims, units, long_name, values)

    def write(self, start: int, batch: Batch) -> None:
        """Write the trials from this row on."""
        require_same_radio(self._shared, batch.shared)
        self._make_room_for(batch.per_trial["true_gain"].values.shape[-1])
        for name, (dims, values, units, long_name) in batch.per_trial.items():
            if name not in self._arrays:
                sizes = dict(zip(dims, values.shape, strict=True))
                shape = sizes | {"trial": self._count, "target": self._n_targets}
                chunks = sizes | {"trial": self._batch_size, "target": TARGETS_PER_CHUNK}
                self._arrays[name] = add_array(
                    *(self._group, name, dims, units, long_name),
                    shape=[shape[dim] for dim in dims],
                    chunks=[chunks[dim] for dim in dims],
                    dtype=values.dtype,
                    fill_value=0 if values.dtype.kind == "i" else np.nan,
                )
            rows = slice(start, start + len(values))
            self._arrays[name][rows, *map(slice, values.shape[1:])] = values

    def _make_room_for(self, n_targets: int) -> None:
        if n_targets > self._n_targets:
            self._n_targets = n_targets
            for array in self._arrays.values():
                if array.metadata.dimension_names[-1] == "target":
                    array.resize((*array.shape[:-1], n_targets))
