"""The far end of a link: how the user is turned and how it moves, and what that does to paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.directions import angles_of, unit_vectors
from admm_cms.model.errors import require_range
from admm_cms.model.geometry import bistatic_legs_m
from admm_cms.model.parameters import DEPARTURE, DEPARTURE_ELEVATION, SPEED
from admm_cms.simulation.system import System

FASTEST_M_S = 1e5
LEAST_GRAZING_DEG = 20.0
"""A random user avoids headings at which a path leaves closer than this to its array's plane."""
_HEADINGS_TRIED = 64


@dataclass(frozen=True)
class User:
    """An upright user that moves on the level. Angles count anticlockwise from the x axis.

    Attributes:
        heading_deg: The broadside of its array, and the zero of its antennas' pattern.
        speed_m_s: How fast it moves.
        course_deg: Where to.
    """

    heading_deg: float
    speed_m_s: float
    course_deg: float

    def columns(self, leaving: Array) -> dict[str, Array]:
        """The departures and speeds of paths that leave along these unit vectors, as paths x 3."""
        azimuth_deg, elevation_deg = angles_of(leaving)
        return {
            DEPARTURE.name: on_circle(azimuth_deg - self.heading_deg),
            DEPARTURE_ELEVATION.name: elevation_deg,
            SPEED.name: self.speed_m_s * leaving @ unit_vectors(np.array(self.course_deg)),
        }

    def columns_for(self, system: System, leaving: Array) -> dict[str, Any]:
        """Those of `columns` that shape this system's captures."""
        columns = self.columns(leaving)
        return {name: columns[name] for name in far_columns(system)}


def far_columns(system: System) -> list[str]:
    """The names of the parameters that the user's array and timed snapshots bring in."""
    names = [DEPARTURE.name, DEPARTURE_ELEVATION.name] if system.has_tx_array else []
    return [*names, SPEED.name] if system.is_timed else names


def check_user(heading_deg: float | None, speed_m_s: float, course_deg: float | None) -> None:
    """Refuse a scene's three `user_*` settings, if they are out of range."""
    require_range("user_speed_m_s", speed_m_s, 0, FASTEST_M_S)
    for name, angle_deg in ("user_heading_deg", heading_deg), ("user_course_deg", course_deg):
        if angle_deg is not None:
            require_range(name, angle_deg, -360, 360)


def single_bounces(
    angle_deg: Array, delay_ns: Array, elevation_deg: Array | None
) -> tuple[Array, Array]:
    """The user's place, and the unit vectors along which paths leave it, in the receiver's frame.

    The first path is direct, and every other is one bounce off a point.
    """
    arrival_m, _ = bistatic_legs_m(angle_deg, delay_ns, elevation_deg)
    points_m = arrival_m[:, None] * unit_vectors(angle_deg, elevation_deg)
    leaving_m = points_m - points_m[0]
    leaving_m[0] = -points_m[0]
    return points_m[0], unit_vectors(*angles_of(leaving_m))


def facing_deg(leaving: Array) -> float:
    """The heading at which the user looks along the first path."""
    return float(angles_of(leaving[0])[0])


def random_heading_deg(rng: np.random.Generator, leaving: Array, widest_deg: float) -> float:
    """A heading near `facing_deg` at which no path grazes the array, or else the best of many.

    An array hardly sees the angle of a path along its own plane, so such paths would decide the
    RMSE and the bound of a whole sweep.
    """
    turn_deg = rng.uniform(-widest_deg, widest_deg, _HEADINGS_TRIED)
    heading_deg = on_circle(facing_deg(leaving) + turn_deg)
    clearance = np.abs(unit_vectors(heading_deg) @ leaving.T).min(axis=1)
    enough = np.sin(np.radians(LEAST_GRAZING_DEG))
    return float(heading_deg[np.minimum(clearance, enough).argmax()])


def on_circle(azimuth_deg: Array) -> Array:
    """The same azimuths, from -180 to 180 degrees."""
    return azimuth_deg - 360 * np.round(azimuth_deg / 360)
