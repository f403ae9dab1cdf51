"""A path list's azimuths and elevations.

A line of antennas needs only `angle_deg`. So where a list has that, a fault in these columns is
kept as a message, and raised for an array that uses them.
"""

import re
from collections import defaultdict

import numpy as np

from admm_cms.formats.path_numbers import NumberReader
from admm_cms.formats.path_table import Block, Header, check_units
from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require
from admm_cms.simulation.scenes.directions import angle_from_broadside
from admm_cms.simulation.scenes.spatial import AZIMUTH, is_cone_angle, parameter_of
from admm_cms.simulation.user import on_circle

SAME_PATH = 1e-3
"""How far, in degrees or ns, a path's rows may disagree."""
ELEVATION, ZENITH = "elevation_deg", "zenith_deg"
_MOST_RADIANS = {AZIMUTH: 6.284, ELEVATION: 1.571, ZENITH: 3.142}


class SpatialReader:
    """Reads the spatial columns of one file, block by block.

    Attributes:
        problem: The first fault that was found in them.
    """

    def __init__(self, header: Header, numbers: NumberReader) -> None:
        self._header, self._other_numbers = header, numbers
        self._numbers = NumberReader(header.separator)
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self.problem = ""

    def read(self, block: Block) -> None:
        """Take in some rows."""
        if self.problem:
            return
        try:
            for name, places in self._header.spatial.items():
                written = [self._header.written[place] for place in places]
                require(
                    len(places) == 1,
                    f"the columns {' and '.join(written)} both give {name}: keep one",
                )
                require(
                    not re.search("rad(ians?)?$", written[0]),
                    f"the column {written[0]} is in radians: convert it to degrees, as {name}",
                )
                for line, row in block.units:
                    check_units({name: row[places[0]]}, line)
                self._parts[name].append(self._numbers.read(name, block.cells[name], block.lines))
        except InputError as error:
            self.problem = str(error)

    def finish(self, rows: dict[str, Array]) -> dict[str, Array]:
        """The spatial columns, with a value for each row. It completes `angle_deg` in `rows`.

        Beside elevations, `angle_deg` is the azimuth unless that has its own column. A line still
        takes it as it stands, unless some of it lies behind, which no line reports.
        """
        spatial: dict[str, Array] = {}
        if self._parts and not self.problem:
            try:
                spatial = self._columns(rows)
            except InputError as error:
                self.problem = str(error)
        if "angle_deg" not in rows or np.abs(rows["angle_deg"]).max() > 90:
            require(not self.problem, self.problem)
            rows["angle_deg"] = angle_from_broadside(spatial[AZIMUTH], 90 - spatial[ELEVATION])
        return spatial

    def _columns(self, rows: dict[str, Array]) -> dict[str, Array]:
        self._numbers.check_decimal_marks(beside=self._other_numbers)
        spatial = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        for name, values in spatial.items():
            written = self._header.written[self._header.spatial[name][0]]
            require(
                "deg" in written or not 0 < np.abs(values).max() <= _MOST_RADIANS[name],
                f"the column {written} names no unit, and may be in radians: give it in degrees, "
                f"as {name}",
            )
        if ZENITH in spatial:
            elevation_deg = 90 - spatial.pop(ZENITH)
            differs = np.abs(spatial.setdefault(ELEVATION, elevation_deg) - elevation_deg) > 0.1
            require(
                not differs.any(),
                f"line {rows['line'][differs.argmax()]}: the elevation is not 90 degrees less the "
                "zenith angle: keep one of the two columns",
            )
        azimuth_deg = on_circle(spatial.pop(AZIMUTH) if AZIMUTH in spatial else rows["angle_deg"])
        return {AZIMUTH: azimuth_deg, ELEVATION: np.zeros(azimuth_deg.size)} | spatial


def by_band(
    spatial: dict[str, Array], band: Array, path: Array, first_row: Array
) -> dict[str, Array]:
    """Columns with a value for each row, as carriers x paths. `first_row` is each path's."""
    tables = {}
    for name, values in spatial.items():
        first = values[first_row]
        differs = np.abs(parameter_of(name).difference(values, first[path])) > SAME_PATH
        tables[name] = np.tile(first, (band.max() + 1, 1))
        tables[name][band[differs], path[differs]] = values[differs]
    return tables


def disagreement(rows: dict[str, Array], spatial: dict[str, Array], first_row: Array) -> str:
    """A message if some path's `angle_deg` is neither its azimuth nor what a line sees of it."""
    if not spatial:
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
