"""A band's snapshots, condensed for estimators in a time that is linear in their number.

Joint snapshots share their paths' angles and delays, and have free gains. A criterion that sums
energies over them depends only on their covariance, so any unitary mix of them serves as well.
"""

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band

_SPARE = 10
"""Directions that subspace iteration follows beyond those that are asked for."""
_PASSES = 4


def equivalent_snapshots(band: Band) -> Array:
    """At most antennas x subcarriers snapshots, with exactly the band's summed covariance.

    Every sum of energies over the snapshots is unchanged. Noise statistics still depend on the
    true count, `band.n_snapshots`.

    Returns:
        Snapshots x antennas x subcarriers, pilots included.
    """
    rows = band.snapshots.reshape(band.n_snapshots, -1)
    if len(rows) <= rows.shape[1]:
        return band.snapshots
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    return triangle.reshape(-1, band.n_antennas, band.n_subcarriers)


def principal_snapshots(band: Band, count: int) -> Array:
    """The `count` unitary mixes of the snapshots that hold the most energy, strongest first.

    Without noise, as many as there are paths hold all of it (Malioutov, Cetin and Willsky, IEEE
    TSP 2005). A band with no more than `count` snapshots is returned as it is. Mixes are found by
    seeded subspace iteration (Halko, Martinsson and Tropp, SIAM Review 2011). They are chosen for
    their energy, so on pure noise each holds more than one snapshot does.

    Returns:
        At most `count` snapshots x antennas x subcarriers, pilots included.
    """
    if band.n_snapshots <= count:
        return band.snapshots
    scale = np.abs(band.y).max()
    rows = band.snapshots.reshape(band.n_snapshots, -1) / scale
    if min(rows.shape) > count + _SPARE:
        probes = np.random.default_rng(0).normal(size=(rows.shape[1], count + _SPARE))
        mixes = np.linalg.qr(rows @ probes).Q
        for _ in range(_PASSES):
            mixed = mixes.conj().T @ rows
            mixes = np.linalg.qr(rows @ mixed.conj().T).Q
        rows = mixes.conj().T @ rows
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    strongest = scale * sizes[:count, None] * directions[:count]
    return strongest.reshape(-1, band.n_antennas, band.n_subcarriers)
