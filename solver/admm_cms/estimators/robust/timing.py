"""The timing offsets of a band's snapshots against each other."""

import math
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.robust.band_fit import BandFit
from admm_cms.likelihood.snapshots import in_batches
from admm_cms.model.arrays import Array
from admm_cms.model.response import phasor

PADDING = 4
NEWTON_STEPS = 4
SAMPLED_SNAPSHOTS = 32
BLOCK_ENTRIES = 2**21


class Timing(NamedTuple):
    """Each snapshot's delay against a model. Its variance is infinite where no path shows."""

    offset_ns: Array
    variance_ns2: Array

    def varies(self) -> bool:
        """Whether the offsets differ by more than their noise."""
        seen = np.isfinite(self.variance_ns2)
        freedom = np.count_nonzero(seen) - 1
        if freedom < 1:
            return False
        weight = 1 / self.variance_ns2[seen]
        centred_ns = self.offset_ns[seen] - np.average(self.offset_ns[seen], weights=weight)
        return bool(weight @ centred_ns**2 > 1.2 * freedom + 4 * math.sqrt(2 * freedom) + 6)

    def from_first(self) -> "Timing":
        """The offsets after the first snapshot that shows a path."""
        seen = np.isfinite(self.variance_ns2)
        offset_ns = np.where(seen, self.offset_ns - self.offset_ns[seen.argmax()], 0)
        return Timing(offset_ns, self.variance_ns2)


def seem_aligned(y: Array) -> bool:
    """Whether nearly all snapshots' power over delay matches their mean within a quarter cell."""
    some = y[:: math.ceil(len(y) / SAMPLED_SNAPSHOTS)]
    rows = some.reshape(len(some), -1, y.shape[-1])[:, :SAMPLED_SNAPSHOTS]
    power = np.sum(np.abs(np.fft.ifft(rows, 2 * y.shape[-1])) ** 2, axis=1)
    own = np.fft.rfft(power)
    match = np.fft.irfft(own * (own.sum(axis=0) - own).conj())
    return bool(np.mean(match.argmax(axis=1) == 0) > 0.9)


def time_snapshots(y: Array, band: BandFit, span_ns: float, level: float) -> Timing:
    """Shift the fitted paths, with free gains, to where they explain most of each snapshot.

    Args:
        y: Snapshots x any outer axes x antennas x tones, without pilot phases.
        band: The paths.
        span_ns: The greatest shift to try, either way.
        level: The log-likelihood at which the paths count as seen in a snapshot.
    """
    receiver = band.observation.receiver
    atoms = receiver.on_tones(band.paths, band.squint)
    if band.calibration is not None:
        atoms *= band.calibration.gains()[:, None]
    if band.filter is not None:
        atoms *= band.filter.response(receiver.shapes)
    # An orthonormal basis of the paths stays one when all of them are delayed alike.
    flat = np.linalg.qr(atoms.reshape(len(atoms), -1).T).Q.T
    n_tones = y.shape[-1]
    y, basis = y.reshape(len(y), -1, n_tones), flat.reshape(len(flat), -1, n_tones)
    lag_ns = 1e9 * np.fft.fftfreq(PADDING * n_tones, receiver.band.subcarrier_spacing_hz)
    # Among equal peaks, as a comb of pilots gives, the least shift wins.
    allowed = (np.abs(lag_ns) <= span_ns) * (1 - 1e-6 * np.abs(lag_ns) / span_ns)
    rate = 2e-9 * np.pi * receiver.tone_hz
    # What the paths' gains can mimic of a common delay tells nothing about it.
    slopes = (basis * rate).reshape(flat.shape)
    slopes -= (slopes @ flat.conj().T) @ flat
    stiffness = slopes.conj() @ slopes.T
    n_samples = y.shape[1] * np.count_nonzero(receiver.band.pilots)

    offsets, variances, inflation = [], [], 1.0
    for batch in in_batches(len(y), len(basis) * lag_ns.size, BLOCK_ENTRIES):
        part = y[batch]
        matched = (part.transpose(2, 0, 1) @ basis.conj().T).transpose(1, 2, 0)
        profile = np.sum(np.abs(np.fft.ifft(matched, lag_ns.size)) ** 2, axis=1)
        offset_ns = lag_ns[(profile * allowed).argmax(axis=1)]
        for _ in range(NEWTON_STEPS):
            shifted = matched * phasor(receiver.tone_hz, -offset_ns[:, None, None])
            gain = shifted.sum(axis=2)
            slope = -np.vecdot(gain, shifted @ rate).imag
            bend = np.vecdot(gain, gain @ stiffness.T).real + 1e-300
            offset_ns += np.clip(slope / bend, -receiver.cell_ns / 4, receiver.cell_ns / 4)
        explained = np.vecdot(gain, gain).real
        energy = np.vecdot(part, part).real.sum(axis=1)
        noise_var = np.maximum(energy - explained, 1e-9 * energy) / max(n_samples - len(basis), 1)
        seen = explained > (level + len(basis)) * noise_var
        if not batch.start:
            some = slice(SAMPLED_SNAPSHOTS)
            aligned = part[some] * phasor(receiver.tone_hz, -offset_ns[some, None, None])
            inflation = _inflation(aligned, gain[some] @ flat, gain[some] @ slopes)
        offsets.append(offset_ns)
        variances.append(np.where(seen, inflation * noise_var / (2 * bend), np.inf))
    return Timing(np.concatenate(offsets), np.concatenate(variances))


def _inflation(y: Array, signal: Array, slope: Array) -> float:
    """How much more noise lies along the signal's slope than elsewhere, as dense multipath does."""
    residual = y - signal.reshape(y.shape)
    slope = slope.reshape(y.shape)
    along = np.sum(np.abs(np.vecdot(slope, residual)) ** 2)
    if_white = np.sum(np.vecdot(slope, slope).real * np.mean(np.abs(residual) ** 2, axis=2))
    return max(1.0, float(along / (if_white + 1e-300)))
