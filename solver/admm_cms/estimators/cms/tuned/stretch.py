"""Stage 3, stretch: move the state to the watched cells for a stretch of iterations, and back."""

import math
from typing import Any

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
    stretch, blank = survey.stretch[0], zero(cells.step)
    arrange(tables, stretch, cells, layout, scratch)
    for k in range(len(tables.shapes)):
        for part in range(2):
            for place in range(0, stretch.n_places, lanes(cells.step)):
                store(cells.x, (k, part, place), blank)
                store(cells.owed, (k, part, place), blank)
                store(cells.d, (COEFFICIENTS, k, part, place), blank)
                store(cells.s, (COEFFICIENTS, k, part, place), blank)
            for cell in range(stretch.n_cells):
                value = at(survey.x, (at(cells.in_survey, (cell,)), k, part))
                store(cells.x, (k, part, at(cells.place, (cell,))), value)

        matrices, scalars = survey.matrices[k], survey.scalars[k]
        _round(matrices[D], scratch.matrix)
        adjoint(tables, stretch, cells, scratch, cells.image[k], k)
        _copy(cells.image[k], cells.d[IMAGE, k], stretch.n_places)
        _round(matrices[S], scratch.matrix)
        adjoint(tables, stretch, cells, scratch, cells.s[IMAGE, k], k)
        _note_pull(scalars, cells, stretch.n_places, k)
        scalars.d_from_d = scalars.s_from_s = 1
        scalars.d_from_s = scalars.s_from_d = 0
        survey.first_scalars[k] = scalars
    stretch.iterations, stretch.n_known, stretch.travelled = 0, 0, 0.0
    stretch.is_open, stretch.is_ending = True, False


@kernel
def _note_pull(scalars: Any, cells: Cells, n_places: int, k: int) -> None:
    """Keep what tells how far the pull has come from here."""
    rho, u_scale = scalars.rho, scalars.u_scale
    scalars.pd = rho * (scalars.ds + u_scale * scalars.dd)
    scalars.ps = rho * (scalars.ss + u_scale * scalars.ds)
    scalars.pp = rho * (scalars.ps + u_scale * scalars.pd)
    for part in range(2):
        for place in range(0, n_places, lanes(cells.s)):
            index = (IMAGE, k, part, place)
            d, s = load_like(cells.d, index, cells.s), load(cells.s, index)
            store(cells.first_gradient, (k, part, place), rho * (s + u_scale * d))


@kernel
def close_stretch(tables: Tables, survey: Survey, cells: Cells, scratch: Scratch) -> bool:
    """Scan at the stretch's end, and move the survey there, or go back if the proof fails.

    Returns:
        Whether the stretch's iterations stand.
    """
    stretch = survey.stretch[0]
    for k in range(len(tables.shapes)):
        matrices = survey.last_matrices[k]
        _mix(survey.matrices[k], survey.scalars[k], matrices)
        _copy(cells.d[COEFFICIENTS, k], cells.step[k], stretch.n_places)
        forward(tables, stretch, cells, scratch, cells.step[k], k)
        _add(scratch.matrix, matrices[D], tables.shapes[k].rank)
        forward(tables, stretch, cells, scratch, cells.s[COEFFICIENTS, k], k)
        _add(scratch.matrix, matrices[S], tables.shapes[k].rank)
    scan(tables, survey, survey.last_matrices, scratch, math.inf)

    is_proven = is_proven_beforehand(stretch) or is_proven_afterwards(survey, cells)
    if is_proven:
        _keep(survey, cells)
    else:  # The cells that came too close are watched next time.
        for k in range(len(tables.shapes)):
            survey.scalars[k] = survey.first_scalars[k]
        too_close = (1 - min(stretch.bulge, stretch.margin)) ** 2
        scan(tables, survey, survey.matrices, scratch, too_close)
    _watch_non_zero(survey, cells)
    plan_next(tables, survey, is_proven)
    stretch.is_open = False
    return is_proven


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
def _copy(source: Array, target: Array, n_places: int) -> None:
    for part in range(2):
        for place in range(0, n_places, lanes(source)):
            store(target, (part, place), load(source, (part, place)))


@kernel
def _mix(matrices: Array, scalars: Any, out: Array) -> None:
    """The part of the new D and S that comes from the old ones."""
    d_from_d, d_from_s = scalars.d_from_d, scalars.d_from_s
    s_from_d, s_from_s = scalars.s_from_d, scalars.s_from_s
    for c in range(0, matrices[D].size, lanes(matrices)):
        d, s = load(matrices, (D, 0, c)), load(matrices, (S, 0, c))
        store(out, (D, 0, c), d_from_d * d + d_from_s * s)
        store(out, (S, 0, c), s_from_d * d + s_from_s * s)


@kernel
def _round(matrix: Array, out: Array) -> None:
    for c in range(0, matrix.size, lanes(matrix)):
        store(out, (0, c), load(matrix, (0, c)))


@kernel
def _add(source: Array, target: Array, n_rows: int) -> None:
    for c in range(0, n_rows * source.shape[1], lanes(source)):
        store(target, (0, c), load_like(target, (0, c), source) + load(source, (0, c)))
