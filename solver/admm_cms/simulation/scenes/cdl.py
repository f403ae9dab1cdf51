"""The clustered delay line (CDL) channels of 3GPP."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.directions import unit_vectors
from admm_cms.model.errors import require, require_range
from admm_cms.model.grid import Grid
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.simulation.scenes.base import Scene, random_phases
from admm_cms.simulation.scenes.cdl_tables import RAY_OFFSETS, TABLES
from admm_cms.simulation.scenes.directions import (
    angle_from_broadside,
    in_array_frame,
    require_one_range,
)
from admm_cms.simulation.scenes.scoring import Scoring, outside_grid
from admm_cms.simulation.system import System
from admm_cms.simulation.user import User, check_user


@dataclass(frozen=True, kw_only=True)
class CdlScene(Scene):
    """CDL-A to CDL-E, between vertically polarised antennas.

    Each trial couples the rays' azimuths and zeniths anew, and draws a phase for each ray and band.
    The bands share all angles and delays. Reference: 3GPP TR 38.901, sections 7.7.1 and 7.7.3.

    Attributes:
        model: `A`, `B` or `C`, without a line of sight, or `D` or `E`, with one.
        delay_spread_ns: The RMS delay spread.
        first_delay_ns: The first cluster's delay. The rays' summed power is that of a direct path
            of this length, under the system's path loss exponent.
        array_at: The end of the link that has the array: `base_station` or `user`.
        heading_deg: The azimuth of the array's broadside. In the tables, the base station sees the
            user at 0 degrees, and the user sees the base station at 180.
        user_heading_deg: The broadside of the far end's array and antennas, among the same
            azimuths. `None` faces our array.
        user_speed_m_s: How fast the link's user moves, on the level. It shows in timed snapshots.
        user_course_deg: The azimuth of its travel. `None` is uniform around the circle.
        rays_per_cluster: 20, as in the standard, or 1 for one ray at each cluster's centre.
        scoring: Which rays, or groups of rays, are the targets.
        dense: Diffuse multipath on top of the rays.
        range_m: The radius of every ray's wavefront, which a spherical system needs.
        phase_spread_deg: How far a path's phase strays between bands. `None` leaves it uniform.
    """

    has_free_phases = True
    model: str = "C"
    delay_spread_ns: float = 10.0
    first_delay_ns: float = 40.0
    array_at: Literal["base_station", "user"] = "base_station"
    heading_deg: float = 0.0
    user_heading_deg: float | None = None
    user_speed_m_s: float = 10.0
    user_course_deg: float | None = None
    rays_per_cluster: int = 20
    scoring: Scoring = Scoring()
    has_fixed_places: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", self.model.upper().removeprefix("CDL-"))
        require(self.model in TABLES, f"model must be A, B, C, D or E, but is {self.model!r}")
        require_range("delay_spread_ns", self.delay_spread_ns, 0, 1e5, strict=True)
        require_range("first_delay_ns", self.first_delay_ns, 0, 1e9, strict=True)
        for name in "delay_spread_ns", "first_delay_ns":
            value = getattr(self, name)
            require(value >= 1e-3, f"{name} is {value:g}, which looks like seconds: give it in ns")
        require(
            self.array_at in ("base_station", "user"),
            f"array_at must be base_station or user, but is {self.array_at!r}",
        )
        require_range("heading_deg", self.heading_deg, -360, 360)
        check_user(self.user_heading_deg, self.user_speed_m_s, self.user_course_deg)
        require(
            self.rays_per_cluster in (1, 20),
            f"rays_per_cluster must be 20 or 1, but is {self.rays_per_cluster}",
        )

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """Every ray, earliest first.

        Args:
            system: Its carriers, path loss and antenna patterns set the gains.
            rng: Couples the rays' angles, and draws their phases.

        Returns:
            The rays, earliest first, with gains for 1 W as bands x rays.
        """
        require_one_range(self, system, "a CDL model has none")
        cluster, angles_deg = self._rays(rng)
        delay_ns, power = self._clusters()
        ray_power = (power / np.bincount(cluster))[cluster]
        station_azimuth, user_azimuth, station_zenith, user_zenith = angles_deg
        if self.array_at == "base_station":
            azimuth, zenith = station_azimuth, station_zenith
            far_azimuth, far_zenith = user_azimuth, user_zenith
        else:
            azimuth, zenith = user_azimuth, user_zenith
            far_azimuth, far_zenith = station_azimuth, station_zenith
        far_heading_deg = self.user_heading_deg
        if far_heading_deg is None:
            far_heading_deg = 180 if self.array_at == "base_station" else 0

        n_bands = len(system.bands)
        rx_gain = system.rx_pattern.directivity(azimuth - self.heading_deg, n_bands, 90 - zenith)
        tx_gain = system.tx_pattern.directivity(
            far_azimuth - far_heading_deg, n_bands, 90 - far_zenith
        )
        received = ray_power * rx_gain * tx_gain
        distance_m = self.first_delay_ns * 1e-9 * SPEED_OF_LIGHT_M_S
        for k, band in enumerate(system.bands):
            path_loss = (4 * np.pi / band.wavelength_m) ** 2 * distance_m**band.path_loss_exponent
            received[k] /= path_loss
        gain = np.sqrt(received) * random_phases(rng, n_bands, cluster.size)

        far: dict[str, Any] = {}
        if system.has_tx_array:
            departure = in_array_frame(far_azimuth, far_zenith, far_heading_deg)
            far["departure_deg"], far["departure_elevation_deg"] = departure
        if system.is_timed:
            far["speed_m_s"] = self._speeds_m_s(rng, user_azimuth, user_zenith)

        order = np.argsort(delay_ns[cluster], kind="stable")
        if system.view.sees_elevation:
            azimuth_deg, elevation_deg = in_array_frame(azimuth, zenith, self.heading_deg)
            rays = Channel(azimuth_deg, delay_ns[cluster], gain, elevation_deg=elevation_deg, **far)
        else:
            angle_deg = angle_from_broadside(azimuth, zenith, self.heading_deg)
            rays = Channel(angle_deg, delay_ns[cluster], gain, **far)
        return rays.subset(order)

    def _speeds_m_s(self, rng: np.random.Generator, azimuth_deg: Array, zenith_deg: Array) -> Array:
        """Of rays that meet the user from these directions."""
        course_deg = self.user_course_deg
        if course_deg is None:
            course_deg = rng.uniform(-180, 180)
        user = User(0, self.user_speed_m_s, course_deg)
        return user.columns(unit_vectors(azimuth_deg, 90 - zenith_deg))["speed_m_s"]

    def top_speed_m_s(self, system: System) -> float:
        """That of a ray along the user's course.

        Args:
            system: Not used.

        Returns:
            The user's speed.
        """
        return self.user_speed_m_s

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """The groups of rays that the system can see and resolve.

        Args:
            capture: Its sizes set the resolution, and its `noise_var` what is visible.
            truth: All paths of that capture.

        Returns:
            The paths to score an estimate against.
        """
        return self.scoring.targets(capture, truth)

    def warnings(self, system: System, grid: Grid | None) -> list[str]:
        """Whether clusters that may be scored lie outside the grid.

        Args:
            system: The radio of the sweep.
            grid: The delays that the methods search, if they are known.

        Returns:
            One sentence for each finding.
        """
        delay_ns, power = self._clusters()
        scored = self.scoring.in_range(power, power.max(), delay_ns)
        return super().warnings(system, grid) + outside_grid(delay_ns[scored], grid)

    def _clusters(self) -> tuple[Array, Array]:
        """Each row's delay in ns, and its share of the power."""
        rows = np.array(TABLES[self.model].rows)
        power = 10 ** (rows[:, 1] / 10)
        return self.first_delay_ns + self.delay_spread_ns * rows[:, 0], power / power.sum()

    def _rays(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each ray's row in the table, and its angles as 4 x rays, in the table's order."""
        table = TABLES[self.model]
        centres = np.array(table.rows)[:, 2:].T
        n_rows = len(table.rows)
        if self.rays_per_cluster == 1:
            return np.arange(n_rows), centres
        offsets = np.concatenate([RAY_OFFSETS, np.negative(RAY_OFFSETS)])
        coupled = rng.permuted(np.tile(offsets, (4, n_rows, 1)), axis=2)
        exists = np.ones((n_rows, offsets.size), bool)
        if table.line_of_sight:
            coupled[:, 0] = 0
            exists[0, 1:] = False
        angles = centres[:, :, None] + np.array(table.spread_deg)[:, None, None] * coupled
        return np.nonzero(exists)[0], angles[:, exists]
