"""Profiles as maps and from each side, with paths marked."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from admm_cms.model.arrays import Array
from admm_cms.model.parameters import PARAMETERS
from cms_sweep.report import canvas
from cms_sweep.report.display_names import label, setting_text
from cms_sweep.report.scales import set_range
from cms_sweep.report.style import Look, line_style, line_styles, styled, varied
from cms_sweep.store.profiles import Profiles

RANGE_DB = 30
MARGIN = 25
"""Degrees or nanoseconds that are shown around the paths."""
MAX_PIXELS = 400
MAX_RULED_PATHS = 12
_TITLES = {p.name: f"{p.title.capitalize()} ({p.unit_text})" for p in PARAMETERS}


def draw_profiles(
    profiles: Profiles,
    folder: Path,
    labels: Mapping[str, str] | None = None,
    style: str | None = None,
) -> list[Path]:
    """Write each method's maps of the first axis with each other one, then a curve per axis.

    Each shows the profile's maximum over the axes that it leaves out.
    """
    names = [label((labels or {}).get(name, name)) for name in profiles.method]
    windows = {axis: _window(profiles.axes[axis], profiles.paths[axis]) for axis in profiles.axes}
    first, *middle, last = profiles.axes
    planes = [(last, first), *((first, other) for other in middle)]
    with styled(style):
        figure = canvas.new_figure()
        for number, name in enumerate(names):
            for (x, y), axes in zip(planes, canvas.add_panels(figure, len(planes)), strict=True):
                _map(axes, profiles, number, x, y)
                set_range(axes, "x", *windows[x])
                set_range(axes, "y", *windows[y])
                axes.set(xlabel=_TITLES[x], ylabel=_TITLES[y], title=canvas.as_text(name))

        looks = [look | {"marker": None} for look in line_styles(profiles.method)]
        sides = canvas.add_panels(figure, len(profiles.axes))
        for x, axes in zip(profiles.axes, sides, strict=True):
            curves = [_seen_along(profiles, number, x) for number in range(len(names))]
            _side(axes, profiles.axes[x], np.array(curves), looks, profiles.paths[x])
            set_range(axes, "x", *windows[x])
            axes.set(xlabel=_TITLES[x], title=_capture_text(profiles.attributes))

        legend: dict[str, Any] = dict(zip(names, sides[0].lines, strict=False))
        legend[label(profiles.attributes.get("paths", "paths"))] = Line2D([], [], **_ring(7))
        for decibels in range(0, RANGE_DB + 1, 10):
            shade = mpl.colormaps["Greys"](1 - decibels / RANGE_DB)
            text = f"{-decibels} dB".replace("-", "\N{MINUS SIGN}")
            legend[text] = Patch(facecolor=shade, edgecolor="0.5", linewidth=0.5)
        canvas.arrange(figure, legend, across=_across(len(names), len(planes)))
        return canvas.save(figure, folder, "profile")


def _across(n_methods: int, n_maps: int) -> int:
    """Panels in a row. One method's maps stay together."""
    if n_maps > 1:
        return n_maps * (2 if n_methods > 1 and n_maps == 2 else 1)
    return 2 if n_methods in (2, 6) else 3


def _seen_along(profiles: Profiles, number: int, *kept: str) -> Array:
    """A method's profile with only these axes, in this order: its maximum over the others."""
    places = [list(profiles.axes).index(axis) for axis in kept]
    profile = np.moveaxis(profiles.profile[number], places, range(len(kept)))
    return np.asarray(profile.max(axis=tuple(range(len(kept), profile.ndim))))


def _capture_text(attributes: dict[str, Any]) -> str:
    for key in "snr_db", "power_dbm":
        if isinstance(attributes.get(key), int | float):
            return setting_text(key, attributes[key])
    return ""


def _ring(size: float) -> Look:
    colour = line_style(2)["color"]
    return {"linestyle": "none", "marker": "o", "ms": size, "mfc": "none", "color": colour}


def _map(axes: Axes, profiles: Profiles, number: int, x: str, y: str) -> None:
    decibels = 20 * np.log10(np.maximum(_shrink(_seen_along(profiles, number, y, x)), 1e-6))
    # As ready colours and at its own size, an image is neither resampled twice nor large in a PDF.
    axes.imshow(
        mpl.colormaps["Greys"](1 + decibels / RANGE_DB, bytes=True),
        extent=(*_edges(profiles.axes[x]), *_edges(profiles.axes[y])),
        origin="lower",
        aspect="auto",
        interpolation="none",
    )
    halo = varied(_ring(10), color="white", markeredgewidth=2.2)
    axes.plot(profiles.paths[x], profiles.paths[y], **halo)
    axes.plot(profiles.paths[x], profiles.paths[y], **_ring(10))
    axes.grid(False)


def _side(axes: Axes, x: Array, curves: Array, looks: list[Look], marks: Array) -> None:
    for curve, look in zip(curves, looks, strict=True):
        axes.plot(x, curve, **look)
    axes.plot(marks, np.full(marks.size, 1.08), **_ring(5))
    if marks.size <= MAX_RULED_PATHS:
        axes.vlines(marks, 0, 1.05, color="0.7", linewidth=0.6, zorder=1)
    set_range(axes, "y", 0, 1.15)
    axes.set_ylabel("Relative magnitude")
    axes.grid(False)


def _window(centres: Array, marks: Array) -> tuple[float, float]:
    """The marks, and as much of `MARGIN` around them as is on the grid."""
    low, high = _edges(centres)
    marks = marks[np.isfinite(marks)]
    if not marks.size:
        return low, high
    first, last = marks.min(), marks.max()
    return min(first, max(low, first - MARGIN)), max(last, min(high, last + MARGIN))


def _edges(centres: Array) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / max(centres.size - 1, 1) / 2
    return centres[0] - half, centres[-1] + half


def _shrink(profile: Array) -> Array:
    """Merge cells by their maximum, so that no one-cell peak falls between the pixels."""
    for axis, size in enumerate(profile.shape):
        if size > MAX_PIXELS:
            starts = np.arange(MAX_PIXELS) * size // MAX_PIXELS
            profile = np.maximum.reduceat(profile, starts, axis)
    return profile
