"""The noise of a band over its tones: thermal, plus dense multipath under the pilots."""

from functools import lru_cache

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.reception import DenseTail, tap_powers
from admm_cms.model.response import phasor

NEGLIGIBLE = 1e-12
"""The share of a tail's power that its factor may leave out."""
LEAST_WHITE = 1e-10
"""Thermal noise counts as at least this share of the tail, or rounding would hide it."""


def over_noise(vectors: Array, band: Band, tail: DenseTail | None) -> Array:
    """The inverse of the noise's covariance, times vectors whose first axis is the tones.

    The pilots' phases are left out, as they cancel against those of the paths. The covariance is
    white plus a part of low rank, so the Woodbury identity needs nothing of tones x tones.
    """
    assert band.noise_var
    if tail is None:
        return vectors * (1 / band.noise_var)
    moduli = np.abs(band.pilots)
    white = max(band.noise_var, LEAST_WHITE * tail.power * moduli.max() ** 2)
    factor, strengths = _factor(band.n_subcarriers, band.subcarrier_spacing_hz, tail.decay_ns)
    offset_hz = np.arange(band.n_subcarriers) * band.subcarrier_spacing_hz
    amplitude = moduli * np.sqrt(tail.power / white)
    scale = (amplitude * phasor(offset_hz, tail.onset_ns))[:, None]

    columns = vectors.reshape(len(vectors), -1)
    in_tail = (factor.T @ (scale * columns.conj())).conj()
    if np.ptp(moduli) <= 1e-14 * moduli.max():
        in_tail /= 1 + amplitude[0] ** 2 * strengths[:, None]
    else:
        scaled = amplitude[:, None] * factor
        in_tail = np.linalg.solve(np.eye(strengths.size) + scaled.conj().T @ scaled, in_tail)
    return ((columns - scale * (factor @ in_tail)) / white).reshape(vectors.shape)


@lru_cache(maxsize=8)
def _factor(n_subcarriers: int, spacing_hz: float, decay_ns: float) -> tuple[Array, Array]:
    """F, such that F F^H is the covariance of a unit tail from time zero, and F^H F's diagonal.

    F comes from a pivoted Cholesky factorisation, and is turned to have orthogonal columns. If it
    reaches the size limit, the rest of the tail is left out, which can only lower the bound.
    """
    correlation = np.fft.fft(tap_powers(n_subcarriers, spacing_hz, decay_ns))
    tones = np.arange(n_subcarriers)
    most = min(n_subcarriers, limits.SAMPLES // n_subcarriers)
    rows = np.empty((most, n_subcarriers), complex)
    unexplained = np.ones(n_subcarriers)
    rank = 0
    while rank < most and unexplained.max() > NEGLIGIBLE:
        pivot = unexplained.argmax()
        column = correlation[tones - pivot] - rows[:rank, pivot].conj() @ rows[:rank]
        rows[rank] = column / np.sqrt(unexplained[pivot])
        unexplained -= np.abs(rows[rank]) ** 2
        rank += 1
    factor = rows[:rank].T
    strengths, turn = np.linalg.eigh(factor.conj().T @ factor)
    return factor @ turn, strengths
