"""The reduced dictionaries as the kernels read them: padded, and shared by terms that are alike.

The arrays' factors are multiplied out to two real matrices. The outer one's grid points are called
sheets, and its coordinates layers. A line has one of each. The inner one's grid points are rows:
first the middle one and those after it, and then their mirror images. Its coordinates are first
those that mirroring keeps, and then those that it negates.

Delays come in mirrored pairs too. Pair p has the slots 2p, for the upper delay, and 2p + 1. A cell
is a slot, a sheet and a row. A matrix has a row for each delay coordinate, and such a row is
(real, imaginary) x the coordinates, which are layers x the inner ones.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from admm_cms.estimators.cms.tuned.reduce import AngleSide, ReducedTerm, Side
from admm_cms.estimators.cms.tuned.simd import BLOCK, aligned_zeros, lane_count, round_up
from admm_cms.model.arrays import Array

LARGEST_GRAM = 2**22
"""Entries. With a larger table, or with absent antennas, only the factored form serves."""
MOST_DIRECTIONS = 512
"""The most for which the product `by_direction` serves."""

SHAPE = np.dtype(
    [
        ("angle_side", np.int64),
        ("delay_side", np.int64),
        ("n_absent", np.int64),
        ("rank", np.int64),  # Delay coordinates
        ("n_cos", np.int64),
        ("first_sin", np.int64),
        ("is_complex", np.int64),  # Whether the delay side's Gram matrix is
        ("squared_norm", np.float64),  # Of the dictionary
        ("atom_norm2", np.float64),  # Of one of its columns
    ]
)


class Tables(NamedTuple):
    """Every constant of the iteration. Arrays have the size that the largest term needs."""

    shapes: Array
    """A `SHAPE` for each term."""
    delay_at: Array
    """Of each slot."""
    n_delays: int
    counting: Array
    """0, 1, 2 and so on. A slice of it is the list of a range."""
    to_delays: Array
    """Delay sides x (cos, sin) x pairs x rank. The rank is padded to whole registers."""
    from_delays: Array
    """Its transpose."""
    delay_gram: Array
    """Delay sides x (real, imaginary) x lags, from 1 - delays to delays - 1."""
    atoms: Array
    """Angle sides x directions x coordinates. Directions are sheets x rows."""
    outer: Array
    """Angle sides x sheets x layers."""
    to_rows: Array
    """Angle sides x inner coordinates x the first half of the rows."""
    n_even: int
    """The room for inner coordinates of each of the two kinds."""
    outer_gram: Array
    """Angle sides x sheets x sheets, or empty."""
    inner_gram: Array
    """Angle sides x rows x rows, or empty."""
    absent: Array
    """Angle sides x absent antennas x a matrix's row, unpadded: the unit vector of each."""
    places: Array
    """Angle sides x coordinates: where the real part of each stands in a matrix's row."""
    in_profile: Array
    """Of each direction, its flat index among a profile's."""
    is_real: Array
    """Sheets x rows: 1 for a direction, and 0 for padding and what is outside the unit circle."""


def tabulate(terms: Sequence[ReducedTerm], n_delays: int, dtype: type) -> Tables:
    """Lay out the terms' dictionaries in the given precision."""
    angle_sides = tuple(dict.fromkeys(term.angle for term in terms))
    delay_sides = tuple(dict.fromkeys(term.delay for term in terms))
    shapes = np.zeros(len(terms), SHAPE)
    for shape, (angle, delay, *_) in zip(shapes, terms, strict=True):
        shape["angle_side"] = angle_sides.index(angle)
        shape["delay_side"] = delay_sides.index(delay)
        shape["n_absent"] = np.count_nonzero(~angle.array.is_present)
        shape["rank"] = delay.cos.shape[1]
        shape["n_cos"], shape["first_sin"] = delay.n_cos, delay.first_sin
        shape["is_complex"] = delay.first_sin < delay.n_cos
        shape["squared_norm"] = (angle.norm * delay.norm) ** 2
        tones_norm2 = np.sum(delay.cos**2 + delay.sin**2, axis=1).max()
        shape["atom_norm2"] = angle.array.is_present.size * tones_norm2
    return Tables(
        shapes=shapes,
        n_delays=n_delays,
        counting=np.arange(max(n_delays, shapes["rank"].max(), MOST_DIRECTIONS)),
        **_delay_tables(delay_sides, n_delays, dtype),
        **_angle_tables(angle_sides, dtype, lane_count(dtype)),
    )


def as_matrix(values: Array, places: Array, size: int, out: Array) -> None:
    """Write complex values, which are an angle side's coordinates x rows, into a matrix."""
    places = places[: len(values)]
    out[: values.shape[1], places] = values.real.T
    out[: values.shape[1], places + size] = values.imag.T


@lru_cache(maxsize=4)
def _delay_tables(sides: tuple[Side, ...], n_delays: int, dtype: type) -> dict[str, Any]:
    rank = round_up(max(side.cos.shape[1] for side in sides), 16)
    to_delays: Array = np.zeros((len(sides), 2, len(sides[0].cos), rank), dtype)
    gram: Array = np.zeros((len(sides), 2, 2 * n_delays - 1), dtype)
    for i, side in enumerate(sides):
        to_delays[i, :, :, : side.cos.shape[1]] = side.cos, side.sin
        upper = side.cos + 1j * side.sin
        whole = np.concatenate([upper[n_delays % 2 :][::-1].conj(), upper])
        later = whole.conj() @ whole[0]
        lags = np.concatenate([later[:0:-1].conj(), later])
        gram[i] = lags.real, lags.imag
    pairs = np.arange(to_delays.shape[2])
    delay_at = np.column_stack([n_delays // 2 + pairs, (n_delays - 1) // 2 - pairs]).ravel()
    from_delays = to_delays.mT.copy()
    return {
        "delay_at": delay_at,
        "to_delays": to_delays,
        "from_delays": from_delays,
        "delay_gram": gram,
    }


@lru_cache(maxsize=4)
def _angle_tables(sides: tuple[AngleSide, ...], dtype: type, lanes: int) -> dict[str, Any]:
    is_real = sides[0].array.is_real
    split = min(range(is_real.ndim), key=lambda split: _scan_cost(sides, split, lanes))
    n_points = math.prod(is_real.shape[split:])
    n_pairs = round_up(n_points // 2 + 1, 2 * lanes)
    steps = np.concatenate([np.arange(n_pairs), -np.arange(n_pairs)])
    is_row = np.abs(steps) <= n_points // 2
    is_row[n_pairs] = False  # The middle point is its own mirror image.
    points = n_points // 2 + steps * is_row
    is_real = is_real.reshape(-1, n_points)
    sheets = np.flatnonzero(is_real.any(axis=1))

    is_odd = [_product(side.signs[split:])[0] < 0 for side in sides]
    n_even = int(max(max(odd.sum(), (~odd).sum()) for odd in is_odd))
    height = round_up(2 * n_even, lanes)
    layers = [_product(side.atoms[:split])[sheets] for side in sides]
    n_layers = max(own.shape[1] for own in layers)
    size = round_up(height * n_layers, BLOCK * lanes)
    n_absent = max(int(np.sum(~side.array.is_present)) for side in sides)
    outer: Array = np.zeros((len(sides), len(sheets), n_layers), dtype)
    inner = aligned_zeros((len(sides), 2 * n_pairs, height), dtype)
    absent = aligned_zeros((len(sides), n_absent, 2 * size), dtype)
    places = np.zeros((len(sides), n_layers * height), int)
    for i, (side, odd, own) in enumerate(zip(sides, is_odd, layers, strict=True)):
        within = np.where(odd, n_even + np.cumsum(odd), np.cumsum(~odd)) - 1
        outer[i, :, : own.shape[1]] = own
        inner[i][:, within] = _product(side.atoms[split:])[points] * is_row[:, None]
        flat = np.add.outer(height * np.arange(own.shape[1]), within).ravel()
        places[i, : flat.size] = flat
        for j, antenna in enumerate(np.argwhere(~side.array.is_present)):
            parts = [change[:, [m]] for change, m in zip(side.to_coordinates, antenna, strict=True)]
            as_matrix(_product(parts), flat, size, absent[i, j:])
    atoms = aligned_zeros((len(sides), len(sheets) * 2 * n_pairs, size), dtype)
    for sheet, own in enumerate(np.split(atoms, len(sheets), axis=1)):
        product = outer[:, None, sheet, :, None] * inner[:, :, None]
        own[..., : n_layers * height] = product.reshape(*inner.shape[:2], -1)
    to_rows = aligned_zeros((len(sides), height, n_pairs), dtype)
    to_rows[:] = inner[:, :n_pairs].mT
    has_grams = not n_absent and len(sides) * max(len(sheets), 2 * n_pairs) ** 2 <= LARGEST_GRAM
    return {
        "outer": outer,
        "atoms": atoms,
        "to_rows": to_rows,
        "n_even": n_even,
        "outer_gram": _gram(outer if has_grams else outer[:, :0]),
        "inner_gram": _gram(inner if has_grams else inner[:, :0]),
        "absent": absent,
        "places": places,
        "in_profile": np.add.outer(n_points * sheets, points).ravel(),
        "is_real": np.ascontiguousarray(is_real[sheets][:, points] & is_row, dtype),
    }


def _scan_cost(sides: Sequence[AngleSide], split: int, lanes: int) -> int:
    """The multiplications at one delay, if the factors from `split` on are the inner ones."""
    sizes = np.max([[atoms.shape for atoms in side.atoms] for side in sides], axis=0)
    (n_sheets, n_layers), (n_rows, height) = sizes[:split].prod(axis=0), sizes[split:].prod(axis=0)
    inner = round_up(n_rows // 2 + 1, 2 * lanes) * (height + 8)
    return int(n_sheets * (2 * n_layers * round_up(height, lanes) + inner))


def _product(factors: Sequence[Array]) -> Array:
    return reduce(np.kron, factors, np.ones((1, 1)))


def _gram(atoms: Array) -> Array:
    gram: Array = np.zeros((*atoms.shape[:2], atoms.shape[1]), atoms.dtype)
    for first in range(0, atoms.shape[1], 256):  # In float64, and without a second large table
        gram[:, first : first + 256] = atoms[:, first : first + 256].astype(float) @ atoms.mT
    return gram
