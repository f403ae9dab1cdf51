"""Which dimension runs along x, which become curves, and which become panels."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from cms_sweep.analysis.summary import Summary, all_methods_at
from cms_sweep.config.tree import suggest
from cms_sweep.config.units import is_frequency
from cms_sweep.report.display_names import Names, axis_title, value_text
from cms_sweep.store.layout import Point

MAX_PANELS = 12
MAX_CURVES = 12
MAX_DASHES = 4
"""With several methods, dashes tell this many values of a dimension apart."""


class Horizontal(NamedTuple):
    """An x axis. One with `names` has no order, so its points are not joined."""

    places: Array
    title: str
    names: list[str] | None
    is_frequency: bool = False


class Series(NamedTuple):
    """The points of one curve per method, in the order of x, and what sets it apart."""

    points: list[Point]
    text: str


class Panel(NamedTuple):
    """One pair of axes."""

    series: list[Series]
    horizontal: Horizontal
    title: str


class Arrangement:
    """The panels of a summary's figures.

    Args:
        summary: What is to be drawn.
        names: What things are called.
        x: The dimension along x, if the user chose one.
        one_panel: Make curves of all other dimensions.
        all_panels: Make panels of them all.
        y: The dimension along y of a heat map, if the user chose one.

    Attributes:
        x: The dimension along x.
        count: The number of panels that there would be.
        panels: The first `MAX_PANELS` of them.
    """

    def __init__(
        self,
        summary: Summary,
        names: Names,
        x: str | None = None,
        one_panel: bool = False,
        all_panels: bool = False,
        y: str | None = None,
    ) -> None:
        self._summary, self._names = summary, names
        self._sizes = {name: len(values) for name, values in summary.dims.items()}
        self.x, self.y = x or self._longest(y), y
        hint = suggest(self.x, summary.dims)
        require(self.x in summary.dims, f"x: there is no dimension {self.x}: {hint}")
        others = [name for name in summary.dims if name != self.x]
        varying = [name for name in others if self._sizes[name] > 1 and not all_panels]
        self._in_curves = varying if one_panel else self._with_few_values(varying)
        self._in_titles = [name for name in others if name not in self._in_curves]
        self.count = math.prod(self._sizes[name] for name in self._in_titles)
        chosen = itertools.islice(self._choices(self._in_titles), MAX_PANELS)
        self.panels = [self._panel(choice) for choice in chosen]

    def telling_points(self) -> list[Point]:
        """The points for figures that show one at a time, such as a ROC.

        Of each curve along a numeric x, this is the point where the methods' SRP differs most, and
        of equal ones that with the most found targets.
        """
        points = []
        for panel in self.panels:
            for series in panel.series:
                ran = [point for point in series.points if point in self._summary.curves]
                if panel.horizontal.names is not None:
                    points += ran
                elif ran:
                    points.append(max(reversed(ran), key=self._contrast))
        return points

    def _contrast(self, point: Point) -> tuple[float, float]:
        columns, here = self._summary.points, all_methods_at(point)
        ran = (columns["trials"][here] > 0) & ~self._summary.passed_over[here]
        if not ran.any():
            return -1, -1
        srp = float(np.nan_to_num(columns["srp"][here][ran]).mean())
        found = float(np.nan_to_num(columns["detection_probability"][here][ran]).mean())
        return ran.sum() + srp * (1 - srp), found

    def _longest(self, taken: str | None) -> str:
        """The numeric dimension with the most values, if they make a curve. The level wins ties."""
        free = [name for name in self._sizes if name != taken] or list(self._sizes)
        curves = [name for name in curve_dimensions(self._summary) if name in free]
        return max(curves or free, key=lambda name: self._sizes[name])

    def _with_few_values(self, dims: list[str]) -> list[str]:
        n_methods = len(self._summary.methods)
        most = MAX_CURVES if n_methods == 1 else min(MAX_DASHES, MAX_CURVES // n_methods)
        few = [name for name in dims if self._sizes[name] <= most]
        if self._summary.settings:  # Each case gives a neutral axis a meaning of its own.
            few = [name for name in few if name != "case" and name not in self._summary.settings]
        return sorted(few, key=lambda name: self._sizes[name])[:1]

    def _choices(self, dims: list[str]) -> Any:
        for indices in itertools.product(*(range(self._sizes[name]) for name in dims)):
            yield dict(zip(dims, indices, strict=True))

    def _panel(self, choice: dict[str, int]) -> Panel:
        series = []
        for variant in self._choices(self._in_curves):
            places = [choice | variant | {self.x: i} for i in range(self._sizes[self.x])]
            points = [tuple(place[name] for name in self._sizes) for place in places]
            series.append(Series(points, self._names.place(points[0], self._in_curves)))
        horizontal = self._horizontal(series)
        order = np.argsort(horizontal.places, kind="stable")
        return Panel(
            [Series([one.points[i] for i in order], one.text) for one in series],
            horizontal._replace(places=horizontal.places[order]),
            self._names.place(series[0].points[0], self._in_titles),
        )

    def _horizontal(self, series: list[Series]) -> Horizontal:
        key, values = self._names.keys[self.x], list(self._summary.dims[self.x])
        texts = [self._names.value(self.x, i) for i in range(len(values))]
        moved = self._summary.settings.get(self.x, {})
        meanings = [[moved.get(point[1:]) for point in one.points] for one in series]
        settings = [setting for setting in meanings[0] if setting is not None]
        if len(settings) == len(values) and all(other == settings for other in meanings):
            key, values = settings[0].key, [setting.value for setting in settings]
            texts = [value_text(key, value) for value in values]
        if _is_numeric(values):
            return Horizontal(np.array(values, float), axis_title(key), None, is_frequency(key))
        return Horizontal(np.arange(len(values)), "" if key == "case" else axis_title(key), texts)


def curve_dimensions(summary: Summary) -> list[str]:
    """Those with enough numeric values to make a curve."""
    return [dim for dim, values in summary.dims.items() if _is_numeric(values) and len(values) > 2]


def _is_numeric(values: Any) -> bool:
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)
