"""A times the step of x, mostly without a whole product.

ADMM's step size is set by the whole dictionary, so x moves smoothly. What A has not yet been
applied to is owed, and each iteration pays it in two parts:

1. Its projection on the known rows of the `frame`, which point the way that x has lately gone.
2. The rest, by a whole product. If the rest is within the `leeway`, it stays owed instead.

Nothing is dropped, so no error adds up. While the rest is owed, the part of its product that lies
along the survey's D stands in for it. One inner product gives that part, and the rules for epsilon
and rho depend on little else.
"""

import math

import numpy as np

from admm_cms.estimators.cms.tuned import by_direction, factored, frame, separable
from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    kernel,
    lanes,
    load_four,
    store,
    total,
    zero_four,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import (
    BY_DIRECTION,
    COEFFICIENTS,
    IMAGE,
    KNOWN,
    N_ROWS,
    OWED,
    SEPARABLE,
    STEP,
    WAY,
    Cells,
    D,
    Layout,
    Scratch,
    Survey,
)


@kernel
def take_step(
    tables: Tables, survey: Survey, cells: Cells, layout: Layout, scratch: Scratch, may_owe: bool
) -> bool:
    """Find the step's coordinates from what is owed. Return whether any stays owed."""
    stretch, coordinates = survey.stretch[0], cells.coordinates
    owed, image = cells.frame[COEFFICIENTS, OWED], cells.frame[IMAGE, OWED]
    for k, scalars in enumerate(survey.scalars):
        for row in range(N_ROWS):
            coordinates[k, STEP, row] = 0
        coordinates[k, STEP, D] = -coordinates[k, WAY, D]  # Take the last stand-in back.
        scalars.lag = math.sqrt(tables.shapes[k].atom_norm2 * _project(cells, stretch.n_places, k))
        may_owe = may_owe and scalars.lag <= scalars.most_lag

    if may_owe:
        for k in range(len(owed)):
            along_d = frame.dot(owed[k], cells.frame[IMAGE, D, k], stretch.n_places)
            coordinates[k, STEP, D] += along_d / cells.products[k, D, D] if along_d else 0.0
        return True

    for k in range(len(owed)):  # Rounding has left the rest not quite square to the known rows.
        _project(cells, stretch.n_places, k)
    if stretch.form == SEPARABLE:
        separable.apply_gram(tables.shapes, stretch, layout, owed, image)
    elif stretch.form == BY_DIRECTION:
        by_direction.apply_gram(tables, stretch, cells, scratch, owed, image)
    else:
        factored.apply_gram(tables, stretch, cells, scratch, owed, image)
    for k, scalars in enumerate(survey.scalars):
        coordinates[k, STEP, OWED], scalars.lag = 1, 0.0
        frame.measure(cells, stretch.n_places, k, np.intp(OWED))
    return False


@kernel
def _project(cells: Cells, n_places: int, k: int) -> float:
    """Pay what term k owes along the known rows. Return the squared norm of the rest."""
    rows, shares = cells.frame[COEFFICIENTS], cells.factors[k, 0]
    for row in range(KNOWN, OWED):
        shares[row] = frame.dot(rows[row, k], rows[OWED, k], n_places)
        cells.coordinates[k, STEP, row] += shares[row]
    squared = zero_four(rows)
    for part in range(2):
        for place in range(0, n_places, BLOCK * lanes(rows)):
            rest = load_four(rows, (OWED, k, part, place))
            for row in range(KNOWN, OWED):
                rest -= at(shares, (row,)) * load_four(rows, (row, k, part, place))
            squared += rest * rest
            store(rows, (OWED, k, part, place), rest)
    return total(squared)
