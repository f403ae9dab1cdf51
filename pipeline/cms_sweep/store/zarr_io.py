"""Zarr groups that are written durably, checksummed, and safe to open."""

import asyncio
import json
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import google_crc32c
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore

from admm_cms import InputError
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from admm_cms.model.limits import TEXT_FILE_BYTES, within
from cms_sweep.files import exchange, rename, sync_folder, write_atomically
from cms_sweep.store.lock import require_locks

_CODECS = {"bytes", "vlen-utf8", "zstd", "crc32c"}


class DurableStore(LocalStore):
    """Zarr's own local writes are atomic, but a power cut can still leave them empty."""

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        require_locks()
        await asyncio.to_thread(write_atomically, self.root / key, value.to_bytes())


def add_array(
    group: zarr.Group, name: str, dims: Sequence[str], units: str, long_name: str, **options: Any
) -> Any:
    """Create an array that xarray can read, with all its chunks in one folder."""
    return group.create_array(
        name,
        dimension_names=dims,
        attributes={"units": units, "long_name": long_name},
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        **options,
    )


def add_data(
    group: zarr.Group, name: str, dims: Sequence[str], units: str, long_name: str, data: Array
) -> None:
    """Create an array of one chunk, and fill it."""
    chunks = tuple(max(size, 1) for size in data.shape)
    options = {"shape": data.shape, "chunks": chunks, "dtype": data.dtype}
    add_array(group, name, dims, units, long_name, **options)[...] = data


def is_intact(chunk: Path) -> bool:
    """Whether a chunk exists and matches the checksum at its end."""
    try:
        data = chunk.read_bytes()
    except FileNotFoundError:
        return False
    return len(data) > 4 and google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little")


def _target(path: Path) -> Path:
    """Where a link leads. A store that links to scratch is replaced there, and the link stays."""
    return Path(os.path.realpath(path))


def _sibling(path: Path, suffix: str) -> Path:
    target = _target(path)
    return target.with_name(f".{target.name}.{suffix}")


@contextmanager
def durable_group(path: Path, attributes: dict[str, Any]) -> Iterator[zarr.Group]:
    """A new group to fill. Afterwards it is whole on the disk, and ready to be renamed."""
    store = DurableStore(path)
    yield zarr.create_group(store, zarr_format=3, attributes=attributes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Not yet in Zarr's specification, but xarray wants it.
        zarr.consolidate_metadata(store)
    for folder in path.glob("**/"):
        sync_folder(folder)


@contextmanager
def replacing(path: Path, attributes: dict[str, Any]) -> Iterator[zarr.Group]:
    """Build a group beside `path`, which takes its place only when it is complete."""
    path = _target(path)
    recover(path)
    new, old = _sibling(path, "new"), _sibling(path, "old")
    try:
        with durable_group(new, attributes) as group:
            yield group
        if not (path.exists() and exchange(new, path)):
            if path.exists():
                rename(path, old)
            rename(new, path)
        sync_folder(path.parent)
    finally:
        recover(path)


def remove(path: Path) -> None:
    """Delete a group, so that no crash leaves a part of it in its place."""
    recover(path)
    rename(_target(path), _sibling(path, "new"))
    recover(path)


def recover(path: Path) -> None:
    """Finish or undo a replacement that was cut short."""
    require_locks()
    path = _target(path)
    with suppress(OSError):
        path.rmdir()  # An empty folder, as made for a link to point at, holds no store yet.
    current = whole_copy(path)
    if current != path:
        rename(current, path)
    for suffix in "new", "old":
        shutil.rmtree(_sibling(path, suffix), ignore_errors=True)


def whole_copy(path: Path) -> Path:
    """Where the group is: at `path`, unless a replacement stopped between its two renames."""
    old = _sibling(path, "old")
    return old if not path.exists() and old.exists() else path


def read_metadata(path: Path) -> dict[str, Any]:
    """A group's own description, which must name no codec but those that this package writes."""
    file = path / "zarr.json"
    try:
        within(f"bytes in {file}", file.stat().st_size, TEXT_FILE_BYTES)
        metadata = json.loads(file.read_bytes())
        arrays = metadata["consolidated_metadata"]["metadata"].values()
        codecs = {codec["name"] for array in arrays for codec in array["codecs"]}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged, or not from admm-cms ({error!r})") from None
    require(codecs <= _CODECS, f"{file} names a codec that admm-cms never writes, so it is refused")
    return metadata


def open_arrays(path: Path, described: dict[str, Any], *, writable: bool = False) -> dict[str, Any]:
    """A group's arrays, from what `read_metadata` gave. A second read could find another group."""
    arrays = described["consolidated_metadata"]["metadata"]
    store = zarr.storage.StorePath(DurableStore(path, read_only=not writable))
    try:
        return {
            name: zarr.Array(
                zarr.AsyncArray(
                    metadata | {"zarr_format": 3}, store / name, {"write_empty_chunks": True}
                )
            )
            for name, metadata in arrays.items()
        }
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path / 'zarr.json'} is damaged ({error!r})") from None
