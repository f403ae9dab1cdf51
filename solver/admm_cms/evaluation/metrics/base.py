"""What a metric is given, and what it declares."""

from collections.abc import Callable
from typing import NamedTuple

from admm_cms.evaluation.tolerance import Tolerance
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.estimate import Estimate


class Trial(NamedTuple):
    """One method's answer to one capture.

    Attributes:
        estimate: What the method returned.
        targets: The true paths that it was asked to find.
        truth: All true paths, also those that are too weak to be targets.
        capture: All bands of the capture, also those that the method left out.
        tolerance: How close an estimate must be to count.
        scored: The estimate without its true paths that are not targets, where there are such.
    """

    estimate: Estimate
    targets: Channel
    truth: Channel
    capture: Capture
    tolerance: Tolerance
    scored: Estimate | None = None


class Quantity(NamedTuple):
    """A number that a metric gives for each trial, or for each of its targets."""

    units: str
    long_name: str
    per_target: bool = False


class Metric(NamedTuple):
    """A function of a trial, and the quantities that it returns, by name."""

    measure: Callable[[Trial], dict[str, float | Array]]
    quantities: dict[str, Quantity]
