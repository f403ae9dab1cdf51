"""A crowd of paths around the strongest, told again as that one path with a halo.

Few antennas and a narrow band cannot resolve a small room. Enough paths will fit its echoes, but
none of them need be real, and their Fisher matrix knows only the noise.
"""

import math
from dataclasses import replace

import numpy as np

from admm_cms.estimators.robust.choices import with_filters
from admm_cms.estimators.robust.hypothesis import Hypothesis, refine, with_colours
from admm_cms.estimators.robust.receiver import CURVATURE, DELAY
from admm_cms.likelihood.gains import energy
from admm_cms.model.arrays import Array

CROWD = 3
"""This many paths around one delay may be unresolved echoes."""
MOST_CHAINS, MOST_VIEWS = 16, 64
"""More antennas of both ends together, or more of those times snapshots, tell the echoes apart."""
NEAR_CELLS = 1.5
"""Paths this close in delay to the strongest are its crowd."""
ROUNDS = 8
SETTLED = 0.3
SAME_DIRECTION = 0.5
"""Paths within a cell of delay, and this many radians of RMS phase, may be one that was split."""


def is_small(fit: Hypothesis) -> bool:
    """Whether each delay is seen so few times that paths, errors and echoes look alike."""
    n_chains = max(observation.y[0, ..., 0].size for observation in fit.observations)
    n_gains = max(len(observation.y) for observation in fit.observations)
    return n_chains <= MOST_CHAINS and n_chains * n_gains <= MOST_VIEWS


def may_be_crowded(fit: Hypothesis) -> bool:
    """Whether a fit leaves so much in doubt that a halo may be better."""
    has_tones = all(receiver.shapes.count for receiver in fit.space.receivers)
    return has_tones and is_small(fit) and fit.n_paths >= (1 if fit.is_coloured else CROWD)


def crowd_of(fit: Hypothesis, beam: Hypothesis) -> Array:
    """Which of a fit's paths arrive near the one path of `beam`."""
    return np.abs(fit.paths[DELAY] - beam.paths[DELAY, 0]) < NEAR_CELLS * fit.space.cell_ns


def stands_alone(fit: Hypothesis) -> bool:
    """Whether a fit has a strongest path, and none that may be a piece of it."""
    snr = np.sum([band.path_snr for band in fit.bands], axis=0)
    return bool(fit.n_paths and _together(fit)[snr.argmax()].sum() == 1)


def without_pieces(fit: Hypothesis) -> Hypothesis:
    """The fit with only the strongest of any paths that may be pieces of one, refined."""
    snr = np.sum([band.path_snr for band in fit.bands], axis=0)
    is_piece = (_together(fit) & (snr > snr[:, None])).any(axis=1)
    return refine(replace(fit, paths=fit.paths[:, ~is_piece]))


def _together(fit: Hypothesis) -> Array:
    """Paths x paths: which may be pieces of one path."""
    apart = np.abs(fit.paths[:, None] - fit.paths[:, :, None])
    turn = apart[:CURVATURE].T * fit.space.spread[:CURVATURE]
    return (turn.max(axis=2) < SAME_DIRECTION) & (apart[DELAY] < fit.space.cell_ns)


def with_halo(beam: Hypothesis, others: Array) -> Hypothesis:
    """The one path of `beam` with a halo, and other paths as rows x paths.

    The colour and any filter are fitted in turn with the paths, while the halo follows the first.
    """
    fit = replace(beam, paths=np.column_stack([beam.paths, others]), beam=beam.paths[:, 0])
    fit = _followed(refine(with_colours(fit), SETTLED))
    for _ in range(3):
        filtered = with_filters(fit, fit.cost - 1)
        if filtered is fit:
            break
        fit = _followed(filtered)
    return fit


def strengths(fit: Hypothesis, scales: Array) -> Array:
    """The paths' amplitudes, summed over the bands by these scales.

    A path that was split would lose first place to a lesser reflection. So the strongest piece of
    the strongest group is never weaker than a path outside it.
    """
    own = scales @ np.array([np.linalg.norm(band.gain, axis=1) for band in fit.bands])
    if fit.n_paths < 2:
        return own
    leader = 0
    if not fit.has_halo:
        together = _together(fit)
        joint = np.zeros(fit.n_paths)
        for band, scale in zip(fit.bands, scales, strict=True):
            products = (band.gram * (band.gain.conj() @ band.gain.T)).real
            summed = np.vecdot(together @ products, together)
            joint += scale * np.sqrt(np.abs(summed) / (band.gram.diagonal().real + 1e-30))
        leader = int(np.where(together[joint.argmax()], own, 0).argmax())
    own[leader] = own.max() * (1 + 1e-9)
    return own


def unresolved_db(fit: Hypothesis) -> float:
    """The power of the halo and the dense multipath, over the first path's."""
    echoes = path = 0.0
    for band in fit.bands:
        receiver, colour = band.observation.receiver, band.observation.colour
        n_rows = band.residual[0, ..., 0].size
        path += n_rows * energy(band.gain[0]) * energy(receiver.basis.moduli)
        if colour is not None:
            white = colour.floor * band.residual.size / band.weight
            echoes += energy(band.plain_residual) - white
    return 10 * math.log10(max(echoes / path, 1e-30))


def _followed(fit: Hypothesis) -> Hypothesis:
    for _ in range(ROUNDS):
        moved = refine(with_colours(fit), SETTLED / 6)
        gain = fit.cost - moved.cost
        if gain > 0:
            fit = moved
        if not gain > SETTLED:
            break
    return fit
