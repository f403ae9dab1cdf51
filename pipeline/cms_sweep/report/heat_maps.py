"""A measure over two dimensions, as a coloured table for each method."""

import itertools
import math
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch, Rectangle

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from cms_sweep.analysis.measures import Measure
from cms_sweep.analysis.summary import Summary
from cms_sweep.config.tree import suggest
from cms_sweep.report.canvas import as_text
from cms_sweep.report.curves import is_partial
from cms_sweep.report.display_names import Names, axis_title, label
from cms_sweep.report.readable_tables import number_text
from cms_sweep.report.scales import set_scale
from cms_sweep.store.layout import Point
from cms_sweep.store.marks import THIN

MAX_WRITTEN = (8, 12)
"""Up to this many columns and rows, each cell also has its number."""
_TICK_CHARACTERS, _MOST_ROW_TICKS = 40, 12
_HATCH: dict[str, Any] = {"hatch": "////", "fill": False, "edgecolor": "0.55", "linewidth": 0}


class Sheet(NamedTuple):
    """One panel: a method's row, and the points as y x x x dimensions."""

    row: int
    points: Array
    title: str


class HeatMapDrawer:
    """Draws the panels of one figure on one colour scale, and gathers its legend.

    Args:
        summary: What is drawn.
        names: What things are called.
        measure: What the colours stand for.
        x: The dimension along x.
        y: That along y, if the user chose one. Otherwise it is the longest other one.

    Attributes:
        sheets: A panel for each method and each value of any further dimension, if it has trials.
        legend: What the hatching means, once it is drawn.
    """

    def __init__(
        self, summary: Summary, names: Names, measure: Measure, x: str, y: str | None
    ) -> None:
        self._summary, self._names, self._measure = summary, names, measure
        sizes = {name: len(values) for name, values in summary.dims.items()}
        others = [name for name in sizes if name != x]
        require(
            y is not None or any(sizes[name] > 1 for name in others),
            f"a heat map needs two swept dimensions, and this sweep has only {x}",
        )
        y = y or max(others, key=lambda name: (sizes[name], name != "case"))
        require(y in others, f"y: there is no dimension {y} beside x: {suggest(y, others)}")
        self._x, self._y = x, y
        self._order = {name: _ascending(summary.dims[name]) for name in (x, y)}
        self.sheets = list(self._sheets([name for name in others if name != y]))
        self.legend: dict[str, Any] = {}
        values = summary.points[measure.name]
        self._norm = _norm(values[np.isfinite(values)], measure.scale)

    def draw(self, axes: Axes, sheet: Sheet) -> None:
        """Draw one panel, with its colour bar."""
        index = (sheet.row, *np.moveaxis(sheet.points, -1, 0))
        columns = {name: values[index] for name, values in self._summary.points.items()}
        values = np.where(columns["trials"] > 0, columns[self._measure.name], np.nan)
        edges = [np.arange(size + 1) - 0.5 for size in reversed(values.shape)]
        mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(values), norm=self._norm)
        self._hatch(axes, self._summary.marks[THIN][index], "far fewer trials")
        partial = is_partial(columns, self._measure) & ~np.isnan(values)
        self._hatch(axes, partial, "over 10% left out")
        if all(np.array(values.shape[::-1]) <= MAX_WRITTEN):
            self._write_numbers(axes, values, mesh.cmap(self._norm(values.ravel())))

        self._name_ticks(axes, sheet)
        axes.set_title(as_text(sheet.title))
        axes.grid(False)
        bar = axes.inset_axes((1.03, 0, 0.05, 1))
        axes.figure.colorbar(mesh, cax=bar, label=as_text(self._measure.title))
        set_scale(bar, "y", "log" if isinstance(self._norm, LogNorm) else "linear")
        bar.set_ylim(self._norm.vmin, self._norm.vmax)

    def _sheets(self, rest: list[str]) -> Any:
        summary, names, order = self._summary, self._names, self._order
        for indices in itertools.product(*(range(len(summary.dims[name])) for name in rest)):
            place = dict(zip(rest, indices, strict=True))
            grid = [
                [place | {self._x: i, self._y: j} for i in order[self._x]] for j in order[self._y]
            ]
            points = np.array(
                [[[at[name] for name in summary.dims] for at in line] for line in grid]
            )
            where = names.place(tuple(points[0, 0].tolist()), rest)
            for row in range(len(summary.methods)):
                if summary.points["trials"][(row, *np.moveaxis(points, -1, 0))].any():
                    yield Sheet(row, points, ", ".join(filter(None, [names.in_legend(row), where])))

    def _hatch(self, axes: Axes, where: Array, meaning: str) -> None:
        """Each meaning has its own slant."""
        look = _HATCH | {"hatch": "\\\\\\\\"} if "trials" in meaning else _HATCH
        for row, column in np.argwhere(where).tolist():
            axes.add_artist(Rectangle((column - 0.5, row - 0.5), 1, 1, **look))
            self.legend[f"Hatched: {meaning}"] = Patch(**look)

    def _write_numbers(self, axes: Axes, values: Array, colours: Array) -> None:
        size = mpl.font_manager.FontProperties(size=mpl.rcParams["ytick.labelsize"]).get_size()
        is_dark = colours[:, :3] @ [0.3, 0.59, 0.11] < 0.5
        for ((row, column), value), dark in zip(np.ndenumerate(values), is_dark, strict=True):
            if np.isfinite(value):
                is_share = self._measure.scale == "probability"
                text = f"{value:.2f}" if is_share else number_text(float(f"{value:.2g}"))
                look: dict[str, Any] = {"color": "white" if dark else "black", "size": 0.8 * size}
                axes.text(column, row, as_text(text), ha="center", va="center", **look)

    def _name_ticks(self, axes: Axes, sheet: Sheet) -> None:
        lines = (self._x, axes.xaxis, sheet.points[0]), (self._y, axes.yaxis, sheet.points[:, 0])
        for dim, axis, points in lines:
            key, texts = self._names.along(dim, [_point(point) for point in points])
            texts = [label(text, 16) for text in texts]
            longest = 1 + max(map(len, texts))
            most = _TICK_CHARACTERS // longest if dim == self._x else _MOST_ROW_TICKS
            step = math.ceil(len(texts) / most)
            if step > 1 and dim == self._x and isinstance(self._summary.dims[dim][0], str):
                step = 1  # A name cannot be told from its neighbours.
                axes.tick_params("x", rotation=30)
            axis.set_ticks(range(0, len(texts), step), [as_text(text) for text in texts[::step]])
            axis.set_label_text("" if key == "case" else as_text(axis_title(key)))


def _point(indices: Array) -> Point:
    return tuple(indices.tolist())


def _ascending(values: tuple[Any, ...]) -> list[int]:
    """The indices of numbers by size, and of anything else as they are."""
    indices = list(range(len(values)))
    is_numeric = all(type(value) in (int, float) for value in values)
    return sorted(indices, key=values.__getitem__) if is_numeric else indices


def _norm(values: Array, scale: str) -> Normalize:
    if scale == "probability" or not values.size:
        return Normalize(0, 1)
    low, high = float(values.min()), float(values.max())
    if scale == "log" and 1e-12 < low < high / 10:
        return LogNorm(low, high)
    return Normalize(low, high if high > low else low + (abs(low) or 1))
