"""What an array makes of rays in space."""

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.system import System
from admm_cms.simulation.user import on_circle


def in_array_frame(
    azimuth_deg: Array, zenith_deg: Array, heading_deg: float
) -> tuple[Array, Array]:
    """The azimuths and elevations at an upright array whose broadside points along `heading_deg`.

    Azimuth and heading count anticlockwise from the x axis, and the zenith angle down from the z
    axis.
    """
    return on_circle(azimuth_deg - heading_deg), np.clip(90 - zenith_deg, -90, 90)


def angle_from_broadside(azimuth_deg: Array, zenith_deg: Array, heading_deg: float = 0) -> Array:
    """The angle at a level line of antennas, for the same arguments as `in_array_frame`.

    A line cannot tell apart the directions on a cone around it, so a path from behind or from above
    gets the angle of the level path from the front that looks the same.
    """
    sine = np.sin(np.radians(zenith_deg)) * np.sin(np.radians(azimuth_deg - heading_deg))
    return np.degrees(np.arcsin(sine))


def require_one_range(scene: Scene, system: System, cause: str) -> None:
    """Refuse to curve the wavefronts of rays that may have bounced any number of times."""
    require(
        system.wavefront != "spherical" or scene.range_m is not None,
        f"system.wavefront=spherical needs each path's range, and {cause}: give all paths one with "
        "scene.range_m, or set system.wavefront=plane",
    )
