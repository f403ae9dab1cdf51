"""The directions that grid methods try: along a line, over a plane, or on the sphere.

A cell is a whole number of steps from broadside along each of one or two axes. Lists of cells are
flat, with the last axis running fastest. Nothing is allocated until a list is asked for.

Each end of a link that has an array has cells of its own, and a grid tries all their combinations.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.directions import FlatView, View, Y, Z, unit_vectors
from admm_cms.model.parameters import ANGLE, DEPARTURE, DEPARTURE_ELEVATION, ELEVATION

ARRIVING, LEAVING = (ANGLE.name, ELEVATION.name), (DEPARTURE.name, DEPARTURE_ELEVATION.name)


def steps_within(span: float, step: float) -> int:
    """How many whole steps fit in a span, in spite of rounding."""
    return math.floor(span / step + 1e-9)


class Cells(ABC):
    """The directions of a grid, for one array.

    Attributes:
        view: What the array sees.
        steps_deg: The steps of azimuth and of elevation that were asked for.
        names: The columns of its azimuths and elevations: `ARRIVING` or `LEAVING`.
        half: For each axis, the number of cells on either side of the middle one.
    """

    view: View
    steps_deg: tuple[float, float]
    names: tuple[str, str]
    half: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """A profile's shape without its last axis, which is that of the delays."""
        return tuple(2 * half + 1 for half in self.half)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @cached_property
    def steps(self) -> Array:
        """Axes x cells: each cell's steps from the middle."""
        return np.indices(self.shape).reshape(len(self.half), -1) - np.array(self.half)[:, None]

    @cached_property
    def coordinates(self) -> Array:
        """The cells in the view's coordinates, as `view.size` x cells."""
        return self._coordinates(self.steps)

    @cached_property
    def is_real(self) -> Array:
        """For each cell, whether a wave can come from it."""
        return np.ones(self.size, bool)

    def index(self, steps: Array) -> Array:
        """The place in the lists of the cells at these steps."""
        return np.asarray(
            np.ravel_multi_index(tuple(steps + np.array(self.half)[:, None]), self.shape)
        )

    def angles(self, steps: Array) -> dict[str, Array]:
        """The true azimuths of these cells by name, and their elevations if the array sees them."""
        angles = zip(self.names, self.view.angles(self._coordinates(steps)), strict=True)
        return {name: deg.round(10) + 0.0 for name, deg in angles if deg is not None}

    def nearest(self, angle_deg: Array, elevation_deg: Array | None = None) -> Array:
        """Axes x paths: the steps of the real cell that is nearest to each direction."""
        coordinates = self.view.coordinates(unit_vectors(angle_deg, elevation_deg))
        half = np.array(self.half, float)[:, None]
        return np.clip(self._rounded(coordinates), -half, half).astype(int)

    @abstractmethod
    def wraps(self, arrays: list[Array]) -> tuple[bool, ...]:
        """For each axis, whether its first cells and its last are one direction to these arrays.

        Each array is antennas x 3, in wavelengths of its own band.
        """

    @abstractmethod
    def _coordinates(self, steps: Array) -> Array: ...

    @abstractmethod
    def _rounded(self, coordinates: Array) -> Array: ...


class FlatCells(Cells):
    """The cells of a line or a plane: every combination of a direction's cosines along its axes.

    A uniform panel's steering vectors on them are a Kronecker product.

    Attributes:
        axes: One or two unit vectors. They are y, or y and z, for an array that faces x.
    """

    axes: Array

    @property
    def cosines(self) -> list[Array]:
        """For each axis, the cells' cosines along it."""
        return [self._cosine(np.arange(-n, n + 1), axis) for axis, n in enumerate(self.half)]

    def wraps(self, arrays: list[Array]) -> tuple[bool, ...]:
        turns = 2 * np.concatenate([array - array[0] for array in arrays]) @ self.axes.T
        repeats = np.abs(turns - np.rint(turns)).max(axis=0) < 0.02
        return tuple(bool(r and c[-1] == 1) for r, c in zip(repeats, self.cosines, strict=True))

    def _coordinates(self, steps: Array) -> Array:
        cosines = np.array([self._cosine(along, axis) for axis, along in enumerate(steps)])
        return self.view.axes @ self.axes.T @ cosines

    @abstractmethod
    def _cosine(self, steps: Array, axis: int) -> Array: ...


class LineCells(FlatCells):
    """Cones around a line, at even angles from its broadside, as in the paper."""

    def __init__(self, view: FlatView, angle_step_deg: float, elevation_step_deg: float) -> None:
        self.view = view
        # The view may run either way along the line. No plain direction is square to this one.
        self.axes = view.axes * np.sign(view.axes @ [1, np.pi, np.pi**2])
        self.step_deg = elevation_step_deg if _is_upright(self.axes[0]) else angle_step_deg
        self.half = (steps_within(90, self.step_deg),)

    def angles(self, steps: Array) -> dict[str, Array]:
        if self.view.sees_elevation:
            return super().angles(steps)
        return {self.names[0]: (steps[0] * float(self.step_deg)).round(10)}

    def _cosine(self, steps: Array, axis: int) -> Array:
        return np.sin(np.radians((steps * float(self.step_deg)).round(10)))

    def _rounded(self, coordinates: Array) -> Array:
        cosine = np.clip(self.axes @ self.view.axes.T @ coordinates, -1, 1)
        return np.rint(np.degrees(np.arcsin(cosine)) / self.step_deg)


class PlaneCells(FlatCells):
    """Even cosines from -1 to 1, along a plane's level axis and its other one.

    At broadside they are at most the given steps apart. Away from it they widen as a beam does.
    Those outside the unit circle only complete the product, and are no directions.
    """

    def __init__(self, view: FlatView, angle_step_deg: float, elevation_step_deg: float) -> None:
        self.view = view
        level = np.cross(Z, view.facing)
        length = np.linalg.norm(level)
        level = level / length if length > 1e-3 else Y - view.facing * (Y @ view.facing)
        self.axes = np.array([level, np.cross(view.facing, level)])
        second_deg = elevation_step_deg if _is_upright(self.axes[1]) else angle_step_deg
        self.half = tuple(math.ceil(1 / math.radians(s)) for s in (angle_step_deg, second_deg))

    @cached_property
    def is_real(self) -> Array:
        """Whether each cell lies within the unit circle."""
        return self._is_inside(self.steps)

    def _is_inside(self, steps: Array) -> Array:
        return np.hypot(steps[0] / self.half[0], steps[1] / self.half[1]) <= 1 + 1e-12

    def _cosine(self, steps: Array, axis: int) -> Array:
        return steps / self.half[axis]

    def _rounded(self, coordinates: Array) -> Array:
        steps = self.axes @ self.view.axes.T @ coordinates * np.array(self.half, float)[:, None]
        return np.where(self._is_inside(np.rint(steps)), np.rint(steps), np.trunc(steps))


class SphereCells(Cells):
    """Even azimuths from -180 to 180 degrees, at even elevations from pole to pole."""

    def __init__(self, view: View, angle_step_deg: float, elevation_step_deg: float) -> None:
        self.view = view
        self.half = math.ceil(180 / angle_step_deg), math.ceil(90 / elevation_step_deg)
        self._step = np.array([[np.pi / self.half[0]], [np.pi / 2 / self.half[1]]])

    def wraps(self, arrays: list[Array]) -> tuple[bool, ...]:
        return True, False

    def _coordinates(self, steps: Array) -> Array:
        return steps * self._step

    def _rounded(self, coordinates: Array) -> Array:
        return np.rint(coordinates / self._step)


def cells_for(
    view: View, angle_step_deg: float, elevation_step_deg: float, names: tuple[str, str] = ARRIVING
) -> Cells:
    """The cells that suit what an array sees."""
    cells: Cells
    if isinstance(view, FlatView):
        kind = LineCells if view.size == 1 else PlaneCells
        cells = kind(view, angle_step_deg, elevation_step_deg)
    else:
        cells = SphereCells(view, angle_step_deg, elevation_step_deg)
    cells.steps_deg, cells.names = (angle_step_deg, elevation_step_deg), names
    return cells


def real_cells(ends: Sequence[Cells]) -> Array:
    """In the shape of a profile without its delays: whether a cell is a direction at every end."""
    return reduce(np.logical_and.outer, [cells.is_real.reshape(cells.shape) for cells in ends])


def _is_upright(axis: Array) -> bool:
    return bool(abs(axis @ Z) > 0.72)
