"""An estimator that ties each path's phase across the bands, and so uses the gap between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from admm_cms.estimators.coherent.free_fit import Problem
from admm_cms.estimators.coherent.pairs import close_pairs, tied_pair
from admm_cms.estimators.coherent.prior import Surroundings, prior_of
from admm_cms.estimators.coherent.real_array import (
    clocks_differ,
    leaves_echoes,
    may_be_a_pair,
    obstacles,
    on_one_clock,
)
from admm_cms.estimators.coherent.reference import is_seen, references
from admm_cms.estimators.coherent.summary import PAIR_OR_FILTER, describe, doubts
from admm_cms.estimators.coherent.ties import Belief, beliefs, mixed
from admm_cms.estimators.nomp import nomp as free_gains
from admm_cms.estimators.nomp.pursuit import NompSettings
from admm_cms.estimators.robust import robust
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.errors import require
from admm_cms.model.estimate import Estimate, warned
from admm_cms.model.grid import Grid


@declare(
    needs=["delay_window"],
    gives=["elevation_deg", "departure_deg", "departure_elevation_deg", "speed_m_s"],
    bound="coherent",
)
def coherent(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    phase_spread_deg: float | None = None,
    nomp: NompSettings = NompSettings(),
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """`nomp`'s paths, sharpened by giving each one phase in all bands, and a free size in each.

    With `capture.phase_locked`, every delay gains from the gap between the bands. Without, or
    where the bands' clocks differ, only the differences between delays do. A path is tied only over
    the bands in which it is seen.

    The model is plane waves on a calibrated array, in white noise. Where `robust` finds more than
    that and the bands' timing offsets, no phase is tied: its estimate is returned, with a
    `UserWarning` that names the cause.

    Args:
        capture: Bands from any array, with as many snapshots in each. Phases refer to the origin of
            the antennas' positions, or to a line's first antenna, at the first snapshot.
        grid: Only its window of delays matters.
        phase_spread_deg: How far a path's phase strays in each band: 0 asserts full coherence. Each
            path then takes its likeliest fringe. `None` weighs several spreads and free phases by
            the data, and gives the mean over them and over the fringes.
        nomp: The rule for the number of paths.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, with deviations that cover the rival fringes and spreads. `model` says how many
        are tied, and `warnings` which may have slipped or contradict an asserted spread.
    """
    require(
        phase_spread_deg is None
        or (isinstance(phase_spread_deg, int | float | np.number) and phase_spread_deg >= 0),
        f"phase_spread_deg must be one number from 0 up, or null, but is {phase_spread_deg!r}",
    )
    capture = accepted(coherent, capture, grid, bands_ghz)
    counts = [len(capture.blocks(k)) for k in range(len(capture.bands))]
    require(
        len(set(counts)) == 1,
        f"coherent: the bands have {counts} snapshots, and it ties each to its partners in the "
        "other bands: give as many in each, with a lost one as NaN",
    )
    free = free_gains(capture, grid=grid, nomp=nomp)
    if not len(free):
        return free
    checked = robust(capture, grid=grid, max_paths=nomp.max_paths)
    problem, position = Problem.at(capture, grid, free)
    offset_ns = np.asarray(checked.timing_offset_ns)
    has_offsets = offset_ns.ndim == 1 and offset_ns.any()
    if has_offsets and clocks_differ(problem, position, len(checked)):
        capture = on_one_clock(capture, offset_ns)
        free = replace(free_gains(capture, grid=grid, nomp=nomp), timing_offset_ns=offset_ns)
        if not len(free):
            return free
        problem, position = Problem.at(capture, grid, free)
    found, is_pair = obstacles(checked), may_be_a_pair(problem, position, checked)
    if is_pair:
        free = replace(free, warnings=(*free.warnings, PAIR_OR_FILTER))
    if found and (len(free) > len(checked) + is_pair or leaves_echoes(problem, position)):
        return _refused(checked, f"its model leaves out {', '.join(found)}", "robust")
    if not is_seen(capture, problem.middles):
        cause = "the bands' arrays lie apart along an axis on which they measure no direction"
        return _refused(free, cause, "nomp")
    return _sharpened(problem, position, free, phase_spread_deg)


def _refused(estimate: Estimate, cause: str, method: str) -> Estimate:
    text = f"coherent tied no phases, as {cause}: these are the paths that {method} finds"
    return warned(estimate, text, stacklevel=3)


def _sharpened(
    problem: Problem, position: Array, free: Estimate, spread_deg: float | None
) -> Estimate:
    """The estimate of free gains, whose paths are at this position, with the ties."""
    capture, space = problem.measurement.capture, problem.measurement.space
    belief = _tied(problem, position, prior_of(spread_deg), likeliest=spread_deg is not None)
    size, count = position.shape
    step, whole = belief.step[: position.size], belief.covariance[: position.size, : position.size]
    position = space.made_real(space.moved(position, step.reshape(size, count)))
    covariance = whole.reshape(size, count, size, count).diagonal(0, 1, 3).T
    columns: dict[str, Any] = space.columns(position) | space.deviations(position, covariance)
    if (offset_ns := free.timing_offset_ns) is not None:
        offset_ns = offset_ns + np.append(0, belief.step[position.size :])
    return replace(
        free,
        **columns,
        timing_offset_ns=offset_ns,
        model=describe(capture, belief, offset_ns),
        warnings=free.warnings + doubts(capture, belief, position[-1], spread_deg),
    )


def _tied(stated: Problem, position: Array, prior: list[Surroundings], likeliest: bool) -> Belief:
    """The belief about all paths, over the points that their phases may refer to."""
    size, count = position.shape
    choices = references(stated.measurement.capture)
    problems = [(chance, replace(stated, middles=middles)) for chance, middles in choices]
    fits = [problem.fit(position[None]).at(0) for _, problem in problems]
    pairs = {
        tuple(pair): belief
        for pair in close_pairs(stated, fits[0])
        if (belief := tied_pair(stated, fits[0], position, pair, prior, likeliest))
    }
    single = np.setdiff1d(np.arange(count), list(pairs))
    rivals = [
        rival._replace(evidence=rival.evidence + np.log(chance))
        for (chance, problem), fit in zip(problems, fits, strict=True)
        for rival in beliefs(problem, fit, prior, single, likeliest)
    ]
    whole = mixed(rivals, likeliest)
    for pair, belief in pairs.items():
        entries = np.add.outer(count * np.arange(size), pair).ravel()
        whole.step[entries], whole.covariance[np.ix_(entries, entries)] = belief[:2]
        whole.tied[list(pair)], whole.slip[list(pair)] = belief.tied, belief.slip
    return whole
