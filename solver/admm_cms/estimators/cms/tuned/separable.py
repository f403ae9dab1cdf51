"""A^H A from watched cells to watched cells, with no dense product.

An entry of A^H A is an entry of an angle table times one of a delay table. So each move is first
spread along its row to the watched delays, and each cell then collects along its column. A cell
costs the number of rows plus the number of columns, whatever the antennas and the tones.
"""

import math
from typing import Any

import numpy as np

from admm_cms.estimators.cms.tuned import by_direction
from admm_cms.estimators.cms.tuned.factored import product_cycles
from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    gather,
    kernel,
    lanes,
    load,
    load_four,
    store,
    zero,
    zero_four,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import (
    BATCH,
    BY_DIRECTION,
    FACTORED,
    SEPARABLE,
    STRIP,
    Cells,
    Layout,
    Scratch,
)
from admm_cms.model.arrays import Array


@kernel
def arrange(tables: Tables, stretch: Any, cells: Cells, layout: Layout, scratch: Scratch) -> None:
    """Choose the cheapest form of the product, and give each listed cell a place that suits it."""
    stretch.form, least = FACTORED, product_cycles(tables, stretch.n_pairs, stretch.n_cells)
    cycles = by_direction.cycles(tables, stretch, scratch)
    if cycles < least:
        stretch.form, least = BY_DIRECTION, cycles
    if tables.inner_gram.size:
        n_places = _sort_columns(tables, stretch, cells, layout)
        _list_rows(stretch, cells, layout)
        if _cycles(tables, stretch, layout, n_places) < least:
            stretch.form, stretch.n_places = SEPARABLE, n_places
            _give_places(tables, stretch, cells, layout)
            _gather_tables(tables, stretch, layout)
            return
    for cell in range(stretch.n_cells):
        store(cells.place, (cell,), cell)


@kernel
def _sort_columns(tables: Tables, stretch: Any, cells: Cells, layout: Layout) -> int:
    """Sort the columns, so that a register's have about as many cells, and count the places."""
    first_cell, tally, step = cells.first_cell, layout.tally, lanes(layout.spread)
    n_slots = len(tables.delay_at)
    for count in range(len(tally)):
        store(tally, (count,), 0)
    for slot in range(n_slots):
        tally[first_cell[slot + 1] - first_cell[slot]] += 1
    stretch.n_columns = n_slots - tally[0]
    position = n_places = 0
    for count in range(len(tally) - 1, -1, -1):
        end = position + tally[count]
        for column in range(
            (position + step - 1) // step * step, min(end, stretch.n_columns), step
        ):
            n_places += step * count
            layout.first_place[column // step + 1] = n_places
        tally[count], position = position, end
    for slot in range(n_slots):
        count = first_cell[slot + 1] - first_cell[slot]
        layout.columns[tally[count]], layout.column_of[slot] = tables.delay_at[slot], tally[count]
        tally[count] += 1
    return (n_places + BLOCK * step - 1) // (BLOCK * step) * BLOCK * step


@kernel
def _list_rows(stretch: Any, cells: Cells, layout: Layout) -> None:
    """Leave in the tally where each direction's cells begin."""
    tally, stretch.n_rows, position = layout.tally, 0, 0
    for direction in range(len(tally)):
        store(tally, (direction,), 0)
    for cell in range(stretch.n_cells):
        tally[cells.direction[cell]] += 1
    for direction in range(len(layout.rows)):
        if tally[direction]:
            layout.rows[stretch.n_rows] = direction
            tally[direction], position = position, position + tally[direction]
            stretch.n_rows += 1
            layout.row_start[stretch.n_rows] = position


@kernel
def _cycles(tables: Tables, stretch: Any, layout: Layout, n_places: int) -> float:
    """Roughly what a product costs, with its share of gathering the tables."""
    n_rows, n_columns, step = stretch.n_rows, stretch.n_columns, lanes(layout.spread)
    if (
        n_places > layout.by_row.shape[1]
        or n_places * ((n_rows + BATCH - 1) // BATCH * BATCH) > layout.angle_gram.shape[1]
        or n_columns > layout.delay_gram.shape[1] * STRIP * step
    ):
        return math.inf
    gathering = len(tables.atoms) * n_places * n_rows + len(tables.delay_gram) * n_columns**2
    cycles = 2 * gathering / (1 + stretch.reach / 4)
    for shape in tables.shapes:
        spreading = stretch.n_active * (1 + shape.is_complex) + 2 * n_rows
        cycles += 1.2 * (spreading * (n_columns + 2 * step) + n_places * n_rows) / step
    return cycles


@kernel
def _give_places(tables: Tables, stretch: Any, cells: Cells, layout: Layout) -> None:
    step, n_rows = lanes(layout.spread), tables.is_real.shape[1]
    for place in range(stretch.n_places):
        layout.at_place[0, place], layout.at_place[1, place] = 0, n_rows // 2  # An empty row
    for cell in range(stretch.n_cells):
        slot, direction = cells.slot[cell], cells.direction[cell]
        column, position = layout.column_of[slot], layout.tally[direction]
        place = layout.first_place[column // step] + column % step
        cells.place[cell] = place = place + step * (cell - cells.first_cell[slot])
        layout.at_place[0, place], layout.at_place[1, place] = divmod(direction, n_rows)
        layout.by_row[0, position], layout.by_row[1, position] = place, column
        layout.tally[direction] += 1


@kernel
def _gather_tables(tables: Tables, stretch: Any, layout: Layout) -> None:
    """Copy out the watched part of both Gram tables, in the order in which it will be read."""
    step, n_places, n_columns = lanes(layout.spread), stretch.n_places, stretch.n_columns
    for side in range(len(tables.inner_gram)):
        for i in range(stretch.n_rows):
            sheet, row = divmod(layout.rows[i], tables.is_real.shape[1])
            inner, outer = tables.inner_gram[side, row], tables.outer_gram[side, sheet]
            start = i // BATCH * BATCH * n_places + i % BATCH * step
            for place in range(0, n_places, step):
                entries = gather(layout.at_place, (1, place), inner)
                if len(outer) > 1:
                    entries = entries * gather(layout.at_place, (0, place), outer)
                store(layout.angle_gram, (side, start + place * BATCH), entries)

    width, n_sides_done = STRIP * step, 0
    for shape in tables.shapes:
        if shape.delay_side < n_sides_done:
            continue
        n_sides_done += 1
        for part in range(1 + shape.is_complex):
            for source in range(n_columns):
                shift = tables.n_delays - 1 - at(layout.columns, (source,))
                lags = tables.delay_gram[shape.delay_side, part, shift:]
                for strip in range((n_columns + width - 1) // width):
                    for lane in range(0, width, step):
                        index = (shape.delay_side, strip, part, source * width + lane)
                        entries = gather(layout.columns, (strip * width + lane,), lags)
                        store(layout.delay_gram, index, entries)


@kernel
def apply_gram(shapes: Array, stretch: Any, layout: Layout, owed: Array, out: Array) -> None:
    """A^H A times what is owed, for every term. Two terms with one angle side go together."""
    _list_moves(stretch.n_rows, layout, owed)
    for k in range(len(shapes)):
        for place in range(0, stretch.n_places, lanes(out)):
            store(out, (k, 0, place), zero(out))
            store(out, (k, 1, place), zero(out))
    k = int(np.intp(0))  # A literal would have the callee compiled twice.
    while k < len(shapes):
        has_twin = k + 1 < len(shapes) and shapes[k + 1].angle_side == shapes[k].angle_side
        twin = k + 1 if has_twin else k
        _apply_to_twins(shapes, stretch, layout, out, k, twin)
        k = twin + 1


@kernel
def _list_moves(n_rows: int, layout: Layout, owed: Array) -> None:
    count = 0
    for i in range(n_rows):
        for cell in range(at(layout.row_start, (i,)), at(layout.row_start, (i + 1,))):
            place, is_moved = at(layout.by_row, (0, cell)), False
            for k in range(len(owed)):
                real, imag = at(owed, (k, 0, place)), at(owed, (k, 1, place))
                store(layout.weights, (k, 2 * count), real)
                store(layout.weights, (k, 2 * count + 1), imag)
                is_moved |= (real != 0) | (imag != 0)
            store(layout.move_column, (count,), at(layout.by_row, (1, cell)))
            count += is_moved
        store(layout.move_start, (i + 1,), count)


@kernel
def _apply_to_twins(
    shapes: Array, stretch: Any, layout: Layout, out: Array, k: int, twin: int
) -> None:
    step = lanes(out)
    n_registers = (stretch.n_columns + step - 1) // step
    for strip in range((n_registers + STRIP - 1) // STRIP):
        bounds = layout.first_place[STRIP * strip : min(STRIP * (strip + 1), n_registers) + 1]
        for top in range(0, stretch.n_rows, BATCH):
            n_rows = min(BATCH, stretch.n_rows - top)
            starts = layout.move_start[top : top + n_rows + 1]
            for term in range(k, twin + 1):
                gram = layout.delay_gram[shapes[term].delay_side, strip]
                weights, spread = layout.weights[term], layout.spread[term - k]
                _spread(starts, layout.move_column, weights, gram, shapes[term].is_complex, spread)
            gram = layout.angle_gram[shapes[k].angle_side][top * stretch.n_places :]
            ours, theirs = layout.spread[0], layout.spread[twin - k]
            _collect(bounds, n_rows, gram, ours, theirs, out[k], out[twin])


@kernel
def _spread(
    starts: Array, columns: Array, weights: Array, gram: Array, is_complex: int, out: Array
) -> None:
    """For each row of a batch, the sum of its moves times their rows of the delay table."""
    width = STRIP * lanes(out)
    for i in range(len(starts) - 1):
        reals = imags = zero_four(out)
        for move in range(at(starts, (i,)), at(starts, (i + 1,))):
            start = at(columns, (move,)) * width
            real, imag = at(weights, (2 * move,)), at(weights, (2 * move + 1,))
            table = load_four(gram, (0, start))
            reals += real * table
            imags += imag * table
            if is_complex:
                table = load_four(gram, (1, start))
                reals -= imag * table
                imags += real * table
        store(out, (2 * i * width,), reals)
        store(out, ((2 * i + 1) * width,), imags)


@kernel
def _collect(
    bounds: Array,
    n_rows: int,
    gram: Array,
    spread: Array,
    twin_spread: Array,
    image: Array,
    twin_image: Array,
) -> None:
    """Add a batch of spread rows to a strip's places, two registers of them at a time.

    The sums 0 to 3 are the real and imaginary parts of one term and of its twin.
    """
    step, width = lanes(spread), STRIP * lanes(spread)
    for register in range(len(bounds) - 1):
        end = at(bounds, (register + 1,))
        for a in range(at(bounds, (register,)), end, 2 * step):
            b = min(a + step, end - step)
            a0, a1 = load(image, (0, a)), load(image, (1, a))
            a2, a3 = load(twin_image, (0, a)), load(twin_image, (1, a))
            b0, b1 = load(image, (0, b)), load(image, (1, b))
            b2, b3 = load(twin_image, (0, b)), load(twin_image, (1, b))
            for i in range(n_rows):
                to_a = load(gram, (a * BATCH + i * step,))
                to_b = load(gram, (b * BATCH + i * step,))
                start = 2 * i * width + register * step
                part = load(spread, (start,))
                a0, b0 = a0 + to_a * part, b0 + to_b * part
                part = load(spread, (start + width,))
                a1, b1 = a1 + to_a * part, b1 + to_b * part
                part = load(twin_spread, (start,))
                a2, b2 = a2 + to_a * part, b2 + to_b * part
                part = load(twin_spread, (start + width,))
                a3, b3 = a3 + to_a * part, b3 + to_b * part
            store(image, (0, a), a0)
            store(image, (1, a), a1)
            store(twin_image, (0, a), a2)
            store(twin_image, (1, a), a3)
            store(image, (0, b), b0)
            store(image, (1, b), b1)
            store(twin_image, (0, b), b2)
            store(twin_image, (1, b), b3)
