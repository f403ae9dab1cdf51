"""Two-dimensional ESPRIT, with paired angles and delays, joined over the bands."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.estimators.subspace.comb import Comb, even_combs
from admm_cms.estimators.subspace.smoothing import Smoothed, signal_subspaces
from admm_cms.likelihood.measurement import Measurement
from admm_cms.likelihood.selection import select_paths
from admm_cms.likelihood.space import Space
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

GATE_CELLS = 0.5
"""Two bands' estimates are of one path if they are this close, in the coarser one's cells."""
_MIXTURES = 8


@takes_single_tone
@declare(needs=["uniform_line", "delay_window"])
def esprit(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    subarray: float | None = None,
    false_alarm: float = 1e-3,
    max_paths: int = limits.DEFAULT_MAX_PATHS,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Angles and delays from the shift invariance of each band's signal subspace, with no search.

    The shifts by one antenna and by one tone share their eigenvectors, which pairs each angle with
    its delay. The bands' estimates are matched, with all their aliases in the window, and averaged
    by their Fisher information. MDL sizes the subspaces and a likelihood-ratio test keeps the
    paths, unless `capture.n_paths` is given.

    Args:
        capture: From a uniform line. One snapshot is enough. Empty tones are filled in from the
            delay window.
        grid: The delay window. Its steps play no part.
        subarray: The share of the antennas, and of the tones, in a smoothing subarray. By default
            it is a half for one snapshot, and grows to two thirds with more.
        false_alarm: The greatest probability that noise alone gives a path.
        max_paths: The most paths to return, where their number is not given.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, with least-squares strengths.

    References:
        Roy and Kailath, "ESPRIT: estimation of signal parameters via rotational invariance
        techniques", IEEE Trans. ASSP 37, 1989. In two dimensions: Rouquette and Najim, "Estimation
        of frequencies and damping factors by two-dimensional ESPRIT type methods", IEEE Trans.
        Signal Process. 49, 2001.
    """
    measurement = Measurement.in_window(accepted(esprit, capture, grid, bands_ghz), grid)
    level, space = measurement.level(false_alarm), measurement.space
    combs = even_combs(measurement, grid, "esprit")
    bands = [Smoothed(comb, subarray) for comb in combs]
    subspaces = signal_subspaces(measurement, bands, max_paths)

    by_band = []
    for k, (band, signal) in enumerate(zip(bands, subspaces.vectors, strict=True)):
        phases = paired_phases(signal, band.shape)
        by_band.append(_band_paths(phases, band.comb, measurement, k))
    joined = by_band[0]
    for other in by_band[1:]:
        joined = _join(joined, other, space)
    # Where one band resolves a pair that another merges, its own estimates are the better ones.
    candidates = np.column_stack([seen.position for seen in (joined, *by_band)])
    fit = select_paths(measurement, candidates, level, subspaces.order, subspaces.most_paths)
    return measurement.estimate(fit, capped=subspaces.capped)


def paired_phases(signal: Array, shape: tuple[int, int]) -> Array:
    """2 x paths: each path's phase lag, in cycles, from antenna to antenna and tone to tone."""
    count = signal.shape[1]
    cube = signal.reshape(*shape, count)
    shifts = []
    for before, after in (cube[:-1], cube[1:]), (cube[:, :-1], cube[:, 1:]):
        shifts.append(np.linalg.lstsq(before.reshape(-1, count), after.reshape(-1, count))[0])

    # Paths may share an angle or a delay, so diagonalise the mixture that parts them best.
    turns = np.exp(2j * np.pi * np.arange(_MIXTURES) / _MIXTURES)[:, None, None]
    values, vectors = np.linalg.eig(shape[0] * shifts[0] + turns * shape[1] * shifts[1])
    gaps = np.abs(values[:, :, None] - values[:, None, :]) + np.diag(np.full(count, np.inf))
    basis = vectors[gaps.min(axis=(1, 2)).argmax()]
    poles = (np.linalg.pinv(basis) @ np.array(shifts) @ basis).diagonal(axis1=1, axis2=2)
    return -np.angle(poles) / (2 * np.pi)


class _BandPaths(NamedTuple):
    """Estimates of paths from one band, or from several that are already joined."""

    position: Array
    information: Array
    """2 x paths: one over the variance of each entry of `position`, up to one factor."""
    cell: Array


def _band_paths(phases: Array, comb: Comb, measurement: Measurement, k: int) -> _BandPaths:
    """Every position in the window that has these phases, and how well band k fixes it."""
    space = measurement.space
    period = 1 / comb.cycles
    cell = period / comb.y.shape[1:]
    principal = comb.origin[:, None] + phases * period[:, None]
    # A pole outside the window takes no part. Noise can push a sine a little past endfire.
    slack = np.array([0 if space.directions.wraps else cell[0] / 2, 0])
    low, high = (space.lower - slack)[:, None], (space.upper + slack)[:, None]
    turns = [range(-n, n + 1) for n in map(math.ceil, (space.upper - space.lower) / period / 2)]
    aliases, poles = [], []
    for turn in itertools.product(*turns):
        alias = principal + (turn * period)[:, None]
        inside = np.flatnonzero(((alias >= low) & (alias <= high)).all(axis=0))
        aliases.append(alias[:, inside])
        poles.append(inside)
    position = space.confined(np.column_stack(aliases))
    what = "aliases for esprit (narrow the delay window, or use music)"
    limits.within(what, position.shape[1], limits.PATHS)

    # Aliases look alike to this band, so one of each is fitted.
    _, first, pole = np.unique(np.concatenate(poles), return_index=True, return_inverse=True)
    fit = measurement.fit(position[:, first])
    snr = fit.weight[k] * fit.path_energy[k] / fit.inflation[k]
    return _BandPaths(position, np.outer(space.spreads[k] ** 2, snr[pole] + 1e-12), cell)


def _join(first: _BandPaths, second: _BandPaths, space: Space) -> _BandPaths:
    """Average the estimates that match one to one, and keep the others as they are."""
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    offset = second.position[:, None, :] - first.position[:, :, None]
    if space.directions.wraps:
        offset[0] = (offset[0] + 1) % 2 - 1
    distance = np.linalg.norm(offset / np.maximum(first.cell, second.cell)[:, None, None], axis=0)
    rows, columns = linear_sum_assignment(np.minimum(distance, GATE_CELLS) ** 2)
    close = distance[rows, columns] < GATE_CELLS
    rows, columns = rows[close], columns[close]

    position, information = first.position.copy(), first.information.copy()
    information[:, rows] += second.information[:, columns]
    share = second.information[:, columns] / information[:, rows]
    position[:, rows] += share * offset[:, rows, columns]
    return _BandPaths(
        space.confined(np.column_stack([position, np.delete(second.position, columns, axis=1)])),
        np.column_stack([information, np.delete(second.information, columns, axis=1)]),
        np.minimum(first.cell, second.cell),
    )
