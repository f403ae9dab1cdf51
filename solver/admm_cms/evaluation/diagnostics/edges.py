"""Parameters that end at the edge of what was searched, where the data push them further."""

import numpy as np

from admm_cms.likelihood.ranges import nearest_range_m
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.directions import unit_vectors
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid
from admm_cms.model.speeds import fastest_m_s

STRONG = 0.1
"""Only paths with this share of the strongest one's amplitude count."""
ROUNDING = 1e-6


def at_edges(capture: Capture, grid: Grid, paths: Estimate) -> dict[str, Array]:
    """For each edge, in words, which strong paths have ended at it."""
    beyond_ns = np.maximum(grid.min_delay_ns - paths.delay_ns, paths.delay_ns - grid.max_delay_ns)
    is_late_or_early = np.abs(beyond_ns) < ROUNDING
    if paths.delay_std_ns is not None:  # A method may search a little past the grid.
        is_late_or_early |= beyond_ns > 3 * paths.delay_std_ns
    edges = {"the grid's delays": is_late_or_early}
    if len(capture.view.axes) < 3 and not _is_level_plane(capture):
        edges["the directions that the array sees"] = _is_endfire(capture, paths)
    nearest_m = nearest_range_m(capture.bands)
    if paths.range_m is not None and np.isfinite(nearest_m):
        edges["the ranges that are searched"] = np.abs(paths.range_m / nearest_m - 1) < ROUNDING
    if paths.speed_m_s is not None and capture.is_timed:
        fastest = (1 - ROUNDING) * fastest_m_s(capture.bands)
        edges["the speeds that are searched"] = np.abs(paths.speed_m_s) > fastest
    return {edge: is_at & (paths.strength > STRONG) for edge, is_at in edges.items()}


def _is_endfire(capture: Capture, paths: Estimate) -> Array:
    along = unit_vectors(paths.angle_deg, paths.elevation_deg) @ capture.view.axes.T
    return np.linalg.norm(along, axis=1) > 1 - ROUNDING**2


def _is_level_plane(capture: Capture) -> bool:
    """A level ring or panel sees level paths at its edge, which is where they usually are."""
    return len(capture.view.axes) == 2 and bool(np.abs(capture.view.axes[:, 2]).max() < 0.1)
