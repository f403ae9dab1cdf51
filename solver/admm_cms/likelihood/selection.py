"""Which of a method's candidate positions are paths: a likelihood-ratio test on each.

Positions are never moved here, so an estimate keeps the accuracy of the method that proposed it.
The height of a subspace spectrum says little of a path's power, and a band with grating lobes
proposes ghosts. Fitting all bands' gains by least squares settles both.
"""

from typing import NamedTuple

import numpy as np

from admm_cms.likelihood.gains import loaded_inverse
from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.model.arrays import Array

DISTINCT = 1e-3
"""Estimates that differ by less of their energy, a fiftieth of a cell, are of one path."""
APART = 0.5
"""Paths that differ by more, half a cell, are resolved by a beamformer."""
_WORTHWHILE = 0.01
"""The least gain in log-likelihood for which a path is exchanged."""


def select_paths(
    measurement: Measurement, candidates: Array, level: float, order: int, most: int
) -> Fit:
    """Stepwise regression: add the best candidates, exchange some, and drop what is redundant.

    Args:
        measurement: The data.
        candidates: Their positions, as rows x candidates.
        level: The log-likelihood that a path must bring, unless the capture gives their number.
        order: The number of paths that the method expects.
        most: The greatest number. Those beyond `order` are weak paths that it overlooked, so they
            must lie apart from the others: close by, they would only mend another's error.
    """
    if measurement.capture.n_paths is not None:
        level = -np.inf
    regression = Regression(measurement, candidates)
    chosen = regression.extended([], order, level, DISTINCT)
    chosen = regression.exchanged(chosen, DISTINCT)
    chosen = regression.extended(chosen, most, level, APART)

    fit = measurement.fit(candidates[:, chosen])
    while fit.n_paths and (losses := fit.losses()).min() < level:
        fit = measurement.fit(np.delete(fit.position, losses.argmin(), axis=1))
    return fit


class _Remainder(NamedTuple):
    """The data and the candidates, with the chosen atoms fitted to each. Bands come first."""

    left: Array
    """The energy of the data's residual."""
    gain: Array
    """Chosen x snapshots."""
    inflation: Array
    """The diagonal of the chosen atoms' inverse Gram matrix."""
    overlap: Array
    """Chosen x candidates: the gains that best imitate each candidate."""
    novelty: Array
    """The energy of each candidate's residual."""
    unseen: Array
    """Candidates x snapshots: the inner products with the data's residual."""


class Regression:
    """Least squares on subsets of some candidates, which are given as rows x candidates.

    In some band, a candidate needs the share `distinct` of its energy outside the others' span.
    """

    def __init__(self, measurement: Measurement, candidates: Array) -> None:
        self._noise, self._atoms = measurement.noise, measurement.aperture.atoms(candidates)
        self._seen = self._atoms.correlate(measurement.y)

    def extended(self, chosen: list[int], count: int, level: float, distinct: float) -> list[int]:
        """The chosen ones and the best others, up to `count`, while each brings over `level`."""
        chosen = list(chosen)
        while len(chosen) < min(count, self._atoms.n_paths):
            rest = self._remainder(chosen)
            left = rest.left[:, None] - _power(rest.unseen) / rest.novelty
            gains = self._gain(rest.left, left, len(chosen) + 1)
            gains[rest.novelty.max(axis=0) < distinct] = -np.inf
            if gains.max() <= level:
                break
            chosen.append(int(gains.argmax()))
        return chosen

    def exchanged(self, chosen: list[int], distinct: float) -> list[int]:
        """The chosen ones, once no exchange of one for a candidate raises the likelihood."""
        chosen = list(chosen)
        for _ in range(4 * len(chosen)):
            rest = self._remainder(chosen)
            # Bands x chosen x candidates. Dropping an atom puts a direction back in each residual.
            own, inflation = _power(rest.gain)[..., None], rest.inflation[..., None]
            share = rest.overlap / inflation
            unseen = _power(rest.unseen)[:, None] + np.abs(share) ** 2 * own
            unseen += 2 * (share * (rest.gain.conj() @ rest.unseen.mT)).real
            novelty = rest.novelty[:, None] + (share * rest.overlap.conj()).real
            left = rest.left[:, None, None] + own / inflation - unseen / novelty
            gains = self._gain(rest.left, left, len(chosen))
            gains[novelty.max(axis=0) < distinct] = -np.inf
            gains[:, chosen] = -np.inf
            if gains.max() < _WORTHWHILE:
                break
            place, candidate = divmod(int(gains.argmax()), gains.shape[1])
            chosen[place] = candidate
        return chosen

    def _remainder(self, chosen: list[int]) -> _Remainder:
        rows, seen = self._atoms.subset(chosen).gram(self._atoms), self._seen[:, chosen]
        inverse = loaded_inverse(rows[..., chosen])
        gain, overlap = inverse @ seen, inverse @ rows
        return _Remainder(
            left=1 - np.vecdot(seen, gain).real.sum(axis=1),
            gain=gain,
            inflation=np.abs(inverse.diagonal(0, 1, 2)),
            overlap=overlap,
            novelty=np.maximum(1 - np.vecdot(rows.mT, overlap.mT).real, 1e-9),
            unseen=self._seen - rows.conj().mT @ gain,
        )

    def _gain(self, before: Array, after: Array, n_paths: int) -> Array:
        """The rise in log-likelihood from one residual energy per band to others, bands first."""
        cost = self._noise.cost
        return cost(before, n_paths) - cost(np.moveaxis(after, 0, -1), n_paths)


def _power(values: Array) -> Array:
    return np.vecdot(values, values).real
