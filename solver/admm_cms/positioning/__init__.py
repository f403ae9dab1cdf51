"""From paths to the user, the clock and the scatterers."""

from dataclasses import replace

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require, require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.geometry import Pose
from admm_cms.model.response import METRES_PER_NS
from admm_cms.positioning import routes
from admm_cms.positioning.explanation import Explanation
from admm_cms.positioning.fix import Fix
from admm_cms.positioning.paths import CLOCK, DEPARTURE, GROUND, HEADING, Known, Paths
from admm_cms.positioning.verdict import decide

MOST_PATHS = 24
"""Only the strongest paths are used. The others stay unexplained."""

__all__ = ["Fix", "locate_user"]


def locate_user(
    estimate: Estimate,
    pose: Pose = Pose(),
    *,
    clock_known: bool = True,
    height_m: float | None = None,
    heading_deg: float | None = None,
) -> Fix:
    """The user's position, clock offset and heading, and each path's role and scatterer.

    It uses the elevations, departure angles, ranges and deviations that the estimate has. It needs
    no direct path if there are departure angles, and leaves out the paths that fit no single
    bounce. The user's array is taken as level. With no elevations and no height, it solves in the
    array's plane, and takes the angles as given, around the whole circle. With a height but no
    elevations, each angle is that of a cone around a line of antennas.

    Args:
        estimate: The paths. Without deviations, their errors are judged from how well they agree.
        pose: Where the array is.
        clock_known: Whether the delays are times of flight. If not, they share an unknown offset.
        height_m: The user's z on the map, if it is known.
        heading_deg: The direction of the user's broadside, anticlockwise from x, if it is known.

    Returns:
        The fix. Where the data cannot give a position, that is NaN, and `Fix.missing` says why.
        Read `Fix.warnings` too.
    """
    require(isinstance(estimate, Estimate), "locate_user needs an Estimate, as a method returns it")
    require(isinstance(pose, Pose), f"pose must be a Pose, but is {pose!r:.60}")
    require(clock_known in (True, False), f"clock_known must be True or False: {clock_known!r:.60}")
    for name, value in ("height_m", height_m), ("heading_deg", heading_deg):
        if value is not None:
            require_range(name, value)
    if not len(estimate):
        return Fix.without_position(0, "the estimate has no path")
    if not estimate.has_delay:
        return Fix.without_position(
            len(estimate), "the paths have no delays: use more than one tone"
        )
    known = Known(bool(clock_known), height_m, heading_deg)
    paths = Paths.of(estimate.subset(slice(MOST_PATHS)), pose, known)
    best, covariance, _, missing, warnings = decide(paths)
    fix = Fix.without_position(len(estimate), missing or "")
    if best is None:
        return fix

    least_level = best.paths.stated_level if paths.has_deviations else 0
    best = replace(best, state=best.expected, level=max(best.level, least_level))
    turn, origin = pose.turn, np.array([pose.x_m, pose.y_m, pose.z_m])
    points, point_covariance = _scatterers(best, covariance)
    bounced = np.flatnonzero(best.routes.has_bounce | best.routes.grounded)
    fix.role[: len(paths)] = _roles(best)
    fix.scatterer_m[bounced] = origin + points[bounced] @ turn.T
    fix.scatterer_std_m[bounced] = _deviations(turn @ point_covariance[bounced] @ turn.T)
    std = _deviations(covariance)
    if height_m is None and not paths.is_spatial and pose.z_m:
        level = "the paths have no elevations, so the user is put at the array's height"
        warnings += (f"{level}, which stretches the distance: give the user's height",)
    has_heading = paths.sees(DEPARTURE) or heading_deg is not None
    heading = (np.degrees(best.state[HEADING]) + pose.heading_deg + 180) % 360 - 180
    return Fix(
        position_m=origin + turn @ best.state[:CLOCK],
        position_std_m=_deviations(turn @ covariance[:CLOCK, :CLOCK] @ turn.T),
        warnings=warnings,
        clock_offset_ns=float(best.state[CLOCK] / METRES_PER_NS),
        clock_offset_std_ns=float(std[CLOCK] / METRES_PER_NS),
        heading_deg=float(heading) if has_heading else np.nan,
        heading_std_deg=float(np.degrees(std[HEADING])) if has_heading else np.inf,
        role=fix.role,
        scatterer_m=fix.scatterer_m,
        scatterer_std_m=fix.scatterer_std_m,
    )


def _deviations(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))


def _roles(best: Explanation) -> list[str]:
    surface = "ground" if best.state[GROUND] < 0 else "ceiling"
    plain = ("unexplained", "direct", "obstructed", "wall", "scatterer")
    mirrored = {routes.DIRECT: surface, routes.WALL: f"wall and {surface}"}
    kinds, grounded, _ = best.routes
    return [mirrored[k] if twice else plain[k] for k, twice in zip(kinds, grounded, strict=True)]


def _scatterers(best: Explanation, covariance: Array) -> tuple[Array, Array]:
    """The bounces and their covariances, from values that are first made to fit their routes."""
    paths, state = best.paths, best.state
    missed, by_value, _ = routes.linearised(paths, state[None], best.routes)
    std = best.level * routes.deviations(paths, best.routes)
    correction = std[..., None] * np.linalg.pinv(by_value * std[:, None], rcond=1e-7)
    values = paths.values - (correction @ missed[..., None])[..., 0]

    steps = routes.STEP * np.eye(6)[:, None]
    points = routes.bounce_points(paths, state, values, best.routes)
    of_value, of_state = (
        np.moveaxis(routes.bounce_points(paths, at, moved, best.routes) - points, 0, -1)
        / routes.STEP
        for at, moved in ((state, values + steps), (state + steps, values))
    )
    own = of_value @ (np.eye(6) - correction @ by_value) * std[:, None]
    shared = of_state - of_value @ correction @ routes.by_state(paths, state, best.routes)
    return points, own @ own.swapaxes(1, 2) + shared @ covariance @ shared.swapaxes(1, 2)
