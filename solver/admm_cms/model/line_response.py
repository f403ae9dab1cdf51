"""How an array responds to a path. The simulator, the estimators and the bounds all use this."""

import math

import numpy as np

from admm_cms.model.arrays import Array


def angle_steering(n_antennas: int, spacing_wavelengths: float, angle_deg: Array) -> Array:
    """Antennas x angles. A positive angle makes the phase fall with the antenna index."""
    phase = np.outer(np.arange(n_antennas), np.sin(np.radians(angle_deg)))
    return np.exp(-2j * np.pi * spacing_wavelengths * phase)


def delay_steering(
    n_subcarriers: int, carrier_hz: float, spacing_hz: float, delay_ns: Array
) -> Array:
    """Subcarriers x delays. The first subcarrier sits at the carrier."""
    tones_hz = carrier_hz + spacing_hz * np.arange(n_subcarriers)
    return np.exp(-2j * np.pi * np.outer(tones_hz, delay_ns * 1e-9))


def extra_length_m(position_m: Array, sine: Array, curvature_per_m: Array | float) -> Array:
    """How much further a path runs to an antenna than to the array's origin.

    For a source at range r, this is sqrt(r^2 + x^2 + 2 r x sine) - r, in a form that stays exact
    as r grows without limit. The arguments broadcast.

    Args:
        position_m: The antenna's place x along the array, in metres.
        sine: The sine of the path's angle from broadside, at the origin.
        curvature_per_m: 1 / r, which is 0 for a plane wave.

    Returns:
        The length in metres.
    """
    reach = position_m * (2 * sine + curvature_per_m * position_m)
    return reach / (1 + np.sqrt(1 + curvature_per_m * reach))


def extra_length_slopes(
    position_m: Array, sine: Array, curvature_per_m: Array | float
) -> tuple[Array, Array]:
    """The derivatives of `extra_length_m` by the sine (in m) and by the curvature (in m^2)."""
    length = extra_length_m(position_m, sine, curvature_per_m)
    stretch = 1 + curvature_per_m * length
    return position_m / stretch, (position_m**2 - length**2) / (2 * stretch)


def antenna_steering(frequency_hz: Array | float, lag_ns: Array) -> Array:
    """The phase that a wave of this frequency gains over a lag. The arguments broadcast."""
    return np.exp(-2e-9j * np.pi * frequency_hz * lag_ns)


def squinted_sum(
    gain: Array, delay_ns: Array, first_tone_hz: float, spacing_hz: float, n_subcarriers: int
) -> Array:
    """The sum of paths whose delay differs from antenna to antenna.

    A tone's index splits into a coarse and a fine step. That leaves one small matrix product per
    antenna, in place of an exponential for every antenna, tone and path.

    Args:
        gain: The complex gain of each path.
        delay_ns: Antennas x paths.
        first_tone_hz: The frequency of the first subcarrier.
        spacing_hz: The step between subcarriers.
        n_subcarriers: Their number.

    Returns:
        Antennas x subcarriers.
    """
    stride = math.isqrt(n_subcarriers)
    coarse_hz = first_tone_hz + spacing_hz * np.arange(0, n_subcarriers, stride)
    fine_hz = spacing_hz * np.arange(stride)
    coarse = antenna_steering(coarse_hz[:, None], delay_ns[:, None, :]) * gain
    fine = antenna_steering(fine_hz, delay_ns[:, :, None])
    return (coarse @ fine).reshape(len(delay_ns), -1)[:, :n_subcarriers]
