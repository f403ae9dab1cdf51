"""Damped Gauss-Newton steps, for any model that gives its own equations."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from admm_cms.model.arrays import Array

LEAST_DAMPING = 1e-9


class Step(NamedTuple):
    """A change of the parameters, the log-likelihood that it promises, and its damping."""

    change: Array
    promise: float
    damping: float


class Model(Protocol):
    """Parameters with a likelihood."""

    @property
    def misfit(self) -> float:
        """What the steps lower: the negative log-likelihood, up to a constant."""

    def step(self, damping: float) -> Step:
        """The step from here, as `newton_step` gives it."""

    def moved(self, step: Step) -> Self:
        """The model after a step."""


class Schedule(NamedTuple):
    """When steps end, and how they are damped.

    Attributes:
        settled: They end when the next promises less log-likelihood than this.
        most_steps: Or after this many, failed ones included.
        dampings: A failed step is tried again with the next higher of these, if there is one.
        least_gain: They also end after one that gained less than this.
        first_damping: That of the first step.
    """

    settled: float
    most_steps: int
    dampings: tuple[float, ...] = (1e-2, 1e-1, 1, 10, 100)
    least_gain: float = 0.0
    first_damping: float = LEAST_DAMPING


M = TypeVar("M", bound=Model)


def newton_step(fisher: Array, ascent: Array, damping: float) -> Step:
    """The step for a Fisher matrix and a gradient, with that share added to the diagonal."""
    from scipy.linalg.lapack import dgesv  # Slow to import, and much quicker to call than NumPy's.

    loaded = fisher.copy()
    loaded.ravel()[:: ascent.size + 1] += damping * np.abs(fisher.diagonal()) + 1e-12
    *_, change, is_singular = dgesv(loaded, ascent) if ascent.size else (ascent, False)
    if is_singular:
        change = np.linalg.lstsq(loaded, ascent)[0]
    return Step(change, abs(float(change @ ascent)) / 2, damping)


def covariance_of(fisher: Array) -> Array:
    """The inverse of a Fisher matrix. It is huge, but finite, where there is no information."""
    loaded = fisher.copy()
    loaded.ravel()[:: len(fisher) + 1] += 1e-12 * np.abs(fisher.diagonal()) + 1e-100
    return np.linalg.inv(loaded)


def descend(
    model: M,
    schedule: Schedule,
    needed: float = np.inf,
    cost: Callable[[M], float] = lambda model: model.misfit,
) -> M:
    """The model at the nearest minimum. It gives up once a `cost` of `needed` is out of reach."""
    damping = schedule.first_damping
    for _ in range(schedule.most_steps):
        step = model.step(damping)
        if step.promise < schedule.settled:
            break
        if needed < np.inf and cost(model) - 10 * step.promise - 2 > needed:
            break
        tried = model.moved(step)
        gain = model.misfit - tried.misfit
        if gain > 0:
            model, damping = tried, damping / 10
            if gain < schedule.least_gain:
                break
        elif higher := [value for value in schedule.dampings if value > 2 * damping]:
            damping = higher[0]
        else:
            break
    return model
