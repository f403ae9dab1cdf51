"""A factor that changes smoothly over a band is known from its values at a few frequencies."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.response import METRES_PER_NS


def nodes_needed(edge_phase: float, error: float) -> int:
    """How many Chebyshev nodes interpolate exp(j edge_phase t) on -1 <= t <= 1, to this error."""
    edge_phase = max(edge_phase, error)
    count = max(2, math.floor(edge_phase))
    while count * math.log(edge_phase / 2) - math.lgamma(count + 1) > math.log(error / 2):
        count += 1
    return count


def interpolation(count: int, points: Array) -> tuple[Array, Array]:
    """Chebyshev nodes on -1 to 1, and the nodes x points matrix that interpolates from them."""
    nodes = chebyshev.chebpts1(count)
    at_nodes = chebyshev.chebvander(nodes, count - 1)
    at_points = chebyshev.chebvander(points, count - 1)
    return nodes, np.linalg.solve(at_nodes.T, at_points.T)


def reach_ns(band: Band) -> float:
    """The most by which a path's delay between two antennas differs from that between centres."""
    arrays = band.position_m, band.present_tx_m
    return sum(math.sqrt(np.vecdot(p, p).max()) for p in arrays) / METRES_PER_NS


def squint_terms(band: Band, error: float, offset_hz: Array | None = None) -> tuple[Array, Array]:
    """Beam squint as a short sum: the array's response at a few frequencies, interpolated.

    Args:
        band: Gives the array and the tones.
        error: How closely to follow the response.
        offset_hz: Where it is wanted, from the middle of the band. By default, at the tones.

    Returns:
        Each term's frequency, and its share at each of those places, as terms x places.
    """
    edge_hz = band.subcarrier_spacing_hz * band.n_subcarriers / 2
    count = nodes_needed(2e-9 * np.pi * edge_hz * reach_ns(band), error)
    if offset_hz is None:
        nodes, shares = _at_tones(count, band.n_subcarriers)
    else:
        nodes, shares = interpolation(count, offset_hz / edge_hz)
    return band.centre_hz + edge_hz * nodes, shares


@lru_cache(maxsize=64)
def _at_tones(count: int, n_tones: int) -> tuple[Array, Array]:
    points = centred(n_tones) * 2 / n_tones
    return (points, np.eye(n_tones)) if count >= n_tones else interpolation(count, points)
