"""Match estimates to the truth, and judge them."""

import inspect
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from admm_cms.evaluation.tolerance import Paths, Tolerance, is_within, pair_sizes
from admm_cms.model.arrays import Array
from admm_cms.model.estimate import OPTIONAL_PER_PATH
from admm_cms.model.geometry import Pose, locate
from admm_cms.model.parameters import OPTIONAL, parameters_of

_LOCATE_TAKES = [name for name in OPTIONAL_PER_PATH if name in inspect.signature(locate).parameters]


class _ScoreFields(NamedTuple):
    success: bool
    n_found: int
    n_false: int
    angle_error_deg: Array
    delay_error_ns: Array
    position_error_m: Array


class Score(_ScoreFields):
    """One trial's outcome. The errors have an entry per target, NaN where it is unmatched.

    It unpacks into its first six attributes. Each further parameter's error is read by name. That
    is `None` if the truth lacks the parameter, and NaN where it is not estimated or is infinite.

    Attributes:
        success: As many estimates as targets, and every matched pair within the tolerance.
        n_found: Targets that have an estimate of their own within the tolerance.
        n_false: Estimates that serve no target in that way.
        angle_error_deg: Estimate minus truth.
        delay_error_ns: Estimate minus truth.
        position_error_m: The distance between the places that `locate` gives the two.
        elevation_error_deg: Estimate minus truth.
        range_error_m: Estimate minus truth.
    """

    _further: Mapping[str, Array] = MappingProxyType({})

    def __getattr__(self, name: str) -> Array | None:
        if name not in (parameter.named("error") for parameter in OPTIONAL):
            raise AttributeError(f"a Score has no {name}")
        return self._further.get(name)

    def by_name(self) -> dict[str, Any]:
        """The six fields, and the error of each further parameter that the truth has."""
        return {**self._asdict(), **self._further}


def score(
    estimate: Paths, truth: Paths, *, tolerance: Tolerance = Tolerance(), endfire_wraps: bool = True
) -> Score:
    """Pair estimates with targets for the least squared error in units of the tolerance.

    Args:
        estimate: The estimated paths, with `angle_deg` and `delay_ns`. Elevations, ranges and
            standard deviations, where it has them, go into the positions.
        truth: The targets, likewise.
        tolerance: How close an estimate must be to count.
        endfire_wraps: Whether -90 and +90 degrees are one direction, as at half-wavelength spacing.

    Returns:
        Whether the trial succeeded, its found and false paths, and each target's errors.

    Raises:
        InputError: The estimate has paths, but lacks a parameter that the truth has and that
            `tolerance` matches on.

    References:
        Success is that of the SRP in Wang et al., "Compressed Multiband Sensing in FR3 Using
        Alternating Direction Method of Multipliers", IEEE WCNC 2026.
    """
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    sizes = pair_sizes(estimate, truth, tolerance, endfire_wraps)
    close = is_within(sizes)
    targets, paths = linear_sum_assignment(_cost(sizes))
    # A far-off estimate can pull the least-squares pairing from a close one, so count separately.
    n_found = int(close[linear_sum_assignment(close, maximize=True)].sum())
    n_targets, n_estimates = close.shape
    success = n_targets == n_estimates and bool(close[targets, paths].all())

    errors = _errors(estimate, truth, targets, paths, endfire_wraps)
    offsets_m = _places(estimate)[paths] - _places(truth)[targets]
    errors["position_error_m"] = np.full(n_targets, np.nan)
    errors["position_error_m"][targets] = np.linalg.norm(offsets_m, axis=1)
    in_fields = [errors.pop(name) for name in Score._fields[3:]]
    marks = Score(success, n_found, n_estimates - n_found, *in_fields)
    marks._further = errors
    return marks


def found_errors(
    estimate: Paths, truth: Paths, *, tolerance: Tolerance = Tolerance(), endfire_wraps: bool = True
) -> dict[str, Array]:
    """By their names, the errors of each target that `score` counts as found, and else NaN."""
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    sizes = pair_sizes(estimate, truth, tolerance, endfire_wraps)
    close = is_within(sizes)
    # A close pair costs at most 1 a parameter, so one more of them outweighs any errors.
    penalty = (len(sizes) + 1) * len(close)
    targets, paths = linear_sum_assignment(np.where(close, _cost(sizes), penalty))
    found = close[targets, paths]
    return _errors(estimate, truth, targets[found], paths[found], endfire_wraps)


def _cost(sizes: Array) -> Array:
    """Each pair's squared distance.

    A value that is not measured costs more than any close pair, but so little that the other
    parameters still decide the pairing.
    """
    return (np.where(np.isinf(sizes), len(sizes), np.minimum(sizes, 1e100)) ** 2).sum(axis=0)


def _errors(
    estimate: Paths, truth: Paths, targets: Array, paths: Array, endfire_wraps: bool
) -> dict[str, Array]:
    """For each parameter of the truth, the errors of these pairs, with an entry per target."""
    errors = {}
    for parameter in parameters_of(truth):
        values, true = getattr(estimate, parameter.name, None), getattr(truth, parameter.name)
        error = errors[parameter.named("error")] = np.full(true.size, np.nan)
        if values is not None:
            error[targets] = parameter.difference(values[paths], true[targets], endfire_wraps)
    return errors


def _places(paths: Paths) -> Array:
    """Paths x 3. Without elevations, they are level with the array."""
    known = {name: getattr(paths, name, None) for name in _LOCATE_TAKES}
    located = locate(paths.angle_deg, paths.delay_ns, Pose(), **known)
    places = np.zeros((len(located), 3))
    places[:, : located.shape[1]] = located
    return places
