"""The search for the likeliest explanations, from seeds."""

from dataclasses import replace

import numpy as np

from admm_cms.likelihood.newton import Schedule, descend
from admm_cms.model.arrays import Array
from admm_cms.positioning import seeds
from admm_cms.positioning.bounce_seeds import from_bounces
from admm_cms.positioning.cone_seeds import from_cones
from admm_cms.positioning.explanation import Explanation, log_odds, log_prior, path_misfit
from admm_cms.positioning.paths import (
    CURVATURE,
    DEPARTURE,
    DEPARTURE_ELEVATION,
    ELEVATION,
    GROUND,
    Paths,
)
from admm_cms.positioning.routes import (
    DIRECT,
    OBSTRUCTED,
    SCATTERER,
    UNEXPLAINED,
    WALL,
    Routes,
    conditions,
    whitened,
)

SCHEDULE = Schedule(settled=0.005, most_steps=12)
MOST_ROUNDS = 5
MOST_REFINED = 8
HOPELESS = 12.0
"""A seed with this much less evidence than the best explanation is not refined."""


def _choices(paths: Paths, has_ground: bool) -> Routes:
    """The routes that these data can tell apart."""
    ways = [(DIRECT, False), (OBSTRUCTED, False), (SCATTERER, False)]
    if any(map(paths.sees, (ELEVATION, DEPARTURE_ELEVATION, CURVATURE))):
        ways.append((WALL, False))
    if has_ground:
        ways += [(DIRECT, True), (WALL, True)]
    sides = (False, True)[: 1 + paths.may_leave_behind]
    rows = [(UNEXPLAINED, False, False), *((*way, side) for side in sides for way in ways)]
    return Routes(*map(np.array, zip(*rows, strict=True)))


def assigned(
    paths: Paths, states: Array, has_ground: bool, direct_only: bool = False
) -> list[tuple[float, Explanation]]:
    """For each state, the likeliest routes and noise level, and roughly their evidence."""
    choices = _choices(paths, has_ground)
    each = choices.pick(np.arange(choices.kind.size)[:, None])
    states = states[:, None, None]  # States x choices x paths
    missed, log_spread, plausibility = whitened(paths, states, each)
    n_conditions = conditions(paths, each).sum(axis=-1)
    is_possible = (plausibility > 0) | (each.kind == UNEXPLAINED)
    if direct_only:
        is_possible = is_possible & ((n_conditions == 0) | each.is_straight & ~each.grounded)
    levels, level_odds = np.array(list(paths.levels.items())).T
    level = levels[:, None, None, None]
    odds = log_odds(paths, states, each, plausibility)
    evidence = np.where(is_possible, odds - log_spread, -np.inf)
    evidence = evidence - n_conditions * np.log(level)
    evidence -= path_misfit((missed**2).sum(axis=-1) / level**2, n_conditions)

    # Only the path that gains most by it can be the direct one, and only one its ground image.
    otherwise = evidence[:, :, ~choices.is_straight].max(axis=2)
    for grounded in (False, True)[: 1 + has_ground]:
        rows = choices.is_straight & (choices.grounded == grounded)
        winner = (evidence[:, :, rows].max(axis=2) - otherwise).argmax(axis=-1)
        is_winner = np.arange(len(paths)) == winner[..., None, None]
        evidence[:, :, rows] = np.where(is_winner, evidence[:, :, rows], -np.inf)

    chosen = evidence.argmax(axis=2)
    used = n_conditions[chosen, np.arange(len(paths))].sum(axis=-1)
    unknowns = paths.free[:GROUND].sum() + choices.grounded[chosen].any(axis=-1)
    typical = np.median(paths.std[:, 1]) * levels[:, None]
    total = evidence.max(axis=2).sum(axis=-1) + level_odds[:, None]
    total += log_prior(paths, states[:, 0, 0])
    total += np.minimum(used, unknowns) * np.log(np.minimum(typical, 1))
    return [
        (total[k, n], Explanation(paths, states[n, 0, 0], choices.pick(chosen[k, n]), levels[k]))
        for n, k in enumerate(total.argmax(axis=0))
    ]


def _refined(start: Explanation, has_ground: bool, seen: set[tuple]) -> list[Explanation]:
    """Fit the state and choose the routes in turn, until that leads to nothing new."""
    found, current = [], start
    for _ in range(MOST_ROUNDS):
        if (current.key, current.level) in seen:
            break
        seen.add((current.key, current.level))
        found.append(descend(current, SCHEDULE))
        current = assigned(start.paths, found[-1].state[None], has_ground)[0][1]
    return found


def explanations(paths: Paths) -> list[Explanation]:
    """The explanations that differ in their routes or their noise level, the likeliest first."""
    if paths.is_spatial or not paths.may_leave_behind:
        found = _explored(paths)
    else:  # In the plane the angles are taken as given, unless that leaves much unexplained.
        found = _explored(replace(paths, may_leave_behind=False))
        if not any(other.is_beyond_doubt and other.n_conditions.all() for other in found):
            found += _explored(paths)
    distinct: dict[bytes, Explanation] = {}
    for explanation in sorted(found, key=lambda other: -other.evidence):
        distinct.setdefault(explanation.key, explanation)
    likeliest = list(distinct.values())
    levelled = [other.at_level(level) for other in likeliest[:4] for level in paths.levels]
    return sorted([*levelled, *likeliest[4:]], key=lambda other: -other.evidence)


def _explored(paths: Paths) -> list[Explanation]:
    has_ground = seeds.ground_path(paths) is not None
    found: list[Explanation] = []
    seen: set[tuple] = set()

    def explore(states: Array) -> None:
        if not len(states):
            return
        starts = sorted(assigned(paths, states, has_ground), key=lambda pair: -pair[0])
        n_refined = 0
        for promise, start in starts:
            best = max((other.evidence for other in found), default=-np.inf)
            if n_refined == MOST_REFINED or promise < best - HOPELESS:
                break
            more = _refined(start, has_ground, seen)
            found.extend(more)
            n_refined += bool(more)

    direct = [seeds.from_direct(paths, path) for path in seeds.direct_candidates(paths)]
    explore(np.vstack([*direct, seeds.from_ranges(paths)]))
    if paths.sees(DEPARTURE) and not any(map(_settles_it, found)):
        explore(np.vstack([from_bounces(paths), from_cones(paths)]))
    # A direct path alone is the rival that every use of the other paths must beat.
    if firsts := [states[0] for states in direct if len(states)]:
        alone = assigned(paths, np.array(firsts), has_ground, direct_only=True)
        found.append(descend(max(alone, key=lambda pair: pair[0])[1], SCHEDULE))
    return found


def _settles_it(explanation: Explanation) -> bool:
    routes = explanation.routes
    has_both = (routes.kind == DIRECT).any() and routes.has_bounce.any()
    return bool(has_both and explanation.is_beyond_doubt)
