"""The one response that the snapshots of a reference share, and how well it is known.

A channel is snapshots x antennas x the tones in use, and `tones` holds those tones' numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array

_OVERSAMPLING = 4
_MOST_DEGREES = 48


class Response(NamedTuple):
    """What each antenna made of the reference, by the clock and the phase of its first snapshot.

    Attributes:
        mean: Antennas x tones.
        variance: For each antenna, that of an entry of `mean`.
        scatter: Antennas x tones: the power by which a snapshot strays from `mean`.
        n_snapshots: How many went into it.
    """

    mean: Array
    variance: Array
    scatter: Array
    n_snapshots: int


def shared_response(channel: Array, tones: Array) -> Response:
    """The mean of snapshots that each have a gain and perhaps a clock of their own."""
    count = len(channel)
    if count == 1:
        variance = np.full(channel.shape[1], noise_of(channel, tones))
        scatter = np.abs(channel[0] - smoothed(channel[0], tones, variance)) ** 2
        return Response(channel[0], variance, scatter, 1)
    mean = channel[np.linalg.norm(channel, axis=(1, 2)).argmax()]
    for _ in range(3):
        slope = phase_slopes(np.vecdot(mean.mT, channel.mT), tones)
        guess = mean * _turn(slope[0], tones)
        mean, scatter = _mean_and_scatter(channel, guess)
        moved = _mean_and_scatter(channel * _turn(slope[0] - slope, tones)[:, None], guess)
        # A clock for each snapshot must explain far more than it would of noise.
        if (scatter.sum() - moved[1].sum()) * (count - 1) > (count + 8) * moved[1].mean():
            mean, scatter = moved
    return Response(mean, scatter.mean(axis=1) / count, scatter, count)


def _mean_and_scatter(channel: Array, guess: Array) -> tuple[Array, Array]:
    """Each snapshot's gain is taken from the guess. They have unit RMS, and the first is real."""
    gain = np.tensordot(channel, guess.conj(), 2)
    gain *= np.exp(-1j * np.angle(gain[0])) / np.sqrt(np.mean(np.abs(gain) ** 2))
    mean = np.tensordot(gain.conj(), channel, 1) / len(channel)
    left = channel - gain[:, None, None] * mean
    return mean, np.sum(np.abs(left) ** 2, axis=0) / (len(channel) - 1)


def _turn(slope: Array, tones: Array) -> Array:
    return np.exp(1j * np.multiply.outer(slope, tones - tones.mean()))


def phase_slopes(rows: Array, tones: Array) -> Array:
    """For each row, the turn in radians from one tone to the next that fits it best."""
    if tones.size < 2:
        return np.zeros(len(rows))
    stride = np.gcd.reduce(np.diff(tones))
    steps = (tones - tones[0]) // stride
    size = _OVERSAMPLING * (int(steps[-1]) + 1)
    slope, comb = np.empty(len(rows)), np.zeros(size, complex)
    for k, row in enumerate(rows):
        comb[steps] = row
        slope[k] = 2 * np.pi * np.fft.fftfreq(size)[np.abs(np.fft.fft(comb)).argmax()] / stride
    offset = tones - tones.mean()
    for _ in range(4):
        left = rows * _turn(-slope, tones)
        left *= np.sign(left.sum(axis=1, keepdims=True)).conj()
        weight = np.abs(left) + 1e-300
        lever = offset - (weight @ offset / weight.sum(axis=1))[:, None]
        slope += np.vecdot(lever, left.imag) / (np.vecdot(lever**2, weight) + 1e-300)
    return slope


def noise_of(channel: Array, tones: Array) -> float:
    """The noise power of an entry: what is neither smooth over the tones nor shared by antennas.

    Several paths make it come out too high, and it is 0 where too few tones leave it unknown.
    """
    rows = channel[:16]
    n_antennas = rows.shape[1]
    if tones.size < 3:
        return 0.0
    level = rows.reshape(-1, tones.size)
    level = level * _turn(-phase_slopes(level, tones), tones)
    rough = np.median(np.abs(np.diff(level, 2)) ** 2) / (6 * math.log(2))
    if n_antennas < 2:
        return float(rough)
    unshared = np.sum(np.linalg.svd(rows, compute_uv=False)[:, 1:] ** 2, axis=1).mean()
    unshared /= (n_antennas - 1) * (tones.size - 1)
    return float(unshared if unshared < rough / 2 else rough)


def smoothed(mean: Array, tones: Array, variance: Array) -> Array:
    """The response without most of its noise, as a delay and a polynomial for each antenna.

    The degree is that of the least expected error (Mallows, "Some comments on Cp", Technometrics
    15, 1973). A response with sharp features stays as it is.
    """
    if tones.size < 8 or not variance.all():
        return mean
    turn = _turn(phase_slopes(mean, tones), tones)
    place = np.interp(tones, tones[[0, -1]], [-1, 1])
    degree = min(tones.size // 2, _MOST_DEGREES)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(place, degree))[0]
    terms = (mean / turn) @ basis
    kept = (np.abs(terms) ** 2).T @ (1 / variance)
    left = np.sum(np.abs(mean) ** 2, axis=1) @ (1 / variance) - kept.cumsum()
    risk = left + 2 * len(mean) * np.arange(1, degree + 2)
    if risk.min() > 2 * mean.size:
        return mean
    count = risk.argmin() + 1
    return np.asarray(terms[:, :count] @ basis[:, :count].T * turn)
