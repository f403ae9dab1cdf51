"""Stage 3, stretch: move the state to the watched cells for a stretch of iterations, and back."""

import math

from admm_cms.estimators.cms.tuned import frame
from admm_cms.estimators.cms.tuned.factored import adjoint, forward
from admm_cms.estimators.cms.tuned.proof import (
    is_proven_afterwards,
    is_proven_beforehand,
    plan_next,
)
from admm_cms.estimators.cms.tuned.screen import scan, watch
from admm_cms.estimators.cms.tuned.separable import arrange
from admm_cms.estimators.cms.tuned.simd import (
    at,
    kernel,
    lanes,
    load,
    load_like,
    store,
    total,
    zero,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import (
    COEFFICIENTS,
    D_CHANGE,
    IMAGE,
    Cells,
    D,
    Layout,
    S,
    Scratch,
    Survey,
)
from admm_cms.model.arrays import Array


@kernel
def open_stretch(
    tables: Tables, survey: Survey, cells: Cells, layout: Layout, scratch: Scratch
) -> None:
    """Give the listed cells their x, and their images of D and S."""
    stretch, images = survey.stretch[0], cells.frame[IMAGE]
    arrange(tables, stretch, cells, layout, scratch)
    for k in range(len(tables.shapes)):
        frame.clear(cells, stretch.n_places, k)
        for which in (D, S):
            _round(survey.matrices[k, which], scratch.matrix)
            adjoint(tables, stretch, cells, scratch, images[which, k], k)
        for part in range(2):
            for place in range(0, stretch.n_places, lanes(cells.x)):
                store(cells.x, (k, part, place), zero(cells.x))
            for cell in range(stretch.n_cells):
                value = at(survey.x, (at(cells.in_survey, (cell,)), k, part))
                store(cells.x, (k, part, at(cells.place, (cell,))), value)

        scalars = survey.scalars[k]
        cells.products[k, D, D], cells.products[k, D, S] = scalars.dd, scalars.ds
        rho, u_scale = scalars.rho, scalars.u_scale
        scalars.pd = rho * (scalars.ds + u_scale * scalars.dd)
        scalars.ps = rho * (scalars.ss + u_scale * scalars.ds)
        scalars.pp = rho * (scalars.ps + u_scale * scalars.pd)
        survey.first_scalars[k] = scalars
    stretch.iterations, stretch.travelled = 0, 0.0
    stretch.is_open, stretch.is_ending = True, False


@kernel
def close_stretch(tables: Tables, survey: Survey, cells: Cells, scratch: Scratch) -> bool:
    """Scan at the stretch's end, and move the survey there, or go back if the proof fails.

    Returns:
        Whether the stretch's iterations stand.
    """
    stretch = survey.stretch[0]
    for k in range(len(tables.shapes)):
        for which in (D, S):
            change = cells.frame[COEFFICIENTS, D_CHANGE + which, k]
            forward(tables, stretch, cells, scratch, change, k)
            out, rank = survey.last_matrices[k, which], tables.shapes[k].rank
            _mix(survey.matrices[k], cells.coordinates[k, which], scratch.matrix, rank, out)
    scan(tables, survey, survey.last_matrices, scratch, math.inf)

    is_proven = is_proven_beforehand(stretch) or is_proven_afterwards(survey, cells)
    if is_proven:
        _keep(survey, cells)
    else:  # The cells that came too close are watched next time.
        go_back(survey)
        too_close = (1 - min(stretch.bulge, stretch.margin)) ** 2
        scan(tables, survey, survey.matrices, scratch, too_close)
    _watch_non_zero(survey, cells)
    plan_next(tables, survey, is_proven)
    stretch.is_open = False
    return is_proven


@kernel
def go_back(survey: Survey) -> None:
    """Forget the stretch's iterations."""
    for k in range(len(survey.scalars)):
        survey.scalars[k] = survey.first_scalars[k]
    survey.stretch[0].is_open = False


@kernel
def _keep(survey: Survey, cells: Cells) -> None:
    """Make the stretch's end the survey's state."""
    stretch = survey.stretch[0]
    stretch.start += stretch.iterations
    for cell in range(stretch.n_cells):
        for k in range(len(survey.scalars)):
            for part in range(2):
                value = at(cells.x, (k, part, at(cells.place, (cell,))))
                store(survey.x, (at(cells.in_survey, (cell,)), k, part), value)
    for k in range(len(survey.scalars)):
        # Fresh inner products keep rounding from piling up over the stretches.
        dd = ds = ss = zero(survey.matrices)
        for c in range(0, survey.matrices[k, D].size, lanes(survey.matrices)):
            d = load(survey.last_matrices, (k, D, 0, c))
            s = load(survey.last_matrices, (k, S, 0, c))
            store(survey.matrices, (k, D, 0, c), d)
            store(survey.matrices, (k, S, 0, c), s)
            dd += d * d
            ds += d * s
            ss += s * s
        scalars = survey.scalars[k]
        scalars.dd, scalars.ds, scalars.ss = total(dd), total(ds), total(ss)


@kernel
def _watch_non_zero(survey: Survey, cells: Cells) -> None:
    stretch = survey.stretch[0]
    stretch.n_active, stretch.peak = 0, 0.0
    for cell in range(stretch.n_cells):
        index, size = at(cells.in_survey, (cell,)), 0.0
        for k in range(len(survey.scalars)):
            size += at(survey.x, (index, k, 0)) ** 2 + at(survey.x, (index, k, 1)) ** 2
        if size > 0:
            watch(survey, index)
            stretch.n_active += 1
            stretch.peak = max(stretch.peak, math.sqrt(size))


@kernel
def _mix(first: Array, coordinates: Array, change: Array, rank: int, out: Array) -> None:
    """The new D or S, from the first ones and its change. No change reaches the remainder."""
    from_d, from_s = coordinates[D], coordinates[S]
    for c in range(0, (rank + 1) * out.shape[1], lanes(out)):
        value = from_d * load(first, (D, 0, c)) + from_s * load(first, (S, 0, c))
        if c < rank * out.shape[1]:
            value += load_like(change, (0, c), value)
        store(out, (0, c), value)


@kernel
def _round(matrix: Array, out: Array) -> None:
    for c in range(0, matrix.size, lanes(matrix)):
        store(out, (0, c), load(matrix, (0, c)))
