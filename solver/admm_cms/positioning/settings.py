"""The keys `user.*`."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.positioning.paths import Known

KNOWN = "known"


@dataclass(frozen=True, kw_only=True)
class UserSettings:
    """What positioning may know. The user is located only if one of these is set.

    Attributes:
        clock_known: Whether the delays are times of flight. `None` is true.
        height_m: The user's z. In a sweep it counts from the array, and "known" is each trial's.
        heading_deg: The direction of the user's broadside, or in a sweep "known".
    """

    clock_known: bool | None = None
    height_m: float | Literal["known"] | None = None
    heading_deg: float | Literal["known"] | None = None

    def __post_init__(self) -> None:
        for name, value in ("height_m", self.height_m), ("heading_deg", self.heading_deg):
            if value is not None and value != KNOWN:
                require_range(name, float(value))

    @property
    def is_set(self) -> bool:
        """Whether the user is to be located."""
        return self != UserSettings()

    def told(self, truth: Channel | None = None) -> Known:
        """What `locate_user` is given, in a trial with this truth or on measured data."""
        true: dict[str, float | None] = {}
        if truth is not None:
            require(
                truth.user_position_m is not None,
                "user.* asks for the user's position, but the scene does not say where the user "
                "is: use the scene random, pair or paper, add user_x_m, user_y_m and user_z_m to "
                "the path list, or return Channel(..., user_position_m=...)",
            )
            assert truth.user_position_m is not None
            true = {"height_m": truth.user_position_m[2], "heading_deg": truth.user_heading_deg}

        def number(name: str) -> float | None:
            if (value := getattr(self, name)) != KNOWN:
                return value
            if (value := true.get(name)) is None:
                raise InputError(f"user.{name} is {KNOWN}, but there is no true one: give a number")
            return float(value)

        return Known(self.clock_known is not False, number("height_m"), number("heading_deg"))


def array_warnings(capture: Capture) -> list[str]:
    """Refuse arrays whose angles positioning would misread, and name those that it may."""
    warnings = []
    for whose, view in ("the", capture.view), ("the user's", capture.tx_view):
        if view is None or len(view.axes) == 3:
            continue
        require(
            len(view.axes) == 2 or not view.sees_elevation,
            f"user.* needs {whose} line of antennas to lie along y: give its positions so, and "
            "turn it by its heading",
        )
        if np.abs(view.axes[:, 0]).max() > 1e-3:
            warnings.append(
                f"{whose} antennas lie in a plane that does not face x, and report every path on "
                "its front or upper side: positions are wrong for paths from the other side"
            )
    return warnings
