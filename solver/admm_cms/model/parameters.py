"""What a path can have. Each parameter is declared here, once.

A store's variables, the matching, the summary's columns, the figures and the columns of
`admm-cms estimate` all follow from `PARAMETERS`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require


@dataclass(frozen=True)
class Parameter:
    """One number that a path has.

    Attributes:
        stem: The start of its names, as in `angle_deg` and `angle_rmse_deg`.
        unit: Their end.
        title: Its name in a sentence.
        unit_text: Its unit on a figure's axis.
        tolerance: By default, how close an estimate must be to count. `None`: it is not matched on.
        period: The difference at which two values are the same, if there is one.
        least: The lowest value that it can have.
        greatest: The highest. If `may_be_infinite`, infinity says that the data cannot tell.
        may_be_infinite: Whether infinity is allowed.
        is_required: Whether every set of paths has it.
    """

    stem: str
    unit: str
    title: str
    unit_text: str
    tolerance: float | None = None
    period: float | None = None
    least: float = -np.inf
    greatest: float = np.inf
    may_be_infinite: bool = False
    is_required: bool = False

    @property
    def name(self) -> str:
        """Its column, such as `angle_deg`."""
        return f"{self.stem}_{self.unit}"

    @property
    def std(self) -> str:
        """The column of its standard deviation, such as `angle_std_deg`."""
        return self.named("std")

    def named(self, word: str) -> str:
        """The name of something about it: `angle_error_deg` for the word "error"."""
        return f"{self.stem}_{word}_{self.unit}"

    def difference(self, first: Array, second: Array, endfire_wraps: Array | bool = False) -> Array:
        """The first minus the second, the short way round. It is NaN if either is not finite.

        Args:
            first: Values of this parameter.
            second: Values that broadcast with them.
            endfire_wraps: Whether angles of -90 and +90 degrees are one direction.
        """
        with np.errstate(invalid="ignore"):
            difference = first - second
        if self.may_be_infinite:
            difference = np.where(np.isfinite(difference), difference, np.nan)
        if self.period is None:
            return difference
        period = np.where(endfire_wraps, 180.0, self.period) if self is ANGLE else self.period
        return difference - period * np.round(difference / period)


ANGLE = Parameter("angle", "deg", "angle", "degrees", tolerance=1.0, period=360, is_required=True)
DELAY = Parameter("delay", "ns", "delay", "ns", tolerance=1.0, is_required=True)
ELEVATION = Parameter(
    "elevation", "deg", "elevation", "degrees", tolerance=1.0, least=-90, greatest=90
)
RANGE = Parameter("range", "m", "range", "m", least=0, may_be_infinite=True)
DEPARTURE = Parameter("departure", "deg", "departure angle", "degrees", tolerance=5.0, period=360)
DEPARTURE_ELEVATION = Parameter(
    "departure_elevation", "deg", "departure elevation", "degrees", 5.0, least=-90, greatest=90
)
SPEED = Parameter("speed", "m_s", "speed", "m/s", tolerance=0.5)

PARAMETERS = (ANGLE, DELAY, ELEVATION, RANGE, DEPARTURE, DEPARTURE_ELEVATION, SPEED)
OPTIONAL = tuple(parameter for parameter in PARAMETERS if not parameter.is_required)


def parameters_of(paths: object) -> tuple[Parameter, ...]:
    """The parameters that an `Estimate`, a `Channel` or the like has values of."""
    return tuple(p for p in PARAMETERS if getattr(paths, p.name, None) is not None)


def values_of(paths: object) -> dict[str, Array]:
    """Those values, by name."""
    return {parameter.name: getattr(paths, parameter.name) for parameter in parameters_of(paths)}


def per_path(name: str, values: ArrayLike, n_paths: int) -> Array:
    """The checked values of a parameter, or of its standard deviation, which has one per path."""
    try:
        array = np.array(values, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, but is {values!r:.80}") from None
    # A standard deviation has the same limits as a range.
    parameter = next((p for p in PARAMETERS if p.name == name), RANGE)
    is_valid = (array >= parameter.least) & (array <= parameter.greatest)
    if parameter.may_be_infinite:
        rule = "may be infinite but not negative"
    else:
        is_valid &= np.isfinite(array)
        rule = "is a finite number"
        if np.isfinite(parameter.least):
            rule += f" from {parameter.least:g} to {parameter.greatest:g}"
    require(
        array.size == n_paths and is_valid.all(), f"{name} needs one value per path, which {rule}"
    )
    return array
