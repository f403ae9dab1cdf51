"""The dictionary through its factors: sparse products over delay, and dense ones over angle.

Between the two stand the beams: for each direction, a row of delay coordinates. The array's last
factor turns a sheet's beams into a slab, and the other factors turn all slabs into a matrix. The
beams are made one sheet at a time, so that they stay in cache.
"""

from typing import Any

from admm_cms.estimators.cms.tuned.simd import (
    at,
    kernel,
    lanes,
    load,
    load_two,
    store,
    total,
    zero,
    zero_two,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import TILE, Cells, Lists, Scratch
from admm_cms.model.arrays import Array


@kernel
def apply_gram(tables: Tables, stretch: Any, lists: Lists, cells: Cells, scratch: Scratch) -> None:
    """Every term's `image`, from its `weights`: out through A, and back through its adjoint."""
    for k in range(len(tables.shapes)):
        forward(tables, stretch, lists, cells, scratch, k)
        to_slabs(tables, lists.sheets[: stretch.n_sheets], scratch, k)
        for listed in range(stretch.n_sheets):
            pairs = lists.pairs[lists.first_pair[listed] : lists.first_pair[listed + 1]]
            steer_back(tables, scratch.slabs, lists.sheets[listed], pairs, scratch.beams, k)
            read_cells(tables, lists, listed, cells, scratch.beams, k)


@kernel
def forward(
    tables: Tables, stretch: Any, lists: Lists, cells: Cells, scratch: Scratch, k: int
) -> None:
    """Put A times term k's `weights` into the scratch matrix."""
    shape, beams, sheets = tables.shapes[k], scratch.beams, lists.sheets[: stretch.n_sheets]
    width, n_layers, has_layers = 2 * shape.rank, shape.n_layers, len(tables.real_pairs) > 1
    if stretch.n_sheets == 0:
        for c in range(0, scratch.matrix.size, lanes(beams)):
            store(scratch.matrix, (0, 0, c), zero(beams))
        return
    for listed in range(stretch.n_sheets):
        pairs = lists.pairs[lists.first_pair[listed] : lists.first_pair[listed + 1]]
        for p in pairs:
            for c in range(0, width, 2 * lanes(beams)):
                store(beams, (0, p, c), zero_two(beams))
                store(beams, (1, p, c), zero_two(beams))
        _add_moves(tables, lists, listed, cells, beams, k)
        _add_and_subtract(beams, pairs, width)
        for half in range(2):
            steering = tables.from_beams[shape.angle_side, half]
            rows, slab = (
                tables.counting[: shape.sheet_height],
                scratch.slabs[half, :, sheets[listed]],
            )
            multiply(steering, rows, beams[half], pairs, slab, width)
    if has_layers:
        steering, layers = tables.from_sheets[shape.angle_side], tables.counting[:n_layers]
        for half in range(2):
            for m in range(shape.sheet_height):
                out = scratch.matrix[half, m * n_layers :]
                multiply(steering, layers, scratch.slabs[half, m], sheets, out, width)
    for antenna in range(shape.n_absent):
        _take_out(tables.absent[shape.angle_side, antenna], scratch.matrix, shape.rank)


@kernel
def _add_moves(
    tables: Tables, lists: Lists, listed: int, cells: Cells, beams: Array, k: int
) -> None:
    """The delay side of term k's dictionary: add a listed sheet's `weights` to its beams."""
    shape, top = tables.shapes[k], 2 * beams.shape[1] * lists.sheets[listed]
    atoms, step, rank = tables.atoms[shape.delay_side], lanes(beams), shape.rank
    n_cos, first_sin = shape.n_cos, shape.first_sin // step * step
    for i in range(lists.first_row[listed], lists.first_row[listed + 1]):
        beam = beams[lists.rows[i] & 1, (lists.rows[i] - top) >> 1]
        for move in range(lists.move_start[i], lists.move_start[i + 1]):
            delay = at(cells.move_delay, (move,))
            real, imag = at(cells.weights, (k, 2 * move)), at(cells.weights, (k, 2 * move + 1))
            for c in range(0, n_cos, step):
                cos = load(atoms, (0, delay, c))
                store(beam, (c,), load(beam, (c,)) + real * cos)
                store(beam, (rank + c,), load(beam, (rank + c,)) + imag * cos)
            for c in range(first_sin, rank, step):
                sin = load(atoms, (1, delay, c))
                store(beam, (c,), load(beam, (c,)) - imag * sin)
                store(beam, (rank + c,), load(beam, (rank + c,)) + real * sin)


@kernel
def _take_out(entries: Array, matrix: Array, rank: int) -> None:
    """Zero an absent antenna's row: subtract the matrix's part along its unit vector."""
    for c in range(0, rank, lanes(matrix)):
        real = imag = zero(matrix)
        for entry in entries:
            re = load(matrix, (entry.half, entry.row, c))
            im = load(matrix, (entry.half, entry.row, rank + c))
            real += entry.real * re + entry.imag * im
            imag += entry.real * im - entry.imag * re
        for entry in entries:
            index = (entry.half, entry.row, c)
            store(matrix, index, load(matrix, index) - (entry.real * real - entry.imag * imag))
            index = (entry.half, entry.row, rank + c)
            store(matrix, index, load(matrix, index) - (entry.real * imag + entry.imag * real))


@kernel
def to_slabs(tables: Tables, sheets: Array, scratch: Scratch, k: int) -> None:
    """The first step of term k's adjoint: these sheets' slabs of the scratch matrix."""
    shape = tables.shapes[k]
    if len(tables.real_pairs) == 1:
        return
    steering, layers = tables.to_sheets[shape.angle_side], tables.counting[: shape.n_layers]
    for half in range(2):
        for m in range(shape.sheet_height):
            matrix = scratch.matrix[half, m * shape.n_layers :]
            multiply(steering, sheets, matrix, layers, scratch.slabs[half, m], 2 * shape.rank)


@kernel
def steer_back(
    tables: Tables, slabs: Array, sheet: int, pairs: Array, beams: Array, k: int
) -> None:
    """The second step of term k's adjoint: these pairs' beams of one sheet."""
    shape = tables.shapes[k]
    for half in range(2):
        steering = tables.to_beams[shape.angle_side, half]
        terms = tables.counting[: shape.sheet_height]
        multiply(steering, pairs, slabs[half, :, sheet], terms, beams[half], 2 * shape.rank)
    _add_and_subtract(beams, pairs, 2 * shape.rank)


@kernel
def read_cells(
    tables: Tables, lists: Lists, listed: int, cells: Cells, beams: Array, k: int
) -> None:
    """The last step of term k's adjoint: a listed sheet's `image`, from its beams."""
    shape, top = tables.shapes[k], 2 * beams.shape[1] * lists.sheets[listed]
    atoms, step, rank = tables.atoms[shape.delay_side], lanes(beams), shape.rank
    n_cos, first_sin = shape.n_cos, shape.first_sin // step * step
    for i in range(lists.first_row[listed], lists.first_row[listed + 1]):
        beam = beams[lists.rows[i] & 1, (lists.rows[i] - top) >> 1]
        for cell in range(lists.row_start[i], lists.row_start[i + 1]):
            delay, place = at(cells.delay, (cell,)), at(cells.place, (cell,))
            real = imag = zero(beams)
            for c in range(0, n_cos, step):
                cos = load(atoms, (0, delay, c))
                real += cos * load(beam, (c,))
                imag += cos * load(beam, (rank + c,))
            for c in range(first_sin, rank, step):
                sin = load(atoms, (1, delay, c))
                real += sin * load(beam, (rank + c,))
                imag -= sin * load(beam, (c,))
            store(cells.image, (k, 0, place), total(real))
            store(cells.image, (k, 1, place), total(imag))


@kernel
def multiply(left: Array, rows: Array, right: Array, terms: Array, out: Array, width: int) -> None:
    """out[rows, :width] = left[rows][:, terms] @ right[terms, :width]."""
    last = len(rows) - 1
    for i in range(0, len(rows), TILE):
        r0, r1 = at(rows, (i,)), at(rows, (min(i + 1, last),))
        r2, r3 = at(rows, (min(i + 2, last),)), at(rows, (min(i + 3, last),))
        for c in range(0, width, 2 * lanes(right)):
            s0 = s1 = s2 = s3 = zero_two(right)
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


@kernel
def _add_and_subtract(beams: Array, pairs: Array, width: int) -> None:
    """Turn the beams of + and - angles into even and odd ones, or back."""
    for p in pairs:
        for c in range(0, width, 2 * lanes(beams)):
            first, second = load_two(beams, (0, p, c)), load_two(beams, (1, p, c))
            store(beams, (0, p, c), first + second)
            store(beams, (1, p, c), first - second)
