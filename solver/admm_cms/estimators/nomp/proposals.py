"""Where to try the next path: the best cell of an oversampled scan, or the best of given peaks."""

from collections.abc import Callable

import numpy as np

from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.likelihood.scan import Scan
from admm_cms.model.arrays import Array

Propose = Callable[[Fit], list[Array]]
"""From the paths so far to the positions that are worth trying for one more."""
OVERSAMPLING = 2


def from_scan(measurement: Measurement) -> Propose:
    """The highest peak of the residual's whitened power, at half a resolution cell."""
    scan = Scan(measurement, *measurement.space.lattice(OVERSAMPLING, spare=2, least=0))
    if not measurement.space.outer:
        return lambda fit: scan.peaks(scan.power_left(fit), between_points=True)

    def with_outer_rows(fit: Fit) -> list[Array]:
        outer, power = scan.outer_peak(fit)
        return [np.append(outer, peak) for peak in scan.peaks(power, between_points=True)]

    return with_outer_rows


class Shortlist:
    """Given positions, each offered once, in the order of their power in the residual."""

    def __init__(self, measurement: Measurement, position: Array) -> None:
        self._position, self._unused = position, np.ones(position.shape[1], bool)
        self._atoms = measurement.aperture.atoms(position)
        self._seen = self._atoms.correlate(measurement.y)

    def __call__(self, fit: Fit) -> list[Array]:
        """The best position that is left, if any."""
        if not self._unused.any():
            return []
        left = self._seen - self._atoms.gram(fit.atoms.without_slopes()) @ fit.gain
        power = fit.weight @ np.vecdot(left, left).real
        best = np.where(self._unused, power, -1).argmax()
        self._unused[best] = False
        return [self._position[:, best]]
