"""A sweep as curves: one pass over its blocks, a point at a time."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from admm_cms import Tolerance
from admm_cms.model.arrays import Array
from admm_cms.model.parameters import DELAY
from cms_sweep.analysis.caveats import Caveat, Comparer, left_out_of_bounds
from cms_sweep.analysis.crossings import at_best_threshold, crossings
from cms_sweep.analysis.failures import Failure, Failures
from cms_sweep.analysis.intervals import ratio
from cms_sweep.analysis.marking import Marker
from cms_sweep.analysis.measures import (
    ErrorKind,
    Measure,
    averaged,
    error_kinds,
    measures_of,
    metric_errors,
)
from cms_sweep.analysis.metric_errors import MetricError
from cms_sweep.analysis.notes import FLAGS, notes_on, on_changing_scores, on_coarse_grid
from cms_sweep.analysis.rescoring import Criteria
from cms_sweep.analysis.scored import Scored
from cms_sweep.analysis.settings import Setting, driven_settings
from cms_sweep.analysis.source import Block, Source
from cms_sweep.analysis.statistics import Columns, Statistics, ranks, statistics
from cms_sweep.analysis.tally import Tally
from cms_sweep.analysis.thin_points import thin_points
from cms_sweep.config.schema import idle_tolerances
from cms_sweep.store.layout import GIVING_WAY, Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.unmeasured import count_lacking, notes_on_lacking
from cms_sweep.store.variables import metric_key


@dataclass(frozen=True)
class Summary:
    """The statistics of a selection of a sweep.

    Attributes:
        manifest: What the whole sweep says about itself.
        methods: The selected methods.
        dims: The selected values of each dimension. The power or the SNR comes first.
        points: Columns over methods x `dims`.
        differences: Columns over methods x methods x `dims`.
        best: Like `points`: each curve at the threshold that is best on the even trials, scored on
            the odd ones.
        curves: For each point with trials, the ROC and the errors' percentiles, a row per method.
        marks: For each kind of mark, where it holds, as methods x `dims`.
        passed_over: Methods x `dims`: the points that are thin along the power or the SNR.
        caveats: What makes its points unlike each other.
        left_out_of_bounds: What was simulated and is in no bound, in words, if anything.
        settings: For each neutral axis, what it stands for at each point without its level.
        failures: The messages of the failed trials.
        notes: What a reader must know.
    """

    manifest: Manifest
    methods: tuple[str, ...]
    dims: dict[str, tuple[Any, ...]]
    points: Columns
    differences: Columns
    best: Columns
    curves: dict[Point, Columns]
    marks: dict[str, Array]
    passed_over: Array
    caveats: list[Caveat]
    left_out_of_bounds: str
    settings: dict[str, dict[Point, Setting]]
    failures: list[Failure]
    notes: list[str]

    @property
    def level(self) -> str:
        """`power_dbm` or `snr_db`."""
        return self.manifest.layout.level

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """The columns of `points` that can be drawn."""
        return measures_of(self.manifest.layout)

    @cached_property
    def parameter_errors(self) -> list[ErrorKind]:
        """The errors of the parameters that some method has measured. Delay's come first."""
        kinds = [kind for kind in error_kinds(self.manifest.layout) if kind.has_bound]
        kinds.sort(key=lambda kind: kind.stored is not DELAY)
        return [kind for kind in kinds if not kind.share or (self.points[kind.share] > 0).any()]

    @cached_property
    def metric_errors(self) -> list[MetricError]:
        """The built-in metrics that are errors with a bound."""
        return metric_errors(self.manifest.layout)

    @cached_property
    def own_measures(self) -> list[Measure]:
        """Those of the user's metrics."""
        layout = self.manifest.layout
        return [averaged(layout)[metric_key(name)] for name in layout.metrics]

    @cached_property
    def crossings(self) -> Columns:
        """Methods x the axes: where SRP reaches 0.9, also at the curve's best threshold."""
        levels = np.array(self.dims[self.level], float)
        columns = crossings(self.level, levels, self.points, self.passed_over)
        columns["best_threshold"] = self.best["threshold"][:, 0]
        at_best = self.level.replace("_", "_at_best_")
        columns[at_best] = crossings(self.level, levels, self.best, self.passed_over)[self.level]
        return columns

    @cached_property
    def mark_columns(self) -> dict[str, Array]:
        """`marks`, by the names of their columns. A user's name wins."""
        taken, columns = {*self.dims, *self.points}, {}
        for name, where in self.marks.items():
            while name in taken:
                name = GIVING_WAY + name
            columns[name] = where
        return columns

    def labels(self, point: Point) -> dict[str, Any]:
        """A point's coordinate along each dimension."""
        return {name: values[i] for (name, values), i in zip(self.dims.items(), point, strict=True)}


def all_methods_at(point: Point) -> Any:
    """The index of a point in a column over methods x dims."""
    return (slice(None), *point)


def summarise(source: Source, criteria: Criteria) -> Summary:
    """The statistics of every point under these criteria."""
    count, shape = len(source.methods), tuple(map(len, source.dims.values()))
    blank, nothing = _without_trials(source, criteria)
    points, differences = (
        {name: np.multiply.outer(value, np.ones(shape)) for name, value in columns.items()}
        for columns in (nothing.own, nothing.pairs)
    )
    halves = np.zeros((count, *shape, *blank.halves.shape[1:]), np.int32)
    flags = {name: np.zeros((count, *shape), bool) for name in FLAGS}
    off_grid = np.zeros((count, *shape))
    curves: dict[Point, Columns] = {}
    failures, thinned = Failures(source.methods), False
    unmeasured: Counter[str] = Counter()
    marker, comparer = Marker(source, list(blank.kinds)), Comparer(source)

    for point, blocks in itertools.groupby(source.blocks(), lambda block: block.point):
        tally, here = (
            Tally(count, source.n_trials, blank.kinds, blank.metrics, blank.errors),
            all_methods_at(point),
        )
        scored = Scored(source, point, criteria)
        for block in blocks:
            tally.add(block, scored.rescorer(block))
            failures.add(block)
            marker.add(block)
            comparer.add(block)
            unmeasured += count_lacking(block.cells)
        marker.close(point, tally)
        result = _statistics(source, tally, scored)
        for into, columns in (points, result.own), (differences, result.pairs):
            for name, value in columns.items():
                into[name][(..., *point)] = value
        curves[point], halves[here] = result.curves, tally.halves
        off_grid[here] = tally.sums["off_grid"].sum(axis=1)
        thinned |= tally.sample.share < 1
        for name, flag in flags.items():
            flag[here] = tally.sums[name].any(axis=1)

    half_width = source.manifest.stop_half_width
    thin = thin_points(points, range(1, 1 + len(shape)), half_width)
    passed_over = thin_points(points, [1], half_width)
    points["rank"] = ranks(points, differences, thin)
    marks = marker.marks(points, thin)
    caveats = comparer.caveats() + on_changing_scores(source, points)
    notes = marks.notes + source.notes + notes_on_lacking(unmeasured)
    notes += [caveat.note for caveat in caveats]
    notes += notes_on(source, points, flags, thinned)
    notes += on_coarse_grid(source, off_grid, points["trials"])
    notes += idle_tolerances(
        replace(Tolerance(), **criteria.tolerance), source.manifest.layout.parameters
    )
    return Summary(
        manifest=source.manifest,
        methods=source.methods,
        dims=source.dims,
        points=points,
        differences=differences,
        best=at_best_threshold(halves, flags["adjustable"], passed_over),
        curves=curves,
        marks=marks.where,
        passed_over=passed_over,
        caveats=caveats,
        left_out_of_bounds=left_out_of_bounds(source),
        settings=driven_settings(source),
        failures=failures.listed(),
        notes=notes,
    )


def _without_trials(source: Source, criteria: Criteria) -> tuple[Tally, Statistics]:
    """A point without trials has the statistics of one blank block."""
    layout, origin = source.manifest.layout, (0,) * len(source.dims)
    block = Block(origin, np.arange(1), np.arange(1), layout.blank(len(source.methods), 1))
    tally = Tally(
        len(source.methods), 1, error_kinds(layout), list(averaged(layout)), metric_errors(layout)
    )
    scored = Scored(source, origin, criteria)
    tally.add(block, scored.rescorer(block))
    result = _statistics(source, tally, scored)
    for name in "threshold", *(f"tolerance_{k.shown.name}" for k in tally.kinds if k.has_bound):
        result.own[name] = np.full(len(source.methods), np.nan)
    return tally, result


def _statistics(source: Source, tally: Tally, scored: Scored) -> Statistics:
    layout = source.manifest.layout
    result = statistics(tally, scored.columns(tally), averaged(layout))
    if layout.level == "snr_db":
        power = ratio(tally.sums["power"].sum(axis=1), result.own["trials"])
        result.own[layout.names["transmit_power_dbm"]] = power
    return result
