"""What positioning returns."""

from dataclasses import dataclass

import numpy as np

from admm_cms.model.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Fix:
    """Where the user is, on the map of the array's `Pose`.

    What the data do not give is NaN, with an infinite deviation. What was given has a deviation of
    zero. Arrays over paths follow the order of the estimate.

    Attributes:
        position_m: The user's x, y and z.
        position_std_m: Their standard deviations.
        missing: Why there is no position, and what would give one. `None` if there is one.
        warnings: Assumptions that the paths could not check, and reasons for doubt.
        clock_offset_ns: What the clocks add to every delay.
        clock_offset_std_ns: Its standard deviation.
        heading_deg: The direction of the user's broadside, anticlockwise from x.
        heading_std_deg: Its standard deviation.
        role: Each path's route: "direct", "obstructed" for a direct path that is weak and bent,
            "scatterer", "wall", "ground", "ceiling", "wall and ground", "wall and ceiling", or
            "unexplained" for a multiple bounce or a false path. Without departure angles, a
            multiple bounce passes for a "scatterer".
        scatterer_m: Paths x 3: where each path bounced. With two bounces, it is the one on the
            wall. It is NaN for the direct path and the unexplained ones.
        scatterer_std_m: Their standard deviations.
    """

    position_m: Array
    position_std_m: Array
    missing: str | None = None
    warnings: tuple[str, ...] = ()
    clock_offset_ns: float = np.nan
    clock_offset_std_ns: float = np.inf
    heading_deg: float = np.nan
    heading_std_deg: float = np.inf
    role: Array
    scatterer_m: Array
    scatterer_std_m: Array

    @classmethod
    def without_position(cls, n_paths: int, missing: str) -> "Fix":
        """The answer where the data cannot fix the position."""
        return cls(
            position_m=np.full(3, np.nan),
            position_std_m=np.full(3, np.inf),
            missing=missing,
            role=np.full(n_paths, "unexplained", "T"),
            scatterer_m=np.full((n_paths, 3), np.nan),
            scatterer_std_m=np.full((n_paths, 3), np.inf),
        )
