"""What the trials of one point were scored with. Those that differ in it are not pooled."""

from dataclasses import replace
from typing import Any

import numpy as np

from admm_cms import InputError, Tolerance
from admm_cms.model.arrays import Array
from cms_sweep.analysis.rescoring import Criteria, Rescorer
from cms_sweep.analysis.source import Block, Source
from cms_sweep.analysis.statistics import Columns
from cms_sweep.analysis.tally import Tally
from cms_sweep.config.units import assignment
from cms_sweep.store.layout import Point
from cms_sweep.store.variables import DONE, SCORED_TARGETS, SCORED_THRESHOLD, scored_tolerance

_NONE = 0.0
"""Stands for no threshold or no tolerance, since NaN would not equal itself."""


class Scored:
    """Reads it from the cells, since a user may have joined the datasets of several sweeps."""

    def __init__(self, source: Source, point: Point, criteria: Criteria) -> None:
        self._source, self._point, self._criteria = source, point, criteria
        self._stated = source.manifest.tolerance_at(source.in_sweep(point))
        self._thresholds = source.manifest.thresholds(source.in_sweep(point))[source.rows]
        self._found: dict[str, set[float]] = {}
        self._rules: set[str] = set()

    @property
    def tolerance(self) -> Tolerance:
        """The one that holds for the blocks so far."""
        found: dict[str, Any] = {
            parameter.name: min(values) or None
            for parameter in self._source.manifest.layout.parameters
            if (values := self._found.get(f"tolerance.{parameter.name}"))
        }
        return replace(self._stated, **(found | dict(self._criteria.tolerance)))

    def rescorer(self, block: Block) -> Rescorer:
        """Take in a further block, and return it under the criteria."""
        cells, source, criteria = block.cells, self._source, self._criteria
        done = cells["status"] == DONE
        for row in np.flatnonzero(done.any(axis=1)).tolist() if criteria.threshold is None else ():
            values = cells[SCORED_THRESHOLD][row, done[row]]
            self._require_one(f"the threshold of {source.methods[row]}", values, "threshold=")
            self._thresholds[row] = values[0]
        for parameter in source.manifest.layout.parameters:
            if (name := parameter.name) not in criteria.tolerance:
                values = cells[scored_tolerance(parameter)][done]
                self._require_one(f"tolerance.{name}", values, f"tolerance={{'{name}': ...}}")
        self._rules.update(cells[SCORED_TARGETS][done].tolist())
        if len(self._rules) > 1:
            raise self._refusal("scene.scoring differs. Summarise each sweep on its own")
        rescorer = Rescorer(cells, criteria.threshold, self.tolerance)
        for row, parameter in rescorer.lacking():
            raise InputError(
                f"{source.methods[row]} gave no {parameter.name}, so its paths cannot be matched "
                f"on it: leave that method out with `methods`, or set tolerance.{parameter.name} "
                "to null"
            )
        return rescorer

    def columns(self, tally: Tally) -> Columns:
        """The summary's `threshold` and `tolerance_*`, with a value for each method."""
        columns, tolerance = {"threshold": self._thresholds}, self.tolerance
        if self._criteria.threshold is not None:
            applies = (tally.sums["adjustable"] + tally.sums["opaque"]).any(axis=1)
            columns["threshold"] = np.where(applies, self._criteria.threshold, np.nan)
        for kind in (kind for kind in tally.kinds if kind.has_bound):
            value = getattr(tolerance, kind.stored.name) or np.nan
            columns[f"tolerance_{kind.shown.name}"] = np.full(len(self._thresholds), value, float)
        return columns

    def _require_one(self, setting: str, values: Array, option: str) -> None:
        found = self._found.setdefault(setting, set())
        found.update(np.unique(np.nan_to_num(values, nan=_NONE)).tolist())
        if len(found) > 1:
            texts = [f"{value:g}" if value != _NONE else "none" for value in sorted(found)]
            raise self._refusal(
                f"{setting} is {' in some and '.join(texts[:2])} in others. Summarise each "
                f"sweep on its own, or score all alike with the option {option}"
            )

    def _refusal(self, cause: str) -> InputError:
        dims = zip(self._source.dims.items(), self._point, strict=True)
        place = ", ".join(assignment(name, labels[i]) for (name, labels), i in dims)
        return InputError(
            f"the trials at {place} were scored differently, so they cannot be pooled: {cause}"
        )
