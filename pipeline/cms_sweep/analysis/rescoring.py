"""Score stored peaks again, at another threshold or tolerance, without solving."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from admm_cms import Tolerance, score
from admm_cms.estimators.peaks import check_threshold
from admm_cms.evaluation.matching import Score, found_errors
from admm_cms.evaluation.metrics import set_distance
from admm_cms.evaluation.tolerance import in_tolerances, is_within
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from admm_cms.model.estimate import PER_PATH
from admm_cms.model.parameters import OPTIONAL, PARAMETERS, Parameter
from cms_sweep.analysis.peak_hits import THRESHOLDS, crowded_trials, parameters_in, peak_hits
from cms_sweep.config.schema import parse
from cms_sweep.store.variables import DONE, SCORED_THRESHOLD, Cells, record, scored_tolerance

GOSPA = tuple(set_distance.QUANTITIES)
_Packed = tuple[tuple[str, ...], bytes]
"""The names of some paths' columns, and their values."""


@dataclass(frozen=True)
class Criteria:
    """How trials are judged. By default, that is as in their run.

    Attributes:
        threshold: The peak threshold of every method that takes one.
        tolerance: New values for some fields of `Tolerance`, at every point.
    """

    threshold: float | None = None
    tolerance: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, threshold: Any, tolerance: Any) -> "Criteria":
        """Check what a user gave. The tolerance is a `Tolerance`, a mapping of parts or None."""
        if threshold is not None:
            is_number = isinstance(threshold, Real)
            require(is_number, f"threshold must be a number, but is {threshold!r}")
            check_threshold(threshold)
        given = vars(tolerance) if isinstance(tolerance, Tolerance) else tolerance or {}
        require(
            isinstance(given, Mapping),
            f"tolerance must name its parts, as in {{'delay_ns': 0.5}}, but is {given!r}",
        )
        checked = parse(Tolerance, dict(given), "tolerance.")
        return cls(threshold, {name: getattr(checked, name) for name in given})


class Rescorer:
    """One block of cells under some criteria.

    Args:
        cells: The block.
        threshold: The new one, if it is to change.
        tolerance: The tolerance that is to hold.

    Attributes:
        tolerance: The tolerance that now holds.
        n_targets: For each trial.
        adjustable: Cells whose peaks go on below the threshold.
        opaque: Cells of a method that takes a threshold, but kept no peaks below it.
    """

    def __init__(self, cells: Cells, threshold: float | None, tolerance: Tolerance) -> None:
        self._cells, self._threshold, self._thresholds = cells, threshold, cells[SCORED_THRESHOLD]
        self.tolerance, self._parameters = tolerance, parameters_in(cells)
        self._done = cells["status"] == DONE
        self._same_tolerance = all(
            np.all(
                np.nan_to_num(cells[scored_tolerance(p)][self._done])
                == (getattr(tolerance, p.name) or 0)
            )
            for p in self._parameters
        )
        self._peak_columns = [n for n in PER_PATH if f"peak_{n}" in cells and n != "strength"]
        self._n_stored = (~np.isnan(cells["peak_strength"])).sum(axis=-1)
        self.n_targets = (~np.isnan(cells["true_delay_ns"])).sum(axis=-1)
        self.adjustable = self._done & ~np.isnan(cells["peak_floor"])
        self.opaque = self._done & ~self.adjustable & ~np.isnan(self._thresholds)

    def lacking(self) -> list[tuple[int, Parameter]]:
        """The methods whose peaks lack a parameter that paths are to be matched on."""
        cells, lacking = self._cells, []
        for parameter in self.tolerance.matched_on(p for p in self._parameters if p in OPTIONAL):
            peak, true = (cells[f"{kind}_{parameter.name}"][..., 0] for kind in ("peak", "true"))
            lacks = self._done & (self._n_stored > 0) & np.isnan(peak) & ~np.isnan(true)
            lacking += [(row, parameter) for row in np.flatnonzero(lacks.any(axis=1)).tolist()]
        return lacking

    @cached_property
    def hits(self) -> Array:
        """Methods x trials x peaks: whether a peak finds a further target."""
        return peak_hits(self._cells, self.tolerance)

    def scores(self) -> Cells:
        """All of `Score`, `GOSPA`, and each `found_` error: NaN where the peaks cannot decide.

        `undecided` marks those cells, and `recut` the cells that now have other paths.
        """
        cells = self._cells
        count, too_many, recut, unknown = self._cut()
        changed = self._done & (recut | (not self._same_tolerance))
        undecided = unknown | (changed & too_many)

        names = *Score._fields, *(parameter.named("error") for parameter in OPTIONAL), *GOSPA
        marks = {name: np.array(cells[name], float) for name in names if name in cells}
        for cell in _cells_where(changed & ~undecided):
            record(marks, cell, self._measure(score, cell, count[cell]).by_name())
        # The first release stored no GOSPA.
        lacking = changed | (self._done & np.isnan(marks["gospa"]))
        for cell in _cells_where(lacking & ~too_many & ~undecided):
            parts = self._measure(set_distance.gospa, cell, count[cell])
            record(marks, cell, dict(zip(GOSPA, parts, strict=True)))
        marks |= self._found_errors(marks, count, self._done & ~undecided)

        for values in marks.values():
            values[undecided | ~self._done] = np.nan
        # More peaks than are stored is more than there are targets, which is a failure for sure.
        marks["success"][undecided & ~unknown] = 0
        return marks | {"undecided": undecided, "recut": recut | unknown}

    def _cut(self) -> tuple[Array, Array, Array, Array]:
        """Each cell's number of paths; whether they exceed the stored; are new; are unknown."""
        cells, threshold = self._cells, self._threshold
        count = np.where(self._done, cells["n_detected"], 0).astype(int)
        too_many = count > self._n_stored
        if threshold is None:
            return count, too_many, np.zeros_like(too_many), np.zeros_like(too_many)
        moved = self._thresholds != threshold
        redo = self.adjustable & moved
        above = (cells["peak_strength"] > threshold).sum(axis=-1)
        beyond = cells["peak_floor"] > threshold
        recut = redo & ((above != count) | beyond)
        new_count = np.where(redo, above, count)
        return new_count, np.where(redo, beyond, too_many), recut, self.opaque & moved

    def _found_errors(self, marks: Cells, count: Array, decided: Array) -> Cells:
        """The errors within the tolerance. Few cells need a pairing other than the score's."""
        cells, parameters = self._cells, self._parameters
        errors = {p.name: marks[p.named("error")] for p in parameters}
        zeros = {p.name: np.where(np.isnan(cells[f"true_{p.name}"]), np.nan, 0) for p in parameters}
        near = is_within(in_tolerances(errors, zeros, self.tolerance, False))
        names = [p.named("error") for p in PARAMETERS if p.named("error") in marks]
        found = {name: np.where(near, marks[name], np.nan) for name in names}
        stored = count <= self._n_stored
        for cell in _cells_where(decided & stored & (near.sum(axis=-1) < marks["n_found"])):
            record(found, cell, self._measure(found_errors, cell, count[cell]))
        return {f"found_{name}": values for name, values in found.items()}

    def success_by_threshold(self) -> Array:
        """Methods x trials x `THRESHOLDS`, for the adjustable cells.

        A trial with N targets succeeds at the thresholds that keep exactly N peaks, if those match.
        """
        cells, n_targets = self._cells, self.n_targets[None, :, None]
        strength = np.nan_to_num(cells["peak_strength"])
        weakest = np.take_along_axis(strength, np.maximum(n_targets - 1, 0), axis=-1)
        weakest = np.where(n_targets > 0, weakest, np.inf)
        next_one = np.take_along_axis(strength, n_targets, axis=-1)
        known = self._same_tolerance & (cells["n_detected"] == self.n_targets)
        matches = self.adjustable & known & (cells["success"] == 1)

        # Most trials fail plainly: one of the N strongest peaks finds no target.
        beyond = np.arange(strength.shape[-1]) >= n_targets
        hopeful = self.adjustable & ~known & (self.hits | beyond).all(axis=-1)
        crowded = crowded_trials(cells, self.tolerance)
        matches |= hopeful & ~crowded
        for cell in _cells_where(hopeful & crowded & (weakest[..., 0] > THRESHOLDS[0])):
            matches[cell] = self._measure(score, cell, self.n_targets[cell[1]]).success
        return matches[..., None] & (next_one <= THRESHOLDS) & (weakest > THRESHOLDS)

    def _measure(self, function: Callable[..., Any], cell: tuple[int, int], count: int) -> Any:
        """A function like `score`, of a cell's strongest peaks and its targets."""
        cells, trial = self._cells, cell[1]
        peaks = {name: cells[f"peak_{name}"][cell][:count] for name in self._peak_columns}
        n_targets = self.n_targets[trial]
        truth = {p.name: cells[f"true_{p.name}"][trial, :n_targets] for p in self._parameters}
        wraps = bool(cells["endfire_wraps"][trial])
        return _remembered(function, _pack(peaks), _pack(truth), self.tolerance, wraps)


def _cells_where(mask: Array) -> list[tuple[int, int]]:
    return [(row, trial) for row, trial in np.argwhere(mask).tolist()]


@lru_cache(maxsize=4096)
def _remembered(
    function: Callable[..., Any], peaks: _Packed, truth: _Packed, tolerance: Tolerance, wraps: bool
) -> Any:
    """On a grid, many trials find the very same peaks."""
    return function(_unpack(peaks), _unpack(truth), tolerance=tolerance, endfire_wraps=wraps)


def _pack(columns: Cells) -> _Packed:
    return tuple(columns), np.array(list(columns.values()), float).tobytes()


def _unpack(packed: _Packed) -> SimpleNamespace:
    """A column that the paths do not have is stored as NaN."""
    names, data = packed
    columns = zip(names, np.frombuffer(data).reshape(len(names), -1), strict=True)
    return SimpleNamespace(**{name: v for name, v in columns if not np.isnan(v).any()})
