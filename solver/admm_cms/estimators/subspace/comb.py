"""A band as a full, even comb of tones, on which every path is a pure 2-D exponential.

Smoothing needs that. Dividing by the pilots would give it too, but amplifies the noise of 16-QAM
by 2.8 dB, and cannot fill an empty tone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from admm_cms.likelihood.gains import energy
from admm_cms.likelihood.measurement import Measurement
from admm_cms.likelihood.space import Space
from admm_cms.likelihood.tones import cell_ns_of, centred_factor, window_ns
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.errors import require
from admm_cms.model.grid import Grid
from admm_cms.model.response import tone_factor

_LEAST_TONES, _LEAST_SAMPLES = 64, 2**12
"""Decimation leaves at least these, so that its filter costs at most a tenth of the bandwidth."""
_MOST_DESIGN_ENTRIES = 2**22
_MOST_ADAPTIVE_TONES, _ADAPTIVE_PASSES = 512, 6


class Comb(NamedTuple):
    """Evenly spaced channel samples with nearly white noise."""

    y: Array
    """Snapshots x antennas x tones."""
    cycles: Array
    """The phase from one antenna to the next per unit of sine, and from tone to tone per ns."""
    origin: Array
    """The position whose phase is constant: broadside, and the middle of the delay window."""


def even_combs(measurement: Measurement, grid: Grid, method: str) -> list[Comb]:
    """Each band's comb, in the measurement's units. `method` is for the messages."""
    return [
        _even_comb(band, scale, measurement.space, grid, method)
        for band, scale in zip(measurement.capture.bands, measurement.scale, strict=True)
    ]


def _even_comb(band: Band, scale: float, space: Space, grid: Grid, method: str) -> Comb:
    """Trim the guard tones, equalise, fill the gaps, and decimate to what the window needs."""
    assert band.layout is not None
    used = np.flatnonzero(band.pilots)
    require(
        band.n_antennas >= 2 and (used.size >= 3 or band.n_subcarriers == 1),
        f"{method} needs 2 antennas and 3 tones with a pilot in every band, but the band at "
        f"{band.carrier_hz / 1e9:g} GHz has {band.n_antennas} and {used.size}: leave it out with "
        "bands_ghz, or use sage",
    )
    stride = max(1, int(np.gcd.reduce(np.diff(used))))
    tones = slice(used[0], used[-1] + 1, stride)
    spacing_hz = stride * band.subcarrier_spacing_hz
    y = band.snapshots[band.has_data, :, tones].take(band.layout.index[0], axis=1)
    y *= np.sign(band.pilots[tones]).conj() / scale
    if np.ptp(np.abs(band.unit_pilots[tones])) > 1e-9:
        y = _equalised(y, band, tones, grid, method)

    middle_ns = (space.lower[-1] + space.upper[-1]) / 2
    y *= centred_factor(y.shape[-1], spacing_hz, np.array([-middle_ns]))
    half_periods = 0.5e9 / spacing_hz / (space.upper[-1] - space.lower[-1])
    factor = min(int(half_periods), y.shape[-1] // _LEAST_TONES, y[0].size // _LEAST_SAMPLES)
    if factor > 1:
        y = _decimated(y, factor)
        spacing_hz *= factor
    wavelengths = band.layout.spacing_m / band.wavelength_m
    return Comb(y, np.array([wavelengths, 1e-9 * spacing_hz]), np.array([0, middle_ns]))


def _equalised(y: Array, band: Band, tones: slice, grid: Grid, method: str) -> Array:
    """What pilots of one magnitude on every tone would have given."""
    moduli = np.abs(band.unit_pilots[tones])
    used = moduli > 0
    channel = _channel_in_window(y, band, tones, grid)
    if channel is not None:
        # What the estimate leaves unexplained stays in, so the noise stays white.
        return y + (np.sqrt(np.mean(moduli[used] ** 2)) - moduli) * channel
    y[..., used] /= moduli[used]
    if not used.all():
        require(
            used.mean() >= 0.5 and used.size <= _MOST_ADAPTIVE_TONES,
            f"{method} needs even tones, and the band at {band.carrier_hz / 1e9:g} GHz "
            "has too many empty tones to fill for this delay window: narrow it with "
            "grid.min_delay_ns and grid.max_delay_ns, or use sage, omp or anm",
        )
        y[..., ~used] = y[..., used] @ _adaptive_interpolator(y[..., used], used).T
    return y


def _channel_in_window(y: Array, band: Band, tones: slice, grid: Grid) -> Array | None:
    """The Wiener estimate on these tones, for paths anywhere in the window.

    `None` if the window is too wide for the pilots to fix the channel with some to spare.
    """
    n_used = np.count_nonzero(band.pilots)
    first_ns, last_ns = window_ns(band, grid)
    cells = (last_ns - first_ns) / cell_ns_of(band)
    delay_ns = np.linspace(first_ns, last_ns, 2 * math.ceil(cells) + 8)
    if cells > 0.8 * n_used or delay_ns.size * band.n_subcarriers > _MOST_DESIGN_ENTRIES:
        return None

    # Each tone has unit prior variance.
    steering = centred_factor(band.n_subcarriers, band.subcarrier_spacing_hz, delay_ns).T[tones]
    steering /= math.sqrt(delay_ns.size)
    design = np.abs(band.unit_pilots[tones, None]) * steering
    left, values, right = np.linalg.svd(design, full_matrices=False)
    shapes = steering @ right.conj().T
    known = np.abs(shapes) ** 2 @ (values**2 / (values**2 + 1e-4))
    if known.mean() < 1 - 1e-3:
        return None

    seen = y @ left.conj()
    rank = min(int(np.count_nonzero(values > 1e-6 * values[0])), int(n_used) - 1)
    noise = max(1 - energy(seen[..., :rank]), 1e-14) * n_used / (n_used - rank)
    # A beam adds up the antennas' signal but not their noise, so the prior is that of a beam.
    ridge = noise / (seen.shape[0] * seen.shape[1]) / 10
    return (seen * (values / (values**2 + ridge))) @ shapes.T


def _adaptive_interpolator(y: Array, used: Array) -> Array:
    """Empty x used tones: the Wiener filter for the delay spectrum that the data themselves show.

    This is missing-data IAA (Stoica, Li and Ling, IEEE Signal Process. Lett. 16, 2009).
    """
    n_delays = 6 * used.size
    steering = tone_factor(0, 1e9, used.size, np.arange(n_delays) / n_delays).T
    known = steering[used]
    rows = np.linalg.qr(y.reshape(-1, len(known)), mode="r")
    filters = known
    for _ in range(_ADAPTIVE_PASSES):
        gain = (known.conj() * filters).real.sum(axis=0)
        power = (np.abs(rows @ filters.conj()) ** 2).sum(axis=0) / gain**2
        lags = np.fft.fft(power + 1e-14 * power.sum())
        covariance = lags[np.subtract.outer(np.arange(used.size), np.flatnonzero(used))]
        inverse = np.linalg.inv(covariance[used])
        filters = inverse @ known
    return covariance[~used] @ inverse


def _decimated(y: Array, factor: int) -> Array:
    """Every `factor`-th output of a low-pass filter over the tones.

    A filtered exponential is the same exponential. The filter passes half the power at the new
    Nyquist delay, which keeps the noise nearly white, and what would alias into the window is 40 dB
    down or more.
    """
    length = 6 * factor
    taps = np.kaiser(length, 4.0) * np.sinc(1.11 * centred(length) / factor)
    return sliding_window_view(y, length, axis=-1)[..., ::factor, :] @ (taps / taps.sum())
