"""What coherent paths add to the Fisher matrix of free gains."""

from collections.abc import Sequence

import numpy as np

from admm_cms.evaluation.bounds.information import BandInformation
from admm_cms.likelihood.phases import across_bands, own_phase_slopes
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel

WRAPS_FROM, UNIFORM_FROM = 0.5, 3.0
"""The spreads, in radians, from which a stray wraps around, and from which it tells nothing."""


def is_locked(capture: Capture, truth: Channel) -> bool:
    """Whether the bands' phases against each other are known."""
    return capture.phase_locked and all(band.phase_deg is None for band in truth.reception)


def stray_variance(capture: Capture, truth: Channel, spread_deg: float | None) -> Array:
    """For each path, one over the Fisher information in its phase's stray, in square radians.

    Without a spread, here or in the truth, each path gets the one that its gains show.
    """
    spread_deg = truth.phase_spread_deg if spread_deg is None else spread_deg
    if spread_deg is not None:
        return np.full(truth.delay_ns.size, _as_gaussian(np.radians(spread_deg)))
    signs = np.sign(truth.gain[truth.rows(capture)])
    strays = np.where(signs != 0, np.angle(signs * signs.sum(axis=0).conj()), 0)
    freedom = np.maximum(np.count_nonzero(signs, axis=0) - 1, 1)
    return np.array([_as_gaussian(spread) for spread in np.sqrt((strays**2).sum(0) / freedom)])


def tie_information(
    bands: Sequence[BandInformation], variance: Array, locked: bool, has_offsets: bool
) -> Array | float:
    """The information in the gains' phases, once each path's and each band's own are eliminated.

    Args:
        bands: What each band tells.
        variance: From `stray_variance`.
        locked: Whether the bands have no phases of their own.
        has_offsets: Whether each band but the first has a timing offset among the parameters.
    """
    from scipy.linalg import null_space  # Slow to import.

    is_tied = np.array([band.phase_covariance.diagonal() > 0 for band in bands])
    is_tied &= np.isfinite(variance)
    if not is_tied.any():
        return 0.0
    band_of, path_of = np.nonzero(is_tied)
    unknown = np.eye(variance.size)[path_of]
    if not locked:
        unknown = np.hstack([unknown, np.eye(len(bands))[band_of]])
    ties, kept = null_space(unknown.T).T, is_tied.ravel()
    if not len(ties):
        return 0.0
    gain_slopes = np.array([band.gain_slopes for band in bands])
    carried = np.array([band.carried for band in bands])
    slopes = ties @ own_phase_slopes(gain_slopes, carried, has_offsets)[kept]
    covariance = across_bands(np.array([band.phase_covariance for band in bands]))[kept][:, kept]
    covariance = ties @ (covariance + np.diag(variance[path_of])) @ ties.T
    return slopes.T @ np.linalg.solve(covariance, slopes)


def _as_gaussian(spread: float) -> float:
    """The variance of the Gaussian that holds as much information as a wrapped one."""
    if spread < WRAPS_FROM:
        return spread**2
    if spread > UNIFORM_FROM:
        return np.inf
    phase = np.linspace(-np.pi, np.pi, 128, endpoint=False) + 2 * np.pi * np.arange(-4, 5)[:, None]
    terms = np.exp(-((phase / spread) ** 2) / 2)
    density, slope = terms.sum(axis=0), (phase * terms).sum(axis=0) / spread**2
    return float(density.sum() / (slope**2 / density).sum())
