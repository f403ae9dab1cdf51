"""Tie the paths' phases, one path after another, and weigh every way to do so.

A fit with free gains leaves the positions and the phases jointly Gaussian, and a tie is linear in
them. So each fringe and each spread has its best fit and its likelihood in closed form. After each
path, the rival fits are summed up as one Gaussian again.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.coherent.free_fit import FreeFit, Problem
from admm_cms.estimators.coherent.fringes import fringes
from admm_cms.estimators.coherent.prior import FREE, Surroundings, chances, summed_up
from admm_cms.model.arrays import Array

MOST_ANCHORS = 3


class Belief(NamedTuple):
    """What is known of the parameters.

    Attributes:
        step: Their change from the free fit.
        covariance: Their covariance about that.
        tied: For each path, the probability that its phases are tied. NaN if it had no tie to try.
        slip: For each path, the probability that it is tied on another fringe than the likeliest.
        evidence: The logarithm of the data's probability, over that with free phases.
    """

    step: Array
    covariance: Array
    tied: Array
    slip: Array
    evidence: float


def untied(problem: Problem, fit: FreeFit) -> Belief:
    """The belief with free gains."""
    count = fit.snr.shape[-1]
    covariance = inverse_of(fit.fisher + problem.vagueness(count))
    return Belief(covariance @ fit.ascent, covariance, np.full(count, np.nan), np.zeros(count), 0.0)


def inverse_of(fisher: Array) -> Array:
    """The inverses of Fisher matrices, which rounding may have left a little indefinite."""
    unit = np.sqrt(np.abs(fisher.diagonal(0, -2, -1)))
    scale = unit[..., None] * unit[..., None, :]
    values, vectors = np.linalg.eigh(fisher / scale)
    return (vectors / np.maximum(np.abs(values), 1e-13)[..., None, :]) @ vectors.mT / scale


def gain_doubt(fit: FreeFit, covariance: Array) -> Array:
    """Bands x paths: each gain's relative variance from the doubt about the positions."""
    size = fit.gain_slopes.shape[-1]
    return np.vecdot(fit.gain_slopes, fit.gain_slopes @ covariance[:size, :size]).real


def differences(snr: Array, path: int, anchor: int | None) -> Array:
    """Ties x phases: a path's phase in each band less that in its best, and less an anchor's."""
    n_bands, count = snr.shape
    both = snr[:, path] if anchor is None else np.minimum(snr[:, path], snr[:, anchor])
    best, bands, paths = both.argmax(), np.eye(n_bands), np.eye(count)
    others = [k for k in np.flatnonzero(both) if k != best]
    of_paths = paths[path] if anchor is None else paths[path] - paths[anchor]
    return ((bands[others] - bands[best])[..., None] * of_paths).reshape(-1, snr.size)


def beliefs(
    problem: Problem, fit: FreeFit, prior: Sequence[Surroundings], paths: Array, likeliest: bool
) -> Iterator[Belief]:
    """One for each kind of channel, and without a lock for each path that may anchor the bands.

    Args:
        problem: The data.
        fit: The free fit of all paths.
        prior: The kinds of channel. Their chances are in the beliefs' evidence.
        paths: Those that may be tied.
        likeliest: Whether a path takes its likeliest fringe, and not the mean of all.
    """
    free = untied(problem, fit)
    slopes = np.vstack([np.eye(free.step.size), fit.slopes])
    mean = slopes @ free.step
    covariance = slopes @ free.covariance @ slopes.T
    phases = slice(free.step.size, None)
    mean[phases] += fit.phase
    # A phase is linear in the positions only up to the square of its gain's change.
    curvature = gain_doubt(fit, free.covariance).ravel() ** 2
    covariance[phases, phases] += fit.covariance + np.diag(curvature)

    snr = fit.snr[:, paths]
    n_seen = np.count_nonzero(snr, axis=0)
    order = paths[np.lexsort((-snr.sum(axis=0), -n_seen))][: np.count_nonzero(n_seen > 1)].tolist()
    for surroundings in prior:
        start = free._replace(
            step=mean, covariance=covariance, evidence=np.log(surroundings.chance)
        )
        usual, share = surroundings.spreads[0]
        if problem.is_locked or usual == FREE or len(order) < 2:
            tried = order if problem.is_locked else order[1:]
            yield _tied(start, fit.snr, tried, None, surroundings, likeliest)
            continue
        # The strongest path with the usual spread stands in for the bands' unknown phases.
        for rank, anchor in enumerate(order[:MOST_ANCHORS]):
            is_anchor = np.arange(fit.snr.size) % fit.snr.shape[1] == anchor
            strayed = covariance + np.diag(np.append(0 * free.step, usual**2 * is_anchor))
            evidence = start.evidence + np.log(share * (1 - share) ** rank)
            anchored = start._replace(covariance=strayed, evidence=evidence)
            yield _tied(anchored, fit.snr, order[rank + 1 :], anchor, surroundings, likeliest)


def mixed(rivals: Sequence[Belief], likeliest: bool) -> Belief:
    """Rival beliefs as one."""
    steps, covariances, tied, slip, evidence = map(np.array, zip(*rivals, strict=True))
    chance, total = chances(evidence)
    step, scatter = summed_up(chance, steps, likeliest)
    covariance = np.tensordot(chance, covariances, 1) + scatter
    had_tie = ~np.isnan(tied[0])
    return Belief(
        step,
        covariance,
        np.where(had_tie, chance @ np.nan_to_num(tied), np.nan),
        chance @ slip,
        total,
    )


def _tied(
    start: Belief,
    snr: Array,
    paths: list[int],
    anchor: int | None,
    surroundings: Surroundings,
    likeliest: bool,
) -> Belief:
    """The belief after these paths' ties. `start` has the phases after the parameters."""
    mean, covariance, evidence = start.step, start.covariance, start.evidence
    tied, slip, size = start.tied.copy(), start.slip.copy(), mean.size - snr.size
    for path in paths if surroundings.spreads[0][0] < FREE else []:
        ties = differences(snr, path, anchor)
        if not len(ties):
            continue
        coupling = covariance[:, size:] @ ties.T
        pulls, precisions, evidences, is_slip = _rivals(
            ties @ mean[size:], ties @ coupling[size:], surroundings
        )
        chance, total = chances(evidences)
        pull, scatter = summed_up(chance, pulls, likeliest)
        mean = mean + coupling @ pull
        shrink = np.tensordot(chance, precisions, 1) - scatter
        covariance = covariance - coupling @ shrink @ coupling.T
        evidence += total
        tied[path], slip[path] = 1 - chance[-1], chance @ is_slip
    return Belief(mean[:size], covariance[:size, :size], tied, slip, evidence)


def _rivals(phase: Array, covariance: Array, surroundings: Surroundings) -> list[Array]:
    """Each way to tie a path, with free phases last.

    Returns:
        For each: the precision of its phase differences times their change, that precision, its
        evidence, and whether it is on another fringe than the likeliest.
    """
    size = phase.size
    parts = []
    precision: Array
    for spread, share in surroundings.spreads:
        found = None
        if spread < FREE:
            total = covariance + spread**2 * (np.eye(size) + 1)
            found = fringes(phase, total)
        if found is None:
            pulls, precision, evidence = np.zeros((1, size)), np.zeros((size, size)), np.zeros(1)
        else:
            precision = np.linalg.inv(total)
            pulls, evidence = found.change @ precision, found.evidence
        precisions = np.broadcast_to(precision, (len(pulls), size, size))
        parts.append((pulls, precisions, evidence + np.log(share), np.arange(len(pulls)) > 0))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
