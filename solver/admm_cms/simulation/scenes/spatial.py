"""The columns of listed paths that a line of antennas does not use, such as elevation.

A line takes each path's `angle_deg`. A system that shows more takes a group of the path's `spatial`
columns: its `azimuth_deg`, and any further parameter under the name that `Channel` has for it.

Each column is carriers x paths, because runs at several carriers are joined by what a line sees. A
joined path may so turn out to be two, each in its own band. The first row has the direction that
goes with `angle_deg`, and so has a band that lacks the path.
"""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError
from admm_cms.model.parameters import (
    ANGLE,
    DEPARTURE,
    DEPARTURE_ELEVATION,
    ELEVATION,
    PARAMETERS,
    SPEED,
    Parameter,
)
from admm_cms.simulation.scenes.directions import angle_from_broadside
from admm_cms.simulation.system import System
from admm_cms.simulation.user_warnings import lacking_warnings

Columns: TypeAlias = Mapping[str, Array]
AZIMUTH = "azimuth_deg"
SAME_SINE = 5e-3
"""How far the sines of two angles may differ through a file's rounding."""
Problems: TypeAlias = tuple[tuple[str, str], ...]
"""The name of each group whose columns a file has but that cannot be used, and why."""


class Group(NamedTuple):
    """Columns that are used together, by the systems for which `reason` holds."""

    columns: tuple[str, ...]
    is_used: Callable[[System], bool]
    reason: str


GROUPS = {
    "arrival": Group(
        (AZIMUTH, ELEVATION.name),
        lambda system: system.view.sees_elevation,
        "the array sees elevation",
    ),
    "departure": Group(
        (DEPARTURE.name, DEPARTURE_ELEVATION.name),
        lambda system: system.has_tx_array,
        "the user has an array",
    ),
    "speed": Group((SPEED.name,), lambda system: system.is_timed, "the snapshots are timed"),
}


class HasDirections:
    """Gives listed paths their directions and speeds as attributes."""

    spatial: Any

    @property
    def azimuth_deg(self) -> Array | None:
        """Each path's azimuth from broadside, or `None` if only `angle_deg` is known."""
        return self._first_row(AZIMUTH)

    @property
    def elevation_deg(self) -> Array | None:
        """Each path's angle above the level, or `None` if only `angle_deg` is known."""
        return self._first_row("elevation_deg")

    @property
    def departure_deg(self) -> Array | None:
        """Each path's azimuth in the frame of the user's array, if that is known."""
        return self._first_row(DEPARTURE.name)

    @property
    def departure_elevation_deg(self) -> Array | None:
        """Each path's elevation there, if that is known."""
        return self._first_row(DEPARTURE_ELEVATION.name)

    @property
    def speed_m_s(self) -> Array | None:
        """How fast each path shortens, if that is known."""
        return self._first_row(SPEED.name)

    def top_speed_m_s(self, system: System) -> float:
        """The greatest speed of any listed path, either way."""
        return 0.0 if self.speed_m_s is None else float(np.abs(self.speed_m_s).max())

    def _first_row(self, name: str) -> Array | None:
        rows = dict(self.spatial).get(name)
        return None if rows is None else np.array(rows[0])


def parameter_of(column: str) -> Parameter:
    """The parameter whose values a spatial column holds."""
    return ANGLE if column == AZIMUTH else next(p for p in PARAMETERS if p.name == column)


def used_columns(spatial: Columns, system: System | None, problems: Problems = ()) -> Columns:
    """The columns that a system takes. A problem with them is raised. `None` is a plain line."""
    used = {name: g for name, g in GROUPS.items() if system is not None and g.is_used(system)}
    for name, problem in problems:
        if name in used:
            raise InputError(f"{used[name].reason}, but {problem}")
    return {name: spatial[name] for g in used.values() for name in g.columns if name in spatial}


def split_paths(spatial: Columns, gain: Array) -> tuple[Array, Array, dict[str, Array]]:
    """The paths, of which one whose bands disagree becomes a path for each set of values.

    Args:
        spatial: Each column as bands x paths.
        gain: Bands x paths, zero where a band lacks a path.

    Returns:
        The listed path that each comes from, their gains, and their values by `Channel`'s names.
    """
    if not spatial:
        path = np.flatnonzero(gain.any(axis=0))
        return path, gain[:, path], {}
    band, path = np.nonzero(gain)
    entries = np.column_stack([path, *(values[band, path] for values in spatial.values())])
    distinct, which = np.unique(entries, axis=0, return_inverse=True)
    split_gain = np.zeros((len(gain), len(distinct)), complex)
    split_gain[band, which.ravel()] = gain[band, path]
    names = [parameter_of(column).name for column in spatial]
    return distinct[:, 0].astype(int), split_gain, dict(zip(names, distinct.T[1:], strict=True))


def with_spatial(digest: str, spatial: Columns, user_m: Any = None) -> str:
    """The hash of what a line sees, extended by any columns, and then by the users' places."""
    if not spatial:
        return digest
    if user_m is not None and not np.isnan(user_m).all():
        spatial = {**spatial, "user_m": np.nan_to_num(user_m)}
    hashed = hashlib.sha256(digest.encode())
    for name in sorted(spatial):
        # Rounded, as the last digit of an angle depends on the machine.
        hashed.update(name.encode() + (spatial[name].astype("<f4") + 0).tobytes())
    return hashed.hexdigest()[:16]


def is_cone_angle(angle_deg: Array, azimuth_deg: Array, elevation_deg: Array) -> Array:
    """Whether each angle is the one at which a line sees that direction."""
    cone_deg = angle_from_broadside(azimuth_deg, 90 - elevation_deg)
    return np.abs(np.sin(np.radians(angle_deg)) - np.sin(np.radians(cone_deg))) <= SAME_SINE


def direction_warnings(
    angle_deg: Array, spatial: Columns, problems: Problems, system: System
) -> list[str]:
    """Signs that the system does not get the directions and speeds that a list's author meant."""
    used = used_columns(spatial, system, problems)
    notes = _arrival_warnings(angle_deg, spatial, system)
    # A ray tracer gives Doppler shifts of zero unless something was set in motion.
    given = [name for name, values in used.items() if name != SPEED.name or values.any()]
    notes += lacking_warnings(system, given, "scene.file")
    n_split = np.any([np.ptp(values, axis=0) > 0 for values in used.values()], axis=0).sum()
    if n_split:
        notes.append(
            f"{n_split:,} of {angle_deg.size:,} paths have another direction or speed in another "
            "band, and count as a path for each: if they are one, give their rows the same values, "
            "or for joined runs widen the tolerances under scene.join"
        )
    return notes


def _arrival_warnings(angle_deg: Array, spatial: Columns, system: System) -> list[str]:
    azimuth_deg = spatial[AZIMUTH][0] if AZIMUTH in spatial else angle_deg
    elevation_deg = spatial[ELEVATION.name][0] if AZIMUTH in spatial else np.zeros(1)
    if system.view.sees_elevation:
        if not elevation_deg.any():
            return ["the array sees elevation, but all listed paths are level: add elevation_deg"]
    elif not is_cone_angle(angle_deg, azimuth_deg, elevation_deg).all():
        return [
            "a line takes the list's angle_deg as the angle that it sees, and leaves out the "
            "elevations: if angle_deg holds azimuths, rename that column to azimuth_deg"
        ]
    return []
