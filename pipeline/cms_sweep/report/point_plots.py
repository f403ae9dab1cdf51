"""What is drawn for one point at a time: a ROC, a CDF of errors, and time against accuracy."""

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from admm_cms.model.arrays import Array
from cms_sweep.analysis.error_sample import PERCENTS
from cms_sweep.analysis.measures import ErrorKind, Measure, error_kinds
from cms_sweep.analysis.metric_errors import percentile_column
from cms_sweep.analysis.statistics import Columns
from cms_sweep.analysis.summary import Summary, all_methods_at
from cms_sweep.report.canvas import as_text
from cms_sweep.report.display_names import Names
from cms_sweep.report.scales import set_count_scale, set_log_range, set_scale
from cms_sweep.report.style import FAINT, Look, line_styles, varied
from cms_sweep.store.layout import Point
from cms_sweep.store.marks import THIN

_ROUNDING = 1e-9


class PointDrawer:
    """Draws the panels of one figure, and gathers its legend."""

    def __init__(self, summary: Summary, names: Names) -> None:
        self._summary, self._names = summary, names
        self._looks = line_styles(summary.methods)
        self._entries: dict[int, tuple[str, Any]] = {}

    @property
    def legend(self) -> dict[str, Any]:
        """The methods that were drawn, in their order."""
        return dict(self._entries[row] for row in sorted(self._entries))

    def draw(self, axes: Axes, point: Point, part: str) -> None:
        """Draw `roc`, `time`, or the CDF of some errors, such as `delay_cdf`, or of a metric."""
        metrics = {percentile_column(m.name): m for m in self._summary.measures.values()}
        kinds = {f"{k.shown.stem}_cdf": k for k in error_kinds(self._summary.manifest.layout)}
        if part in kinds:
            self._cdf(axes, point, kinds[part])
        elif part in metrics:
            self._metric_cdf(axes, point, metrics[part])
        else:
            {"roc": self._roc, "time": self._time}[part](axes, point)

    def _roc(self, axes: Axes, point: Point) -> None:
        """Detection against false paths as the threshold falls. A marker is the scored one."""
        for values, look in self._methods(point):
            x, y = values["roc_false_paths"], values["roc_detection_probability"]
            axes.plot(x, y, **varied(look, marker=None))
            scored = values["false_paths"], values["detection_probability"]
            axes.plot(*scored, **varied(look, label=None, zorder=3))
        set_count_scale(axes, "x")
        set_scale(axes, "y", "probability")
        self._label(axes, point, "False paths per trial", "Detection probability")

    def _time(self, axes: Axes, point: Point) -> None:
        """GOSPA, with its interval, against the estimator's time."""
        for values, look in self._methods(point, joined=False):
            seconds, low, high = values["seconds"], values["gospa_low"], values["gospa_high"]
            if seconds > 0 and values["gospa"] > 0:
                axes.plot(seconds, values["gospa"], **look, zorder=3)
                if low > 0:
                    axes.plot([seconds] * 2, [low, high], color=look["color"], linewidth=0.8)
        set_scale(axes, "x", "log")
        set_scale(axes, "y", "log")
        self._label(axes, point, "Time per trial (s)", "GOSPA (tolerances)")

    def _cdf(self, axes: Axes, point: Point, kind: ErrorKind) -> None:
        """An unmatched or unmeasured target is within no error, so a curve may end below 1."""
        sizes, shown = [], kind.shown
        for number, (values, look) in enumerate(self._methods(point)):
            errors, matched = values[shown.named("percentile")], values["matched"]
            measured = matched * values[kind.share] if kind.share else matched
            if measured > 0:
                share = PERCENTS / 100 * measured / (matched + values["unmatched"])
                every = (5 + 3 * number % 20, 20)
                axes.plot(np.maximum(errors, _ROUNDING), share, **look, markevery=every)
                # The few smallest errors would stretch the scale, and zero is not on it.
                sizes += [size for size in errors[5:] if size > _ROUNDING]
        low, high = (min(sizes), max(sizes)) if sizes else (0.1, 1)
        set_log_range(axes, "x", low, high)
        set_scale(axes, "y", "probability")
        title = f"{shown.title.capitalize()} error ({shown.unit_text})"
        self._label(axes, point, title, "Share of targets")

    def _metric_cdf(self, axes: Axes, point: Point, measure: Measure) -> None:
        """A trial without a value ranks last, so a curve may end below 1."""
        errors = [e for e in self._summary.metric_errors if e.named("error") == measure.name]
        shown: list[float] = []
        bounds: list[Array] = []
        for number, (values, look) in enumerate(self._methods(point)):
            x = values[percentile_column(measure.name)]
            x = np.where(np.isfinite(x), x, np.nan)
            axes.plot(x, PERCENTS / 100, **look, markevery=(5 + 3 * number % 20, 20))
            shown += x[~np.isnan(x)].tolist()
            for error in errors:
                bound = values[percentile_column(error.named("bound"))]
                if not any(np.allclose(bound, other, 1e-3, 0, True) for other in bounds):
                    bounds.append(bound)
                    self._bound_cdf(axes, bound, "0.2" if len(bounds) == 1 else look["color"])
        is_wide = bool(shown) and 0 < 100 * min(shown) < max(shown)
        set_scale(axes, "x", "log" if is_wide else measure.scale)
        set_scale(axes, "y", "probability")
        self._label(axes, point, as_text(measure.title.replace(", mean", "")), "Share of trials")

    def _bound_cdf(self, axes: Axes, bound: Array, color: str) -> None:
        if np.isfinite(bound).any():
            look: Look = {"alpha": 0.4, "linewidth": 2 * mpl.rcParams["lines.linewidth"]}
            x = np.where(np.isfinite(bound), bound, np.nan)
            axes.plot(x, PERCENTS / 100, color=color, zorder=1.5, **look)
            key = Line2D([], [], color="0.2", **look)
            self._entries[len(self._looks)] = "The trials' Cramér-Rao bounds", key

    def _methods(self, point: Point, joined: bool = True) -> Iterator[tuple[Columns, Look]]:
        summary = self._summary
        for row in np.flatnonzero(summary.points["trials"][all_methods_at(point)]).tolist():
            values = {name: column[(row, *point)] for name, column in summary.points.items()}
            values |= {name: curve[row] for name, curve in summary.curves[point].items()}
            look = self._looks[row] if joined else self._looks[row] | {"linestyle": "none"}
            if is_thin := bool(summary.marks[THIN][(row, *point)]):
                look = look | {"alpha": FAINT}
            text = self._names.in_legend(row, [THIN] * is_thin)
            self._entries[row] = text, Line2D([], [], **look)
            yield values, look | {"label": as_text(text)}

    def _label(self, axes: Axes, point: Point, x_title: str, y_title: str) -> None:
        axes.set_xlabel(x_title)
        axes.set_ylabel(y_title)
        axes.set_title(as_text(self._names.place(point)))
