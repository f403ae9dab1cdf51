"""How near to an array a source is sought."""

import math
from collections.abc import Sequence

import numpy as np

from admm_cms.model.band import Band

NEAREST_APERTURES = 0.6
NEAREST_M = 0.97
"""A source is this many array lengths from the centre, or this many metres, whichever is less."""
RANGE_ANTENNAS = 8
"""With fewer antennas, a curved wavefront cannot be told from phase errors."""


def nearest_range_m(bands: Sequence[Band]) -> float:
    """The least range that is fitted, or infinity where the antennas are too few to tell any."""
    if max(len(band.present_m) for band in bands) < RANGE_ANTENNAS:
        return math.inf
    length_m = 2 * max(np.linalg.norm(band.present_m, axis=1).max() for band in bands)
    return float(min(NEAREST_APERTURES * length_m, NEAREST_M))
