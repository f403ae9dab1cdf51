"""A^H A times the step of x, mostly without a whole product.

ADMM's step size is set by the whole dictionary, so x moves smoothly. What A has not yet been
applied to is owed, and each iteration pays it in two parts:

1. Its projection on the last few steps that had a whole product, whose images are known.
2. The rest, by a whole product. If the rest is within a share of a step, it stays owed instead.

So the x that A has seen is never further from the true one than that share, and no error adds up.
The rest counts as its norm times a column's, and the step as the norm of A times the last one.
Steps are long at first, so the rest's effect on x must also be within a share of x's peak.
"""

import math

import numpy as np

from admm_cms.estimators.cms.tuned import by_direction, factored, separable
from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    kernel,
    lanes,
    load,
    load_four,
    store,
    total,
    zero,
    zero_four,
)
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import (
    BY_DIRECTION,
    COEFFICIENTS,
    DEPTH,
    IMAGE,
    SEPARABLE,
    Cells,
    Layout,
    Scratch,
    Survey,
)
from admm_cms.model.arrays import Array

PROJECTION_CYCLES = 30
"""What one term of one place costs. Where a whole product is cheaper, each iteration takes one."""


@kernel
def take_step(
    tables: Tables,
    survey: Survey,
    cells: Cells,
    layout: Layout,
    scratch: Scratch,
    step_share: float,
    peak_share: float,
) -> bool:
    """Make the cells' `step` and its `image` from what is owed. Return whether any stays owed."""
    stretch, n_terms = survey.stretch[0], len(tables.shapes)
    n_places = stretch.n_places
    may_owe = step_share > 0 and stretch.product_cycles > PROJECTION_CYCLES * n_terms * n_places
    n_known = stretch.n_known if may_owe else 0
    if n_known:
        excess = 0.0
        for k in range(n_terms):
            rest = _project(cells, n_known, n_places, k, np.False_)
            shape, scalars = tables.shapes[k], survey.scalars[k]
            of_step = step_share**2 * scalars.ee / shape.atom_norm2
            # An error in AX stays in U for 1 / z_scale iterations, and moves x in each.
            effect = shape.atom_norm2 / (shape.squared_norm * scalars.z_scale)
            excess += (
                rest / min(of_step, (peak_share * stretch.peak / effect) ** 2) if rest else 0.0
            )
        if excess <= n_terms:
            return True
        for k in range(n_terms):  # Rounding has left the rest not quite square to them.
            _project(cells, n_known, n_places, k, np.True_)

    newest = cells.known[n_known]
    if stretch.form == SEPARABLE:
        separable.apply_gram(tables.shapes, stretch, layout, cells.owed, newest[IMAGE])
    elif stretch.form == BY_DIRECTION:
        by_direction.apply_gram(tables, stretch, cells, scratch, newest[IMAGE])
    else:
        factored.apply_gram(tables, stretch, cells, scratch, newest[IMAGE])
    for k in range(n_terms):
        _pay_rest(newest, cells.owed, cells.step, cells.image, n_places, k, n_known > 0)
        if may_owe:
            _learn(cells.known, n_known, cells.mix[k, 0], n_places, k)
    stretch.n_known = min(n_known + 1, DEPTH) if may_owe else 0
    return False


@kernel
def _project(cells: Cells, n_known: int, n_places: int, k: int, again: bool) -> float:
    """Pay what term k owes along the known steps. Return the squared norm of the rest."""
    known, owed, step, image = cells.known, cells.owed, cells.step, cells.image
    shares = cells.mix[k, int(again)]
    for j in range(n_known):
        shares[j] = _dot(known[j, COEFFICIENTS, k], owed[k], n_places)
    squared = zero_four(owed)
    for part in range(2):
        for place in range(0, n_places, BLOCK * lanes(owed)):
            index, paid, seen = (k, part, place), zero_four(owed), zero_four(owed)
            for j in range(n_known):
                paid += at(shares, (j,)) * load_four(known, (j, COEFFICIENTS, k, part, place))
                seen += at(shares, (j,)) * load_four(known, (j, IMAGE, k, part, place))
            rest = load_four(owed, index) - paid
            squared += rest * rest
            if again:
                paid, seen = paid + load_four(step, index), seen + load_four(image, index)
            store(owed, index, rest)
            store(step, index, paid)
            store(image, index, seen)
    return total(squared)


@kernel
def _dot(first: Array, second: Array, n_places: int) -> float:
    real = imag = zero_four(first)
    for place in range(0, n_places, BLOCK * lanes(first)):
        real += load_four(first, (0, place)) * load_four(second, (0, place))
        imag += load_four(first, (1, place)) * load_four(second, (1, place))
    return total(real + imag)


@kernel
def _pay_rest(
    newest: Array, owed: Array, step: Array, image: Array, n_places: int, k: int, adds: bool
) -> None:
    for part in range(2):
        for place in range(0, n_places, lanes(owed)):
            index = (k, part, place)
            paid, seen = load(owed, index), load(newest, (IMAGE, k, part, place))
            store(newest, (COEFFICIENTS, k, part, place), paid)
            if adds:
                paid, seen = paid + load(step, index), seen + load(image, index)
            store(owed, index, zero(owed))
            store(step, index, paid)
            store(image, index, seen)


@kernel
def _learn(known: Array, n_known: int, mix: Array, n_places: int, k: int) -> None:
    """Turn the known steps and the new rest, so that the first j span the last j whole steps.

    These are Givens rotations, which keep the steps orthonormal and do not magnify their rounding.
    The last of them all is then the one to forget.
    """
    rest = known[n_known, COEFFICIENTS, k]
    length, longest = math.sqrt(_dot(rest, rest, n_places)), 1e-12
    for j in range(n_known):
        longest = max(longest, abs(mix[j]))
    # A shorter rest is rounding, and has no direction.
    scale, length = (1 / length, length) if length > 1e-5 * longest else (0.0, 0.0)
    for kind in range(2):
        for part in range(2):
            for place in range(0, n_places, lanes(known)):
                index = (n_known, kind, k, part, place)
                store(known, index, scale * load(known, index))
    for j in range(n_known - 1, -1, -1):
        longer = math.sqrt(mix[j] ** 2 + length**2)
        cos, sin = (mix[j] / longer, length / longer) if longer else (1.0, 0.0)
        length = longer
        for kind in range(2):
            for part in range(2):
                for place in range(0, n_places, lanes(known)):
                    first, second = (j, kind, k, part, place), (j + 1, kind, k, part, place)
                    one, other = load(known, first), load(known, second)
                    store(known, first, cos * one + sin * other)
                    store(known, second, cos * other - sin * one)
