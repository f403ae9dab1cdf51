"""The gains that fit given paths, and the information that is left once they are eliminated.

Arrays may have a leading axis of bands. A Gram matrix has the columns of `Atoms`, paths first.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from admm_cms.likelihood.atoms import Atoms
from admm_cms.model.arrays import Array

LOADING = 1e-13
"""The share that is added to a Gram matrix's diagonal, which keeps coincident paths solvable."""


def loaded_inverse(gram: Array, ridge: Array | float = 0.0) -> Array:
    """The inverse of the paths' Gram matrix, with a ridge on its diagonal for each path."""
    loaded = gram.copy()
    count = gram.shape[-1]
    diagonal = loaded.reshape(*gram.shape[:-2], count * count)[..., :: count + 1]
    diagonal += LOADING * diagonal + ridge
    return np.linalg.inv(loaded) if count > 1 else 1 / loaded


def fisher(gram: Array, inverse: Array, sizes: Array) -> Array:
    """The Fisher matrix for noise of unit variance, with the paths' gains eliminated.

    Args:
        gram: The inner products of the paths and their slopes.
        inverse: Paths x paths, from `loaded_inverse`.
        sizes: Parameters x snapshots. The data's derivative by each parameter is this times one of
            the last columns. For a path's slope, it is the path's gain.

    Returns:
        Parameters x parameters.
    """
    n_paths, first = inverse.shape[-1], gram.shape[-1] - sizes.shape[-2]
    explained = gram[..., first:, :n_paths] @ inverse @ gram[..., :n_paths, first:]
    return 2 * ((gram[..., first:, first:] - explained) * (sizes.conj() @ sizes.mT)).real


def ascent(gram: Array, seen: Array, gain: Array, sizes: Array) -> Array:
    """The log-likelihood's gradient that goes with `fisher`. `seen` is from `Atoms.correlate`."""
    n_paths, first = gain.shape[-2], gram.shape[-1] - sizes.shape[-2]
    return 2 * np.vecdot(sizes, seen[..., first:, :] - gram[..., first:, :n_paths] @ gain).real


def for_each_slope(gain: Array, atoms: Atoms) -> Array:
    """The `sizes` of all slopes of some atoms: their gains, once for each block of slopes."""
    return np.concatenate([gain] * (atoms.n_columns // atoms.n_paths - 1), axis=-2)


def with_band_offsets(bands: Sequence[Array], n_paths: int) -> Array:
    """The sum of the bands' gradients or Fisher matrices, with a timing offset for each band.

    The delays are the last parameters, and an offset moves all delays in its own band.
    """
    size = len(bands[0])
    total = np.zeros((size + len(bands),) * bands[0].ndim)
    for offset, own in enumerate(bands, size):
        with_delays = own[size - n_paths :].sum(axis=0)
        if own.ndim == 1:
            total[:size] += own
            total[offset] = with_delays
        else:
            total[:size, :size] += own
            total[offset, :size] = total[:size, offset] = with_delays
            total[offset, offset] = with_delays[size - n_paths :].sum()
    return total


class Projection:
    """Paths fitted to data by least squares, with a free gain in each band and snapshot.

    Args:
        atoms: The paths. `equations` needs their slopes.
        y: [Bands x] snapshots x the axes of a snapshot.
        ridge: What shrinks each path's gains.

    Attributes:
        gram: The inner products of the atoms' columns.
        seen: Those with the data, as columns x snapshots.
        inverse: The inverse of the paths' own Gram matrix.
        gain: Paths x snapshots.
    """

    def __init__(self, atoms: Atoms, y: Array, ridge: Array | float = 0.0) -> None:
        count = atoms.n_paths
        self.atoms, self.y = atoms, y
        self.gram, self.seen = atoms.gram(), atoms.correlate(y)
        self.inverse = loaded_inverse(self.gram[..., :count, :count], ridge)
        self.gain = self.inverse @ self.seen[..., :count, :]

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return self.atoms.n_paths

    @property
    def explained(self) -> Array:
        """The energy that the paths take out of each band."""
        return np.vecdot(self.seen[..., : self.n_paths, :], self.gain).real.sum(axis=-1)

    @property
    def path_energy(self) -> Array:
        """[Bands x] paths: the squares of the gains, summed over the snapshots."""
        return np.vecdot(self.gain, self.gain).real

    @property
    def inflation(self) -> Array:
        """[Bands x] paths: the variance of each gain, for noise of unit variance."""
        return np.abs(self.inverse.diagonal(0, -2, -1))

    @cached_property
    def residual(self) -> Array:
        """The data without the paths."""
        return self.y - self.atoms.synthesise(self.gain)

    def equations(self, weight: Array) -> tuple[Array, Array]:
        """The Fisher matrix and the gradient, summed over bands with these inverse noise powers."""
        sizes = for_each_slope(self.gain, self.atoms)
        each = fisher(self.gram, self.inverse, sizes)
        total = (weight @ each.reshape(len(each), -1)).reshape(each.shape[1:])
        return total, weight @ ascent(self.gram, self.seen, self.gain, sizes)


def energy(y: Array) -> float:
    """The sum of squared magnitudes."""
    return float(np.vdot(y, y).real)


def energies(y: Array) -> Array:
    """The `energy` of each entry along the first axis."""
    rows = y.reshape(len(y), -1)
    return np.vecdot(rows, rows).real
