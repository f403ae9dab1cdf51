"""Paths as products of one factor along each axis of the data, and their inner products."""

import math
from functools import lru_cache

import numpy as np

from admm_cms.model.arrays import Array

MOST_TERM_ROWS = 2048
"""Past this many columns x terms, a matrix of their products would take too much memory."""
BLOCK_ENTRIES = 2**21


class Atoms:
    """The responses to some paths, and perhaps their slopes.

    There is one factor for each axis of a snapshot, and the last two are the antennas and the
    tones. Each is [bands x] kinds x paths x terms x elements. Its first kind is the factor itself,
    and any others are its slopes. A path is the sum over the terms of its factors' outer product.
    One term is enough unless the array's response changes over the band.

    The columns of the model come in blocks of one per path: the paths themselves, and then each
    slope of each factor in turn.
    """

    def __init__(self, *factors: Array) -> None:
        self.factors = factors
        *self._bands, _, self.n_paths, self._n_terms, _ = factors[0].shape
        kinds = tuple([factor.shape[-4] for factor in factors])
        self.n_columns = (1 + sum(kinds) - len(kinds)) * self.n_paths
        self._index = _row_index(kinds, self.n_paths * self._n_terms)
        self._rows = [f.reshape(*self._bands, -1, f.shape[-1]) for f in factors]
        self._conjugates = [rows.conj() for rows in self._rows]

    def without_slopes(self) -> "Atoms":
        """The paths alone."""
        return Atoms(*[factor[..., :1, :, :, :] for factor in self.factors])

    def subset(self, paths: Array | list[int] | slice) -> "Atoms":
        """Some of the paths."""
        return Atoms(*[factor[..., paths, :, :] for factor in self.factors])

    def gram(self, other: "Atoms | None" = None) -> Array:
        """[Bands x] columns x columns: the inner products with each other, or with other atoms."""
        other = other or self
        if self._n_terms > 1 and self._is_cheaper_whole():
            return self._whole_gram(other)
        gram: Array | None = None
        for rows, own, columns, theirs in zip(
            self._conjugates, self._index, other._rows, other._index, strict=True
        ):
            products = _chosen(_chosen(rows @ columns.mT, own, -2), theirs, -1)
            gram = products if gram is None else np.multiply(gram, products, out=gram)
        assert gram is not None
        if self._n_terms == 1:
            return gram
        shape = (self.n_columns, self._n_terms, other.n_columns, self._n_terms)
        return gram.reshape(*self._bands, *shape).sum(axis=-3).sum(axis=-1)

    def correlate(self, y: Array) -> Array:
        """[Bands x] columns x snapshots: the inner products with [bands x] snapshots x axes."""
        return self._summed_over_terms(self._contract(y, range(len(self._rows) - 1)))

    def correlate_by_antenna(self, y: Array) -> Array:
        """[Bands x] columns x snapshots x antennas: each antenna's share of `correlate`."""
        n_outer = len(self._rows) - 2
        antenna = _chosen(self._conjugates[-2], self._index[-2], -2)[..., None, :]
        rest = self._contract(np.moveaxis(y, -2, -2 - n_outer), range(n_outer))
        shape = (rest.shape[-1] // antenna.shape[-1], antenna.shape[-1])
        shares = (rest.reshape(*rest.shape[:-1], *shape) * antenna).reshape(rest.shape)
        return self._summed_over_terms(shares).reshape(*self._bands, self.n_columns, *shape)

    def synthesise(self, gain: Array) -> Array:
        """[Bands x] snapshots x axes: the paths' sum, for gains of [bands x] paths x snapshots."""
        count = self.n_paths * self._n_terms
        sizes = [gain.shape[-1], *(rows.shape[-1] for rows in self._rows)]
        across = gain.repeat(self._n_terms, axis=-2)
        for rows in self._rows[:-1]:
            size = across.shape[-1] * rows.shape[-1]
            across = across[..., None] * rows[..., :count, None, :]
            across = across.reshape(*self._bands, count, size)
        product = np.multiply if count == 1 else np.matmul  # matmul is slow at outer products.
        return product(across.mT, self._rows[-1][..., :count, :]).reshape(*self._bands, *sizes)

    def _contract(self, y: Array, axes: range) -> Array:
        """[Bands x] (columns and terms) x the rest, without the tones and the axes before them."""
        tones = self._conjugates[-1] @ y.reshape(*self._bands, -1, y.shape[-1]).mT
        rest = _chosen(tones, self._index[-1], -2)
        for axis in reversed(axes):
            factor = _chosen(self._conjugates[axis], self._index[axis], -2)
            size = factor.shape[-1]
            rest = rest.reshape(*rest.shape[:-1], rest.shape[-1] // size, size) @ factor[..., None]
            rest = rest[..., 0]
        return rest

    def _summed_over_terms(self, values: Array) -> Array:
        if self._n_terms == 1:
            return values
        shape = (self.n_columns, self._n_terms, values.shape[-1])
        return values.reshape(*self._bands, *shape).sum(axis=-2)

    def _is_cheaper_whole(self) -> bool:
        """Whether so many terms make the factors' products dearer than the whole columns'."""
        n_rows = self.n_columns * self._n_terms
        by_factors = sum(rows.shape[-2] ** 2 * rows.shape[-1] for rows in self._rows)
        whole = self.n_columns * (self.n_columns + self._n_terms)
        whole *= math.prod(rows.shape[-1] for rows in self._rows)
        return n_rows > MOST_TERM_ROWS or whole < by_factors + 30 * n_rows**2

    def _whole_gram(self, other: "Atoms") -> Array:
        per_element = self.n_columns * math.prod(rows.shape[-1] for rows in self._rows[1:])
        step = max(1, BLOCK_ENTRIES // per_element)
        gram = np.zeros((*self._bands, self.n_columns, other.n_columns), complex)
        for first in range(0, self._rows[0].shape[-1], step):
            own = self._whole(slice(first, first + step))
            theirs = own if other is self else other._whole(slice(first, first + step))
            gram += own.conj() @ theirs.mT
        return gram

    def _whole(self, part: slice) -> Array:
        """[Bands x] columns x samples, on a part of the first axis."""
        shape = (*self._bands, self.n_columns, self._n_terms, -1)
        factors = [
            r.take(i, -2).reshape(shape) for r, i in zip(self._rows, self._index, strict=True)
        ]
        across = factors[0][..., part]
        for factor in factors[1:-1]:
            across = (across[..., None] * factor[..., None, :]).reshape(shape)
        return (across.mT @ factors[-1]).reshape(*self._bands, self.n_columns, -1)


def _chosen(values: Array, index: Array, axis: int) -> Array:
    """`take`, without a copy where the index is every row in order, as it is without slopes."""
    return values if index.size == values.shape[axis] else values.take(index, axis)


@lru_cache(maxsize=1024)
def _row_index(kinds: tuple[int, ...], count: int) -> list[Array]:
    """For each factor, which of its rows goes into each column and term of the model."""
    blocks = [(axis, kind) for axis, n_kinds in enumerate(kinds) for kind in range(1, n_kinds)]
    index = []
    for axis in range(len(kinds)):
        chosen = [0, *(kind if sloped == axis else 0 for sloped, kind in blocks)]
        index.append(np.add.outer(count * np.array(chosen), np.arange(count)).ravel())
    return index
