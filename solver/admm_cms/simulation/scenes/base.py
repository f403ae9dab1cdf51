"""What the simulator and the sweep need of a scene."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import InputError, require_range
from admm_cms.model.grid import Grid
from admm_cms.simulation.dense import DenseMultipath
from admm_cms.simulation.system import System
from admm_cms.simulation.user_warnings import user_warnings

Split: TypeAlias = Literal["test", "train"]
"""The draws that sweeps use, or those that they do not."""
_DRAWS = 8


@dataclass(frozen=True, kw_only=True)
class Scene(ABC):
    """What the simulator needs of a scene.

    Attributes:
        dense: The diffuse tail that follows the first path.
        range_m: The radius of the wavefronts where they are spherical, for all paths or for each.
            It changes no delay and no gain. `None` leaves it to the scene's geometry.
        phase_spread_deg: The standard deviation by which a path's phase strays in each band from
            one phase for all. 0 makes the paths coherent. `None` keeps the scene's own phases.
    """

    dense: DenseMultipath = DenseMultipath()
    range_m: float | tuple[float, ...] | None = None
    phase_spread_deg: float | None = None
    has_free_phases: ClassVar[bool] = False
    """Whether its own phases are drawn anew for each band."""
    has_fixed_places: ClassVar[bool] = False
    """Whether every trial has its paths, or its clusters, at the same angles and delays."""

    @abstractmethod
    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """The paths of one trial, for a transmit power of 1 W."""

    def draw_trial(self, system: System, rng: np.random.Generator, trial: int) -> Channel:
        """`draw`, for a scene that also needs the trial's number."""
        return self.draw(system, rng)

    def load(self) -> "Scene":
        """The scene with any files that it names read."""
        return self

    def for_trials(self, trials: Array) -> "Scene":
        """As little of the scene as these trials need, which is what a worker is sent."""
        return self

    def for_split(self, split: Split) -> "Scene":
        """The part of the scene that this split draws from."""
        return self

    def training_warnings(self) -> list[str]:
        """What training on this scene gives away about a sweep over it."""
        if not self.has_fixed_places:
            return []
        return [
            "this scene has the same angles and delays in every trial, so a method that is trained "
            "on it can learn the answers of a sweep over it: train on a random scene"
        ]

    def digest(self, system: System | None = None) -> str | None:
        """A hash of what was read from files, by which a resumed sweep notices a change.

        It covers what the array of `system` sees, which by default is a line.
        """
        return None

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """The paths that an estimator is asked to find in a capture."""
        return truth

    def top_speed_m_s(self, system: System) -> float:
        """The greatest speed of any path, either way. By default, that of a few draws."""
        rng = np.random.default_rng(0)
        speeds = [self.draw(system, rng).speed_m_s for _ in range(_DRAWS)]
        return max((np.abs(s).max(initial=0) for s in speeds if s is not None), default=0.0)

    def warnings(self, system: System, grid: Grid | None) -> list[str]:
        """Signs that the scene is not what its author meant. Some need the methods' grid."""
        notes = user_warnings(system, self.top_speed_m_s(system) if system.is_timed else 0)
        if self.range_m is not None and system.wavefront == "plane":
            notes += ["scene.range_m has no effect on plane waves: set system.wavefront=spherical"]
        return notes


def require_azimuths(name: str, angle_deg: Array | float, has_elevation: bool) -> None:
    """Refuse azimuths off the circle, and without elevations also those from behind."""
    widest_deg = 180 if has_elevation else 90
    try:
        require_range(name, angle_deg, -widest_deg, widest_deg)
    except InputError as error:
        advice = "" if has_elevation else ". A path from behind needs elevation_deg too"
        raise InputError(f"{error}{advice}") from None


def random_phases(rng: np.random.Generator, n_bands: int, n_paths: int) -> Array:
    """Uniform phases as complex factors, bands x paths."""
    return np.exp(2j * np.pi * rng.random((n_bands, n_paths)))
