"""Many snapshots, condensed in a time that is linear in their number.

Joint snapshots share their paths, and have free gains. A criterion that sums energies over them
depends only on their covariance, so any unitary mix of them serves as well. Snapshots run along
the first axis.
"""

import math
from collections.abc import Iterator

import numpy as np

from admm_cms.likelihood.gains import energies
from admm_cms.model.arrays import Array


def equivalent_snapshots(y: Array) -> Array:
    """No more snapshots than one has samples, with exactly the same summed covariance.

    Every sum of energies over them is unchanged. Noise statistics still depend on the true count.
    """
    rows = y.reshape(len(y), -1)
    if len(rows) <= rows.shape[1]:
        return y
    return np.asarray(np.linalg.qr(rows, mode="r")).reshape(-1, *y.shape[1:])


def principal_snapshots(
    y: Array, count: int, *, spare: int = 10, n_blocks: int = 5, kept_blocks: int = 1
) -> Array:
    """The `count` unitary mixes of the snapshots that hold the most energy, strongest first.

    Without noise, as many as there are paths hold all of it (Malioutov, Cetin and Willsky, IEEE
    TSP 2005). They are chosen for their energy, so on noise each holds more than a snapshot does.

    They are sought in the last blocks of a seeded block Krylov sequence (Musco and Musco, NeurIPS
    2015). With one block, that is subspace iteration (Halko, Martinsson and Tropp, SIAM Review
    2011).

    Args:
        y: Snapshots x the axes of a snapshot, in a unit in which no square overflows.
        count: How many mixes to return, at most.
        spare: The directions that a block follows beyond those.
        n_blocks: The length of the sequence.
        kept_blocks: How many of its blocks are searched.
    """
    rows = y.reshape(len(y), -1)
    if min(rows.shape) > kept_blocks * (count + spare):
        probes = np.random.default_rng(0).normal(size=(rows.shape[1], count + spare))
        blocks = [np.linalg.qr(rows @ probes).Q]
        for _ in range(n_blocks - 1):
            blocks.append(np.linalg.qr(rows @ (blocks[-1].conj().T @ rows).conj().T).Q)
        rows = np.linalg.qr(np.hstack(blocks[-kept_blocks:])).Q.conj().T @ rows
    rows = equivalent_snapshots(rows)
    _, mixes = np.linalg.eigh(rows @ rows.conj().T)
    return (mixes[:, ::-1][:, :count].conj().T @ rows).reshape(-1, *y.shape[1:])


def clear_mixes(y: Array, most: int, clearance: float) -> Array:
    """Up to `most` mixes that stand clear of the noise, or all snapshots if none does.

    What the snapshots repeat, such as a still scene's dense multipath, then counts once and not
    as fresh evidence in each. `clearance` is that of `_noise_edge`.
    """
    count, size = len(y), y[0].size
    if count == 1:
        return y
    mixes = principal_snapshots(y, most, spare=0, n_blocks=4, kept_blocks=4)
    power, total = energies(mixes), energies(y).sum()
    kept, noise_var = 0, 0.0
    for rank in range(1, min(power.size, min(count, size) - 1) + 1):
        rest = _noise_left(total, power[:rank]) / ((count - rank) * (size - rank))
        if power[rank - 1] > _noise_edge(rest, count, size, clearance):
            kept, noise_var = rank, rest
    if not kept:
        return y
    # Choosing a mix by its power favours its noise, the more so the weaker it is.
    evened = np.sqrt(1 - count * noise_var / power[:kept])
    return (mixes[:kept].T * evened).T


def strongest_mixes(y: Array, fewest: int, most: int, n_samples: int) -> Array:
    """The `fewest` strongest mixes, and up to `most` for as long as they stand above the noise.

    `n_samples` counts the entries of a snapshot that hold anything.
    """
    if len(y) <= fewest:
        return y
    mixes = principal_snapshots(y, min(most, len(y) - 1))
    power, total = energies(mixes), energies(y).sum()
    for count in range(fewest, len(mixes)):
        rows, columns = len(y) - count, max(n_samples - count, 1)
        noise_var = _noise_left(total, power[:count]) / (rows * columns)
        if power[count] <= _noise_edge(noise_var, rows, columns):
            return mixes[:count]
    return mixes


def _noise_left(total: float, taken: Array) -> float:
    return max(total - taken.sum(), 1e-12 * total)


def _noise_edge(noise_var: float, n_snapshots: int, n_samples: int, clearance: float = 2) -> float:
    """The most energy that one mix of white snapshots holds, or more for a higher `clearance`.

    At 2, this is the upper edge of the Marchenko-Pastur law.
    """
    return noise_var * (n_snapshots + n_samples + clearance * math.sqrt(n_snapshots * n_samples))


def in_batches(count: int, entries_each: int, at_once: int = 2**15) -> Iterator[slice]:
    """A few of `count` snapshots at a time, which bounds the size of what is made of them."""
    step = max(1, at_once // max(entries_each, 1))
    for start in range(0, count, step):
        yield slice(start, start + step)
