"""The tables that people read, in words and round numbers: for the page, LaTeX and the terminal."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cms_sweep.analysis.crossings import SRP_LEVEL
from cms_sweep.analysis.measures import ErrorKind
from cms_sweep.analysis.metric_errors import MetricError
from cms_sweep.analysis.summary import Summary
from cms_sweep.report.display_names import Names, axis_title, key_in_words, on_bounds
from cms_sweep.store.layout import Point
from cms_sweep.store.marks import BELOW_BOUND, THIN

MAX_ROWS = 1500
FEWEST_TRIALS = 35
"""With fewer, Wilson's interval reaches below 0.9 even if all succeed."""
UNKNOWN = "-"
_HEADINGS = {
    "trials": "Trials",
    "failed": "Failed",
    "rank": "Rank",
    "srp": "SRP",
    "detection_probability": "Found",
    "false_paths": "False paths",
    "gospa": "GOSPA",
    "gospa_localisation": "Localisation",
    "gospa_missed": "Missed",
    "gospa_false": "False",
    "nmse_db": "NMSE (dB)",
    "seconds": "Time (s)",
    "threshold": "Threshold",
    "unmatched": "Unmatched",
    "position_error_m": "Position error (m)",
}
_ERROR_HEADINGS = {
    "{}_rmse_{}": "RMSE",
    "found_{}_rmse_{}": "RMSE of found",
    "{}_median_{}": "Median",
    "{}_p90_{}": "90th percentile",
    "own_bound_{}_{}": "Own bound",
}


class Cell(NamedTuple):
    """A table's entry.

    Attributes:
        value: What it is sorted by: NaN if that is unknown, and None for text.
        interval: Its 95% interval, as text.
    """

    text: str
    value: float | None = None
    interval: str = ""


class Table(NamedTuple):
    """Rows whose first `n_labels` cells say what they are about."""

    title: str
    header: list[str]
    rows: list[list[Cell]]
    n_labels: int
    note: str = ""


def number_text(value: float) -> str:
    """Three digits, or all of a whole number's."""
    if math.isnan(value):
        return UNKNOWN
    if 1000 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.3g}"


class ReadableTables:
    """Makes the tables of one summary. They leave out the points that have no trials."""

    def __init__(self, summary: Summary, names: Names) -> None:
        self._summary, self._names = summary, names
        self._dims = [dim for dim, values in summary.dims.items() if len(values) > 1]
        self.started = summary.points["trials"] + summary.points["failed"] > 0
        """Methods x dims."""

    def tables(self) -> list[Table]:
        """All of them."""
        summary = self._summary
        counts = ["trials", "failed"] if summary.points["failed"].any() else ["trials"]
        ranks = ["rank"] if len(summary.methods) > 1 else []
        main = [*counts, "srp", "detection_probability", "false_paths", "gospa", *ranks, "seconds"]
        parts = ["gospa_localisation", "gospa_missed", "gospa_false"]
        tables = [
            self.per_point("Recovery", main, _RANK_NOTE if ranks else ""),
            *map(self._errors, summary.parameter_errors),
            *map(self.metric_error, summary.metric_errors),
            self.per_point(
                "Parts of squared GOSPA, channel and positions",
                [*parts, "nmse_db", "position_error_m"],
            ),
        ]
        if len(summary.dims[summary.level]) > 1:
            tables.insert(0, self.crossings())
        if summary.own_measures:
            own = [measure.name for measure in summary.own_measures]
            tables.append(self.per_point("Own metrics", own))
        return tables

    def per_point(self, title: str, columns: list[str], note: str = "") -> Table:
        """A row for each point and method."""
        measures = self._summary.measures
        header = [_HEADINGS.get(name) or measures[name].title for name in columns]
        return self._per_point(title, dict(zip(columns, header, strict=True)), note)

    def crossings(self) -> Table:
        """A row for each curve over the power or the SNR."""
        summary, columns = self._summary, self._summary.crossings
        words, unit = key_in_words(summary.level)
        stem, suffix = summary.level.split("_")
        levels = np.array(summary.dims[summary.level], float)
        dims = [dim for dim in self._dims if dim != summary.level]

        def cells(row: int, point: Point) -> list[Cell]:
            index = (row, *point[1:])
            first, last = columns[f"from_{suffix}"][index], columns[f"to_{suffix}"][index]
            ends = [columns[f"{stem}_{end}_{suffix}"][index] for end in ("low", "high")]
            interval = ", ".join(_crossing(end, first, last).text for end in ends)
            # The best threshold is scored on the odd trials, which may cover fewer levels.
            counts = ~np.isnan(summary.best["srp"]) & ~summary.passed_over
            covered = levels[np.moveaxis(counts, 1, -1)[index]]
            at_best = columns[f"{stem}_at_best_{suffix}"][index]
            threshold = columns["best_threshold"][index]
            if np.isnan(threshold):
                at_best = np.nan
            return [
                _number(columns["fewest_trials"][index]),
                _crossing(columns[summary.level][index], first, last)._replace(interval=interval),
                _number(threshold),
                _crossing(at_best, covered.min(initial=np.inf), covered.max(initial=-np.inf)),
            ]

        note = "The best threshold is chosen on the even trials, and scored on the odd ones."
        if summary.points["trials"].max() < FEWEST_TRIALS:
            note += f" An interval has no upper end with fewer than {FEWEST_TRIALS} trials a point."
        header = ["Trials", f"SRP {SRP_LEVEL} at ({unit})", "Best threshold", f"With it ({unit})"]
        title = f"The {words} at which SRP reaches {SRP_LEVEL}"
        started = self.started.max(axis=1, keepdims=True)
        return self._table(title, dims, header, started, cells, note, None)

    def against_bounds(self) -> Table:
        """Each parameter's RMSE beside its bound, at the highest power or SNR that has trials."""
        summary, points = self._summary, self._summary.points
        kinds = [kind.shown for kind in summary.parameter_errors]
        level = int(np.nonzero(self.started & ~summary.passed_over)[1].max())
        started = np.zeros_like(self.started)
        started[:, level] = self.started[:, level]

        def cells(row: int, point: Point) -> list[Cell]:
            pairs = [(kind.named("rmse"), f"own_bound_{kind.name}") for kind in kinds]
            texts = [[number_text(points[name][(row, *point)]) for name in pair] for pair in pairs]
            return [Cell(" / ".join(pair), 0) for pair in texts]

        place = self._names.place((level, *[0] * (len(summary.dims) - 1)), [summary.level])
        header = [f"{kind.title.capitalize()} ({kind.unit_text})" for kind in kinds]
        dims = [dim for dim in self._dims if dim != summary.level]
        title = f"RMSE of the matched targets / bound. {place}"
        return self._table(
            title, dims, header, started, cells, on_bounds(summary), [BELOW_BOUND, THIN]
        )

    def metric_error(self, error: MetricError, only_top: bool = False) -> Table:
        """An error's statistics beside its bound: at all levels, or the highest that has trials."""
        words = {"median": "Median", "median_bound": "Median bound", "p90": "90th percentile"}
        words |= {"rmse": "RMS", "bound": "RMS bound"}
        columns = {error.share: "Answered"} | {error.named(w): text for w, text in words.items()}
        shown = ~np.isnan(self._summary.points[error.share])
        top = int(np.nonzero(shown)[1].max(initial=0)) if only_top else None
        shown[:, : top or 0] = False
        note = (
            "The RMS leaves out the trials without an answer. Percentiles count them as infinite."
        )
        return self._per_point(
            f"{error.title.capitalize()} ({error.unit})", columns, note, shown, top
        )

    def _errors(self, kind: ErrorKind) -> Table:
        shown, note = kind.shown, f"{_ERROR_NOTE} {on_bounds(self._summary)}".strip()
        columns = {name.format(shown.stem, shown.unit): t for name, t in _ERROR_HEADINGS.items()}
        columns["unmatched"] = _HEADINGS["unmatched"]
        title = f"{shown.title.capitalize()} errors ({shown.unit_text})"
        if not kind.share:
            return self._per_point(title, columns, note)
        points = self._summary.points
        if (points[kind.share] < 1).any():
            columns[kind.share] = "Measured"
            note += f" Only those with a finite {shown.title} count: Measured is their share."
        is_there = ~np.isnan(points[kind.share]) | ~np.isnan(points[f"crb_{shown.name}"])
        return self._per_point(title, columns, note, is_there)

    def _per_point(
        self,
        title: str,
        columns: dict[str, str],
        note: str,
        shown: np.ndarray | bool = True,
        level: int | None = None,
    ) -> Table:
        """With `level`, only that one is shown, and the title names it."""
        points, measures = self._summary.points, self._summary.measures

        def cell(name: str, index: tuple[int, ...]) -> Cell:
            value = _number(points[name][index])
            if name not in measures or measures[name].low not in points:
                return value
            ends = [points[end][index] for end in (measures[name].low, measures[name].high)]
            if np.isnan(ends).any():
                return value
            return value._replace(interval=", ".join(map(number_text, ends)))

        def cells(row: int, point: Point) -> list[Cell]:
            return [cell(name, (row, *point)) for name in columns]

        dims = [dim for dim in self._dims if level is None or dim != self._summary.level]
        fixed = [dim for dim in self._summary.dims if dim not in dims]
        if fixed:
            point = (level or 0, *[0] * (len(self._summary.dims) - 1))
            title += f". {self._names.place(point, fixed)}"
        header = list(columns.values())
        has_bound = any(name.startswith("own_bound_") for name in columns)
        marks = [BELOW_BOUND, THIN] if has_bound else [THIN]
        return self._table(title, dims, header, self.started & shown, cells, note, marks)

    def _table(
        self,
        title: str,
        dims: list[str],
        header: list[str],
        started: np.ndarray,
        cells: Callable[[int, Point], list[Cell]],
        note: str,
        marks: list[str] | None,
    ) -> Table:
        """`marks` are the further kinds that a point's row shows, or `None` for rows of curves."""
        rows = [
            [*self._labels(row, point, dims, marks), *cells(row, point)]
            for row, point in itertools.islice(_in_reading_order(started), MAX_ROWS)
        ]
        if started.sum() > MAX_ROWS:
            note += f" These are {MAX_ROWS:,} of {started.sum():,} rows. The CSV files hold all."
        titles = [
            "Setting" if dim in self._summary.settings else axis_title(self._names.keys[dim])
            for dim in dims
        ]
        return Table(title, ["Method", *titles, *header], rows, 1 + len(dims), note.strip())

    def _labels(
        self, row: int, point: Point, dims: list[str], marks: list[str] | None
    ) -> Iterator[Cell]:
        summary, names = self._summary, self._names
        if marks is None:
            yield Cell(names.method(summary.methods[row], at=(slice(None), *point[1:])))
        else:
            yield Cell(names.method(summary.methods[row], marks, point))
        for dim, index in zip(summary.dims, point, strict=True):
            if dim in dims:
                value = summary.dims[dim][index]
                text = names.at(dim, point) if dim in summary.settings else names.value(dim, index)
                yield Cell(text, float(value) if isinstance(value, int | float) else None)


_RANK_NOTE = (
    "Found is the share of targets found. A method's rank is one more than the number of methods "
    "whose GOSPA is lower with 95% confidence."
)
_ERROR_NOTE = "RMSE, median and percentile cover the matched targets, and leave out the unmatched."


def _in_reading_order(started: np.ndarray) -> Iterator[tuple[int, Point]]:
    """The axes change slowest, then the level, so that the methods of a point stand together."""
    for *axes, level, row in np.argwhere(np.moveaxis(started, (0, 1), (-1, -2))).tolist():
        yield row, (level, *axes)


def _number(value: float) -> Cell:
    return Cell(number_text(float(value)), float(value))


def _crossing(value: float, first: float, last: float) -> Cell:
    """A crossing outside the curve is known only to lie beyond one of its ends."""
    if math.isnan(value):
        return _number(value)
    if math.isinf(value):
        return Cell(f"<={first:g}" if value < 0 else f">{last:g}", float(value))
    return Cell(f"{value:.1f}", float(value))
