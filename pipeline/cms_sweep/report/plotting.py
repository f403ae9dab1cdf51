"""`plot`: one of the report's figures, from a dataset."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from admm_cms import Tolerance
from admm_cms.model.errors import require
from cms_sweep.analysis.datasets import summary_of
from cms_sweep.analysis.rescoring import Criteria
from cms_sweep.console import say
from cms_sweep.report.arrangement import MAX_CURVES, MAX_PANELS, Arrangement
from cms_sweep.report.canvas import as_text
from cms_sweep.report.catalogue import figure_kind
from cms_sweep.report.display_names import Names
from cms_sweep.report.figures import Composition
from cms_sweep.report.style import DASHES, styled


def plot(
    ds: xr.Dataset,
    name: str = "srp",
    ax: Axes | Sequence[Axes] | None = None,
    *,
    threshold: float | None = None,
    tolerance: Tolerance | Mapping[str, float | None] | None = None,
    methods: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    style: str | Path | None = None,
    x: str | None = None,
    y: str | None = None,
    legend: bool = True,
) -> Any:
    """Draw one of the report's figures.

    Args:
        ds: What `run` or `load` returned. Methods, points and trials may have been selected,
            variables assigned, and several sweeps joined along a new dimension.
        name: A figure, such as "srp", "rmse", "gospa", "cdf" or "heatmap"; a column of the
            summary, such as "angle_rmse_deg"; or one of your metrics or assigned variables.
            docs/results.md lists them.
        ax: Where to draw: one axes for each panel, or a single one. A single one takes the
            figure's first quantity, with all further dimensions as curves. Without it, pyplot
            makes a new figure.
        threshold: Score the stored peaks again at this threshold, without solving.
        tolerance: Score them again with other tolerances, such as `{"delay_ns": 0.5}`.
        methods: The methods to draw, in this order.
        labels: Names to show in place of those of methods or cases.
        style: "ieee", the name of a Matplotlib style, or an .mplstyle file.
        x: The dimension along the horizontal axis. By default it is the longest numeric one.
        y: That along the vertical axis of a heat map. By default it is the longest other one.
        legend: Whether to add a legend to the first of the given axes.

    Returns:
        The axes, or an array of them if there are several. Their `figure` can be saved.
    """
    summary = summary_of(ds, Criteria.of(threshold, tolerance), methods)
    names, kind = Names(summary, labels or {}), figure_kind(summary, name)
    panels = [] if ax is None else list(np.ravel(np.array(ax, object)))
    arrangement = Arrangement(
        summary, names, kind.x or x, len(panels) == 1, bool(kind.x) and len(panels) != 1, y
    )
    if len(panels) == 1 and kind.source != "map":
        kind = kind._replace(parts=kind.parts[:1])
        most = MAX_CURVES if len(summary.methods) == 1 else len(DASHES)
        count = len(arrangement.panels[0].series)
        require(count <= most, f"one axes cannot tell {count} curves a method apart: {_FEWER}")

    if ax is None:
        from matplotlib import pyplot  # It picks a backend, which a report does not need.

        # A notebook's backend changes settings as it loads, and leaving a style would undo them.
        pyplot.close(pyplot.figure())
    with styled(None if style is None else str(style)):
        composition = Composition(summary, names, arrangement, kind)
        needed, count = len(composition.steps), composition.count
        if count > MAX_PANELS:
            say(f"note: this shows {MAX_PANELS} of {count} panels: select others with .sel")
        require(needed > 0, f"{name} has nothing to show: no trial of this selection is done")
        if ax is None:
            figure = pyplot.figure(layout="none")
            composition.fill(figure)
            panels = figure.axes
        else:
            require(
                len(panels) == needed, f"{name} needs {needed} axes, not {len(panels)}: {_FEWER}"
            )
            entries = composition.draw(panels)
            if legend and entries:
                panels[0].legend(entries.values(), [as_text(text) for text in entries])
    return panels[0] if len(panels) == 1 else np.array(panels, object)


_FEWER = "select fewer points with ds.sel, or leave out `ax`"
