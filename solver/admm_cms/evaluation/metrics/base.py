"""What a metric is given, and what it declares."""

from collections.abc import Callable
from typing import NamedTuple

from admm_cms.evaluation.tolerance import Tolerance
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.estimate import Estimate
from admm_cms.positioning.settings import UserSettings


class Trial(NamedTuple):
    """One method's answer to one capture.

    Attributes:
        estimate: What the method returned.
        targets: The true paths that it was asked to find.
        truth: All true paths, also those that are too weak to be targets.
        capture: All bands of the capture, also those that the method left out.
        tolerance: How close an estimate must be to count.
        scored: The estimate without its true paths that are not targets, where there are such.
        user: What positioning may know.
        covariance: Gives the method's bound on the targets as `path_covariance` does, or `None`.
    """

    estimate: Estimate
    targets: Channel
    truth: Channel
    capture: Capture
    tolerance: Tolerance
    scored: Estimate | None = None
    user: UserSettings = UserSettings()
    covariance: Callable[[], tuple[list[str], Array] | None] = lambda: None


class Quantity(NamedTuple):
    """A number that a metric gives for each trial, or for each of its targets.

    Attributes:
        bound: For an error, the quantity that is the bound on its RMS. Such an error is infinite in
            a trial that gave no answer.
        averaged: Whether a summary has its mean.
    """

    units: str
    long_name: str
    per_target: bool = False
    bound: str | None = None
    averaged: bool = True


class Metric(NamedTuple):
    """A function of a trial, and the quantities that it returns, by name.

    Attributes:
        section: For a metric that takes time, the section of the config that asks for it by having
            any key set.
    """

    measure: Callable[[Trial], dict[str, float | Array]]
    quantities: dict[str, Quantity]
    section: str | None = None
