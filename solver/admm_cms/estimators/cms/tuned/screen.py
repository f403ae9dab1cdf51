"""Stage 2, screen: compute every cell's gradient, and list the cells that come close to 1.

A zero cell stays zero while the norm of its gradient over the terms is at most 1.
"""

from admm_cms.estimators.cms.tuned.factored import to_beams
from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    at_least,
    count_above,
    is_above,
    kernel,
    lanes,
    load,
    load_two,
    store,
    zero,
    zero_two,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import Cells, D, S, Scratch, Survey
from admm_cms.model.arrays import Array

WATCH = 2.0
"""A `power` that puts a cell within any margin."""


@kernel
def scan(tables: Tables, survey: Survey, matrices: Array, scratch: Scratch, level: float) -> None:
    """Renew the survey's `power` from D and S. Cells that were above the level are watched."""
    power, (n_slots, n_sheets, n_rows) = survey.power, survey.power.shape
    for c in range(0, power.size, lanes(power)):
        store(power, (0, 0, c), WATCH * is_above(load(power, (0, 0, c)), level))

    for k, shape in enumerate(tables.shapes):
        rho, u_scale = survey.scalars[k].rho, survey.scalars[k].u_scale
        for c in range(0, shape.rank * matrices.shape[3], lanes(matrices)):
            d, s = load(matrices, (k, D, 0, c)), load(matrices, (k, S, 0, c))
            store(scratch.matrix, (0, c), rho * (s + u_scale * d))
        to_beams(tables, tables.counting[: n_slots // 2], scratch, k)
        outer, to_rows = tables.outer[shape.angle_side], tables.to_rows[shape.angle_side]
        for slot in range(n_slots):
            if slot != 1 or tables.n_delays % 2 == 0:  # The middle delay is its own mirror image.
                beam = scratch.beams[slot & 1, slot >> 1]
                _add_power(
                    beam,
                    tables.atoms.shape[2],
                    outer,
                    to_rows,
                    tables.n_even,
                    scratch.slab,
                    power[slot],
                )

    for slot in range(n_slots):
        for sheet in range(n_sheets):
            highest = zero(power)
            for row in range(0, n_rows, lanes(power)):
                real = load(power, (slot, sheet, row)) * load(tables.is_real, (sheet, row))
                store(power, (slot, sheet, row), real)
                highest = at_least(highest, real)
            store(survey.highest, (slot, sheet, 0), highest)


@kernel
def _add_power(
    beam: Array, size: int, outer: Array, to_rows: Array, n_even: int, slab: Array, power: Array
) -> None:
    """Add one term's squared gradients at one delay. Mirrored rows have even -+ odd."""
    (height, n_pairs), step = to_rows.shape, 2 * lanes(beam)
    for sheet in range(len(outer)):
        for c in range(0, height, lanes(beam)):
            re = im = zero(beam)
            for layer in range(outer.shape[1]):
                re += at(outer, (sheet, layer)) * load(beam, (layer * height + c,))
                im += at(outer, (sheet, layer)) * load(beam, (size + layer * height + c,))
            store(slab, (0, c), re)
            store(slab, (1, c), im)
        for row in range(0, n_pairs, step):
            even_re = even_im = odd_re = odd_im = zero_two(beam)
            for m in range(n_even):
                even, odd = load_two(to_rows, (m, row)), load_two(to_rows, (n_even + m, row))
                even_re += at(slab, (0, m)) * even
                even_im += at(slab, (1, m)) * even
                odd_re += at(slab, (0, n_even + m)) * odd
                odd_im += at(slab, (1, n_even + m)) * odd
            real, imag, index = even_re + odd_re, even_im + odd_im, (sheet, row)
            store(power, index, load_two(power, index) + real * real + imag * imag)
            real, imag, index = even_re - odd_re, even_im - odd_im, (sheet, n_pairs + row)
            store(power, index, load_two(power, index) + real * real + imag * imag)


@kernel
def watch(survey: Survey, index: int) -> None:
    """Have a cell listed whatever its gradient."""
    store(survey.power, (0, 0, index), WATCH)
    store(survey.highest, (0, index // survey.power.shape[2], 0), WATCH)


@kernel
def count_within(survey: Survey, margin: float) -> int:
    """How many cells have a gradient within the margin of 1."""
    power, count, level = survey.power, 0, (1 - margin) ** 2
    for line in range(power.shape[0] * power.shape[1]):
        if count_above(load(survey.highest, (0, line, 0)), level):
            for row in range(0, power.shape[2], lanes(power)):
                count += count_above(load(power, (0, line, row)), level)
    return count


@kernel
def list_cells(survey: Survey, cells: Cells) -> bool:
    """List the cells within the margin.

    Returns:
        Whether `cells` has room. If not, the stretch's `n_places` says how much to ask for.
    """
    stretch, power, block = survey.stretch[0], survey.power, BLOCK * lanes(survey.power)
    stretch.n_cells = count_within(survey, stretch.margin)
    stretch.n_places = (stretch.n_cells + block - 1) // block * block
    if stretch.n_places >= len(cells.in_survey):
        return False

    n_slots, n_sheets, n_rows = power.shape
    count, level = 0, power.dtype.type((1 - stretch.margin) ** 2)
    stretch.n_pairs = 0
    for slot in range(n_slots):
        for sheet in range(n_sheets):
            if not count_above(load(survey.highest, (slot, sheet, 0)), level):
                continue
            for first in range(sheet * n_rows, (sheet + 1) * n_rows, lanes(power)):
                if count_above(load(power, (slot, 0, first)), level):
                    for direction in range(first, first + lanes(power)):
                        store(cells.direction, (count,), direction)
                        count += at(power, (slot, 0, direction)) > level
        for cell in range(cells.first_cell[slot], count):
            store(cells.slot, (cell,), slot)
            store(cells.in_survey, (cell,), slot * n_sheets * n_rows + at(cells.direction, (cell,)))
        cells.first_cell[slot + 1] = count
        if slot & 1 and count > cells.first_cell[slot - 1]:
            cells.pairs[stretch.n_pairs] = slot >> 1
            stretch.n_pairs += 1
    return True
