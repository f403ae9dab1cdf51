"""How close an estimate must be to count. Every such test goes through this module."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.parameters import OPTIONAL, PARAMETERS, Parameter, parameters_of, values_of

ROUNDING = 1e-9
"""An error this far past a tolerance is still on it."""
_Class = TypeVar("_Class", bound=type)


class Paths(Protocol):
    """Anything with angles and delays, such as an `Estimate` or a `Channel`."""

    @property
    def angle_deg(self) -> Array: ...
    @property
    def delay_ns(self) -> Array: ...


def _with_a_field_per_parameter(cls: _Class) -> _Class:
    for parameter in PARAMETERS:
        cls.__annotations__[parameter.name] = float if parameter.is_required else float | None
        setattr(cls, parameter.name, parameter.tolerance)
    return cls


@dataclass(frozen=True, kw_only=True)
@_with_a_field_per_parameter
class Tolerance:
    """How close an estimate must be to count, as in the SRP of Wang et al., WCNC 2026.

    It has a field for each parameter of a path, which counts where the truth has that parameter.
    `None` means that paths are not matched on it. They are always matched on angle and delay.

    Attributes:
        angle_deg: The largest error in angle, in degrees. 1 by default.
        delay_ns: The largest error in delay, in nanoseconds. 1 by default.
        elevation_deg: The largest error in elevation, in degrees. 1 by default.
        range_m: The largest error in range, in metres. `None` by default.
        departure_deg: The largest error in the azimuth of departure, in degrees. 5 by default.
        departure_elevation_deg: The same for its elevation.
        speed_m_s: The largest error in speed, in metres a second. 0.5 by default.
    """

    angle_deg: float = 1.0
    delay_ns: float = 1.0

    def __post_init__(self) -> None:
        for parameter in PARAMETERS:
            value = getattr(self, parameter.name)
            if value is None:
                require(
                    parameter in OPTIONAL,
                    f"{parameter.name} must be a number, since paths are always matched on it",
                )
            else:
                require_range(parameter.name, value, 0, strict=True)

    def matched_on(self, parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
        """Those of these parameters that have a tolerance."""
        return tuple(p for p in parameters if getattr(self, p.name) is not None)


def in_tolerances(
    values: Mapping[str, Array],
    true_values: Mapping[str, Array],
    tolerance: Tolerance,
    endfire_wraps: Array | bool,
) -> Array:
    """How far values are from the true ones, in each parameter that paths are matched on.

    Args:
        values: By the parameters' names.
        true_values: Likewise. All arrays broadcast together. NaN in an optional parameter says that
            a path does not have it.
        tolerance: The unit of each parameter.
        endfire_wraps: Whether -90 and +90 degrees are one direction.

    Returns:
        Parameters x the broadcast shape. An infinite value is at no distance from another, and
        infinitely far from a finite one.
    """
    sizes = []
    for parameter in tolerance.matched_on(p for p in PARAMETERS if p.name in true_values):
        value, true = values[parameter.name], true_values[parameter.name]
        size = np.abs(parameter.difference(value, true, endfire_wraps))
        if parameter.may_be_infinite:
            size = np.where(np.isinf(value) | np.isinf(true), np.inf, size)
        if not parameter.is_required:
            size = np.where(np.isnan(true) | (value == true), 0, size)
        sizes.append(size / getattr(tolerance, parameter.name))
    return np.array(sizes)


def is_within(sizes: Array) -> Array:
    """Whether what `in_tolerances` gave is within the tolerance in every parameter."""
    return np.asarray(sizes.max(axis=0) <= 1 + ROUNDING)


def pair_sizes(estimate: Paths, truth: Paths, tolerance: Tolerance, endfire_wraps: bool) -> Array:
    """`in_tolerances` for every pair of paths, as parameters x targets x estimates."""
    values = values_of(estimate)
    for parameter in tolerance.matched_on(parameters_of(truth)):
        name = parameter.name
        if name not in values and estimate.delay_ns.size:
            raise InputError(
                f"the truth has {name} and the estimate has none, so they cannot be matched. If "
                "the array cannot see it, score against truth.as_seen(capture). To match "
                f"without it, pass tolerance=Tolerance({name}=None)"
            )
        values.setdefault(name, np.empty(0))
    true_values = {name: column[:, None] for name, column in values_of(truth).items()}
    return in_tolerances(values, true_values, tolerance, endfire_wraps)
