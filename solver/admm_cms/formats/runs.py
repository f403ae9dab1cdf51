"""One set of links from several runs of a ray tracer."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from admm_cms.evaluation.tolerance import Tolerance
from admm_cms.formats import path_limits
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import list_ghz, same_carrier
from admm_cms.model.errors import require
from admm_cms.simulation.scenes.links import LinkSet

JOIN_TOLERANCE = Tolerance(angle_deg=0.5, delay_ns=0.2)


def combine(runs: Sequence[LinkSet], tolerance: Tolerance) -> LinkSet:
    """Runs at the same carrier add links. Runs at different carriers add bands to the same links.

    The n-th run at one carrier is joined with the n-th run at each other.
    """
    groups: list[list[LinkSet]] = []
    for run in runs:
        for group in groups:
            if _same_carriers(group[0], run):
                group.append(run)
                break
        else:
            groups.append([run])
    counts = [f"{len(group)} at {list_ghz(group[0].carrier_hz)}" for group in groups]
    require(
        len({len(group) for group in groups}) == 1,
        f"each carrier needs the same number of runs, but there are {' and '.join(counts)}",
    )
    groups.sort(key=lambda group: group[0].carrier_hz)
    bands = [concatenate(group, [str(n + 1) for n in range(len(group))]) for group in groups]
    return reduce(lambda first, second: _join(first, second, tolerance), bands)


def _same_carriers(first: LinkSet, second: LinkSet) -> bool:
    if len(first.carrier_hz) != len(second.carrier_hz):
        return False
    return all(map(same_carrier, first.carrier_hz, second.carrier_hz))


def concatenate(sets: Sequence[LinkSet], labels: Sequence[str]) -> LinkSet:
    """The links of several sets at the same carriers, each with its set's label before its name."""
    if len(sets) == 1:
        return sets[0]
    limits.within("links", sum(len(links) for links in sets), path_limits.LINKS)
    limits.within("paths in all links", sum(s.link.size for s in sets), path_limits.ALL_PATHS)
    names: list[str] = []
    numbers = []
    for links, label in zip(sets, labels, strict=True):
        numbers.append(links.link + len(names))
        names += [f"{label}/{name}" for name in links.names]
    ranges = [links.source_range_m for links in sets if links.source_range_m is not None]
    return LinkSet(
        names=tuple(names),
        link=np.concatenate(numbers),
        angle_deg=np.concatenate([links.angle_deg for links in sets]),
        delay_ns=np.concatenate([links.delay_ns for links in sets]),
        carrier_hz=sets[0].carrier_hz,
        gain=np.concatenate([links.gain for links in sets], axis=1),
        source_range_m=np.concatenate(ranges) if len(ranges) == len(sets) else None,
        notes=tuple(dict.fromkeys(note for links in sets for note in links.notes)),
    )


def _join(first: LinkSet, second: LinkSet, tolerance: Tolerance) -> LinkSet:
    """The same links at the carriers of both. A matched path takes its place from `first`."""
    both = f"the runs at {list_ghz(first.carrier_hz)} and at {list_ghz(second.carrier_hz)}"
    shared = any(same_carrier(a, b) for a in first.carrier_hz for b in second.carrier_hz)
    require(not shared, f"{both} have a carrier in common: give each carrier once")
    limits.within("carriers", len(first.carrier_hz) + len(second.carrier_hz), limits.BANDS)
    number = {name: n for n, name in enumerate(dict.fromkeys(first.names + second.names))}
    require(len(number) < len(first) + len(second), f"{both} have no link's name in common")
    renumbered = np.array([number[name] for name in second.names])[second.link]
    second = replace(second, link=renumbered).in_order()

    partner = _partners(first, second, len(number), tolerance)
    new = partner < 0
    column = np.where(new, first.link.size + np.cumsum(new) - 1, partner)
    delay_ns = np.concatenate([first.delay_ns, second.delay_ns[new]])
    link = np.concatenate([first.link, second.link[new]])
    limits.within("paths in all links", link.size, path_limits.ALL_PATHS)
    limits.within("paths of one link", np.bincount(link, minlength=1).max(), limits.PATHS)

    # A path that takes its partner's delay keeps its own phase at the carrier.
    cycles = np.outer(second.carrier_hz, (delay_ns[column] - second.delay_ns) * 1e-9)
    gain = np.zeros((len(first.gain) + len(second.gain), link.size), complex)
    gain[: len(first.gain), : first.link.size] = first.gain
    gain[len(first.gain) :, column] = second.gain * np.exp(2j * np.pi * cycles)
    source_range_m = None
    if first.source_range_m is not None and second.source_range_m is not None:
        source_range_m = np.concatenate([first.source_range_m, second.source_range_m[new]])

    notes = list(dict.fromkeys(first.notes + second.notes))
    matched, possible = np.count_nonzero(~new), min(first.link.size, second.link.size)
    if matched < possible / 2:
        notes.append(
            f"only {matched:,} of {possible:,} paths match between {both}: check that they are of "
            "the same links, or widen scene.join.angle_deg and scene.join.delay_ns"
        )
    return LinkSet(
        names=tuple(number),
        link=link,
        angle_deg=np.concatenate([first.angle_deg, second.angle_deg[new]]),
        delay_ns=delay_ns,
        carrier_hz=first.carrier_hz + second.carrier_hz,
        gain=gain,
        source_range_m=source_range_m,
        notes=tuple(notes),
    ).in_order()


def _partners(first: LinkSet, second: LinkSet, n_links: int, tolerance: Tolerance) -> Array:
    """For each path of `second`, its path in `first`, or -1: as many pairs as fit, the nearest."""
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    scale = np.array([tolerance.angle_deg, tolerance.delay_ns])
    ours, theirs = (np.column_stack([s.angle_deg, s.delay_ns]) / scale for s in (first, second))
    our_start, their_start = (
        np.searchsorted(s.link, np.arange(n_links + 1)).tolist() for s in (first, second)
    )
    too_far = 4.0 * limits.PATHS
    partner = np.full(second.link.size, -1)
    for link in np.intersect1d(first.link, second.link).tolist():
        own = ours[our_start[link] : our_start[link + 1]]
        other = theirs[their_start[link] : their_start[link + 1]]
        angle = (own[:, 0, None] - other[:, 0]) ** 2
        delay = (own[:, 1, None] - other[:, 1]) ** 2
        cost = np.where(np.maximum(angle, delay) <= 1, angle + delay, too_far)
        rows, columns = linear_sum_assignment(cost)
        close = cost[rows, columns] < too_far
        partner[their_start[link] + columns[close]] = our_start[link] + rows[close]
    return partner
