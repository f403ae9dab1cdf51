"""Stage 2, screen: compute every cell's gradient, and pick out the cells that come close to 1.

A zero cell stays zero while the norm of its gradient over the terms is at most 1.
"""

from admm_cms.estimators.cms.tuned.factored import multiply, steer_back, to_slabs
from admm_cms.estimators.cms.tuned.simd import at, count_above, kernel, lanes, load, store
from admm_cms.estimators.cms.tuned.tables import EMPTY_ROW, Tables
from admm_cms.estimators.cms.tuned.workspace import TILE, D, S, Scratch, Survey
from admm_cms.model.arrays import Array


@kernel
def scan(tables: Tables, survey: Survey, matrices: Array, scratch: Scratch, k: int) -> None:
    """Renew term k's beams from D and S, and add its squared gradients to the survey's `power`."""
    shape, n_sheets = tables.shapes[k], len(tables.real_pairs)
    for which in range(2):
        matrix = matrices[k, which]
        for half in range(2):
            for m in range(shape.height):
                for c in range(0, 2 * shape.rank, lanes(matrix)):
                    store(scratch.matrix, (half, m, c), load(matrix, (half, m, c)))
        to_slabs(tables, tables.counting[:n_sheets], scratch, k)
        for sheet in range(n_sheets):
            pairs = tables.counting[: tables.real_pairs[sheet]]
            steer_back(tables, scratch.slabs, sheet, pairs, survey.beams[k, which, sheet], k)
    for sheet in range(n_sheets):
        _scan_sheet(tables, survey, scratch, sheet, k)


@kernel
def _scan_sheet(tables: Tables, survey: Survey, scratch: Scratch, sheet: int, k: int) -> None:
    """Rows that are no directions keep a power of zero, so they are never watched."""
    shape, scalars, pull = tables.shapes[k], survey.scalars[k], scratch.pull
    n_pairs, rank, step = tables.real_pairs[sheet], shape.rank, lanes(pull)
    beams, to_delays = survey.beams[k], tables.to_delays[shape.delay_side]
    rho, u_scale, width = scalars.rho, scalars.u_scale, to_delays.shape[2]
    cosines = tables.counting[: shape.n_cos]
    sines = tables.counting[shape.first_sin : shape.last_sin]
    power = survey.power[2 * tables.to_beams.shape[2] * sheet :]
    for top in range(0, 2 * n_pairs, TILE):
        n_rows = min(TILE, 2 * n_pairs - top)
        for i in range(2 * n_rows):
            row, start = top + (i >> 1), (i & 1) * rank
            for c in range(0, rank, step):
                d = load(beams, (D, sheet, row & 1, row >> 1, start + c))
                s = load(beams, (S, sheet, row & 1, row >> 1, start + c))
                store(pull, (i, c), rho * (s + u_scale * d))
        parts = tables.counting[: 2 * n_rows]
        multiply(pull, parts, to_delays[0], cosines, scratch.halves[0], width)
        multiply(pull, parts, to_delays[1], sines, scratch.halves[1], width)
        _add_power(scratch.halves, power[top : top + n_rows])

    power[EMPTY_ROW] = 0
    if tables.atoms.shape[2] % 2:
        power[: 2 * n_pairs, 1, 0] = 0  # The middle delay counts in the upper half alone.


@kernel
def _add_power(halves: Array, power: Array) -> None:
    """The gradient at mirrored delays is the cosines' part -+ i times the sines'."""
    for i in range(len(power)):
        for c in range(0, power.shape[2], lanes(power)):
            cos_real, cos_imag = load(halves, (0, 2 * i, c)), load(halves, (0, 2 * i + 1, c))
            sin_real, sin_imag = load(halves, (1, 2 * i, c)), load(halves, (1, 2 * i + 1, c))
            real, imag = cos_real + sin_imag, cos_imag - sin_real
            store(power, (i, 0, c), load(power, (i, 0, c)) + real * real + imag * imag)
            real, imag = cos_real - sin_imag, cos_imag + sin_real
            store(power, (i, 1, c), load(power, (i, 1, c)) + real * real + imag * imag)


@kernel
def count_within(power: Array, margin: float) -> int:
    """How many cells have a gradient within the margin of 1."""
    count, level = 0, (1 - margin) ** 2
    for c in range(0, power.size, lanes(power)):
        count += count_above(load(power, (0, 0, c)), level)
    return count


@kernel
def find_cells(power: Array, row: int, margin: float, n_delays: int, out: Array) -> int:
    """List the delays of a row's cells within the margin, and return their number."""
    count, level = 0, (1 - margin) ** 2
    for lower in range(2):
        for first in range(0, power.shape[2], lanes(power)):
            if count_above(load(power, (row, lower, first)), level):
                for c in range(first, first + lanes(power)):
                    store(out, (count,), (n_delays - 1) // 2 - c if lower else n_delays // 2 + c)
                    count += at(power, (row, lower, c)) > level
    return count


@kernel
def power_index(row: int, delay: int, n_delays: int) -> tuple[int, int, int]:
    """Where a cell stands in the survey's `power`."""
    if delay >= n_delays // 2:
        return row, 0, delay - n_delays // 2
    return row, 1, (n_delays - 1) // 2 - delay
