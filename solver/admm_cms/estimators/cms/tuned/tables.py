"""The reduced dictionaries as the kernels read them: padded, and shared by terms that are alike.

A cell is a row and a delay. Rows run sheet by sheet. Within one, row 2p is +p steps of the array's
last factor and row 2p + 1 is -p steps, which together are pair p. Row 1 would repeat broadside, so
it stays empty, and serves as padding.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.cms.tuned.reduce import AngleSide, ReducedTerm, Side
from admm_cms.estimators.cms.tuned.simd import aligned_zeros, lane_count, round_up
from admm_cms.model.arrays import Array

EMPTY_ROW = 1
LARGEST_ANGLE_GRAM = 2**22
"""Entries. With more angles than this, or with absent antennas, only the factored form serves."""

SHAPE = np.dtype(
    [
        ("angle_side", np.int64),
        ("delay_side", np.int64),
        ("height", np.int64),  # Angle coordinates in the larger of the even and the odd half
        ("n_layers", np.int64),
        ("sheet_height", np.int64),  # The height of one layer
        ("n_absent", np.int64),
        ("rank", np.int64),  # Delay coordinates, padded to whole registers
        ("n_cos", np.int64),
        ("first_sin", np.int64),
        ("last_sin", np.int64),
        ("is_complex", np.int64),  # Whether the delay side's Gram matrix is
        ("squared_norm", np.float64),  # Of the dictionary
        ("atom_norm2", np.float64),  # Of one of its columns
    ]
)
ABSENT = np.dtype(
    [("half", np.int64), ("row", np.int64), ("real", np.float64), ("imag", np.float64)]
)
"""An entry of the unit vector that stands for an absent antenna in a term's coordinates."""


class Tables(NamedTuple):
    """Every constant of the iteration. Arrays have the size that the largest term needs."""

    shapes: Array
    """A `SHAPE` for each term."""
    to_beams: Array
    """Angle sides x (even, odd) x pairs x sheet height."""
    from_beams: Array
    """Its transpose: angle sides x (even, odd) x sheet height x pairs."""
    to_sheets: Array
    """Angle sides x sheets x layers."""
    from_sheets: Array
    """Its transpose: angle sides x layers x sheets."""
    real_pairs: Array
    """For each sheet, how many of its pairs are directions. They come first."""
    absent: Array
    """Angle sides x absent antennas x `ABSENT` entries."""
    atoms: Array
    """Delay sides x (cos, sin) x delays x rank."""
    to_delays: Array
    """Delay sides x (cos, sin) x rank x the upper half of the delays."""
    angle_gram: Array
    """Angle sides x a sheet's rows x a sheet's rows, or empty."""
    sheet_gram: Array
    """Angle sides x sheets x sheets, or empty."""
    delay_gram: Array
    """Delay sides x (real, imaginary) x lags, from 1 - delays to delays - 1."""
    counting: Array
    """0, 1, 2 and so on. A slice of it is the list of a range."""


def tabulate(terms: Sequence[ReducedTerm], is_real: Array, n_delays: int, dtype: type) -> Tables:
    """Lay out the terms' dictionaries in the given precision. `is_real` is that of their arrays."""
    lanes = lane_count(dtype)
    angle_sides = list(dict.fromkeys(term.angle for term in terms))
    delay_sides = list(dict.fromkeys(term.delay for term in terms))
    shapes = np.zeros(len(terms), SHAPE)
    for shape, term in zip(shapes, terms, strict=True):
        angle, delay = term.angle, term.delay
        shape["angle_side"] = angle_sides.index(angle)
        shape["delay_side"] = delay_sides.index(delay)
        shape["height"] = max(len(term.even), len(term.odd))
        shape["n_layers"] = angle.to_sheets.shape[1]
        shape["sheet_height"] = shape["height"] // shape["n_layers"]
        shape["n_absent"] = len(angle.absent)
        shape["rank"] = round_up(delay.cos.shape[1], lanes)
        shape["n_cos"], shape["first_sin"] = delay.n_cos, delay.first_sin
        shape["last_sin"] = delay.cos.shape[1]
        shape["is_complex"] = delay.first_sin < delay.n_cos
        shape["squared_norm"] = (angle.norm * delay.norm) ** 2
        shape["atom_norm2"] = _column_norm2(angle.last) * _column_norm2(delay)
        shape["atom_norm2"] *= np.sum(angle.to_sheets**2, axis=1).max()
    rank = shapes["rank"].max()
    to_beams, to_sheets = _angle_tables(angle_sides, shapes, dtype)
    angle_gram, sheet_gram = _angle_grams(angle_sides, dtype)
    atoms, to_delays, delay_gram = _delay_tables(delay_sides, n_delays, rank, dtype)
    return Tables(
        shapes=shapes,
        to_beams=to_beams,
        from_beams=np.ascontiguousarray(to_beams.mT),
        to_sheets=to_sheets,
        from_sheets=np.ascontiguousarray(to_sheets.mT),
        real_pairs=(is_real.sum(axis=-1).ravel() + 1) // 2,
        absent=_absent_entries(angle_sides, is_real.ndim),
        atoms=atoms,
        to_delays=to_delays,
        angle_gram=angle_gram,
        sheet_gram=sheet_gram,
        delay_gram=delay_gram,
        counting=np.arange(max(*to_beams.shape, *to_sheets.shape, rank, 64)),
    )


def _column_norm2(side: Side) -> float:
    return float(np.sum(side.cos**2 + side.sin**2, axis=1).max())


def _angle_tables(sides: Sequence[AngleSide], shapes: Array, dtype: type) -> tuple[Array, Array]:
    n_pairs, n_sheets = len(sides[0].last.cos), len(sides[0].to_sheets)
    to_beams: Array = np.zeros((len(sides), 2, n_pairs, shapes["sheet_height"].max()), dtype)
    to_sheets: Array = np.zeros((len(sides), n_sheets, shapes["n_layers"].max()), dtype)
    for i, side in enumerate(sides):
        even, odd = side.last.cos[:, : side.last.n_cos], side.last.sin[:, side.last.n_cos :]
        to_beams[i, 0, :, : even.shape[1]] = even
        to_beams[i, 1, :, : odd.shape[1]] = odd
        to_sheets[i, :, : side.to_sheets.shape[1]] = side.to_sheets
    return to_beams, to_sheets


def _angle_grams(sides: Sequence[AngleSide], dtype: type) -> tuple[Array, Array]:
    n_rows, n_sheets = 2 * len(sides[0].last.cos), len(sides[0].to_sheets)
    is_too_large = len(sides) * max(n_rows, n_sheets) ** 2 > LARGEST_ANGLE_GRAM
    if is_too_large or any(side.absent for side in sides):
        return np.zeros((len(sides), 0, 0), dtype), np.zeros((len(sides), 0, 0), dtype)
    gram: Array = np.zeros((len(sides), n_rows, n_rows), dtype)
    for i, side in enumerate(sides):
        evens, odds = side.last.cos @ side.last.cos.T, side.last.sin @ side.last.sin.T
        gram[i, 0::2, 0::2] = gram[i, 1::2, 1::2] = evens + odds
        gram[i, 0::2, 1::2] = gram[i, 1::2, 0::2] = evens - odds
        gram[i, EMPTY_ROW, :] = gram[i, :, EMPTY_ROW] = 0
    return gram, np.array([side.to_sheets @ side.to_sheets.T for side in sides], dtype)


def _absent_entries(sides: Sequence[AngleSide], n_factors: int) -> Array:
    """In each factor, an antenna has a part in at most two coordinates."""
    entries = np.zeros((len(sides), max(len(side.absent) for side in sides), 2**n_factors), ABSENT)
    for i, side in enumerate(sides):
        n_even = side.last.n_cos * side.to_sheets.shape[1]
        for antenna, (*others, last) in enumerate(side.absent):
            vector = reduce(np.kron, others, last)
            for j, row in enumerate(np.flatnonzero(vector)):
                half, value = int(row >= n_even), vector[row]
                entries[i, antenna, j] = half, row - half * n_even, value.real, value.imag
    return entries


def _delay_tables(
    sides: Sequence[Side], n_delays: int, rank: int, dtype: type
) -> tuple[Array, Array, Array]:
    half = len(sides[0].cos)
    atoms = aligned_zeros((len(sides), 2, n_delays, rank), dtype)
    to_delays = aligned_zeros((len(sides), 2, rank, round_up(half, 2 * lane_count(dtype))), dtype)
    gram: Array = np.zeros((len(sides), 2, 2 * n_delays - 1), dtype)
    for i, side in enumerate(sides):
        used = side.cos.shape[1]
        upper = side.cos + 1j * side.sin
        whole = np.concatenate([upper[n_delays % 2 :][::-1].conj(), upper])
        atoms[i, :, :, :used] = whole.real, whole.imag
        to_delays[i, :, :used, :half] = side.cos.T, side.sin.T
        later = whole.conj() @ whole[0]
        lags = np.concatenate([later[:0:-1].conj(), later])
        gram[i] = lags.real, lags.imag
    return atoms, to_delays, gram
