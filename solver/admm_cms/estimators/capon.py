"""The two-dimensional Capon spectrum, with smoothing over antennas and tones."""

from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.estimators.subspace.comb import even_combs
from admm_cms.estimators.subspace.smoothing import Smoothed, signal_subspaces
from admm_cms.estimators.subspace.spectrum import QuadraticForm, paths_at_peaks
from admm_cms.likelihood.measurement import Measurement
from admm_cms.model import limits
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

SHIFTS_PER_ENTRY = 4
"""An inverse covariance needs more snapshots than a subspace does."""
MOST_ENTRIES = 2048
"""The subarray's size is limited, since its covariance is inverted."""
LEAST_LOADING = 1e-10
"""As a share of the covariance's trace. It keeps that of a noiseless capture invertible."""


@takes_single_tone
@declare(needs=["uniform_line", "delay_window"])
def capon(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    subarray: float | None = None,
    loading: float = 0.0,
    false_alarm: float = 1e-3,
    max_paths: int = limits.DEFAULT_MAX_PATHS,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """The peaks of the power that a minimum-variance distortionless filter lets through.

    Each band's spectrum is 1 / (a^H R^-1 a), for its forward-backward smoothed covariance R. The
    peaks of their geometric mean are found off the grid. MDL bounds their number and a
    likelihood-ratio test keeps them, unless `capture.n_paths` is given.

    Args:
        capture: From a uniform line. One snapshot is enough. Empty tones are filled in from the
            delay window.
        grid: The delay window. Its steps shape only the profile.
        subarray: The share of the antennas, and of the tones, in a smoothing subarray. By default
            it is a third for one snapshot, and grows to two thirds with more. It shrinks where the
            subarray would have over 2,048 entries.
        loading: What is added to R's diagonal, in units of its estimated noise power.
        false_alarm: The greatest probability that noise alone gives a path.
        max_paths: The most paths to return, where their number is not given.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, with least-squares strengths. `profile` is the root of the joint spectrum.

    References:
        Capon, "High-resolution frequency-wavenumber spectrum analysis", Proc. IEEE 57, 1969.
        Loading: Carlson, "Covariance matrix estimation errors and diagonal loading in adaptive
        arrays", IEEE Trans. Aerosp. Electron. Syst. 24, 1988.
    """
    require_range("loading", loading, 0)
    measurement = Measurement.in_window(accepted(capon, capture, grid, bands_ghz), grid)
    level = measurement.level(false_alarm)
    combs = even_combs(measurement, grid, "capon")
    bands = [Smoothed(comb, subarray, SHIFTS_PER_ENTRY, MOST_ENTRIES) for comb in combs]
    subspaces = signal_subspaces(measurement, bands, max_paths)
    forms = [
        inverse_form(band, loading * noise_var)
        for band, noise_var in zip(bands, subspaces.noise_var, strict=True)
    ]
    return paths_at_peaks(measurement, forms, grid, level, subspaces)


def inverse_form(band: Smoothed, load: float) -> QuadraticForm:
    """a^H (R + load I)^-1 a."""
    from scipy.linalg import lapack  # Slow to import.

    covariance = band.real_covariance()
    covariance[np.diag_indices(band.size)] += max(load, LEAST_LOADING * band.trace)
    factor, _ = lapack.dpotrf(covariance.T, overwrite_a=True)
    upper, _ = lapack.dpotri(factor, overwrite_c=True)
    inverse = upper + np.triu(upper, 1).T

    # Out of the real basis, W is (X + JXJ + j (XJ - JX)) / 2, where J reverses. Reversing both
    # sides of a matrix reverses its lags, so two sums give all four terms.
    antennas, tones = band.shape
    shape = (2 * antennas - 1, 2 * tones - 1)
    place = np.add.outer(shape[1] * np.arange(antennas), np.arange(tones)).ravel()
    lag = (place[:, None] - place + place[-1]).ravel()
    even = np.bincount(lag, inverse.ravel())
    odd = np.bincount(lag, inverse[:, ::-1].ravel())
    lags = (even + even[::-1] + 1j * (odd - odd[::-1])) / 2
    return QuadraticForm(lags.reshape(shape), band.comb)
