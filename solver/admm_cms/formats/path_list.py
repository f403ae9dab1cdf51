"""A ray tracer's path list, as CSV."""

import cmath
import csv
import math
import re
from collections import defaultdict
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from admm_cms.formats import path_limits
from admm_cms.formats.path_directions import (
    SAME_PATH,
    SpatialReader,
    by_band,
    disagreement,
    pop_users,
)
from admm_cms.formats.path_names import Names
from admm_cms.formats.path_numbers import NumberReader
from admm_cms.formats.path_table import SPATIAL_SPELLINGS, blocks, find_header
from admm_cms.formats.text import decode, reading
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require
from admm_cms.simulation.scenes.links import LinkSet
from admm_cms.simulation.scenes.path_list import PathList

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_paths(file: str | PathLike[str]) -> PathList | LinkSet:
    """Read a CSV path list as a scene.

    Each row is one path in one band, with the columns `path`, `carrier_ghz`, `angle_deg`,
    `delay_ns`, `gain_db` and `phase_deg`, and optionally `link`, `source_range_m`, `azimuth_deg`,
    `elevation_deg`, `departure_deg`, `departure_elevation_deg` and `speed_m_s`. The gain is the
    complex g for 1 W, with the antennas and without the delay's phase. Reference:
    docs/channels.md. `PathFile` reads the ray tracers' own formats too.

    Args:
        file: The CSV file.

    Returns:
        A scene for `simulate`. Of several links, trial t takes link t.

    Raises:
        InputError: With the file, the line and the cause.
    """
    links = read_csv(Path(file)).without_empty_links()
    return links[0] if len(links) == 1 else links


def read_csv(file: Path) -> LinkSet:
    """The links of a path list, in the order in which it first names them."""
    with reading(file, path_limits.FILE_BYTES):
        try:
            columns, names, reader = _columns(*_text(file.read_bytes()))
        except csv.Error as error:
            raise InputError(f"is not valid CSV: {error}") from None
        links = _assemble(columns, reader, names["link"], names["path"])
    problems = {group: f"{file}: {problem}" for group, problem in links.spatial_problem}
    notes = (
        (f"the users' places are unknown: {problems.pop('user')}",) if "user" in problems else ()
    )
    return replace(links, spatial_problem=tuple(problems.items()), notes=notes)


def _text(data: bytes) -> tuple[str, set[str]]:
    """The text, and the characters in it that are a guess.

    Excel's plain CSV is in the system's code page. Its bytes are read as Western European, so that
    names in any code page stay apart.
    """
    require(not data.startswith(_WORKBOOKS), "is a workbook or an archive: save the table as CSV")
    text = decode(data)
    is_wide = b"\0" in data[:1000]
    if is_wide or "\ufffd" not in text:
        return text, set()
    text = data.decode(errors="surrogateescape")
    guesses = {
        ord(mark): mark.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        for mark in set(_UNDECODED.findall(text))
    }
    return decode(text.translate(guesses).encode()), set(guesses.values())


def _columns(
    text: str, guessed: set[str]
) -> tuple[dict[str, Array], dict[str, list[str]], SpatialReader]:
    """Each column as numbers, with `line`; the names that `link` and `path` index; and the rest."""
    header = find_header(text)
    numbers = NumberReader(
        header.separator, bool(header.spatial.keys() & {"elevation_deg", "zenith_deg"})
    )
    reader = SpatialReader(header, numbers)
    named = {name: Names(name, guessed) for name in ("link", "path", *header.like_link)}
    parts: dict[str, list[Array]] = defaultdict(list)
    row_limit = path_limits.ALL_PATHS if "link" in header.names else limits.PATHS * limits.BANDS
    n_rows = 0
    for block in blocks(text, header):
        lines, cells, _ = block
        n_rows += len(lines)
        limits.within("rows", n_rows, row_limit)
        parts["line"].append(np.array(lines))
        cells.setdefault("link", [""] * len(lines))
        for name, column in cells.items():
            if name in named:
                parts[name].append(named[name].read(column))
            elif name not in SPATIAL_SPELLINGS:
                parts[name].append(numbers.read(name, column, lines))
        reader.read(block)
    require(n_rows, "has a header, but no paths")
    numbers.check_decimal_marks()
    for name in header.like_link:
        require(
            len(named.pop(name).numbers.keys() - {""}) <= 1,
            f"the column {name} has several values, but no column is named link: rename it to "
            "link, or remove it if all rows are the paths of one link",
        )
    indices = {name: names.numbers for name, names in named.items()}
    limits.within("links", len(indices["link"]), path_limits.LINKS)
    columns = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    for name, index in indices.items():
        if "" in index and (name == "path" or len(index) > 1):
            line = columns["line"][np.argmax(columns[name] == index[""])]
            raise InputError(f"line {line}: {name} is empty: give each {name} a name or a number")
    for name in "total", "grand total", "sum":
        if name in indices["link"]:
            line = columns["line"][np.argmax(columns["link"] == indices["link"][name])]
            raise InputError(
                f"line {line} looks like a row of totals: remove it, or rename its link"
            )
    named["link"].refuse_twins(columns["link"], columns["line"], np.zeros(n_rows, int))
    named["path"].refuse_twins(columns["path"], columns["line"], columns["link"])
    return columns, {name: list(index) for name, index in indices.items()}, reader


def _assemble(
    rows: dict[str, Array], reader: SpatialReader, link_names: list[str], path_names: list[str]
) -> LinkSet:
    """Gather each path's rows."""
    spatial = reader.finish(rows)
    carriers_ghz, band = np.unique(rows["carrier_ghz"], return_inverse=True)
    limits.within("carriers", carriers_ghz.size, limits.BANDS)
    identity = rows["link"] * len(path_names) + rows["path"]
    _, first_row, path = np.unique(identity, return_index=True, return_inverse=True)
    limits.within("paths", np.bincount(rows["link"][first_row]).max(), limits.PATHS)

    def refuse(wrong: Array, problem: str) -> None:
        if wrong.any():
            row = wrong.argmax()
            name, carrier = path_names[rows["path"][row]], rows["carrier_ghz"][row]
            raise InputError(f"line {rows['line'][row]}: path {name!r} {problem.format(carrier)}")

    repeated = np.ones(path.size, bool)
    repeated[np.unique(path * carriers_ghz.size + band, return_index=True)[1]] = False
    refuse(repeated, "is listed twice at {:g} GHz: for several links, add a column named link")
    for name in "angle_deg", "delay_ns":
        moved = np.abs(rows[name] - rows[name][first_row][path]) > SAME_PATH
        refuse(
            moved,
            "has another angle or delay than in its first row: bands share both. To join runs that "
            "differ slightly, give scene.file one file per carrier",
        )

    gain = np.zeros((carriers_ghz.size, first_row.size), complex)
    polar = zip(rows["gain_db"].tolist(), rows["phase_deg"].tolist(), strict=True)
    gain[band, path] = [cmath.rect(10 ** (db / 20), math.radians(deg)) for db, deg in polar]
    require(gain.any(), "every path has a gain of zero")
    latest = rows["delay_ns"].max()
    require(not 0 < latest < 1e-3, f"delay_ns is at most {latest:g}, which looks like seconds")
    if problem := disagreement(rows, spatial, first_row):
        reader.problems["arrival"] = problem
        del spatial["azimuth_deg"], spatial["elevation_deg"]
    user = pop_users(spatial, rows["link"])
    return LinkSet(
        names=tuple(link_names),
        link=rows["link"][first_row],
        angle_deg=rows["angle_deg"][first_row],
        delay_ns=rows["delay_ns"][first_row],
        carrier_hz=tuple((carriers_ghz * 1e9).tolist()),
        gain=gain,
        source_range_m=rows["source_range_m"][first_row] if "source_range_m" in rows else None,
        spatial=by_band(spatial, band, path, first_row),
        spatial_problem=tuple(reader.problems.items()),
        user=user,
    ).in_order()
