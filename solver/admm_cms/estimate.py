"""What every estimator returns."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from admm_cms.arrays import Array, vector
from admm_cms.errors import require


@dataclass(frozen=True, eq=False)
class Estimate:
    """The paths that an estimator found. They are sorted here, strongest first.

    `strength` is scaled to 1 for the strongest path, and is 1 for all if left out. A method that
    cuts its peaks at a threshold gives all of them, also those below it, as `candidates`: that lets
    a sweep be scored again at another threshold. `profile` is angles x delays on the search grid.
    """

    angle_deg: Array
    delay_ns: Array
    strength: Array = field(default_factory=lambda: np.empty(0))
    _: KW_ONLY
    candidates: "Estimate | None" = field(default=None, repr=False)
    profile: Array | None = field(default=None, repr=False)
    iterations: int = 0
    converged: bool = True

    def __post_init__(self) -> None:
        angle, delay = vector("angle_deg", self.angle_deg), vector("delay_ns", self.delay_ns)
        strength = vector("strength", self.strength)
        if not strength.size:
            strength = np.ones(angle.size)
        require(
            angle.size == delay.size == strength.size,
            f"an estimate has {angle.size} angles, {delay.size} delays and {strength.size} "
            "strengths, but needs one of each per path",
        )
        require((strength >= 0).all(), "strength must not be negative: give magnitudes, not dB")
        order = np.argsort(-strength, kind="stable")
        object.__setattr__(self, "angle_deg", angle[order])
        object.__setattr__(self, "delay_ns", delay[order])
        object.__setattr__(self, "strength", strength[order] / (strength.max(initial=0) or 1))

    def __len__(self) -> int:
        return self.angle_deg.size
