"""Two close paths, to measure resolution."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from admm_cms.model.channel import Channel
from admm_cms.model.errors import require_range
from admm_cms.model.parameters import DEPARTURE, DEPARTURE_ELEVATION, SPEED
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.model.units import SMALLEST_GAP_NS, require_nanoseconds
from admm_cms.simulation.propagation import direct_gain, require_beyond_a_wavelength
from admm_cms.simulation.scenes.base import Scene, random_phases, require_azimuths
from admm_cms.simulation.system import System
from admm_cms.simulation.user import FASTEST_M_S, facing_deg, far_columns, single_bounces


@dataclass(frozen=True, kw_only=True)
class PairScene(Scene):
    """A direct path and a neighbour of a set relative power, to measure resolution.

    The direct path's gain is that of Wang et al., WCNC 2026. Each path gets a uniform phase in each
    band and trial.

    Attributes:
        angle_deg: The direct path's azimuth from broadside.
        elevation_deg: Its angle above the level. With it, the paths may lie behind the array.
        delay_ns: Its time of flight.
        separation_deg: What the neighbour adds to the azimuth.
        separation_elevation_deg: What it adds to the elevation.
        separation_ns: What it adds to the delay.
        separation_departure_deg: What it adds to the azimuth at which the direct path leaves the
            user, who faces the receiver.
        separation_m_s: What it adds to the direct path's speed of zero.
        relative_power_db: Its received power over the direct path's.
        range_m: The radius of spherical wavefronts, for both paths or for each. `None` takes each
            path's whole length, as no single bounce gives two paths of one delay.
        dense: The diffuse tail that follows the first path.
        phase_spread_deg: How far a path's phase strays between bands. `None` leaves it uniform.
    """

    has_free_phases = True
    angle_deg: float = 10.2
    elevation_deg: float | None = None
    delay_ns: float = 40.03
    separation_deg: float = 0.0
    separation_elevation_deg: float = 0.0
    separation_ns: float = 5.0
    separation_departure_deg: float = 0.0
    separation_m_s: float = 0.0
    relative_power_db: float = 0.0
    has_fixed_places: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_azimuths("angle_deg", self.angle_deg, self.elevation_deg is not None)
        elevation_deg = self.elevation_deg or 0.0
        require_range("elevation_deg", elevation_deg, -90, 90)
        for name, first_deg, widest_deg in (
            ("separation_deg", self.angle_deg, 90 if self.elevation_deg is None else 180),
            ("separation_elevation_deg", elevation_deg, 90),
        ):
            require_range(
                name, getattr(self, name), -widest_deg - first_deg, widest_deg - first_deg
            )
        require_range("delay_ns", self.delay_ns, 0, strict=True)
        require_range("separation_ns", self.separation_ns, 0)
        require_nanoseconds("delay_ns", self.delay_ns)
        require_nanoseconds("separation_ns", self.separation_ns, SMALLEST_GAP_NS)
        require_range("separation_departure_deg", self.separation_departure_deg, -180, 180)
        require_range("separation_m_s", self.separation_m_s, -FASTEST_M_S, FASTEST_M_S)
        require_range("relative_power_db", self.relative_power_db, -200, 200)

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The same two paths, with a uniform phase per path and band."""
        require_beyond_a_wavelength("scene.delay_ns", self.delay_ns, system)
        angles = self.angle_deg + np.array([0.0, self.separation_deg])
        delays = self.delay_ns + np.array([0.0, self.separation_ns])
        elevations = None
        if self.elevation_deg is not None or self.separation_elevation_deg:
            elevations = (self.elevation_deg or 0) + np.array([0.0, self.separation_elevation_deg])
        direct = direct_gain(system, angles, delays, elevations)
        gain = direct * [1, 10 ** (self.relative_power_db / 20)]
        gain *= random_phases(rng, len(system.bands), 2)
        range_m = None if system.wavefront == "plane" else delays * 1e-9 * SPEED_OF_LIGHT_M_S
        first_deg = None if elevations is None else elevations[:1]
        position_m, leaving = single_bounces(angles[:1], delays[:1], first_deg)
        far: dict[str, Any] = {
            DEPARTURE.name: [0, self.separation_departure_deg],
            DEPARTURE_ELEVATION.name: [-(self.elevation_deg or 0)] * 2,
            SPEED.name: [0, self.separation_m_s],
        }
        return Channel(
            angles,
            delays,
            gain,
            range_m,
            elevation_deg=elevations,
            user_position_m=position_m,
            user_heading_deg=facing_deg(leaving),
            **{name: far[name] for name in far_columns(system)},
        )
