"""What the fixed and the random scene share: a direct path, and single bounces after it."""

from dataclasses import dataclass, replace

import numpy as np

from admm_cms.model.arrays import Array, per_band
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require, require_range
from admm_cms.model.geometry import bistatic_legs_m
from admm_cms.simulation.propagation import Legs, direct_gain, propagate
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.system import PerBand, System
from admm_cms.simulation.user import User, check_user, facing_deg, single_bounces


@dataclass(frozen=True, kw_only=True)
class BounceScene(Scene):
    """A user and scatterers, whose powers follow from the radar equation or are given."""

    legs: Legs = "geometry"
    relative_power_db: float | tuple[PerBand, ...] | None = None
    direct_path: bool = True
    user_heading_deg: float | None = None
    user_speed_m_s: float = 10.0
    user_course_deg: float | None = None

    def check_shared(self, n_targets: int) -> None:
        """Refuse settings that are out of range, or do not fit this many targets."""
        check_user(self.user_heading_deg, self.user_speed_m_s, self.user_course_deg)
        require(
            self.direct_path or n_targets > 1,
            "direct_path is false, which leaves no path: add a scatterer",
        )
        require(
            self.legs in ("geometry", "equal"),
            f"legs must be geometry or equal, but is {self.legs!r}",
        )
        if self.relative_power_db is None:
            return
        require(
            self.legs == "geometry",
            "legs has no effect where relative_power_db gives the powers: set only one of them",
        )
        for power_db in self._scatterer_powers_db(n_targets):
            require_range("relative_power_db", power_db, -200, 200)

    def top_speed_m_s(self, system: System) -> float:
        """That of a path which leaves along the user's course."""
        return self.user_speed_m_s

    def _user(self, system: System, rng: np.random.Generator, leaving: Array) -> User:
        """By default, it faces the receiver and moves ahead."""
        return self._user_or(facing_deg(leaving), None)

    def _user_or(self, heading_deg: float, course_deg: float | None) -> User:
        """The user with these angles where the settings leave them open."""
        if self.user_heading_deg is not None:
            heading_deg = self.user_heading_deg
        if self.user_course_deg is not None:
            course_deg = self.user_course_deg
        return User(
            heading_deg, self.user_speed_m_s, heading_deg if course_deg is None else course_deg
        )

    def channel(
        self,
        system: System,
        rng: np.random.Generator,
        angle_deg: Array,
        delay_ns: Array,
        xi: Array,
        elevation_deg: Array | None,
    ) -> Channel:
        """The paths with their gains for 1 W, and the user. `xi` is complex, as bands x paths."""
        arrivals = angle_deg, delay_ns, elevation_deg
        position_m, leaving = single_bounces(*arrivals)
        user = self._user(system, rng, leaving)
        if self.relative_power_db is None:
            gain = xi * propagate(system, *arrivals, self.legs, user.heading_deg)
        else:
            direct = direct_gain(system, *arrivals, user.heading_deg) * xi[:, :1]
            entries = (0.0, *self._scatterer_powers_db(angle_deg.size))
            power_db = per_band_and_path("relative_power_db", entries, len(system.bands))
            gain = np.abs(direct) * 10 ** (power_db / 20) * np.exp(1j * np.angle(xi))
        paths = Channel(
            angle_deg,
            delay_ns,
            gain,
            elevation_deg=elevation_deg,
            user_position_m=position_m,
            user_heading_deg=user.heading_deg,
            **user.columns_for(system, leaving),
        )
        if self.direct_path:
            return paths
        # The bounces' ranges follow from the direct path, so they are fixed before it goes.
        return replace(paths, range_m=bistatic_legs_m(*arrivals)[0]).subset(range(1, delay_ns.size))

    def _scatterer_powers_db(self, n_targets: int) -> tuple[PerBand, ...]:
        assert self.relative_power_db is not None
        entries = per_path(self.relative_power_db, n_targets - 1)
        if len(entries) == n_targets and not np.any(entries[0]):
            return entries[1:]
        require(
            len(entries) == n_targets - 1,
            f"relative_power_db has {len(entries)} entries for {n_targets} targets: give one "
            "number, or one entry per target, of which the first is 0",
        )
        return entries


def per_path(value: float | tuple[PerBand, ...], n_paths: int) -> tuple[PerBand, ...]:
    """A setting's entries. One number stands for all paths."""
    if isinstance(value, int | float | np.number):
        return (float(value),) * n_paths
    return tuple(value)


def per_band_and_path(name: str, entries: tuple[PerBand, ...], n_bands: int) -> Array:
    """Bands x paths, from an entry per path that may list the bands."""
    return np.column_stack([per_band(name, entry, n_bands) for entry in entries])
