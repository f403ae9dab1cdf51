"""One trial: capture, estimate and score."""

import numbers
import sys
import time
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from admm_cms import Capture, Channel, Estimate, bounds, score
from admm_cms.evaluation.bounds import path_bounds, path_covariance
from admm_cms.evaluation.metrics import METRICS, Trial
from admm_cms.evaluation.unscored import without_unscored
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from admm_cms.model.grid import nearest_cells
from admm_cms.model.parameters import PARAMETERS, parameters_of, values_of
from cms_sweep.config.methods import Method, checked
from cms_sweep.config.parts import Part, PartError
from cms_sweep.config.setup import Setup
from cms_sweep.execution.stored_estimate import NotStored, describe, restore
from cms_sweep.store.provenance import label
from cms_sweep.store.variables import (
    DONE,
    RETURNED,
    ZIV_ZAKAI,
    metric_key,
    optional_among,
    peaks_to_keep,
    variables_with,
)

Values = dict[str, Any]
"""Variables of one cell."""
_OF_EVERY_PATH = ("strength", *(p.name for p in PARAMETERS if p.is_required))
RETIME_BELOW_S = 60.0
"""A call that imported modules is timed again, unless it took so long that they hardly matter."""


class SimulatedTrial:
    """A capture and its truth, which all methods share."""

    def __init__(self, setup: Setup, level: float, number: int) -> None:
        self._setup = setup
        self.capture, self.truth = setup.simulate(level, number)
        self.targets = setup.scene.targets(self.capture, self.truth)
        require(self.targets.delay_ns.size, "the scene has no path to find in this trial")
        self._seen = setup.as_seen(self.capture)
        self._coherent: dict[tuple[float, ...] | None, Values] = {}
        self._bounds: dict[tuple[float, ...] | None, Values] = {}

    def describe(self) -> Values:
        """The variables that belong to no method."""
        values: Values = {"endfire_wraps": self.capture.endfire_wraps}
        values["transmit_power_dbm"] = self.truth.power_dbm
        values |= {f"crb_{name}": bound for name, bound in self._bounds_on(None).items()}
        nearest = nearest_cells(self.capture, self._setup.grid, self.targets)
        for parameter in parameters_of(self.targets):
            name, true = parameter.name, getattr(self.targets, parameter.name)
            values[f"true_{name}"] = true
            if name in nearest:
                values[f"floor_{name}"] = np.abs(parameter.difference(nearest[name], true))
        return values

    def solve(self, method: Method) -> tuple[Estimate, float]:
        """A method's estimate, and the seconds that it took."""
        estimator, n_modules = method.estimator(), len(sys.modules)
        start = time.perf_counter()
        estimate = checked(estimator(self._seen))
        seconds = time.perf_counter() - start
        if len(sys.modules) > n_modules and seconds < RETIME_BELOW_S:
            start = time.perf_counter()
            estimator(self._seen)
            seconds = time.perf_counter() - start
        return estimate, seconds

    def judge(self, method: Method, estimate: Estimate) -> Values:
        """A method's variables, but for `seconds`."""
        tolerance, wraps = self._setup.tolerance, self.capture.endfire_wraps
        self._require_scored_parameters(method, estimate)
        counted = without_unscored(estimate, self.targets, self.truth, tolerance, wraps)
        values = score(counted, self.targets, tolerance=tolerance, endfire_wraps=wraps).by_name()
        kept = peaks_to_keep(self.targets.delay_ns.size)
        values |= _peaks(counted, kept)
        values[RETURNED] = describe(estimate, counted, kept, variables_with((), self.optional))
        values |= {f"method_crb_{n}": b for n, b in self._bounds_on(method.bands_ghz).items()}
        if method.is_coherent:
            values |= self._coherent_bounds_on(method.bands_ghz)
        values |= self._metrics(method, estimate, counted, [None, *self._setup.metric_keys])
        return values | {"code": label(method.target, method.code), "status": DONE}

    def measure_stored(self, method: Method, cell: Values, keys: Collection[str]) -> Values | str:
        """The metrics with these keys of a stored cell, or what they need that is not stored."""
        estimate = restore(cell, method, self.targets.delay_ns.size < self.truth.delay_ns.size)
        try:
            if not cell[RETURNED] and not self._scores_as_stored(estimate, cell):
                return "paths"
            values = self._metrics(method, estimate, estimate, keys)
        except (NotStored, Exception):
            if not estimate.missed:
                raise
        if not estimate.missed:
            return values
        return "paths" if estimate.missed[0] in _OF_EVERY_PATH else estimate.missed[0]

    @property
    def optional(self) -> tuple[str, ...]:
        """The optional parameters of the targets."""
        return optional_among([parameter.name for parameter in parameters_of(self.targets)])

    def _metrics(
        self, method: Method, estimate: Estimate, scored: Estimate, keys: Collection[str | None]
    ) -> Values:
        """The key `None` stands for the metrics that every sweep has."""
        setup = self._setup
        values: Values = {}
        trial = Trial(estimate, self.targets, self.truth, self.capture, setup.tolerance, scored)
        trial = trial._replace(user=setup.user, covariance=partial(self._covariance, method))
        for metric in METRICS:
            if metric.section in keys:
                values |= metric.measure(trial)
        for own in setup.metrics:
            if own.key in keys:
                values[metric_key(own.name)] = _measure(own, estimate, self.truth, self.capture)
        return values

    def _scores_as_stored(self, estimate: Estimate, cell: Values) -> bool:
        """Formats 1 and 2 do not say whether the paths were the first of the stored peaks."""
        tolerance, wraps = self._setup.tolerance, self.capture.endfire_wraps
        if not len(estimate):
            return True
        columns: Values = values_of(estimate)  # A score would also read the deviations.
        scores = score(
            Estimate(**columns), self.targets, tolerance=tolerance, endfire_wraps=wraps
        ).by_name()
        return all(
            np.allclose(scores[name], cell[name][: len(scores[name])], 0, 1e-6, equal_nan=True)
            for name in (p.named("error") for p in PARAMETERS if p.is_required)
        )

    def _require_scored_parameters(self, method: Method, estimate: Estimate) -> None:
        for parameter in self._setup.tolerance.matched_on(parameters_of(self.targets)):
            name = parameter.name
            for kind, paths in ("paths", estimate), ("candidates", estimate.candidates):
                if paths and getattr(paths, name) is None:
                    raise PartError(
                        f"method {method.name} returned {kind} without {name}, on which this sweep "
                        f"is scored: return Estimate(..., {name}=...), or score without it by "
                        f"tolerance.{name}=null"
                    )

    def _covariance(self, method: Method) -> tuple[list[str], Array] | None:
        if not self._bounds_on(method.bands_ghz):
            return None
        capture = self.capture.select(method.bands_ghz)
        return path_covariance(capture, self.targets, method.is_coherent)

    def _bounds_on(self, bands_ghz: tuple[float, ...] | None) -> Values:
        """By parameter. There are none where an impairment has made the noise unknown."""
        if bands_ghz not in self._bounds:
            capture, found = self.capture.select(bands_ghz), {}
            if all(band.noise_var for band in capture.bands):
                found = path_bounds(capture, self.targets)
            self._bounds[bands_ghz] = _storable(found)
        return self._bounds[bands_ghz]

    def _coherent_bounds_on(self, bands_ghz: tuple[float, ...] | None) -> Values:
        """The variables of a method that ties the bands' phases."""
        if bands_ghz not in self._coherent:
            found = {}
            if names := self._bounds_on(bands_ghz):
                named = bounds(self.capture.select(bands_ghz), self.targets, grid=self._setup.grid)
                found = {f"method_coherent_crb_{name}": named[f"coherent_{name}"] for name in names}
                found[ZIV_ZAKAI] = named[ZIV_ZAKAI.removeprefix("method_")]
            self._coherent[bands_ghz] = _storable(found)
        return self._coherent[bands_ghz]


def _storable(bounds: Values) -> Values:
    """Infinity for what single precision cannot hold."""
    return {name: np.where(bound >= 1e38, np.inf, bound) for name, bound in bounds.items()}


def _measure(metric: Part, estimate: Estimate, truth: Channel, capture: Capture) -> float:
    try:
        value = metric(estimate, truth, capture)
    except PartError as error:
        advice = "Return NaN where it has no value, or a new trial is lost to SRP too"
        raise PartError(f"{error}. {advice}") from error.__cause__
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise PartError(f"{metric.key} must return one real number, not {value!r:.60}")
    return float(value)


def _peaks(estimate: Estimate, kept: int) -> Values:
    peaks = estimate if estimate.candidates is None else estimate.candidates
    values = {
        "n_detected": len(estimate),
        "iterations": float(estimate.iterations),
        "converged": bool(estimate.converged),
        "capped": bool(estimate.capped),
        "peak_floor": np.nan if peaks is estimate else peaks.strength[kept:].max(initial=0),
    }
    return values | {f"peak_{name}": column[:kept] for name, column in peaks.columns().items()}
