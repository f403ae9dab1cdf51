"""The `numpy` engine: Algorithm 1 in complex128, step for step."""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import norm

from admm_cms.estimators.cms.factors import kronecker_product
from admm_cms.estimators.cms.problem import AdmmSettings, Solution, Term
from admm_cms.model.arrays import Array
from admm_cms.model.grid import Grid, delay_dictionary


class Dictionary:
    """A band's dictionary, the Kronecker product of its factors, applied without forming it.

    On a line A = A_R kron A_F. A_R is antennas x angles, and A_F is subcarriers x delays with the
    pilots in its rows. A panel has a factor for its columns and one for its rows in place of A_R,
    and the user's array has its own. Absent antennas' rows are zero.
    """

    def __init__(self, term: Term, grid: Grid) -> None:
        a_f = term.band.unit_pilots[:, None] * delay_dictionary(term.band, grid)
        self.factors = [*term.array.steering, a_f]
        self._adjoints = [factor.conj().T for factor in self.factors]
        self._is_present = term.array.is_present[..., None]
        self.squared_norm = float(np.prod([norm(factor, 2) for factor in self.factors])) ** 2
        """Of the whole product. Leaving out rows or columns can only lower it."""

    def forward(self, x: Array) -> Array:
        """A x, in the shape of the term's Y."""
        return self._is_present * kronecker_product(self.factors, x)

    def adjoint(self, r: Array) -> Array:
        """A^H r, in the shape of a profile."""
        return kronecker_product(self._adjoints, self._is_present * r)


def shrink_groups(v: Array, gamma: float) -> Array:
    """The proximal map of gamma times the l2,1 norm, whose groups run along the first axis."""
    return v * (1 - gamma / np.maximum(norm(v, axis=0), gamma))


def project_on_ball(v: Array, centre: Array, radius: float) -> Array:
    """The point nearest to v within `radius` of `centre`."""
    distance = norm(v - centre)
    return v if distance <= radius else centre + (v - centre) * (radius / distance)


def solve(terms: Sequence[Term], grid: Grid, settings: AdmmSettings) -> Solution:
    """Minimise the l2,1 norm of X, with each band's residual within its adaptive radius."""
    y = [term.y for term in terms]
    one_per_band = {term.band: term for term in terms}
    dictionary_of = {band: Dictionary(term, grid) for band, term in one_per_band.items()}
    a = [dictionary_of[term.band] for term in terms]
    bands = range(len(y))
    is_real = terms[0].array.is_real
    x = np.zeros((len(y), *is_real.shape, grid.delay_ns.size), complex)
    ax, z, u = ([np.zeros_like(y_k) for y_k in y] for _ in range(3))
    rho = np.full(len(y), float(settings.rho))
    epsilon = np.array([settings.alpha * norm(y_k) for y_k in y])
    primal, dual, primal_tolerance, dual_tolerance = np.zeros((4, len(y)))

    for iteration in range(1, settings.max_iterations + 1):
        gamma = 1 / max(rho[k] * a[k].squared_norm for k in bands)
        for k in bands:
            x[k] -= a[k].adjoint(gamma * rho[k] * (ax[k] - z[k] + u[k]))
        x[:, ~is_real] = 0  # A panel's cells outside the unit circle
        x = shrink_groups(x, gamma)

        for k in bands:
            ax[k] = a[k].forward(x[k])
            z_before, z[k] = z[k], project_on_ball(ax[k] + u[k], y[k], epsilon[k])
            u[k] += ax[k] - z[k]
            primal[k] = norm(ax[k] - z[k])
            dual[k] = rho[k] * norm(z[k] - z_before)
            if primal[k] > settings.r_rho * dual[k]:
                rho[k] *= settings.mu_rho
                u[k] /= settings.mu_rho
            elif dual[k] > settings.r_rho * primal[k]:
                rho[k] /= settings.mu_rho
                u[k] *= settings.mu_rho
            epsilon[k] += settings.mu_epsilon * (norm(y[k] - ax[k]) - epsilon[k])

            floor = np.sqrt(y[k].size) * settings.eps_abs
            primal_tolerance[k] = floor + settings.eps_rel * max(norm(ax[k]), norm(z[k]))
            dual_tolerance[k] = floor + settings.eps_rel * rho[k] * norm(u[k])

        if norm(primal) <= norm(primal_tolerance) and norm(dual) <= norm(dual_tolerance):
            return Solution(np.abs(x), iteration, True)
    return Solution(np.abs(x), settings.max_iterations, False)
