"""A new geometry in each trial."""

from dataclasses import dataclass

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array, per_band
from admm_cms.model.channel import Channel
from admm_cms.model.directions import angles_of
from admm_cms.model.errors import require, require_range
from admm_cms.model.grid import Grid
from admm_cms.model.units import SMALLEST_GAP_NS, require_nanoseconds, require_whole
from admm_cms.simulation.propagation import require_beyond_a_wavelength
from admm_cms.simulation.scenes.base import random_phases
from admm_cms.simulation.scenes.bounces import BounceScene
from admm_cms.simulation.system import PerBand, System
from admm_cms.simulation.user import User, random_heading_deg, single_bounces

ELEVATION_REACH_DEG = 30.0
STEEPEST_DEPARTURE_DEG = 60.0
_ELEVATIONS_TRIED = 20


@dataclass(frozen=True, kw_only=True)
class RandomScene(BounceScene):
    """Uniform angles and delays, and a random phase per path and band. The earliest is the user.

    The gains are those of Wang et al., WCNC 2026, as in `FixedScene`.

    Attributes:
        n_targets: The number of paths.
        min_angle_deg: The least azimuth from broadside.
        max_angle_deg: The greatest. An array that tells front from back takes the whole circle,
            from -180 to 180.
        min_elevation_deg: The least angle above the level. `None` is -30.
        max_elevation_deg: The greatest. `None` is 30. If both are `None` and the array sees no
            elevation, as a line does not, the paths are level. For a user with an array, the
            elevations are such that no path leaves it steeper than 60 degrees, where possible.
        min_delay_ns: The least time of flight.
        max_delay_ns: The greatest.
        min_separation_deg: The least gap in azimuth between any two targets.
        min_separation_ns: The least gap in delay. Every two targets keep both gaps.
        direct_xi: A factor on the user's amplitude, for all bands or for each.
        scatterer_xi: The same for every scatterer.
        relative_power_db: Each scatterer's received power over the user's: one number, or an entry
            per target in the order of arrival, which may list the bands. It replaces the
            scatterers' radar equation, `scatterer_xi` and antenna patterns.
        legs: Whether the radar equation splits a scatterer's path by "geometry", or into two
            "equal" legs.
        direct_path: False blocks the first path, which then only places the user.
        user_heading_deg: The broadside of the user's array and antennas, anticlockwise from the
            receiver's. With `None`, a single antenna faces the receiver, and an array turns from it
            at random, so that no path leaves within 20 degrees of its plane where that is possible.
        max_user_turn_deg: How far it may so turn, either way.
        user_speed_m_s: How fast the user moves, on the level. It shows in timed snapshots.
        user_course_deg: Where to, in the same sense. `None` is uniform around the circle.
        range_m: The radius of spherical wavefronts, for all targets or for each. `None` takes each
            target's distance.
        dense: The diffuse tail that follows the first path.
        phase_spread_deg: How far a path's phase strays between bands. `None` leaves it uniform.
    """

    has_free_phases = True
    n_targets: int = 4
    min_angle_deg: float = -60.0
    max_angle_deg: float = 60.0
    min_elevation_deg: float | None = None
    max_elevation_deg: float | None = None
    min_delay_ns: float = 20.0
    max_delay_ns: float = 120.0
    min_separation_deg: float = 3.0
    min_separation_ns: float = 3.0
    direct_xi: PerBand = 1.0
    scatterer_xi: PerBand = 5.0
    max_user_turn_deg: float = 60.0

    def __post_init__(self) -> None:
        require_whole("n_targets", self.n_targets, 1, limits.PATHS)
        require_range("min_angle_deg", self.min_angle_deg, -180, 180)
        require_range("max_angle_deg", self.max_angle_deg, self.min_angle_deg, 180)
        lowest_deg, highest_deg = self._elevation_range()
        require_range("min_elevation_deg", lowest_deg, -90, 90)
        require_range("max_elevation_deg", highest_deg, lowest_deg, 90)
        require_range("min_delay_ns", self.min_delay_ns, 0, strict=True)
        require_nanoseconds("max_delay_ns", self.max_delay_ns)
        require_nanoseconds("min_delay_ns", self.min_delay_ns, SMALLEST_GAP_NS)
        require_nanoseconds("min_separation_ns", self.min_separation_ns, SMALLEST_GAP_NS)
        require_range("max_delay_ns", self.max_delay_ns, self.min_delay_ns, strict=True)
        require_range("direct_xi", self.direct_xi, 0, 1e30, strict=True)
        require_range("scatterer_xi", self.scatterer_xi, 0, 1e30, strict=True)
        require_range("max_user_turn_deg", self.max_user_turn_deg, 0, 180)
        self.check_shared(self.n_targets)
        for unit, (low, high, gap) in self._ranges().items():
            require_range(f"min_separation_{unit}", gap, 0)
            require(
                gap * (self.n_targets - 1) <= high - low,
                f"min_separation_{unit} is {gap:g}, and {self.n_targets} targets that far apart do "
                f"not fit between {low:g} and {high:g} {unit}",
            )

    def _ranges(self) -> dict[str, tuple[float, float, float]]:
        # The last azimuth keeps its gap to the first, around the back.
        last_deg = self.max_angle_deg
        if self.n_targets > 1 and self._reaches_behind:
            last_deg = min(last_deg, self.min_angle_deg + 360 - self.min_separation_deg)
        return {
            "deg": (self.min_angle_deg, last_deg, self.min_separation_deg),
            "ns": (self.min_delay_ns, self.max_delay_ns, self.min_separation_ns),
        }

    def _elevation_range(self) -> tuple[float, float]:
        return (
            -ELEVATION_REACH_DEG if self.min_elevation_deg is None else self.min_elevation_deg,
            ELEVATION_REACH_DEG if self.max_elevation_deg is None else self.max_elevation_deg,
        )

    @property
    def _reaches_behind(self) -> bool:
        return self.min_angle_deg < -90 or self.max_angle_deg > 90

    def warnings(self, system: System, grid: Grid | None) -> list[str]:
        """Signs that the scene is not what its author meant."""
        self._check_array(system)
        return super().warnings(system, grid)

    def _check_array(self, system: System) -> None:
        """Refuse azimuths that the array would fold onto others, closer than the separation."""
        require(
            not self._reaches_behind or system.view.axes[:, 0].any(),
            f"scene.min_angle_deg and scene.max_angle_deg are {self.min_angle_deg:g} and "
            f"{self.max_angle_deg:g}, but a line or a panel cannot tell front from back: keep them "
            "from -90 to 90",
        )

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """Uniform over all layouts that keep the separations."""
        count, n_bands = self.n_targets, len(system.bands)
        require_beyond_a_wavelength("scene.max_delay_ns", self.max_delay_ns, system)
        self._check_array(system)
        angles = _spaced_uniform(rng, count, *self._ranges()["deg"])
        delays = _spaced_uniform(rng, count, *self._ranges()["ns"])
        angles = rng.permutation(angles)
        xi = random_phases(rng, n_bands, count)
        xi[:, 0] *= per_band("direct_xi", self.direct_xi, n_bands)
        xi[:, 1:] *= per_band("scatterer_xi", self.scatterer_xi, n_bands)[:, None]
        # These draws come last, so that a seed gives every array the same azimuths and delays.
        elevations = None
        is_asked = self.min_elevation_deg is not None or self.max_elevation_deg is not None
        if is_asked or self._reaches_behind or system.view.sees_elevation:
            elevations = self._elevations(system, rng, angles, delays)
        if self.max_angle_deg - self.min_angle_deg == 360:
            angles = (angles + rng.uniform(0, 360)) % 360 - 180
        return self.channel(system, rng, angles, delays, xi, elevations)

    def _elevations(
        self, system: System, rng: np.random.Generator, angle_deg: Array, delay_ns: Array
    ) -> Array:
        """For a user's array they are drawn again while a path leaves it too steeply to be seen."""
        for _ in range(_ELEVATIONS_TRIED):
            elevation_deg = rng.uniform(*self._elevation_range(), angle_deg.size)
            if not system.has_tx_array:
                break
            _, leaving = single_bounces(angle_deg, delay_ns, elevation_deg)
            if np.abs(angles_of(leaving)[1]).max() <= STEEPEST_DEPARTURE_DEG:
                break
        return elevation_deg

    def _user(self, system: System, rng: np.random.Generator, leaving: Array) -> User:
        if not system.has_tx_array and not system.is_timed:
            return super()._user(system, rng, leaving)
        course_deg = rng.uniform(-180, 180)
        widest_deg = self.max_user_turn_deg if system.has_tx_array else 0
        return self._user_or(random_heading_deg(rng, leaving, widest_deg), course_deg)


def _spaced_uniform(
    rng: np.random.Generator, count: int, low: float, high: float, gap: float
) -> Array:
    """Ascending values that keep a gap: draw them in the room that the gaps leave, then spread."""
    packed = np.sort(rng.uniform(low, high - gap * (count - 1), count))
    return packed + gap * np.arange(count)
