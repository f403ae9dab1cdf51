"""Scenes: each draws the true paths of a trial, for a transmit power of 1 W."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from admm_cms import limits
from admm_cms.arrays import Array, per_band, vector
from admm_cms.capture import list_ghz, same_carrier
from admm_cms.errors import require, require_range
from admm_cms.simulation.channel import Channel, propagate
from admm_cms.simulation.dense import DenseMultipath
from admm_cms.simulation.system import PerBand, System


@dataclass(frozen=True, kw_only=True)
class Scene(ABC):
    """What the simulator needs of a scene."""

    dense: DenseMultipath = DenseMultipath()

    @abstractmethod
    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The paths of one trial."""


@dataclass(frozen=True, kw_only=True)
class FixedScene(Scene):
    """The user, then the scatterers. The defaults are the scene of the paper's SRP figure."""

    angle_deg: tuple[float, ...] = (0.0, 45.2)
    delay_ns: tuple[float, ...] = (40.03, 45.08)
    xi: float | tuple[PerBand, ...] = (1.0, 5.0)
    """Amplitudes: one for all targets, or one entry per target, which may list the bands."""
    xi_phase_deg: float | tuple[PerBand, ...] = 0.0

    def __post_init__(self) -> None:
        count = len(self.angle_deg)
        require(count, "angle_deg needs at least one target")
        limits.within("targets", count, limits.PATHS)
        for name in "delay_ns", "xi", "xi_phase_deg":
            entries = len(self._per_target(name))
            require(entries == count, f"{name} has {entries} entries, but angle_deg has {count}")
        require_range("angle_deg", self.angle_deg, -90, 90)
        require_range("delay_ns", self.delay_ns, 0, strict=True)
        for delay in self.delay_ns[1:]:
            require(
                delay > self.delay_ns[0],
                f"delay_ns has a scatterer at {delay:g} ns, but none can arrive before or with the "
                f"direct path, which is the first entry ({self.delay_ns[0]:g} ns)",
            )
        for amplitudes in self._per_target("xi"):
            require_range("xi", amplitudes, 0, 1e30)
            require(np.any(amplitudes), "xi is zero in every band of a target: remove that target")

    def _per_target(self, name: str) -> tuple[PerBand, ...]:
        value = getattr(self, name)
        return (value,) * len(self.angle_deg) if np.isscalar(value) else tuple(value)  # type: ignore[return-value]

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The same paths in every trial."""
        amplitude, phase_deg = (
            np.array([per_band(name, v, len(system.bands)) for v in self._per_target(name)]).T
            for name in ("xi", "xi_phase_deg")
        )
        xi = amplitude * np.exp(1j * np.radians(phase_deg))
        angles, delays = vector("angle_deg", self.angle_deg), vector("delay_ns", self.delay_ns)
        return propagate(system, angles, delays, xi)


@dataclass(frozen=True, kw_only=True)
class RandomScene(Scene):
    """Uniform angles and delays, and a random phase per path and band. The earliest is the user."""

    n_targets: int = 4
    min_angle_deg: float = -60.0
    max_angle_deg: float = 60.0
    min_delay_ns: float = 20.0
    max_delay_ns: float = 120.0
    min_separation_deg: float = 3.0
    min_separation_ns: float = 3.0
    """Every two targets keep both separations. Set one to zero to drop it."""
    direct_xi: PerBand = 1.0
    scatterer_xi: PerBand = 5.0

    def __post_init__(self) -> None:
        require_range("n_targets", self.n_targets, 1, limits.PATHS)
        require_range("min_angle_deg", self.min_angle_deg, -90, 90)
        require_range("max_angle_deg", self.max_angle_deg, self.min_angle_deg, 90)
        require_range("min_delay_ns", self.min_delay_ns, 0, strict=True)
        require_range("max_delay_ns", self.max_delay_ns, self.min_delay_ns, strict=True)
        require_range("direct_xi", self.direct_xi, 0, 1e30, strict=True)
        require_range("scatterer_xi", self.scatterer_xi, 0, 1e30, strict=True)
        for unit, (low, high, gap) in self._ranges().items():
            require_range(f"min_separation_{unit}", gap, 0)
            require(
                gap * (self.n_targets - 1) <= high - low,
                f"min_separation_{unit} is {gap:g}, and {self.n_targets} targets that far apart do "
                f"not fit between {low:g} and {high:g} {unit}",
            )

    def _ranges(self) -> dict[str, tuple[float, float, float]]:
        return {
            "deg": (self.min_angle_deg, self.max_angle_deg, self.min_separation_deg),
            "ns": (self.min_delay_ns, self.max_delay_ns, self.min_separation_ns),
        }

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """Uniform over all layouts that keep the separations."""
        count, n_bands = self.n_targets, len(system.bands)
        angles, delays = (
            np.sort(rng.uniform(low, high - gap * (count - 1), count)) + gap * np.arange(count)
            for low, high, gap in self._ranges().values()
        )
        angles = rng.permutation(angles)
        xi = _random_phases(rng, n_bands, count)
        xi[:, 0] *= per_band("direct_xi", self.direct_xi, n_bands)
        xi[:, 1:] *= per_band("scatterer_xi", self.scatterer_xi, n_bands)[:, None]
        return propagate(system, angles, delays, xi)


@dataclass(frozen=True, kw_only=True)
class PairScene(Scene):
    """A direct path and a neighbour of a set relative power, to measure resolution."""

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
        require_range("relative_power_db", self.relative_power_db, -200, 200)

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The same two paths, with a uniform phase per path and band."""
        angles = self.angle_deg + np.array([0.0, self.separation_deg])
        delays = self.delay_ns + np.array([0.0, self.separation_ns])
        direct = propagate(system, angles[:1], delays[:1], np.ones(1)).gain
        gain = direct * [1, 10 ** (self.relative_power_db / 20)]
        return Channel(angles, delays, gain * _random_phases(rng, len(system.bands), 2))


@dataclass(frozen=True, kw_only=True)
class PathList(Scene):
    """Paths with given gains, as a ray tracer lists them. The gains include the antennas."""

    angle_deg: tuple[float, ...]
    delay_ns: tuple[float, ...]
    carrier_hz: tuple[float, ...]
    gain: tuple[tuple[complex, ...], ...]
    """Carriers x paths, zero where a path is missing from a band."""

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The paths that exist in at least one of the system's bands."""
        rows = []
        for band in system.bands:
            matches = [same_carrier(carrier, band.carrier_hz) for carrier in self.carrier_hz]
            require(
                any(matches),
                f"the path list has nothing at {band.carrier_hz / 1e9:g} GHz, only at "
                f"{list_ghz(self.carrier_hz)}: set system.carrier_hz to match",
            )
            rows.append(self.gain[matches.index(True)])
        gain = np.array(rows, complex)
        used = gain.any(axis=0)
        return Channel(np.array(self.angle_deg)[used], np.array(self.delay_ns)[used], gain[:, used])


def _random_phases(rng: np.random.Generator, n_bands: int, n_paths: int) -> Array:
    return np.exp(2j * np.pi * rng.random((n_bands, n_paths)))
