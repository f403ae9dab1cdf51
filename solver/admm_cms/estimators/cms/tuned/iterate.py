"""Stage 4, iterate: Algorithm 1 on the watched cells.

Let E = A times the step that `shortcut` gives, and W = S + E. An iteration then makes

    D' = (z + u) D + W,    S' = (z - z' (z + u)) D + (1 - z') W,

where z and u are `z_scale` and `u_scale`. Images under the adjoint follow the same rule, and every
norm that the algorithm asks for follows from the inner products of D, S and E.
"""

import math
from typing import Any, NamedTuple

from admm_cms.estimators.cms.tuned import shortcut
from admm_cms.estimators.cms.tuned.proof import follow_pull, must_end
from admm_cms.estimators.cms.tuned.screen import list_cells
from admm_cms.estimators.cms.tuned.simd import (
    at_least,
    kernel,
    lanes,
    load,
    load_like,
    root,
    store,
    total,
    zero,
    zero_float64,
)
from admm_cms.estimators.cms.tuned.stretch import close_stretch, open_stretch
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import IMAGE, Cells, Layout, Scratch, Survey
from admm_cms.model.arrays import Array

RUNNING, CONVERGED, GAVE_UP, OUT_OF_ROOM, TIED = range(5)
TIE = 3e-5
"""Earlier lags can tip the rule for rho where it is this close to a tie, relatively."""
NEAR_TOLERANCE, NEAR_LIMIT, NEAR_TIE = 0.25, 30, 12
"""Less and less may stay owed once the residuals are within this share of their tolerances, the
iterations this many from their limit, or the rule for rho this many recent moves from a tie."""


class Rules(NamedTuple):
    """The settings that the iterations read."""

    mu_epsilon: float
    mu_rho: float
    r_rho: float
    eps_rel: float
    max_iterations: float
    step_share: float
    """What may stay owed: see `shortcut`. With zero, every product is whole."""
    peak_share: float
    n_whole: float
    """Nothing stays owed in this many iterations at the start."""


def iterate(
    tables: Tables,
    survey: Survey,
    cells: Cells,
    layout: Layout,
    scratch: Scratch,
    rules: Rules,
    budget: int,
) -> int:
    """Go on for up to `budget` iterations, and return the status.

    Once it is `CONVERGED` or `GAVE_UP`, `cells` holds x, and the stretch's `start` is the count.
    After `TIED`, the solve must start again, and take whole products until past that iteration.
    """
    stretch, n_terms = survey.stretch[0], len(tables.shapes)
    for _ in range(budget):
        if not stretch.is_open:
            if not list_cells(survey, cells):
                return OUT_OF_ROOM
            open_stretch(tables, survey, cells, layout, scratch)

        _shrink(tables.shapes, survey.scalars, cells, stretch.n_places, scratch.target)
        # A stretch ends with nothing owed, which may take one more iteration than it was due.
        may_owe = not stretch.is_ending and stretch.iterations + 1 < stretch.reach
        may_owe = may_owe and stretch.start + stretch.iterations >= rules.n_whole
        leeway = stretch.leeway if may_owe else 0.0
        owes = shortcut.take_step(
            tables,
            survey,
            cells,
            layout,
            scratch,
            leeway * rules.step_share,
            leeway * rules.peak_share,
        )
        step2 = chord2 = 0.0
        for k in range(n_terms):
            scalars, scale = survey.scalars[k], tables.shapes[k].atom_norm2
            step2 += scale * _update_term(scalars, rules, cells, stretch.n_places, k)
            chord2 += scale * _chord2(scalars)
        follow_pull(stretch, step2, chord2)
        stretch.has_owed |= owes
        for scalars in survey.scalars:
            is_tie = rules.mu_rho > 1 and abs(scalars.imbalance / rules.r_rho - 1) < TIE
            if is_tie and stretch.has_owed:
                return TIED

        status = RUNNING
        to_go = _over_tolerance(survey.scalars, rules, cells, stretch.n_places)
        stretch.leeway = _leeway(survey.scalars, rules, to_go, stretch.start + stretch.iterations)
        if to_go <= 1:
            status = CONVERGED
        elif stretch.start + stretch.iterations >= rules.max_iterations:
            status = GAVE_UP
        stretch.is_ending = stretch.is_ending or must_end(survey, 1 + owes)
        if status != RUNNING or (stretch.is_ending and not owes):
            is_proven = close_stretch(tables, survey, cells, scratch)
            if is_proven and status != RUNNING:
                return status
    return RUNNING


@kernel
def _shrink(shapes: Array, scalars: Array, cells: Cells, n_places: int, targets: Array) -> None:
    """The proximal gradient step of x, which adds to what is owed."""
    steepest = 0.0
    for k in range(len(shapes)):
        steepest = max(steepest, scalars[k].rho * shapes[k].squared_norm)
    gamma, step = 1 / steepest, cells.step
    for place in range(0, n_places, lanes(step)):
        squared = zero_float64(step)
        for k in range(len(shapes)):
            rate, u_scale = gamma * scalars[k].rho, scalars[k].u_scale
            for part in range(2):
                d = load_like(cells.d, (IMAGE, k, part, place), step)
                s = load(cells.s, (IMAGE, k, part, place))
                target = load_like(cells.x, (k, part, place), step) - rate * (s + u_scale * d)
                store(targets, (k, part, 0), target)
                squared += target * target
        keep = 1.0 - gamma / at_least(root(squared), gamma)
        for k in range(len(shapes)):
            for part in range(2):
                x, index = keep * load_like(targets, (k, part, 0), step), (k, part, place)
                moved = x - load_like(cells.x, index, step)
                store(cells.owed, index, load(cells.owed, index) + moved)
                store(cells.x, index, x)


@kernel
def _update_term(scalars: Any, rules: Rules, cells: Cells, n_places: int, k: int) -> float:
    """Update Z, U, rho and epsilon. Return the squared norm of the pull's step."""
    de, se, ee, pe = _step_products(cells, n_places, k)
    scalars.ee = ee
    dd, ds, ss = scalars.dd, scalars.ds, scalars.ss
    dw, sw, ww = ds + de, ss + se, ss + 2 * se + ee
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
    imbalance = max(primal, scalars.dual) / max(min(primal, scalars.dual), 1e-300)
    scalars.unrest = max(0.9 * scalars.unrest, min(abs(imbalance - scalars.imbalance), rules.r_rho))
    scalars.imbalance = imbalance
    scalars.z_scale, scalars.u_scale = new_z, (1 - new_z) / factor
    scalars.epsilon += rules.mu_epsilon * (scalars.misfit - scalars.epsilon)

    scalars.dd, scalars.ss = distance**2, primal**2
    scalars.ds = d_from_d * (s_from_d * dd + s_from_w * dw) + s_from_d * dw + s_from_w * ww
    pd, pw = scalars.pd, scalars.ps + pe
    scalars.pd, scalars.ps = d_from_d * pd + pw, s_from_d * pd + s_from_w * pw
    _advance(scalars, cells, n_places, k, d_from_d, s_from_d, s_from_w)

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
def _step_products(cells: Cells, n_places: int, k: int) -> tuple[float, float, float, float]:
    """E's inner products with D, S, itself and P. Each is the step's with an image."""
    se = ee = zero(cells.step)
    de = pe = zero_float64(cells.step)
    for part in range(2):
        for place in range(0, n_places, lanes(cells.step)):
            step = load(cells.step, (k, part, place))
            de += step * load_like(cells.d, (IMAGE, k, part, place), cells.step)
            pe += step * load_like(cells.first_gradient, (k, part, place), cells.step)
            se += step * load(cells.s, (IMAGE, k, part, place))
            ee += step * load(cells.image, (k, part, place))
    return total(de), float(total(se)), float(total(ee)), total(pe)


@kernel
def _advance(
    scalars: Any,
    cells: Cells,
    n_places: int,
    k: int,
    d_from_d: float,
    s_from_d: float,
    s_from_w: float,
) -> None:
    """Apply the iteration's rule to everything that stands for D and S."""
    for kind in range(2):
        e = cells.image if kind == IMAGE else cells.step
        for part in range(2):
            for place in range(0, n_places, lanes(e)):
                index = (kind, k, part, place)
                d = load_like(cells.d, index, e)
                w = load(cells.s, index) + load(e, (k, part, place))
                store(cells.d, index, d_from_d * d + w)
                store(cells.s, index, s_from_d * d + s_from_w * w)
    d, w = scalars.d_from_d, scalars.s_from_d
    scalars.d_from_d, scalars.s_from_d = d_from_d * d + w, s_from_d * d + s_from_w * w
    d, w = scalars.d_from_s, scalars.s_from_s
    scalars.d_from_s, scalars.s_from_s = d_from_d * d + w, s_from_d * d + s_from_w * w


@kernel
def _over_tolerance(all_scalars: Array, rules: Rules, cells: Cells, n_places: int) -> float:
    """The stopping rule, as the larger ratio of a residual to its tolerance.

    Its primal half costs a pass over the cells, so it counts only where the dual one is near.
    """
    residual = tolerance = 0.0
    for scalars in all_scalars:
        u_norm = scalars.u_scale * math.sqrt(scalars.dd)
        residual += scalars.dual**2
        tolerance += (scalars.floor + rules.eps_rel * scalars.rho * u_norm) ** 2
    dual = math.sqrt(residual / tolerance) if residual else 0.0
    if dual > 1 + NEAR_TOLERANCE:
        return dual
    residual = tolerance = 0.0
    for k, scalars in enumerate(all_scalars):
        d_ax, s_ax = _fit_products(cells, n_places, k)
        # Y = AX - (z D + S), and Z = AX - S.
        ax_norm2 = scalars.y_norm2 + 2 * (scalars.z_scale * d_ax + s_ax) - scalars.misfit**2
        z_norm2 = ax_norm2 - 2 * s_ax + scalars.ss
        residual += scalars.ss
        tolerance += (scalars.floor + rules.eps_rel * math.sqrt(max(ax_norm2, z_norm2, 0.0))) ** 2
    return max(dual, math.sqrt(residual / tolerance) if residual else 0.0)


@kernel
def _leeway(all_scalars: Array, rules: Rules, to_go: float, iterations: int) -> float:
    """From 0 to 1. What stays owed must not tip a decision, since that would change the path."""
    leeway = min(
        1.0, (to_go - 1) / NEAR_TOLERANCE, (rules.max_iterations - iterations - 1) / NEAR_LIMIT
    )
    for scalars in all_scalars:
        if rules.mu_rho > 1 and scalars.unrest > 0:
            leeway = min(leeway, abs(scalars.imbalance - rules.r_rho) / (NEAR_TIE * scalars.unrest))
    return max(leeway, 0.0)


@kernel
def _fit_products(cells: Cells, n_places: int, k: int) -> tuple[float, float]:
    """AX's inner products with D and S."""
    d_ax = s_ax = zero_float64(cells.step)
    for part in range(2):
        for place in range(0, n_places, lanes(cells.step)):
            x = load_like(cells.x, (k, part, place), cells.step)
            d_ax += x * load_like(cells.d, (IMAGE, k, part, place), cells.step)
            s_ax += x * load(cells.s, (IMAGE, k, part, place))
    return total(d_ax), total(s_ax)
