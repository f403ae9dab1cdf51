"""What the fixed and the random scene share: a direct path, and single bounces after it."""

from dataclasses import dataclass

import numpy as np

from admm_cms.model.arrays import Array, per_band
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require, require_range
from admm_cms.simulation.propagation import Legs, direct_gain, propagate
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.system import PerBand, System


@dataclass(frozen=True, kw_only=True)
class BounceScene(Scene):
    """A user and scatterers, whose powers follow from the radar equation or are given."""

    legs: Legs = "geometry"
    relative_power_db: float | tuple[PerBand, ...] | None = None

    def check_powers(self, n_targets: int) -> None:
        """Refuse settings that do not fit this many targets."""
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

    def channel(
        self,
        system: System,
        angle_deg: Array,
        delay_ns: Array,
        xi: Array,
        elevation_deg: Array | None,
    ) -> Channel:
        """The paths with their gains for 1 W. `xi` is complex, as bands x paths."""
        if self.relative_power_db is None:
            return propagate(system, angle_deg, delay_ns, xi, self.legs, elevation_deg)
        direct = direct_gain(system, angle_deg, delay_ns, elevation_deg) * xi[:, :1]
        entries = (0.0, *self._scatterer_powers_db(angle_deg.size))
        power_db = per_band_and_path("relative_power_db", entries, len(system.bands))
        gain = np.abs(direct) * 10 ** (power_db / 20) * np.exp(1j * np.angle(xi))
        return Channel(angle_deg, delay_ns, gain, elevation_deg=elevation_deg)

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
