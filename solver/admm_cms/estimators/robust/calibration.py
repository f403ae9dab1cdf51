"""Unknown gain and phase errors of the antennas, as Gaussian values of unknown spread."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from admm_cms.model.arrays import Array

VARIANCES = np.geomspace(1e-8, 3, 80)
"""The spreads that are tried, in nepers or radians squared."""
USUAL_VARIANCE = 0.1**2
"""Larger spreads need evidence. With few antennas they could hide a path at another's delay."""
DOUBTED_VARIANCE = 0.2**2
"""The same for a standard deviation, where a spread that is too small does the harm."""
UNSEEN_VARIANCE = math.radians(5) ** 2
GROSS_PRICES = np.array([3.0, 8.0])
"""The most evidence that a spread of the gains, and of the phases, needs. So wholly uncalibrated
antennas can be fitted. Unequal gains are common, and alone they imitate no path."""
PRICE = 4.0
"""The log-likelihood that errors must bring, and at most again for unlike spreads of the parts."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Antenna m multiplies every path by exp(error[0, m] + j error[1, m]).

    Attributes:
        error: 2 x antennas: of the gains in nepers, and of the phases in radians.
        variance: The spread of each of those two rows.
        n_taken: The shapes of phase over the antennas that a path takes up itself: one for its
            gain, and one for each coordinate of its direction.
    """

    error: Array
    variance: Array
    n_taken: int

    def gains(self) -> Array:
        """The complex gain of each antenna."""
        return np.exp(self.error[0] + 1j * self.error[1])

    def misfit(self) -> float:
        """The errors' negative log-density, without its constant."""
        return float(np.sum(self.error**2 / self.variance[:, None]) / 2)

    def price(self, precision: Array) -> float:
        """The log-likelihood that is paid for freeing errors that the data pin this precisely."""
        total = _spread_price(self.variance[:, None], precision, self.n_taken).sum()
        return float(total + _base_price(precision.size) + _unlike_price(*self.variance))


def fit_calibration(
    match: Array, energy: Array, weight: float, start: Calibration | None, n_taken: int
) -> Calibration | None:
    """The most likely errors and spreads, or `None` if the antennas are as good as alike.

    Args:
        match: Each antenna's inner product of the fitted paths with the residual.
        energy: Each antenna's energy in the fitted paths.
        weight: One over the noise variance.
        start: The errors that the fitted paths already hold.
        n_taken: As in `Calibration`.
    """
    if not energy.all():
        return None
    precision = 2 * weight * energy
    seen = _seen_errors(match, energy, start)
    pairs = _spread_costs(seen, precision, n_taken) + _unlike_prices()
    if pairs.min() + _base_price(energy.size) >= np.sum(seen**2 * precision) / 2:
        return None
    chosen = VARIANCES[list(divmod(int(pairs.argmin()), VARIANCES.size))]
    return Calibration(seen / (1 + 1 / (chosen[:, None] * precision)), chosen, n_taken)


def doubtful_calibration(
    match: Array, energy: Array, weight: float, start: Calibration | None, n_taken: int
) -> Calibration | None:
    """The errors of `start`, with spreads whose 95% intervals hold over all that the data allow.

    Few antennas show little of their errors, so the likeliest spread is often far too small for a
    standard deviation. The arguments are those of `fit_calibration`.
    """
    if not energy.all():
        return start
    precision = 2 * weight * energy
    pairs = _spread_costs(_seen_errors(match, energy, start), precision, n_taken, DOUBTED_VARIANCE)
    chance = np.exp(pairs.min() - pairs - _unlike_prices())
    held = np.array([chance.sum(axis=1), chance.sum(axis=0)]) @ _shares_held() / chance.sum()
    variance = np.array([np.interp(0.95, row, VARIANCES) for row in held])
    if start is None:
        return Calibration(np.zeros((2, energy.size)), variance, n_taken)
    return Calibration(start.error, np.maximum(variance, start.variance), n_taken)


def unseen_calibration(n_antennas: int, hiding: float, n_taken: int) -> Calibration:
    """Errors of the usual spread, or those that echoes with this share of the power can hide."""
    variance = min(UNSEEN_VARIANCE, max(hiding, VARIANCES[0]))
    return Calibration(np.zeros((2, n_antennas)), np.full(2, variance), n_taken)


@cache
def _shares_held() -> Array:
    """True spreads x assumed spreads: the chance that an error is within the 95% interval."""
    return np.vectorize(math.erf)(1.96 * np.sqrt(VARIANCES / VARIANCES[:, None] / 2))


def _seen_errors(match: Array, energy: Array, start: Calibration | None) -> Array:
    ratio = 1 + match / energy
    seen = np.stack([np.log(np.maximum(np.abs(ratio), 0.05)), np.angle(ratio)])
    return seen if start is None else seen + start.error


def _spread_costs(
    seen: Array, precision: Array, n_taken: int, usual: float = USUAL_VARIANCE
) -> Array:
    """The negative log-likelihood of each spread of the gains x each spread of the phases."""
    variance = VARIANCES[:, None, None]
    cost = (seen**2 / (variance + 1 / precision)).sum(axis=2) / 2
    cost += _spread_price(variance, precision, n_taken, usual)
    return cost[:, :1] + cost[:, 1]


def _base_price(n_antennas: int) -> float:
    """Two antennas have one error to show, so it asks for less."""
    return PRICE if n_antennas > 2 else PRICE / 4


def _unlike_price(gain_variance: Array, phase_variance: Array) -> Array:
    """Few antennas tell little of either spread, so each borrows from the other."""
    return np.minimum(np.log(gain_variance / phase_variance) ** 2 / 4, PRICE)


@cache
def _unlike_prices() -> Array:
    return _unlike_price(VARIANCES[:, None], VARIANCES)


def _spread_price(
    variance: Array, precision: Array, n_taken: int, usual: float = USUAL_VARIANCE
) -> Array:
    """The price of gains and of phases, for variances that are ... x (1 or 2) x 1."""
    # A path's own gain takes up the mean of both parts, and its angle the slope of the phases.
    free_share = np.maximum(precision.size - np.array([1, n_taken]), 0.5) / precision.size
    volume = np.log1p(variance * precision).sum(axis=-1) / 2
    return free_share * volume + np.minimum(variance[..., 0] / (2 * usual), GROSS_PRICES)
