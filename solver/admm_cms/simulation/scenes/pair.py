"""Two close paths, to measure resolution."""

from dataclasses import dataclass

import numpy as np

from admm_cms.model.channel import Channel
from admm_cms.model.errors import require_range
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.model.units import SMALLEST_GAP_NS, require_nanoseconds
from admm_cms.simulation.propagation import propagate, require_beyond_a_wavelength
from admm_cms.simulation.scenes.base import Scene, random_phases
from admm_cms.simulation.system import System


@dataclass(frozen=True, kw_only=True)
class PairScene(Scene):
    """A direct path and a neighbour of a set relative power, to measure resolution.

    The direct path's gain is that of Wang et al., WCNC 2026. Each path gets a uniform phase in each
    band and trial.

    Attributes:
        angle_deg: The direct path's angle from broadside.
        delay_ns: Its time of flight.
        separation_deg: What the neighbour adds to the angle.
        separation_ns: What it adds to the delay.
        relative_power_db: Its received power over the direct path's.
        range_m: The radius of spherical wavefronts, for both paths or for each. `None` takes each
            path's whole length, as no single bounce gives two paths of one delay.
        dense: The diffuse tail that follows the first path.
    """

    angle_deg: float = 10.2
    delay_ns: float = 40.03
    separation_deg: float = 0.0
    separation_ns: float = 5.0
    relative_power_db: float = 0.0

    def __post_init__(self) -> None:
        require_range("angle_deg", self.angle_deg, -90, 90)
        require_range(
            "separation_deg", self.separation_deg, -90 - self.angle_deg, 90 - self.angle_deg
        )
        require_range("delay_ns", self.delay_ns, 0, strict=True)
        require_range("separation_ns", self.separation_ns, 0)
        require_nanoseconds("delay_ns", self.delay_ns)
        require_nanoseconds("separation_ns", self.separation_ns, SMALLEST_GAP_NS)
        require_range("relative_power_db", self.relative_power_db, -200, 200)

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The same two paths, with a uniform phase per path and band."""
        require_beyond_a_wavelength("scene.delay_ns", self.delay_ns, system)
        angles = self.angle_deg + np.array([0.0, self.separation_deg])
        delays = self.delay_ns + np.array([0.0, self.separation_ns])
        direct = propagate(system, angles[:1], delays[:1], np.ones(1)).gain
        gain = direct * [1, 10 ** (self.relative_power_db / 20)]
        gain *= random_phases(rng, len(system.bands), 2)
        if system.wavefront == "plane":
            return Channel(angles, delays, gain)
        return Channel(angles, delays, gain, range_m=delays * 1e-9 * SPEED_OF_LIGHT_M_S)
