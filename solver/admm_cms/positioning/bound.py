"""The position error bound, from the Cramér-Rao bound of the paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.channel import Channel
from admm_cms.model.estimate import Estimate
from admm_cms.model.geometry import Pose
from admm_cms.model.parameters import values_of
from admm_cms.positioning import routes, seeds
from admm_cms.positioning.paths import CLOCK, COLUMNS, CURVATURE, UNITS, Known, Paths
from admm_cms.positioning.search import assigned

EXACT = np.array([1e-3, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4])
"""How closely a true path's values must meet a route's conditions. Ray tracers round."""
UNKNOWN = 1e3
"""The deviation, in the units of a path's values, of one that the capture does not give."""
BOUNDLESS = 10.0
"""A bound of this many times the user's distance is none."""


def position_bound(truth: Channel, names: Sequence[str], covariance: Array, known: Known) -> float:
    """The least RMS distance from the user's true place, for an unbiased estimator.

    Each path's route is known: the one whose conditions its true values meet. The scatterers, the
    walls and the height of the ground are not. A path that meets none adds nothing.

    Args:
        truth: The paths as the arrays report them, with `user_position_m`.
        names: The parameters in `covariance`.
        covariance: The paths' bound, with a row for each parameter and then each path. What is not
            identified has infinity on the diagonal.
        known: What positioning is told.

    Returns:
        Metres, and infinity where the paths do not fix the position.
    """
    assert truth.user_position_m is not None
    paths = Paths.of(Estimate(**values_of(truth)), Pose(), known)  # type: ignore[arg-type]
    paths = replace(paths, std=EXACT * paths.has, has_deviations=True)
    true = np.array([[*truth.user_position_m, 0, np.radians(truth.user_heading_deg or 0), 0]])
    states = seeds.completed(paths, true)
    if not len(states):
        return np.inf
    best = assigned(paths, states, seeds.ground_path(paths) is not None)[0][1]
    counts = routes.conditions(paths, best.routes)
    if not counts.any():
        return np.inf

    by_value = routes.linearised(paths, best.state[None], best.routes).by_value
    of_values = _of_values(paths, names, covariance)
    of_residuals = np.einsum("pri,piqj,qsj->prqs", by_value, of_values, by_value, optimize=True)
    of_residuals = of_residuals[counts][:, counts]
    spread = np.sqrt(of_residuals.diagonal() + routes.TINY**2)
    slopes = routes.by_state(paths, best.state, best.routes)[counts][:, best.free] / spread[:, None]
    correlation = of_residuals / np.outer(spread, spread) + 1e-12 * np.eye(spread.size)
    fisher = slopes.T @ np.linalg.solve(correlation, slopes)

    values, vectors = np.linalg.eigh(fisher)
    least = (100 * BOUNDLESS * best.distance) ** -2
    variances = vectors**2 @ (1 / np.maximum(values, least))
    bound_m = float(np.sqrt(variances[best.free < CLOCK].sum()))
    return bound_m if bound_m < BOUNDLESS * best.distance else np.inf


def _of_values(paths: Paths, names: Sequence[str], covariance: Array) -> Array:
    """The covariance in the units of `Paths.values`, as paths x 6 x paths x 6."""
    count = len(paths)
    row = np.array([names.index(name) if name in names else -1 for name in COLUMNS])
    index = (row * count + np.arange(count)[:, None]).ravel()
    unit = np.tile(UNITS, (count, 1))
    unit[:, CURVATURE] = -(paths.values[:, CURVATURE] ** 2)
    is_given = (paths.has & (row >= 0)).ravel() & np.isfinite(covariance.diagonal()[index])
    result = np.where(np.outer(is_given, is_given), covariance[np.ix_(index, index)], 0)
    result = result * np.outer(unit, unit) + np.diag(UNKNOWN**2 * ~is_given * paths.has.ravel())
    return result.reshape(count, 6, count, 6)
