"""Multiband Newtonised orthogonal matching pursuit: no grid error and no threshold."""

from collections.abc import Sequence

from admm_cms.estimators.nomp.proposals import from_scan
from admm_cms.estimators.nomp.pursuit import NompSettings, pursue
from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.likelihood.measurement import Measurement
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid


@takes_single_tone
@declare(
    needs=["delay_window"],
    gives=["elevation_deg", "departure_deg", "departure_elevation_deg", "speed_m_s"],
)
def nomp(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    nomp: NompSettings = NompSettings(),
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Multiband Newtonised orthogonal matching pursuit. It needs no threshold.

    Paths are added one at a time and refined together by maximum likelihood, for as long as the
    next beats the noise. The model is plane waves on a calibrated array: for measured data, use
    `robust`. This extends Mamandipoor, Ramasamy and Madhow, IEEE TSP 2016, to angle, delay and
    several bands.

    Args:
        capture: The data, from any array. Snapshots share their paths, but not their gains.
            Bands are weighted by their noise, which is estimated where it is not given. With
            `capture.n_paths`, that many paths are returned.
        grid: Only its window of delays matters.
        nomp: The rule for the number of paths.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, off the grid, with the elevations, departures and speeds that the capture shows.
        Their standard deviations count the noise alone, so they hold only where the model does.
    """
    # The argument `nomp` hides this function's own name.
    measurement = Measurement.whole(accepted(_NOMP, capture, grid, bands_ghz), grid)
    return pursue(measurement, from_scan(measurement), nomp)


_NOMP = nomp
