"""Stage 4, iterate: Algorithm 1 on the watched cells.

Let E = A times the step that `shortcut` gives, and W = S + E. An iteration then makes

    D' = (z + u) D + W,    S' = (z - z' (z + u)) D + (1 - z') W,

where z and u are `z_scale` and `u_scale`. Coordinates in the `frame` follow the same rule, and
every norm that the algorithm asks for follows from the inner products of D, S and E.
"""

import math
from typing import Any

import numpy as np

from admm_cms.estimators.cms.tuned import frame, leeway, shortcut
from admm_cms.estimators.cms.tuned.proof import follow_pull, must_end
from admm_cms.estimators.cms.tuned.screen import list_cells
from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    at_least,
    kernel,
    lanes,
    load_four,
    load_like,
    root,
    store,
    widened,
    zero_four,
)
from admm_cms.estimators.cms.tuned.stopping import over_tolerance
from admm_cms.estimators.cms.tuned.stretch import close_stretch, go_back, open_stretch
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import (
    COEFFICIENTS,
    IMAGE,
    N_ROWS,
    OWED,
    STEP,
    WAY,
    Cells,
    D,
    Layout,
    Rules,
    S,
    Scratch,
    Survey,
)
from admm_cms.model.arrays import Array

RUNNING, CONVERGED, GAVE_UP, OUT_OF_ROOM, TIED = range(5)


def iterate(
    tables: Tables,
    survey: Survey,
    cells: Cells,
    layout: Layout,
    scratch: Scratch,
    rules: Rules,
    is_whole: Array,
    budget: int,
) -> int:
    """Go on for up to `budget` iterations, and return the status.

    Once it is `CONVERGED` or `GAVE_UP`, `cells` holds x, and the stretch's `start` is the count.
    `is_whole` marks the iterations, by their count, that must take whole products. After `TIED`,
    the solve must start again, with those before that iteration marked.
    """
    stretch, n_terms = survey.stretch[0], len(tables.shapes)
    for _ in range(budget):
        if not stretch.is_open:
            if not list_cells(survey, cells):
                return OUT_OF_ROOM
            open_stretch(tables, survey, cells, layout, scratch)
        count = stretch.start + stretch.iterations + 1

        _shrink(tables.shapes, survey.scalars, cells, stretch.n_places, scratch.target)
        # A stretch ends with nothing owed, which may take one more iteration than it was due.
        may_owe = not stretch.is_ending and stretch.iterations + 1 < stretch.reach
        may_owe = may_owe and not is_whole[count]
        owes = shortcut.take_step(tables, survey, cells, layout, scratch, may_owe)
        step2 = chord2 = 0.0
        for k in range(n_terms):
            scalars, scale = survey.scalars[k], tables.shapes[k].atom_norm2
            step2 += scale * _update_term(scalars, survey.first_scalars[k], rules, cells, k)
            chord2 += scale * _chord2(scalars)
        follow_pull(stretch, step2, chord2)

        to_go = over_tolerance(survey.scalars, rules, cells, stretch.n_places)
        if leeway.judge(tables.shapes, survey, rules, to_go):
            if is_whole[count]:  # The lags of an earlier stretch are to blame.
                return TIED
            first = max(count - leeway.FADED, stretch.start + 1)
            for near in range(first, min(count + leeway.FADED, len(is_whole))):
                is_whole[near] = True
            go_back(survey)
            continue

        is_last = to_go <= 1 or count >= rules.max_iterations
        if is_last or not owes:
            for k in range(n_terms):
                frame.renew(cells, stretch.n_places, k)
        stretch.is_ending = stretch.is_ending or must_end(survey, 1 + owes)
        if is_last or (stretch.is_ending and not owes):
            is_proven = close_stretch(tables, survey, cells, scratch)
            if is_proven and is_last:
                return CONVERGED if to_go <= 1 else GAVE_UP
    return RUNNING


@kernel
def _shrink(shapes: Array, scalars: Array, cells: Cells, n_places: int, targets: Array) -> None:
    """The proximal gradient step of x, which adds to what is owed."""
    steepest = 0.0
    for k in range(len(shapes)):
        steepest = max(steepest, scalars[k].rho * shapes[k].squared_norm)
    gamma, rows, rates = 1 / steepest, cells.frame, cells.factors
    for k in range(len(shapes)):
        for row in range(OWED):
            rates[k, 0, row] = gamma * _pull(scalars[k], cells.coordinates[k], row)

    for place in range(0, n_places, BLOCK * lanes(rows)):
        squared = widened(zero_four(rows))
        for k in range(len(shapes)):
            # The first D's share is nearly all, and nearly cancels the shrinking. It needs float64.
            rate = gamma * _pull(scalars[k], cells.coordinates[k], np.intp(D))
            for part in range(2):
                rest = zero_four(rows)
                for row in range(S, OWED):
                    rest += at(rates, (k, 0, row)) * load_four(rows, (IMAGE, row, k, part, place))
                first = widened(load_four(rows, (IMAGE, D, k, part, place)))
                target = load_like(cells.x, (k, part, place), rest) - rate * first - rest
                store(targets, (k, part, 0), target)
                squared += target * target
        keep = 1.0 - gamma / at_least(root(squared), gamma)
        for k in range(len(shapes)):
            for part in range(2):
                x, index = keep * load_like(targets, (k, part, 0), keep), (k, part, place)
                moved = x - load_like(cells.x, index, keep)
                store(cells.x, index, x)
                owed = (COEFFICIENTS, OWED, k, part, place)
                store(rows, owed, load_four(rows, owed) + moved)


@kernel
def _pull(scalars: Any, coordinates: Array, row: int) -> float:
    """One coordinate of rho (S + U)."""
    return scalars.rho * (at(coordinates, (S, row)) + scalars.u_scale * at(coordinates, (D, row)))


@kernel
def _update_term(scalars: Any, first: Any, rules: Rules, cells: Cells, k: int) -> float:
    """Update Z, U, rho and epsilon. Return the squared norm of the pull's step."""
    de, se, ee, pe = _step_products(first, cells, k)
    dd, ds, ss = scalars.dd, scalars.ds, scalars.ss
    dw, sw, ww = ds + de, ss + se, ss + 2 * se + ee
    scalars.ee, scalars.ww = ee, max(ww, 0.0)
    scalars.fit += math.sqrt(ee)
    z, u, rho = scalars.z_scale, scalars.u_scale, scalars.rho

    d_from_d = z + u
    distance = _norm(d_from_d, 1.0, dd, dw, ww)
    new_z = 1.0 if distance <= scalars.epsilon else scalars.epsilon / distance
    s_from_d, s_from_w = z - new_z * d_from_d, 1 - new_z
    primal = _norm(s_from_d, s_from_w, dd, dw, ww)
    scalars.dual = rho * _norm(-s_from_d, new_z, dd, dw, ww)
    scalars.misfit = _norm(z, 1.0, dd, dw, ww)
    factor = 1.0
    if primal > rules.r_rho * scalars.dual:
        factor = rules.mu_rho
    elif scalars.dual > rules.r_rho * primal:
        factor = 1 / rules.mu_rho
    scalars.rho *= factor
    scalars.z_scale, scalars.u_scale = new_z, (1 - new_z) / factor
    scalars.epsilon += rules.mu_epsilon * (scalars.misfit - scalars.epsilon)

    scalars.dd, scalars.ss = distance**2, primal**2
    scalars.ds = d_from_d * (s_from_d * dd + s_from_w * dw) + s_from_d * dw + s_from_w * ww
    pd, pw = scalars.pd, scalars.ps + pe
    scalars.pd, scalars.ps = d_from_d * pd + pw, s_from_d * pd + s_from_w * pw
    _advance(cells.coordinates[k], d_from_d, s_from_d, s_from_w)
    dual_d = rho * (d_from_d * dw + ww - scalars.ds)  # Z has moved by W less the new S.
    along_d = (abs(scalars.ds) / primal + abs(dual_d) / scalars.dual) / distance
    leeway.follow_gap(scalars, rules, along_d)

    # The pull rho (S + u D) has moved by on_d D + on_w W - rho S.
    on_d = scalars.rho * (s_from_d + scalars.u_scale * d_from_d) - rho * u
    on_w = scalars.rho * (s_from_w + scalars.u_scale)
    moved2 = _norm(on_d, on_w, dd, dw, ww) ** 2 - rho * (2 * (on_d * ds + on_w * sw) - rho * ss)
    return max(moved2, 0.0)


@kernel
def _chord2(scalars: Any) -> float:
    """The squared distance of the pull from where it was when the stretch began."""
    rho, u = scalars.rho, scalars.u_scale
    pull = rho * _norm(u, 1.0, scalars.dd, scalars.ds, scalars.ss)
    return pull**2 - 2 * rho * (scalars.ps + u * scalars.pd) + scalars.pp


@kernel
def _norm(on_d: float, on_w: float, dd: float, dw: float, ww: float) -> float:
    """The norm of on_d D + on_w W."""
    return math.sqrt(max(on_d * on_d * dd + 2 * on_d * on_w * dw + on_w * on_w * ww, 0.0))


@kernel
def _step_products(first: Any, cells: Cells, k: int) -> tuple[float, float, float, float]:
    """E's inner products with D, S, itself and P."""
    coordinates = cells.coordinates[k]
    de = se = ee = pe = 0.0
    for row in range(N_ROWS):
        product = frame.step_product(cells, k, row)
        de += at(coordinates, (D, row)) * product
        se += at(coordinates, (S, row)) * product
        ee += at(coordinates, (STEP, row)) * product
        if row in (D, S):
            pe += first.rho * (first.u_scale if row == D else 1.0) * product
    return de, se, max(ee, 0.0), pe


@kernel
def _advance(coordinates: Array, d_from_d: float, s_from_d: float, s_from_w: float) -> None:
    """Apply the iteration's rule to the coordinates of D and S."""
    for row in range(N_ROWS):
        d, w = coordinates[D, row], coordinates[S, row] + coordinates[STEP, row]
        coordinates[D, row], coordinates[S, row] = d_from_d * d + w, s_from_d * d + s_from_w * w
        coordinates[WAY, row] += coordinates[STEP, row]
