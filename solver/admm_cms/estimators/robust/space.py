"""Where `robust` looks for paths: in any direction, at any range, and a little past the grid."""

import numpy as np

from admm_cms.estimators.robust.receiver import CURVATURE, Receiver
from admm_cms.likelihood.ranges import nearest_range_m
from admm_cms.likelihood.space import Interval, Space
from admm_cms.likelihood.tones import cell_ns_of
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.grid import Grid, delay_period_ns

MARGIN_CELLS = 1.5
"""The search runs this far past the grid, so that a path at its edge is fitted whole."""


class NearFieldSpace(Space):
    """A space with a row for the wavefront's curvature, and the receivers that look into it.

    Attributes:
        receivers: One for each band.
        spread: The RMS phase of a unit step in each row, in the band that resolves it best.
        has_ranges: Whether the curvature may be other than zero.
    """

    def __init__(self, capture: Capture, grid: Grid) -> None:
        bands = capture.bands
        # The margin must not reach a delay that aliases one on the grid.
        spare_ns = -grid.delay_span_ns % max(delay_period_ns(band) for band in bands)
        margin_ns = min(MARGIN_CELLS * min(map(cell_ns_of, bands)), spare_ns / 2)
        first_ns, last_ns = grid.min_delay_ns - margin_ns, grid.max_delay_ns + margin_ns
        super().__init__(capture, first_ns, last_ns, [_curvatures(bands)])
        self.receivers = tuple(Receiver(band, k, self) for k, band in enumerate(bands))
        self.spread = self.spreads.max(axis=0)
        self.has_ranges = bool(self.upper[CURVATURE])

    def level(self, false_alarm: float, n_gains: int) -> float:
        """As in `Space`, but directions that every band confuses give noise only one chance."""
        n_lobes = np.prod(np.maximum(2 / self.directions.common_period, 1))
        return super().level(min(false_alarm * float(n_lobes), 0.5), n_gains)


def _curvatures(bands: tuple[Band, ...]) -> Interval:
    most_curved = 1 / nearest_range_m(bands)
    spreads = np.array([2 * np.pi / b.wavelength_m * _bulge_m2(b.present_m) for b in bands])
    # Curvature counts for less off broadside, and is scanned at full gain only so far.
    side = min(most_curved * np.sqrt(np.mean(spreads**2)) / 2, 3.0)
    return Interval(0.0, most_curved, spreads, side)


def _bulge_m2(position_m: Array) -> float:
    """The RMS extra length of a unit of curvature, for a wave along the axis where it is most."""
    squares = position_m**2
    return float((squares.sum(axis=1, keepdims=True) - squares).std(axis=0).max() / 2)
