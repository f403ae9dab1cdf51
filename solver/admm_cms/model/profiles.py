"""A profile over the paths' own parameters, for files and figures."""

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.cells import PlaneCells, steps_within
from admm_cms.model.directions import unit_vectors
from admm_cms.model.grid import Grid, cells_of
from admm_cms.model.parameters import ANGLE, DELAY, ELEVATION


def profile_axes(capture: Capture, grid: Grid) -> dict[str, Array]:
    """The axes of what `over_parameters` returns, by parameter name and in their order."""
    if not capture.view.sees_elevation:
        return {ANGLE.name: grid.angle_deg, DELAY.name: grid.delay_ns}
    cells = cells_of(capture, grid)
    real = cells.angles(cells.steps[:, cells.is_real])
    widest = 180 if np.abs(real[ANGLE.name]).max() > 90.001 else 90
    return {
        ANGLE.name: _even(widest, grid.angle_step_deg),
        ELEVATION.name: _even(90, grid.elevation_step_deg),
        DELAY.name: grid.delay_ns,
    }


def over_parameters(profile: Array, capture: Capture, grid: Grid) -> Array:
    """A grid method's profile at even steps of true azimuth and elevation: see `profile_axes`.

    A panel's cells are even in cosines, not in angles. Each point here takes the value of its
    nearest cell, or of a higher cell to which it is the nearest point, so that no peak is lost.
    Directions behind a plane are zero, since it reports their mirror images.
    """
    if not capture.view.sees_elevation:
        return profile
    cells, (*axes, delay_ns) = cells_of(capture, grid), profile_axes(capture, grid).values()
    by_cell = profile.reshape(cells.size, delay_ns.size)
    points = [along.ravel() for along in np.meshgrid(*axes, indexing="ij")]
    values = by_cell[cells.index(cells.nearest(*points))]
    if isinstance(cells, PlaneCells):
        values[unit_vectors(*points) @ np.cross(*cells.axes) < -1e-9] = 0
    values = values.reshape(*map(len, axes), -1)
    angles = cells.angles(cells.steps[:, cells.is_real]).values()
    nearest = tuple(
        np.rint(np.interp(deg, axis, np.arange(axis.size))).astype(int)
        for deg, axis in zip(angles, axes, strict=True)
    )
    np.maximum.at(values, nearest, by_cell[cells.is_real])
    return values


def _even(limit: float, step: float) -> Array:
    half = steps_within(limit, step)
    return (np.arange(-half, half + 1) * float(step)).round(10)
