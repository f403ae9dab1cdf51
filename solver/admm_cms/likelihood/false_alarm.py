"""The level that the best fit to pure noise exceeds with a given probability."""

import math
from collections.abc import Iterable
from functools import lru_cache

from admm_cms.model.errors import require_range


def detection_level(false_alarm: float, n_gains: int, sides: Iterable[float]) -> float:
    """The gain in log-likelihood that a new path must bring.

    On noise, twice that gain is a chi-squared field with 2 `n_gains` degrees of freedom over the
    space that is searched. The expected Euler characteristic of the set above a level counts the
    field's peaks there (Worsley, Advances in Applied Probability 1994), and the chance of at least
    one follows as for a Poisson count.

    Args:
        false_alarm: The probability that noise alone gives a path.
        n_gains: A path's free gains: one per band and snapshot.
        sides: Two or more lengths of the space, in radians of RMS phase. The count is exact for
            the first two, and each further one multiplies it by its leading term.
    """
    require_range("false_alarm", false_alarm, 1e-100, 0.5)
    return _level(false_alarm, n_gains, *(float(f"{side:.3g}") for side in sides))


@lru_cache(maxsize=1024)
def _level(false_alarm: float, n_gains: int, width: float, height: float, *depths: float) -> float:
    from scipy.optimize import brentq  # Slow to import.
    from scipy.special import gammaincc

    expected = -math.log1p(-false_alarm)

    def excess(level: float) -> float:
        density = math.exp((n_gains - 1) * math.log(level) - level - math.lgamma(n_gains))
        edges = (width + height) * density * math.sqrt(level / math.pi)
        area = width * height * density * (2 * level - 2 * n_gains + 1) / (2 * math.pi)
        per_depth = (level - n_gains + 1) / math.sqrt(math.pi * level)
        layers = math.prod(1 + depth * per_depth for depth in depths)
        return (float(gammaincc(n_gains, level)) + edges + area) * layers - expected

    lowest = float(n_gains)
    return lowest if excess(lowest) <= 0 else float(brentq(excess, lowest, 3 * lowest + 1000))
