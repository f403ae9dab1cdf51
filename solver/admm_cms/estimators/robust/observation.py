"""A band's data, and the coordinates in which its noise is white."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from admm_cms.estimators.robust.colour import Colour
from admm_cms.estimators.robust.receiver import Receiver
from admm_cms.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """A band's data under one colour of noise.

    Attributes:
        receiver: The band's antennas and tones.
        y: Snapshots x any outer axes x antennas x coordinates, of unit mean power.
        colour: The noise's shape, or `None` for white.
    """

    receiver: Receiver
    y: Array
    colour: Colour | None = None

    def whiten(self, values: Array) -> Array:
        """Anything whose last axis is the coordinates, in those where the noise is white."""
        return values if self.colour is None else values @ self.colour.whitener

    @cached_property
    def white_y(self) -> Array:
        """`y`, whitened."""
        return self.whiten(self.y)

    @cached_property
    def energy(self) -> float:
        """The energy of `white_y`."""
        return float(np.vdot(self.white_y, self.white_y).real)

    @cached_property
    def projector(self) -> Array:
        """The basis's projector, followed by the whitener."""
        return self.whiten(self.receiver.basis.projector)

    @property
    def colour_cost(self) -> float:
        """What the colour adds to the negative log-likelihood."""
        if self.colour is None:
            return 0.0
        return self.y[..., 0].size * self.colour.log_det + self.colour.price
