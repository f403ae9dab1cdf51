"""A scene that a user's function draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from admm_cms.model.channel import Channel
from admm_cms.model.errors import InputError, require
from admm_cms.model.grid import Grid
from admm_cms.model.parameters import values_of
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.system import System
from admm_cms.simulation.user import far_columns
from admm_cms.simulation.user_warnings import lacking_warnings

DrawPaths = Callable[[System, np.random.Generator], Channel]


@dataclass(frozen=True, kw_only=True)
class OwnScene(Scene):
    """A user's function as a scene.

    Attributes:
        draw_paths: `(system, rng) -> Channel`, with gains for a transmit power of 1 W. A trial can
            be repeated only if all its randomness comes from `rng`.
    """

    draw_paths: DrawPaths

    def __post_init__(self) -> None:
        require(
            callable(self.draw_paths) and not _is_scene_class(self.draw_paths),
            "scene must be a scene, such as RandomScene(), or a function (system, rng) -> Channel, "
            f"but is {self.draw_paths!r:.80}",
        )

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """What the function returns, if that is a channel."""
        channel = self.draw_paths(system, rng)
        if not isinstance(channel, Channel):
            raise InputError(
                f"the scene {function_name(self.draw_paths)} returned {type(channel).__name__}: "
                "it must return admm_cms.Channel(angle_deg, delay_ns, gain)"
            )
        return channel

    def warnings(self, system: System, grid: Grid | None) -> list[str]:
        """Signs that the function leaves out what the system shows."""
        notes = super().warnings(system, grid)
        if far_columns(system):
            given = values_of(self.draw(system, np.random.default_rng(0)))
            notes += lacking_warnings(system, given, "the scene's Channel")
        return notes


def function_name(function: object) -> str:
    """What a message calls a user's function, or an object that stands for one."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def _is_scene_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Scene)
