"""Panels and a legend on a page, and the page as files.

Margins follow from the font sizes. A layout engine would draw each figure twice more.
"""

import io
import math
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from cms_sweep.outputs import write_output
from cms_sweep.report.latex_text import escaped
from cms_sweep.report.style import has_fixed_width

PANEL_INCHES = 3.5
_TIE = "\N{NO-BREAK SPACE}"
"""Keeps a number and its unit on one line."""
_LINE = 1.25
"""The height of a line, in font sizes."""
Legend = Mapping[str, Any]
"""Each entry's text, and its artist."""


def as_text(text: str) -> str:
    """Text that stays text, also under a style that sets it with LaTeX."""
    text = re.sub(r"(?<!\S)-(?=\d)", "\N{MINUS SIGN}", text)
    return escaped(text) if mpl.rcParams["text.usetex"] else text


def blank_key() -> Line2D:
    """What stands beside a remark in a legend."""
    return Line2D([], [], linestyle="none")


def new_figure() -> Figure:
    """A figure that pyplot does not know of."""
    dpi = mpl.rcParams["savefig.dpi"]
    layout: Any = "none"  # Not even if a style asks for an engine.
    figure = Figure(dpi=None if dpi == "figure" else dpi, layout=layout)
    FigureCanvasAgg(figure)
    return figure


def add_panels(figure: Figure, count: int) -> list[Axes]:
    """Axes that `arrange` will place."""
    return [figure.add_axes((0, 0, 1, 1)) for _ in range(count)]


def arrange(figure: Figure, legend: Legend, across: int, widen: float = 1) -> None:
    """Size the figure, and place its panels in rows above the legend.

    Args:
        figure: Its axes are drawn and labelled.
        legend: What goes below them.
        across: Panels in a row. A style's fixed width may hold fewer.
        widen: How much wider than usual a panel should be.
    """
    panels = figure.axes
    width, height = mpl.rcParams["figure.figsize"]
    if not has_fixed_width():
        width = max(width, PANEL_INCHES * widen * across)
        height *= 1 if len(panels) == 1 else 0.9
    elif width < PANEL_INCHES * widen * across:
        narrowest = widen * (20 if len(panels) <= 3 else 15) * _inches("font.size")
        across = 2 if width >= 2 * narrowest and across > 1 else 1
        height *= 1 if len(panels) == 1 else 0.8

    cell = width / across
    tick, name = _inches("ytick.labelsize"), _inches("axes.labelsize")
    height = max(height, 13 * name)
    titles = [_wrap(axes.title, cell - 5 * tick) for axes in panels]
    y_lines = max(_wrap(axes.yaxis.label, height - 3.5 * name) for axes in panels)
    x_lines = max(_wrap(axes.xaxis.label, cell - 4 * tick) for axes in panels)
    y_gap = 0.1 + tick * max(1.4, 0.52 * max(_longest_tick(axes) for axes in panels))
    x_gap = 0.1 + _inches("xtick.labelsize") + max(_slant_inches(axes) for axes in panels)
    left, right = y_gap + _LINE * name * y_lines + 0.03, 1.2 * tick
    if bars := [bar for axes in panels for bar in axes.child_axes if isinstance(bar, Axes)]:
        right += 0.3 + 0.52 * tick * max(map(_longest_tick, bars))
        right += _LINE * name * max(_wrap(bar.yaxis.label, height - 3.5 * name) for bar in bars)
    below = x_gap + _LINE * name * x_lines + 0.04
    above = 0.08 + _LINE * _inches("axes.titlesize") * max(titles) + (0.06 if max(titles) else 0)
    inner = cell - left - right, height - 4 * name
    row = below + inner[1] + above

    down = math.ceil(len(panels) / across)
    legend_inches = _add_legend(figure, legend, width)
    total = row * down + legend_inches
    figure.set_size_inches(width, total)
    for number, axes in enumerate(panels):
        x = cell * (number % across) + left
        y = total - row * (number // across + 1) + below
        axes.set_position((x / width, y / total, inner[0] / width, inner[1] / total))
        # Placed labels and titles spare Matplotlib from measuring every tick for them.
        axes.yaxis.set_label_coords(-y_gap / inner[0], 0.5)
        axes.xaxis.set_label_coords(0.5, -x_gap / inner[1])
        axes.set_title(axes.get_title(), y=1)


def save(figure: Figure, folder: Path, name: str) -> list[Path]:
    """Write the figure as PNG and as PDF, and return the two files."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 2})
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return [
        write_output(folder, f"{name}.png", png.getvalue()),
        write_output(folder, f"{name}.pdf", pdf.getvalue()),
    ]


def _add_legend(figure: Figure, entries: Legend, width: float) -> float:
    """Add a legend with as many columns as fit, and return its height in inches."""
    if not entries:
        return 0
    size = _inches("legend.fontsize")
    handle = size * (mpl.rcParams["legend.handlelength"] + mpl.rcParams["legend.handletextpad"])
    spacing = size * mpl.rcParams["legend.columnspacing"]
    most = max(10, int((width - handle - 2 * size) / (1.15 * _character() * size)))
    texts = [as_text(textwrap.fill(text, most)) for text in entries]
    typical = handle + spacing + 0.85 * _character() * size * sum(map(len, texts)) / len(texts)
    rows = math.ceil(len(texts) / max(1, int((width + spacing) / typical)))
    columns = math.ceil(len(texts) / rows)
    while True:
        legend = figure.legend(
            entries.values(), texts, loc="lower center", ncols=columns, borderaxespad=0.2
        )
        for text in legend.get_texts():
            text.set_linespacing(1)
        box = legend.get_window_extent()
        if columns == 1 or box.width / figure.dpi <= width - 0.04:
            return box.height / figure.dpi + 0.05
        legend.remove()
        columns -= 1


def _wrap(text: Any, inches: float) -> int:
    """Break a text to fit a length, and return its number of lines."""
    most = max(8, int(inches * 72 / (_character() * text.get_fontsize())))
    tied = re.sub(r"(?<=\d) (?=([kMG]?Hz|dBm?|ns|m|m/s)\b)", _TIE, text.get_text())
    lines = [part for line in tied.splitlines() for part in textwrap.wrap(line, most)]
    text.set(text="\n".join(lines).replace(_TIE, " "), linespacing=1)
    return len(lines)


def _longest_tick(axes: Axes) -> int:
    low, high = sorted(axes.get_ylim())
    places = [place for place in axes.yaxis.get_majorticklocs() if low <= place <= high]
    return max(map(len, axes.yaxis.get_major_formatter().format_ticks(places)), default=1)


def _slant_inches(axes: Axes) -> float:
    """The further height of slanted names along the horizontal axis."""
    degrees = axes.xaxis.get_tick_params().get("rotation", 0)
    if not degrees:
        return 0
    longest = max(len(text.get_text()) for text in axes.get_xticklabels())
    return longest * _character() * _inches("xtick.labelsize") * math.sin(math.radians(degrees))


def _character() -> float:
    """The mean width of a character, in font sizes. Ours is a narrow font."""
    return 0.46 if mpl.rcParams["font.family"][0] == "STIXGeneral" else 0.56


def _inches(key: Any) -> float:
    return FontProperties(size=mpl.rcParams[key]).get_size_in_points() / 72
