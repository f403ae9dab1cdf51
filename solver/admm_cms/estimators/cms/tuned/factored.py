"""The dictionary through its factors: sparse products over direction, and dense ones over delay.

Between the two stand the beams: for each delay, the arrays' coordinates. So a product's cost is a
part for each delay in use and a part for each cell, however many directions the grid has.
"""

from typing import Any

import numpy as np

from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    kernel,
    lanes,
    load,
    load_four,
    load_two,
    store,
    total,
    zero,
    zero_four,
    zero_two,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import Cells, Scratch
from admm_cms.model.arrays import Array

TILE = 4
"""Rows of a matrix-product tile. Its eight sums and six operands fit in sixteen registers."""


@kernel
def product_cycles(tables: Tables, n_pairs: int, n_cells: int) -> float:
    """Roughly what `forward` and `adjoint` cost together, for all terms."""
    registers = 2 * tables.atoms.shape[2] / lanes(tables.atoms)
    cycles = 0.0
    for shape in tables.shapes:
        cycles += registers * n_pairs * (1.2 * shape.rank * (1 + shape.is_complex) + 12)
        cycles += registers * shape.rank * (1 + 4 * shape.n_absent)
        cycles += n_cells * (20 + 1.5 * registers)
    return cycles


@kernel
def apply_gram(
    tables: Tables, stretch: Any, cells: Cells, scratch: Scratch, owed: Array, out: Array
) -> None:
    """A^H A times what is owed, for every term: out through A, and back through its adjoint."""
    for k in range(len(tables.shapes)):
        forward(tables, stretch, cells, scratch, owed[k], k)
        adjoint(tables, stretch, cells, scratch, out[k], k)


@kernel
def forward(
    tables: Tables, stretch: Any, cells: Cells, scratch: Scratch, weights: Array, k: int
) -> None:
    """Put term k's dictionary times the weights, (real, imaginary) x places, into the matrix."""
    shape, beams, pairs = tables.shapes[k], scratch.beams, cells.pairs[: stretch.n_pairs]
    atoms, size = tables.atoms[shape.angle_side], tables.atoms.shape[2]
    for p in pairs:
        for lower in range(2):
            slot = 2 * p + lower
            first, end = at(cells.first_cell, (slot,)), at(cells.first_cell, (slot + 1,))
            for c in range(0, size, BLOCK * lanes(atoms)):
                real = imag = zero_four(atoms)
                for cell in range(first, end):
                    atom = load_four(atoms, (at(cells.direction, (cell,)), c))
                    place = at(cells.place, (cell,))
                    real += at(weights, (0, place)) * atom
                    imag += at(weights, (1, place)) * atom
                store(beams, (lower, p, c), real)
                store(beams, (lower, p, size + c), imag)
        # The cosines take the sum of a pair's beams, and the sines i times their difference.
        for re in range(0, size, lanes(atoms)):
            im = size + re
            upper_re, upper_im = load(beams, (0, p, re)), load(beams, (0, p, im))
            lower_re, lower_im = load(beams, (1, p, re)), load(beams, (1, p, im))
            store(beams, (0, p, re), upper_re + lower_re)
            store(beams, (0, p, im), upper_im + lower_im)
            store(beams, (1, p, re), lower_im - upper_im)
            store(beams, (1, p, im), upper_re - lower_re)

    table, matrix = tables.from_delays[shape.delay_side], scratch.matrix
    cosines, sines = tables.counting[: shape.n_cos], tables.counting[shape.first_sin : shape.rank]
    multiply(table[0], cosines, beams[0], pairs, matrix, 2 * size, np.False_)
    multiply(table[1], sines, beams[1], pairs, matrix, 2 * size, shape.is_complex > 0)
    for antenna in range(shape.n_absent):
        for r in range(shape.rank):
            _take_out(tables.absent[shape.angle_side, antenna], matrix[r], size)


@kernel
def _take_out(unit: Array, row: Array, size: int) -> None:
    """Silence an absent antenna: subtract the row's part along its unit vector."""
    reals = imags = zero(row)
    for re in range(0, size, lanes(row)):
        unit_re, unit_im, im = load(unit, (re,)), load(unit, (size + re,)), size + re
        reals += unit_re * load(row, (re,)) + unit_im * load(row, (im,))
        imags += unit_re * load(row, (im,)) - unit_im * load(row, (re,))
    real, imag = total(reals), total(imags)
    for re in range(0, size, lanes(row)):
        unit_re, unit_im, im = load(unit, (re,)), load(unit, (size + re,)), size + re
        store(row, (re,), load(row, (re,)) - (real * unit_re - imag * unit_im))
        store(row, (im,), load(row, (im,)) - (real * unit_im + imag * unit_re))


@kernel
def to_beams(tables: Tables, pairs: Array, scratch: Scratch, k: int) -> None:
    """The delay side of term k's adjoint: these pairs' beams, from the matrix."""
    shape, beams, size = tables.shapes[k], scratch.beams, tables.atoms.shape[2]
    table = tables.to_delays[shape.delay_side]
    cosines, sines = tables.counting[: shape.n_cos], tables.counting[shape.first_sin : shape.rank]
    multiply(table[0], pairs, scratch.matrix, cosines, beams[0], 2 * size, np.False_)
    multiply(table[1], pairs, scratch.matrix, sines, beams[1], 2 * size, np.False_)
    for p in pairs:  # Mirrored delays have the cosines' part -+ i times the sines'.
        for re in range(0, size, lanes(beams)):
            im = size + re
            cos_re, cos_im = load(beams, (0, p, re)), load(beams, (0, p, im))
            sin_re, sin_im = load(beams, (1, p, re)), load(beams, (1, p, im))
            store(beams, (0, p, re), cos_re + sin_im)
            store(beams, (0, p, im), cos_im - sin_re)
            store(beams, (1, p, re), cos_re - sin_im)
            store(beams, (1, p, im), cos_im + sin_re)


@kernel
def adjoint(
    tables: Tables, stretch: Any, cells: Cells, scratch: Scratch, out: Array, k: int
) -> None:
    """Put the matrix's image under term k's adjoint into `out`, (real, imaginary) x places."""
    atoms, size = tables.atoms[tables.shapes[k].angle_side], tables.atoms.shape[2]
    to_beams(tables, cells.pairs[: stretch.n_pairs], scratch, k)
    for place in range(0, stretch.n_places, lanes(out)):
        store(out, (0, place), zero(out))
        store(out, (1, place), zero(out))
    for cell in range(stretch.n_cells):
        slot, direction = at(cells.slot, (cell,)), at(cells.direction, (cell,))
        real = imag = zero_two(atoms)
        for c in range(0, size, 2 * lanes(atoms)):
            atom = load_two(atoms, (direction, c))
            real += atom * load_two(scratch.beams, (slot & 1, slot >> 1, c))
            imag += atom * load_two(scratch.beams, (slot & 1, slot >> 1, size + c))
        store(out, (0, at(cells.place, (cell,))), total(real))
        store(out, (1, at(cells.place, (cell,))), total(imag))


@kernel
def multiply(
    left: Array, rows: Array, right: Array, terms: Array, out: Array, width: int, adds: Any
) -> None:
    """Write left[rows][:, terms] @ right[terms, :width] into out[rows], or add it there."""
    last = len(rows) - 1
    for c in range(0, width, 2 * lanes(right)):
        for i in range(0, len(rows), TILE):
            r0, r1 = at(rows, (i,)), at(rows, (min(i + 1, last),))
            r2, r3 = at(rows, (min(i + 2, last),)), at(rows, (min(i + 3, last),))
            s0 = s1 = s2 = s3 = zero_two(right)
            if adds:
                s0, s1 = load_two(out, (r0, c)), load_two(out, (r1, c))
                s2, s3 = load_two(out, (r2, c)), load_two(out, (r3, c))
            for j in range(len(terms)):
                t = at(terms, (j,))
                row = load_two(right, (t, c))
                s0 += at(left, (r0, t)) * row
                s1 += at(left, (r1, t)) * row
                s2 += at(left, (r2, t)) * row
                s3 += at(left, (r3, t)) * row
            store(out, (r0, c), s0)
            store(out, (r1, c), s1)
            store(out, (r2, c), s2)
            store(out, (r3, c), s3)
