"""From each tone's frequency, as network analysers list it, to a carrier and an even comb."""

import warnings
from typing import Any

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array, numeric, per_band, vector
from admm_cms.model.errors import InputError, require

NAME = "frequency_hz"
LEAST_SPACING_HZ = 1e3
"""It is also the spacing that a band of one tone gets, where it means nothing."""
EXACT = 2e-3
"""A tone that is within this share of a spacing from the comb is on it."""
NOTABLE = 0.02
"""Rounding by more than this share of a spacing gets a warning."""
_MOST_PARTS = 16


def comb_of(frequency_hz: Any, carrier_hz: Any = None) -> dict[str, Any]:
    """The `carrier_hz`, `subcarrier_spacing_hz` and `subcarrier_index` of each band.

    Args:
        frequency_hz: A row or a column, or a list or a table with one for each band. The tones may
            be in any order, have gaps and be rounded.
        carrier_hz: Per band, the frequency that gives the wavelength. By default it is the middle
            of the tones.
    """
    rows = _rows(frequency_hz)
    limits.within("bands in frequency_hz", len(rows), limits.BANDS)
    given = None if carrier_hz is None else per_band("carrier_hz", carrier_hz, len(rows))
    carriers, spacings, indices = [], [], []
    for k, row in enumerate(rows):
        first_hz, spacing_hz, steps = _even_comb(row)
        middle_hz = first_hz + spacing_hz * steps.max() / 2
        carriers.append(middle_hz if given is None else given[k])
        require(
            abs(carriers[-1] - middle_hz) <= spacing_hz * steps.max() / 2 + 0.01 * middle_hz,
            f"carrier_hz is {carriers[-1]:g}, but {NAME} runs from {row.min():g} to "
            f"{row.max():g}: leave one of them out, as with capture.carrier_hz=null",
        )
        spacings.append(spacing_hz)
        indices.append(steps - steps.max() / 2 + (middle_hz - carriers[-1]) / spacing_hz)
    return {"carrier_hz": carriers, "subcarrier_spacing_hz": spacings, "subcarrier_index": indices}


def _rows(values: Any) -> list[Array]:
    if isinstance(values, list | tuple) and any(np.size(row) > 1 for row in values):
        return [vector(NAME, row) for row in values]
    table = np.atleast_2d(numeric(NAME, values, float).squeeze())
    require(table.ndim == 2, f"{NAME} must be [bands x] subcarriers, but has shape {table.shape}")
    return list(table if len(table) <= table.shape[1] or not table.size else table.T)


def _even_comb(frequency_hz: Array) -> tuple[float, float, Array]:
    """The first tone and the spacing of the coarsest comb that fits, and each tone's step on it."""
    require(frequency_hz.size, f"{NAME} is empty")
    limits.within(f"subcarriers in {NAME}", frequency_hz.size, limits.SUBCARRIERS)
    order = np.argsort(frequency_hz)
    tones = frequency_hz[order]
    require(
        tones[0] >= 1e7 and tones[-1] <= 1e13,
        f"{NAME} runs from {tones[0]:g} to {tones[-1]:g}: give each tone's whole frequency in Hz, "
        "such as 5.8e9, and not in GHz or MHz or as an offset from the carrier",
    )
    if tones.size == 1:
        return float(tones[0]), LEAST_SPACING_HZ, np.zeros(1)
    gaps = np.diff(tones)
    require(
        gaps.all(),
        f"{NAME} has {tones[gaps.argmin()]:.12g} twice. If it was rounded, save it with more "
        "digits, or give carrier_hz and subcarrier_spacing_hz in its place",
    )
    usual_hz, unit_hz = gaps[gaps < 1.6 * gaps.min()].mean(), _rounding_unit(tones)
    common_hz = float(np.gcd.reduce(np.rint(gaps).astype(np.int64)))
    # Each comb is the steps over the gaps, and by how much the tones may then have been rounded.
    combs = [(np.ones(gaps.size), 0.6 * unit_hz)] if _alternates(gaps, unit_hz) else []
    for guess_hz in *(usual_hz / np.arange(1, _MOST_PARTS + 1)), common_hz:
        if guess_hz >= 0.999 * LEAST_SPACING_HZ and np.ptp(tones) <= limits.SUBCARRIERS * guess_hz:
            may_be_rounded = guess_hz == usual_hz and unit_hz < guess_hz / 2
            combs.append((np.rint(gaps / guess_hz), 0.65 * unit_hz * may_be_rounded))
    for strides, rounding_hz in combs:
        steps = np.concatenate([[0], strides.cumsum()])
        spacing_hz, start_hz = np.polyfit(steps, tones - tones[0], 1)
        off_hz = np.abs(tones - tones[0] - start_hz - spacing_hz * steps).max()
        if off_hz <= max(EXACT * spacing_hz, rounding_hz):
            if off_hz > NOTABLE * spacing_hz:
                warnings.warn(
                    f"{NAME} is taken for even steps of {spacing_hz:.7g} Hz that were rounded to "
                    f"{unit_hz:g} Hz. If the tones really are uneven, give carrier_hz, "
                    "subcarrier_spacing_hz and subcarrier_index in its place",
                    stacklevel=2,
                )
            first_hz = round(float(tones[0] + start_hz), 4)
            return first_hz, round(float(spacing_hz), 6), steps[np.argsort(order)]
    raise InputError(
        f"{NAME} is uneven: its steps run from {gaps.min():.7g} to {gaps.max():.7g} Hz, and the "
        f"tones lie on no even comb of at most {limits.SUBCARRIERS:,} tones that are at least 1 "
        "kHz apart. Measure with a linear sweep, or give each evenly spaced segment as a band"
    )


def _alternates(gaps: Array, unit_hz: float) -> bool:
    """Whether the gaps are one and two units of rounding, each too often for a few empty tones."""
    counts = [np.count_nonzero(np.abs(gaps - size * unit_hz) < 0.1) for size in (1, 2)]
    return bool(unit_hz >= LEAST_SPACING_HZ and sum(counts) == gaps.size and min(counts) >= 3)


def _rounding_unit(tones: Array) -> float:
    """The coarsest step to which the numbers may have been rounded, as text or as float32."""
    units = 10.0 ** np.arange(10)
    fits = [np.abs(tones - unit * np.rint(tones / unit)).max() < 0.01 for unit in units]
    is_single = np.array_equal(tones, tones.astype(np.float32))
    return float(max(units[fits].max(initial=0), is_single * np.spacing(np.float32(tones[-1]))))
