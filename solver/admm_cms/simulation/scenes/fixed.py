"""The same paths in every trial."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array, vector
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require, require_range
from admm_cms.model.units import require_nanoseconds
from admm_cms.simulation.propagation import require_beyond_a_wavelength
from admm_cms.simulation.scenes.base import require_azimuths
from admm_cms.simulation.scenes.bounces import BounceScene, per_band_and_path, per_path
from admm_cms.simulation.system import PerBand, System


@dataclass(frozen=True, kw_only=True)
class FixedScene(BounceScene):
    """The user, then the scatterers. The defaults are the SRP scene of Wang et al., WCNC 2026.

    A setting marked "per target" takes one number for all, or an entry for each, which may list
    the bands.

    Attributes:
        angle_deg: Each target's azimuth from broadside. With `elevation_deg`, it may lie behind the
            array.
        elevation_deg: The angle above the level, per target. `None` makes all level.
        delay_ns: Each target's time of flight. The first is the shortest.
        xi: A factor on the amplitude that Friis's or the radar equation gives, per target.
        xi_phase_deg: Its phase, per target.
        relative_power_db: Each scatterer's received power over the user's, per target. It replaces
            the scatterers' radar equation, `xi` and antenna patterns.
        legs: Whether the radar equation splits a scatterer's path by "geometry", or into two
            "equal" legs.
        direct_path: False blocks the first path, which then only places the user.
        user_heading_deg: The broadside of the user's array and antennas, anticlockwise from the
            receiver's. `None` faces the receiver.
        user_speed_m_s: How fast the user moves, on the level. It shows in timed snapshots.
        user_course_deg: Where to, in the same sense. `None` is along its heading.
        range_m: The radius of spherical wavefronts, for all targets or for each. `None` takes each
            target's distance.
        dense: The diffuse tail that follows the first path.
        phase_spread_deg: How far a path's phase strays between bands. `None` keeps `xi_phase_deg`.
    """

    angle_deg: tuple[float, ...] = (0.0, 45.2)
    elevation_deg: float | tuple[float, ...] | None = None
    delay_ns: tuple[float, ...] = (40.03, 45.08)
    xi: float | tuple[PerBand, ...] = (1.0, 5.0)
    xi_phase_deg: float | tuple[PerBand, ...] = 0.0
    has_fixed_places: ClassVar[bool] = True

    def __post_init__(self) -> None:
        angles, delays = vector("angle_deg", self.angle_deg), vector("delay_ns", self.delay_ns)
        count = angles.size
        require(count, "angle_deg needs at least one target")
        limits.within("targets", count, limits.PATHS)
        sizes = {
            "delay_ns": delays.size,
            "xi": len(self._amplitudes(count)),
            "xi_phase_deg": len(per_path(self.xi_phase_deg, count)),
        }
        if (elevations := self._elevations(count)) is not None:
            require_range("elevation_deg", elevations, -90, 90)
            sizes["elevation_deg"] = elevations.size
        for name, size in sizes.items():
            require(size == count, f"{name} has {size} entries, but angle_deg has {count}")
        require_azimuths("angle_deg", angles, elevations is not None)
        require_range("delay_ns", delays, 0, strict=True)
        require_nanoseconds("delay_ns", delays.min())
        for delay in delays[1:]:
            require(
                delay > delays[0],
                f"delay_ns has a scatterer at {delay:g} ns, but none can arrive before or with the "
                f"direct path, which is the first entry ({delays[0]:g} ns)",
            )
        for amplitudes in self._amplitudes(count):
            require_range("xi", amplitudes, 0, 1e30)
            require(np.any(amplitudes), "xi is zero in every band of a target: remove that target")
        self.check_shared(count)

    def _elevations(self, count: int) -> Array | None:
        if self.elevation_deg is None:
            return None
        elevations = vector("elevation_deg", self.elevation_deg)
        return elevations if np.ndim(self.elevation_deg) else elevations.repeat(count)

    def _amplitudes(self, count: int) -> tuple[PerBand, ...]:
        """The entries of `xi`. Where the scatterers' powers are given, only the user's counts."""
        entries = per_path(self.xi, count)
        if self.relative_power_db is None:
            return entries
        return entries[:1] + (1.0,) * (count - 1)

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The same paths in every trial."""
        angles, delays = vector("angle_deg", self.angle_deg), vector("delay_ns", self.delay_ns)
        require_beyond_a_wavelength("scene.delay_ns", delays.max(), system)
        count, n_bands = angles.size, len(system.bands)
        amplitude = per_band_and_path("xi", self._amplitudes(count), n_bands)
        phase_deg = per_band_and_path("xi_phase_deg", per_path(self.xi_phase_deg, count), n_bands)
        xi = amplitude * np.exp(1j * np.radians(phase_deg))
        return self.channel(system, rng, angles, delays, xi, self._elevations(count))
