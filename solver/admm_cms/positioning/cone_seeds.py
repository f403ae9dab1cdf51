"""Rough states that need no direct path, with a panel at one end and a line at the other.

The panel's direction and the length place a bounce, which must then lie on the line's cone. That
has no closed form and many local optima, so states from all over the scene descend together.
"""

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.positioning.paths import ANGLE, CLOCK, DEPARTURE, ELEVATION, HEADING, LENGTH, Paths, Z
from admm_cms.positioning.routes import TINY, Rays, first_leg
from admm_cms.positioning.seeds import completed, sides_of

N_STARTS = 400
MOST_SEEDS = 24
SCALES = np.geomspace(0.3, 0.01, 16)
"""For each step, the residual in sines from which a path is weighted down."""
STEP = 1e-6


def from_cones(paths: Paths) -> Array:
    """Seeds x 6, the likeliest first."""
    if not (paths.is_spatial and paths.has_cone and paths.sees(DEPARTURE)):
        return np.empty((0, 6))
    sides = sides_of(paths)[: 1 if paths.sees(ELEVATION) else 2]  # A cone has no sides.
    states, free = _starts(paths), np.flatnonzero(paths.free[: HEADING + 1])
    nudges = np.vstack([np.zeros(6), STEP * np.eye(6)[free]])[:, None]
    for scale in SCALES:
        widths = np.repeat(np.linalg.norm(states[:, :CLOCK], axis=1, keepdims=True), 6, axis=1)
        widths[:, HEADING] = 1
        missed = _missed(paths, sides, states + nudges * widths)
        slopes = np.moveaxis(missed[1:] - missed[0], 0, 1).clip(-100 * STEP, 100 * STEP) / STEP
        weighted = slopes / (1 + (missed[0, :, None] / scale) ** 2)
        normal = weighted @ slopes.swapaxes(1, 2) + scale**2 * np.eye(free.size)
        change = np.linalg.solve(normal, weighted @ missed[0, ..., None])[..., 0]
        change /= np.maximum(1, 3 * np.abs(change).max(axis=1, keepdims=True))
        states[:, free] -= change * widths[:, free]
    noise = np.hypot(paths.std[:, ANGLE], paths.std[:, DEPARTURE]) * paths.stated_level
    misfit = np.log1p((_missed(paths, sides, states) / noise) ** 2).clip(max=5).sum(axis=1)
    states = states[np.argsort(misfit, kind="stable")]
    _, firsts = np.unique(paths.region(states), axis=0, return_index=True)
    return completed(paths, states[np.sort(firsts)[:MOST_SEEDS]])


def _starts(paths: Paths) -> Array:
    """States in front of the array, from which the earliest path is a moderate detour."""
    far, detour, azimuth, slope, heading = np.random.default_rng(0).random((5, N_STARTS))
    length = paths.values[:, LENGTH]
    shortest = np.full(N_STARTS, length.min())
    if paths.free[CLOCK]:
        shortest = np.ptp(length) * 30**far / 2
    distance = np.maximum(shortest, 1) * (1 - 0.7 * detour**2)
    place = distance * np.exp(1j * np.pi * (azimuth - 0.5))
    states = np.zeros((N_STARTS, 6))
    states[:, :Z], states[:, Z] = np.c_[place.real, place.imag], distance * (slope - 0.5) / 2
    states[:, CLOCK], states[:, HEADING] = length.min() - shortest, 2 * np.pi * heading
    return paths.with_given(states)


def _missed(paths: Paths, sides: list[Rays], states: Array) -> Array:
    """[... x] paths: the sine by which each misses its cone, or 1 if it is too short to bounce."""
    x, y, z, clock, heading, _ = np.moveaxis(states[..., None], -2, 0)
    p, turn, length = x + 1j * y, np.exp(1j * heading), paths.values[:, LENGTH] - clock
    least = np.ones(length.shape)
    for _, u, u_z, v, v_z, *_ in sides:
        if paths.sees(ELEVATION):
            leg = first_leg(length, u, u_z, p, z)
            along, sine = ((leg * u - p) * turn.conj()).imag, v.imag
        else:
            leg = first_leg(length, v * turn, v_z, -p, -z)
            along, sine = (p + leg * v * turn).imag, u.imag
        missed = along / np.maximum(length - leg, TINY) - sine
        least = np.where(np.abs(missed) < np.abs(least), missed, least)
    return np.where(length > np.sqrt(x**2 + y**2 + z**2), least, 1)
