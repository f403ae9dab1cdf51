"""HDF5 files, MATLAB's v7.3 among them. Nothing that points outside the file is followed."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from admm_cms.formats.containers.entries import (
    CELLS,
    EMPTY,
    MAX_DEPTH,
    NUMBERS,
    TEXT,
    Budget,
    Entry,
)
from admm_cms.formats.containers.logs import SAMPLED, log_entries
from admm_cms.model import limits
from admm_cms.model.arrays import Array

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}


def list_hdf5(file: Path, stack: ExitStack, budget: Budget) -> Iterator[tuple[str, Entry]]:
    """Data sets and attributes, with axes in the order that the program which saved them shows."""
    import h5py

    root = stack.enter_context(h5py.File(file, "r", locking=False))
    with file.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB"

    def walk(group: Any, prefix: str, above: tuple[Any, ...]) -> Iterator[tuple[str, Entry]]:
        yield from _attributes(group, prefix)
        for key in group:
            name = prefix + key
            if key.startswith("#"):  # MATLAB keeps the content of cells and objects there.
                continue
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield name, Entry("a link")
                continue
            node = group[key]
            if not isinstance(node, h5py.Group):
                entry = _entry(name, node, from_matlab, budget)
                is_log = from_matlab and entry.kind == CELLS
                # In a struct array, each field refers to its values as cells do, but has no class.
                is_field = is_log and bool(prefix) and "MATLAB_class" not in node.attrs
                if not is_field:
                    yield name, entry
                if is_log:
                    yield from _log(prefix[:-1] if is_field else name, key * is_field, node, budget)
                yield from _attributes(node, f"{name}/")
            elif len(node) + len(node.attrs) == 0 or "MATLAB_sparse" in node.attrs:
                yield name, Entry("an empty group or a sparse matrix")
            elif node in above or len(above) > MAX_DEPTH:
                yield name, Entry("a group that is nested too deeply")
            else:
                yield from walk(node, f"{name}/", (*above, node))

    yield from walk(root, "", (root,))


def _entry(name: str, node: Any, from_matlab: bool, budget: Budget) -> Entry:
    import h5py

    if not isinstance(node, h5py.Dataset):
        return Entry("a MATLAB struct or an HDF5 type")
    if node.external or node.is_virtual:
        return Entry("data in another file")
    if "MATLAB_object_decode" in node.attrs:
        return Entry("a MATLAB object")
    if node.attrs.get("MATLAB_empty") or node.shape is None:
        return EMPTY
    is_reversed = from_matlab or "MATLAB_class" in node.attrs
    shape = node.shape[::-1] if is_reversed else node.shape
    if node.attrs.get("MATLAB_class") in (b"char", "char") and _is_numeric(node.dtype):
        return Entry(TEXT, shape, lambda: np.array("".join(map(chr, node[()].ravel()))))
    if h5py.check_string_dtype(node.dtype) and node.dtype.itemsize <= limits.NAME_LENGTH:
        return Entry(TEXT, shape, lambda: np.array(node.asstr()[()], str))

    def read_cells() -> list[Array]:
        cells = [node.file[reference] for reference in node[()].ravel()]
        return budget.load_cells(name, [_entry(name, cell, True, budget) for cell in cells])

    def read_numbers() -> Array:
        values = _as_numbers(node[()])
        return values.T if is_reversed else values

    if h5py.check_ref_dtype(node.dtype):
        return Entry(CELLS, shape, read_cells)
    if _is_numeric(node.dtype):
        return Entry(NUMBERS, shape, read_numbers)
    return Entry(str(node.dtype))


def _log(name: str, field: str, node: Any, budget: Budget) -> Iterator[tuple[str, Entry]]:
    """A struct array's field, or without one the fields of the structs in a cell array."""
    import h5py

    file = node.file

    def member(group: Any, key: str) -> Any:
        is_there = isinstance(group, h5py.Group) and key in group
        is_own = is_there and isinstance(group.get(key, getlink=True), h5py.HardLink)
        return group[key] if is_own else None

    def fields(path: str, value: Any, depth: int) -> Iterator[tuple[str, Entry]]:
        if not isinstance(value, h5py.Group):
            yield path, _entry(path, value, True, budget)
        elif depth < 2:
            for key in value:
                yield from fields(f"{path}/{key}".lstrip("/"), member(value, key), depth + 1)

    def samples() -> Iterator[tuple[str, Entry]]:
        for reference in node[()].ravel()[:SAMPLED]:
            yield from fields(field, file[reference], 0)

    def field_of_each(path: str) -> Iterator[Entry]:
        for reference in node[()].ravel():
            value = reduce(member, path.split("/")[bool(field) :], file[reference])
            yield EMPTY if value is None else _entry(path, value, True, budget)

    if node.size <= limits.SNAPSHOTS:
        yield from log_entries(name, node.size, samples(), field_of_each, budget)
    elif field:
        yield f"{name}/{field}", Entry(f"{node.size:,} snapshots, past {limits.SNAPSHOTS:,}")


def _attributes(node: Any, prefix: str) -> Iterator[tuple[str, Entry]]:
    import h5py

    def read(key: str, is_text: bool) -> Array:
        return np.array(node.attrs[key], str) if is_text else _as_numbers(node.attrs[key])

    for key in node.attrs:
        if key.startswith(("MATLAB_", "H5PATH")):
            continue
        attribute = node.attrs.get_id(key)
        is_text = bool(h5py.check_string_dtype(attribute.dtype))
        if attribute.shape is not None and (is_text or _is_numeric(attribute.dtype)):
            kind = TEXT if is_text else NUMBERS
            yield prefix + key, Entry(kind, attribute.shape, partial(read, key, is_text))


def _is_numeric(dtype: Any) -> bool:
    if dtype.names is None:
        return dtype.kind in "biufc"
    fields = tuple(name.lower() for name in dtype.names)
    if fields not in _COMPLEX_FIELDS or dtype.itemsize > 16:
        return False
    # h5py widens a damaged float type in place. HDF5 would then write past the array's end.
    (first, start), (second, middle) = sorted(dtype.fields.values(), key=lambda field: field[1])
    is_apart = start + first.itemsize <= middle and middle + second.itemsize <= dtype.itemsize
    return is_apart and _is_numeric(first) and _is_numeric(second)


def _as_numbers(stored: Any) -> Array:
    values = np.asarray(stored)
    if values.dtype.names is None:
        return values
    real, imaginary = values.dtype.names
    return values[real] + 1j * values[imaginary]
