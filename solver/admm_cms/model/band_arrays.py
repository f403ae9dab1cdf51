"""From the arrays that users hold, in their own order and conventions, to bands in ours."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from admm_cms.model import antennas
from admm_cms.model.arrays import Array, per_band, vector
from admm_cms.model.axes import TX_ANTENNA, Axes, antenna_axes, rows_per_band, split_bands
from admm_cms.model.band import Band
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.frequencies import LEAST_SPACING_HZ, comb_of
from admm_cms.model.position_tables import POSITIONS, TX_POSITIONS, positions_per_band
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.model.tones import fft_index, without_damaged_snapshots

TIMES = "snapshot_time_s"


def bands_from(
    y: Any, arrays: dict[str, Any], axes: Axes | None, fft_order: bool | str, conjugate: bool
) -> tuple[Band, ...]:
    """The bands that the arguments of `Capture.from_arrays` describe."""
    arrays = with_comb({name: v for name, v in arrays.items() if v is not None}, fft_order)
    require(
        not fft_order or "subcarrier_index" not in arrays,
        "give fft_order or subcarrier_index, not both: a signed index already gives the order",
    )
    carriers = np.ravel(arrays["carrier_hz"]).tolist()
    count = len(carriers)
    if axes is None and TX_POSITIONS in arrays:
        axes = _with_tx_antennas(y, count)
    columns: dict[str, list[Any]] = {"y": split_bands(y, count, axes), "carrier_hz": carriers}
    for name in "pilots", "subcarrier_index", TIMES:
        if name in arrays:
            rows = rows_per_band(name, arrays[name], count, axes is not None and axes.bands_last)
            require(len(rows) == count, f"{name} has {len(rows)} rows for {count} bands")
            columns[name] = rows
    for name in "subcarrier_spacing_hz", "antenna_spacing_m", "noise_var":
        if name in arrays:
            columns[name] = per_band(name, arrays[name], count).tolist()
    columns[POSITIONS] = _positions(y, count, axes, arrays.get(POSITIONS), POSITIONS)
    if axes is not None and axes.has(TX_ANTENNA):
        columns[TX_POSITIONS] = _positions(y, count, axes, arrays.get(TX_POSITIONS), TX_POSITIONS)
    else:
        require(
            TX_POSITIONS not in arrays,
            f"{TX_POSITIONS} is given, but axes={axes} has no {TX_ANTENNA}: name that axis",
        )
    bands = []
    for k in range(count):
        fields = {name: column[k] for name, column in columns.items()}
        try:
            bands.append(_band(fields, fft_order, conjugate))
        except InputError as error:
            raise InputError(f"band {k + 1}: {error}") from None
    return tuple(bands)


def with_comb(arrays: dict[str, Any], fft_order: bool | str | None) -> dict[str, Any]:
    """The arrays with any `frequency_hz` turned into a carrier, a spacing and an index."""
    if "frequency_hz" not in arrays:
        require("carrier_hz" in arrays, "give carrier_hz, or each tone's frequency_hz")
        carriers = vector("carrier_hz", arrays["carrier_hz"])
        require(carriers.size, "carrier_hz is empty")
        return arrays | {"carrier_hz": carriers}
    rivals = [name for name in ("subcarrier_spacing_hz", "subcarrier_index") if name in arrays]
    for name in rivals + ["fft_order"] * bool(fft_order):
        raise InputError(f"give frequency_hz or {name}, not both: the frequencies place every tone")
    others = {name: values for name, values in arrays.items() if name != "frequency_hz"}
    return others | comb_of(arrays["frequency_hz"], arrays.get("carrier_hz"))


def _with_tx_antennas(y: Any, n_bands: int) -> Axes:
    """Our own order of axes, for a `y` that has transmit antennas."""
    is_list = bool(np.iterable(y))
    require(is_list and len(y), "y must be bands x transmit antennas x antennas x tones")
    n_axes = np.ndim(y[0]) + 1
    has_band = len(y) == n_bands and n_axes > 3
    outer = ["band"] * has_band + ["snapshot"] * (n_axes - has_band > 3)
    return Axes.parse([*outer, TX_ANTENNA, "antenna", "subcarrier"])


def _positions(y: Any, count: int, axes: Axes | None, values: Any, name: str) -> list[Array | None]:
    axis = name.removesuffix("_position_m")
    stored = antenna_axes(y, count, axes, axis)
    tables = positions_per_band(values, stored)
    if values is not None and any(own.is_reversed for own in stored):
        warnings.warn(
            f"-{axis} in axes changes no angle where {name} says where each antenna is: to mirror "
            "the angles, negate the positions' y",
            stacklevel=4,
        )
    pairs = zip(tables, stored, strict=True)
    if axis == TX_ANTENNA and any(table is None and own.shape for table, own in pairs):
        warnings.warn(
            "the transmit antennas are taken for a uniform line at half a wavelength. Otherwise "
            f"give {name}, or name their axis snapshot to estimate no departures",
            stacklevel=4,
        )
    return tables


def _band(fields: dict[str, Any], fft_order: bool | str, conjugate: bool) -> Band:
    """A band from its fields in the user's conventions."""
    y = fields["y"]
    require(y.dtype.kind in "biufc", f"y must hold numbers, not {y.dtype}")
    require(y.ndim >= 2, f"y must be [snapshots x] antennas x subcarriers, not {y.shape}")
    if y.ndim - (TX_POSITIONS in fields) == 3 and y.size:
        y = fields["y"] = without_damaged_snapshots(y, fields.get("pilots"))
    if "pilots" not in fields:
        has_value = (y != 0) & ~np.isnan(y)
        fields["pilots"] = has_value.any(axis=tuple(range(y.ndim - 1)))
    if fft_order:
        fields["subcarrier_index"] = fft_index(y.shape[-1], fft_order)
    if "subcarrier_spacing_hz" not in fields:
        require(
            y.shape[-1] == 1,
            f"y has {y.shape[-1]} subcarriers, so give subcarrier_spacing_hz or frequency_hz. For "
            "a single tone, name the axes without subcarrier, as in axes=[snapshot,antenna]",
        )
        fields["subcarrier_spacing_hz"] = LEAST_SPACING_HZ
    if TX_POSITIONS in fields and fields[TX_POSITIONS] is None:
        require_range("carrier_hz", fields["carrier_hz"], 0, strict=True)
        half_m = SPEED_OF_LIGHT_M_S / fields["carrier_hz"] / 2
        fields[TX_POSITIONS] = antennas.line(y.shape[-3], half_m)
    spacing_m = None if fields[POSITIONS] is None else fields.pop("antenna_spacing_m", None)
    band = Band(**fields)
    require(
        spacing_m is None or antennas.has_spacing(band.position_m, spacing_m),
        f"antenna_spacing_m is {spacing_m}, which antenna_position_m does not bear out: leave one "
        "of them out, as with capture.antenna_spacing_m=null",
    )
    return replace(band, y=band.y.conj(), pilots=band.pilots.conj()) if conjugate else band
