"""A profile over the paths' own parameters, for files and figures."""

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.cells import Cells, PlaneCells, steps_within
from admm_cms.model.directions import unit_vectors
from admm_cms.model.grid import Grid, ends_of
from admm_cms.model.parameters import DELAY


def profile_axes(capture: Capture, grid: Grid) -> dict[str, Array]:
    """The axes of what `over_parameters` returns, by parameter name and in their order."""
    ends = ends_of(capture, grid)
    axes: dict[str, Array] = {}
    for cells in ends:
        axes |= _axes(cells, len(ends))
    return axes | {DELAY.name: grid.delay_ns}


def over_parameters(profile: Array, capture: Capture, grid: Grid) -> Array:
    """A grid method's profile at even steps of true azimuth and elevation: see `profile_axes`.

    A panel's cells are even in cosines, not in angles. Each point here takes the value of its
    nearest cell, or of a higher cell to which it is the nearest point, so that no peak is lost.
    Directions behind a plane are zero, since it reports their mirror images.
    """
    ends = ends_of(capture, grid)
    profile = profile.reshape(*(cells.size for cells in ends), -1)
    for end, cells in enumerate(ends):
        if cells.view.sees_elevation:
            axes = list(_axes(cells, len(ends)).values())
            profile = _at_points(profile.swapaxes(0, end), cells, axes).swapaxes(0, end)
    return profile.reshape([axis.size for axis in profile_axes(capture, grid).values()])


def _axes(cells: Cells, n_ends: int) -> dict[str, Array]:
    azimuth, elevation = cells.names
    if not cells.view.sees_elevation:
        return {azimuth: _even(90, cells.steps_deg[0])}
    real = cells.angles(cells.steps[:, cells.is_real])
    widest = 180 if np.abs(real[azimuth]).max() > 90.001 else 90
    steps_deg = cells.steps_deg
    if n_ends > 1 and isinstance(cells, PlaneCells):  # No more points than cells, to save memory
        steps_deg = widest / cells.half[0], 90 / cells.half[1]
    return {azimuth: _even(widest, steps_deg[0]), elevation: _even(90, steps_deg[1])}


def _at_points(by_cell: Array, cells: Cells, axes: list[Array]) -> Array:
    """From cells along the first axis to all pairs of an azimuth and an elevation."""
    points = [along.ravel() for along in np.meshgrid(*axes, indexing="ij")]
    values = by_cell[cells.index(cells.nearest(*points))]
    if isinstance(cells, PlaneCells):
        values[unit_vectors(*points) @ np.cross(*cells.axes) < -1e-9] = 0
    angles = cells.angles(cells.steps[:, cells.is_real]).values()
    nearest = tuple(
        np.rint(np.interp(deg, axis, np.arange(axis.size))).astype(int)
        for deg, axis in zip(angles, axes, strict=True)
    )
    point = np.ravel_multi_index(nearest, [axis.size for axis in axes])
    np.maximum.at(values, point, by_cell[cells.is_real])
    return values


def _even(limit: float, step: float) -> Array:
    half = steps_within(limit, step)
    return (np.arange(-half, half + 1) * float(step)).round(10)
