"""MATLAB's v6 and v7 files, after the MathWorks' "MAT-File Format", level 5.

SciPy's reader cannot list a file that holds objects, and damaged bytes can crash it.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from copy import copy
from functools import partial
from pathlib import Path
from typing import NamedTuple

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
from admm_cms.model.errors import require

# The types of data elements, and how numbers of each are stored.
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED |= {12: "i8", 13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
# The classes of arrays.
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_IS_COMPLEX = 0x800

_HEADER_BYTES = 128
_HEAD_BYTES = 1024
"""Enough of an array for its class, shape and name."""
_MOST_FIELDS = 50 * limits.SNAPSHOTS


class _Elements:
    """Reads tagged data elements from bytes, one after another."""

    def __init__(self, data: bytes | memoryview, byte_order: str) -> None:
        self._data, self._at, self.byte_order = memoryview(data), 0, byte_order

    def next(self) -> tuple[int, memoryview]:
        """An element's type and content."""
        kind, length = struct.unpack_from(f"{self.byte_order}II", self._data, self._at)
        if kind >> 16:  # Up to four bytes of content may share the tag's eight.
            kind, length, start = kind & 0xFFFF, min(kind >> 16, 4), self._at + 4
            self._at += 8
        else:
            start = self._at + 8
            self._at = start + 8 * math.ceil(length / 8)
        if start + length > len(self._data):
            raise ValueError("an element runs past its end")
        return kind, self._data[start : start + length]

    def numbers(self) -> Array:
        """The next element, as numbers."""
        kind, content = self.next()
        if kind not in _STORED:
            raise ValueError(f"numbers cannot be of type {kind}")
        return np.frombuffer(content, self.byte_order + _STORED[kind])

    def text(self) -> str:
        """The next element, as a name."""
        return bytes(self.next()[1]).decode(errors="replace")


class _Head(NamedTuple):
    """The start of an array."""

    name: str
    array_class: int
    is_complex: bool
    shape: tuple[int, ...]

    @classmethod
    def read(cls, elements: _Elements) -> "_Head":
        flags = int(elements.numbers()[0])
        array_class = flags & 0xFF
        shape = () if array_class == _OPAQUE else tuple(map(int, elements.numbers()[:64]))
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")
        return cls(elements.text(), array_class, bool(flags & _IS_COMPLEX), shape)


def list_mat(file: Path, stack: ExitStack, budget: Budget) -> Iterator[tuple[str, Entry]]:
    """The variables, and the fields of structs. A compressed array is unpacked only when read."""
    stream, size = stack.enter_context(file.open("rb")), file.stat().st_size
    header = stream.read(_HEADER_BYTES)
    require(header[126:] in (b"IM", b"MI"), "the file is truncated or damaged (it has no header)")
    byte_order = "<" if header.endswith(b"IM") else ">"
    tag = struct.Struct(f"{byte_order}II")

    def fetch(start: int, stored: int, is_packed: bool, count: int) -> memoryview:
        """The first `count` bytes of an array, counted from its own tag."""
        if not is_packed:
            stream.seek(start)
            return memoryview(stream.read(min(count, tag.size + stored)))
        stream.seek(start + tag.size)
        packed = stream.read(min(stored, 2 * count + 4096))
        # Room for one byte more lets zlib reach its checksum.
        return memoryview(zlib.decompressobj().decompress(packed, count + 1))

    def elements(source: Callable[[int], memoryview], length: int) -> _Elements:
        content = source(tag.size + length)[tag.size :]
        if len(content) != length:
            raise ValueError("an array does not unpack to its stated size")
        return _Elements(content, byte_order)

    start, unpacked = _HEADER_BYTES, 0
    while start < size:
        stream.seek(start)
        kind, stored = tag.unpack(stream.read(tag.size))
        end = start + tag.size + stored
        require(end <= size, f"the file is truncated: it has {size} of at least {end} bytes")
        source = partial(fetch, start, stored, kind == _COMPRESSED)
        kind, length = tag.unpack_from(source(tag.size))
        if kind != _MATRIX:
            raise ValueError(f"a variable cannot be of type {kind}")
        unpacked += length
        limits.within("bytes in the unpacked file", unpacked, limits.CAPTURE_FILE_BYTES)
        head = _Head.read(_Elements(source(_HEAD_BYTES)[tag.size :], byte_order))
        if head.name:  # The content of objects follows the variables, without a name.
            yield from _entries(head.name, head, partial(elements, source, length), budget)
        start = end


def _entries(
    name: str, head: _Head, reopen: Callable[[], _Elements], budget: Budget, in_log: bool = False
) -> Iterator[tuple[str, Entry]]:
    """An array's entry, or those of a struct's fields. A log within a log is not opened."""
    count = math.prod(head.shape)
    may_be_log = not in_log and count and name.count("/") < MAX_DEPTH

    def body() -> _Elements:
        elements = reopen()
        _Head.read(elements)
        return elements

    def read_cells() -> list[Array]:
        elements, cells = body(), []
        for _ in range(count):
            inner_name, cell = next(_inner(name, elements, budget, True))
            cells.append(cell if inner_name == name else Entry("a MATLAB struct"))
        return budget.load_cells(name, cells)

    if head.array_class in _NUMERIC:
        yield name, Entry(NUMBERS, head.shape, lambda: _numbers(head, body()))
    elif head.array_class == _CHAR:
        yield name, Entry(TEXT, head.shape, lambda: _text(body()))
    elif head.array_class == _CELL:
        yield name, Entry(CELLS, head.shape, read_cells)
        if may_be_log:
            yield from _log(name, count, body(), None, budget)
    elif head.array_class == _SPARSE:
        yield name, Entry("a sparse matrix")
    elif head.array_class != _STRUCT:
        yield name, Entry("a MATLAB object")
    elif count == 1 and name.count("/") < MAX_DEPTH:
        elements = body()
        fields = _field_names(elements)
        if not fields:
            yield name, Entry("an empty struct")
        for field in fields:
            yield from _inner(f"{name}/{field}", elements, budget, in_log)
    else:
        yield name, Entry("a MATLAB struct array")
        if may_be_log:
            elements = body()
            yield from _log(name, count, elements, _field_names(elements), budget)


def _field_names(elements: _Elements) -> list[str]:
    width, names = max(int(elements.numbers()[0]), 1), bytes(elements.next()[1])
    limits.within("arrays in the file", len(names) // width, limits.ARRAYS_IN_FILE)
    padded = (names[first : first + width] for first in range(0, len(names), width))
    return [field.partition(b"\0")[0].decode(errors="replace") for field in padded]


def _inner(
    name: str, elements: _Elements, budget: Budget, in_log: bool
) -> Iterator[tuple[str, Entry]]:
    """The entries of the next array within a cell array or a struct."""
    _, content = elements.next()
    if not content:
        return iter([(name, EMPTY)])
    reopen = partial(_Elements, content, elements.byte_order)
    return _entries(name, _Head.read(reopen()), reopen, budget, in_log)


def _log(
    name: str, count: int, start: _Elements, fields: list[str] | None, budget: Budget
) -> Iterator[tuple[str, Entry]]:
    """The fields of a struct array, or without `fields` those of the structs in a cell array."""

    def samples() -> Iterator[tuple[str, Entry]]:
        elements = copy(start)
        for _ in range(min(count, SAMPLED)):
            for field in [""] if fields is None else fields:
                for path, entry in _inner(field, elements, budget, True):
                    yield path.lstrip("/"), entry

    def field_of_each(path: str) -> Iterator[Entry]:
        limits.within(f"fields in all entries of {name}", count * len(fields or ""), _MOST_FIELDS)
        elements = copy(start)
        for _ in range(count):
            yield _field(elements, fields, path.split("/"), budget)

    return log_entries(name, count, samples(), field_of_each, budget)


def _field(elements: _Elements, fields: list[str] | None, path: list[str], budget: Budget) -> Entry:
    """What the next struct has at a path, or an empty array. Its other fields are skipped.

    With `fields`, the elements are the struct's own. Without, the next one is the whole struct.
    """
    if fields is None:
        if not path:
            return next(_inner("", elements, budget, True))[1]
        _, content = elements.next()
        if not content:
            return EMPTY
        elements = _Elements(content, elements.byte_order)
        head = _Head.read(elements)
        if head.array_class != _STRUCT or math.prod(head.shape) != 1:
            return Entry("something else than one struct") if all(head.shape) else EMPTY
        fields = _field_names(elements)
    found = EMPTY
    for field in fields:
        if field == path[0]:
            found = _field(elements, None, path[1:], budget)
        else:
            elements.next()
    return found


def _numbers(head: _Head, elements: _Elements) -> Array:
    """MATLAB stores whole numbers in the smallest type that holds them, whatever their class."""
    real = elements.numbers().reshape(head.shape, order="F")
    if not head.is_complex:
        return real.astype(float)
    values = real.astype(complex)
    values.imag = elements.numbers().reshape(head.shape, order="F")
    return values


def _text(elements: _Elements) -> Array:
    return np.array("".join(map(chr, elements.numbers()[: limits.NAME_LENGTH].tolist())))
