"""The `tuned` engine: the iterates of Algorithm 1, on only the cells that can be non-zero.

Its stages are `reduce`, once, and then `screen`, `stretch`, `iterate` and `proof` in turns.
An iteration works in a small `frame`, until `stopping` ends it. `shortcut` spares most products
with A^H A, within the `leeway`. Those that remain are `separable`, `factored` or `by_direction`,
whichever is cheapest. `tables` and `workspace` lay the data out, and `simd` and `compiled` make the
machine code.
"""

import math
from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.cms.problem import AdmmSettings, Solution, Term
from admm_cms.estimators.cms.tuned import workspace
from admm_cms.estimators.cms.tuned.compiled import compiled_iterate
from admm_cms.estimators.cms.tuned.iterate import (
    CONVERGED,
    GAVE_UP,
    OUT_OF_ROOM,
    RUNNING,
    TIED,
)
from admm_cms.estimators.cms.tuned.leeway import FADED
from admm_cms.estimators.cms.tuned.reduce import reduce_term
from admm_cms.estimators.cms.tuned.tables import Tables, tabulate
from admm_cms.model.arrays import Array
from admm_cms.model.grid import Grid

LEAST_FLOAT32_TOLERANCE = 5e-6
"""An `eps_rel` below this asks for more digits of the dictionary than float32 holds."""
MOST_FLOAT32_PULL = 5.0
"""The norm of rho U is usually below 1. It grows where a radius asks for more than x can explain,
and magnifies what float32 leaves out of A. Past this, the solve starts again in float64."""
RANK_CUTOFF: dict[type, float] = {np.float32: 3e-6, np.float64: 1e-12}
OWED_SHARE: dict[type, float] = {np.float32: 0.2, np.float64: 0.0}
"""What A may not have seen of x, as a share of a step. Tight tolerances get every product."""
PEAK_SHARE = 2e-4
"""By how much that may move x, as a share of its peak."""
FIRST_PLACES = 4096
"""Room for watched cells at the start. It grows when they need more."""
ITERATIONS_PER_CALL = 512
"""Python handles Ctrl-C only between calls."""


def precision(settings: AdmmSettings) -> type:
    """The first type of the tables and the products: float32, unless the tolerance is tight."""
    return np.float32 if settings.eps_rel >= LEAST_FLOAT32_TOLERANCE else np.float64


def solve(terms: Sequence[Term], grid: Grid, settings: AdmmSettings) -> Solution:
    """The same answer as the `numpy` engine's, but for rounding."""
    return solve_in(precision(settings), terms, grid, settings)


def solve_in(dtype: type, terms: Sequence[Term], grid: Grid, settings: AdmmSettings) -> Solution:
    """`solve`, with the type of the tables and the products given."""
    reduced = [reduce_term(term, grid, RANK_CUTOFF[dtype]) for term in terms]
    tables = tabulate(reduced, grid.delay_ns.size, dtype)
    survey = workspace.first_survey(reduced, tables, settings)
    room, scratch = workspace.empty_cells(tables, FIRST_PLACES), workspace.empty_scratch(tables)
    given = (float(getattr(settings, name)) for name in workspace.Rules._fields[:-2])
    rules = workspace.Rules._make([*given, OWED_SHARE[dtype], PEAK_SHARE])
    is_whole, n_whole = np.zeros(math.ceil(settings.max_iterations) + 1, bool), FADED
    iterate = compiled_iterate(dtype, (tables, survey, *room, scratch, rules, is_whole, 0))

    status = RUNNING
    while status not in (CONVERGED, GAVE_UP):
        status = iterate(tables, survey, *room, scratch, rules, is_whole, ITERATIONS_PER_CALL)
        stretch, scalars = survey.stretch[0], survey.scalars
        pulls = scalars["rho"] * scalars["u_scale"] * np.sqrt(scalars["dd"])
        if dtype is np.float32 and pulls.max() > MOST_FLOAT32_PULL:
            return solve_in(np.float64, terms, grid, settings)
        if status == OUT_OF_ROOM:
            room = workspace.empty_cells(tables, 3 * int(stretch["n_places"]) // 2)
        elif status == TIED:
            count = stretch["start"] + stretch["iterations"]
            is_whole[max(count - n_whole, 0) : count + n_whole] = True
            n_whole *= 8  # This keeps the number of new starts small.
            survey = workspace.first_survey(reduced, tables, settings)
    shape = (*terms[0].array.is_real.shape, grid.delay_ns.size)
    magnitude = _magnitude(tables, room[0], stretch["n_cells"], shape)
    return Solution(magnitude, int(stretch["start"]), status == CONVERGED)


def _magnitude(tables: Tables, cells: workspace.Cells, count: int, shape: tuple[int, ...]) -> Array:
    """|x| as terms x the shape of a profile."""
    magnitude = np.zeros((len(cells.x), *shape))
    by_direction = magnitude.reshape(len(cells.x), -1, shape[-1])
    direction = tables.in_profile[cells.direction[:count]]
    by_direction[:, direction, tables.delay_at[cells.slot[:count]]] = np.linalg.norm(
        cells.x[..., cells.place[:count]], axis=1
    )
    return magnitude
