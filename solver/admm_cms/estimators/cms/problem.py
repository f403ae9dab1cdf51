"""What both engines share: settings, the normalised data and the form of the answer."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from admm_cms.estimators.cms.factors import ArrayFactors, array_factors
from admm_cms.likelihood.gains import energy
from admm_cms.likelihood.snapshots import strongest_mixes
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.errors import require, require_range
from admm_cms.model.grid import Grid, ends_of

FEWEST_MIXES, MOST_MIXES = 8, 32
"""How many mixes of a band's snapshots stand for all of them, where it has more than the fewest."""


@dataclass(frozen=True, kw_only=True)
class AdmmSettings:
    """The parameters of Algorithm 1 in Wang et al., "Compressed Multiband Sensing in FR3 Using
    Alternating Direction Method of Multipliers", IEEE WCNC 2026. The defaults are its Table I.

    Attributes:
        engine: `tuned`, or the plain `numpy` reference. Both follow the same iterates.
        max_iterations: Where to give up if the stopping rule has not fired.
        alpha: The first noise radius of a band, as a fraction of the band's norm.
        mu_epsilon: How fast the radius follows the residual. Zero holds it fixed.
        rho: The first penalty.
        mu_rho: The factor by which the penalty changes. One holds it fixed.
        r_rho: The ratio of the primal and dual residuals at which the penalty changes.
        eps_abs: The stopping rule's absolute tolerance, per sample of the normalised capture.
        eps_rel: Its relative tolerance.
    """

    engine: Literal["tuned", "numpy"] = "tuned"
    max_iterations: int = 10_000
    alpha: float = 0.01
    mu_epsilon: float = 0.3
    rho: float = 0.2
    mu_rho: float = 1.001
    r_rho: float = 10.0
    eps_abs: float = 1e-8
    eps_rel: float = 1e-5

    def __post_init__(self) -> None:
        require(
            self.engine in ("tuned", "numpy"), f"engine must be tuned or numpy, not {self.engine!r}"
        )
        require_range("max_iterations", self.max_iterations, 1, 10_000_000)
        require_range("alpha", self.alpha, 0, 1)
        require_range("mu_epsilon", self.mu_epsilon, 0, 1)
        require_range("rho", self.rho, 0, strict=True)
        require_range("mu_rho", self.mu_rho, 1)
        require_range("r_rho", self.r_rho, 1)
        require_range("eps_abs", self.eps_abs, 0)
        require_range("eps_rel", self.eps_rel, 0)


class Term(NamedTuple):
    """What Algorithm 1 calls a band: one matrix Y, with its own coefficients, radius and penalty.

    A band of the capture gives one term for each snapshot.
    """

    band: Band
    band_index: int
    array: ArrayFactors
    y: Array
    """An axis for the elements of each of the array's factors, and then the subcarriers."""


class Solution(NamedTuple):
    """The last iterate's |x|, as terms x the shape of a profile, for the normalised capture."""

    magnitude: Array
    iterations: int
    converged: bool


def normalised_terms(capture: Capture, grid: Grid) -> list[Term]:
    """The capture's terms over one factor, which makes the norm of all of them together one."""
    largest = max(_largest_part(band.y) for band in capture.bands)
    ends, terms = ends_of(capture, grid), []
    for index, band in enumerate(capture.bands):
        array, row = array_factors(band, ends)
        terms += [Term(band, index, array, y[row]) for y in _condensed(band, largest)]
    total = np.sqrt(sum(energy(term.y) for term in terms))
    return [term._replace(y=term.y * (1 / total)) for term in terms]


def _condensed(band: Band, unit: float) -> Array:
    """A band's snapshots in a unit in which no square overflows, or mixes that stand for many."""
    y = band.y.reshape(band.n_snapshots, -1, band.n_subcarriers) / unit
    n_samples = y.shape[1] * int(y.any(axis=(0, 1)).sum()) if len(y) > FEWEST_MIXES else 0
    return strongest_mixes(y, FEWEST_MIXES, MOST_MIXES, n_samples)


def _largest_part(y: Array) -> float:
    return float(max(y.real.max(), -y.real.min(), y.imag.max(), -y.imag.min()))
