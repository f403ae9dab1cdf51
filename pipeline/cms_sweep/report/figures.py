"""Whole figures: which panels each has, drawn on given axes or written to a folder."""

import gc
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cms_sweep.analysis.summary import Summary
from cms_sweep.report import canvas
from cms_sweep.report.arrangement import MAX_PANELS, Arrangement
from cms_sweep.report.catalogue import Drawn, Kind
from cms_sweep.report.curves import MAX_BANDS, CurveDrawer
from cms_sweep.report.display_names import Names, on_bounds
from cms_sweep.report.heat_maps import HeatMapDrawer
from cms_sweep.report.point_plots import PointDrawer
from cms_sweep.report.style import styled

_WHOSE_BOUND = "A method without bands_ghz has the bound of all bands, whichever it uses."
_MAP_WIDTH = 1.2
"""In usual panels. A heat map has its colour bar beside it."""
_DOTS_PER_PANEL = 32
"""What a panel of the usual width holds side by side."""


class Composition:
    """The panels of one figure, each as a function that draws it.

    Attributes:
        steps: One for each panel, row by row.
        count: How many panels there would be without `MAX_PANELS`, for each of its quantities.
        caption: What the figure shows, and what it leaves out.
    """

    def __init__(
        self, summary: Summary, names: Names, arrangement: Arrangement, kind: Kind
    ) -> None:
        self._drawer: CurveDrawer | PointDrawer | HeatMapDrawer
        self.steps: list[Callable[[Axes], None]]
        self._widen, self.caption = 1.0, kind.caption
        self._remarks = [caveat.legend for caveat in summary.caveats]
        if kind.source == "point":
            self._drawer = PointDrawer(summary, names)
            points = arrangement.telling_points()
            shown, count = len(points[:MAX_PANELS]), max(len(points), arrangement.count)
            self.steps = [
                partial(self._drawer.draw, point=point, part=part)
                for point in points[:MAX_PANELS]
                for part in kind.parts
            ]
        elif kind.source == "map":
            measure = summary.measures[kind.parts[0]]
            self._drawer = HeatMapDrawer(summary, names, measure, arrangement.x, arrangement.y)
            sheets = self._drawer.sheets
            shown, count = len(sheets[:MAX_PANELS]), len(sheets)
            self.steps = [partial(self._drawer.draw, sheet=sheet) for sheet in sheets[:MAX_PANELS]]
            self._widen = _MAP_WIDTH
        else:
            self._drawer = CurveDrawer(summary, names, getattr(summary, kind.source))
            shown, count = len(arrangement.panels), arrangement.count
            self.steps = [
                partial(self._drawer.draw, panel=panel, measure=summary.measures[part])
                for panel in arrangement.panels
                for part in kind.parts
            ]
            if any(summary.measures[part].bound for part in kind.parts):
                self.caption = f"{self.caption} {_WHOSE_BOUND} {on_bounds(summary)}".strip()
            first = arrangement.panels[0]
            n_curves = len(summary.methods) * len(first.series)
            if first.horizontal.names is not None:
                dots = n_curves * len(first.horizontal.names)
                self._widen = min(3.0, max(1.0, dots / _DOTS_PER_PANEL))
            elif n_curves > MAX_BANDS:
                self.caption += " With this many curves, the intervals are in the tables alone."
        self.count = count
        if count > shown and shown == MAX_PANELS:
            self.caption += f" It shows {shown} of {count} panels."
        self._across = _across(len(kind.parts), len(self.steps)) if self._widen < 1.5 else 1

    def draw(self, panels: Sequence[Axes]) -> canvas.Legend:
        """Draw on these axes, and return what belongs in their legend."""
        for step, axes in zip(self.steps, panels, strict=True):
            step(axes)
        return self._drawer.legend | {text: canvas.blank_key() for text in self._remarks}

    def fill(self, figure: Figure) -> None:
        """Draw on an empty figure, which gets its size and its legend."""
        legend = self.draw(canvas.add_panels(figure, len(self.steps)))
        canvas.arrange(figure, legend, self._across, self._widen)


def _across(n_parts: int, n_panels: int) -> int:
    if n_parts > 1:
        return n_parts
    return 2 if n_panels == 4 else min(n_panels, 3)


def draw_figures(
    summary: Summary,
    names: Names,
    arrangement: Arrangement,
    kinds: dict[str, Kind],
    folder: Path,
    style: str | None,
) -> list[Drawn]:
    """Write each figure that has a panel, as PNG and PDF."""
    drawn = []
    with styled(style):
        for name, kind in kinds.items():
            own = Arrangement(summary, names, kind.x, all_panels=True) if kind.x else arrangement
            composition = Composition(summary, names, own, kind)
            if composition.steps:
                figure = canvas.new_figure()
                composition.fill(figure)
                drawn.append(Drawn(name, composition.caption, canvas.save(figure, folder, name)))
                gc.collect(0)  # Its pixels, which are in cycles.
    return drawn
