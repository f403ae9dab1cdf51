"""What positioning works on: the measured paths, and what is known of the user.

Places count from the array's centre, along level axes with x towards its heading.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.estimate import Estimate
from admm_cms.model.geometry import Pose
from admm_cms.model.response import METRES_PER_NS

X, Y, Z, CLOCK, HEADING, GROUND = range(6)
"""A state: the user's place, what the clock adds to every length, the user's heading in radians,
and the height of the ground or the ceiling."""
LENGTH, ANGLE, ELEVATION, DEPARTURE, DEPARTURE_ELEVATION, CURVATURE = range(6)
"""A path's values, in metres, radians and 1 / metres."""
COLUMNS = (
    "delay_ns",
    "angle_deg",
    "elevation_deg",
    "departure_deg",
    "departure_elevation_deg",
    "range_m",
)
UNITS = np.array([METRES_PER_NS, *np.radians([1, 1, 1, 1]), 1])

ASSUMED_STD = np.array([0.4, 1.2, 1.2, 1.5, 1.5, 0.0]) * UNITS
"""For an estimate without deviations, before the noise level scales them."""
DECADE_DB = 50.0
"""Those of a path that is this much weaker are ten times as large."""
ASSUMED_RANGE_SHARE = 0.1
VAGUE_RANGE_SHARE = 0.4
"""A range whose deviation is a greater share of it is not used."""
LEAST_STD, GREATEST_STD = 1e-7, np.array([100.0, 1, 1, 1, 1, 10])

GIVEN_LEVELS: dict[float, float] = {1: 0.0, 2: -3.1, 4: -4.0, 8: -5.0, 16: -6.0}
ASSUMED_LEVELS = {1: 0.0, 2: -2.0, 0.5: -2.0, 0.2: -7.0, 0.05: -9.0, 0.01: -9.0, 0.001: -6.0}
"""The factors by which the true errors may exceed the deviations, with their log odds."""
CAUTION = 2.5
"""One deviation for all paths is a rough figure, which may be too large by this factor."""


class Known(NamedTuple):
    """What positioning is told about the user. See `locate_user`."""

    clock_known: bool = True
    height_m: float | None = None
    heading_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """An estimate's paths.

    Attributes:
        values: Paths x 6, zero where there is none.
        std: Their deviations.
        has: Whether each value was measured.
        gain_db: Each path's power over the strongest.
        has_deviations: Whether the estimate came with any.
        tilt: The array's downtilt in radians.
        given: A state with what is known, and NaN for the rest.
        may_leave_behind: Whether the user's array may be flat, and so report every path in front.
        stated_level: The estimate's own deviations are this many times `std`.
    """

    values: Array
    std: Array
    has: Array
    gain_db: Array
    has_deviations: bool
    tilt: float
    given: Array
    may_leave_behind: bool
    stated_level: float

    @classmethod
    def of(cls, estimate: Estimate, pose: Pose, known: Known) -> "Paths":
        """Read an estimate."""
        columns, count = estimate.columns(), len(estimate)
        gain_db = 20 * np.log10(np.maximum(estimate.strength, 1e-3))
        values, has = np.zeros((count, 6)), np.zeros((count, 6), bool)
        # Where a receiver's own errors dominate, weak paths are only a little less exact.
        std = ASSUMED_STD * 10 ** (-(gain_db[:, None] + 10) / DECADE_DB)
        for slot, name in enumerate(COLUMNS):
            if name in columns:
                values[:, slot], has[:, slot] = columns[name] * UNITS[slot], True
            if std_name(name) in columns:
                std[:, slot] = columns[std_name(name)] * UNITS[slot]
        has[:, DEPARTURE_ELEVATION] &= has[:, DEPARTURE]

        range_m = values[:, CURVATURE].copy()
        has[:, CURVATURE] &= np.isfinite(range_m) & (range_m > 0)
        range_m[~has[:, CURVATURE]] = 1
        share = ASSUMED_RANGE_SHARE if estimate.range_std_m is None else std[:, CURVATURE] / range_m
        has[:, CURVATURE] &= share < VAGUE_RANGE_SHARE
        values[:, CURVATURE], std[:, CURVATURE] = has[:, CURVATURE] / range_m, share / range_m
        std = np.clip(std, LEAST_STD, GREATEST_STD) * has

        given = np.full(6, np.nan)
        if known.clock_known:
            given[CLOCK] = 0
        if known.height_m is not None:
            given[Z] = known.height_m - pose.z_m
        elif not has[:, [ELEVATION, DEPARTURE_ELEVATION]].any():
            given[Z] = 0
        if known.heading_deg is not None:
            given[HEADING] = np.radians(known.heading_deg - pose.heading_deg)
        elif not has[:, DEPARTURE].any():
            given[HEADING] = 0
        has_deviations = any(std_name(name) in columns for name in COLUMNS[:CURVATURE])
        is_flat = bool(has[:, DEPARTURE].any() and (np.cos(values[:, DEPARTURE]) > -1e-9).all())
        tilt = np.radians(pose.tilt_deg)
        is_one_figure = has_deviations and (std[:, :CURVATURE] == std[0, :CURVATURE]).all()
        stated = CAUTION if is_one_figure else 1.0
        return cls(values, std / stated, has, gain_db, has_deviations, tilt, given, is_flat, stated)

    def __len__(self) -> int:
        return len(self.values)

    def sees(self, slot: int) -> bool:
        """Whether any path has this value."""
        return bool(self.has[:, slot].any())

    @property
    def free(self) -> Array:
        """Which entries of a state are to be found."""
        return np.isnan(self.given)

    @property
    def levels(self) -> dict[float, float]:
        """The noise levels to try, with their log odds."""
        if not self.has_deviations:
            return ASSUMED_LEVELS
        return {1: 0.0} | {self.stated_level * k: odds for k, odds in GIVEN_LEVELS.items()}

    @property
    def is_spatial(self) -> bool:
        """Whether either array sees elevation."""
        return self.sees(ELEVATION) or self.sees(DEPARTURE_ELEVATION)

    @property
    def has_cone(self) -> bool:
        """Whether a line of antennas sees paths that need not be level."""
        sees_both = self.sees(ELEVATION) and self.sees(DEPARTURE_ELEVATION)
        return not sees_both and bool(self.given[Z] != 0 or self.is_spatial)

    def region(self, states: Array) -> Array:
        """Whole numbers [... x 3] that tell places apart on the scale of the scene."""
        size = np.ptp(self.values[:, LENGTH]) / 8 + self.std[:, LENGTH].max()
        return np.floor(states[..., :CLOCK] / size).astype(int)

    def with_given(self, states: Array) -> Array:
        """States with what is known put in."""
        return np.where(self.free, states, self.given)


def std_name(column: str) -> str:
    """The column of a parameter's deviation."""
    stem, unit = column.rsplit("_", 1)
    return f"{stem}_std_{unit}"
