"""The Gauss-Newton model of one band, with the receiver's own unknowns eliminated."""

from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array


class Quadratic(NamedTuple):
    """The log-likelihood around a fit, over each row of all paths in turn.

    The gains and the receiver's own unknowns are eliminated. Those are any sizes of its filter, and
    then any errors of its antennas. After a step of the paths, they are best moved by
    `own_step - own_response @ step`, which alone would gain `own_promise`.
    """

    fisher: Array
    ascent: Array
    own_step: Array
    own_response: Array
    own_promise: float = 0.0

    def without_last(self, count: int) -> "Quadratic":
        """With that many more unknowns eliminated."""
        kept, last = slice(-count), slice(-count, None)
        cross = self.fisher[kept, last]
        right = np.column_stack([self.ascent[last], cross.T])
        solved = np.linalg.solve(self.fisher[last, last], right)
        step, response = solved[:, 0], solved[:, 1:]
        through = self.own_response[:, last]
        return Quadratic(
            self.fisher[kept, kept] - cross @ response,
            self.ascent[kept] - cross @ step,
            np.concatenate([step, self.own_step - through @ step]),
            np.vstack([response, self.own_response[:, kept] - through @ response]),
            self.own_promise + self.ascent[last] @ step / 2,
        )


def solve_downdated(diagonal: Array, taken: Array, right: Array) -> Array:
    """Solve with diag(diagonal) - taken.T @ taken, in the smaller of its two dimensions."""
    if len(taken) >= diagonal.size:
        return np.linalg.solve(np.diag(diagonal) - taken.T @ taken, right)
    scaled = taken / diagonal
    core = np.eye(len(taken)) - scaled @ taken.T
    return right / diagonal[:, None] + scaled.T @ np.linalg.solve(core, scaled @ right)
