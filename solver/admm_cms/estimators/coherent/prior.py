"""What is believed of the paths' coherence before the data are seen, and how beliefs are mixed."""

from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array

FREE = np.inf
"""The spread of a path that has a free phase in each band."""
DOUBT = 1e-4
"""The chance that an asserted spread is wrong, so that data which rule it out are believed."""
UNIFORM_DEG = 200.0
"""A phase that strays further is as good as free."""


class Surroundings(NamedTuple):
    """One kind of channel.

    Attributes:
        chance: Its prior probability.
        spreads: Each phase spread that its paths may have, in radians, with their share. The usual
            one is first.
    """

    chance: float
    spreads: tuple[tuple[float, float], ...]


def _mostly(chance: float, spread_deg: float) -> Surroundings:
    strays = (np.radians(spread_deg), 0.88), (np.radians(spread_deg + 20), 0.06), (FREE, 0.06)
    return Surroundings(chance, strays)


def prior_of(phase_spread_deg: float | None) -> list[Surroundings]:
    """The kinds of channel that are weighed. Paths of one capture tend to be alike."""
    free = ((FREE, 1.0),)
    if phase_spread_deg is None:
        return [_mostly(0.25, 0), _mostly(0.15, 3), _mostly(0.15, 10), Surroundings(0.45, free)]
    if phase_spread_deg > UNIFORM_DEG:
        return [Surroundings(1, free)]
    asserted = (np.radians(phase_spread_deg), 1 - DOUBT), (FREE, DOUBT)
    return [Surroundings(1 - DOUBT, asserted), Surroundings(DOUBT, free)]


def chances(evidence: Array) -> tuple[Array, float]:
    """The probabilities that these logarithms give, and the logarithm of their total."""
    best = evidence.max()
    weight = np.exp(evidence - best)
    return weight / weight.sum(), float(best + np.log(weight.sum()))


def summed_up(chance: Array, values: Array, likeliest: bool) -> tuple[Array, Array]:
    """One answer for rival rows of values, and their covariance about it.

    The answer is their mean, which has the least squared error, or else the likeliest row.
    """
    answer = values[chance.argmax()] if likeliest else chance @ values
    offsets = values - answer
    return answer, (offsets.T * chance) @ offsets
