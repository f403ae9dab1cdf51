"""A measure against a dimension: a curve for each method, with its interval and its bound."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from admm_cms.model.arrays import Array
from cms_sweep.analysis.crossings import SRP_LEVEL
from cms_sweep.analysis.measures import Measure
from cms_sweep.analysis.statistics import Columns
from cms_sweep.analysis.summary import Summary
from cms_sweep.report.arrangement import Panel, Series
from cms_sweep.report.canvas import as_text, blank_key
from cms_sweep.report.display_names import Names, on_bounds
from cms_sweep.report.scales import set_count_scale, set_horizontal, set_scale
from cms_sweep.report.style import DASHES, FAINT, Look, line_style, line_styles, varied
from cms_sweep.store.marks import BELOW_BOUND, THIN

LEFT_OUT_SHARE = 0.1
"""Past this, an error covers only the easier targets, and so is drawn faintly."""
MAX_BANDS = 6
"""With more curves than this, their intervals would hide them."""
_THIN = "is thin"
"""Among the columns of a curve. No metric can have this name."""
_COHERENT_BOUNDS = (
    ("coherent_crb", "Cramér-Rao bound, coherent", "#0072b2"),
    ("ziv_zakai", "Ziv-Zakai bound, coherent", "#d55e00"),
)
_FAINT_TEXTS = {
    "matched": "Faint: over 10% unmatched",
    "found": "Faint: over 10% not found",
    "answered": "Faint: over 10% without an answer",
}


class CurveDrawer:
    """Draws the panels of one figure, and gathers its legend.

    Args:
        summary: What is drawn.
        names: What things are called.
        columns: The summary's `points` or its `best`.
    """

    def __init__(self, summary: Summary, names: Names, columns: Columns) -> None:
        self._summary, self._names, self._columns = summary, names, columns
        self._looks = line_styles(summary.methods)
        self._entries: dict[int | str, tuple[str, Any]] = {}
        self._references: dict[str, Any] = {}
        self._further_marks: list[str] = []
        self._remarks: dict[str, Any] = {}

    @property
    def legend(self) -> dict[str, Any]:
        """The methods in their order, then what else was drawn."""
        order = sorted(self._entries, key=lambda key: key if isinstance(key, int) else np.inf)
        return dict(self._entries[key] for key in order) | self._references | self._remarks

    def draw(self, axes: Axes, panel: Panel, measure: Measure) -> None:
        """Draw one measure on one panel."""
        if measure.bound or measure.own_bound:
            self._further_marks = [BELOW_BOUND] if measure.bound else []
            if remark := on_bounds(self._summary):
                self._remarks[remark.removesuffix(".")] = blank_key()
        n_methods = len(self._summary.methods)
        n_curves = n_methods * len(panel.series)
        for variant, series in enumerate(panel.series):
            values = self._along(series)
            has_values = values[measure.share or "trials"] > 0
            for row in np.flatnonzero(has_values.any(axis=1)).tolist():
                look = self._look(row, variant, panel)
                curve = {name: column[row] for name, column in values.items()}
                slot = (row * len(panel.series) + variant, n_curves)
                self._curve(axes, panel, measure, curve, look, slot)
            if measure.bound:
                self._bounds(axes, panel, measure, values, variant)
                self._coherent_bounds(axes, panel, measure, values, variant)
                self._floor(axes, panel, measure, values)
            elif measure.own_bound:
                self._own_bounds(axes, panel, measure, values[measure.own_bound], variant)

        if not np.isfinite(axes.dataLim.intervaly).all():
            axes.text(0.5, 0.5, "nothing to show", ha="center", transform=axes.transAxes)
        if measure.stem == "false_paths" and axes.dataLim.y1 > 10:
            set_count_scale(axes, "y")
        else:
            set_scale(axes, "y", measure.scale)
        if measure.stem == "srp":
            axes.axhline(SRP_LEVEL, color="0.6", linewidth=0.6, zorder=1)
        set_horizontal(axes, panel.horizontal)
        axes.set_ylabel(as_text(measure.title))
        axes.set_title(as_text(panel.title))

    def _along(self, series: Series) -> Columns:
        """Every column as methods x the points of the series."""
        index = (slice(None), *np.array(series.points).T)
        columns = self._columns | {_THIN: self._summary.marks[THIN]}
        return {name: values[index] for name, values in columns.items()}

    def _look(self, row: int, variant: int, panel: Panel) -> Look:
        """A curve's style, which is entered in the legend. Dashes tell the variants apart."""
        look, text, series = self._looks[row], self._method_text(row), panel.series[variant]
        if panel.horizontal.names is not None:
            look = look | {"linestyle": "none"}
        if len(panel.series) == 1:
            self._entries[row] = text, Line2D([], [], **look)
            return look | {"label": as_text(text)}
        both = f"{text}, {series.text}"
        if len(self._looks) == 1 or panel.horizontal.names is not None:
            look = line_style(row * len(panel.series) + variant)
            if panel.horizontal.names is not None:
                look |= {"linestyle": "none"}
            self._entries[both] = both, Line2D([], [], **look)
            return look | {"label": as_text(both)}
        dashes: Look = {"linestyle": DASHES[variant % len(DASHES)]}
        self._entries[row] = text, Line2D([], [], **varied(look, linestyle="none"))
        self._entries[series.text] = series.text, Line2D([], [], color="0.3", **dashes)
        return look | dashes | {"label": as_text(both)}

    def _method_text(self, row: int) -> str:
        thresholds = self._columns["threshold"][row]
        used = np.unique(thresholds[~np.isnan(thresholds)])
        text = self._names.in_legend(row, self._further_marks)
        if not used.size or "threshold" in self._summary.dims:
            return text
        span = " to ".join(dict.fromkeys(f"{value:g}" for value in (used[0], used[-1])))
        return f"{text}, threshold {span}"

    def _curve(
        self,
        axes: Axes,
        panel: Panel,
        measure: Measure,
        curve: Columns,
        look: Look,
        slot: tuple[int, int],
    ) -> None:
        """A point that was not run is bridged. One whose value is unknown leaves a gap."""
        (number, n_curves), ran = slot, curve["trials"] > 0
        x, is_joined = panel.horizontal.places[ran], panel.horizontal.names is None
        if not is_joined:
            x = x + 0.8 * ((number + 0.5) / n_curves - 0.5)
        elif x.size > 16:  # Staggered, the markers of curves that coincide all show.
            step = 1 + x.size // 12
            look = look | {"markevery": (number % step, step)}
        unknown = np.full(ran.shape, np.nan)
        y, low, high = (
            _drawable(curve.get(name, unknown)[ran], measure)
            for name in (measure.name, measure.low, measure.high)
        )
        partial, thin = (f[ran] & ~np.isnan(y) for f in (is_partial(curve, measure), curve[_THIN]))
        faint = partial | thin
        if faint.any():
            axes.plot(x, y, **varied(look, alpha=FAINT, label=None))
        key = Line2D([], [], color="k", marker="o", markerfacecolor="white", alpha=FAINT)
        if partial.any():
            text = _FAINT_TEXTS[str(measure.covers)]
            self._references[text + " or unmeasured" * _has_unmeasured(curve, measure)] = key
        if thin.any():
            self._references["Faint: far fewer trials"] = key
        x, y, low, high, faint = (values[~thin] for values in (x, y, low, high, faint))
        axes.plot(x, np.where(faint, np.nan, y), **look)

        known = ~faint & ~np.isnan(y + low + high)
        if known.any() and (not is_joined or x.size == 1):
            axes.vlines(x[known], low[known], high[known], color=look["color"], linewidth=0.8)
        elif known.any() and n_curves <= MAX_BANDS:
            alpha = min(0.15, 0.35 / n_curves)
            axes.fill_between(x, low, high, where=known, color=look["color"], alpha=alpha, lw=0)

    def _bounds(
        self, axes: Axes, panel: Panel, measure: Measure, values: Columns, variant: int
    ) -> None:
        """One line for the methods that use all bands, and one for each other bound."""
        shared, own = values[f"all_bands_crb_{measure.bound}"], values[f"crb_{measure.bound}"]
        free = (
            ", free gains"
            * (~np.isnan(self._columns[f"coherent_crb_{measure.bound}"])).any().item()
        )
        is_shared = np.isclose(own, shared, rtol=1e-3)
        apart = (~np.isnan(own) & ~is_shared).any(axis=1)
        dashes: Look = {"linestyle": DASHES[variant % len(DASHES)]}
        unknown = (np.isnan(own) & ~np.isnan(shared)).any(axis=1)
        if is_shared[~apart].any() or unknown.any():
            trials = np.where(apart[:, None], -1, values["trials"])
            y = shared[trials.argmax(axis=0), np.arange(shared.shape[1])]
            text = "Cramér-Rao bound" + (", all bands" if (apart | unknown).any() else "")
            self._reference(axes, panel, _drawable(y, measure), text + free, dashes)

        for first, whose in self._alike(own, apart):
            look = dashes | {key: self._looks[first][key] for key in ("color", "marker")}
            look |= {"markersize": 0.6 * mpl.rcParams["lines.markersize"], "markevery": 0.2}
            text = f"Bound of {whose}{free}"
            self._reference(axes, panel, _drawable(own[first], measure), text, look)

    def _own_bounds(
        self, axes: Axes, panel: Panel, measure: Measure, own: Array, variant: int
    ) -> None:
        """One line if all methods have the same bound, and else one for each that differs."""
        groups = self._alike(own, np.asarray(~np.isnan(own).all(axis=1)))
        for first, whose in groups:
            look: Look = {"linestyle": DASHES[variant % len(DASHES)]}
            if len(groups) > 1:
                look |= {"color": self._looks[first]["color"]}
            text = f"Bound of {whose}" if len(groups) > 1 else "Cramér-Rao bound"
            self._reference(axes, panel, _drawable(own[first], measure), text, look)

    def _coherent_bounds(
        self, axes: Axes, panel: Panel, measure: Measure, values: Columns, variant: int
    ) -> None:
        """The bounds of the methods that tie the bands' phases."""
        for start, title, colour in _COHERENT_BOUNDS:
            if (own := values.get(f"{start}_{measure.bound}")) is None:
                continue
            groups = self._alike(own, np.asarray(~np.isnan(own).all(axis=1)))
            for first, whose in groups:
                look: Look = {"linestyle": DASHES[variant % len(DASHES)], "color": colour}
                if len(groups) > 1:
                    look |= {"marker": self._looks[first]["marker"], "markevery": 0.2}
                text = title + f" of {whose}" * (len(groups) > 1)
                self._reference(axes, panel, _drawable(own[first], measure), text, look)

    def _alike(self, bounds: Array, is_chosen: Array | np.bool) -> list[tuple[int, str]]:
        """Of the chosen methods that share a bound: the first one's row, and all their names."""
        rows, groups = np.flatnonzero(is_chosen).tolist(), []
        while rows:
            alike = [
                row for row in rows if np.allclose(bounds[row], bounds[rows[0]], 1e-3, 0, True)
            ]
            rows = [row for row in rows if row not in alike]
            names = [self._names.method(self._summary.methods[row]) for row in alike]
            groups.append((alike[0], ", ".join(names)))
        return groups

    def _floor(self, axes: Axes, panel: Panel, measure: Measure, values: Columns) -> None:
        on_grid = np.array([self._summary.manifest.uses_grid(m) for m in self._summary.methods])
        trials = values["trials"] * on_grid[:, None]
        floor = values[f"floor_{measure.bound}"][trials.argmax(axis=0), np.arange(trials.shape[1])]
        y = _drawable(np.where(trials.any(axis=0), floor, np.nan), measure)
        self._reference(axes, panel, y, "Grid floor", {"linestyle": (0, (1, 1))})

    def _reference(self, axes: Axes, panel: Panel, y: Array, text: str, look: Look) -> None:
        """A wide, pale line behind the curves."""
        x, known = panel.horizontal.places, ~np.isnan(y)
        if not known.any():
            return
        width = 2 * mpl.rcParams["lines.linewidth"]
        look = {"color": "0.2", "alpha": 0.4, "linewidth": width, "zorder": 1.5} | look
        x, y = x[known], y[known]
        if panel.horizontal.names is not None or x.size == 1:
            # A short level line at each place.
            x, y = (x[:, None] + [-0.45, 0.45, np.nan]).ravel(), np.repeat(y, 3)
            look.pop("markevery", None)
        (line,) = axes.plot(x, y, **look, label=as_text(text))
        self._references.setdefault(text, line)


def _drawable(values: Array, measure: Measure) -> Array:
    usable = np.isfinite(values)
    if measure.scale == "log":
        usable &= values > 1e-12  # Below this, an error is rounding.
    return np.where(usable, values, np.nan)


def is_partial(curve: Columns, measure: Measure) -> Array:
    """Where a measure leaves out too many targets to stand for all."""
    measured = curve[measure.share] if measure.share else 1
    if measure.covers == "matched":
        left_out = curve["unmatched"] + (1 - measured) * curve["matched"]
        return left_out > LEFT_OUT_SHARE * (curve["unmatched"] + curve["matched"])
    if measure.covers == "found":
        return curve["detection_probability"] * measured < 1 - LEFT_OUT_SHARE - 1e-9
    if measure.covers == "answered":
        return np.asarray(measured < 1 - LEFT_OUT_SHARE - 1e-9)
    return np.zeros(curve["trials"].shape, bool)


def _has_unmeasured(curve: Columns, measure: Measure) -> bool:
    is_of_targets = measure.covers != "answered"
    return is_of_targets and measure.share is not None and bool((curve[measure.share] < 1).any())
