"""What every estimator returns."""

import warnings
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array, vector
from admm_cms.model.errors import require
from admm_cms.model.parameters import OPTIONAL, PARAMETERS, per_path

OPTIONAL_PER_PATH = (*(p.name for p in OPTIONAL), *(p.std for p in PARAMETERS))
PER_PATH = (*(p.name for p in PARAMETERS if p.is_required), "strength", *OPTIONAL_PER_PATH)


class EstimateWarning(UserWarning):
    """A warning that is also among the `warnings` of the estimate that comes with it."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The paths that an estimator found. They are sorted here, strongest first.

    Every array but `profile`, `timing_offset_ns` and `filter_response` has one entry per path.

    Attributes:
        angle_deg: Azimuths from broadside. On a line, they are the angles of the cones around it.
        delay_ns: Delays.
        strength: Amplitudes, scaled here to 1 for the strongest path. 1 for all if left out.
        candidates: For a method that cuts its peaks at a threshold, all of them, also those below
            it. That lets a sweep be scored again at another threshold.
        profile: Angles x delays on the search grid, for a method that has one.
        iterations: How many steps the method took.
        converged: False if it stopped at a limit.
        has_delay: False for a capture of a single tone. `delay_ns` is then NaN, and is no column.
        capped: True if that limit was the most paths that it may return, so that some may be
            missing. It is then not `converged`.
        range_m: Distances from the array's centre to where each wave seems to start, infinite where
            the data cannot tell.
        angle_std_deg: The angles' standard deviations.
        delay_std_ns: The delays' standard deviations.
        range_std_m: The ranges' standard deviations, infinite where the range is.
        model: What the method fitted, in words.
        beam_squint: Whether that model's array response changes over each band.
        timing_offset_ns: What that model adds to every delay: one value per band, or bands x
            snapshots.
        elevation_deg: Elevations, where the array sees them.
        elevation_std_deg: Their standard deviations.
        departure_deg: Azimuths of departure in the frame of the user's array, if it has one.
        departure_std_deg: Their standard deviations.
        departure_elevation_deg: Elevations of departure, where the user's array sees them.
        departure_elevation_std_deg: Their standard deviations.
        speed_m_s: How fast each path shortens, where the snapshots are timed.
        speed_std_m_s: Their standard deviations.
        warnings: The method's own doubts about this result. `diagnose` passes them on.
        filter_response: For each band, that model's complex gain of the receiver at each tone,
            which is 1 in mid-band. `None` if it has no filter.
    """

    angle_deg: Array
    delay_ns: Array
    strength: Array = field(default_factory=lambda: np.empty(0))
    _: KW_ONLY
    candidates: "Estimate | None" = field(default=None, repr=False)
    profile: Array | None = field(default=None, repr=False)
    iterations: int = 0
    converged: bool = True
    capped: bool = False
    has_delay: bool = True
    range_m: Array | None = None
    angle_std_deg: Array | None = None
    delay_std_ns: Array | None = None
    range_std_m: Array | None = None
    model: str | None = None
    beam_squint: bool = False
    timing_offset_ns: Array | None = None
    elevation_deg: Array | None = None
    elevation_std_deg: Array | None = None
    departure_deg: Array | None = None
    departure_std_deg: Array | None = None
    departure_elevation_deg: Array | None = None
    departure_elevation_std_deg: Array | None = None
    speed_m_s: Array | None = None
    speed_std_m_s: Array | None = None
    warnings: tuple[str, ...] = ()
    filter_response: tuple[Array, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        angle = vector("angle_deg", self.angle_deg)
        delay = vector("delay_ns", self.delay_ns) if self.has_delay else angle * np.nan
        strength = vector("strength", self.strength)
        if not strength.size:
            strength = np.ones(angle.size)
        require(
            angle.size == delay.size == strength.size,
            f"an estimate has {angle.size} angles, {delay.size} delays and {strength.size} "
            "strengths, but needs one of each per path",
        )
        require((strength >= 0).all(), "strength must not be negative: give magnitudes, not dB")
        if self.capped:
            object.__setattr__(self, "converged", False)
        order = np.argsort(-strength, kind="stable")
        object.__setattr__(self, "angle_deg", angle[order])
        object.__setattr__(self, "delay_ns", delay[order])
        object.__setattr__(self, "strength", strength[order] / (strength.max(initial=0) or 1))
        for name in OPTIONAL_PER_PATH:
            if getattr(self, name) is not None:
                values = per_path(name, getattr(self, name), angle.size)
                object.__setattr__(self, name, values[order])

    def __len__(self) -> int:
        return self.angle_deg.size

    def columns(self) -> dict[str, Array]:
        """Every array that it has with one entry per path, by name."""
        names = [name for name in PER_PATH if self.has_delay or name != "delay_ns"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def without_delays(self) -> "Estimate":
        """The estimate without its delays and clocks, which a single tone does not show."""
        candidates = None if self.candidates is None else self.candidates.without_delays()
        return replace(
            self, has_delay=False, delay_std_ns=None, timing_offset_ns=None, candidates=candidates
        )

    def subset(self, paths: Array | slice) -> "Estimate":
        """The estimate with only some paths, given as a mask, a slice or ascending indices.

        Strengths keep their scale, so a threshold still refers to the strongest of all paths.
        """
        columns: dict[str, Any] = {name: values[paths] for name, values in self.columns().items()}
        fewer = replace(self, **columns)
        object.__setattr__(fewer, "strength", columns["strength"])
        return fewer


def warned(estimate: Estimate, text: str, stacklevel: int) -> Estimate:
    """Give a warning, and add it to the estimate's. `stacklevel` counts from the caller."""
    warnings.warn(text, EstimateWarning, stacklevel=stacklevel + 1)
    return replace(estimate, warnings=(*estimate.warnings, text))
