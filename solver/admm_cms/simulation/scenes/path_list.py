"""Paths with given gains."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture, list_ghz, same_carrier
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require
from admm_cms.model.grid import Grid
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.scenes.scoring import Scoring, outside_grid
from admm_cms.simulation.scenes.spatial import (
    HasDirections,
    Problems,
    direction_warnings,
    split_paths,
    used_columns,
    with_spatial,
)
from admm_cms.simulation.system import Pattern, System


@dataclass(frozen=True, kw_only=True)
class PathList(HasDirections, Scene):
    """The paths of one link, as a ray tracer lists them.

    Attributes:
        angle_deg: Each path's angle from broadside, as a line of antennas sees it.
        delay_ns: Each path's delay.
        carrier_hz: The carriers at which the gains are known.
        gain: Carriers x paths, for 1 W, with the antennas and without the delay's phase. Zero
            where a path is missing from a band.
        source_range_m: Each path's distance to the centre of its wavefront, if that is known.
        spatial: The name and the values of each column that other arrays use: see `spatial.py`.
        spatial_problem: Why a file's columns of that kind cannot be used, if so.
        user_position_m: The user's x, y and z in the array's frame, if they are known.
        user_heading_deg: The broadside of its array, anticlockwise from ours, if that is known.
        scoring: Which paths are the targets: by default, all.
    """

    angle_deg: tuple[float, ...]
    delay_ns: tuple[float, ...]
    carrier_hz: tuple[float, ...]
    gain: tuple[tuple[complex, ...], ...]
    source_range_m: tuple[float, ...] | None = None
    spatial: tuple[tuple[str, tuple[tuple[float, ...], ...]], ...] = ()
    spatial_problem: Problems = ()
    user_position_m: tuple[float, ...] | None = None
    user_heading_deg: float | None = None
    scoring: Scoring = Scoring()
    has_fixed_places: ClassVar[bool] = True

    @property
    def _spatial(self) -> dict[str, Array]:
        return {name: np.array(rows) for name, rows in self.spatial}

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The paths that exist in at least one of the system's bands."""
        rows = band_rows(self.carrier_hz, system)
        gain = np.array(self.gain, complex)[rows]
        require(gain.any(), "the link has no path in any of system.carrier_hz")
        spatial = used_columns(self._spatial, system, self.spatial_problem)
        path, gain, values = split_paths({name: spatial[name][rows] for name in spatial}, gain)
        listed = {
            "angle_deg": self.angle_deg,
            "delay_ns": self.delay_ns,
            "range_m": self.source_range_m,
        }
        columns: dict[str, Any] = {
            name: np.array(column)[path] for name, column in listed.items() if column is not None
        }
        columns.update(values)
        return Channel(
            gain=gain,
            user_position_m=None
            if self.user_position_m is None
            else np.array(self.user_position_m),
            user_heading_deg=self.user_heading_deg,
            **columns,
        )

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """All paths, unless the rule is set to `visible`."""
        if self.scoring.rule == "visible":
            return self.scoring.targets(capture, truth)
        return truth

    def digest(self, system: System | None = None) -> str:
        """A hash of the paths, as the array of `system` sees them, or by default a line."""
        values = itertools.chain(
            self.angle_deg, self.delay_ns, self.carrier_hz, *self.gain, self.source_range_m or ()
        )
        # Rounded, as the last digit of a sine or a power depends on the machine.
        text = [f"{value + 0:.9e}" for value in values]
        digest = hashlib.sha256(" ".join(text).encode()).hexdigest()[:16]
        return with_spatial(digest, used_columns(self._spatial, system), self.user_position_m)

    def warnings(self, system: System, grid: Grid | None) -> list[str]:
        """Signs of a wrong sign, of a pattern that is not used, or of a grid that is too short."""
        gain = np.array(self.gain)
        notes = super().warnings(system, grid) + gain_warnings(gain, system)
        notes += direction_warnings(
            np.array(self.angle_deg), self._spatial, self.spatial_problem, system
        )
        if system.wavefront == "spherical" and self.range_m is None and not self.source_range_m:
            notes.append(
                "the path list has no column source_range_m, so the earliest path is taken as "
                "direct, and every other as one bounce off a point"
            )
        if self.scoring.rule == "visible":
            power = np.sum(np.abs(gain[band_rows(self.carrier_hz, system)]) ** 2, axis=0)
            delay_ns = np.array(self.delay_ns)
            scored = self.scoring.in_range(power, power.max(), delay_ns)
            notes += outside_grid(delay_ns[scored], grid)
        return notes


def band_rows(carrier_hz: Sequence[float], system: System) -> list[int]:
    """Where each of the system's bands is among the carriers of a list."""
    listed = ",".join(f"{carrier / 1e9:.10g}e9" for carrier in carrier_hz)
    rows = []
    for band in system.bands:
        matches = [same_carrier(carrier, band.carrier_hz) for carrier in carrier_hz]
        require(
            any(matches),
            f"the path list has nothing at {band.carrier_hz / 1e9:g} GHz, only at "
            f"{list_ghz(carrier_hz)}: set system.carrier_hz=[{listed}], and give "
            "system.subcarrier_spacing_hz one value, or one for each",
        )
        rows.append(matches.index(True))
    return rows


def gain_warnings(gain: Array, system: System) -> list[str]:
    """Signs that listed gains are not what their author takes them for."""
    notes = []
    if (np.abs(gain[gain != 0]) > 10).all():
        notes.append("every gain_db is above +20: if these are path losses, change their sign")
    if system.rx_pattern != Pattern() or system.tx_pattern != Pattern():
        notes.append(
            "system.rx_pattern and system.tx_pattern are not applied: listed gains already include "
            "the antennas"
        )
    return notes
