"""The `tuned` engine: the iterates of Algorithm 1, on only the cells that can be non-zero.

Its stages are `reduce`, once, and then `screen`, `stretch`, `iterate` and `proof` in turns. They
call on two forms of the product with A^H A, `separable` and `factored`. `tables`, `workspace` and
`watch` lay the data out, and `simd` and `compiled` make the machine code.
"""

from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.cms.problem import AdmmSettings, Solution, Term
from admm_cms.estimators.cms.tuned import workspace
from admm_cms.estimators.cms.tuned.compiled import compiled_iterate
from admm_cms.estimators.cms.tuned.iterate import CONVERGED, OUT_OF_ROOM, RUNNING, Rules
from admm_cms.estimators.cms.tuned.reduce import reduce_term
from admm_cms.estimators.cms.tuned.tables import tabulate
from admm_cms.model.arrays import Array
from admm_cms.model.grid import Grid

LEAST_FLOAT32_TOLERANCE = 5e-6
"""An `eps_rel` below this asks for more digits of the dictionary than float32 holds."""
RANK_CUTOFF: dict[type, float] = {np.float32: 3e-6, np.float64: 1e-12}
FIRST_PLACES = 2048
"""Room for watched cells at the start. It grows when they need more."""
ITERATIONS_PER_CALL = 512
"""Python handles Ctrl-C only between calls."""


def precision(settings: AdmmSettings) -> type:
    """The type of the tables and the products: float32, unless the tolerance is tight."""
    return np.float32 if settings.eps_rel >= LEAST_FLOAT32_TOLERANCE else np.float64


def solve(terms: Sequence[Term], grid: Grid, settings: AdmmSettings) -> Solution:
    """The same answer as the `numpy` engine's, but for rounding."""
    dtype, n_delays = precision(settings), grid.delay_ns.size
    reduced = [reduce_term(term, grid, RANK_CUTOFF[dtype]) for term in terms]
    is_real = terms[0].array.is_real
    tables = tabulate(reduced, is_real, n_delays, dtype)
    survey = workspace.first_survey(reduced, tables, settings)
    lists, scratch = workspace.empty_lists(tables), workspace.empty_scratch(tables)
    cells = workspace.empty_cells(tables, FIRST_PLACES + n_delays)
    rules = Rules(*(float(getattr(settings, name)) for name in Rules._fields))
    iterate = compiled_iterate(dtype, (tables, survey, lists, cells, scratch, rules, 0))

    stretch = survey.stretch[0]
    status = RUNNING
    while status in (RUNNING, OUT_OF_ROOM):
        if status == OUT_OF_ROOM:
            cells = workspace.empty_cells(tables, 2 * stretch["n_places"])
        status = iterate(tables, survey, lists, cells, scratch, rules, ITERATIONS_PER_CALL)
    magnitude = _magnitude(cells, stretch["n_cells"], (*is_real.shape, n_delays))
    return Solution(magnitude, int(stretch["start"]), status == CONVERGED)


def _magnitude(cells: workspace.Cells, n_cells: int, shape: tuple[int, ...]) -> Array:
    """|x| as terms x the shape of a profile."""
    magnitude, (n_points, n_delays) = np.zeros((len(cells.x), *shape)), shape[-2:]
    places = cells.place[:n_cells]
    sheet, row = np.divmod(cells.row_at[places], n_points + 1)
    pair, is_negative = np.divmod(row, 2)
    point = n_points // 2 + np.where(is_negative, -pair, pair)
    by_sheet = magnitude.reshape(len(cells.x), -1, n_points, n_delays)
    by_sheet[:, sheet, point, cells.delay[:n_cells]] = np.linalg.norm(cells.x[:, :, places], axis=1)
    return magnitude
