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
from admm_cms.simulation.scenes.spatial import GROUPS, Problems, parameter_of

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
    tables = [links.columns() | {"link": link} for links, link in zip(sets, numbers, strict=True)]
    columns = {
        name: np.concatenate([table[name] for table in tables], axis=-1) for name in _in_all(sets)
    }
    return LinkSet.from_columns(
        columns,
        names=tuple(names),
        carrier_hz=sets[0].carrier_hz,
        spatial_problem=_spatial_problem(sets),
        user=np.concatenate([links.users() for links in sets]),
        notes=tuple(dict.fromkeys(note for links in sets for note in links.notes)),
    )


def _in_all(sets: Sequence[LinkSet]) -> list[str]:
    """The columns that every set has."""
    return [name for name in sets[0].columns() if all(name in s.columns() for s in sets)]


def _spatial_problem(sets: Sequence[LinkSet]) -> Problems:
    """Why groups of the spatial columns of these sets cannot be used together, if so."""
    problems = [problem for links in sets for problem in links.spatial_problem]
    partial = {name for links in sets for name in links.spatial} - set(_in_all(sets))
    for key, group in GROUPS.items():
        if names := " and ".join(name for name in group.columns if name in partial):
            problems.append((key, f"only some of the files give {names}: add it to the others"))
    return tuple(dict.fromkeys(problems))


def _join(first: LinkSet, second: LinkSet, tolerance: Tolerance) -> LinkSet:
    """The same links at the carriers of both. A matched path takes its place from `first`."""
    both = f"the runs at {list_ghz(first.carrier_hz)} and at {list_ghz(second.carrier_hz)}"
    shared = any(same_carrier(a, b) for a in first.carrier_hz for b in second.carrier_hz)
    require(not shared, f"{both} have a carrier in common: give each carrier once")
    limits.within("carriers", len(first.carrier_hz) + len(second.carrier_hz), limits.BANDS)
    number = {name: n for n, name in enumerate(dict.fromkeys(first.names + second.names))}
    require(len(number) < len(first) + len(second), f"{both} have no link's name in common")
    renumbered = np.array([number[name] for name in second.names])[second.link]
    user = np.full((len(number), 4), np.nan)
    user[[number[name] for name in second.names]] = second.users()
    user[: len(first)] = first.users()
    second = replace(second, link=renumbered).in_order()

    partner = _partners(first, second, len(number), tolerance)
    new = partner < 0
    column = np.where(new, first.link.size + np.cumsum(new) - 1, partner)
    ours, theirs = first.columns(), second.columns()
    columns = {}
    for name in _in_all([first, second]):
        if name in first.spatial:
            columns[name] = _spatial_rows(name, ours[name], theirs[name], column, tolerance)
        elif name != "gain":
            columns[name] = np.concatenate([ours[name], theirs[name][new]])
    link, delay_ns = columns["link"], columns["delay_ns"]
    limits.within("paths in all links", link.size, path_limits.ALL_PATHS)
    limits.within("paths of one link", np.bincount(link, minlength=1).max(), limits.PATHS)

    # A path that takes its partner's delay keeps its own phase at the carrier.
    cycles = np.outer(second.carrier_hz, (delay_ns[column] - second.delay_ns) * 1e-9)
    gain = np.zeros((len(first.gain) + len(second.gain), link.size), complex)
    gain[: len(first.gain), : first.link.size] = first.gain
    gain[len(first.gain) :, column] = second.gain * np.exp(2j * np.pi * cycles)

    notes = list(dict.fromkeys(first.notes + second.notes))
    matched, possible = np.count_nonzero(~new), min(first.link.size, second.link.size)
    if matched < possible / 2:
        notes.append(
            f"only {matched:,} of {possible:,} paths match between {both}: check that they are of "
            "the same links, or widen scene.join.angle_deg and scene.join.delay_ns"
        )
    return LinkSet.from_columns(
        columns | {"gain": gain},
        names=tuple(number),
        carrier_hz=first.carrier_hz + second.carrier_hz,
        spatial_problem=_spatial_problem([first, second]),
        user=user,
        notes=tuple(notes),
    ).in_order()


def _spatial_rows(
    name: str, ours: Array, theirs: Array, column: Array, tolerance: Tolerance
) -> Array:
    """A spatial column at the carriers of both runs. `column` places each of their paths.

    A path takes its partner's value only if that is within the tolerance too.
    """
    new = column >= ours.shape[1]
    first_rows = np.hstack([ours, theirs[:1, new].repeat(len(ours), axis=0)])
    second_rows = first_rows[:1].repeat(len(theirs), axis=0)
    parameter, partners = parameter_of(name), first_rows[0, column]
    is_near = np.abs(parameter.difference(theirs, partners)) <= (
        getattr(tolerance, parameter.name) or np.inf
    )
    second_rows[:, column] = np.where(is_near, partners, theirs)
    return np.vstack([first_rows, second_rows])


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
