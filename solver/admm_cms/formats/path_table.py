"""The header and the rows of a path list, as people save them."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from admm_cms.formats.path_limits import numbered_lines
from admm_cms.formats.text import plain_name
from admm_cms.model.errors import InputError, require

COLUMNS = ("path", "carrier_ghz", "angle_deg", "delay_ns", "gain_db", "phase_deg")
OPTIONAL_COLUMNS = ("link", "source_range_m")
USER_COLUMNS = ("user_x_m", "user_y_m", "user_z_m", "user_heading_deg")
_AZIMUTH, _ELEVATION, _ZENITH = "azimuth|azim|az", "elevation|elev|el", "zenith|zen"
_ANGLE_UNIT = r"(_in)?(_?(degs?|degrees?|rad|radians?))?"


def _arriving(words: str) -> str:
    end = "aoa|doa|arrival|rx"
    return rf"(({end})_?)?({words})(_?angle)?(_?({end}|of_arrival))?{_ANGLE_UNIT}"


def _leaving(words: str, alone: str) -> str:
    end, angle = "aod|dod|departure|tx", "(_?angle)?"
    spellings = rf"({end})_?({words}){angle}|({words}){angle}_?(of_)?({end})|({alone}){angle}"
    return f"({spellings}){_ANGLE_UNIT}"


SPATIAL_SPELLINGS = {
    "azimuth_deg": _arriving(_AZIMUTH),
    "elevation_deg": _arriving(f"{_ELEVATION}|eoa"),
    "zenith_deg": _arriving(f"{_ZENITH}|zoa"),
    "departure_deg": _leaving(_AZIMUTH, "departure|aod|dod|angle_of_departure|tx_?angle"),
    "departure_elevation_deg": _leaving(_ELEVATION, "eod"),
    "departure_zenith_deg": _leaving(_ZENITH, "zod"),
    "speed_m_s": r"(radial_?)?(speed|velocity)(_in)?(_?(m_?s|m_per_s|mps|km_?h|kph|mph))?",
    "doppler_hz": r"doppler(_?(shift|freq|frequency))?(_in)?(_?k?hz)?",
    **{name: name for name in USER_COLUMNS},
}
"""The columns that a line of antennas does not need, and the patterns of their headers."""
ROWS_PER_BLOCK = 20_000

_TITLE_LINES = 100
_HEADER_LENGTH = 100_000
_RULE = re.compile(r"[\s:=-]*")
_LIKE_LINK = re.compile(r"(links?|rx|receiver|ue)_?(id|idx|index|name|no|nr|num|number)?")
_SPATIAL = {name: re.compile(pattern) for name, pattern in SPATIAL_SPELLINGS.items()}
_UNIT_SPELLINGS = {
    "deg": ("degree", "degrees", "degs", "\u00b0", "\u00ba", "\ufffd"),
    "ns": ("nsec", "nanosecond", "nanoseconds"),
    "m": ("metre", "metres", "meter", "meters"),
    "ghz": ("gigahertz",),
    "db": ("decibel", "decibels"),
}
_UNITS = {spelling: unit for unit, more in _UNIT_SPELLINGS.items() for spelling in (unit, *more)}
_OTHER_UNITS = ("hz", "khz", "mhz", "s", "ms", "us", "ps", "rad", "radians", "dbm", "dbw", "linear")


class Header(NamedTuple):
    """Where a table starts, and what its columns are."""

    line: int
    separator: str
    written: list[str]
    """The names as they stand in the file, without case or punctuation."""
    names: list[str]
    """The same, each with its unit where that stands in the row below."""

    @property
    def spatial(self) -> dict[str, list[int]]:
        """Where the table has each of `SPATIAL_SPELLINGS`, under any spelling."""
        places = {
            name: [
                place for place, written in enumerate(self.written) if pattern.fullmatch(written)
            ]
            for name, pattern in _SPATIAL.items()
        }
        return {name: found for name, found in places.items() if found}

    @property
    def like_link(self) -> set[str]:
        """The columns that may be meant as `link`, where that is missing."""
        if "link" in self.names:
            return set()
        return {n for n in self.names if _LIKE_LINK.fullmatch(re.sub(r"[^a-z0-9_]", "", n))}


class Block(NamedTuple):
    """Some rows: their line numbers, and the cells of each column that we use."""

    lines: list[int]
    cells: dict[str, list[str]]
    units: list[tuple[int, list[str]]]
    """The rows of units among them, with their line numbers."""


def find_header(text: str) -> Header:
    """The first line that names all of `COLUMNS`, with any separator.

    Where none has `angle_deg`, an azimuth stands for it.
    """
    filled = (entry for entry in numbered_lines(text) if entry[1].strip(" \t,;"))
    candidates = list(itertools.islice(filled, _TITLE_LINES))
    best: set[str] = set()
    with_azimuth = None
    for (number, line), (_, below) in itertools.pairwise([*candidates, (0, "")]):
        for separator in ",;\t| ":
            written = [plain_name(cell) for cell in _split(line, separator)]
            names = _with_units(written, _split(below, separator))
            header, found = Header(number, separator, written, names), set(names) & set(COLUMNS)
            best = max(best, found, key=len)
            if found == set(COLUMNS):
                return _without_repeats(header)
            if set(COLUMNS) - found == {"angle_deg"} and "azimuth_deg" in header.spatial:
                with_azimuth = with_azimuth or header
    if with_azimuth:
        return _without_repeats(with_azimuth)
    missing = ", ".join(name for name in COLUMNS if name not in best)
    raise InputError(f"no column named {missing}: the header must be {','.join(COLUMNS)}")


def _without_repeats(header: Header) -> Header:
    for name in *COLUMNS, *OPTIONAL_COLUMNS:
        require(header.names.count(name) <= 1, f"has more than one column named {name}")
    return header


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip(" #")
    reader = csv.reader([line[:_HEADER_LENGTH]], delimiter=separator, skipinitialspace=True)
    return next(reader, [])


def _with_units(names: list[str], below: list[str]) -> list[str]:
    """`delay` above `ns` is `delay_ns`."""
    known = COLUMNS + OPTIONAL_COLUMNS
    completed = list(names)
    for index, (name, cell) in enumerate(zip(names, below, strict=False)):
        if _is_unit(cell):
            full = (column for column in known if column.rpartition("_")[0] == name != "")
            completed[index] = next((column for column in full if column not in names), name)
    return completed


def _unit(cell: str) -> str:
    bare = cell.strip(" #()[]{}'\"").casefold().removeprefix("in ")
    return _UNITS.get(bare, bare)


def _is_unit(cell: str) -> bool:
    return _unit(cell) in _UNITS or _unit(cell) in _OTHER_UNITS


def blocks(text: str, header: Header) -> Iterator[Block]:
    """The rows under the header, without those that are empty, comments, rules or units."""
    body = (line for _, line in itertools.islice(numbered_lines(text), header.line, None))
    if header.separator == " ":
        body = (line.strip() for line in body)
    reader = csv.reader(
        (f"{line}\n" for line in body), delimiter=header.separator, skipinitialspace=True
    )
    width, delay = len(header.names), header.names.index("delay_ns")
    lines: list[int] = []
    rows: list[list[str]] = []
    units: list[tuple[int, list[str]]] = []
    for row in reader:
        line = header.line + reader.line_num
        is_plain = len(row) == width and row[delay][-1:].isdigit()
        if is_plain or _holds_a_path(row, line, header):
            lines.append(line)
            rows.append(row if is_plain else row + [""] * width)
        elif any(map(_is_unit, row[1:])):
            units.append((line, row + [""] * width))
        if len(rows) == ROWS_PER_BLOCK:
            yield Block(lines, _cells(rows, header), units)
            lines, rows, units = [], [], []
    if rows:
        yield Block(lines, _cells(rows, header), units)


def _cells(rows: list[list[str]], header: Header) -> dict[str, list[str]]:
    cells = {}
    for index, name in enumerate(header.names):
        if name in (*COLUMNS, *OPTIONAL_COLUMNS, *header.like_link):
            cells[name] = [row[index].strip() for row in rows]
    for name, places in header.spatial.items():
        cells[name] = [row[places[0]].strip() for row in rows]
    return cells


def _holds_a_path(row: list[str], line: int, header: Header) -> bool:
    cells = [cell.strip() for cell in row]
    if _RULE.fullmatch("".join(cells)):
        return False
    if cells[0].startswith("#") and not any(cells[1:]):
        return False
    if [plain_name(cell) for cell in cells] == header.written:
        return False
    measured = {
        name: cell
        for name, cell in zip(header.names, cells, strict=False)
        if name in COLUMNS + OPTIONAL_COLUMNS and name not in ("path", "link")
    }
    has_digits = any(character.isdigit() for cell in measured.values() for character in cell)
    if not has_digits and any(_is_unit(cell) for cell in measured.values()):
        check_units(measured, line)
        return False
    require(
        not any(cells[len(header.names) :]),
        f"line {line} has {len(cells)} fields, but the header has {len(header.names)}: with "
        "decimal commas, separate the fields by semicolons",
    )
    return True


def check_units(units: dict[str, str], line: int) -> None:
    """Refuse a row that gives these columns other units than their names do."""
    for name, cell in units.items():
        wanted = "m/s" if name.endswith("_m_s") else name.rpartition("_")[2]
        require(
            _unit(cell) in (wanted, "", "-"),
            f"line {line} gives the unit {cell[:20]!r} for the column {name}: convert its values "
            f"to {wanted.replace('ghz', 'GHz').replace('db', 'dB')}, and correct the unit",
        )
