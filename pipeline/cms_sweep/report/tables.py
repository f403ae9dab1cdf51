"""A summary as CSV files."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cms_sweep.analysis.error_sample import PERCENTS
from cms_sweep.analysis.peak_hits import THRESHOLDS
from cms_sweep.analysis.statistics import Columns
from cms_sweep.analysis.summary import Summary
from cms_sweep.console import csv_text
from cms_sweep.outputs import write_output
from cms_sweep.store.layout import Point

Row = list[Any]
_COUNTS = ("trials", "fewest_trials", "unmatched", "failed", "matched", "rank")


def write_tables(summary: Summary, points: list[Point], folder: Path) -> list[Path]:
    """Write every table. roc.csv and cdf.csv hold the given points."""
    tables = {
        "summary": _per_point(summary, summary.points),
        "differences": _differences(summary),
        "best_threshold": _per_point(summary, summary.best),
        "crossings": _crossings(summary),
        "roc": _curves(summary, points, "roc_", {"roc_threshold": THRESHOLDS}),
        "cdf": _curves(summary, points, "_percentile_", {"percent": PERCENTS}),
    }
    files = []
    for name, rows in tables.items():
        header = next(rows)
        files.append(write_output(folder, f"{name}.csv", csv_text(header, rows).encode()))
    return files


def _per_point(summary: Summary, columns: Columns) -> Iterator[Row]:
    """The header, then a row for each method and point."""
    neutral = [f"{dim}_{part}" for dim in summary.settings for part in ("key", "value")]
    yield ["method", *summary.dims, *columns, *_around(list(summary.mark_columns), neutral)]
    for (row, *point), values in _values(columns):
        method, where = summary.methods[row], tuple(point)
        moved = [settings.get(where[1:], (None, None)) for settings in summary.settings.values()]
        labels = summary.labels(where).values()
        marks = _marks(summary, [row], where)
        yield [method, *labels, *values, *_around(marks, itertools.chain(*moved))]


def _differences(summary: Summary) -> Iterator[Row]:
    yield ["method", "versus", *summary.dims, *summary.differences, *summary.mark_columns]
    for (row, other, *point), values in _values(summary.differences):
        if row < other:
            pair = summary.methods[row], summary.methods[other]
            labels = summary.labels(tuple(point)).values()
            yield [*pair, *labels, *values, *_marks(summary, [row, other], tuple(point))]


def _crossings(summary: Summary) -> Iterator[Row]:
    yield ["method", *list(summary.dims)[1:], *summary.crossings, *summary.mark_columns]
    for (row, *point), values in _values(summary.crossings):
        _, *labels = summary.labels((0, *point)).values()
        marks = _marks(summary, [row], (slice(None), *point))
        yield [summary.methods[row], *labels, *values, *marks]


def _curves(summary: Summary, points: list[Point], part: str, along: Columns) -> Iterator[Row]:
    """The curves that have `part` in their names."""
    names = [name for name in next(iter(summary.curves.values()), {}) if part in name]
    yield ["method", *summary.dims, *along, *names, *summary.mark_columns]
    for point, (row, method) in itertools.product(points, enumerate(summary.methods)):
        if summary.points["trials"][(row, *point)]:
            labels = summary.labels(point).values()
            columns = along | {name: summary.curves[point][name][row] for name in names}
            marks = _marks(summary, [row], point)
            for _, values in _values(columns):
                yield [method, *labels, *values, *marks]


def _marks(summary: Summary, rows: list[int], at: tuple[Any, ...]) -> Row:
    """For each kind of mark, whether one of these methods has it at a point or along a curve."""
    return [int(any(where[(row, *at)].any() for row in rows)) for where in summary.marks.values()]


def _around(marks: Row, others: Iterable[Any]) -> Row:
    """Scripts may rely on the places of the first mark's column, and of those that follow it."""
    return [marks[0], *others, *marks[1:]]


def _values(columns: Columns) -> Iterator[tuple[tuple[int, ...], Row]]:
    """Each index of the columns, with their values there. Counts are whole numbers."""
    counts = [number for number, name in enumerate(columns) if name in _COUNTS]
    stacked = np.stack(list(columns.values()), axis=-1)
    for index in np.ndindex(stacked.shape[:-1]):
        values = stacked[index].tolist()
        for number in counts:
            if np.isfinite(values[number]):
                values[number] = int(values[number])
        yield index, values
