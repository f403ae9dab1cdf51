"""A path list's directions, speeds and users.

A line of antennas needs only `angle_deg`. So where a list has that, a fault in these columns is
kept as a message, and raised for a system that uses them.
"""

import re
from collections import defaultdict

import numpy as np

from admm_cms.formats.path_numbers import NumberReader
from admm_cms.formats.path_table import USER_COLUMNS, Block, Header, check_units
from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.simulation.scenes.directions import angle_from_broadside
from admm_cms.simulation.scenes.spatial import AZIMUTH, is_cone_angle, parameter_of
from admm_cms.simulation.user import on_circle

SAME_PATH = 1e-3
"""How far, in degrees or ns, a path's rows may disagree."""
SAME_SPEED_M_S = 0.05
"""The same for a speed, which may come from Doppler shifts in whole hertz."""
ELEVATION, ZENITH = "elevation_deg", "zenith_deg"
DEPARTING = "departure_deg", "departure_elevation_deg", "departure_zenith_deg"
SPEED, DOPPLER = "speed_m_s", "doppler_hz"
_GROUPS = {
    "arrival": (AZIMUTH, ELEVATION, ZENITH),
    "departure": DEPARTING,
    "speed": (SPEED, DOPPLER),
    "user": USER_COLUMNS,
}
_MOST_RADIANS = 6.284, 1.571, 3.142
"""Of an azimuth, an elevation and a zenith angle."""
_RIGHT_UNIT = {SPEED: re.compile(r"(?<!k)(m_?s|m_per_s|mps)$"), DOPPLER: re.compile("(?<!k)hz$")}


class SpatialReader:
    """Reads the spatial columns of one file, block by block.

    Attributes:
        problems: For each group of columns, the first fault that was found in them.
    """

    def __init__(self, header: Header, numbers: NumberReader) -> None:
        self._header, self._other_numbers = header, numbers
        self._numbers = {group: NumberReader(header.separator) for group in _GROUPS}
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self.problems: dict[str, str] = {}

    def read(self, block: Block) -> None:
        """Take in some rows."""
        for group in self._sound_groups():
            try:
                for name in self._names_in(group):
                    self._check_header(name, block)
                    values = self._numbers[group].read(name, block.cells[name], block.lines)
                    self._parts[name].append(values)
            except InputError as error:
                self.problems[group] = str(error)

    def finish(self, rows: dict[str, Array]) -> dict[str, Array]:
        """The spatial columns, with a value for each row. It completes `angle_deg` in `rows`.

        Beside elevations, `angle_deg` is the azimuth unless that has its own column. A line still
        takes it as it stands, unless some of it lies behind, which no line reports.
        """
        spatial: dict[str, Array] = {}
        for group in self._sound_groups():
            try:
                spatial |= self._columns(group, rows)
            except InputError as error:
                self.problems[group] = str(error)
        if "angle_deg" not in rows or np.abs(rows["angle_deg"]).max() > 90:
            require("arrival" not in self.problems, self.problems.get("arrival", ""))
            rows["angle_deg"] = angle_from_broadside(spatial[AZIMUTH], 90 - spatial[ELEVATION])
        return spatial

    def _sound_groups(self) -> list[str]:
        return [group for group in _GROUPS if self._names_in(group) and group not in self.problems]

    def _names_in(self, group: str) -> list[str]:
        return [name for name in self._header.spatial if name in _GROUPS[group]]

    def _written(self, name: str) -> list[str]:
        return [self._header.written[place] for place in self._header.spatial[name]]

    def _check_header(self, name: str, block: Block) -> None:
        written = self._written(name)
        require(
            len(written) == 1, f"the columns {' and '.join(written)} both give {name}: keep one"
        )
        require(
            not re.search("rad(ians?)?$", written[0]),
            f"the column {written[0]} is in radians: convert it to degrees, as {name}",
        )
        require(
            name not in _RIGHT_UNIT or _RIGHT_UNIT[name].search(written[0]),
            f"the column {written[0]} names another unit or none: give it as {name}",
        )
        for line, row in block.units:
            check_units({name: row[self._header.spatial[name][0]]}, line)

    def _columns(self, group: str, rows: dict[str, Array]) -> dict[str, Array]:
        self._numbers[group].check_decimal_marks(beside=self._other_numbers)
        given = {name: np.concatenate(self._parts[name]) for name in self._names_in(group)}
        if group == "speed":
            return {SPEED: _speeds(given, rows)}
        if group == "user":
            return _checked_users(given, rows)
        return self._directions(_GROUPS[group], given, rows)

    def _directions(
        self, names: tuple[str, ...], given: dict[str, Array], rows: dict[str, Array]
    ) -> dict[str, Array]:
        """An azimuth and an elevation, from those of the three `names` that are given."""
        for name, most in zip(names, _MOST_RADIANS, strict=True):
            if name in given and "deg" not in (written := self._written(name)[0]):
                require(
                    not 0 < np.abs(given[name]).max() <= most,
                    f"the column {written} names no unit, and may be in radians: give it in "
                    f"degrees, as {name}",
                )
        azimuth, elevation, zenith = names
        if zenith in given:
            elevation_deg = 90 - given[zenith]
            differs = np.abs(given.setdefault(elevation, elevation_deg) - elevation_deg) > 0.1
            require(
                not differs.any(),
                f"line {rows['line'][differs.argmax()]}: the elevation is not 90 degrees less the "
                "zenith angle: keep one of the two columns",
            )
        require(azimuth in given or azimuth == AZIMUTH, f"no column is named {azimuth}")
        azimuth_deg = on_circle(given[azimuth] if azimuth in given else rows["angle_deg"])
        return {azimuth: azimuth_deg, elevation: given.get(elevation, np.zeros(azimuth_deg.size))}


def _speeds(given: dict[str, Array], rows: dict[str, Array]) -> Array:
    if DOPPLER not in given:
        return given[SPEED]
    speed_m_s = given[DOPPLER] * SPEED_OF_LIGHT_M_S / (rows["carrier_ghz"] * 1e9)
    differs = np.abs(given.setdefault(SPEED, speed_m_s) - speed_m_s) > SAME_SPEED_M_S
    require(
        not differs.any(),
        f"line {rows['line'][differs.argmax()]}: the speed is not the Doppler shift times the "
        "wavelength: keep one of the two columns",
    )
    return given[SPEED]


def _checked_users(given: dict[str, Array], rows: dict[str, Array]) -> dict[str, Array]:
    _, first_row, link = np.unique(rows["link"], return_index=True, return_inverse=True)
    for name, values in given.items():
        differs = np.abs(values - values[first_row][link]) > SAME_PATH
        require(
            not differs.any(),
            f"line {rows['line'][differs.argmax()]}: {name} differs from the link's first row",
        )
    x, y, z, _ = USER_COLUMNS
    require(given.keys() >= {x, y} or not given.keys() & {x, y, z}, f"give both {x} and {y}")
    return {z: np.zeros(link.size)} | given


def pop_users(spatial: dict[str, Array], link: Array) -> Array | None:
    """Take the users' columns out of those of the rows, as `LinkSet.user`."""
    if not spatial.keys() & set(USER_COLUMNS):
        return None
    user = np.full((link.max() + 1, len(USER_COLUMNS)), np.nan)
    for column, name in enumerate(USER_COLUMNS):
        user[link, column] = spatial.pop(name, np.nan)
    return user


def by_band(
    spatial: dict[str, Array], band: Array, path: Array, first_row: Array
) -> dict[str, Array]:
    """Columns with a value for each row, as carriers x paths. `first_row` is each path's."""
    tables = {}
    for name, values in spatial.items():
        first = values[first_row]
        allowed = SAME_SPEED_M_S if name == SPEED else SAME_PATH
        differs = np.abs(parameter_of(name).difference(values, first[path])) > allowed
        tables[name] = np.tile(first, (band.max() + 1, 1))
        tables[name][band[differs], path[differs]] = values[differs]
    return tables


def disagreement(rows: dict[str, Array], spatial: dict[str, Array], first_row: Array) -> str:
    """A message if some path's `angle_deg` is neither its azimuth nor what a line sees of it."""
    if AZIMUTH not in spatial:
        return ""
    angle_deg = rows["angle_deg"][first_row]
    azimuth_deg, elevation_deg = spatial[AZIMUTH][first_row], spatial[ELEVATION][first_row]
    fits = is_cone_angle(angle_deg, azimuth_deg, elevation_deg) | (
        np.abs(angle_deg - azimuth_deg) <= 0.1
    )
    if fits.all():
        return ""
    return (
        f"line {rows['line'][first_row[~fits]].min()}: angle_deg does not fit the azimuth and the "
        "elevation. Count the azimuth from broadside, and remove the column angle_deg"
    )
