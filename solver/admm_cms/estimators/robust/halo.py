"""The halo of a path: echoes from all sides, too close to it and to each other to be resolved.

In a small room they arrive within a resolution cell of the direct path. They are noise like dense
multipath, but on a far finer scale of delay, which is safe only beside a path that is in the model.
"""

import numpy as np

from admm_cms.model.arrays import Array

_STEPS = np.arange(-10, 18) + 0.5
LAG_CELLS = 0.12 * np.sinh(_STEPS / 4)
"""Where echoes stand for the halo, in resolution cells after its path: closest near the path."""
AFTER_CELLS = (0.1, 0.25, 0.6, 1.5)
AROUND_CELLS = (0.1, 0.3)
"""The decays of the halo's parts: of those that start at the path, and of those on both sides."""
PRICE = 6.0
"""The log-likelihood that a halo must bring, beyond what any colour must."""


TETHER = 0.2
DELAY_TETHER = 0.4
"""How far a path usually lies from its beam's peak, in radians of RMS phase. Without this prior, a
halo could take in the whole path, and leave it free to fit something else."""


def _kernel() -> Array:
    lag = LAG_CELLS
    parts = [np.exp(-np.abs(lag) / cells) for cells in AROUND_CELLS]
    parts += [np.exp(-np.abs(lag) / cells) * (lag > 0) for cells in AFTER_CELLS]
    shares = np.array(parts) * np.gradient(lag)
    return shares / shares.sum(axis=1, keepdims=True)


KERNEL = _kernel()
"""Parts x lags: how each part spreads its unit power."""


def tether(spread: Array) -> Array:
    """One over the prior's variance in each row, for the RMS phases of their unit steps."""
    return (spread / np.append(np.full(spread.size - 1, TETHER), DELAY_TETHER)) ** 2
