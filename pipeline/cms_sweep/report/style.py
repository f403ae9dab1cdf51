"""The look that all figures share. What a user has set in Matplotlib comes before ours."""

import itertools
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.rcsetup import cycler

from admm_cms import InputError
from admm_cms.model.errors import require

Look = dict[str, Any]
"""Arguments of `Axes.plot`."""

FAINT = 0.3
"""The opacity of what is drawn faintly."""
DASHES = ["-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (7, 2))]
_MARKERS = "os^DvP*X<>hpdH"
_BUILT_IN = (
    *("cms", "cms_7ghz", "cms_10ghz", "bartlett", "nomp", "cms_refined", "robust"),
    *("capon", "music", "esprit", "sage", "omp", "anm", "coherent"),
)
# The first seven are Okabe and Ito's, and the others Paul Tol's: both suit colour blindness.
_COLOURS = [
    *("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#882255", "#999933", "#332288", "#ee3377", "#777777", "#44aa99", "#117733"),
]
_OURS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.titlesize": "medium",
    "figure.figsize": (4.8, 3.0),
    # STIX is a fifth as costly to embed as DejaVu, which fills in the characters that it lacks.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "ps.fonttype": 42,
    "savefig.dpi": 160,
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
}
_IEEE: dict[Any, Any] = {
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=["0.0", "0.45", "0.25", "0.55", "0.1"]),
    "figure.figsize": (3.5, 2.2),
    "font.size": 8,
    "legend.columnspacing": 1.0,
    "legend.fontsize": 8,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 0.9,
    "lines.markeredgewidth": 0.7,
    "lines.markersize": 3.8,
    "pdf.fonttype": 42,
    "savefig.bbox": "standard",
    "savefig.dpi": 300,
}
logging.getLogger("fontTools").setLevel(logging.ERROR)


@contextmanager
def styled(style: str | None = None) -> Iterator[None]:
    """Our settings wherever the user has kept Matplotlib's, and then this style."""
    ours = {key: value for key, value in _OURS.items() if _is_default(key)}
    if not (_is_default("font.sans-serif") and _is_default("font.serif")):
        ours.pop("font.family", None)
    chosen = style_settings(style)
    if "font.sans-serif" in chosen or "font.serif" in chosen:
        ours.pop("font.family", None)
    if "font.size" in chosen or not _is_default("font.size"):
        ours.pop("legend.fontsize", None)
    with mpl.rc_context(ours | chosen), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def style_settings(style: str | None) -> dict[Any, Any]:
    """The settings of `ieee`, of a style that Matplotlib knows by name, or of a file."""
    if style is None:
        return {}
    if style == "ieee":
        return _IEEE
    if style in matplotlib.style.library:
        return dict(matplotlib.style.library[style])
    file = Path(style).expanduser()
    require(
        file.is_file(),
        f"style: there is no file {file}: give ieee, an .mplstyle file, or a style of "
        "Matplotlib's such as ggplot",
    )
    try:
        settings = mpl.rc_params_from_file(file, fail_on_error=True, use_default_template=False)
    except ValueError as error:
        raise InputError(f"style: {file} is not a Matplotlib style: {error}") from None
    require(len(settings) > 0, f"style: {file} has no line such as `font.size: 8`")
    return {key: value for key, value in settings.items() if key != "backend"}


def has_fixed_width() -> bool:
    """Whether a style sets the width of figures, which then holds for any number of panels."""
    return tuple(mpl.rcParams["figure.figsize"]) != _OURS["figure.figsize"]


def _is_default(key: Any) -> bool:
    return bool(mpl.rcParams[key] == mpl.rcParamsDefault[key])


def line_styles(methods: Iterable[str]) -> list[Look]:
    """Styles that differ in marker and dashes as well as in colour.

    A built-in method looks the same in every figure. The others take the styles that are left.
    A user's own cycle of colours is followed in its order.
    """
    is_ours = mpl.rcParams["axes.prop_cycle"] in (
        _OURS["axes.prop_cycle"],
        _IEEE["axes.prop_cycle"],
    )
    fixed = [_BUILT_IN.index(name) if is_ours and name in _BUILT_IN else None for name in methods]
    free = (number for number in itertools.count() if number not in fixed)
    return [line_style(next(free) if number is None else number) for number in fixed]


def varied(look: Look, **changes: Any) -> Look:
    """A look with some arguments changed."""
    return look | changes


def line_style(number: int) -> Look:
    """One of an endless list of styles. The colour cycle may also set dashes and markers."""
    cycle = list(mpl.rcParams["axes.prop_cycle"])
    look = {
        "color": "black",
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": DASHES[number % len(DASHES)],
    }
    look |= cycle[number % len(cycle)]
    is_hollow = number // len(DASHES) % 2 == 0
    face = mpl.rcParams["axes.facecolor"] if is_hollow else look["color"]
    return look | {"markerfacecolor": face}
