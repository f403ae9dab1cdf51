"""Match estimates to the truth, and judge them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import OPTIONAL_PER_PATH
from admm_cms.model.geometry import Pose, locate

ROUNDING = 1e-9
"""An error this far past a tolerance is still on it."""


class Paths(Protocol):
    """Anything with angles and delays, such as an `Estimate` or a `Channel`."""

    @property
    def angle_deg(self) -> Array: ...
    @property
    def delay_ns(self) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How close an estimate must be to count, as in the SRP of Wang et al., WCNC 2026.

    Attributes:
        angle_deg: The largest error in angle, in degrees.
        delay_ns: The largest error in delay, in nanoseconds.
    """

    angle_deg: float = 1.0
    delay_ns: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_range(name, value, 0, strict=True)


class Score(NamedTuple):
    """One trial's outcome. The errors have an entry per target, NaN where it is unmatched.

    Attributes:
        success: As many estimates as targets, and every matched pair within the tolerance.
        n_found: Targets that have an estimate of their own within the tolerance.
        n_false: Estimates that serve no target in that way.
        angle_error_deg: Estimate minus truth.
        delay_error_ns: Estimate minus truth.
        position_error_m: The distance between the places that `locate` gives the two.
    """

    success: bool
    n_found: int
    n_false: int
    angle_error_deg: Array
    delay_error_ns: Array
    position_error_m: Array


def score(
    estimate: Paths, truth: Paths, *, tolerance: Tolerance = Tolerance(), endfire_wraps: bool = True
) -> Score:
    """Pair estimates with targets for the least squared error in units of the tolerance.

    Args:
        estimate: The estimated paths, with `angle_deg` and `delay_ns`. Ranges and standard
            deviations, where it has them, go into the positions.
        truth: The targets, likewise.
        tolerance: How close an estimate must be to count.
        endfire_wraps: Whether -90 and +90 degrees are one direction, as at half-wavelength spacing.

    Returns:
        Whether the trial succeeded, its found and false paths, and each target's errors.

    References:
        Success is that of the SRP in Wang et al., "Compressed Multiband Sensing in FR3 Using
        Alternating Direction Method of Multipliers", IEEE WCNC 2026.
    """
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    angle, delay = differences(estimate, truth, endfire_wraps)
    close, squared = _in_tolerances(angle, delay, tolerance)
    targets, paths = linear_sum_assignment(squared)
    # A far-off estimate can pull the least-squares pairing from a close one, so count separately.
    n_found = int(close[linear_sum_assignment(close, maximize=True)].sum())

    errors = np.full((3, truth.angle_deg.size), np.nan)
    errors[0, targets] = angle[targets, paths]
    errors[1, targets] = delay[targets, paths]
    offsets_m = _places(estimate)[paths] - _places(truth)[targets]
    errors[2, targets] = np.linalg.norm(offsets_m, axis=1)
    n_targets, n_estimates = close.shape
    success = n_targets == n_estimates and bool(close[targets, paths].all())
    return Score(success, n_found, n_estimates - n_found, *errors)


def found_errors(
    estimate: Paths, truth: Paths, *, tolerance: Tolerance = Tolerance(), endfire_wraps: bool = True
) -> tuple[Array, Array]:
    """The angle and delay error of each target that `score` counts as found, and else NaN."""
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    angle, delay = differences(estimate, truth, endfire_wraps)
    close, squared = _in_tolerances(angle, delay, tolerance)
    # A close pair costs at most 2, so one more of them outweighs any errors.
    targets, paths = linear_sum_assignment(np.where(close, squared, 3 * len(close)))
    found = close[targets, paths]
    errors = np.full((2, len(close)), np.nan)
    errors[0, targets[found]] = angle[targets, paths][found]
    errors[1, targets[found]] = delay[targets, paths][found]
    return errors[0], errors[1]


def angle_difference(first_deg: Array, second_deg: Array, wraps: Array | bool) -> Array:
    """The first minus the second, the short way round where the two ends are one direction."""
    difference = first_deg - second_deg
    return np.where(wraps, difference - 180 * np.round(difference / 180), difference)


def differences(estimate: Paths, truth: Paths, endfire_wraps: bool) -> tuple[Array, Array]:
    """Each estimate minus each target, as targets x estimates: in degrees, and in nanoseconds."""
    angle = angle_difference(estimate.angle_deg, truth.angle_deg[:, None], endfire_wraps)
    delay = estimate.delay_ns - truth.delay_ns[:, None]
    return angle, delay


def _in_tolerances(angle: Array, delay: Array, tolerance: Tolerance) -> tuple[Array, Array]:
    """Whether both differences are within the tolerance, and their squared length in its units."""
    scaled = np.abs([angle / tolerance.angle_deg, delay / tolerance.delay_ns])
    return scaled.max(axis=0) <= 1 + ROUNDING, (np.minimum(scaled, 1e100) ** 2).sum(axis=0)


def _places(paths: Paths) -> Array:
    known = {name: getattr(paths, name, None) for name in OPTIONAL_PER_PATH}
    return locate(paths.angle_deg, paths.delay_ns, Pose(), **known)
