"""The user's word on what each axis of an array is, such as "snapshot,subcarrier,antenna,0"."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require

TX_ANTENNA = "tx_antenna"
OUR_ORDER = ("band", "snapshot", TX_ANTENNA, "antenna", "subcarrier", "complex")
"""`complex` is an axis of two entries: the real and the imaginary part."""
_PART = re.compile(r"(?:(-(?:tx_)?antenna|[a-z_]+?)s?|([0-9]{1,9}))(?:\(([0-9]{1,9})\))?")
_HELP = (
    "name each axis of y in turn as band, snapshot, tx_antenna, antenna, subcarrier or complex, or "
    "give a number from 0 to pick one entry. A flattened axis is written slowest part first, with "
    "the sizes of all parts but one, as in antenna(6)*subcarrier or 0(2)*antenna(4)*subcarrier"
)


class _Part(NamedTuple):
    """An axis, or one factor of a flattened axis."""

    name: str | None
    size: int | None = None
    pick: int | None = None
    is_reversed: bool = False

    @property
    def taken(self) -> int | slice:
        """What to take of it."""
        if self.pick is not None:
            return self.pick
        return slice(None, None, -1 if self.is_reversed else 1)

    def __str__(self) -> str:
        name = "-" * self.is_reversed + (self.name or str(self.pick))
        return name if self.size is None else f"{name}({self.size})"


class AntennaAxes(NamedTuple):
    """The axes along which an array holds its antennas, and those that it picks an entry of."""

    parts: tuple[_Part, ...]
    """Each has its size, which is above 1."""
    is_flat: bool = True
    """Whether the array has them all in one axis, which leaves no doubt about their order."""
    table_name: str = "antenna_position_m"
    """The array that gives their positions."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the antennas' axes."""
        return next(self.spans())[0]

    @property
    def is_reversed(self) -> bool:
        """Whether any of them is counted from the other end."""
        return any(part.is_reversed for part in self.parts)

    def spans(self) -> Iterator[tuple[tuple[int, ...], tuple[int | slice, ...]]]:
        """The shapes that a table over the antennas may have, each with what to take of it.

        It may cover picked axes too, such as both polarisations. The first shape covers none.
        """
        picked = [k for k, part in enumerate(self.parts) if part.pick is not None]
        for count in range(min(len(picked), 2) + 1):
            for covered in itertools.combinations(picked, count):
                parts = [p for k, p in enumerate(self.parts) if p.pick is None or k in covered]
                yield tuple(p.size or 1 for p in parts), tuple(p.taken for p in parts)


@dataclass(frozen=True)
class Axes:
    """For each axis of an array, its parts."""

    parts: tuple[tuple[_Part, ...], ...]

    @classmethod
    def parse(cls, axes: str | Sequence[str | int]) -> "Axes":
        """Read a list, or its text with or without brackets."""
        text = axes if isinstance(axes, str) else ",".join(map(str, axes))
        plain = re.sub(r"[\[\]'\"]", " ", text.lower()).strip()
        if plain.startswith("(") and plain.endswith(")"):
            plain = plain[1:-1]
        plain = re.sub(r"\s*\*\s*", "*", plain)
        message = f"axes must {_HELP}, not {text!r}"
        parts = tuple(
            tuple(_parse_part(word, message) for word in axis.split("*"))
            for axis in re.findall(r"[^\s,;]+", plain)
        )
        names = [part.name for axis in parts for part in axis]
        require("antenna" in names and names.count("subcarrier") <= 1, message)
        require(names.count("band") <= 1 and names.count("complex") <= 1, message)
        require(len(names) <= 32, message)
        for axis in parts:
            require(sum(part.size is None for part in axis) <= 1, message)
        return cls(parts)

    def __str__(self) -> str:
        return "[" + ",".join("*".join(map(str, axis)) for axis in self.parts) + "]"

    @property
    def bands_last(self) -> bool:
        """Whether the last axis is that of the bands."""
        return self.parts[-1][-1].name == "band"

    def has(self, name: str) -> bool:
        """Whether an axis, or a part of one, has this name."""
        return any(part.name == name for axis in self.parts for part in axis)

    def without_band(self) -> "Axes":
        """The axes of one band's array."""
        kept = (tuple(part for part in axis if part.name != "band") for axis in self.parts)
        return Axes(tuple(axis for axis in kept if axis))

    def _sized(self, y: Array) -> tuple[list[_Part], list[int]]:
        """The parts that `y` has, and their sizes."""
        axes = self.without_band().parts if y.ndim < len(self.parts) else self.parts
        # MATLAB drops trailing axes of one entry.
        droppable = ("snapshot", TX_ANTENNA, "0")
        while len(axes) > y.ndim and str(axes[-1][0]) in droppable and len(axes[-1]) == 1:
            axes = axes[:-1]
        # MATLAB has no vectors, only rows and columns.
        shape = (y.size,) if len(axes) == 1 and y.ndim == 2 and 1 in y.shape else y.shape
        require(
            len(axes) == len(shape),
            f"axes={self} names {len(self.parts)} axes, but y has shape {y.shape}: {_HELP}",
        )
        parts = [part for axis in axes for part in axis]
        sizes = [
            size
            for axis, total in zip(axes, shape, strict=True)
            for size in _part_sizes(axis, total)
        ]
        for part, size in zip(parts, sizes, strict=True):
            require(
                part.pick is None or part.pick < size,
                f"axes={self} picks entry {part.pick} of an axis of {size}: entries count from 0",
            )
        return parts, sizes

    def antenna_axes(self, y: Array, name: str) -> AntennaAxes:
        """How `y` holds the antennas of one end, whose axes have this name."""
        parts = (part._replace(size=size) for part, size in zip(*self._sized(y), strict=True))
        kept = tuple(part for part in parts if part.name in (name, None) and part.size != 1)
        homes = [axis for axis in self.parts if any(part.name == name for part in axis)]
        is_flat = len(homes) == 1 and len(homes[0]) >= len(kept)
        return AntennaAxes(kept, is_flat, f"{name}_position_m")

    def arrange(self, y: Array) -> Array:
        """`y` as bands x snapshots x [transmit antennas x] antennas x subcarriers.

        Axes of one name become one.
        """
        parts, sizes = self._sized(y)
        y = y.reshape(sizes)[tuple(part.taken for part in parts)]

        names = [part.name for part in parts if part.name is not None]
        named = list(zip(names, y.shape, strict=True))
        wanted = [name for name in OUR_ORDER if name != TX_ANTENNA or self.has(name)]
        shape = [math.prod(size for name, size in named if name == ours) for ours in wanted]
        order = np.argsort([OUR_ORDER.index(name) for name in names], kind="stable")
        y = y.transpose(order).reshape(shape)
        if "complex" not in names:
            return y[..., 0]
        require(
            shape[-1] == 2 and y.dtype.kind != "c",
            f"axes={self}: the complex axis must hold a real and an imaginary part",
        )
        return y[..., 0] + 1j * y[..., 1]


def _parse_part(word: str, message: str) -> _Part:
    match = _PART.fullmatch(word)
    if match is None:
        raise InputError(message)
    size = int(match[3]) if match[3] else None
    if match[2]:
        return _Part(None, size, pick=int(match[2]))
    name = match[1].removeprefix("-")
    require(name in OUR_ORDER, message)
    return _Part(name, size, is_reversed=name != match[1])


def _part_sizes(axis: tuple[_Part, ...], total: int) -> list[int]:
    given = math.prod(part.size for part in axis if part.size is not None)
    rest = total // given if given else 0
    sizes = [rest if part.size is None else part.size for part in axis]
    require(
        math.prod(sizes) == total,
        f"axes: {'*'.join(map(str, axis))} does not fit an axis of {total} entries",
    )
    return sizes


def split_bands(y: Array | Sequence[Array], n_bands: int, axes: Axes | None) -> list[Array]:
    """For each band, its `y` in our order of axes. A list has one entry per band."""
    is_list = isinstance(y, list | tuple)
    require((is_list or np.ndim(y)) and len(y), "y must be bands x antennas x subcarriers")
    if axes is None:
        require(np.ndim(y[0]), "y must be bands x antennas x subcarriers")
        arrays = [np.asarray(y)] if np.ndim(y[0]) == 1 else [np.asarray(band) for band in y]
    elif _has_an_entry_per_band(y, n_bands):
        arrays = [axes.without_band().arrange(np.asarray(band))[0] for band in y]
    else:
        arrays = list(axes.arrange(np.asarray(y)))
    require(
        len(arrays) == n_bands,
        f"carrier_hz has {n_bands} values for {len(arrays)} bands. If y has snapshots or another "
        "order, name its axes, as in axes=[snapshot,antenna,subcarrier]",
    )
    return arrays


def antenna_axes(
    y: Array | Sequence[Array], n_bands: int, axes: Axes | None, name: str = "antenna"
) -> list[AntennaAxes]:
    """For each band that `split_bands` gives, how `y` holds its antennas."""
    if axes is None:
        sizes = (band.shape[-2:-1] for band in split_bands(y, n_bands, None))
        return [AntennaAxes(tuple(_Part("antenna", n) for n in size if n != 1)) for size in sizes]
    if _has_an_entry_per_band(y, n_bands):
        return [axes.without_band().antenna_axes(np.asarray(band), name) for band in y]
    return [axes.antenna_axes(np.asarray(y), name)] * n_bands


def _has_an_entry_per_band(y: Array | Sequence[Array], n_bands: int) -> bool:
    return isinstance(y, list | tuple) and (n_bands > 1 or (len(y) == 1 and np.ndim(y[0]) > 1))


def rows_per_band(name: str, values: Any, n_bands: int, bands_last: bool = False) -> list[Array]:
    """Vectors over tones or snapshots, from one for all bands, a list of them, or a table."""
    is_nested = isinstance(values, list | tuple) and len(values) and np.ndim(values[0])
    if is_nested and n_bands > 1:
        return [np.ravel(row) for row in values]
    table = np.asarray(values).squeeze()
    if table.ndim <= 1:
        return [table.ravel()] * n_bands
    require(
        table.ndim == 2,
        f"{name} must be bands x entries, but has shape {table.shape}",
    )
    is_transposed = table.shape[1] == n_bands and (bands_last or len(table) != n_bands)
    return list(table.T if is_transposed else table)
