"""The scales and ticks of axes."""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from cms_sweep.config.units import frequency_text
from cms_sweep.report.arrangement import Horizontal
from cms_sweep.report.canvas import as_text
from cms_sweep.report.display_names import label

MAX_LOG_TICKS = 6
_LONGEST_NAME = 24
_DIGIT_WIDTH = 0.55
"""As a share of the font's size."""


def set_horizontal(axes: Axes, horizontal: Horizontal) -> None:
    """Name and scale the x axis of curves."""
    x, names = horizontal.places, horizontal.names
    axes.set_xlabel(as_text(horizontal.title))
    if names is not None:
        axes.set_xlim(-0.5, len(names) - 0.5)
        texts = [as_text(label(name, _LONGEST_NAME)) for name in names]
        if max(map(len, names)) * len(names) <= 36:
            axes.set_xticks(x, texts)
        else:
            axes.tick_params("x", rotation=30)
            axes.set_xticks(x, texts, ha="right", rotation_mode="anchor")
        axes.xaxis.grid(False)
        axes.vlines(x[1:] - 0.5, 0, 1, "0.8", lw=0.5, transform=axes.get_xaxis_transform())
    elif x[0] > 0 and x[-1] >= 30 * x[0] and np.median(x) < x[-1] / 4:
        set_log_range(axes, "x", x[0], x[-1])
    else:
        margin = 0.04 * (x[-1] - x[0]) or 1
        axes.set_xlim(x[0] - margin, x[-1] + margin)
        whole = bool((x == x.round()).all())
        locator = MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10])
        _set_ticks(axes.xaxis, x if x.size <= 2 else locator.tick_values(x[0], x[-1]))
    if horizontal.is_frequency:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda hz, _: as_text(frequency_text(hz))))


def set_scale(axes: Axes, which: str, scale: str) -> None:
    """Scale the axis "x" or "y" to what is drawn, as "probability", "linear" or "log"."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    if scale == "probability":
        axes.set(**{f"{which}lim": (-0.03, 1.03)})
        _set_ticks(axis, np.linspace(0, 1, 6))
    elif not (np.isfinite(low) and np.isfinite(high)):
        _set_ticks(axis, [])
    elif scale == "log" and low > 0:
        set_log_range(axes, which, low, high)
    else:
        margin = 0.05 * (high - low) or 0.1 * abs(high) or 1
        set_range(axes, which, low - (margin if low else 0.03 * (high + margin)), high + margin)


def set_range(axes: Axes, which: str, low: float, high: float) -> None:
    """Give the axis "x" or "y" these limits, on a linear scale."""
    axes.set(**{f"{which}lim": (low, high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    _set_ticks(axis, MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))


def set_log_range(axes: Axes, which: str, low: float, high: float) -> None:
    """Give the axis "x" or "y" a logarithmic scale that holds these values, with a margin."""
    margin = max(1.15 * (high / low) ** 0.03, (3 * low / high) ** 0.5)
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low / margin, high * margin)})
    _log_ticks(axes.xaxis if which == "x" else axes.yaxis, low / margin, high * margin)


def set_count_scale(axes: Axes, which: str) -> None:
    """Scale an axis of counts, which is logarithmic above 0.1 and linear below."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    high = max(float(np.nan_to_num(axis.get_data_interval()[1])), 1) * 1.3
    axes.set(**{f"{which}lim": (-0.01, high)})
    set_symlog = axes.set_xscale if which == "x" else axes.set_yscale
    set_symlog("symlog", linthresh=0.1, linscale=0.6)
    _set_ticks(axis, [0, *10.0 ** np.arange(-1, np.log10(high))])


def _log_ticks(axis: Axis, low: float, high: float) -> None:
    exponents = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,):
        places = np.outer(10**exponents, steps).ravel()
        places = places[(low <= places) & (places <= high)]
        if places.size <= MAX_LOG_TICKS:
            break
    stride = max(1, math.ceil(places.size / MAX_LOG_TICKS))
    _set_ticks(axis, places[::stride])


def _set_ticks(axis: Axis, places: object) -> None:
    """Fixed ticks, and none out of view: each that Matplotlib makes costs a millisecond."""
    low, high = sorted(axis.get_view_interval())
    places = np.asarray(places, float)
    axis.set_major_locator(_SpacedTicks(places[(low <= places) & (places <= high)].tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick_text))


class _SpacedTicks(FixedLocator):
    """Leaves out x ticks until their labels fit, which only the finished layout can tell."""

    def __call__(self) -> list[float]:
        places, axis = list(super().__call__()), self.axis
        if not isinstance(axis, XAxis) or len(places) < 3:
            return places
        pixels = axis.axes.transData.transform([(place, 1) for place in places])[:, 0]
        size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
        digit = _DIGIT_WIDTH * size * axis.figure.dpi / 72
        widths = digit * np.array([len(axis.get_major_formatter()(place)) for place in places])
        for stride in 1, 2:
            kept = widths[::stride]
            if (np.abs(np.diff(pixels[::stride])) >= (kept[1:] + kept[:-1]) / 2).all():
                return places[::stride]
        return places[::3]


def _tick_text(value: float, _: object) -> str:
    text = f"{value + 0.0:.6g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    return as_text(text.replace("-", "\N{MINUS SIGN}"))
