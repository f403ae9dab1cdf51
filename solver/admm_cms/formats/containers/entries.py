"""What a file holds under one name, described before it is loaded."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require

Variable: TypeAlias = Array | list[Array]
"""An array, or a MATLAB cell array with an entry per band. Text is an array of strings."""

NUMBERS, TEXT, CELLS = "numbers", "text", "cells"
LOG = "a field of many structs"
"""Its shape is the number of structs, and then the field's."""
MAX_DEPTH = 8
"""Groups and structs that lie deeper are not opened."""


class Entry(NamedTuple):
    """One named thing in a file."""

    kind: str
    """`NUMBERS`, `TEXT`, `CELLS`, `LOG`, or in words what else it is."""
    shape: tuple[int, ...] = ()
    read: Callable[[], Variable] | None = None
    """`None` for what cannot be loaded."""

    def describe(self) -> str:
        """The shape and any unusual kind, for a message."""
        shape = " x ".join(map(str, self.shape)) or "one value"
        if self.kind == NUMBERS:
            return shape
        if self.kind == LOG:
            return shape.replace(" x ", " entries of ", 1)
        return f"{shape} cells" if self.kind == CELLS else self.kind


EMPTY = Entry(NUMBERS, (0,), lambda: np.empty(0))


class Budget:
    """Counts the values that are loaded from one file."""

    def __init__(self) -> None:
        self._values = 0

    def load(self, name: str, entry: Entry, kinds: tuple[str, ...] = (NUMBERS, CELLS)) -> Variable:
        """An entry's content, if it is of a wanted kind and within the limits."""
        count = math.prod(entry.shape)
        require(entry.kind in kinds, f"{name} must hold {kinds[0]}, not {entry.kind}")
        limits.within(f"values in {name}, of shape {entry.shape}", count, limits.SAMPLES)
        if entry.kind == CELLS:
            advice = f"(each is a band: join snapshots with cat(3, {name}{{:}}), and give axes)"
            limits.within(f"cells in {name} {advice}", count, limits.BANDS)
        if entry.kind == TEXT:
            limits.within(f"characters in {name}", count, limits.NAME_LENGTH)
        self._values += 0 if entry.kind == LOG else count  # Its entries count as they are read.
        limits.within("values in the file's arrays", self._values, 2 * limits.SAMPLES)
        assert entry.read is not None
        return entry.read()

    def load_cells(self, name: str, cells: list[Entry]) -> list[Array]:
        """The numeric arrays of a cell array."""
        return [np.asarray(self.load(f"each cell of {name}", cell, (NUMBERS,))) for cell in cells]
