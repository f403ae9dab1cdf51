"""Two-dimensional MUSIC, with smoothing over antennas and tones."""

from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.estimators.subspace.comb import even_combs
from admm_cms.estimators.subspace.smoothing import Smoothed, signal_subspaces
from admm_cms.estimators.subspace.spectrum import QuadraticForm, paths_at_peaks
from admm_cms.likelihood.measurement import Measurement
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid


@takes_single_tone
@declare(needs=["uniform_line", "delay_window"])
def music(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    subarray: float | None = None,
    false_alarm: float = 1e-3,
    max_paths: int = limits.DEFAULT_MAX_PATHS,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """The positions whose steering vectors are most nearly orthogonal to the noise subspaces.

    Each band's spectrum is `1 / |E^H a|^2`, for the noise eigenvectors E of its forward-backward
    smoothed covariance. The peaks of their geometric mean are found off the grid. MDL sizes the
    subspaces and a likelihood-ratio test keeps the peaks, unless `capture.n_paths` is given.

    Args:
        capture: From a uniform line. One snapshot is enough. Empty tones are filled in from the
            delay window.
        grid: The delay window. Its steps shape only the profile.
        subarray: The share of the antennas, and of the tones, in a smoothing subarray. By default
            it is a half for one snapshot, and grows to two thirds with more.
        false_alarm: The greatest probability that noise alone gives a path.
        max_paths: The most paths to return, where their number is not given.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, with least-squares strengths. `profile` is the root of the joint spectrum.

    References:
        Schmidt, "Multiple emitter location and signal parameter estimation", IEEE Trans. Antennas
        Propag. 34, 1986. Over antennas and tones: Kotaru, Joshi, Bharadia and Katti, "SpotFi:
        decimeter level localization using WiFi", SIGCOMM 2015.
    """
    measurement = Measurement.in_window(accepted(music, capture, grid, bands_ghz), grid)
    level = measurement.level(false_alarm)
    combs = even_combs(measurement, grid, "music")
    bands = [Smoothed(comb, subarray) for comb in combs]
    subspaces = signal_subspaces(measurement, bands, max_paths)
    forms = [noise_form(*pair) for pair in zip(bands, subspaces.vectors, strict=True)]
    return paths_at_peaks(measurement, forms, grid, level, subspaces)


def noise_form(band: Smoothed, signal: Array) -> QuadraticForm:
    """a^H (I - S S^H) a. The diagonal sums of S S^H are its vectors' autocorrelations."""
    from scipy import fft  # Slow to import.

    antennas, tones = band.shape
    padded = (fft.next_fast_len(2 * antennas), fft.next_fast_len(2 * tones))
    power = np.zeros(padded)
    for vector in signal.T:
        power += np.abs(fft.fft2(vector.reshape(band.shape), padded)) ** 2
    lags = fft.ifft2(band.size - power)
    kept = np.ix_(np.arange(1 - antennas, antennas), np.arange(1 - tones, tones))
    return QuadraticForm(lags[kept], band.comb)
