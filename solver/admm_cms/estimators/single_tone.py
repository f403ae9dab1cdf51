"""Let an estimator take a capture of one tone, which shows directions and no delay.

A delay then only turns a path's gain. So the estimator runs as it is, in a window so short that
it holds one resolution cell and no alias, and its delays are dropped.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial, wraps
from typing import Any, cast

import numpy as np

from admm_cms.likelihood.fitting import rebuild
from admm_cms.likelihood.space import Space
from admm_cms.model.capture import Capture
from admm_cms.model.cells import steps_within
from admm_cms.model.declaration import SINGLE_TONE, Estimator, declaration_of
from admm_cms.model.errors import InputError
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, without_delays

UNEXPLAINED = 0.2
"""An estimate that leaves this share of the energy may have taken several paths for noise."""
LOOK_AHEAD = (1, 2, 3, 4)
FALSE_ALARM = 1e-3


def takes_single_tone(estimator: Estimator) -> Estimator:
    """A decorator that goes above `@declare`. A profile comes out level along the delays."""

    @wraps(estimator)
    def run(capture: Capture, **options: Any) -> Estimate:
        own = capture.select(options.get("bands_ghz"))
        if own.sees_delay:
            return cast(Estimate, estimator(capture, **options))
        grid = options.get("grid", Grid())
        own = replace(own, bands=tuple(band.first_tone() for band in own.bands))
        solve = partial(estimator, **options | {"grid": without_delays(grid)})
        found = solve(own)
        is_by_threshold = found.candidates is not None and len(found) > 0
        if own.n_paths is None and not is_by_threshold and not found.capped:
            found = _with_masked_paths(solve, own, found)
        profile = found.profile
        if profile is not None:
            shape = *profile.shape[:-1], steps_within(grid.delay_span_ns, grid.delay_step_ns) + 1
            profile = np.broadcast_to(profile.max(axis=-1, keepdims=True), shape)
        return replace(found.without_delays(), profile=profile)

    declaration = declaration_of(estimator)
    assert declaration is not None
    declaration = replace(declaration, gives=declaration.gives | {SINGLE_TONE})
    estimator.declaration = run.declaration = declaration  # type: ignore[attr-defined]
    return cast(Estimator, run)


def _with_masked_paths(
    solve: Callable[[Capture], Estimate], capture: Capture, found: Estimate
) -> Estimate:
    """The estimate, or one with several more paths if they stand out from the noise together.

    In a few samples, paths of like strength hide each other from a test that adds one at a time.
    """
    left = _left(capture, found)
    if left < UNEXPLAINED or any(band.noise_var is not None for band in capture.bands):
        return found
    space = Space(capture, 0.0, 0.0)
    blocks = [capture.blocks(k) for k in range(len(capture.bands))]
    n_gains = sum(len(block) for block in blocks)
    level, best, most_gain = space.level(FALSE_ALARM, n_gains), found, 0.0
    for more in LOOK_AHEAD:
        count = len(found) + more
        freedom = sum(block.size for block in blocks) - count * (n_gains + space.size / 2)
        with suppress(InputError):  # The method may not hold that many.
            if freedom > 0 and len(rival := solve(replace(capture, n_paths=count))) == count:
                gain = freedom * math.log(left / _left(capture, rival)) - more * level
                if gain > most_gain:
                    best, most_gain = rival, gain
    return best


def _left(capture: Capture, estimate: Estimate) -> float:
    """The share of the energy that the paths leave, as a geometric mean over the bands."""
    shares = []
    for band, channel in zip(capture.bands, rebuild(capture, estimate), strict=True):
        peak = np.abs(band.y).max()
        residual = (band.snapshots - channel * band.pilots) / peak
        shares.append((np.linalg.norm(residual) / np.linalg.norm(band.y / peak)) ** 2 + 1e-12)
    return float(np.exp(np.log(shares).mean()))
