"""GOSPA: a distance between two sets of paths, which need not be of one size."""

from typing import NamedTuple

import numpy as np

from admm_cms.evaluation.metrics.base import Metric, Quantity, Trial
from admm_cms.evaluation.tolerance import Paths, Tolerance, pair_sizes
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require_range

CUTOFF = 2.0
"""In tolerances. A pair that is within two or three tolerances is closer, and so is paired."""


class Gospa(NamedTuple):
    """GOSPA and its parts, which add up to `distance ** order`.

    Attributes:
        distance: The metric, in tolerances.
        localisation: The sum over the paired paths of their distance to the power `order`.
        missed: `cutoff ** order / 2` for each target without a pair.
        false: The same for each estimate without a pair.
    """

    distance: float
    localisation: float
    missed: float
    false: float


def gospa(
    estimate: Paths,
    truth: Paths,
    *,
    tolerance: Tolerance = Tolerance(),
    cutoff: float = CUTOFF,
    order: float = 2.0,
    endfire_wraps: bool = True,
) -> Gospa:
    """The generalised optimal sub-pattern assignment metric, with alpha = 2.

    The distance between two paths is Euclidean, over the parameters that `score` matches on, each
    in units of its tolerance.

    Args:
        estimate: The estimated paths, with `angle_deg` and `delay_ns`.
        truth: The true paths, likewise.
        tolerance: The unit of each parameter.
        cutoff: From this distance on, a pair counts as one missed and one false path.
        order: The power p, at least 1.
        endfire_wraps: Whether -90 and +90 degrees are one direction.

    Returns:
        The metric and its three parts.

    References:
        A. S. Rahmathullah, A. F. Garcia-Fernandez and L. Svensson, "Generalized optimal
        sub-pattern assignment metric", Int. Conf. on Information Fusion, 2017.
    """
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    require_range("cutoff", cutoff, 0, strict=True)
    require_range("order", order, 1)
    distance = np.hypot.reduce(pair_sizes(estimate, truth, tolerance, endfire_wraps), axis=0)
    assigned = distance[linear_sum_assignment(np.minimum(distance, cutoff) ** order)]
    paired = assigned[assigned < cutoff]

    n_targets, n_estimates = distance.shape
    penalty = cutoff**order / 2
    localisation = float((paired**order).sum())
    missed = penalty * (n_targets - paired.size)
    false = penalty * (n_estimates - paired.size)
    return Gospa((localisation + missed + false) ** (1 / order), localisation, missed, false)


QUANTITIES = {
    "gospa": Quantity("1", "GOSPA in tolerances, with cutoff 2 and order 2"),
    "gospa_localisation": Quantity("1", "part of squared GOSPA from paired paths"),
    "gospa_missed": Quantity("1", "part of squared GOSPA from missed targets"),
    "gospa_false": Quantity("1", "part of squared GOSPA from false paths"),
}


def _measure(trial: Trial) -> dict[str, float | Array]:
    parts = gospa(
        trial.estimate if trial.scored is None else trial.scored,
        trial.targets,
        tolerance=trial.tolerance,
        endfire_wraps=trial.capture.endfire_wraps,
    )
    return dict(zip(QUANTITIES, parts, strict=True))


METRIC = Metric(_measure, QUANTITIES)
