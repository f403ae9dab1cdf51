"""The outer rows of the next path, found without scanning the product of all axes.

The strongest directions and delays are found first, with the outer axes adding in power. What
arrives there is then matched along one outer axis at a time. With those factors fixed, the data add
up to plain snapshots, which any scan can search again with the whole gain of the outer axes.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from admm_cms.likelihood.outer import OuterAxis
from admm_cms.likelihood.snapshots import in_batches
from admm_cms.likelihood.space import Space
from admm_cms.model.arrays import Array

N_DELAYS = 6
"""Adding in power loses sensitivity, so this many delays are tried."""
N_LOBES = 4
"""Along each axis, this many of the lattice's highest points are sharpened."""
ZOOMS = 1 / 6, 1 / 18
"""The steps of that, in resolution cells."""
BATCH_ENTRIES = 2**20


class OuterSearch:
    """The search of a space's outer axes, at each band's frequency."""

    def __init__(self, space: Space, frequency_hz: Sequence[float]) -> None:
        self._axes, self._frequency_hz = space.outer, np.array(frequency_hz)[:, None]

    def __call__(self, spectra: Sequence[Array], beams: Sequence[Array]) -> Array:
        """The outer rows of the strongest path that is left.

        Args:
            spectra: For each band, delays x snapshots x outer axes x antennas, with noise of unit
                variance. Each axis may be padded with zeros.
            beams: For each band, directions x antennas: weights of unit norm.
        """
        power = np.zeros((len(spectra[0]), len(beams[0])), np.float32)
        for spectrum, weights in zip(spectra, beams, strict=True):
            power += summed_power(spectrum.reshape(len(spectrum), -1, spectrum.shape[-1]), weights)
        profile = np.pad(power.max(axis=1), 1)
        tops = np.flatnonzero(profile[1:-1] >= np.maximum(profile[:-2], profile[2:]))
        delays = tops[np.argsort(-profile[tops + 1])[:N_DELAYS]]
        arriving = [
            np.einsum("d...m,dm->d...", spectrum[delays], weights[power[delays].argmax(axis=1)])
            for spectrum, weights in zip(spectra, beams, strict=True)
        ]
        return self._strongest(arriving)

    def focused(self, k: int, values: Array, rows: Array) -> Array:
        """Band k's values, which are any x snapshots x outer axes x any, added along the axes."""
        first = 0
        for axis in self._axes:
            own = rows[first : first + axis.size, None]
            weights = self._weights(axis, k, own, values.shape[2])[0].astype(values.dtype)
            values, first = np.tensordot(weights, values, (0, 2)), first + axis.size
        return values

    def _strongest(self, arriving: list[Array]) -> Array:
        """From each band's candidates x snapshots x outer axes, the best candidate's rows."""
        found: list[Array | None] = [None] * len(self._axes)
        for _ in range(len(self._axes)):  # With several axes, each must hear of the others.
            for index in range(len(self._axes)):
                values = [self._along(index, k, own, found) for k, own in enumerate(arriving)]
                found[index], merit = self._peaks(index, values)
        best = merit.argmax()
        return np.concatenate([rows[:, best] for rows in found if rows is not None])

    def _along(self, index: int, k: int, values: Array, found: list[Array | None]) -> Array:
        """Candidates x the rest x one axis, with those other axes added up that have their rows."""
        for other, (axis, rows) in enumerate(zip(self._axes, found, strict=True)):
            if other != index and rows is not None:
                moved = np.moveaxis(values, 2 + other, -1)
                weights = self._weights(axis, k, rows, moved.shape[-1])
                values = np.expand_dims(np.einsum("c...e,ce->c...", moved, weights), 2 + other)
        values = np.moveaxis(values, 2 + index, -1)
        return values.reshape(len(values), -1, values.shape[-1])

    def _peaks(self, index: int, values: list[Array]) -> tuple[Array, Array]:
        """For each candidate, the best rows along one axis, and their power less their price."""
        axis, count = self._axes[index], len(values[0])
        lattice, tables = self._lattices[index]
        power = sum(
            summed_power(v[..., : t.shape[1]], t) for v, t in zip(values, tables, strict=True)
        )
        points = lattice[:, np.argsort(-power, axis=1)[:, :N_LOBES]]
        around = np.array([*itertools.product((-1, 0, 1), repeat=axis.size)]).T
        for zoom in ZOOMS:
            steps = np.tile(around * zoom * axis.cell[:, None], points[0].size)
            rows = points.reshape(axis.size, -1).repeat(around.shape[1], axis=1)
            rows = axis.clipped(axis.moved(rows, steps))
            merit = -axis.price(rows).reshape(count, -1).astype(float)
            for k, own in enumerate(values):
                weights = self._weights(axis, k, rows, own.shape[-1])
                matched = weights.reshape(count, -1, own.shape[-1]) @ own.mT
                merit += np.vecdot(matched, matched).real
            merit = merit.reshape(-1, around.shape[1])
            best = merit.argmax(axis=1) + around.shape[1] * np.arange(len(merit))
            points, height = rows[:, best], merit.ravel()[best].reshape(count, -1)
        best = height.argmax(axis=1) + height.shape[1] * np.arange(count)
        return points[:, best], height.max(axis=1)

    @cached_property
    def _lattices(self) -> list[tuple[Array, list[Array]]]:
        """For each axis, its candidates and each band's weights for them."""
        lattices = []
        for axis in self._axes:
            rows, bands = axis.candidates(), range(len(self._frequency_hz))
            lattices.append((rows, [axis.beams(k, rows, self._frequency_hz[k, 0]) for k in bands]))
        return lattices

    def _weights(self, axis: OuterAxis, k: int, rows: Array, size: int) -> Array:
        """`beams`, padded with zeros to this size."""
        beams = axis.beams(k, rows, self._frequency_hz[k, 0])
        return (
            beams if beams.shape[1] == size else np.pad(beams, ((0, 0), (0, size - len(beams.T))))
        )


def summed_power(values: Array, beams: Array) -> Array:
    """Columns x beams, from columns x snapshots x elements and beams x elements."""
    power = np.zeros((len(values), len(beams)), np.float32)
    for batch in in_batches(values.shape[1], power.size, BATCH_ENTRIES):
        formed = values[:, batch].reshape(-1, values.shape[2]) @ beams.T
        squares = np.square(formed.real) + np.square(formed.imag)
        power += squares.reshape(len(values), -1, len(beams)).sum(axis=1)
    return power
