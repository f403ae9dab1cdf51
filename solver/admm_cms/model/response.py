"""A path's factor along each axis of a capture, with its slopes.

A path adds its gain times one factor along each axis: time, transmit antennas, antennas and tones.
The simulator, the estimators and the bounds all take them from here.
Elements run along the last axis.
"""

import math

import numpy as np

from admm_cms.model.arrays import Array

SPEED_OF_LIGHT_M_S = 299_792_458.0
METRES_PER_NS = 1e-9 * SPEED_OF_LIGHT_M_S


def phase_rate(frequency_hz: Array | float) -> Array:
    """The slope of `phasor`'s exponent, per nanosecond."""
    return frequency_hz * (-2e-9j * np.pi)  # type: ignore[return-value]


def phasor(frequency_hz: Array | float, delay_ns: Array | float) -> Array:
    """What a delay does to a wave of this frequency. The arguments broadcast."""
    return np.exp(phase_rate(frequency_hz) * delay_ns)


def beam_weights(length_m: Array, frequency_hz: float) -> Array:
    """The conjugate factor of these extra lengths, of unit norm along the last axis.

    It is in single precision, which is much faster and good enough to scan with.
    """
    phase = (-phase_rate(frequency_hz / METRES_PER_NS).imag * length_m).astype(np.float32)
    return (np.cos(phase) + 1j * np.sin(phase)) / math.sqrt(length_m.shape[-1])


def tone_factor(
    first_hz: Array | float, spacing_hz: Array | float, count: int, delay_ns: Array
) -> Array:
    """`phasor` on `count` even tones, along a new last axis. The other arguments broadcast.

    The tones are powers of one step, since an exponential for each would be slow.
    """
    step = phasor(spacing_hz, delay_ns)
    factors = step[..., None].repeat(count, axis=-1)
    factors[..., 0] = phasor(first_hz, delay_ns)
    return factors.cumprod(axis=-1, out=factors)


def extra_length_m(
    position_m: Array, direction: Array, curvature_per_m: Array | None = None
) -> Array:
    """How much further each path runs to each antenna than to the array's origin.

    For a source at range r in direction u, and an antenna at p, this is |r u - p| - r. The form
    here stays exact as r grows without limit.

    Args:
        position_m: [Bands x] antennas x 3.
        direction: Paths x 3. Only its part along the array matters.
        curvature_per_m: Each path's 1 / r, or `None` for plane waves.

    Returns:
        [Bands x] paths x antennas, in metres.
    """
    plane_m = -direction @ position_m.mT
    if curvature_per_m is None:
        return plane_m
    curvature = curvature_per_m[:, None]
    reach = 2 * plane_m + curvature * np.vecdot(position_m, position_m)[..., None, :]
    return reach / (1 + np.sqrt(np.abs(1 + curvature * reach)))


def antenna_factor(
    position_m: Array,
    frequency_hz: Array | float,
    direction: Array,
    curvature_per_m: Array | None = None,
) -> Array:
    """[Bands x] paths x antennas. `frequency_hz` broadcasts with that. See `extra_length_m`."""
    length_m = extra_length_m(position_m, direction, curvature_per_m)
    return phasor(frequency_hz / METRES_PER_NS, length_m)


def antenna_factor_with_slopes(
    position_m: Array, frequency_hz: Array, vectors: Array, curvature_per_m: Array | None = None
) -> Array:
    """`antenna_factor` at several frequencies, and its derivatives.

    Args:
        position_m: [Bands x] antennas x 3.
        frequency_hz: [Bands x] frequencies.
        vectors: The directions and their changes, as `View.vectors` gives them.
        curvature_per_m: Each path's 1 / range, or `None` for plane waves.

    Returns:
        [Bands x] kinds x paths x frequencies x antennas. The kinds are the factor, its slope by
        each step of the direction, and its slope by the curvature if that is given.
    """
    lengths_m = extra_length_m(position_m, vectors.reshape(-1, 3))
    lengths_m = lengths_m.reshape(*position_m.shape[:-2], *vectors.shape[:2], position_m.shape[-2])
    if curvature_per_m is not None:
        length_m = extra_length_m(position_m, vectors[0], curvature_per_m)[..., None, :, :]
        stretch = 1 + curvature_per_m[:, None] * length_m
        by_curvature = (np.vecdot(position_m, position_m)[..., None, None, :] - length_m**2) / 2
        slopes = lengths_m[..., 1:, :, :] / stretch, by_curvature / stretch
        lengths_m = np.concatenate([length_m, *slopes], axis=-3)
    rate = phase_rate(frequency_hz / METRES_PER_NS)[..., None, None, :, None]
    kinds = rate * lengths_m[..., None, :]
    factor = np.exp(kinds[..., :1, :, :, :])
    kinds[..., 0, :, :, :] = 1
    return np.multiply(kinds, factor, out=kinds)


def time_factor_with_slope(time_s: Array, frequency_hz: Array, speed_m_s: Array) -> Array:
    """A moving path's factor over the snapshots, and its derivative by the speed.

    A path's phase follows the mean of the frequencies. Its delay is taken as constant.

    Returns:
        2 x paths x frequencies x times.
    """
    rate = phase_rate(frequency_hz.mean() / METRES_PER_NS) * -time_s
    factor = np.exp(rate * speed_m_s[:, None])
    return np.array([factor, rate * factor])[:, :, None].repeat(frequency_hz.size, axis=2)


def squinted_sum(
    gain: Array, delay_ns: Array, first_tone_hz: float, spacing_hz: float, n_subcarriers: int
) -> Array:
    """The sum of paths whose delay differs from antenna to antenna.

    A tone's index splits into a coarse and a fine step. That leaves one small matrix product per
    antenna, in place of an exponential for every antenna, tone and path.

    Args:
        gain: [Times x] paths: their complex gains.
        delay_ns: Antennas x paths.
        first_tone_hz: The frequency of the first subcarrier.
        spacing_hz: The step between subcarriers.
        n_subcarriers: Their number.

    Returns:
        [Times x] antennas x subcarriers.
    """
    stride = math.isqrt(n_subcarriers)
    n_coarse = math.ceil(n_subcarriers / stride)
    coarse = tone_factor(first_tone_hz, stride * spacing_hz, n_coarse, delay_ns).mT
    fine = tone_factor(0.0, spacing_hz, stride, delay_ns)
    summed = (coarse * gain[..., None, None, :]) @ fine
    return summed.reshape(*summed.shape[:-2], -1)[..., :n_subcarriers]
