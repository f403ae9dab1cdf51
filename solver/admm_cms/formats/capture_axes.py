"""The order of `y`'s axes, where the user does not give it."""

import itertools
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array, vector
from admm_cms.model.axes import TX_ANTENNA, AntennaAxes, Axes, antenna_axes, rows_per_band
from admm_cms.model.band_arrays import TIMES
from admm_cms.model.capture import Capture
from admm_cms.model.errors import InputError, require
from admm_cms.model.position_tables import POSITIONS, TX_POSITIONS, is_ambiguous

_AXES = ("band", "antenna", "subcarrier")
_USUAL_ORDERS = (_AXES, ("antenna", "subcarrier", "band"))
_OVER_TONES = ("pilots", "subcarrier_index")


def in_our_order(arrays: dict[str, Any]) -> dict[str, Any]:
    """The arrays, with `y` as a list of antennas x subcarriers. Their sizes must show the order."""
    y, n_bands = arrays["y"], vector("carrier_hz", arrays["carrier_hz"]).size
    tables = {name: arrays[name] for name in _OVER_TONES if name in arrays}
    if not isinstance(y, list):
        matrices, order = _arrange(np.asarray(y), tables, n_bands)
        return arrays | {"y": matrices} | _rows(tables, n_bands, order[-1] == "band")
    require(len(y) == n_bands, f"y has {len(y)} bands, but carrier_hz has {n_bands} values")
    rows, matrices = _rows(tables, n_bands, False), []
    for name, table in rows.items():
        require(len(table) == n_bands, f"{name} must have a vector for each of the {n_bands} bands")
    for k, matrix in enumerate(y):
        own = {name: table[k] for name, table in rows.items()}
        matrices += _arrange(np.asarray(matrix), own, 1)[0]
    return arrays | {"y": matrices} | rows


def log_axes(arrays: dict[str, Any], axes: Axes | None) -> Axes:
    """The axes of a `y` whose first runs over a log's entries. The user may leave that one out."""
    y, n_bands = arrays["y"], np.size(arrays["carrier_hz"])
    is_list = isinstance(y, list)
    entry = (y[0] if is_list else y)[0]
    if axes is not None:
        names = str(axes)[1:-1].split(",")
        first = int(is_list and names[0] in ("band", "complex"))
        if len(names) - first == entry.ndim:
            names.insert(first, "snapshot")
        return Axes.parse(names)
    tables = {name: arrays[name] for name in _OVER_TONES if name in arrays}
    if is_list:
        tables = {name: rows[0] for name, rows in _rows(tables, n_bands, False).items()}
    kept = [k for k, size in enumerate(entry.shape) if size > 1]
    if len(kept) == 1:
        return Axes.parse(["snapshot", *("0" if size == 1 else "antenna" for size in entry.shape)])
    _, order = _arrange(entry.squeeze(), tables, 1 if is_list else n_bands)
    found = iter(name for name in order if name != "band" or len(kept) == 3)
    return Axes.parse(["snapshot", *("0" if size == 1 else next(found) for size in entry.shape)])


def with_outer_axes(arrays: dict[str, Any], notes: list[str]) -> str | None:
    """Our own order of axes, if `y` has it with the times or the transmit antennas that are given.

    Where another axis of `y` is as long as one of those, a warning is added to `notes`.
    """
    y, n_bands = arrays["y"], np.size(arrays["carrier_hz"])
    shape = (len(y), *np.shape(y[0])) if isinstance(y, list) and y else np.shape(y)
    sizes = {"band": n_bands} if n_bands > 1 or shape[:1] == (1,) else {}
    for name, axis, per_entry in (TIMES, "snapshot", 1), (TX_POSITIONS, TX_ANTENNA, 3):
        if name in arrays and len(shape) > len(sizes) + 2:
            table = arrays[name]
            is_per_band = isinstance(table, list) and len(table) == n_bands and np.ndim(table[0])
            count = np.size(table[0] if is_per_band else table) // per_entry
            if count in (shape[len(sizes)], n_bands * shape[len(sizes)]):
                sizes[axis] = shape[len(sizes)]
    outer = [size for axis, size in sizes.items() if axis != "band"]
    if not outer or tuple(sizes.values()) != shape[:-2]:
        return None
    axes = ",".join([*sizes, "antenna", "subcarrier"])
    if any(shape.count(size) > 1 for size in outer if size > 1):
        notes.append(
            f"the axis order is ambiguous: y, of shape {shape}, was read as axes=[{axes}]. Settle "
            "it by giving that option"
        )
    return axes


def idle_arrays(arrays: dict[str, Any], axes: Axes | None, notes: list[str]) -> set[str]:
    """The times and the transmit antennas' positions, if `y` has no axis for them.

    Where the transmit antennas may have been named as snapshots, a warning is added to `notes`.
    """
    pairs = (TIMES, "snapshot"), (TX_POSITIONS, TX_ANTENNA)
    idle = {name for name, axis in pairs if name in arrays and not (axes and axes.has(axis))}
    if TX_POSITIONS in idle and axes is not None and axes.has("snapshot"):
        notes.append(f"{TX_POSITIONS} is not used: for departures, name an axis {TX_ANTENNA}")
    return idle


def doubts(capture: Capture) -> list[str]:
    """A warning where nothing shows which axis is which, and the sizes leave room for doubt."""
    for band in capture.bands:
        antennas, subcarriers = band.n_antennas, band.n_subcarriers
        is_channel = np.isin(band.pilots, (0, 1)).all()
        is_unusual = antennas > subcarriers and is_channel and band.antenna_position_m is None
        if antennas == subcarriers or is_unusual:
            return [
                f"the axis order is ambiguous: y was read as {antennas} antennas x {subcarriers} "
                "subcarriers. Settle it with an option such as axes=[subcarrier,antenna,band]"
            ]
    return []


def position_doubts(arrays: dict[str, Any], axes: Axes | None, is_matlab: bool) -> list[str]:
    """Warnings where a file's positions could be meant in another order than they are read in."""
    notes = []
    for name, axis in (POSITIONS, "antenna"), (TX_POSITIONS, TX_ANTENNA):
        if name in arrays:
            stored = antenna_axes(arrays["y"], np.size(arrays["carrier_hz"]), axes, axis)
            notes += _table_doubts(arrays[name], stored, is_matlab)
    return notes


def _table_doubts(positions: Any, stored: list[AntennaAxes], is_matlab: bool) -> list[str]:
    name, notes = stored[0].table_name, []
    if is_ambiguous(positions, stored):
        notes.append(
            f"the axis order of {name} is ambiguous: x, y and z were taken from its "
            "last axis of 3, as in a row for each antenna. If a column is an antenna, transpose it"
        )
    shape = stored[0].shape
    first = positions[0] if isinstance(positions, list) else positions
    is_square = len(shape) == 2 and shape[0] == shape[1] and not stored[0].is_flat
    if is_matlab and is_square and shape[0] ** 2 in np.shape(first):
        notes.append(
            f"the order of the antennas in {name} is ambiguous: y's second antenna axis "
            "was taken to run fastest, but in MATLAB's reshape the first does, which would swap "
            f"rows and columns. Settle it by saving the positions as {shape[0]} x {shape[1]} x 3"
        )
    return notes


def _rows(tables: dict[str, Any], n_bands: int, bands_last: bool) -> dict[str, list[Array]]:
    return {name: rows_per_band(name, table, n_bands, bands_last) for name, table in tables.items()}


def _arrange(y: Array, tables: dict[str, Any], n_bands: int) -> tuple[list[Array], tuple[str, ...]]:
    """One matrix per band, and the order that the axes had."""
    advice = ""
    if y.ndim == 1:
        advice = (
            ". Name the parts of a flattened axis, slowest first, as in "
            "axes=[antenna(4)*subcarrier], or axes=[0(2)*antenna(4)*subcarrier] to pick one of two"
            ". A single tone is axes=[antenna]"
        )
    if y.ndim >= 3:
        advice = (
            ". With more than one snapshot, say what each axis is. The sizes suggest "
            f"axes=[{_guess(y, n_bands, tables)}], where a number picks one entry: check that"
        )
    require(
        y.ndim == 3 or (y.ndim, n_bands) == (2, 1),
        f"y must be {n_bands} band(s) x antennas x subcarriers, but has shape {y.shape}{advice}",
    )
    stack = y if y.ndim == 3 else y[None]

    def fits(axes: tuple[str, ...]) -> bool:
        sizes = dict(zip(axes, stack.shape, strict=True))
        return sizes["band"] == n_bands and all(
            [row.size for row in rows] == [sizes["subcarrier"]] * n_bands
            for rows in _rows(tables, n_bands, axes[-1] == "band").values()
        )

    # The two usual orders come first. Another is taken only where the sizes prove it.
    options: list[tuple[str, ...]] = [axes for axes in _USUAL_ORDERS if fits(axes)]
    if not options:
        options = [axes for axes in itertools.permutations(_AXES) if fits(axes)]
    if not options:
        given = "".join(f" and {name} of shape {_shape(table)}" for name, table in tables.items())
        given = given.replace("subcarrier_index", "subcarrier_index or frequency_hz")
        raise InputError(
            f"y has shape {y.shape}, which does not fit {n_bands} value(s) in carrier_hz"
            f"{given}{advice}"
        )
    choices = " or ".join(f"axes=[{','.join(axes)}]" for axes in options)
    require(
        len(options) == 1, f"the axis order of y, of shape {y.shape}, is ambiguous: give {choices}"
    )
    order = options[0]
    return list(stack.transpose([order.index(axis) for axis in _AXES])), order


def _guess(y: Array, n_bands: int, tables: dict[str, Any]) -> str:
    """Tones are usually the most and antennas the fewest. It is only ever offered, not used."""
    shape, names = y.shape, ["0"] * y.ndim
    if n_bands > 1 and n_bands in shape:
        names[shape.index(n_bands)] = "band"
    if shape[-1] == 2 and names[-1] == "0" and names.count("0") > 2 and not np.imag(y).any():
        names[-1] = "complex"
    free = [axis for axis, name in enumerate(names) if name == "0"]
    counts = {row.size for rows in _rows(tables, n_bands, False).values() for row in rows}
    names[max(free, key=lambda axis: (shape[axis] in counts, shape[axis], axis))] = "subcarrier"
    free = [axis for axis, name in enumerate(names) if name == "0"]
    names[min(free, key=lambda axis: (shape[axis] == 1, shape[axis]))] = "antenna"
    if "0" in names:
        names[names.index("0")] = "snapshot"
    return ",".join(names)


def _shape(table: Any) -> object:
    is_nested = isinstance(table, list) and table and np.ndim(table[0])
    return [np.shape(row) for row in table] if is_nested else np.shape(table)
