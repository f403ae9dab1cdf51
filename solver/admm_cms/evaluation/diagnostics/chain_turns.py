"""Antennas whose phase jumps between snapshots, as when each chain's oscillator locks anew."""

import math

import numpy as np

from admm_cms.model.band import Band

MOST_SNAPSHOTS = 256
MOST_ANTENNAS = 64
ALIKE = 0.6
"""From this correlation, two snapshots show the same scene."""
SLACK_RAD = math.radians(20)
STEADY = 0.3
"""Antennas whose level varies by more nepers are fading, which changes their signs too."""
FEWEST_PHASES = 6
"""Fewer phases than this may lie at quarter turns by chance."""


def jumping_chains(band: Band) -> list[str]:
    """One warning if antennas turn by half or quarter turns from one snapshot to another.

    Each tone is taken against the first antenna's, which removes a snapshot's own clock and phase.
    """
    y = band.y.reshape(band.n_snapshots, band.n_tx_antennas, band.n_antennas, -1)
    y = y[np.flatnonzero(band.has_snapshot)[:MOST_SNAPSHOTS], band.has_tx_antenna.argmax()]
    antennas = np.flatnonzero(band.has_antenna)[:MOST_ANTENNAS]
    if (len(y) - 1) * (antennas.size - 1) < FEWEST_PHASES:
        return []
    y = y[:, antennas][..., band.pilots != 0]
    y = y / (np.abs(y).max(axis=(1, 2), keepdims=True) + 1e-300)
    level = np.log(np.linalg.norm(y, axis=2) + 1e-300)
    level -= level.mean(axis=1, keepdims=True)
    if y.shape[2] == 1 or np.median(level.std(axis=0)) > STEADY:
        return []
    relative = y[:, 1:] * y[:, :1].conj()
    relative /= np.linalg.norm(relative, axis=2, keepdims=True) + 1e-300
    match = np.vecdot(relative[0], relative[1:])
    quarters = np.rint(np.angle(match) / (np.pi / 2))
    is_exact = np.abs(np.angle(match) - quarters * np.pi / 2) < SLACK_RAD
    is_exact &= np.abs(match) > ALIKE
    has_jumped = is_exact & (quarters != 0)
    if is_exact.mean() < 0.9 or not has_jumped.any():
        return []
    jump = "turn by quarter turns" if (quarters[has_jumped] % 2).any() else "change sign"
    return [
        f"antennas {jump} between snapshots at {band.carrier_hz / 1e9:g} GHz: in "
        f"{has_jumped.any(axis=1).sum()} of the first {len(y)}, against the first snapshot. One "
        "path then shows as several at one delay, and at wrong angles. Undo the jumps, or keep "
        "only snapshots that agree, and then calibrate with capture.reference"
    ]
