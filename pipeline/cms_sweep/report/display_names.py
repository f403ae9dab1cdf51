"""Methods, settings and points in words, for tables and figures."""

from collections.abc import Iterable, Mapping
from typing import Any

from admm_cms.model.errors import require
from admm_cms.model.parameters import PARAMETERS
from cms_sweep.analysis.summary import Summary
from cms_sweep.config.tree import suggest
from cms_sweep.config.units import is_frequency, with_unit
from cms_sweep.console import printable
from cms_sweep.store.layout import Point
from cms_sweep.store.marks import CAPPED, KINDS, MIXED, STALE, suffix

MAX_LABEL = 60
ON_EVERY_NAME = MIXED, STALE, CAPPED
"""The marks that follow a method's name wherever it stands."""
_UNITS = {
    **{parameter.unit: parameter.unit_text for parameter in PARAMETERS},
    **{"dbm_hz": "dBm/Hz", "deg": "degrees", "ns": "ns", "hz": "Hz", "ghz": "GHz"},
    **{"m": "m", "db": "dB", "dbi": "dBi", "dbm": "dBm"},
}
_WORDS = {
    "power_dbm": "transmit power",
    "snr_db": "SNR",
    "separation_ns": "delay separation",
    "separation_deg": "angle separation",
    "dense.power_db": "dense multipath power",
    "dense.decay_ns": "dense multipath decay",
    **{f"tolerance.{p.name}": f"{p.title} tolerance" for p in PARAMETERS},
    "threshold": "peak threshold",
    "qam_order": "QAM order",
    "carrier_hz": "carrier frequency",
    "xi": "scattering coefficient",
}
_SHORT = {"n": "number of", "min": "minimum", "max": "maximum", "rx": "receive", "tx": "transmit"}


def label(text: object, length: int = MAX_LABEL) -> str:
    """A user's name or value, on one line of bounded length. Its two ends are kept."""
    line = " ".join(printable(str(text)).split())
    if len(line) <= length:
        return line
    head = (length - 3) // 2
    return f"{line[:head]}...{line[head + 3 - length :]}"


def key_in_words(key: str) -> tuple[str, str]:
    """A key of the config as words and a unit, such as ("phase error", "degrees").

    A frequency has no unit here, since each of its values has its own, as in "10 GHz".
    """
    parts = key.split(".")
    entry = int(parts.pop()) + 1 if parts[-1].isdigit() and len(parts) > 1 else None
    name, unit = parts[-1], ""
    for end, symbol in _UNITS.items():
        if name.endswith(f"_{end}"):
            name, unit = name.removesuffix(f"_{end}"), symbol
            break
    plain = " ".join(_SHORT.get(word, word) for word in name.split("_"))
    words = _WORDS.get(".".join(parts[-2:]), _WORDS.get(parts[-1], plain))
    if parts[0] in ("methods", "impairments", "admm", "nomp") and len(parts) > 1:
        words = f"{words} of {parts[-2]}"
    elif len(parts) > 1 and parts[-2].endswith("_pattern"):
        words = f"{key_in_words(parts[-2])[0]} {words}"
    if entry is not None:
        words = f"{words} of {'path' if parts[0] == 'scene' else 'band'} {entry}"
    return label(words), "" if is_frequency(key) else unit


def axis_title(key: str) -> str:
    """A key as the title of an axis or a column, such as "Phase error (degrees)"."""
    words, unit = key_in_words(key)
    return f"{_capitalised(words)} ({unit})" if unit else _capitalised(words)


def setting_text(key: str, value: Any) -> str:
    """A key with its value, such as "Phase error 5 degrees"."""
    words, unit = key_in_words(key)
    if isinstance(value, str | bool) or value is None:
        return f"{_capitalised(words)}: {value_text(key, value)}"
    if words.startswith("number of "):
        counted = words.removeprefix("number of ")
        return f"{value_text(key, value)} {counted.removesuffix('s') if value == 1 else counted}"
    words += ":" * words[-1:].isdigit()  # As in "of band 2: 8 GHz".
    return f"{_capitalised(words)} {value_text(key, value)} {unit}".rstrip()


def value_text(key: str, value: Any) -> str:
    """A setting's value."""
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    value = with_unit(key, value)
    return label(f"{value:g}" if isinstance(value, float) else value)


def on_bounds(summary: Summary) -> str:
    """A sentence on what the bounds leave out, if they leave out anything."""
    left_out = summary.left_out_of_bounds
    return f"The bound leaves out {label(left_out, 2 * MAX_LABEL)}." if left_out else ""


def _capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


class Names:
    """What the methods, dimensions and points of one summary are called."""

    def __init__(self, summary: Summary, labels: Mapping[str, str]) -> None:
        self._summary, self._labels = summary, labels
        layout = summary.manifest.layout
        known = [*layout.methods, *layout.dims.get("case", ())]
        for name in labels:
            hint = suggest(str(name), known)
            require(name in known, f"labels: there is no method or case {name}: {hint}")
        shown = [label(labels.get(name, name)) for name in summary.methods]
        for text in shown:
            require(
                not labels or shown.count(text) == 1,
                f"labels: two methods would be called {text}: give each a label of its own",
            )
        keys = dict(zip(list(layout.dims)[1:], layout.axes, strict=False))
        self.keys = {name: keys.get(name, name) for name in layout.dims}
        """Each dimension's key in the config."""

    def method(self, name: str, also: Iterable[str] = (), at: tuple[Any, ...] = ()) -> str:
        """A method's label with its marks.

        Args:
            name: The method.
            also: Kinds of mark to show beside those of `ON_EVERY_NAME`.
            at: An index along the dimensions. Only the marks that hold there are shown.
        """
        marks, row = self._summary.marks, self._summary.methods.index(name)
        shown = [kind for kind in KINDS if kind in (*ON_EVERY_NAME, *also)]
        end = suffix(kind for kind in shown if marks[kind][(row, *at)].any())
        return label(self._labels.get(name, name), max(20, MAX_LABEL - len(end))) + end

    def in_legend(self, row: int, also: Iterable[str] = ()) -> str:
        """A method's label in a figure, which also owns up to the trials that its curve lacks."""
        text = self.method(self._summary.methods[row], also)
        failed = int(self._summary.points["failed"][row].sum())
        return f"{text}, {failed:,} failed" if failed else text

    def value(self, dim: str, index: int) -> str:
        """One value of a dimension, without its name."""
        value = self._summary.dims[dim][index]
        if dim == "case":
            return label(self._labels.get(value, value))
        # Where a neutral axis is the frequency that it moves, it is written as one.
        moved = self._summary.settings.get(dim, {}).values()
        keys = [key for key, there in moved if is_frequency(key) and there == value]
        return value_text(keys[0] if keys else self.keys[dim], value)

    def along(self, dim: str, points: list[Point]) -> tuple[str, list[str]]:
        """The key that changes along some points of a dimension, and its value at each."""
        moved = [self._summary.settings.get(dim, {}).get(point[1:]) for point in points]
        settings = [setting for setting in moved if setting is not None]
        if len(settings) == len(points):
            return settings[0].key, [value_text(*setting) for setting in settings]
        number = list(self._summary.dims).index(dim)
        return self.keys[dim], [self.value(dim, point[number]) for point in points]

    def coordinate(self, dim: str, index: int) -> str:
        """One value of a dimension, with its name and unit. A case speaks for itself."""
        if dim == "case":
            return self.value(dim, index)
        return setting_text(self.keys[dim], self._summary.dims[dim][index])

    def at(self, dim: str, point: Point) -> str:
        """`coordinate` at a point, where a neutral axis is called by the setting that it moves."""
        setting = self._summary.settings.get(dim, {}).get(point[1:])
        if setting is not None:
            return setting_text(*setting)
        return self.coordinate(dim, point[list(self._summary.dims).index(dim)])

    def place(self, point: Point, dims: Iterable[str] | None = None) -> str:
        """A point's coordinates along these dimensions, or along all."""
        return ", ".join(self.at(dim, point) for dim in (self.keys if dims is None else dims))
