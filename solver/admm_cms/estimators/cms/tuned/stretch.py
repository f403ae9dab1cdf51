"""Stage 3, stretch: move the state to the watched cells for a stretch of iterations, and back."""

from typing import Any

from admm_cms.estimators.cms.tuned.factored import forward, read_cells
from admm_cms.estimators.cms.tuned.proof import (
    is_proven_afterwards,
    is_proven_beforehand,
    plan_next,
)
from admm_cms.estimators.cms.tuned.screen import power_index, scan
from admm_cms.estimators.cms.tuned.separable import gather_tables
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
from admm_cms.estimators.cms.tuned.watch import list_moves, pack_weights
from admm_cms.estimators.cms.tuned.workspace import (
    BATCH,
    COEFFICIENTS,
    IMAGE,
    STRIP,
    Cells,
    D,
    Lists,
    S,
    Scratch,
    Survey,
)
from admm_cms.model.arrays import Array

WATCH = 2.0
"""A `power` that puts a cell within any margin."""


@kernel
def open_stretch(
    tables: Tables, survey: Survey, lists: Lists, cells: Cells, scratch: Scratch
) -> None:
    """Give the listed cells their x, and their images of D and S."""
    stretch, n_terms, blank = survey.stretch[0], len(tables.shapes), zero(cells.step)
    for place in range(0, stretch.n_places, lanes(cells.step)):
        store(cells.activity, (place,), blank)
        for k in range(n_terms):
            for part in range(2):
                store(cells.x, (k, part, place), blank)
                store(cells.image, (k, part, place), blank)
                store(cells.d, (COEFFICIENTS, k, part, place), blank)
                store(cells.s, (COEFFICIENTS, k, part, place), blank)
    for cell in range(stretch.n_cells):
        delay, place = cells.delay[cell], cells.place[cell]
        row = cells.row_at[place]
        for k in range(n_terms):
            for part in range(2):
                value = at(survey.x, (row, delay, k, part))
                store(cells.x, (k, part, place), value)
                if value != 0:
                    store(cells.activity, (place,), 1)
    list_moves(stretch, lists, cells)

    for k in range(n_terms):
        for listed in range(stretch.n_sheets):
            read_cells(tables, lists, listed, cells, survey.beams[k, D, lists.sheets[listed]], k)
        _copy(cells.image[k], cells.d[IMAGE, k], stretch.n_places)
        for listed in range(stretch.n_sheets):
            read_cells(tables, lists, listed, cells, survey.beams[k, S, lists.sheets[listed]], k)
        _copy(cells.image[k], cells.s[IMAGE, k], stretch.n_places)
        scalars = survey.scalars[k]
        _note_pull(scalars, cells, stretch.n_places, k)
        scalars.d_from_d = scalars.s_from_s = 1
        scalars.d_from_s = scalars.s_from_d = 0
        survey.first_scalars[k] = scalars

    stretch.is_separable = _separable_is_cheaper(tables, stretch, cells, scratch)
    if stretch.is_separable:
        gather_tables(tables, stretch, lists, cells, scratch)
    stretch.iterations, stretch.travelled, stretch.is_open = 0, 0.0, True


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
def _separable_is_cheaper(tables: Tables, stretch: Any, cells: Cells, scratch: Scratch) -> bool:
    """Compare the two products' cycles. They give the same numbers, but for rounding."""
    n_cells, n_rows, n_columns = stretch.n_cells, stretch.n_rows, stretch.n_columns
    if tables.angle_gram.size == 0:
        return False
    if stretch.n_places * ((n_rows + BATCH - 1) // BATCH * BATCH) > cells.angle_gram.shape[1]:
        return False
    if n_columns > scratch.delay_gram.shape[1] * STRIP * lanes(cells.step):
        return False
    gathering = len(tables.angle_gram) * stretch.n_places * n_rows
    gathering += len(tables.delay_gram) * n_columns**2
    separable = 1.3 * gathering / max(stretch.iterations, 1)  # As long as the last, perhaps
    factored, step = 0.0, lanes(cells.step)
    for shape in tables.shapes:
        spreading = n_cells * (1 + shape.is_complex) + 2 * n_rows
        separable += 1.2 * (spreading * (n_columns + 2 * step) + stretch.n_places * n_rows) / step
        factored += stretch.n_pairs * shape.rank * (4.6 * shape.sheet_height + 16) / step
        if len(tables.real_pairs) > 1:
            factored += 4.6 * stretch.n_sheets * shape.rank * shape.height / step
        factored += n_cells * (20 + 4 * (1 + shape.is_complex) * shape.rank / step)
    return separable < factored


@kernel
def close_stretch(
    tables: Tables, survey: Survey, lists: Lists, cells: Cells, scratch: Scratch
) -> bool:
    """Scan at the stretch's end, and move the survey there, or go back if the proof fails.

    Returns:
        Whether the stretch's iterations stand.
    """
    stretch, power, n_terms = survey.stretch[0], survey.power, len(tables.shapes)
    for c in range(0, power.size, lanes(power)):
        store(power, (0, 0, c), zero(power))
    for k in range(n_terms):
        _write_out(tables, survey, lists, cells, scratch, k)
        scan(tables, survey, survey.last_matrices, scratch, k)

    is_proven = is_proven_beforehand(stretch) or is_proven_afterwards(survey, cells)
    if is_proven:
        _keep(survey, cells)
    else:
        level = (1 - min(stretch.bulge, stretch.margin)) ** 2
        for c in range(power.size):  # The cells that came too close are watched next time.
            store(power, (0, 0, c), WATCH if at(power, (0, 0, c)) > level else 0.0)
        for k in range(n_terms):
            survey.scalars[k] = survey.first_scalars[k]
            scan(tables, survey, survey.matrices, scratch, k)
    _watch_non_zero(survey, cells)
    plan_next(tables, stretch, power, is_proven)
    stretch.is_open = False
    return is_proven


@kernel
def _write_out(
    tables: Tables, survey: Survey, lists: Lists, cells: Cells, scratch: Scratch, k: int
) -> None:
    """Term k's present D and S, into `last_matrices`."""
    stretch, shape, matrices = survey.stretch[0], tables.shapes[k], survey.last_matrices[k]
    places = cells.move_place[: stretch.n_moves]
    _mix(survey.matrices[k], survey.scalars[k], matrices)
    pack_weights(cells.d[COEFFICIENTS, k], places, cells.weights[k])
    forward(tables, stretch, lists, cells, scratch, k)
    _add(scratch.matrix, matrices[D], shape.height, 2 * shape.rank)
    pack_weights(cells.s[COEFFICIENTS, k], places, cells.weights[k])
    forward(tables, stretch, lists, cells, scratch, k)
    _add(scratch.matrix, matrices[S], shape.height, 2 * shape.rank)


@kernel
def _keep(survey: Survey, cells: Cells) -> None:
    """Make the stretch's end the survey's state."""
    stretch = survey.stretch[0]
    stretch.start += stretch.iterations
    for move in range(stretch.n_moves):
        delay, place = cells.move_delay[move], cells.move_place[move]
        row = cells.row_at[place]
        for k in range(len(survey.scalars)):
            for part in range(2):
                store(survey.x, (row, delay, k, part), at(cells.x, (k, part, place)))
    for k in range(len(survey.scalars)):
        # Fresh inner products keep rounding from piling up over the stretches.
        dd = ds = ss = zero(survey.matrices)
        for c in range(0, survey.matrices[k, D].size, lanes(survey.matrices)):
            d = load(survey.last_matrices, (k, D, 0, 0, c))
            s = load(survey.last_matrices, (k, S, 0, 0, c))
            store(survey.matrices, (k, D, 0, 0, c), d)
            store(survey.matrices, (k, S, 0, 0, c), s)
            dd += d * d
            ds += d * s
            ss += s * s
        scalars = survey.scalars[k]
        scalars.dd, scalars.ds, scalars.ss = total(dd), total(ds), total(ss)


@kernel
def _watch_non_zero(survey: Survey, cells: Cells) -> None:
    for move in range(survey.stretch[0].n_moves):
        row, delay = cells.row_at[cells.move_place[move]], cells.move_delay[move]
        size = 0.0
        for k in range(len(survey.scalars)):
            size += abs(at(survey.x, (row, delay, k, 0))) + abs(at(survey.x, (row, delay, k, 1)))
        if size > 0:
            store(survey.power, power_index(row, delay, survey.x.shape[1]), WATCH)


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
        d, s = load(matrices, (D, 0, 0, c)), load(matrices, (S, 0, 0, c))
        store(out, (D, 0, 0, c), d_from_d * d + d_from_s * s)
        store(out, (S, 0, 0, c), s_from_d * d + s_from_s * s)


@kernel
def _add(source: Array, target: Array, height: int, width: int) -> None:
    for half in range(2):
        for m in range(height):
            for c in range(0, width, lanes(source)):
                index = (half, m, c)
                store(target, index, load_like(target, index, source) + load(source, index))
