"""Which tones of a simulated band carry a pilot."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require, require_range

PilotPattern: TypeAlias = Literal["random", "comb", "block"]
NEARLY_WHOLE = 0.02
"""A comb's step is rounded if it is within this share of a whole number, so 0.33 is a third."""


def check_pilots(pattern: str, shares: Array, n_subcarriers: Array) -> None:
    """Refuse an unknown pattern, and shares that leave a band without a delay."""
    require(
        pattern in get_args(PilotPattern),
        f"pilot_pattern must be random, comb or block, but is {pattern!r}",
    )
    require_range("pilot_share", shares, 0, 1, strict=True)
    for share, n_tones in zip(shares, n_subcarriers, strict=True):
        require(
            round(share * n_tones) >= 2,
            f"pilot_share is {share:g}, which leaves fewer than two pilots on {n_tones:g} "
            "subcarriers: raise it",
        )


def pilot_mask(
    pattern: PilotPattern, share: float, n_subcarriers: int, rng: np.random.Generator
) -> Array:
    """For each tone, whether it has a pilot. A larger random share holds each smaller one."""
    count = round(share * n_subcarriers)
    if pattern == "random":
        tones = rng.permutation(n_subcarriers)[:count]
    elif pattern == "block":
        tones = (n_subcarriers - count) // 2 + np.arange(count)
    elif abs(round(1 / share) * share - 1) <= NEARLY_WHOLE and round(1 / share) > 1:
        tones = np.arange(0, n_subcarriers, round(1 / share))
    else:
        tones = np.arange(count) * n_subcarriers // count
    mask = np.zeros(n_subcarriers, bool)
    mask[tones] = True
    return mask
