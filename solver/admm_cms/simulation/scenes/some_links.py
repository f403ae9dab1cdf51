"""The part of a data set of links that is sent to a worker."""

from dataclasses import dataclass

import numpy as np

from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.scenes.path_list import PathList
from admm_cms.simulation.scenes.scoring import Scoring
from admm_cms.simulation.system import System


@dataclass(frozen=True, kw_only=True)
class SomeLinks(Scene):
    """The links that one task needs, out of a set of `n_links`."""

    n_links: int
    numbers: tuple[int, ...]
    links: tuple[PathList, ...]
    scoring: Scoring

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """One of these links at random."""
        return self.links[rng.integers(len(self.links))].draw(system, rng)

    def draw_trial(self, system: System, rng: np.random.Generator, trial: int) -> Channel:
        """The trial's link, as the whole set gives it."""
        return self.links[self.numbers.index(trial % self.n_links)].draw(system, rng)

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """As the whole set gives them."""
        return self.scoring.targets(capture, truth)
