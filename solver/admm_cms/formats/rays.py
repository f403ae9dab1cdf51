"""What the ray tracers' readers share: from rays in space to the paths that an array sees."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from admm_cms.formats import path_limits
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band import check_band_plan
from admm_cms.model.capture import same_carrier
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.simulation.scenes.directions import angle_from_broadside, in_array_frame
from admm_cms.simulation.scenes.links import LinkSet

End: TypeAlias = Literal["receiver", "transmitter"]


@dataclass(frozen=True, kw_only=True)
class Mount:
    """At which end of the traced links the array stands, and where it points."""

    array_at: End = "receiver"
    heading_deg: float = 0.0
    front_only: bool = False

    def __post_init__(self) -> None:
        require(
            self.array_at in ("receiver", "transmitter"),
            f"array_at must be receiver or transmitter, but is {self.array_at!r}",
        )
        require_range("heading_deg", self.heading_deg, -360, 360)


class Routes(NamedTuple):
    """The corners of some rays, each from its transmitter to its receiver, both included."""

    ray: Array
    """The ray of each corner, ascending."""
    position_m: Array
    """Corners x 3."""
    spreads: Array
    """Whether a new wavefront starts there, as it does at an edge or a diffuse scatterer."""

    @classmethod
    def from_padded(cls, start_m: Array, corner_m: Array, end_m: Array, spreads: Array) -> "Routes":
        """From rays x 3 ends, rays x depth x 3 corners padded with NaN, and rays x depth flags."""
        rays = np.flatnonzero(spreads.any(axis=1))
        points = np.concatenate([start_m[rays, None], corner_m[rays], end_m[rays, None]], axis=1)
        exists = np.isfinite(points).all(axis=2)
        flags = np.pad(spreads[rays], ((0, 0), (1, 1)))
        return cls(rays[np.nonzero(exists)[0]], points[exists].astype(float), flags[exists])


NO_ROUTES = Routes(np.empty(0, int), np.empty((0, 3)), np.empty(0, bool))


class Rays(NamedTuple):
    """One run of a ray tracer, with an entry per ray. Directions point away from the array."""

    names: tuple[str, ...]
    carrier_hz: float
    link: Array
    azimuth_deg: Array
    zenith_deg: Array
    delay_s: Array
    gain: Array
    """For 1 W, without the delay's phase."""
    routes: Routes | None
    """Of at least those rays that are diffracted or scattered. `None` if that is unknown."""


def seen_by_array(rays: Rays, mount: Mount) -> LinkSet:
    """The rays in our angles and units."""
    limits.within("links", len(rays.names), path_limits.LINKS)
    limits.within("paths in all links", rays.link.size, path_limits.ALL_PATHS)
    limits.within("paths of one link", np.bincount(rays.link, minlength=1).max(), limits.PATHS)
    checks = {
        "an azimuth outside -720 to 720 degrees": np.abs(rays.azimuth_deg) <= 720,
        "a zenith angle outside 0 to 180 degrees": np.abs(rays.zenith_deg - 90) <= 90.001,
        "a delay outside 0 to 1 s": (rays.delay_s >= 0) & (rays.delay_s <= 1),
        "a power or a phase that is not a number in range": np.abs(rays.gain) <= 1e30,
    }
    for problem, passed in checks.items():
        if not passed.all():
            raise InputError(f"link {rays.names[rays.link[passed.argmin()]]} has {problem}")
    azimuth_deg, elevation_deg = in_array_frame(
        rays.azimuth_deg, rays.zenith_deg, mount.heading_deg
    )
    links = LinkSet(
        names=rays.names,
        link=rays.link,
        angle_deg=angle_from_broadside(rays.azimuth_deg, rays.zenith_deg, mount.heading_deg),
        delay_ns=rays.delay_s * 1e9,
        carrier_hz=(rays.carrier_hz,),
        gain=rays.gain[None],
        source_range_m=_source_range_m(rays, mount.array_at),
        spatial={"azimuth_deg": azimuth_deg[None], "elevation_deg": elevation_deg[None]},
    )
    kept = rays.gain != 0
    if mount.front_only:
        kept &= np.cos(np.radians(rays.azimuth_deg - mount.heading_deg)) >= 0
    return links.with_paths(kept).in_order()


def _source_range_m(rays: Rays, array_at: End) -> Array | None:
    """The length of each ray from the array to the nearest corner where a wavefront starts.

    A flat mirror or a wall keeps a wave's curvature, so without such a corner this is all the ray.
    """
    if rays.routes is None:
        return None
    ray, position_m, spreads = rays.routes
    if array_at == "receiver":
        ray, position_m, spreads = ray[::-1], position_m[::-1], spreads[::-1]
    require((np.abs(position_m) < 1e9).all(), "a position is not a number in range")
    legs_m = np.linalg.norm(np.diff(position_m, axis=0, prepend=position_m[:1]), axis=1)
    travelled_m = np.cumsum(legs_m)
    all_rays, at_array = np.unique(ray, return_index=True)
    spreading_rays, nearest = np.unique(ray[spreads], return_index=True)
    start = at_array[np.searchsorted(all_rays, spreading_rays)]
    range_m = rays.delay_s * SPEED_OF_LIGHT_M_S
    range_m[spreading_rays] = travelled_m[spreads][nearest] - travelled_m[start]
    return np.maximum(range_m, 1e-3)


def from_power_and_phase(power_db: Array, phase_deg: Array, cycles: Array) -> Array:
    """The gain g, from a phase at the carrier that includes the delay's `cycles`."""
    with np.errstate(over="ignore", invalid="ignore"):  # `seen_by_array` names such values.
        return 10 ** (power_db / 20) * np.exp(1j * (np.radians(phase_deg) + 2 * np.pi * cycles))


def settle_carrier(stated_hz: float | None, given_hz: float | None, key: str) -> float:
    """The carrier that the data states, or else the one that the user gives as `key`."""
    carrier_hz = stated_hz or given_hz or 0.0
    require(carrier_hz, f"does not state its carrier: give {key}, such as 7e9")
    check_band_plan(carrier_hz, 1e3, None)
    if given_hz is not None:
        require(
            same_carrier(given_hz, carrier_hz),
            f"was traced at {carrier_hz / 1e9:g} GHz, but {key} is {given_hz / 1e9:g} GHz",
        )
    return carrier_hz
