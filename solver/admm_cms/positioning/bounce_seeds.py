"""Rough states that need no direct path.

At a given heading, a single bounce's condition is linear in the place and the clock. So the
smallest sets of paths that fix those are solved on a grid of headings. Where one more path's
residual changes sign, that path fits too, and all others judge the state.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.positioning.paths import ANGLE, CLOCK, DEPARTURE, HEADING, LENGTH, Paths
from admm_cms.positioning.routes import TINY
from admm_cms.positioning.seeds import completed, sides_of

HEADING_STEP = np.radians(4.0)
ROUGH = 0.05
"""The residual, in radians, up to which a path supports a state."""
MOST_SUBSETS = 170
MOST_SHARPENED = 200
MOST_SEEDS = 24


class _Tried(NamedTuple):
    """States [... x 6], and for each path [... x paths] how it fits them as a single bounce."""

    states: Array
    across: Array
    above: Array
    share: Array

    def pick(self, index: Array | tuple[Array, ...]) -> "_Tried":
        return _Tried(*(part[index] for part in self))


class _Bounces:
    """The paths' conditions. One that may leave behind the user counts once for each side."""

    def __init__(self, paths: Paths) -> None:
        self.paths, sides = paths, sides_of(paths)
        self.n_sides = len(sides)
        self.free = np.flatnonzero(paths.free[:HEADING])
        self.length, self.u, self.u_z, self.v, self.v_z = (
            np.concatenate([side[k] for side in sides]) for k in range(5)
        )

    def _rows(self, headings: Array) -> Array:
        """Headings x 3 x paths x (x, y, z, clock, 1): p + L v across, above and along u + v."""
        v = self.v * np.exp(1j * headings)[:, None, None]
        width, rise = np.abs(self.u + v) + TINY, self.u_z + self.v_z + 0 * v.real
        along, size = (self.u + v) / width, np.hypot(width, rise)
        level = np.hstack([1j * along, -along * rise / size, along * width / size**2])
        upward = np.hstack([0 * rise, self.paths.is_spatial * width / size, rise / size**2])
        of_v = (level.conj() * v).real + upward * self.v_z
        return np.stack([level.real, level.imag, upward, -of_v, of_v * self.length], axis=-1)

    def solve(self, headings: Array, subsets: Array) -> _Tried:
        """Headings x subsets. `subsets` is [1 or headings] x subsets x members."""
        rows, free = self._rows(headings), self.free
        normal = np.einsum("hrpi,hrpj->hpij", rows[:, :2, :, free], rows[:, :2])
        normal = normal[np.arange(headings.size)[:, None, None], subsets].sum(axis=2)
        known = np.append(np.nan_to_num(self.paths.given[:HEADING]), 1)
        solved = np.tile(known, (*normal.shape[:2], 1))
        matrix = normal[..., free] + TINY * np.eye(free.size)
        solved[..., free] = np.linalg.solve(matrix, -normal @ known[:, None])[..., 0]
        length = np.maximum(self.length - solved[..., CLOCK, None], TINY)
        fits = (solved @ rows[:, k].swapaxes(1, 2) / length for k in range(3))
        states = np.concatenate([solved, 0 * solved[..., :1]], axis=-1)
        states[..., HEADING] = headings[:, None]
        return _Tried(states, *fits)

    def support(self, tried: _Tried, sharpness: float = 1.0) -> Array:
        """States x paths: roughly each path's evidence, if its deviations were this much less."""
        std = np.tile(self.paths.std, (self.n_sides, 1))
        length = np.maximum(self.length - tried.states[:, CLOCK, None], TINY)
        variance = (std[:, ANGLE] ** 2 + std[:, DEPARTURE] ** 2) / 3 + (
            std[:, LENGTH] / length
        ) ** 2
        squares = tried.across**2 + tried.above**2 + variance / sharpness**2
        allowed = ROUGH**2 + 9 * np.minimum(variance, ROUGH**2)
        support = np.maximum(np.log(allowed / squares) / 2, 0) * (np.abs(tried.share - 0.5) < 0.52)
        return support.reshape(len(support), self.n_sides, len(self.paths)).max(axis=1)

    def score(self, tried: _Tried, sharpness: float = 1.0) -> Array:
        """For each state, with strong paths weighted up."""
        return self.support(tried, sharpness) @ (1 + self.paths.gain_db / 100)


def from_bounces(paths: Paths) -> Array:
    """Seeds x 6, the likeliest first."""
    bounces = _Bounces(paths)
    size = 2 if paths.is_spatial else bounces.free.size
    if not paths.sees(DEPARTURE) or len(paths) < size:
        return np.empty((0, 6))
    subsets = _subsets(len(paths), bounces.n_sides, size)
    if paths.free[HEADING]:
        tried = _at_crossings(bounces, subsets)
    else:
        tried = bounces.solve(paths.given[[HEADING]], subsets[None]).pick(np.array(0))
    if not len(tried.states):
        return tried.states
    order = np.argsort(-bounces.score(tried), kind="stable")
    _, firsts = np.unique(bounces.support(tried)[order] > 0, axis=0, return_index=True)
    chosen = [*order[:3], *order[np.sort(firsts)[:MOST_SEEDS]]]
    if not paths.has_deviations:  # The paths may be far more exact than is assumed.
        chosen += [bounces.score(tried, sharpness).argmax() for sharpness in (10, 1000)]
    return completed(paths, tried.states[list(dict.fromkeys(chosen))])


def _at_crossings(bounces: _Bounces, subsets: Array) -> _Tried:
    """The states at which a subset and one more path fit."""
    headings = np.arange(0, 2 * np.pi + TINY, HEADING_STEP)
    grid = bounces.solve(headings, subsets[None])
    crosses = grid.across[:-1] * grid.across[1:] < -(1e-5**2)
    is_bounce = np.abs(grid.share - 0.5) < 0.6
    is_bounce &= np.take_along_axis(is_bounce, subsets[None], axis=2).all(axis=2, keepdims=True)
    step, subset, path = np.nonzero(crosses & (is_bounce[:-1] | is_bounce[1:]))

    before, after = grid.pick((step, subset)), grid.pick((step + 1, subset))
    each = np.arange(step.size)
    old, missed = before.across[each, path], after.across[each, path]
    part = (old / (old - missed))[:, None]
    between = _Tried(*(a + part * (b - a) for a, b in zip(before, after, strict=True)))
    kept = np.argsort(-bounces.score(between), kind="stable")[:MOST_SHARPENED]

    # Secant steps. A pole changes the sign too, and its state will find no support.
    heading, last, last_missed = between.states[kept, HEADING], headings[step[kept]], old[kept]
    for _ in range(3):
        tried = _Tried(*(a[:, 0] for a in bounces.solve(heading, subsets[subset[kept], None])))
        missed = tried.across[np.arange(kept.size), path[kept]]
        change = missed * (heading - last) / (missed - last_missed + TINY**2)
        heading, last = heading - np.clip(change, -HEADING_STEP, HEADING_STEP), heading
        last_missed = missed
    return tried


def _subsets(count: int, n_sides: int, size: int) -> Array:
    """Sets of different paths, each on either side of the user, the strongest first."""
    members = [path + side * count for path in range(min(count, 12)) for side in range(n_sides)]
    sets = np.array(list(combinations(members, size)))
    sets = sets[(np.diff(sets % count, axis=1) > 0).all(axis=1)]
    rank = (sets % count).sum(axis=1) + (sets % count).max(axis=1) + (sets >= count).sum(axis=1)
    return sets[np.argsort(rank, kind="stable")[:MOST_SUBSETS]]
