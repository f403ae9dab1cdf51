"""Spectra of the form 1 / (a^H W a), joined over the bands, and the paths at their peaks.

For a subarray's steering vector a, the form is a 2-D trigonometric polynomial whose coefficients
are sums along W's diagonals (Musicus, IEEE Trans. ASSP 33, 1985). So W is met once, and a point of
the spectrum costs about as much as the subarray has entries.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.subspace.comb import Comb
from admm_cms.estimators.subspace.smoothing import Subspaces
from admm_cms.estimators.surfaces import climb, lattice_peaks, split_peaks
from admm_cms.likelihood.measurement import Measurement
from admm_cms.likelihood.selection import select_paths
from admm_cms.model.arrays import Array
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, drawable
from admm_cms.model.response import tone_factor


class QuadraticForm(NamedTuple):
    """One band's a^H W a."""

    lags: Array
    """W summed by row minus column, as antennas x tones, with no difference in the middle."""
    comb: Comb

    def __call__(self, sines: Array, delay_ns: Array) -> Array:
        """Patches x sines x delays."""
        n_antennas, n_tones = (np.array(self.lags.shape) + 1) // 2
        # Opposite lags are conjugates, so those that are negative in antennas need no term.
        half = self.lags[n_antennas - 1 :] * np.where(np.arange(n_antennas), 2, 1)[:, None]
        angle = tone_factor(0, 1e9 * self.comb.cycles[0], n_antennas, -sines)
        delay = tone_factor(0, 1e9 * self.comb.cycles[1], n_tones, self.comb.origin[1] - delay_ns)
        delay = np.concatenate([delay[..., :0:-1].conj(), delay], axis=-1)
        mean = self.lags[n_antennas - 1, n_tones - 1].real
        return np.maximum((angle @ (half @ delay.mT)).real / mean, 1e-14)


def paths_at_peaks(
    measurement: Measurement,
    forms: list[QuadraticForm],
    grid: Grid,
    level: float,
    subspaces: Subspaces,
) -> Estimate:
    """The peaks of the joint spectrum that pass the test of `select_paths`, and its profile."""
    surface, space = partial(_depth, forms), measurement.space
    order, most = subspaces.order, subspaces.most_paths
    peaks = lattice_peaks(surface, space, 2 * most + 4)
    peaks, _ = climb(surface, space, split_peaks(surface, space, peaks))
    fit = select_paths(measurement, peaks, level, order, most)
    if len(forms) > 1:
        # A null's depth is a noisy measure of its band's SNR. The fitted gains give a better one.
        snr = fit.weight * fit.path_energy.T
        peaks = fit.position
        for path, shares in enumerate(snr):
            weighted = partial(_weighted_depth, forms, shares)
            peaks = np.hstack([peaks, climb(weighted, space, fit.position[:, [path]])[0]])
        fit = select_paths(measurement, peaks, level, min(order, fit.n_paths), fit.n_paths)
    profile = None
    if drawable(measurement.capture, grid) == grid:
        depth = surface(np.sin(np.radians(grid.angle_deg))[None], grid.delay_ns[None])[0]
        profile = np.sqrt(depth.max() / depth)
    return measurement.estimate(fit, profile=profile, capped=subspaces.capped)


def _depth(forms: list[QuadraticForm], sines: Array, delay_ns: Array) -> Array:
    """Minus the geometric mean of the bands' forms, which peaks where the joint spectrum does.

    In an arithmetic mean, a band that holds only noise or merges a pair would fill others' nulls.
    """
    logarithms = [np.log(form(sines, delay_ns)) for form in forms]
    return -np.exp(np.mean(logarithms, axis=0))


def _weighted_depth(
    forms: list[QuadraticForm], shares: Array, sines: Array, delay_ns: Array
) -> Array:
    """Minus a weighted sum of the bands' forms."""
    return -np.tensordot(shares, [form(sines, delay_ns) for form in forms], axes=1)
