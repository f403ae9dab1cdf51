"""Rough states to start from, each of which a few of the paths give in closed form."""

from itertools import combinations

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.positioning.paths import (
    ANGLE,
    CLOCK,
    CURVATURE,
    DEPARTURE,
    DEPARTURE_ELEVATION,
    ELEVATION,
    GROUND,
    HEADING,
    LENGTH,
    Paths,
    X,
    Y,
    Z,
)
from admm_cms.positioning.routes import (
    ANY_DISTANCE_M,
    DIRECT,
    SCATTERER,
    TINY,
    Rays,
    Routes,
    on_cone,
    rays,
    residuals,
)

NEAREST_M, FARTHEST_M = 0.1, 1e5
DISTANCES_M = np.geomspace(0.5, 2000, 100)


def _as_measured(paths: Paths, behind: bool = False) -> Rays:
    """The directions, with the departures in the user's frame, and cones taken as level."""
    count = len(paths)
    routes = Routes(np.full(count, DIRECT), np.zeros(count, bool), np.full(count, behind))
    seen = rays(paths, np.zeros(6), paths.values, routes)
    u, u_z, v, v_z = seen.u, seen.u_z + np.zeros(count), seen.v, seen.v_z + np.zeros(count)
    # A wall keeps the slope, so one end's elevation is a fair guess at the other's.
    if not paths.sees(ELEVATION):
        u, u_z = on_cone(u, -v_z)
    elif not paths.sees(DEPARTURE_ELEVATION):
        v, v_z = on_cone(v, -u_z)
    return seen._replace(length=paths.values[:, LENGTH], u=u, u_z=u_z, v=v, v_z=v_z)


def sides_of(paths: Paths) -> list[Rays]:
    """The directions as measured, and if they may leave behind the user, also mirrored."""
    return [_as_measured(paths, behind) for behind in (False, True)[: 1 + paths.may_leave_behind]]


def ground_path(paths: Paths) -> int | None:
    """The strongest path that follows another at the same azimuth, but more steeply."""
    if not paths.sees(ELEVATION):
        return None
    length, u, u_z, *_ = _as_measured(paths)
    allowed = 0.005 + 3 * np.hypot(paths.std[:, ANGLE, None], paths.std[:, ANGLE])
    is_twin = np.abs(np.angle(u[:, None] * u.conj())) < allowed
    is_twin &= (length[:, None] > length) & (np.abs(u_z[:, None]) > np.abs(u_z))
    found = np.flatnonzero(is_twin.any(axis=1))
    return int(found[0]) if found.size else None


def completed(paths: Paths, states: Array) -> Array:
    """Seeds with what is given, and with the ground that each implies."""
    states = paths.with_given(states)
    states[:, GROUND] = 0
    if (path := ground_path(paths)) is not None:
        length = paths.values[path, LENGTH] - states[:, CLOCK]
        states[:, GROUND] = (length * _as_measured(paths).u_z[path] + states[:, Z]) / 2
    distance = np.linalg.norm(states[:, :CLOCK], axis=1)
    return states[(distance > NEAREST_M) & (distance < FARTHEST_M)]


def direct_candidates(paths: Paths) -> list[int]:
    """The three earliest paths and the strongest, since false ones may come before the direct."""
    return list(dict.fromkeys([*np.argsort(paths.values[:, LENGTH])[:3].tolist(), 0]))


def from_direct(paths: Paths, path: int) -> Array:
    """Seeds x 6, if this path is the direct one. The first uses no other path."""
    sides, seeds = sides_of(paths), []
    length, u, *_ = sides[0]
    headings = [np.angle(-u[path] * side.v[path].conj()) for side in sides]
    for heading in headings if paths.free[HEADING] else [paths.given[HEADING]]:
        distance = length[[path]]
        if paths.free[CLOCK]:
            distance = _distances(paths, path, sides, np.exp(1j * heading))
        seeds.append(_along(paths, path, heading, distance[distance > 0]))
        if paths.free[CLOCK] and paths.sees(DEPARTURE) and paths.has_cone:
            seeds.append(_along(paths, path, heading, _crossings(paths, path, heading)))
    return completed(paths, np.vstack(seeds))


def _along(paths: Paths, path: int, heading: float, distance: Array) -> Array:
    """The states at these distances along a direct path."""
    length, u, u_z, *_ = _as_measured(paths)
    level, height = distance * u[path], distance * u_z[path]
    if not paths.sees(ELEVATION) and not paths.free[Z]:  # On the line's cone
        forward = np.sqrt(np.maximum(level.real**2 + height**2 - paths.given[Z] ** 2, TINY))
        level = np.copysign(forward, level.real) + 1j * level.imag
    state = np.zeros((distance.size, 6))
    state[:, X], state[:, Y], state[:, Z] = level.real, level.imag, height
    state[:, CLOCK], state[:, HEADING] = length[path] - distance, heading
    return paths.with_given(state)


def _crossings(paths: Paths, path: int, heading: float) -> Array:
    """The direct path's lengths at which a scatterer fits. A cone leaves them no closed form."""
    behind = np.array([[False], [True]])[: 1 + paths.may_leave_behind]
    routes = Routes(np.full(behind.shape, SCATTERER), np.zeros_like(behind), behind)
    states = _along(paths, path, heading, DISTANCES_M)[:, None, None]
    missed, plausibility = residuals(paths, states, paths.values, routes)
    before, after = missed[:-1, ..., DEPARTURE], missed[1:, ..., DEPARTURE]
    crosses = (before * after < 0) & (plausibility[1:] > 0) & (np.arange(len(paths)) != path)
    steps = np.nonzero(crosses)[0] + before[crosses] / (before - after)[crosses]
    return np.interp(steps, np.arange(DISTANCES_M.size), DISTANCES_M)


def _distances(paths: Paths, path: int, sides: list[Rays], turn: complex) -> Array:
    """The direct path's length, as its own values and then each later path would have it."""
    length, u, u_z, *_ = sides[0]
    later = length > length[path]
    extra, curvature = (length - length[path])[later], paths.values[:, CURVATURE]
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.array([paths.given[Z] / u_z[path], 1 / curvature[path]])
        own = own[(own > NEAREST_M) & (own < FARTHEST_M)]
        found = [own if own.size else np.array([ANY_DISTANCE_M])]
        for part in u_z, np.abs(u):  # A wall keeps the height, and the ground the level distance.
            found.append(extra * part[later] / (part[path] - part[later]))
        cosine = (u[later] * u[path].conj()).real + u_z[later] * u_z[path]
        radius = 1 / curvature[later]
        found.append(radius - extra)
        found.append(extra * (2 * radius - extra) / (2 * (extra - radius * (1 - cosine))))
        for side in sides if paths.sees(DEPARTURE) else []:
            v = side.v[later] * turn
            across = (u[later] + v).conj()
            found.append(-extra * (v * across).imag / ((u[path] + v) * across).imag)
    distance = np.concatenate(found)
    return distance[(distance > NEAREST_M) & (distance < FARTHEST_M)]


def from_ranges(paths: Paths) -> Array:
    """Seeds x 6 from scatterers that their ranges place, as a satellite receiver finds itself."""
    ranged = np.flatnonzero(paths.has[:, CURVATURE])[:7]
    free = np.flatnonzero(paths.free[:HEADING])
    if ranged.size <= free.size or paths.sees(DEPARTURE):
        return np.empty((0, 6))
    length, u, u_z = (part[ranged] for part in _as_measured(paths)[:3])
    radius = 1 / paths.values[ranged, CURVATURE]
    rest = length - radius
    # |p - s|^2 = (rest - clock)^2 is linear, once |p|^2 - clock^2 is one more unknown.
    rows = 2 * np.column_stack([radius * u.real, radius * u.imag, radius * u_z, -rest])
    side = radius**2 - rest**2 - rows @ np.nan_to_num(paths.given[:HEADING])
    matrix = np.column_stack([rows[:, free], np.ones(ranged.size)])
    subsets = np.array(list(combinations(range(ranged.size), free.size + 1)))
    states = np.zeros((len(subsets), 6))
    states[:, free] = (np.linalg.pinv(matrix[subsets]) @ side[subsets, None])[:, :-1, 0]
    return completed(paths, states)
