"""The whole turns by which measured phases may differ from a tie, each with its likelihood."""

from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array

TURN = 2 * np.pi
REACH = 5.5
"""Turns are tried out to this many standard deviations."""
MOST_TURNS = 150
"""A phase that is less sure than this many turns ties nothing."""
MOST_KEPT = 600
NEGLIGIBLE = 25.0
"""A fringe is dropped if its log-likelihood is this far below the best one's."""


class Fringes(NamedTuple):
    """The ways in which some phases can all be whole turns.

    Attributes:
        change: Fringes x phases: what each adds to the measured phases.
        evidence: For each, the logarithm of its likelihood over that of uniform phases.
    """

    change: Array
    evidence: Array


def wrapped(phase: Array) -> Array:
    """Phases from -pi to pi."""
    return phase - TURN * np.rint(phase / TURN)


def fringes(phase: Array, covariance: Array) -> Fringes | None:
    """All likely fringes for Gaussian phases, or `None` if they are too many to matter.

    The phases are fixed one at a time, the surest first, each given those before. So every fringe
    is compared at its own best fit. This is the search for the integer ambiguities of satellite
    navigation (Teunissen, Journal of Geodesy 70, 1995).
    """
    order = np.argsort(covariance.diagonal())
    try:
        factor = np.linalg.cholesky(covariance[order][:, order])
    except np.linalg.LinAlgError:
        return None
    expected, evidence = phase[None, order], np.zeros(1)
    for k, deviation in enumerate(factor.diagonal().tolist()):
        reach = round(REACH * deviation / TURN + 0.5)
        if reach > MOST_TURNS:
            return None
        turns = TURN * np.arange(-reach, reach + 1)
        surprise = (turns - wrapped(expected[:, k, None])) / deviation
        total = (evidence[:, None] - surprise**2 / 2).ravel()
        kept = np.argsort(-total)[:MOST_KEPT]
        kept = kept[total[kept] > total[kept[0]] - NEGLIGIBLE]
        expected = expected[kept // turns.size] + surprise.ravel()[kept, None] * factor[:, k]
        evidence = total[kept] + np.log(np.sqrt(TURN) / deviation)
    return Fringes(expected[:, np.argsort(order)] - phase, evidence)
