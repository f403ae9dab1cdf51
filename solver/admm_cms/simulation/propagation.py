"""Path gains from geometry."""

from typing import Literal, TypeAlias

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.directions import angles_of
from admm_cms.model.errors import require
from admm_cms.model.geometry import bistatic_legs_m
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.simulation.system import System
from admm_cms.simulation.user import single_bounces

Legs: TypeAlias = Literal["geometry", "equal"]
"""How a scatterer's path splits into the two legs of the radar equation."""


def propagate(
    system: System,
    angle_deg: Array,
    delay_ns: Array,
    elevation_deg: Array | None,
    legs: Legs = "geometry",
    heading_deg: float | None = None,
) -> Array:
    """Amplitudes for 1 W, as bands x paths: Friis for the first path, and bistatic radar after it.

    `legs` changes the path loss alone. Without elevations, the paths are level. Without a heading,
    the user faces the receiver.
    """
    arrival_m, departure_m = bistatic_legs_m(angle_deg, delay_ns, elevation_deg)
    _, leaving = single_bounces(angle_deg, delay_ns, elevation_deg)
    departure_deg, departure_elevation_deg = angles_of(leaving)
    departure_deg -= departure_deg[0] if heading_deg is None else heading_deg
    if legs == "equal":
        half_m = (arrival_m[1:] + departure_m[1:]) / 2
        arrival_m[1:], departure_m[1:] = half_m, half_m
    count = len(system.bands)
    power = system.rx_pattern.directivity(angle_deg, count, elevation_deg)
    power *= system.tx_pattern.directivity(departure_deg, count, departure_elevation_deg)
    for k, band in enumerate(system.bands):
        power[k] *= (band.wavelength_m / (4 * np.pi)) ** 2 / arrival_m**band.path_loss_exponent
        power[k, 1:] /= 4 * np.pi * departure_m[1:] ** band.path_loss_exponent
    return np.sqrt(power)


def direct_gain(
    system: System,
    angle_deg: Array,
    delay_ns: Array,
    elevation_deg: Array | None,
    heading_deg: float | None = None,
) -> Array:
    """Bands x 1: the gain of the first of these paths, which is direct."""
    first_deg = None if elevation_deg is None else elevation_deg[:1]
    return propagate(system, angle_deg[:1], delay_ns[:1], first_deg, heading_deg=heading_deg) + 0j


def require_beyond_a_wavelength(name: str, longest_ns: float, system: System) -> None:
    """Refuse a scene so small that no path loss holds in it, as one in microseconds is."""
    length_m = longest_ns * 1e-9 * SPEED_OF_LIGHT_M_S
    require(
        length_m >= min(band.wavelength_m for band in system.bands),
        f"{name} reaches only {longest_ns:g} ns, a path of {length_m:.2g} m and less than a "
        "wavelength: give it in nanoseconds",
    )
