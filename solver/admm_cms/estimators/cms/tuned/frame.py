"""The frame: a few matrices, of which D, S and A times a step are all mixes.

Each is kept as two vectors on the watched cells. Its image is the adjoint times the matrix, and the
matrix is A times its coefficients. The rows of the frame are:

- `D` and `S`, the survey's matrices. They have no coefficients.
- `D_CHANGE` and `S_CHANGE`, which the steps up to the last whole product have added to those.
- `DEPTH` rows from `KNOWN` on. Their coefficients are orthonormal, and span the ways that x has
  gone between the last whole products.
- `OWED`, the part of x that A has not been applied to. Only a whole product gives its image.

An iteration changes only the coordinates of D and S in the frame. Its rows change after a whole
product.
"""

import math

from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    at,
    kernel,
    lanes,
    load_four,
    load_like,
    store,
    total,
    zero_four,
)
from admm_cms.estimators.cms.tuned.workspace import (
    COEFFICIENTS,
    D_CHANGE,
    IMAGE,
    KNOWN,
    N_ROWS,
    OWED,
    S_CHANGE,
    STEP,
    WAY,
    Cells,
    D,
    S,
)
from admm_cms.model.arrays import Array

COSINE, SINE = 2, 3
"""Where the rotations stand among the factors, after those of D and S."""


@kernel
def clear(cells: Cells, n_places: int, k: int) -> None:
    """Empty term k's frame, and let D and S be the survey's."""
    frame, coordinates = cells.frame, cells.coordinates[k]
    for row in range(N_ROWS):
        for kind in range(2):
            for part in range(2):
                for place in range(0, n_places, BLOCK * lanes(frame)):
                    store(frame, (kind, row, k, part, place), zero_four(frame))
        coordinates[D, row], coordinates[S, row], coordinates[WAY, row] = row == D, row == S, 0
        for other in range(N_ROWS):
            cells.products[k, row, other] = 0


@kernel
def dot(first: Array, second: Array, n_places: int) -> float:
    """The real inner product of two vectors of (real, imaginary) x places."""
    real = imag = zero_four(first)
    for place in range(0, n_places, BLOCK * lanes(first)):
        real += load_four(first, (0, place)) * load_like(second, (0, place), real)
        imag += load_four(first, (1, place)) * load_like(second, (1, place), real)
    return total(real + imag)


@kernel
def measure(cells: Cells, n_places: int, k: int, row: int) -> None:
    """Find the inner products of a row that has coefficients with itself and those before it."""
    own, products = cells.frame[COEFFICIENTS, row, k], cells.products[k]
    for other in range(row + 1):
        products[row, other] = dot(own, cells.frame[IMAGE, other, k], n_places)
        products[other, row] = products[row, other]


@kernel
def step_product(cells: Cells, k: int, row: int) -> float:
    """The inner product of A times the step with a row."""
    product = 0.0
    for own in range(N_ROWS):
        product += at(cells.coordinates, (k, STEP, own)) * at(cells.products, (k, own, row))
    return product


@kernel
def renew(cells: Cells, n_places: int, k: int) -> None:
    """After a whole product: fold the steps into the changes, and learn the way that x has gone."""
    frame, coordinates, factors = cells.frame, cells.coordinates[k], cells.factors[k]
    for row in range(D_CHANGE, N_ROWS):
        for which in (D, S):
            factors[which, row] = coordinates[which, row]
            coordinates[which, row] = row == D_CHANGE + which
    owed = frame[COEFFICIENTS, OWED, k]
    _plan_turns(coordinates[WAY], math.sqrt(dot(owed, owed, n_places)), factors)

    for kind in range(2):
        for part in range(2):
            for place in range(0, n_places, BLOCK * lanes(frame)):
                d = s = zero_four(frame)
                for row in range(D_CHANGE, N_ROWS):
                    value = load_four(frame, (kind, row, k, part, place))
                    d += at(factors, (D, row)) * value
                    s += at(factors, (S, row)) * value
                store(frame, (kind, D_CHANGE, k, part, place), d)
                store(frame, (kind, S_CHANGE, k, part, place), s)

                way = at(factors, (SINE, OWED)) * load_four(frame, (kind, OWED, k, part, place))
                for row in range(OWED - 1, KNOWN - 1, -1):
                    cos, sin = at(factors, (COSINE, row)), at(factors, (SINE, row))
                    older = load_four(frame, (kind, row, k, part, place))
                    store(frame, (kind, row + 1, k, part, place), cos * way - sin * older)
                    way = cos * older + sin * way
                store(frame, (kind, KNOWN, k, part, place), way)
                store(frame, (kind, OWED, k, part, place), zero_four(frame))
    for row in range(D_CHANGE, OWED):
        measure(cells, n_places, k, row)


@kernel
def _plan_turns(way: Array, length: float, factors: Array) -> None:
    """The Givens rotations that turn the first known row along the way, and push the others on.

    They keep the rows orthonormal, and do not magnify their rounding. `length` is that of the rest
    that was just paid. The way then begins anew.
    """
    longest = 1e-12
    for row in range(KNOWN, OWED):
        longest = max(longest, abs(way[row]))
    if length <= 1e-5 * longest:  # So short a rest is rounding, and has no direction.
        length = 0.0
    factors[SINE, OWED] = 1 / length if length else 0.0
    for row in range(OWED - 1, KNOWN - 1, -1):
        longer = math.sqrt(way[row] ** 2 + length**2)
        factors[COSINE, row] = way[row] / longer if longer else 1.0
        factors[SINE, row] = length / longer if longer else 0.0
        length, way[row] = longer, 0.0
