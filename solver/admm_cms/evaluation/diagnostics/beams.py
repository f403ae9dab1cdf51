"""Beams that cover all directions, about one for each resolution cell."""

import math

import numpy as np

from admm_cms.evaluation.diagnostics.lobes import clear_axes, places_of
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.directions import spread_over_sphere
from admm_cms.model.response import antenna_factor

_MOST_VALUES = 2**22
"""Beams x tones, or beams x antennas. A wider array gets fewer beams than it has cells."""


class Beams:
    """A band's beams. Those of a uniform line or panel are an FFT.

    Attributes:
        count: Their number.
    """

    def __init__(self, band: Band) -> None:
        self._layout, self.count = band.layout, band.n_antennas
        if self._layout is None:
            most = max(band.n_antennas, _MOST_VALUES // max(band.y.shape[-2:]))
            directions = _directions(places_of(band), most)
            factors = antenna_factor(band.position_m, band.carrier_hz, directions)
            self._weights, self.count = factors.conj() / band.n_antennas, len(directions)

    def __call__(self, snapshots: Array) -> Array:
        """From snapshots x antennas x tones to snapshots x beams x tones."""
        if self._layout is None:
            return self._weights @ snapshots
        on_panel = snapshots[:, self._layout.index]
        return np.fft.ifft2(on_panel, axes=(1, 2)).reshape(snapshots.shape)


def _directions(places: Array, most: int) -> Array:
    """Count x 3: evenly spread over the sphere, or over the cosines that a line or a plane sees."""
    axes = clear_axes(places)
    # A filled aperture is sqrt(12) standard deviations wide, and has two cells per wavelength.
    cells = 2 * math.sqrt(12) * (places @ axes.T).std(axis=0) + 1
    if len(axes) == 3:
        return spread_over_sphere(min(math.ceil(math.pi * cells[0] * cells[1]), most))
    cells *= min(1, (most / cells.prod()) ** (1 / len(axes)))
    cosines = np.meshgrid(*(np.linspace(-1, 1, math.ceil(count) + 1) for count in cells))
    return np.reshape(cosines, (len(axes), -1)).T @ axes
