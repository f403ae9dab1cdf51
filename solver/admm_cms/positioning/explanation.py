"""An explanation of the paths: a state, a route for each path, and the evidence for both.

A path's evidence is the log of how much likelier its values are on its route than if they were
arbitrary. An explanation's is their sum, less what it costs to tune the state to them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from admm_cms.likelihood.newton import Step, newton_step
from admm_cms.model.arrays import Array
from admm_cms.positioning import seeds
from admm_cms.positioning.paths import (
    CLOCK,
    DEPARTURE,
    GROUND,
    HEADING,
    LENGTH,
    Paths,
)
from admm_cms.positioning.routes import (
    DIRECT,
    OBSTRUCTED,
    UNEXPLAINED,
    WALL,
    Routes,
    conditions,
    whitened,
)

TAILS = 8.0
"""The residuals follow Student's t with this many degrees of freedom, since real ones stray."""
STATE_STEP = 1e-5
FLAT_ARRAY = {True: 2.5, False: 6.0}
"""In the plane, the evidence that it takes to read any angle as a mirrored one, by whether the
paths have deviations. Without, a fit by chance is harder to rule out."""
FAR_M = 300.0
NEAR_SHARE = 0.3
"""Distances are ever less likely beyond the first, and below this share of the paths' spread."""
VAGUE = 0.4
"""A place is not fixed if its deviation exceeds this share of its distance."""


def path_misfit(squares: Array, n_conditions: Array) -> Array:
    """The negative log-likelihood of a path, from the sum of its squared residuals."""
    return (TAILS + n_conditions) / 2 * np.log1p(squares / TAILS)


def log_odds(paths: Paths, states: Array, routes: Routes, plausibility: Array) -> Array:
    """Of each route against a multiple bounce, before its conditions are looked at."""
    gain_db, kind = paths.gain_db, routes.kind
    # Strong paths are mostly single bounces, which only a departure tells from multiple ones.
    bounce = (0.3 + 2.7 * 10 ** (gain_db / 20)) * paths.sees(DEPARTURE)
    odds = np.where(kind == DIRECT, np.maximum(3.5 + gain_db / 2, -4.5), bounce)
    odds = np.where(kind == OBSTRUCTED, np.minimum(-1.5 - gain_db / 2, 1.0), odds)
    # Elevations crowd around the level, so a wall's conditions are often met by chance.
    odds = odds - 2.0 * (kind == WALL) - 2.0 * routes.grounded
    odds = odds - routes.behind * 1.0
    odds = np.where(conditions(paths, routes).any(axis=-1), odds, 1e-3)
    odds = odds + np.log(np.maximum(plausibility, 1e-30))
    # A path that is shorter than the straight line is false, which a strong one seldom is.
    slack = np.linalg.norm(states[..., :CLOCK], axis=-1) + states[..., CLOCK]
    is_early = paths.values[:, LENGTH] + 3 * paths.std[:, LENGTH] < slack
    return np.where(kind == UNEXPLAINED, is_early * np.minimum(-12 - gain_db / 2, -1), odds)


def log_prior(paths: Paths, states: Array) -> Array:
    """A user is seldom very far or very near, and the first path seldom long after the line."""
    length, distance = paths.values[:, LENGTH], np.linalg.norm(states[..., :CLOCK], axis=-1)
    gap = np.maximum(length.min() - states[..., CLOCK] - distance, 0)
    spread = (length - length.min() + paths.std[:, LENGTH]).mean()
    scale = np.log1p((distance / FAR_M) ** 2 + (NEAR_SHARE * spread / (distance + 1e-3)) ** 2)
    return -3 * np.log1p((gap / spread) ** 2) - scale * paths.free[CLOCK]


@dataclass(frozen=True, eq=False)
class Explanation:
    """A state and the paths' routes, at a noise level. It is a `newton.Model`."""

    paths: Paths
    state: Array
    routes: Routes
    level: float

    @cached_property
    def n_conditions(self) -> Array:
        """How many each path sets."""
        return conditions(self.paths, self.routes).sum(axis=-1)

    @cached_property
    def free(self) -> Array:
        """The indices of the state's unknowns."""
        is_free = self.paths.free
        is_free[GROUND] = self.routes.grounded.any()
        return np.flatnonzero(is_free)

    @property
    def distance(self) -> float:
        """From the array to the user."""
        return float(np.linalg.norm(self.state[:CLOCK]))

    @cached_property
    def _widths(self) -> Array:
        """How far each unknown could lie from its value, before any path is seen."""
        return np.where(self.free == HEADING, 1.0, max(self.distance, seeds.NEAREST_M))

    @cached_property
    def _unscaled(self) -> tuple[Array, Array, Array]:
        """`whitened` at the state, and then a step along each unknown."""
        steps = np.zeros((1 + self.free.size, 6))
        steps[1 + np.arange(self.free.size), self.free] = STATE_STEP * self._widths
        return whitened(self.paths, (self.state + steps)[:, None], self.routes)

    def at_level(self, level: float) -> "Explanation":
        """The same state and routes, at another noise level."""
        other = replace(self, level=level)
        vars(other)["_unscaled"] = self._unscaled
        return other

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array, Array]:
        """The residuals, their slopes by shares of the widths, log spreads and plausibilities."""
        missed, log_spread, can = self._unscaled
        missed = missed / self.level
        slopes = np.moveaxis(missed[1:] - missed[0], 0, -1) / STATE_STEP
        return missed[0], slopes, log_spread[0] + self.n_conditions * np.log(self.level), can[0]

    @cached_property
    def _squares(self) -> Array:
        return (self._terms[0] ** 2).sum(axis=-1)

    @property
    def _weights(self) -> Array:
        return (TAILS + self.n_conditions) / (TAILS + self._squares)

    def _fisher(self, weights: Array) -> Array:
        slopes = self._terms[1]
        return np.einsum("p,pri,prj->ij", weights, slopes, slopes) + np.eye(self.free.size)

    @cached_property
    def misfit(self) -> float:
        """The negative log-likelihood of the residuals."""
        return float(path_misfit(self._squares, self.n_conditions).sum())

    def step(self, damping: float) -> Step:
        """The Gauss-Newton step, with straying paths weighted down."""
        missed, slopes, *_ = self._terms
        ascent = -np.einsum("p,pr,pri->i", self._weights, missed, slopes)
        return newton_step(self._fisher(self._weights), ascent, damping)

    def moved(self, step: Step) -> "Explanation":
        """The explanation after a step, which is cut to half the widths."""
        state = self.state.copy()
        state[self.free] += step.change * self._widths / max(1, 2 * np.abs(step.change).max())
        return replace(self, state=state)

    @cached_property
    def _principal(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self._fisher(np.minimum(self._weights, 1)))
        return np.maximum(values, 1), vectors

    @cached_property
    def covariance(self) -> Array:
        """Of the state, 6 x 6."""
        values, vectors = self._principal
        vectors = vectors * self._widths[:, None]
        covariance = np.zeros((6, 6))
        covariance[np.ix_(self.free, self.free)] = (vectors / values) @ vectors.T
        return covariance

    @cached_property
    def evidence(self) -> float:
        """The log odds against paths that say nothing of the user, by Laplace's approximation."""
        *_, log_spread, plausibility = self._terms
        is_possible = plausibility > 0
        kind = np.where(is_possible, self.routes.kind, UNEXPLAINED)
        odds = log_odds(self.paths, self.state, self.routes._replace(kind=kind), plausibility).sum()
        tuning = np.log(self._principal[0]).sum() / 2
        fit = -log_spread[is_possible].sum() - self.misfit
        prior = log_prior(self.paths, self.state) - self._cost_of_mirroring
        return float(self.paths.levels[self.level] + odds + fit - tuning + prior)

    @property
    def _cost_of_mirroring(self) -> float:
        is_mirrored = not self.paths.is_spatial and self.routes.behind.any()
        return FLAT_ARRAY[self.paths.has_deviations] if is_mirrored else 0.0

    @cached_property
    def surprise(self) -> float:
        """The log odds against a fit by chance, if any number of paths may be multiple bounces."""
        sets_one = self.n_conditions > 0
        hoped = log_odds(self.paths, self.state, self.routes, np.ones(1))[sets_one]
        count = int(sets_one.sum())
        choices = math.comb(sets_one.size, count) * (1.0 + self.paths.may_leave_behind) ** count
        return float(self.evidence - np.maximum(hoped, 0).sum() - np.log(choices))

    @property
    def expected(self) -> Array:
        """The state, moved by the prior that no scale of distance is likelier than another.

        That is a small share of its deviation, and nothing for paths that agree exactly.
        """
        outward = np.where(np.arange(6) < CLOCK, self.state, 0) / self.distance**2
        noise = min(1, 10 * self._squares.sum() / self.spare) if self.spare > 0 else 0
        return self.state - noise * (self.free < CLOCK).sum() * self.covariance @ outward

    @property
    def is_fixed(self) -> bool:
        """Whether its conditions hold the user's place."""
        variance = self.covariance.diagonal()[:CLOCK].sum()
        return bool(variance < (VAGUE * self.distance) ** 2)

    @property
    def spare(self) -> int:
        """How many more conditions there are than unknowns."""
        return int(self.n_conditions.sum() - self.free.size)

    @property
    def is_beyond_doubt(self) -> bool:
        """Whether it explains so much, so well, that no other could do better."""
        explained = (self.n_conditions > 0).mean()
        fits = self.level <= self.paths.stated_level
        return bool(fits and self.spare >= 3 and explained >= 0.75 and self.is_fixed)

    @property
    def key(self) -> bytes:
        """What tells it from another: its routes, and on cones, which fit many places, its own."""
        routes = np.array(self.routes).tobytes()
        if self.paths.has_cone and not self.routes.is_straight.any():
            return routes + self.paths.region(self.state).tobytes()
        return routes
