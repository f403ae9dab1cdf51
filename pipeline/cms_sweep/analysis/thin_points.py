"""Points with far fewer trials than their curve. They decide nothing."""

from collections.abc import Iterable

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.statistics import Columns

FACTOR = 5
"""A point is thin beside one with this many times its trials."""
FEW, ENOUGH = 10, 50
"""From `FEW` trials on it takes two such points, and from `ENOUGH` on no point is thin."""


def thin_points(points: Columns, axes: Iterable[int], stop_half_width: float | None) -> Array:
    """Methods x dims: the points that are thin along any of these axes of the columns.

    A point that the stopping rule has ended is as precise as the others.
    """
    trials = points["trials"]
    thin = np.zeros(trials.shape, bool)
    for axis in (axis for axis in axes if trials.shape[axis] > 1):
        ordered = np.sort(trials, axis=axis)
        most, second = ordered.take([-1], axis), ordered.take([-2], axis)
        thin |= FACTOR * trials <= np.where(trials < FEW, most, second)
    is_precise = points["srp_high"] - points["srp_low"] <= 2 * (stop_half_width or 0)
    return np.asarray(thin & (trials > 0) & (trials < ENOUGH) & ~is_precise)
