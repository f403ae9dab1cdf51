"""The numbers in a path list's cells."""

import math
import re

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require, require_range

_RANGES = {
    "carrier_ghz": (0.01, 999),
    "angle_deg": (-90, 90),
    "azimuth_deg": (-360, 360),
    "elevation_deg": (-90, 90),
    "zenith_deg": (0, 180),
    "departure_deg": (-360, 360),
    "departure_elevation_deg": (-90, 90),
    "departure_zenith_deg": (0, 180),
    "speed_m_s": (-1e5, 1e5),
    "doppler_hz": (-1e9, 1e9),
    "user_x_m": (-1e9, 1e9),
    "user_y_m": (-1e9, 1e9),
    "user_z_m": (-1e9, 1e9),
    "user_heading_deg": (-360, 360),
    "delay_ns": (0, 1e9),
    "gain_db": (-math.inf, 600),
    "phase_deg": (-math.inf, 1e12),
    "source_range_m": (1e-6, 1e12),
}
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}( [0-9]{3})+([.,][0-9]*)?")
_GROUPED = {
    mark: re.compile(rf"\n([+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}})(?=\n)") for mark in ".,"
}
_QUOTES = "'\"`\u2018\u2019\u201c\u201d\u201e "


class NumberReader:
    """Reads columns of one file, and keeps track of which decimal marks it has met.

    With `has_elevations`, `angle_deg` may lie around the whole circle.
    """

    def __init__(self, separator: str, has_elevations: bool = False) -> None:
        self._ranges = _RANGES | ({"angle_deg": _RANGES["azimuth_deg"]} if has_elevations else {})
        self._separator = separator
        self._certain_marks: set[str] = set()
        self._first_doubtful: dict[str, tuple[int, str]] = {}

    def read(self, name: str, cells: list[str], lines: list[int]) -> Array:
        """The values of some cells of a column."""
        if not _is_plain("".join(cells)):
            cells = [_bare(cell) for cell in cells]
        text = "\n".join(cells)
        values = _all_at_once(cells, text, *self._ranges[name])
        if values is None:
            values = np.array(
                [
                    _one(name, *entry, *self._ranges[name])
                    for entry in zip(cells, lines, strict=True)
                ]
            )
        for mark, pattern in _GROUPED.items():
            doubtful = pattern.findall(f"\n{text}\n") if mark in text else []
            if text.count(mark) > len(doubtful):
                self._certain_marks.add(mark)
            if doubtful:
                first = lines[cells.index(doubtful[0])], doubtful[0]
                self._first_doubtful[mark] = min(first, self._first_doubtful.get(mark, first))
        return values

    def check_decimal_marks(self, beside: "NumberReader | None" = None) -> None:
        """Refuse numbers such as 1,234 where the rest of the file does not show what they mean.

        `beside` has read other columns of the same file.
        """
        if beside is not None:
            self._certain_marks |= beside._certain_marks
        if not self._certain_marks and "," not in self._first_doubtful:
            return
        decimal = self._certain_marks or ({","} if self._separator == ";" else {"."})
        for line, cell in sorted(self._first_doubtful.values()):
            require(
                decimal == {cell[-4]},
                f"line {line}: {cell!r} is ambiguous, as a decimal or a thousands separator: use "
                "one decimal mark throughout, and no thousands separators",
            )


def _is_plain(text: str) -> bool:
    return not text.encode().translate(None, b"0123456789eE+-.,\n")


def _bare(cell: str) -> str:
    """Without quotes, a spreadsheet's `="..."`, a typographic minus, or spaces in thousands."""
    if cell.startswith('="'):
        cell = cell[1:]
    cell = cell.strip(_QUOTES).replace("\u2212", "-")
    return cell.replace(" ", "") if _SPACED.fullmatch(cell) else cell


def _all_at_once(cells: list[str], text: str, low: float, high: float) -> Array | None:
    """The values, or `None` if any cell needs a closer look."""
    if not _is_plain(text):
        return None
    if "," in text:
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.array(cells, float)
    except ValueError:
        return None
    in_range = np.isfinite(values) & (values >= low) & (values <= high)
    return values if in_range.all() else None


def _one(name: str, cell: str, line: int, low: float, high: float) -> float:
    if name == "gain_db" and cell.lower() in ("-inf", "-infinity"):
        return -math.inf
    if name == "source_range_m" and cell.lower() in ("inf", "infinity"):
        return math.inf
    if not cell:
        hint = ": for a path that is missing from a band, leave out the row"
        raise InputError(f"line {line}: {name} is empty{hint if name == 'gain_db' else ''}")
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"line {line}: {name} must be a plain number, but is {cell[:40]!r}")
    value = float(cell.replace(",", "."))
    if not (math.isfinite(value) and low <= value <= high):
        require_range(f"line {line}: {name}", value, low, high)
    return value
