"""The order of `y`'s axes, where the user does not give it."""

import itertools
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array, vector
from admm_cms.model.axes import Axes, antenna_axes, rows_per_band
from admm_cms.model.capture import Capture
from admm_cms.model.errors import InputError, require
from admm_cms.model.position_tables import is_ambiguous

_AXES = ("band", "antenna", "subcarrier")
_USUAL_ORDERS = (_AXES, ("antenna", "subcarrier", "band"))
_OVER_TONES = ("pilots", "subcarrier_index")


def in_our_order(arrays: dict[str, Any]) -> dict[str, Any]:
    """The arrays, with `y` as a list of antennas x subcarriers. Their sizes must show the order."""
    y, n_bands = arrays["y"], vector("carrier_hz", arrays["carrier_hz"]).size
    tables = {name: arrays[name] for name in _OVER_TONES if name in arrays}
    if not isinstance(y, list):
        matrices, bands_last = _arrange(np.asarray(y), tables, n_bands)
        return arrays | {"y": matrices} | _rows(tables, n_bands, bands_last)
    require(len(y) == n_bands, f"y has {len(y)} bands, but carrier_hz has {n_bands} values")
    rows, matrices = _rows(tables, n_bands, False), []
    for name, table in rows.items():
        require(len(table) == n_bands, f"{name} must have a vector for each of the {n_bands} bands")
    for k, matrix in enumerate(y):
        own = {name: table[k] for name, table in rows.items()}
        matrices += _arrange(np.asarray(matrix), own, 1)[0]
    return arrays | {"y": matrices} | rows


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
    positions = arrays["antenna_position_m"]
    stored = antenna_axes(arrays["y"], np.size(arrays["carrier_hz"]), axes)
    notes = []
    if is_ambiguous(positions, stored):
        notes.append(
            "the axis order of antenna_position_m is ambiguous: x, y and z were taken from its "
            "last axis of 3, as in a row for each antenna. If a column is an antenna, transpose it"
        )
    shape = stored[0].shape
    first = positions[0] if isinstance(positions, list) else positions
    is_square = len(shape) == 2 and shape[0] == shape[1] and not stored[0].is_flat
    if is_matlab and is_square and shape[0] ** 2 in np.shape(first):
        notes.append(
            "the order of the antennas in antenna_position_m is ambiguous: y's second antenna axis "
            "was taken to run fastest, but in MATLAB's reshape the first does, which would swap "
            f"rows and columns. Settle it by saving the positions as {shape[0]} x {shape[1]} x 3"
        )
    return notes


def _rows(tables: dict[str, Any], n_bands: int, bands_last: bool) -> dict[str, list[Array]]:
    return {name: rows_per_band(name, table, n_bands, bands_last) for name, table in tables.items()}


def _arrange(y: Array, tables: dict[str, Any], n_bands: int) -> tuple[list[Array], bool]:
    """One matrix per band, and whether the bands came last."""
    advice = ""
    if y.ndim >= 3:
        advice = (
            ". With more than one snapshot, say what each axis is. The sizes suggest "
            f"axes=[{_guess(y, n_bands)}], where a number picks one entry: check that"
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
        raise InputError(
            f"y has shape {y.shape}, which does not fit {n_bands} value(s) in carrier_hz"
            f"{given}{advice}"
        )
    choices = " or ".join(f"axes=[{','.join(axes)}]" for axes in options)
    require(
        len(options) == 1, f"the axis order of y, of shape {y.shape}, is ambiguous: give {choices}"
    )
    order = options[0]
    return list(stack.transpose([order.index(axis) for axis in _AXES])), order[-1] == "band"


def _guess(y: Array, n_bands: int) -> str:
    """Tones are usually the most and antennas the fewest. It is only ever offered, not used."""
    shape, names = y.shape, ["0"] * y.ndim
    if n_bands > 1 and n_bands in shape:
        names[shape.index(n_bands)] = "band"
    if shape[-1] == 2 and names[-1] == "0" and names.count("0") > 2 and not np.imag(y).any():
        names[-1] = "complex"
    free = [axis for axis, name in enumerate(names) if name == "0"]
    names[max(free, key=lambda axis: (shape[axis], axis))] = "subcarrier"
    free = [axis for axis, name in enumerate(names) if name == "0"]
    names[min(free, key=lambda axis: (shape[axis] == 1, shape[axis]))] = "antenna"
    if "0" in names:
        names[names.index("0")] = "snapshot"
    return ",".join(names)


def _shape(table: Any) -> object:
    is_nested = isinstance(table, list) and table and np.ndim(table[0])
    return [np.shape(row) for row in table] if is_nested else np.shape(table)
