"""Reading and writing a store, block by block."""

import asyncio
import json
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zarr
from zarr.core.sync import sync

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.files import sync_folder, write_atomically
from cms_sweep.store import format_1, format_2, old_caps
from cms_sweep.store.layout import FORMAT_VERSION, Layout, Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.scored_with import scored_with
from cms_sweep.store.unmeasured import without_outdated_values
from cms_sweep.store.variables import REQUIRED, UNMEASURED, Cells, peaks_to_keep, units_of
from cms_sweep.store.zarr_io import (
    add_array,
    add_data,
    is_intact,
    open_arrays,
    read_metadata,
    whole_copy,
)

NAME = "results.zarr"
T = TypeVar("T")
Block = tuple[Point, int]
_LONG_NAMES = {
    "power_dbm": "transmit power per subcarrier",
    "snr_db": "SNR per antenna and tone in the first band",
}


class Store:
    """A store that exists. Any number may read it, while the holder of the lock writes."""

    def __init__(self, path: Path, manifest: Manifest, arrays: dict[str, Any]) -> None:
        self.path, self.manifest, self.layout = path, manifest, manifest.layout
        self._arrays = arrays
        self.versions = "{}"
        """The packages that last wrote it, as JSON."""
        self.damaged: set[Block] = set()
        """The blocks that reads have found damaged so far. They read as not run."""

    @property
    def folder(self) -> Path:
        """The result folder."""
        return self.path.parent

    @classmethod
    def open(cls, folder: Path, *, writable: bool = False) -> "Store":
        """Open the store of a result folder, or the store itself."""
        path = whole_copy(folder if folder.name == NAME and not writable else folder / NAME)
        require(path.is_dir(), f"{folder} holds no {NAME}: is it the output folder of a run?")
        metadata = read_metadata(path)
        try:
            manifest = Manifest.of_attributes(metadata.get("attributes", {}))
        except InputError as error:
            raise InputError(f"{path} {error}") from None
        on_disk = open_arrays(path, metadata, writable=writable)
        names = manifest.layout.names
        arrays = {key: on_disk[name] for key, name in names.items() if name in on_disk}
        for name, (_, shape, chunks) in shapes(manifest.layout).items():
            fits = name in arrays and (arrays[name].shape, arrays[name].chunks) == (shape, chunks)
            require(
                fits or (name not in arrays and name not in REQUIRED),
                f"{path} is damaged: {names[name]} does not fit the store's coordinates",
            )
        store = cls(path, manifest, arrays)
        store.versions = str(metadata["attributes"].get("versions", "{}"))
        return store

    @classmethod
    def create(cls, group: zarr.Group, manifest: Manifest) -> "Store":
        """Lay out an empty store in a new group."""
        for name, labels in manifest.layout.coordinates().items():
            add_data(group, name, [name], units_of(name), _LONG_NAMES.get(name, name), labels)
        names = manifest.layout.coordinates()["method"]
        add_data(group, "estimator", ["method"], "1", "the method, for use in sel", names)
        arrays = {}
        for name, (dims, shape, chunks) in shapes(manifest.layout).items():
            variable = manifest.layout.variables[name]
            options = {"dtype": np.dtype(variable.dtype), "fill_value": variable.fill}
            on_disk = manifest.layout.names[name]
            arrays[name] = add_array(
                group, on_disk, dims, *variable[1:3], shape=shape, chunks=chunks, **options
            )
        return cls(group.store.root, manifest, arrays)  # type: ignore[attr-defined]

    def describe(self, manifest: Manifest) -> None:
        """Replace the attributes by those of a manifest with the same layout."""
        metadata = read_metadata(self.path) | {"attributes": manifest.attributes()}
        write_atomically(self.path / "zarr.json", json.dumps(metadata).encode())
        self.manifest = manifest

    def read_steadily(self, read: Callable[["Store"], T]) -> T:
        """Read all of the store, and start again if a run has meanwhile put a larger one there."""
        store = self
        while True:
            try:
                result = read(store)
            except Exception:
                if (current := Store.open(self.path.parent)).layout == store.layout:
                    raise
            else:
                if (current := Store.open(self.path.parent)).layout == store.layout:
                    return result
            store = current

    def blocks(self) -> Iterator[Block]:
        """The blocks that have been written."""
        names = {file.name for file in (self.path / "status").glob("c.*")}
        for point in self.layout.points():
            for block in range(self.layout.n_blocks):
                if self._chunk("status", point, block).name in names:
                    yield point, block

    def read(self, point: Point, block: int, names: Collection[str] | None = None) -> Cells:
        """These variables of a block, or all. Only cells whose `status` says so count."""
        layout = self.layout
        wanted = set(layout.variables if names is None else names)
        cells: Cells = {}
        if self._chunk("status", point, block).exists():
            if all(is_intact(self._chunk(name, point, block)) for name in self._arrays):
                cells = self._read_stored(point, block, wanted)
            else:
                self.damaged.add((point, block))
        if missing := (wanted | {"status"}) - set(cells):
            blank = layout.blank(len(layout.methods), len(layout.block_range(block)))
            cells |= {name: blank[name] for name in missing}
        return cells

    def write(self, point: Point, block: int, cells: Cells) -> None:
        """Write a whole block. A crash on the way leaves every cell that was done as it was."""
        if (point, block) in self.damaged:
            self.discard(point, block)
        cells = without_outdated_values(cells) | self._scored_with(point, cells)
        details = [name for name in self._arrays if name not in ("success", "status", UNMEASURED)]
        # `unmeasured` vouches for the metrics, and `status` for all others.
        for names in details, ["success", UNMEASURED], ["status"]:
            sync(self._set(names, point, block, cells))

    def discard(self, point: Point, block: int) -> None:
        """Make a block read as not run."""
        for name in "status", *self._arrays:
            self._chunk(name, point, block).unlink(missing_ok=True)
        sync_folder(self.path / "status")
        self.damaged.discard((point, block))

    def is_ready_to_write(self) -> bool:
        """Whether it has today's format and variables, and its coordinates and metadata whole."""
        if self.manifest.version != FORMAT_VERSION or set(self._arrays) != {*self.layout.variables}:
            return False
        described = read_metadata(self.path)["consolidated_metadata"]["metadata"]
        try:
            for name in described:
                json.loads((self.path / name / "zarr.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return False
        coordinates = [*self.layout.coordinates(), "estimator"]
        return all(is_intact(self.path / name / "c.0") for name in coordinates)

    def _read_stored(self, point: Point, block: int, wanted: set[str]) -> Cells:
        is_format_1 = self.manifest.version == 1
        needs_format_2 = self.manifest.version == 2 and bool(wanted & format_2.DERIVED)
        stored = wanted | (format_1.DERIVED_FROM if is_format_1 else set())
        stored |= format_2.DERIVED_FROM if needs_format_2 else set()
        needs_caps = self.manifest.version < 3 and "capped" in wanted
        stored |= old_caps.DERIVED_FROM if needs_caps else set()
        stored &= set(self._arrays)
        # Reading `status` first keeps it from vouching for cells written in between.
        cells = sync(self._get(["status"], point, block))
        cells |= sync(self._get(stored - {"status"}, point, block))
        if is_format_1:
            cells |= format_1.derived_variables(self.manifest, cells)
        if needs_format_2 and stored >= format_2.DERIVED_FROM:
            cells |= format_2.derived_variables(cells)
        if needs_caps:
            cells["capped"] = old_caps.capped(self.manifest, point, cells)
        return self._scored_with(point, cells) | cells if wanted - set(cells) else cells

    def _scored_with(self, point: Point, cells: Cells) -> Cells:
        rows = list(range(len(self.layout.methods)))
        return scored_with(self.manifest, point, cells["status"], rows)

    async def _get(self, names: Collection[str], point: Point, block: int) -> Cells:
        reads = (self._arrays[n].async_array.getitem(self._index(n, point, block)) for n in names)
        return dict(zip(names, await asyncio.gather(*reads), strict=True))

    async def _set(self, names: list[str], point: Point, block: int, cells: Cells) -> None:
        writes = (
            self._arrays[name].async_array.setitem(self._index(name, point, block), cells[name])
            for name in names
        )
        for outcome in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    def _index(self, name: str, point: Point, block: int) -> tuple[Any, ...]:
        trials = self.layout.block_range(block)
        methods = [slice(None)] if self.layout.variables[name].per_method else []
        return (*methods, *point, slice(trials[0], trials.stop))

    def _chunk(self, name: str, point: Point, block: int) -> Path:
        variable = self.layout.variables[name]
        index = [0, *point, block] if variable.per_method else [*point, block]
        index += [0] if variable.last else []
        return self.path / self.layout.names[name] / ".".join(["c", *map(str, index)])


def shapes(layout: Layout) -> dict[str, tuple[list[str], tuple[int, ...], tuple[int, ...]]]:
    """Each variable's dimensions, shape and chunk shape."""
    sizes = {name: len(values) for name, values in layout.dims.items()}
    sizes |= {"method": len(layout.methods), "trial": layout.trials}
    sizes |= {"target": layout.n_targets, "peak": peaks_to_keep(layout.n_targets)}
    chunk = sizes | dict.fromkeys(layout.dims, 1) | {"trial": layout.block_trials}
    found = {}
    for name, variable in layout.variables.items():
        dims = ["method", *layout.dims, "trial"] if variable.per_method else [*layout.dims, "trial"]
        dims += [variable.last] if variable.last else []
        found[name] = dims, tuple(sizes[dim] for dim in dims), tuple(chunk[dim] for dim in dims)
    return found
