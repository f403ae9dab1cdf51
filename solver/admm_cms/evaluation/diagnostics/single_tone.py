"""The sign of misfit that a single tone can give: a direction in which much is left."""

import math
from dataclasses import replace

import numpy as np

from admm_cms.evaluation.diagnostics.lobes import likeness, places_of
from admm_cms.evaluation.diagnostics.misfit import FAR_ABOVE, MOST_PATHS, NEGLIGIBLE
from admm_cms.evaluation.diagnostics.spectrum import spectrum
from admm_cms.likelihood.fitting import rebuild
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid


def leftover_on_one_tone(capture: Capture, grid: Grid, estimate: Estimate) -> list[str]:
    """One warning if the paths leave far more than the noise and the grid's steps explain."""
    bands = [band.first_tone() for band in capture.bands]
    bands = [replace(band, y=band.y / np.abs(band.y).max()) for band in bands]
    paths = estimate.without_delays().subset(slice(MOST_PATHS))
    step = math.radians(grid.angle_step_deg) * (estimate.profile is not None)
    for band, channel in zip(bands, rebuild(Capture(tuple(bands)), paths), strict=True):
        left = spectrum(band, band.snapshots - channel * band.pilots, tapered=False)
        whole = spectrum(band, band.snapshots, tapered=False)
        rounding = 1 - likeness(places_of(band), step * np.eye(3)).min()
        noise = min(left.noise, _noise_share(band) * whole.power.max())
        level = FAR_ABOVE * noise * left.noise_peak / max(left.noise, 1e-300)
        if left.power.max() > max(level, (NEGLIGIBLE + rounding) * whole.power.max()):
            return [
                "the paths leave structure far above the noise, so some may be missing or wrong. "
                f"One tone on {band.n_antennas} antennas shows only a few paths, and only on a "
                "calibrated array: compare method=nomp and music"
            ]
    return []


def _noise_share(band: Band) -> float:
    """The most noise that the snapshots' weakest mix allows, as a share of the strongest."""
    y = band.snapshots[band.has_data][:, band.has_antenna, 0]
    if len(y) < 2 * y.shape[1]:
        return math.inf
    power = np.linalg.svd(y, compute_uv=False) ** 2
    return float(power[-1] / power[0] / (1 - math.sqrt(y.shape[1] / len(y))) ** 2)
