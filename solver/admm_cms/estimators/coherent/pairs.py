"""Two paths too close for their free gains to be trusted: search all their fringes together.

Such gains change fast with the positions, so no one fit is linear over the fringes that matter.
A fit starts on every pair of fringes, and takes Gauss-Newton steps with the tie in its likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.coherent.free_fit import FreeFit, Problem
from admm_cms.estimators.coherent.fringes import TURN, wrapped
from admm_cms.estimators.coherent.prior import FREE, Surroundings, chances
from admm_cms.estimators.coherent.ties import (
    Belief,
    differences,
    gain_doubt,
    inverse_of,
    mixed,
    untied,
)
from admm_cms.likelihood.snapshots import in_batches
from admm_cms.model.arrays import Array

UNSTEADY = 0.05
"""A gain is unsteady if the doubt about the positions changes it by this share."""
CLOSE, APART = 0.7, 0.3
"""A pair's gains have at least the first correlation, and at most the second with any other's."""
STARTS_PER_FRINGE = 3
MOST_STARTS = 48
"""Along each delay. A pair that needs more is tied as other paths are."""
SURVIVORS = (100, 60, 40, 30, 24, 24, 24)
"""How many fits go on after each step."""
SIZE_SPREADS_DB = (1.0, 4.0)
"""How far a path's size is expected to stray from the bands' own levels. Each is as likely."""


class _Tied(NamedTuple):
    """Fits after a step with a tie: see `Belief`."""

    step: Array
    covariance: Array
    evidence: Array


def close_pairs(problem: Problem, fit: FreeFit) -> list[list[int]]:
    """The pairs of paths that unsteady each other, and no third path."""
    if problem.has_offsets:
        return []
    unit = np.sqrt(np.abs(fit.inverse.diagonal(0, 1, 2)))
    correlation = np.abs(fit.inverse / unit[..., None] / unit[:, None]).max(axis=0)
    is_alone = np.count_nonzero(correlation > APART, axis=1) == 2
    doubt = np.where(fit.snr > 0, gain_doubt(fit, untied(problem, fit).covariance), 0).max(axis=0)
    pairs = np.argwhere(np.triu(correlation > CLOSE, 1)).tolist()
    return [pair for pair in pairs if is_alone[pair].all() and doubt[pair].max() > UNSTEADY**2]


def tied_pair(
    problem: Problem,
    fit: FreeFit,
    position: Array,
    pair: list[int],
    prior: Sequence[Surroundings],
    likeliest: bool,
) -> Belief | None:
    """The belief about a pair's own position, or `None` if it has too many fringes to search."""
    others = np.delete(np.arange(position.shape[1]), pair)
    if others.size:
        atoms = problem.measurement.aperture.atoms(position[:, others])
        problem = replace(problem, y=problem.y - atoms.synthesise(fit.gain[:, others]))
    position = position[:, pair]
    fit = problem.fit(position[None]).at(0)
    free = untied(problem, fit)
    anchors = [(0, None), (1, None)] if problem.is_locked else [(1, 0)]
    ties = np.vstack([differences(fit.snr, path, anchor) for path, anchor in anchors])
    kinds = [(kind.chance * kind.spreads[0][1] ** 2, kind.spreads[0][0]) for kind in prior]
    kinds = [(chance, spread) for chance, spread in kinds if spread < FREE]
    fringe_ns = 1e9 / max(np.ptp([band.centre_hz for band in problem.bands]), 1)
    starts = _starts(problem, position, free.covariance, fringe_ns)
    if starts is None or not len(ties) or not kinds:
        return None

    positions = _descended(problem, starts, ties, kinds[0][1], position, fringe_ns)
    found = problem.fit(positions)
    alone = np.linalg.slogdet(free.covariance)[1] / 2 - fit.misfit + free.step @ fit.ascent / 2
    alone += _size_evidence(problem.fit(position[None]), free.step[None], free.covariance[None])[0]
    free_chance = 1 - sum(chance for chance, _ in kinds)
    rivals = [free._replace(tied=np.zeros(2), evidence=np.log(free_chance))]
    evidence = np.full(len(positions), -np.inf)
    for chance, spread in kinds:
        tied = _stepped(problem, found, ties, spread)
        steps = (positions - position).reshape(len(positions), -1) + tied.step
        evidences = tied.evidence + _size_evidence(found, *tied[:2]) - alone + np.log(chance)
        evidence = np.logaddexp(evidence, evidences)
        rivals += [
            Belief(step, covariance, np.ones(2), np.zeros(2), own)
            for step, covariance, own in zip(steps, tied.covariance, evidences, strict=True)
        ]
    belief = mixed(rivals, likeliest)
    is_slip = np.abs(positions[:, -1] - positions[evidence.argmax(), -1]) > fringe_ns / 2
    return belief._replace(slip=belief.tied * (chances(evidence)[0] @ is_slip))


def _starts(problem: Problem, position: Array, covariance: Array, fringe_ns: float) -> Array | None:
    """Starts x rows x 2, at all delays that the free fit leaves likely."""
    step_ns = fringe_ns / STARTS_PER_FRINGE
    widest_ns = max(np.ptp(position[-1]), problem.measurement.space.cell_ns / 4)
    reach_ns = np.minimum(5 * np.sqrt(covariance.diagonal()[-2:]), widest_ns)
    counts = np.ceil(reach_ns / step_ns)
    if 2 * counts.max() > MOST_STARTS:
        return None
    shifts = np.meshgrid(*(step_ns * np.arange(-count, count + 1) for count in counts))
    starts = np.tile(position, (shifts[0].size, 1, 1))
    starts[:, -1] += np.reshape(shifts, (2, -1)).T
    return starts


def _descended(
    problem: Problem, positions: Array, ties: Array, spread: float, free: Array, fringe_ns: float
) -> Array:
    """The best distinct positions that steps lead to, each in the order of the `free` paths."""
    measurement = problem.measurement
    space, unit = measurement.space, measurement.spread[:, None]
    longest = np.append(1 / measurement.spread[:-1], fringe_ns / 2)[:, None]
    for survivors in SURVIVORS:
        batches = in_batches(len(positions), problem.y[..., 0].size + problem.y.shape[-1], 2**17)
        parts = [_stepped(problem, problem.fit(positions[b]), ties, spread) for b in batches]
        tied = _Tied(*map(np.concatenate, zip(*parts, strict=True)))
        best = np.argsort(-tied.evidence)[: 3 * survivors]
        steps = tied.step[best].reshape(-1, *free.shape)
        steps /= np.maximum(np.abs(steps / longest).max(axis=(1, 2), keepdims=True), 1)
        moved = space.moved(np.hstack([*positions[best]]), np.hstack([*steps]))
        positions = moved.reshape(len(free), -1, 2).swapaxes(0, 1)
        distances = [
            (((p - free) * unit) ** 2).sum((1, 2)) for p in (positions, positions[..., ::-1])
        ]
        positions = np.where(np.less(*distances)[:, None, None], positions, positions[..., ::-1])
        delay_ns = positions[:, -1]
        is_same = np.abs(delay_ns - delay_ns[:, None]).max(axis=2) < fringe_ns / 8
        positions = positions[~np.tril(is_same, -1).any(axis=1)][:survivors]
    return positions


def _stepped(problem: Problem, fit: FreeFit, ties: Array, spread: float) -> _Tied:
    """Each fit's step to its nearest fringe, with the evidence there by Laplace's method."""
    precision = inverse_of(ties @ fit.covariance @ ties.T + spread**2 * ties @ ties.T)
    mismatch, slopes = wrapped(fit.phase @ ties.T), ties @ fit.slopes
    pull = (precision @ mismatch[..., None])[..., 0]
    covariance = inverse_of(fit.fisher + slopes.mT @ precision @ slopes + problem.vagueness(2))
    gradient = fit.ascent - (pull[:, None] @ slopes)[:, 0]
    step = (covariance @ gradient[..., None])[..., 0]
    promise = np.vecdot(step, gradient) / 2
    volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(TURN * precision)[1]
    evidence = promise - fit.misfit - np.vecdot(mismatch, pull) / 2 + volume / 2
    return _Tied(step, covariance, evidence)


def _size_evidence(fit: FreeFit, step: Array, covariance: Array) -> Array:
    """What the gains' sizes say of each fit, after a step with this covariance.

    The ratio of two paths' sizes tends to be alike in all bands. On wrong fringes it is not.
    """
    n_fits, n_bands = fit.snr.shape[:2]
    power = np.vecdot(fit.gain, fit.gain).real + 1e-300
    ratios = differences(np.ones((n_bands, 2)), 1, 0)
    slopes = ratios @ fit.gain_slopes.real.reshape(n_fits, 2 * n_bands, -1)
    ratio = np.log(power).reshape(n_fits, -1) @ ratios.T / 2 + (slopes @ step[..., None])[..., 0]
    # Noise moves a gain's logarithm as it moves its phase.
    noise = ratios @ fit.covariance @ ratios.T + slopes @ covariance @ slopes.mT
    densities = []
    for spread_db in SIZE_SPREADS_DB:
        total = noise + (spread_db * np.log(10) / 20) ** 2 * ratios @ ratios.T
        surprise = np.vecdot(ratio, np.linalg.solve(total, ratio[..., None])[..., 0])
        densities.append(-(surprise + np.linalg.slogdet(total)[1]) / 2)
    return np.logaddexp.reduce(densities)
