"""The peak finder that all grid methods share."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array, numeric
from admm_cms.model.capture import Capture
from admm_cms.model.cells import Cells, SphereCells, real_cells
from admm_cms.model.directions import angles_of
from admm_cms.model.errors import require, require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, ends_of, fitted, profile_shape

RIDGE_STEPS, RIDGE_DIP = 4, 0.05
"""Peaks this many steps apart are one, unless the profile dips by this share between them."""


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that is no fraction of the strongest peak."""
    require_range("threshold", threshold, 0)
    require(threshold < 1, f"threshold must be below 1, the strongest peak, but is {threshold}")


def find_peaks(
    profile: Array, capture: Capture, *, grid: Grid = Grid(), threshold: float = 0.2
) -> Estimate:
    """The local maxima of a profile that exceed `threshold` times its maximum.

    A cell is compared with all that touch it, and a plateau counts once. Where the capture cannot
    tell the two ends of an axis apart, as -90 and +90 degrees at half a wavelength, they are one.
    So are two close peaks at one delay with no dip between them, which a slanted beam can give.
    A panel's cells outside the unit circle are no directions. A peak there moves to the highest
    real cell that touches it, and is dropped if there is none.

    Args:
        profile: Magnitudes on the grid, as directions x delays in the order of `dictionaries`.
            Where the array is not a line, angles x elevations x delays serves too. On a MIMO
            capture, it may have the departures' axes before the delays, as that of `cms` has.
        capture: The data behind the profile. If it gives `n_paths`, that many of the highest peaks
            are kept, and the threshold plays no part.
        grid: The profile's cells.
        threshold: From 0 to below 1. It is r_pf in Wang et al., WCNC 2026.

    Returns:
        The peaks, at their true azimuths and elevations. The profile is angles x [elevations x]
        [departures x] delays, scaled to a maximum of 1, and zero outside the unit circle. Where the
        threshold chose the peaks, `candidates` holds all local maxima.
    """
    check_threshold(threshold)
    if capture.tx_view is not None and np.ndim(profile) <= 1 + capture.view.size:
        capture = capture.flattened()
    _warn_of_wider_steps(capture, grid)
    ends = ends_of(capture, grid)
    shape = profile_shape(capture, grid)
    require(
        len(ends) == 1 or np.shape(profile) == shape,
        f"profile has shape {np.shape(profile)}, but the grid with its departures has {shape}",
    )
    profile = _checked(profile, shape)
    index, strength = _peak_cells(profile, ends, (*_wraps(capture, ends), False))
    if profile.ndim > 2:
        is_own = ~_lies_on_a_ridge(index, profile, ends)
        index, strength = index[is_own], strength[is_own]
    profile[~real_cells(ends)] = 0
    highest = max(profile.max(), 0) or 1
    profile /= highest

    *directions, delay = np.unravel_index(index, (*(c.size for c in ends), profile.shape[-1]))
    columns = {"delay_ns": grid.delay_ns[delay], "strength": strength / highest}
    for cells, direction in zip(ends, directions, strict=True):
        columns |= cells.angles(cells.steps[:, direction])

    def estimate(kept: Array | slice, **rest: Any) -> Estimate:
        fields: dict[str, Any] = {name: values[kept] for name, values in columns.items()}
        return Estimate(**fields, **rest)

    if capture.n_paths is not None:
        return estimate(np.argsort(-strength, kind="stable")[: capture.n_paths], profile=profile)
    candidates = estimate(slice(None))
    return estimate(strength / highest > threshold, candidates=candidates, profile=profile)


def _warn_of_wider_steps(capture: Capture, grid: Grid) -> None:
    used = fitted(capture, grid)
    names = ["angle_step_deg", "elevation_step_deg"][: 1 + capture.view.sees_elevation]
    wider = [
        f"grid.{n} to {getattr(used, n):g}" for n in names if getattr(used, n) > getattr(grid, n)
    ]
    if wider:
        warnings.warn(
            f"with the departures, the grid has too many cells, which widens {' and '.join(wider)}"
            ". Paths are only that exact: use cms_refined or nomp, or a shorter window of delays",
            stacklevel=4,
        )


def _checked(profile: Array, shape: tuple[int, ...]) -> Array:
    """A copy of the profile, with an axis for each of the grid's."""
    profile, n_directions = numeric("profile", profile, float), int(np.prod(shape[:-1]))
    directions = f"{shape[0]} angles"
    if len(shape) > 2:
        directions = f"{n_directions} directions ({directions} x {shape[1]} elevations)"
    require(
        profile.shape in (shape, (n_directions, shape[-1])),
        f"profile has shape {profile.shape}, but the grid has {directions} and {shape[-1]} delays"
        + ". `dictionaries(band, grid, capture=capture)` gives those cells" * (len(shape) > 2),
    )
    require(
        profile.max() > 0 or not profile.any(),
        "profile is nowhere positive: give magnitudes, not dB",
    )
    return profile.reshape(shape)


def _wraps(capture: Capture, ends: list[Cells]) -> tuple[bool, ...]:
    arrival, bands = ends[0], capture.bands
    if capture.view.sees_elevation:
        wraps = arrival.wraps([band.present_m / band.wavelength_m for band in bands])
    else:  # As in the matching
        last_deg = round(arrival.half[0] * arrival.steps_deg[0], 10)
        wraps = (capture.endfire_wraps and last_deg == 90,)
    for departure in ends[1:]:
        wraps += departure.wraps([band.present_tx_m / band.wavelength_m for band in bands])
    return wraps


def _peak_cells(profile: Array, ends: list[Cells], wraps: tuple[bool, ...]) -> tuple[Array, Array]:
    """The peaks' flat indices in the profile, all of real cells, and their heights."""
    surface, first = profile, 0
    for cells in ends:
        if isinstance(cells, SphereCells):  # All azimuths at a pole are one direction.
            surface = surface.copy()
            sphere = np.moveaxis(surface, (first, first + 1), (0, 1))
            sphere[:, [0, -1]] = sphere[:, [0, -1]].max(axis=0)
        first += len(cells.shape)
    for axis in np.flatnonzero(wraps):
        whole = np.moveaxis(surface, axis, 0)
        joined = whole[:-1].copy()
        joined[0] = np.maximum(whole[0], whole[-1])
        surface = np.moveaxis(joined, 0, axis)
    place = np.array(np.unravel_index(_local_maxima(surface, wraps), surface.shape))
    strength = surface[tuple(place)]

    for axis in np.flatnonzero(wraps):  # A peak on the seam goes to the end that it leans to.
        before, after = place.copy(), place.copy()
        before[axis], after[axis] = -2, 1
        leans_back = profile[tuple(before)] > profile[tuple(after)]
        place[axis, (place[axis] == 0) & leans_back] = profile.shape[axis] - 1
    index = np.asarray(np.ravel_multi_index(tuple(place), profile.shape))

    n_delays, is_real = profile.shape[-1], real_cells(ends).ravel()
    outside = np.flatnonzero(~is_real[index // n_delays])
    if not outside.size:
        return index, strength
    strength[outside] = 0
    for other in _neighbours(index[outside], profile.shape, (False,) * profile.ndim):
        height = profile.flat[other] * is_real[other // n_delays]
        higher = height > strength[outside]
        index[outside[higher]], strength[outside[higher]] = other[higher], height[higher]
    kept = np.unique(index, return_index=True)[1]
    kept = kept[strength[kept] > 0]
    return index[kept], strength[kept]


def _lies_on_a_ridge(index: Array, profile: Array, ends: list[Cells]) -> Array:
    """Whether each peak is only where the ridge of a higher one passes close to a cell."""
    from scipy.spatial import KDTree  # Slow to import.

    by_cell = profile.reshape(*(cells.size for cells in ends), -1)
    *at_ends, delay = np.unravel_index(index, by_cell.shape)
    directions, places = [], [2 * delay]
    for cells, cell in zip(ends, at_ends, strict=True):
        directions.append(cells.view.direction(cells.coordinates[:, cell]))
        reach = RIDGE_STEPS * math.radians(max(cells.steps_deg[: 1 + cells.view.sees_elevation]))
        places.append(directions[-1] @ cells.view.axes.T / reach)
    first, second = KDTree(np.column_stack(places)).query_pairs(1, output_type="ndarray").T
    lower = np.where(profile.flat[index[first]] < profile.flat[index[second]], first, second)
    is_joined = np.ones(lower.size, bool)
    for share in np.arange(1, 2 * RIDGE_STEPS) / (2 * RIDGE_STEPS):
        passed = []
        for cells, direction in zip(ends, directions, strict=True):
            between = share * direction[first] + (1 - share) * direction[second]
            between /= np.maximum(np.linalg.norm(between, axis=1, keepdims=True), 1e-9)
            passed.append(cells.index(cells.nearest(*angles_of(between))))
        is_joined &= by_cell[(*passed, delay[lower])] > (1 - RIDGE_DIP) * profile.flat[index[lower]]
    return np.isin(np.arange(index.size), lower[is_joined])


def _local_maxima(surface: Array, wraps: tuple[bool, ...]) -> Array:
    """The flat indices of positive cells that no neighbour exceeds, one for each plateau."""
    is_top, height = _is_top(surface, wraps).ravel(), surface.ravel()
    tops = np.flatnonzero(is_top)

    is_shoulder = np.zeros(tops.size, bool)  # Level with a cell that has a higher neighbour
    ties = []
    for other in _neighbours(tops, surface.shape, wraps):
        is_level = height[other] == height[tops]
        is_shoulder |= is_level & ~is_top[other]
        tied = np.flatnonzero(is_level & is_top[other] & (other > tops))
        ties.append([tied, np.searchsorted(tops, other[tied])])
    plateau = _groups(tops.size, *np.concatenate(ties, axis=1))
    first = np.unique(plateau, return_index=True)[1]
    return tops[np.sort(first[~np.isin(plateau[first], plateau[is_shoulder])])]


def _is_top(surface: Array, wraps: tuple[bool, ...]) -> Array:
    """Whether each cell is positive, and no neighbour exceeds it."""
    is_top = surface > 0
    if np.count_nonzero(is_top) * 3**surface.ndim < surface.size:  # Sparse, as ADMM-CMS's are
        tops, height = np.flatnonzero(is_top), surface.ravel()
        for other in _neighbours(tops, surface.shape, wraps):
            is_top.flat[tops[height[other] > height[tops]]] = False
        return is_top
    highest = surface
    for axis, is_ring in enumerate(wraps):
        before = np.moveaxis(highest, axis, 0)
        highest = highest.copy()
        after = np.moveaxis(highest, axis, 0)
        np.maximum(after[1:], before[:-1], out=after[1:])
        np.maximum(after[:-1], before[1:], out=after[:-1])
        if is_ring:
            after[[0, -1]] = np.maximum(after[[0, -1]], before[[-1, 0]])
    return is_top & (surface >= highest)


def _groups(count: int, first: Array, second: Array) -> Array:
    """A label for each of `count` things, which is the same for those that the pairs connect."""
    if not first.size:
        return np.arange(count)
    from scipy.sparse import coo_array, csgraph  # Slow to import, and ties are rare.

    pairs = coo_array((np.ones(first.size, bool), (first, second)), shape=(count, count))
    return np.asarray(csgraph.connected_components(pairs, directed=False)[1])


def _neighbours(index: Array, shape: tuple[int, ...], wraps: tuple[bool, ...]) -> Iterator[Array]:
    """For each way to step, the flat indices of these cells' neighbours. Steps stop at an edge."""
    place = np.array(np.unravel_index(index, shape))
    modes: Any = tuple("wrap" if is_ring else "clip" for is_ring in wraps)
    for step in itertools.product((-1, 0, 1), repeat=len(shape)):
        if any(step):
            moved = tuple(place + np.array(step)[:, None])
            yield np.asarray(np.ravel_multi_index(moved, shape, mode=modes))
