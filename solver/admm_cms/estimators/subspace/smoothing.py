"""The covariance of one snapshot, by forward-backward smoothing over antennas and tones.

Every shift of a subarray over the comb counts as a snapshot (Shan, Wax and Kailath, IEEE Trans.
ASSP 33, 1985), and so does its reversed conjugate (Pillai and Kwon, IEEE Trans. ASSP 37, 1989).
Such a covariance is real in a suitable basis, which quarters the work.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from admm_cms.estimators.subspace.comb import Comb
from admm_cms.likelihood.measurement import Measurement
from admm_cms.likelihood.noise import NOISE_FLOOR
from admm_cms.likelihood.snapshots import in_batches
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require, require_range

SPARE = 2
"""Dimensions beyond MDL's. It misses weak paths, and too large a subspace does little harm."""
_FIRST_TRY = 10
_DENSE_SIZE = 200


class Smoothed:
    """A comb's smoothed covariance. Vectors run over a subarray's antennas, then its tones.

    Args:
        comb: The data.
        share: The subarray's share of the antennas and of the tones, or `None` to choose it.
        shifts_per_entry: What the choice aims at, over all snapshots. Those of a static channel do
            not decorrelate its paths, so a third of each side is always left to shift.
        most_entries: The subarray shrinks until it has no more entries than this.
    """

    def __init__(
        self,
        comb: Comb,
        share: float | None,
        shifts_per_entry: float = 1,
        most_entries: float = math.inf,
    ) -> None:
        n_snapshots, n_antennas, n_tones = comb.y.shape
        if share is None:
            share = min(1 / (1 + math.sqrt(shifts_per_entry / n_snapshots)), 2 / 3)
        require_range("subarray", share, 0, 1, strict=True)
        share = min(share, math.sqrt(most_entries / (n_antennas * n_tones)))
        antennas = max(math.ceil(share * n_antennas), 2 if n_antennas < 4 else 3)
        # MDL needs as many snapshots as entries, which few antennas leave to the tones.
        shifts = n_snapshots * (n_antennas - antennas + 1)
        enough = shifts * (n_tones + 1) // (antennas + shifts)
        tones = max(int(min(math.ceil(share * n_tones), enough, most_entries / antennas)), 2)
        tones = min(tones, n_tones)
        self.comb = comb
        self.shape = (antennas, tones)
        self.size = antennas * tones
        self.n_shifts = shifts * (n_tones - tones + 1)
        antenna_uses = np.convolve(np.ones(antennas), np.ones(n_antennas - antennas + 1))
        tone_uses = np.convolve(np.ones(tones), np.ones(n_tones - tones + 1))
        power = (np.abs(comb.y) ** 2).sum(axis=0)
        self.trace = antenna_uses @ power @ tone_uses / self.n_shifts

    def real_covariance(self) -> Array:
        """The covariance in the basis of `from_real`."""
        forward = self._forward_covariance()
        real = forward.real + forward.imag[:, ::-1]
        return (real + forward.real[::-1, ::-1] - forward.imag[::-1]) / (2 * self.n_shifts)

    def eigenpairs(self, count: int) -> tuple[Array, Array]:
        """The largest eigenvalues, falling, and their complex vectors as columns.

        A large covariance is never formed: Lanczos iteration needs only products with it, and
        those are 2-D correlations with the comb.
        """
        from scipy import fft  # Slow to import.
        from scipy.sparse.linalg import LinearOperator, eigsh

        floor = NOISE_FLOOR * self.trace / self.size
        if self.size <= max(_DENSE_SIZE, 4 * count):
            values, vectors = np.linalg.eigh(self.real_covariance())
            return np.maximum(values[::-1][:count], 0) + floor, from_real(
                vectors[:, ::-1][:, :count]
            )

        antennas, tones = self.shape
        _, n_antennas, n_tones = self.comb.y.shape
        padded = (fft.next_fast_len(n_antennas), fft.next_fast_len(n_tones))
        batches = in_batches(len(self.comb.y), padded[0] * padded[1])
        spectra = [fft.fft2(self.comb.y[batch], padded) for batch in batches]

        def multiply(real: Array) -> Array:
            response = fft.fft2(from_real(real).reshape(self.shape), padded).conj()
            total = np.zeros(padded, complex)
            for spectrum in spectra:
                outputs = fft.ifft2(spectrum * response)
                outputs[:, n_antennas - antennas + 1 :] = 0
                outputs[:, :, n_tones - tones + 1 :] = 0
                total += (spectrum * fft.fft2(outputs).conj()).sum(axis=0)
            product = fft.ifft2(total)
            return to_real(product[:antennas, :tones].ravel()) / self.n_shifts + floor * real

        # Only the noise's eigenvalues, which lie close together, are as rough as the tolerance.
        operator = LinearOperator((self.size, self.size), multiply, dtype=float)
        start = np.random.default_rng(0).normal(size=self.size)
        unit = self.trace / self.size
        values, vectors = eigsh(
            operator / unit, count, which="LA", v0=start, ncv=2 * count + 20, tol=0.02
        )
        return np.maximum(unit * values[::-1], floor), from_real(vectors[:, ::-1])

    def mdl_order(self, values: Array) -> int:
        """The order of minimum description length, from the largest eigenvalues alone.

        This is the criterion of Wax and Kailath (IEEE Trans. ASSP 33, 1985) less a constant, the
        log-determinant, with the parameter count of a real covariance.
        """
        order = np.arange(values.size + 1)
        rest = self.trace * (1 + NOISE_FLOOR) - np.concatenate([[0], values.cumsum()])
        noise = np.maximum(rest, NOISE_FLOOR * self.trace / 2) / (self.size - order)
        misfit = np.concatenate([[0], np.log(values).cumsum()]) + (self.size - order) * np.log(
            noise
        )
        penalty = order * (2 * self.size - order + 1) / 4 * math.log(self.n_shifts)
        return int((self.n_shifts * misfit + penalty).argmin())

    def _forward_covariance(self) -> Array:
        """The sum of the shifts' outer products.

        Moving both antennas on by one changes a block by one term at each end of its sum, so only
        the first row of blocks is summed in full.
        """
        antennas, tones = self.shape
        n_shifts = self.comb.y.shape[1] - antennas + 1
        total = np.zeros((self.size, self.size), complex)
        for batch in in_batches(len(self.comb.y), self.comb.y[0].size * tones, at_once=2**20):
            y = self.comb.y[batch]
            # Tones of the subarray x antennas x (snapshots and shifts over the tones).
            hankel = sliding_window_view(y, tones, axis=2).transpose(3, 1, 0, 2)
            hankel = hankel.reshape(tones, y.shape[1], -1)
            first = hankel[:, :n_shifts].reshape(tones, -1)
            conjugate = hankel.conj()
            for a in range(antennas):
                other = conjugate[:, a : a + n_shifts].reshape(tones, -1)
                total[:tones, a * tones : (a + 1) * tones] += first @ other.T
            entering = hankel[:, n_shifts:].swapaxes(0, 1).reshape(self.size - tones, -1)
            leaving = hankel[:, : antennas - 1].swapaxes(0, 1).reshape(self.size - tones, -1)
            ends = np.hstack([entering, leaving])
            total[tones:, tones:] += np.hstack([entering, -leaving]) @ ends.conj().T
        total[tones:, :tones] = total[:tones, tones:].conj().T
        for row in range(tones, self.size, tones):
            total[row : row + tones, tones:] += total[row - tones : row, :-tones]
        return total


class Subspaces(NamedTuple):
    """The signal subspaces of all bands."""

    vectors: list[Array]
    """Per band, the leading eigenvectors as columns."""
    noise_var: list[float]
    """Per band, the mean of the other eigenvalues."""
    order: int
    """The true count, or the largest MDL order of any band."""
    most_paths: int
    """How many paths they can hold."""
    capped: bool
    """Whether `max_paths` or the subarrays' size cut the order short."""


def signal_subspaces(measurement: Measurement, bands: list[Smoothed], max_paths: int) -> Subspaces:
    """Each band's leading eigenvectors: the true count or the largest MDL order, and `SPARE`."""
    most = measurement.most_paths(max_paths)
    room = [
        min(max(band.size - max(band.shape), band.shape[0] - 1), 2 * band.n_shifts - 1)
        for band in bands
    ]
    known = measurement.capture.n_paths is not None
    require(
        not known or most <= max(room),
        f"n_paths is {most}, but the smoothed subarrays can hold at most {max(room)} paths: raise "
        "subarray, or use sage",
    )
    count = most + SPARE if known else min(_FIRST_TRY, most + SPARE)
    while True:
        pairs = [band.eigenpairs(min(count, n)) for band, n in zip(bands, room, strict=True)]
        orders = [band.mdl_order(values) for band, (values, _) in zip(bands, pairs, strict=True)]
        order = most if known else min(max(orders), most)
        if order + SPARE <= count or count >= max(room):
            break
        count = min(3 * count, most + SPARE)
    # Spare dimensions must not use up a small subarray's noise subspace.
    sizes = [max(order, min(order + SPARE, n // 2), 1) for n in room]
    vectors, noise_var = [], []
    for band, (values, leading), size in zip(bands, pairs, sizes, strict=True):
        vectors.append(leading[:, :size])
        noise_var.append((band.trace - values[:size].sum()) / (band.size - values[:size].size))
    capped = measurement.is_capped(order, min(most, max(room)))
    return Subspaces(vectors, noise_var, order, min(max(sizes), most), capped)


def from_real(real: Array) -> Array:
    """The unitary map, along the first axis, from real vectors to conjugate-symmetric ones."""
    return (0.5 + 0.5j) * real + (0.5 - 0.5j) * real[::-1]


def to_real(vector: Array) -> Array:
    """The real part of the inverse of `from_real`, which averages forward and backward."""
    return ((0.5 - 0.5j) * vector + (0.5 + 0.5j) * vector[::-1]).real
