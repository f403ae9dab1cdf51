"""A^H A from watched cells to watched cells, with no dense product.

An entry of A^H A is an entry of an angle table times one of a delay table. So each move is first
spread along its row to the watched delays, and each cell then collects along its column. A cell
costs the number of rows plus the number of columns, whatever the antennas and the tones.
"""

from typing import Any

from admm_cms.estimators.cms.tuned.simd import (
    at,
    kernel,
    lanes,
    load,
    load_four,
    store,
    zero,
    zero_four,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import BATCH, STRIP, Cells, Lists, Scratch
from admm_cms.model.arrays import Array


@kernel
def gather_tables(
    tables: Tables, stretch: Any, lists: Lists, cells: Cells, scratch: Scratch
) -> None:
    """Copy out the watched part of both Gram tables, in the order in which it will be read."""
    step, n_places, n_columns = lanes(cells.step), stretch.n_places, stretch.n_columns
    sheet_rows = tables.angle_gram.shape[1]
    for place in range(n_places):
        cells.sheet_at[place], cells.sheet_row_at[place] = divmod(cells.row_at[place], sheet_rows)
    for side in range(len(tables.angle_gram)):
        for i in range(stretch.n_rows):
            sheet, row = divmod(lists.rows[i], sheet_rows)
            within, between = tables.angle_gram[side, row], tables.sheet_gram[side, sheet]
            out = cells.angle_gram[side][i // BATCH * BATCH * n_places + i % BATCH * step :]
            for place in range(0, n_places, step):
                for lane in range(step):
                    entry = at(within, (at(cells.sheet_row_at, (place + lane,)),))
                    if len(between) > 1:
                        entry *= at(between, (at(cells.sheet_at, (place + lane,)),))
                    store(out, (place * BATCH + lane,), entry)

    width, zero_lag = STRIP * step, tables.atoms.shape[2] - 1
    n_sides_done = 0
    for shape in tables.shapes:
        if shape.delay_side < n_sides_done:
            continue
        n_sides_done += 1
        for part in range(1 + shape.is_complex):
            lags = tables.delay_gram[shape.delay_side, part]
            for first in range(0, n_columns, width):
                strip = scratch.delay_gram[shape.delay_side, first // width, part]
                for source in range(n_columns):
                    shift = zero_lag - at(lists.columns, (source,))
                    for lane in range(width):
                        lag = shift + at(lists.columns, (first + lane,))
                        store(strip, (source * width + lane,), at(lags, (lag,)))


@kernel
def apply_gram(tables: Tables, stretch: Any, lists: Lists, cells: Cells, scratch: Scratch) -> None:
    """Every term's `image`, from its `weights`. Two terms with one angle side go together."""
    shapes, image = tables.shapes, cells.image
    for k in range(len(shapes)):
        for place in range(0, stretch.n_places, lanes(image)):
            store(image, (k, 0, place), zero(image))
            store(image, (k, 1, place), zero(image))
    k = 0
    while k < len(shapes):
        has_twin = k + 1 < len(shapes) and shapes[k + 1].angle_side == shapes[k].angle_side
        twin = k + 1 if has_twin else k
        _apply_to_twins(shapes, stretch, lists, cells, scratch, k, twin)
        k = twin + 1


@kernel
def _apply_to_twins(
    shapes: Array, stretch: Any, lists: Lists, cells: Cells, scratch: Scratch, k: int, twin: int
) -> None:
    step = lanes(cells.step)
    n_registers = (stretch.n_columns + step - 1) // step
    n_strips = (n_registers + STRIP - 1) // STRIP
    for turn in range(n_strips):
        # Going to and fro starts each iteration with the tables that are still in cache.
        strip = n_strips - 1 - turn if stretch.iterations % 2 else turn
        bounds = lists.first_place[STRIP * strip : min(STRIP * (strip + 1), n_registers) + 1]
        for top in range(0, stretch.n_rows, BATCH):
            n_rows = min(BATCH, stretch.n_rows - top)
            starts = lists.move_start[top : top + n_rows + 1]
            for term in range(k, twin + 1):
                gram = scratch.delay_gram[shapes[term].delay_side, strip]
                weights, out = cells.weights[term], scratch.spread[term - k]
                _spread(starts, cells.move_column, weights, gram, shapes[term].is_complex, out)
            gram = cells.angle_gram[shapes[k].angle_side][top * stretch.n_places :]
            ours, theirs = scratch.spread[0], scratch.spread[twin - k]
            _collect(bounds, n_rows, gram, ours, theirs, cells.image[k], cells.image[twin])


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
