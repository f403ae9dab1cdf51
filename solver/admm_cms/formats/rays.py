"""What the ray tracers' readers share: from rays in space to the paths that an array sees."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from admm_cms.formats import path_limits
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band import check_band_plan
from admm_cms.model.capture import same_carrier
from admm_cms.model.directions import unit_vectors
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.parameters import SPEED
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.simulation.scenes.directions import angle_from_broadside, in_array_frame
from admm_cms.simulation.scenes.links import LinkSet
from admm_cms.simulation.scenes.spatial import Problems
from admm_cms.simulation.user import User, check_user, on_circle

End: TypeAlias = Literal["receiver", "transmitter"]


@dataclass(frozen=True, kw_only=True)
class Mount:
    """At which end of the traced links the array stands, where it points, and the user."""

    array_at: End = "receiver"
    heading_deg: float = 0.0
    front_only: bool = False
    user_heading_deg: float = 0.0
    user_speed_m_s: float = 0.0
    user_course_deg: float | None = None

    def __post_init__(self) -> None:
        require(
            self.array_at in ("receiver", "transmitter"),
            f"array_at must be receiver or transmitter, but is {self.array_at!r}",
        )
        require_range("heading_deg", self.heading_deg, -360, 360)
        check_user(self.user_heading_deg, self.user_speed_m_s, self.user_course_deg)

    @property
    def user(self) -> User:
        """The far end of the links, in the ray tracer's frame."""
        course_deg = self.user_heading_deg if self.user_course_deg is None else self.user_course_deg
        return User(self.user_heading_deg, self.user_speed_m_s, course_deg)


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
    far_direction_deg: tuple[Array, Array] | None = None
    """The azimuth and the zenith angle at the link's other end, pointing away from that."""
    doppler_hz: Array | None = None
    span_m: Array | None = None
    """Links x 3: from the transmitter to the receiver, or NaN."""
    has_sure_route: Array | None = None
    """False where the kinds of a ray's corners cannot be trusted."""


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
    far_columns, problems = _far_columns(rays, mount)
    spatial = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg} | far_columns
    range_m, hashed_range_m = _source_range_m(rays, mount.array_at), None
    if range_m is not None and rays.has_sure_route is not None:
        range_m, hashed_range_m = np.where(rays.has_sure_route, range_m, np.inf), range_m
    links = LinkSet(
        names=rays.names,
        link=rays.link,
        angle_deg=angle_from_broadside(rays.azimuth_deg, rays.zenith_deg, mount.heading_deg),
        delay_ns=rays.delay_s * 1e9,
        carrier_hz=(rays.carrier_hz,),
        gain=rays.gain[None],
        source_range_m=range_m,
        hashed_range_m=hashed_range_m,
        spatial={name: values[None] for name, values in spatial.items()},
        spatial_problem=problems,
        user=_users(rays, mount),
    )
    kept = rays.gain != 0
    if mount.front_only:
        kept &= np.cos(np.radians(rays.azimuth_deg - mount.heading_deg)) >= 0
    return links.with_paths(kept).in_order()


def _far_columns(rays: Rays, mount: Mount) -> tuple[dict[str, Array], Problems]:
    """The departures and the speeds, as far as they are known, and why they are not."""
    columns: dict[str, Array] = {}
    problems = []
    if rays.far_direction_deg is not None:
        azimuth_deg, zenith_deg = rays.far_direction_deg
        if ((np.abs(azimuth_deg) <= 720) & (np.abs(zenith_deg - 90) <= 90.001)).all():
            columns = mount.user.columns(unit_vectors(azimuth_deg, 90 - zenith_deg))
    if not columns:
        lacking = "the traced directions at the user's end are missing, or out of range"
        problems = [("departure", lacking)] + [("speed", lacking)] * bool(mount.user_speed_m_s)
    elif not mount.user_speed_m_s:
        del columns[SPEED.name]
    if rays.doppler_hz is not None:
        traced_m_s = rays.doppler_hz * (SPEED_OF_LIGHT_M_S / rays.carrier_hz)
        if not np.isfinite(traced_m_s).all():
            problems.append(("speed", "a traced Doppler shift is not a number"))
        else:
            columns[SPEED.name] = columns.get(SPEED.name, 0) + traced_m_s
    return columns, tuple(problems)


def _users(rays: Rays, mount: Mount) -> Array:
    """Links x 4: the far end's place and heading, in the array's frame."""
    user = np.full((len(rays.names), 4), np.nan)
    if rays.span_m is not None:
        span_m = np.where(np.abs(rays.span_m) < 1e9, rays.span_m, np.nan)
        axes = unit_vectors(mount.heading_deg + np.array([0, 90, 0]), np.array([0, 0, 90]))
        user[:, :3] = (span_m if mount.array_at == "transmitter" else -span_m) @ axes.T
    user[:, 3] = on_circle(np.array(mount.user_heading_deg - mount.heading_deg))
    return user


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
