"""From antenna positions as people save them to antennas x 3, in the order of each band's `y`."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array, numeric
from admm_cms.model.axes import AntennaAxes
from admm_cms.model.errors import InputError, require

POSITIONS, TX_POSITIONS = "antenna_position_m", "tx_antenna_position_m"


def positions_per_band(values: Any, stored: list[AntennaAxes]) -> list[Array | None]:
    """Each band's positions, or `None` for a band without them.

    Args:
        values: One table for all bands, a stack with the bands first or last, or a list with an
            entry per band. A table has x, y and z along its last or its first axis.
        stored: How each band's `y` holds its antennas. The tables hold them likewise.
    """
    tables: list[Array | None] = []
    for table, sharing in _tables(values, stored):
        tables += [None] * len(sharing) if table is None else _readings(table, sharing)[0]
    for table, own in zip(tables, stored, strict=True):
        require(
            table is not None or len(own.shape) < 2,
            f"y has its antennas along {len(own.shape)} axes, which is no line: give their places "
            f"as {own.table_name}",
        )
    return tables


def is_ambiguous(values: Any, stored: list[AntennaAxes]) -> bool:
    """Whether neither their sizes nor their values show which axis holds x, y and z."""
    return any(
        table is not None and len(_readings(table, sharing)) > 1
        for table, sharing in _tables(values, stored)
    )


def _tables(
    values: Any, stored: list[AntennaAxes]
) -> Iterator[tuple[Array | None, list[AntennaAxes]]]:
    """Each array of positions, with the bands that it serves."""
    name = stored[0].table_name
    if isinstance(values, list | tuple) and any(map(_is_a_bands_entry, values)):
        if len(values) == len(stored):
            for entry, own in zip(values, stored, strict=True):
                table = numeric(name, [] if entry is None else entry, float)
                yield (table if table.size else None), [own]
            return
        require(
            stored[0].shape[:1] == (len(values),) and len(stored[0].shape) > 1,
            f"{name} has {len(values)} table(s) for {len(stored)} band(s): give a single table, "
            "or a list with a table or null (None) for each band",
        )
    yield (None if values is None else numeric(name, values, float)), stored


def _is_a_bands_entry(entry: Any) -> bool:
    if isinstance(entry, list | tuple):
        return not entry or not np.isscalar(entry[0])
    return entry is None or np.ndim(entry) > 1 or not np.size(entry)


def _readings(array: Array, stored: list[AntennaAxes]) -> list[list[Array]]:
    """The ways to read an array that its sizes and values allow, the documented one first."""
    name = stored[0].table_name
    readings: list[list[Array]] = []
    for stack in _stacks(array, len(stored)):
        choices = [list(_in_order(table, own)) for table, own in zip(stack, stored, strict=True)]
        require(
            max(map(len, choices)) < 2,
            f"{name} also covers entries that axes does not pick, and it is not clear which: give "
            "only the positions of the picked antennas",
        )
        if all(choices):
            reading = [choice[0] for choice in choices]
            if not any(all(map(np.array_equal, reading, other)) for other in readings):
                readings.append(reading)
    if not readings:
        raise InputError(_mismatch(array, stored))
    if len(readings) > 1 and array.size > 9:
        for is_likely in _are_distinct, _are_alike:
            readings = list(filter(is_likely, readings)) or readings
    elif len(readings) > 1:
        require(
            _are_distinct(readings[0]) or not _are_distinct(readings[1]),
            f"{name} is 3 x 3, which is ambiguous. With a row for each antenna, two of them are in "
            "one place: if each column is an antenna, transpose it",
        )
        readings = list(filter(_are_distinct, readings)) or readings
    return readings


def _stacks(array: Array, n_bands: int) -> Iterator[Array]:
    """The array as bands x antenna axes x 3, in every way that its shape allows."""
    array = array.squeeze()
    stacks = [np.broadcast_to(array, (n_bands, *array.shape))]
    if array.ndim > 1:
        stacks = [array, *stacks, np.moveaxis(array, -1, 0)]
    for coordinates, stack in itertools.product((-1, 1), stacks):
        if len(stack) == n_bands and stack.ndim > 1 and stack.shape[coordinates] == 3:
            yield np.moveaxis(stack, coordinates, -1)


def _in_order(table: Array, stored: AntennaAxes) -> Iterator[Array]:
    """Antennas x 3 in the band's order, for each set of `y`'s axes that the table could cover."""
    for shape, taken in stored.spans():
        if table.shape[:-1] == shape:
            yield table[taken].reshape(-1, 3)
        elif table.shape[:-1] == shape[::-1]:
            yield np.moveaxis(table.T, 0, -1)[taken].reshape(-1, 3)
        elif table.shape[:-1] == (math.prod(shape),):
            by_rows, by_columns = (table.reshape(*shape, 3, order=order) for order in ("C", "F"))
            require(
                stored.is_flat or _is_a_grid(by_rows) or not _is_a_grid(by_columns),
                f"the order of the antennas in {stored.table_name} is ambiguous: y's last antenna "
                "axis should run fastest, but its first seems to, as in MATLAB's reshape. Give the "
                f"positions as {' x '.join(map(str, shape))} x 3",
            )
            yield by_rows[taken].reshape(-1, 3)


def _is_a_grid(table: Array) -> bool:
    """Whether the table's rows are copies of one another, each moved by the same step."""
    if table.ndim != 3:
        return False
    steps = np.diff(table, axis=0), np.diff(table, axis=1)
    slack = 0.1 * min(np.linalg.norm(step, axis=-1).min() for step in steps)
    return all(np.abs(step - step[0, 0]).max() <= slack for step in steps)


def _are_distinct(tables: list[Array]) -> bool:
    return all(len(np.unique(table, axis=0)) == len(table) for table in tables)


def _are_alike(tables: list[Array]) -> bool:
    """Whether all bands have one array, but for its scale."""
    shapes = np.array([(table - table.mean(axis=0)).ravel() for table in tables])
    return bool(np.linalg.matrix_rank(shapes, rtol=1e-4) == 1)


def _mismatch(array: Array, stored: list[AntennaAxes]) -> str:
    counts = " and ".join(dict.fromkeys(" x ".join(map(str, own.shape)) or "1" for own in stored))
    return (
        f"{stored[0].table_name} must be [bands x] antennas x 3 (x, y and z in metres), but has "
        f"shape {array.shape}, and y has {counts} antennas in {len(stored)} band(s). If y was "
        "misread, name its axes, as in axes=[band,antenna,antenna,subcarrier] for rows and columns"
    )
