"""The reasons to refuse a reference, and to doubt it."""

import math

import numpy as np

from admm_cms.likelihood.calibration.response import Response
from admm_cms.model.antennas import NEARLY_EVEN
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.errors import require

LEAST_SNR = 10.0
"""Each antenna's response must stand this far above its own error, tone by tone."""
LEAST_PACKET_SNR = 30.0
"""A whole snapshot must stand this far above the noise, or noise could be lined up as a signal."""
MOST_RIPPLE_DB = 1.0
"""Chains whose gains over the tones differ by more than this RMS look like a second path.

An echo 15 dB down gives about this much, and becomes a false path as strong in every estimate.
"""
NOISIER = 4.0
"""A reference gets a warning if its error's variance is this many times that of the capture."""


def matching_tones(band: Band, reference: Band) -> Array:
    """The reference's column for each tone that the band uses, if the two fit each other."""
    require(
        reference.n_antennas == band.n_antennas,
        f"it has {reference.n_antennas} antennas, but the capture has {band.n_antennas}",
    )
    if reference.antenna_position_m is not None or reference.antenna_spacing_m is not None:
        require(
            np.abs(reference.position_m - band.position_m).max() < NEARLY_EVEN * band.wavelength_m,
            "its antennas are not where the capture's are: give both the same antenna_spacing_m "
            "or antenna_position_m",
        )
    dead = np.flatnonzero(band.has_antenna & ~reference.has_antenna)
    require(not dead.size, f"it has only zeros or NaN for antenna {', '.join(map(str, dead[:5]))}")
    tone_hz = band.first_tone_hz + band.subcarrier_spacing_hz * np.flatnonzero(band.pilots)
    steps = (tone_hz - reference.first_tone_hz) / reference.subcarrier_spacing_hz
    columns = np.rint(steps).astype(int)
    is_there = (np.abs(steps - columns) < 0.05) & np.isin(columns, np.flatnonzero(reference.pilots))
    require(
        is_there.all(),
        f"it lacks {np.count_nonzero(~is_there)} of the capture's {columns.size} tones. It has "
        f"{_tones(reference)}, and the capture has {_tones(band)}. Use the same settings for both, "
        "or leave those tones out with zeros in pilots",
    )
    return columns


def _tones(band: Band) -> str:
    return (
        f"{np.count_nonzero(band.pilots)} subcarriers at a spacing of "
        f"{band.subcarrier_spacing_hz / 1e3:g} kHz from {band.first_tone_hz / 1e6:.9g} MHz"
    )


def check_quality(response: Response, noise: float, antennas: Array) -> None:
    """Refuse a response that changes or is too noisy. `noise` is that within one snapshot."""
    power = np.mean(np.abs(response.mean) ** 2, axis=1)
    scatter = response.scatter.mean(axis=1)
    changes = (scatter > 10 * noise) & (scatter > 0.1 * power)
    require(
        response.n_snapshots == 1 or not noise or not changes.any(),
        f"antenna {antennas[np.argmax(scatter - 0.1 * power)]} changes against the others from one "
        "snapshot to the next, far beyond the noise, as when a chain flips its sign or something "
        "moves: keep the snapshots that agree",
    )
    snr = power / (response.variance + 1e-300)
    packet_snr = response.mean.size * power.mean() / (scatter.mean() + 1e-300)
    cure = "Raise its power or take more snapshots, and check its axes and pilots"
    require(
        snr.min() >= LEAST_SNR,
        f"it is too noisy to divide by: antenna {antennas[snr.argmin()]} has an SNR of "
        f"{10 * math.log10(max(snr.min() - 1, 0.1)):.0f} dB on a tone, over all its snapshots, and "
        f"needs {10 * math.log10(LEAST_SNR):.0f} dB. {cure}",
    )
    require(
        packet_snr >= LEAST_PACKET_SNR,
        "it is too noisy to divide by: its snapshots are too weak to be lined up. Raise its power",
    )


def clear_tones(smooth: Array, variance: Array) -> Array:
    """Whether each tone is strong enough on every antenna to divide by. Most must be."""
    power = np.abs(smooth) ** 2
    floor = np.maximum(variance, 1e-6 * power.mean(axis=1))[:, None]
    is_clear = np.asarray((power > 2 * floor).all(axis=0))
    require(
        is_clear.mean() >= 0.75,
        f"it is too noisy to divide by on {np.count_nonzero(~is_clear)} of {is_clear.size} tones: "
        "raise its power, or leave the band's edges out with zeros in pilots",
    )
    return is_clear


def doubts(chains: Array, is_clear: Array, error: float, noisier: float) -> list[str]:
    """Warnings about a reference that is used.

    `error` is its relative variance, and `noisier` is that over the capture's own.
    """
    notes = []
    if not is_clear.all():
        notes.append(f"is too weak on {np.count_nonzero(~is_clear)} tone(s), which are left out")
    level_db = 20 * np.log10(np.abs(chains))
    level_db -= level_db.mean(axis=0)
    ripple_db = float(np.sqrt(level_db.var(axis=1).mean()))
    if ripple_db**2 > MOST_RIPPLE_DB**2 + (20 / math.log(10)) ** 2 * error / 2:
        notes.append(
            f"fades differently on each antenna, by {ripple_db:.1f} dB RMS, as if it had several "
            "paths. They would be taken for the receiver's, and bias every estimate"
        )
    if noisier > NOISIER:
        notes.append(
            f"is {10 * math.log10(noisier):.0f} dB noisier than the capture, so errors may be "
            f"{math.sqrt(1 + noisier):.0f} times the reported deviations, and weak paths false: "
            "raise its power or take more snapshots"
        )
    return notes
