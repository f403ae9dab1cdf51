"""Whether a band's halves are swapped, as in an FFT's output."""

import math

import numpy as np

from admm_cms.evaluation.diagnostics.beams import Beams
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band

_MOST_SNAPSHOTS = 16
_MOST_ROWS = 32
_DELAYS = 4
_OVERSAMPLING = 32
_FAR_BETTER = 1.5
_NEGLIGIBLE = 3e-3
"""Energy below this share of the whole may be left over from rounding a delay."""


def is_in_fft_order(band: Band) -> bool:
    """Whether the tones look more like a few paths with the band's halves swapped.

    The wrong order gives each path a jump in phase, which blurs its peak. But a path has no jump if
    its delay is a multiple of 1 / bandwidth. If the strongest is such a path, weaker ones decide.
    Empty tones may give it away first: the one at the carrier leads, and the guards are mid-band.
    """
    used, middle = band.pilots != 0, band.n_subcarriers // 2
    if middle > 4 and not used[0] and used[-2:].all() and not used[middle - 1 : middle + 2].any():
        return True
    snapshots = band.snapshots[np.flatnonzero(band.has_data)[:_MOST_SNAPSHOTS]]
    given = snapshots / np.abs(snapshots).max() * np.sign(band.pilots).conj()
    swapped = np.fft.fftshift(given, axes=-1)
    chance = 1.05 + 4 / math.sqrt(given.size)
    beams = Beams(band)
    gain = _sharpness(swapped, beams) / _sharpness(given, beams)
    if not 1 / chance <= gain <= chance:
        return gain > 1
    weights = np.abs(band.unit_pilots)
    left = _unexplained(given, weights)
    return left > (_FAR_BETTER + chance - 1) * _unexplained(swapped, np.fft.fftshift(weights))


def _sharpness(channel: Array, beams: Beams) -> float:
    spectra = (np.fft.fft(beams(snapshot[None]), 2 * channel.shape[-1]) for snapshot in channel)
    return float(sum(np.sum(np.abs(spectrum) ** 4) for spectrum in spectra))


def _unexplained(channel: Array, weights: Array) -> float:
    """The share of the energy that a few delays leave, each with a free gain at every antenna."""
    rows = channel.reshape(-1, weights.size)
    rows = rows[np.argsort(-np.linalg.norm(rows, axis=1))[:_MOST_ROWS]]
    size = _OVERSAMPLING * weights.size
    left, atoms = rows, []
    for _ in range(min(_DELAYS, int(np.count_nonzero(weights)) // 4)):
        power = sum(np.abs(np.fft.ifft(row * weights, size)) ** 2 for row in left)
        cycles = np.argmax(power) * np.arange(weights.size) / size
        atoms.append(weights * np.exp(-2j * np.pi * cycles))
        left = rows - rows @ np.linalg.pinv(np.array(atoms)) @ np.array(atoms)
    return float(np.sum(np.abs(left) ** 2) / np.sum(np.abs(rows) ** 2)) + _NEGLIGIBLE
