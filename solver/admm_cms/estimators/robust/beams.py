"""The beams that `robust` scans with, which are kept for the next capture by the same arrays."""

import math
from functools import lru_cache

import numpy as np

from admm_cms.estimators.robust.receiver import CURVATURE, Receiver
from admm_cms.estimators.robust.space import NearFieldSpace
from admm_cms.likelihood.directions import Directions
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.response import beam_weights, extra_length_m

DIRECTION_STEP = 0.9
CHIRP_STEP = 0.8
"""Steps of the scan, in radians of RMS phase. A chirp is a curvature times its foreshortening."""
CHIRPS = 7

Sector = tuple[Array | slice, Array]
"""Some beams, and their mean direction as 1 x 3."""


class Subarray:
    """The beams of the middle `share` of every array's length.

    Attributes:
        points: The rows of each beam's direction, and then its curvature.
    """

    def __init__(self, directions: Directions, share: float, points: Array) -> None:
        self.share, self.points = share, points
        self._axes = directions.view.axes
        self._direction = directions.view.vectors(points[:-1])[0]
        self._beams = lru_cache(maxsize=8)(self._make_beams)
        self.sectors = lru_cache(maxsize=4)(self._make_sectors)

    def beams(self, receiver: Receiver, squint: bool) -> tuple[Array | slice, Array]:
        """Which of a band's antennas are used, and their weights as beams x antennas."""
        return self._beams(receiver.position_m.tobytes(), receiver.array_hz(squint))

    def _make_beams(self, position_bytes: bytes, array_hz: float) -> tuple[Array | slice, Array]:
        position_m = np.frombuffer(position_bytes).reshape(-1, 3)
        used = middle(position_m, len(self._axes), self.share)
        position_m = position_m[used]
        beams = np.empty((len(self._direction), len(position_m)), np.complex64)
        for start in range(0, len(beams), 256):  # Few at a time stay in the cache.
            some = slice(start, start + 256)
            length_m = extra_length_m(position_m, self._direction[some], self.points[-1, some])
            beams[some] = beam_weights(length_m, array_hz)
        return used, beams

    def _make_sectors(self, count: int) -> list[Sector]:
        """The beams in groups of like direction, `count` along each axis of the array."""
        groups = [np.arange(len(self._direction))]
        for along in self._axes @ self._direction.T if count > 1 else ():
            ordered = [group[np.argsort(along[group], kind="stable")] for group in groups]
            groups = [part for group in ordered for part in _split(group, count)]
        return [(_as_slice(g), self._direction[g].mean(axis=0, keepdims=True)) for g in groups]


def subarrays_of(space: NearFieldSpace) -> list[Subarray]:
    """The whole arrays, and as many ever smaller middles as the nearest source needs."""
    n_antennas = sum(receiver.n_antennas for receiver in space.receivers)
    n_directions = np.prod(2 * space.spread[space.direction_rows] / DIRECTION_STEP)
    entries = n_antennas * CHIRPS * n_directions
    limits.within("antennas x beams in robust's scan", entries, 2 * limits.DICTIONARY_ENTRIES)
    return _subarrays(space.directions, space.spread[CURVATURE], space.upper[CURVATURE])


@lru_cache(maxsize=4)
def _subarrays(directions: Directions, by_curvature: float, most_curved: float) -> list[Subarray]:
    subarrays = []
    share, covered = 1.0, -1.0
    while covered < most_curved:
        sides = 2 * directions.spreads.max(axis=0) * share / DIRECTION_STEP
        lattice = directions.lattice(*(math.ceil(side) + 2 for side in sides))
        step = CHIRP_STEP / (by_curvature * share**2) if most_curved else 1.0
        chirps = step * np.arange(CHIRPS)
        chirps, covered = chirps[chirps > covered], chirps[-1] + step / 2
        rows, chirp = lattice.repeat(chirps.size, axis=1), np.tile(chirps, lattice.shape[1])
        foreshortening = np.maximum(directions.foreshortening(rows), 1e-9)
        wanted = chirp - step / 2 < most_curved * foreshortening
        if wanted.any():
            points = np.vstack([rows, np.minimum(chirp / foreshortening, most_curved)])
            subarrays.append(Subarray(directions, share, points[:, wanted]))
        share /= 2
    return subarrays


def middle(position_m: Array, n_dimensions: int, share: float) -> Array | slice:
    """The antennas that are nearest to the centre, and span about this share of the length."""
    if share == 1:
        return slice(None)
    count = len(position_m)
    left_out = 2 * min(round(count * (1 - share**n_dimensions) / 2), (count - 1) // 2)
    nearest = np.argsort(np.vecdot(position_m, position_m), kind="stable")
    return _as_slice(np.sort(nearest[: count - left_out]))


def _split(index: Array, count: int) -> list[Array]:
    edges = np.linspace(0, index.size, min(count, index.size) + 1).astype(int)
    return np.split(index, edges[1:-1])


def _as_slice(index: Array) -> Array | slice:
    """A run of indices as a slice, which takes no copy."""
    is_run = np.array_equal(index, np.arange(index[0], index[0] + index.size))
    return slice(index[0], index[0] + index.size) if is_run else index
