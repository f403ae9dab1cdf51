"""What an array can tell of a direction, and the coordinates in which that is estimated.

A direction is the unit vector (cos el cos az, cos el sin az, sin el), towards the wave's source.
Coordinates are arrays of `size` x paths.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from admm_cms.model.antennas import NEARLY_EVEN
from admm_cms.model.arrays import Array

FLAT = NEARLY_EVEN
"""In wavelengths. An array that is thinner than this along some axis has no extent along it."""
X, Y, Z = np.eye(3)


def unit_vectors(angle_deg: Array, elevation_deg: Array | None = None) -> Array:
    """Paths x 3, from azimuths and elevations. Without elevations, the paths are level."""
    azimuth = np.radians(angle_deg)
    elevation = np.zeros_like(azimuth) if elevation_deg is None else np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def spread_over_sphere(count: int) -> Array:
    """Count x 3: unit vectors that cover the sphere evenly, along a golden spiral."""
    golden_angle_deg = 180 * (3 - np.sqrt(5))
    height = (2 * np.arange(count) + 1) / count - 1
    return unit_vectors(golden_angle_deg * np.arange(count), np.degrees(np.arcsin(height)))


def angles_of(direction: Array) -> tuple[Array, Array]:
    """The azimuths and elevations, in degrees, of vectors that are paths x 3."""
    x, y, z = direction[..., 0], direction[..., 1], direction[..., 2]
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


class View(ABC):
    """The directions that an array tells apart.

    Attributes:
        axes: Orthonormal rows that span the array: one for a line, two for a plane, else three.
        size: The number of coordinates of a direction.
        sees_elevation: False for a level line along y, which gives only the angle of its cone.
    """

    axes: Array
    size: int
    sees_elevation: bool

    @abstractmethod
    def coordinates(self, direction: Array) -> Array:
        """The coordinates of directions that are paths x 3."""

    @abstractmethod
    def direction(self, coordinates: Array) -> Array:
        """Paths x 3: of the directions that have these coordinates, the front or upper one."""

    @abstractmethod
    def vectors(self, coordinates: Array) -> Array:
        """(1 + size) x paths x 3: the direction along `axes`, then its change by each step."""

    @abstractmethod
    def moved(self, coordinates: Array, step: Array) -> Array:
        """The coordinates after a step. A small step turns a wave's cosines by its own size."""

    def angles(self, coordinates: Array) -> tuple[Array, Array | None]:
        """The azimuths and the elevations, in degrees. A level line gives no elevations."""
        angle_deg, elevation_deg = angles_of(self.direction(coordinates))
        return angle_deg, elevation_deg if self.sees_elevation else None

    def seen(self, angle_deg: Array, elevation_deg: Array | None) -> tuple[Array, Array | None]:
        """The angles under which the array reports these directions."""
        direction = unit_vectors(angle_deg, elevation_deg)
        coordinates = self.coordinates(direction)
        seen_angle_deg, seen_elevation_deg = self.angles(coordinates)
        # Directions that stay as they are keep their last digits too.
        stays = np.abs(self.direction(coordinates) - direction).max(axis=-1) < 1e-7
        stays &= np.abs(angle_deg) <= 180
        if seen_elevation_deg is not None:
            given_deg = 0.0 if elevation_deg is None else elevation_deg
            seen_elevation_deg = np.where(stays, given_deg, seen_elevation_deg)
        return np.where(stays, angle_deg, seen_angle_deg), seen_elevation_deg


class FlatView(View):
    """A line or a plane of antennas. The coordinates are a direction's cosines along its axes.

    In them, a plane wave is a plain exponential. They may stray past the unit circle.

    Args:
        axes: One or two orthonormal rows.
        is_exact: False if the antennas lie a little off them. A wave's small phase from that is
            then taken as for the direction that is reported.
    """

    def __init__(self, axes: Array, is_exact: bool = True) -> None:
        self.axes, self.size, self._is_exact = axes, len(axes), is_exact
        self.sees_elevation = not np.array_equal(axes, [Y])
        preferred = (X, Z, Y) if self.size == 2 else (X, Y)
        normals = (axis - axes.T @ (axes @ axis) for axis in preferred)
        normal = next(normal for normal in normals if np.linalg.norm(normal) > 1e-3)
        self.facing = normal / np.linalg.norm(normal)
        """The side of the array on which directions are reported."""

    def coordinates(self, direction: Array) -> Array:
        return self.axes @ direction.T

    def direction(self, coordinates: Array) -> Array:
        length = np.linalg.norm(coordinates, axis=0)
        return (coordinates / np.maximum(length, 1)).T @ self.axes + self._across(coordinates)

    def vectors(self, coordinates: Array) -> Array:
        vectors = np.empty((1 + self.size, coordinates.shape[1], 3))
        vectors[0] = coordinates.T @ self.axes
        if not self._is_exact:
            vectors[0] += self._across(coordinates)
        vectors[1:] = self.axes[:, None]
        return vectors

    def moved(self, coordinates: Array, step: Array) -> Array:
        return coordinates + step

    def _across(self, coordinates: Array) -> Array:
        """The part of each direction that is square to the array."""
        return np.outer(np.sqrt(np.maximum(1 - (coordinates**2).sum(axis=0), 0)), self.facing)


class SolidView(View):
    """Antennas in three dimensions. The coordinates are the azimuth and the elevation in radians.

    A step is an arc to the left and one upward, so the poles are like any other direction.
    """

    axes, size, sees_elevation = np.eye(3), 2, True

    def coordinates(self, direction: Array) -> Array:
        return np.radians(angles_of(direction))

    def direction(self, coordinates: Array) -> Array:
        return unit_vectors(*np.degrees(coordinates))

    def vectors(self, coordinates: Array) -> Array:
        angle_deg, elevation_deg = np.degrees(coordinates)
        left, up = unit_vectors(angle_deg + 90), unit_vectors(angle_deg, elevation_deg + 90)
        return np.array([self.direction(coordinates), left, up])

    def moved(self, coordinates: Array, step: Array) -> Array:
        direction, left, up = self.vectors(coordinates)
        return self.coordinates(direction + step[0, :, None] * left + step[1, :, None] * up)


LEVEL_LINE = FlatView(np.array([Y]))


def view_of(arrays: Iterable[Array]) -> View:
    """What arrays see together. Each is antennas x 3, in wavelengths of its own band."""
    places = np.concatenate([place - place.mean(axis=0) for place in arrays])
    has_extent = np.abs(places).max(axis=0) > FLAT
    _, principal = np.linalg.eigh(places.T @ places)
    axes = principal.T[np.abs(places @ principal).max(axis=0) > FLAT][::-1]
    if len(axes) == 3:
        return SolidView()
    if len(axes) >= has_extent.sum():  # It lies along our own axes.
        axes = np.eye(3)[has_extent]
    is_exact = np.abs(places - places @ axes.T @ axes).max() < 1e-6
    return FlatView(axes, is_exact) if len(axes) else LEVEL_LINE
