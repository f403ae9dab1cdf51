"""The routes that a path may have taken, and the conditions that each sets on the user.

A path arrives from u, leaves along v and has the length L. The user is at p, and a path that also
meets the ground behaves as if it came from the user's mirror image.

- The direct path has p = L u and v = -u.
- An obstructed direct path is the same, but the edge that it passes bends it by a few degrees.
- A single bounce has p = s u - (L - s) v, for some s from 0 to L.
- An upright wall also keeps the path's slope, so that L u_z = -L v_z = p_z.

A vector is held as its level part x + jy and its height. States, values and routes broadcast.
"""

from typing import NamedTuple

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

UNEXPLAINED, DIRECT, OBSTRUCTED, WALL, SCATTERER = range(5)
ANY_DISTANCE_M = 20.0
"""Stands in for a length that is not known yet."""
TINY = 1e-9
STEP = 1e-7
"""Of the numerical derivatives."""
MARGIN = 0.02
"""The share of its length by which noise may put a bounce beyond either end of its path."""
NEAR_END = 1.5
"""With scatterers all over the map, a bounce's odds go with this power of its legs' product."""
LEAST_TURN = 0.02
"""In radians. A path that turns by less has no bisector to speak of."""
BEND = np.radians(6.0)
"""How far an obstructed path's directions stray."""


class Routes(NamedTuple):
    """Each path's kind, whether it meets the ground, and whether it leaves behind the user."""

    kind: Array
    grounded: Array
    behind: Array

    @property
    def is_straight(self) -> Array:
        """Whether it runs straight from the user, or from the user's image in the ground."""
        return np.asarray((self.kind == DIRECT) | (self.kind == OBSTRUCTED))

    @property
    def has_bounce(self) -> Array:
        """Whether it meets a wall or a scatterer."""
        return self.kind >= WALL

    def pick(self, index: Array) -> "Routes":
        """Some of them."""
        return Routes(*(part[index] for part in self))


class Rays(NamedTuple):
    """A path's length, its two directions, and the user or the user's image."""

    length: Array
    u: Array
    u_z: Array
    v: Array
    v_z: Array
    p: Array
    p_z: Array


def rays(paths: Paths, state: Array, values: Array, routes: Routes) -> Rays:
    """The geometry. A line gives only a cone, and the route says where on it the path lies."""
    length = np.maximum(values[..., LENGTH] - state[..., CLOCK], 1e-3)
    p = state[..., X] + 1j * state[..., Y]
    p_z = np.where(routes.grounded, 2 * state[..., GROUND] - state[..., Z], state[..., Z])
    u, u_z = _direction(values[..., ANGLE], values[..., ELEVATION])
    if paths.tilt and paths.sees(ELEVATION):
        upright = (u.real + 1j * u_z) * np.exp(-1j * paths.tilt)
        u, u_z = upright.real + 1j * u.imag, upright.imag
    v, v_z = _direction(values[..., DEPARTURE], values[..., DEPARTURE_ELEVATION])
    v, v_z = np.where(routes.behind, -v.conj(), v), np.where(routes.grounded, -v_z, v_z)
    turn = np.exp(1j * state[..., HEADING])

    sees_u, sees_v = paths.sees(ELEVATION), paths.sees(DEPARTURE_ELEVATION)
    is_point = routes.kind == SCATTERER
    if not sees_u:
        u_z = p_z / length
        if sees_v:
            leg = first_leg(length, v * turn, v_z, -p, -p_z)
            u_z = np.where(is_point, (p_z + leg * v_z) / (length - leg + TINY), u_z)
        u, u_z = on_cone(u, u_z)
    if not sees_v and paths.sees(DEPARTURE):
        v_z = -p_z / length
        if sees_u:
            leg = first_leg(length, u, u_z, p, p_z)
            v_z = np.where(is_point, (leg * u_z - p_z) / (length - leg + TINY), v_z)
        v, v_z = on_cone(v, v_z)
    return Rays(length, u, u_z, v * turn, v_z, p, p_z)


def first_leg(length: Array, u: Array, u_z: Array, p: Array, p_z: Array) -> Array:
    """How far along u a single bounce lies, on a path of this length to p."""
    along = (u.conj() * p).real + u_z * p_z
    return (length**2 - np.abs(p) ** 2 - p_z**2) / (2 * np.maximum(length - along, TINY))


def _direction(azimuth: Array, elevation: Array) -> tuple[Array, Array]:
    return np.cos(elevation) * np.exp(1j * azimuth), np.sin(elevation)


def on_cone(level: Array, height: Array) -> tuple[Array, Array]:
    """The direction at this height that makes the same angle with the y axis."""
    height = np.clip(height, -1, 1)
    forward = np.sqrt(np.maximum(level.real**2 - height**2, 0))
    return np.copysign(forward, level.real) + 1j * level.imag, height


def conditions(paths: Paths, routes: Routes) -> Array:
    """Which of the six residuals count, for routes whose last axis is the paths."""
    sees_u, sees_v = paths.sees(ELEVATION), paths.sees(DEPARTURE_ELEVATION)
    leaves = paths.sees(DEPARTURE)
    table = np.zeros((5, 6), bool)
    table[DIRECT] = table[OBSTRUCTED] = True, True, sees_u, leaves, sees_v, True
    table[WALL] = False, False, sees_u, leaves, sees_v, True
    table[SCATTERER] = False, False, False, leaves, sees_u and sees_v, True
    return table[routes.kind] & (paths.has | (np.arange(6) != CURVATURE))


def residuals(paths: Paths, state: Array, values: Array, routes: Routes) -> tuple[Array, Array]:
    """By how much each path misses its route's conditions, and how plausible its bounce is.

    The six residuals are in radians, or in shares of the path's length. The plausibility is 0 for
    a route that cannot exist, and low for a bounce right beside either array.
    """
    length, u, u_z, v, v_z, p, p_z = rays(paths, state, values, routes)
    is_direct, is_point = routes.is_straight, routes.kind == SCATTERER
    shape = np.broadcast_shapes(length.shape, routes.kind.shape, p_z.shape, v.shape)
    missed = np.zeros((*shape, 6))
    distance = np.sqrt(p.real**2 + p.imag**2 + p_z**2)
    missed[..., LENGTH] = distance / length - 1
    missed[..., ANGLE] = np.angle(u * p.conj())
    missed[..., ELEVATION] = u_z - p_z / length
    plausibility = 1.0 * (distance < length)
    if paths.sees(DEPARTURE):
        # A single bounce makes `end` a share, from 0 to 1, of the bisector u + v.
        end, end_z = p / length + v, p_z / length + v_z
        width, rise = np.abs(u + v) + TINY, u_z + v_z
        end = end * (u + v).conj() / width
        size = np.hypot(width, rise)
        missed[..., DEPARTURE] = np.where(is_direct, np.angle(-v * p.conj()), end.imag)
        upward = (end_z * width - end.real * rise) / size
        missed[..., DEPARTURE_ELEVATION] = np.where(is_point, upward, end_z)
        share = (end.real * width + end_z * rise) / size**2
        plausibility = np.maximum(1 - ((share - 0.5) / (0.5 + MARGIN)) ** 2, 0) ** NEAR_END
        plausibility *= (size > LEAST_TURN) & (distance < length * (1 + MARGIN))
    if paths.sees(CURVATURE):
        # A flat surface passes on the user's own wavefront, and a point starts a new one.
        radius = np.where(is_point, first_leg(length, u, u_z, p, p_z), length)
        missed[..., CURVATURE] = values[..., CURVATURE] * radius - 1
    is_outside = state[..., GROUND] * (state[..., GROUND] - state[..., Z]) > 0
    return missed, np.where(is_direct, 1, plausibility) * (is_outside | ~routes.grounded)


class Linear(NamedTuple):
    """Residuals [... x paths x 6], their slopes by the values [... x 6 x 6], and plausibility."""

    missed: Array
    by_value: Array
    plausibility: Array


def linearised(paths: Paths, state: Array, routes: Routes) -> Linear:
    """The residuals that count, and zero for the others. The state has an axis for the paths."""
    slots = np.flatnonzero(paths.has.any(axis=0))
    steps = np.vstack([np.zeros(6), STEP * np.eye(6)[slots]])
    depth = max(state.ndim - 1, routes.kind.ndim)
    values = paths.values + steps.reshape(-1, *[1] * depth, 6)
    missed, plausibility = residuals(paths, state, values, routes)
    missed *= conditions(paths, routes)
    by_value = np.zeros((*missed.shape[1:], 6))
    by_value[..., slots] = np.moveaxis(missed[1:] - missed[0], 0, -1) / STEP
    return Linear(missed[0], by_value, np.broadcast_to(plausibility, missed.shape[:-1])[0])


def by_state(paths: Paths, state: Array, routes: Routes) -> Array:
    """The residuals' slopes by one state, as paths x 6 x 6."""
    states = state + np.vstack([np.zeros(6), STEP * np.eye(6)])
    missed = residuals(paths, states[:, None], paths.values, routes)[0] * conditions(paths, routes)
    return np.moveaxis(missed[1:] - missed[0], 0, -1) / STEP


def deviations(paths: Paths, routes: Routes) -> Array:
    """Those of the values, as [... x] paths x 6, with what an obstruction adds."""
    added = np.array([BEND**2 / 4, BEND, BEND, BEND, BEND, 0]) * paths.has
    added[:, LENGTH] *= ANY_DISTANCE_M
    return np.where((routes.kind == OBSTRUCTED)[..., None], np.hypot(paths.std, added), paths.std)


def whitened(paths: Paths, state: Array, routes: Routes) -> tuple[Array, Array, Array]:
    """The residuals in deviations, the log of those deviations' product, and the plausibility."""
    missed, by_value, plausibility = linearised(paths, state, routes)
    counts = conditions(paths, routes)
    errors = by_value * deviations(paths, routes)[..., None, :]
    log_spread = np.zeros(missed.shape[:-1])
    # Gram-Schmidt takes from each residual what the earlier ones say of it.
    slots = np.flatnonzero(counts.reshape(-1, 6).any(axis=0))
    for slot in slots:
        own = errors[..., slot, :]
        spread = np.sqrt(np.einsum("...i,...i", own, own) + TINY**2)
        missed[..., slot] /= spread
        log_spread += np.log(spread) * counts[..., slot]
        if slot < slots[-1]:
            later, own = errors[..., slot + 1 :, :], own / spread[..., None]
            shared = np.einsum("...ji,...i->...j", later, own)
            missed[..., slot + 1 :] -= shared * missed[..., slot, None]
            later -= shared[..., None] * own[..., None, :]
    return missed, log_spread, plausibility


def bounce_points(paths: Paths, state: Array, values: Array, routes: Routes) -> Array:
    """Where each path meets its scatterer, its wall or else the ground, as [... x] paths x 3."""
    length, u, u_z, _, _, p, p_z = rays(paths, state, values, routes)
    ground = state[..., GROUND]
    to_ground = ground / np.where(u_z == 0, TINY, u_z)
    leg = np.where(routes.is_straight, to_ground, first_leg(length, u, u_z, p, p_z))
    height = leg * u_z
    is_mirrored = routes.grounded & (np.abs(height) > np.abs(ground))
    height = np.where(is_mirrored, 2 * ground - height, height)
    return np.stack([(leg * u).real, (leg * u).imag, height], axis=-1)
