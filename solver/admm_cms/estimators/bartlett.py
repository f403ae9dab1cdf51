"""The paper's benchmark: the Bartlett beamformer."""

from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.peaks import find_peaks
from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.likelihood.snapshots import equivalent_snapshots
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, dictionaries, ends_of, fitted, profile_shape
from admm_cms.model.response import antenna_factor


@takes_single_tone
@declare(
    needs=["grid_cells", "delay_window"],
    gives=["elevation_deg", "departure_deg", "departure_elevation_deg", "grid_points", "profile"],
)
def bartlett(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    threshold: float = 0.2,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Peaks of the mean over bands of the matched filter's magnitude.

    This is the benchmark of Wang et al., WCNC 2026. Snapshots add in power within a band.

    Args:
        capture: The data, from any arrays. One at the user adds the departure to the cells.
        grid: The cells to search.
        threshold: The share of the highest peak that a path must exceed: see `find_peaks`.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths on the grid, with the profile.
    """
    capture = accepted(bartlett, capture, grid, bands_ghz)
    used = fitted(capture, grid)
    departures = [c.view.vectors(c.coordinates)[0] for c in ends_of(capture, used)[1:]]
    profile = np.zeros(profile_shape(capture, used))
    for band in capture.bands:
        factors = list(dictionaries(band, used, capture=capture))
        if band.tx_position_m is not None:
            factors += [antenna_factor(band.tx_position_m, band.carrier_hz, d) for d in departures]
        profile += _magnitude(band, *factors).reshape(profile.shape)
    return find_peaks(profile, capture, grid=grid, threshold=threshold)


def _magnitude(band: Band, angle: Array, delay: Array, departure: Array | None = None) -> Array:
    """Directions x [departures x] delays: the matched filter's RMS over the snapshots."""

    def matched(y: Array) -> Array:
        y = y.conj() * band.unit_pilots
        if departure is None:
            return np.abs(np.linalg.multi_dot([angle.T, y, delay]))
        beams = departure @ (y @ delay).swapaxes(0, 1)
        return np.abs(np.tensordot(angle.T, beams, 1))

    if band.n_snapshots == 1:
        return matched(band.y)
    scale = np.abs(band.y).max()  # Squares of the data as they are could overflow.
    power = sum(matched(y / scale) ** 2 for y in equivalent_snapshots(band.y))
    return scale * np.sqrt(power / band.n_snapshots)
