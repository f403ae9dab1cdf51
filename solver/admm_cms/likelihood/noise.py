"""The likelihood of what paths leave unexplained, under white noise of known or unknown power."""

import numpy as np

from admm_cms.model.arrays import Array

NOISE_FLOOR = 1e-10
"""Noise is taken as at least this share of a band's energy, so that noiseless fits end."""


def fitted_noise(left: Array | float, freedom: Array | float) -> tuple[Array, Array]:
    """One over the likeliest noise variance, and the negative log-likelihood at it.

    Args:
        left: The energy that is not explained.
        freedom: The number of complex samples that it is spread over.
    """
    weight = np.divide(freedom, left)
    return weight, -freedom * np.log(weight)


class Noise:
    """The noise of bands that each hold unit energy. Energies have the bands on their last axis.

    Args:
        samples: Each band's number of samples in one snapshot.
        n_snapshots: Each band's number of snapshots.
        variance: Each band's noise variance, or NaN where it is to be fitted.
    """

    def __init__(self, samples: Array, n_snapshots: Array, variance: Array) -> None:
        self.samples, self.n_snapshots = samples, n_snapshots
        self.is_known = ~np.isnan(variance)
        self._known_weight = 1 / np.fmax(variance, NOISE_FLOOR / samples / n_snapshots)
        self._any_known = self.is_known.any()
        self._freedoms: dict[int, Array] = {}

    def weight_and_cost(self, left: Array, n_paths: int) -> tuple[Array, Array]:
        """One over each band's variance, and the negative log-likelihood of all bands.

        Costs compare only at the same `n_paths`, the number of paths that left these energies.
        """
        weight, cost = fitted_noise(np.maximum(left, 0) + NOISE_FLOOR, self._freedom(n_paths))
        if self._any_known:
            weight = np.where(self.is_known, self._known_weight, weight)
            cost = np.where(self.is_known, self._known_weight * left, cost)
        return weight, cost.sum(axis=-1)

    def weight(self, left: Array, n_paths: int) -> Array:
        """The first of `weight_and_cost`."""
        return self.weight_and_cost(left, n_paths)[0]

    def cost(self, left: Array, n_paths: int) -> Array:
        """The second of `weight_and_cost`."""
        return self.weight_and_cost(left, n_paths)[1]

    def _freedom(self, n_paths: int) -> Array:
        """The weight of a log residual that makes a noise path's gain a gamma variate.

        The last term is Bartlett's correction. It is zero, and exact, for one snapshot.
        """
        if n_paths not in self._freedoms:
            left = np.maximum(self.samples - n_paths, 1)
            self._freedoms[n_paths] = self.n_snapshots * left + (self.n_snapshots - 1) / 2
        return self._freedoms[n_paths]
