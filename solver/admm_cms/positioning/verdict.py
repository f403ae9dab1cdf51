"""Whether the explanations amount to a position, how sure it is, and what to tell the user."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.response import METRES_PER_NS
from admm_cms.positioning.explanation import VAGUE, Explanation
from admm_cms.positioning.paths import (
    CLOCK,
    CURVATURE,
    DEPARTURE,
    ELEVATION,
    HEADING,
    LENGTH,
    Paths,
    Z,
)
from admm_cms.positioning.routes import DIRECT, OBSTRUCTED, UNEXPLAINED
from admm_cms.positioning.search import explanations

NO_USER = -1.0
"""The evidence for the view that no path is direct or a single bounce."""
CONTRADICTION = 7.0
"""The evidence at which the paths overrule what was given."""
RIVAL = 0.05
"""An explanation counts towards the deviations from this share of the best one's odds on."""
BY_CHANCE, DOUBTFUL, CONVINCING = -3.0, 2.5, 5.0
"""Below these `Explanation.surprise`s there is no position, a widened one, and a warning."""
FEW = 0.6
"""With a smaller share of the paths, one condition to spare is often met by chance."""
WEAK_DB, TOO_WEAK_DB = -3.0, -9.0
"""An earliest path that is this far below the strongest may not be direct, and likely is not."""


class Verdict(NamedTuple):
    """The best explanation with the covariance of its state, or else what is missing."""

    best: Explanation | None
    covariance: Array = np.zeros((6, 6))
    evidence: float = NO_USER
    missing: str | None = None
    warnings: tuple[str, ...] = ()


def decide(paths: Paths) -> Verdict:
    """Explain the paths, and check what was given against them."""
    told = _weigh(paths)
    freed = replace(paths, given=np.where(_checkable(paths), np.nan, paths.given))
    if (freed.free == paths.free).all() or (told.best and told.best.is_beyond_doubt):
        return told
    untold = _weigh(freed)
    if untold.best is None or untold.best.surprise < CONVINCING:
        return told
    if untold.evidence < told.evidence + CONTRADICTION:
        return told
    off = _difference(untold.best.state, paths.given)
    is_wrong = np.abs(off) > 4 * np.sqrt(untold.covariance.diagonal()) + 1e-9
    words = {
        CLOCK: f"the clock is {off[CLOCK] / METRES_PER_NS:+.3g} ns off",
        Z: f"the user's height is {off[Z]:+.3g} m off",
        HEADING: f"the user's heading is {np.degrees(off[HEADING]):+.3g} degrees off",
    }
    if not (wrong := [text for entry, text in words.items() if is_wrong[entry]]):
        return told
    warning = f"the paths contradict what was given, and were believed: {' and '.join(wrong)}"
    return untold._replace(warnings=(warning, *untold.warnings))


def _checkable(paths: Paths) -> Array:
    """The entries of a state that the paths might give by themselves."""
    entries = np.zeros(6, bool)
    entries[CLOCK] = any(map(paths.sees, (ELEVATION, DEPARTURE, CURVATURE)))
    entries[Z] = paths.is_spatial
    entries[HEADING] = paths.sees(DEPARTURE)
    return entries


def _difference(first: Array, second: Array) -> Array:
    difference = first - second
    difference[HEADING] = (difference[HEADING] + np.pi) % (2 * np.pi) - np.pi
    return difference


def _weigh(paths: Paths) -> Verdict:
    found = explanations(paths)
    # Without departures, walls and the ground fit by chance too often to count on weak evidence.
    fixed = [
        other
        for other in found
        if other.is_fixed
        and (paths.sees(DEPARTURE) or other.surprise > CONVINCING or _fixes_alone(other))
    ]
    against = max([NO_USER, *(other.evidence for other in found if not other.is_fixed)])
    if not fixed or fixed[0].evidence < against - 1:
        return Verdict(None, evidence=against, missing=_missing(paths))

    best = fixed[0]
    warnings, doubt = _doubts(best)
    if doubt == 1:
        return Verdict(None, evidence=best.evidence, missing=f"{warnings[0]}. {_advice(paths)}")
    odds = np.exp([other.evidence - best.evidence for other in fixed])
    odds[odds < RIVAL] = 0
    shares = odds / odds.sum()
    apart = np.array([_difference(other.state, best.state) for other in fixed])
    covariance = np.einsum("n,nij->ij", shares, [_covariance(other) for other in fixed])
    covariance += (shares * apart.T) @ apart
    gaps = np.linalg.norm(apart[:, :CLOCK], axis=1) * (shares > 0)
    if shares[gaps > VAGUE * best.distance].sum() > 0.6:
        missing = f"the paths fit several places that lie far apart. {_advice(paths)}"
        return Verdict(None, evidence=best.evidence, missing=missing)
    if gaps.max() ** 2 > 25 * best.covariance.diagonal()[:CLOCK].sum():
        warnings.append(
            f"a place {gaps.max():.3g} m away fits nearly as well, so the deviations were widened"
        )
    reach = max(best.distance, np.ptp(paths.values[:, LENGTH]))
    widths = np.where(np.arange(6) == HEADING, 1, reach) * paths.free
    covariance += doubt * np.diag(widths**2)
    return Verdict(best, covariance, best.evidence, None, (*warnings, *_remarks(best)))


def _covariance(explanation: Explanation) -> Array:
    """Paths that agree better than their own deviations say do not narrow the position's."""
    paths = explanation.paths
    is_lucky = paths.has_deviations and explanation.level < paths.stated_level
    return (explanation.at_level(paths.stated_level) if is_lucky else explanation).covariance


def _fixes_alone(explanation: Explanation) -> bool:
    """Whether its direct path fixes the place without any other."""
    routes = explanation.routes
    is_direct = routes.is_straight & ~routes.grounded
    alone = routes._replace(
        kind=np.where(is_direct, routes.kind, UNEXPLAINED), grounded=routes.grounded & is_direct
    )
    return bool(is_direct.any()) and replace(explanation, routes=alone).is_fixed


def _is_loose_on_cones(best: Explanation) -> bool:
    """A bounce sets a line just one condition, so a few of them fit a wrong place with ease."""
    paths, routes = best.paths, best.routes
    if not (paths.has_cone and paths.sees(DEPARTURE)):
        return False
    if ((routes.kind == DIRECT) & ~routes.grounded).any():
        return best.spare < 3
    # A path that is left out, or may bend, shows that others too may be no single bounces.
    n_strays = np.isin(routes.kind, (UNEXPLAINED, OBSTRUCTED)).sum()
    n_needed = n_strays + (n_strays > 0) + 2 * (best.level > paths.stated_level)
    return bool(len(paths) - n_strays - best.free.size <= n_needed)


def _doubts(best: Explanation) -> tuple[list[str], float]:
    """What the position rests on but cannot check, and the chance that it is altogether wrong."""
    paths, routes = best.paths, best.routes
    direct = np.flatnonzero(routes.is_straight & ~routes.grounded)
    # Only a bounce's departure, or its own range, tells the user from an image in a wall.
    has_witness = (routes.has_bounce & paths.has[:, [DEPARTURE, CURVATURE]].any(axis=1)).any()
    is_few = (best.n_conditions > 0).mean() < FEW
    is_loose = _is_loose_on_cones(best)
    is_convincing = best.surprise > CONVINCING and (best.spare > 1 or not is_few) and not is_loose
    if is_convincing and (has_witness or not direct.size):
        return [], 0.0
    is_minimal = best.spare < 1 and (routes.kind != UNEXPLAINED).all()
    is_usual = (is_minimal or is_loose) and best.surprise > 0 and (routes.kind == DIRECT).any()
    if direct.size and (is_convincing or is_usual or _fixes_alone(best)):
        gain_db = paths.gain_db[direct[0]]
        path = f"the path at {paths.values[direct[0], LENGTH] / METRES_PER_NS:.4g} ns"
        weak = (
            f"{path} is {-gain_db:.0f} dB below the strongest, and no other confirms it as direct"
        )
        if gain_db < TOO_WEAK_DB:
            return [weak], 1.0
        if gain_db < WEAK_DB:
            return [f"{weak}, so the deviations were widened"], 0.5
        if has_witness and best.spare > 0 and not is_loose:
            return [], 0.0
        is_alone = not has_witness and (routes.kind == UNEXPLAINED).any()
        if paths.sees(DEPARTURE) and (is_alone or (is_loose and best.level > paths.stated_level)):
            alone = f"{path} is taken as the direct one, but no bounce fits that well"
            return [f"{alone}, so the deviations were widened"], 0.3
        assumed = " and the others as single bounces" * (not _fixes_alone(best))
        return [
            f"{path} is taken as the direct one{assumed}, which these paths cannot check: if it "
            "is a reflection, the position is wrong"
        ], 0.0
    agree = f"{(best.n_conditions > 0).sum()} of {len(paths)} paths agree on a place"
    if best.surprise < BY_CHANCE or (best.spare < 1 and not is_minimal):
        return [f"{agree}, which as many paths do by chance"], 1.0
    if best.surprise < DOUBTFUL or is_minimal or is_few or is_loose:
        return [
            f"{agree}, which may be chance, so the deviations were widened. {_advice(paths)}"
        ], 0.3
    return [f"{agree}, with little to spare: a multiple bounce among them would move it"], 0.0


def _remarks(best: Explanation) -> list[str]:
    paths, remarks = best.paths, []
    times = best.level / paths.stated_level
    if paths.has_deviations and times > 2:
        remarks.append(
            f"the paths fit {times:g} times worse than their deviations say, so the "
            "position's were widened"
        )
    if paths.has_cone and not paths.is_spatial and paths.sees(DEPARTURE) and not _fixes_alone(best):
        remarks.append(
            "neither array sees elevation, so every bounce is taken as on an upright wall: the "
            "ground or a scatterer at another height makes the position wrong"
        )
    return remarks


def _missing(paths: Paths) -> str:
    if paths.sees(DEPARTURE):
        cause = f"too few of the {len(paths)} paths agree as a direct path or as single bounces"
    elif paths.free[CLOCK]:
        cause = "without the clock, nothing in these paths gives the user's distance"
    else:
        cause = (
            "no path can be the direct one: the earliest is too weak, or does not agree with the "
            "clock or the height"
        )
    return f"{cause}. {_advice(paths)}"


def _advice(paths: Paths) -> str:
    """What else would help."""
    helps = {
        "a known clock": paths.free[CLOCK],
        "the user's height": paths.free[Z],
        "the user's heading": paths.free[HEADING],
        "departure angles from an array at the user": not paths.sees(DEPARTURE),
        "elevations from a panel, with the user's height": not paths.sees(ELEVATION),
        "more paths": paths.sees(DEPARTURE),
    }
    return "What would help: " + "; ".join(text for text, lacks in helps.items() if lacks)
