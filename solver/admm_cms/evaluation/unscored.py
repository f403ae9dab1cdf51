"""Estimates of paths that are there, but are not targets."""

from dataclasses import replace

import numpy as np

from admm_cms.evaluation.tolerance import Paths, Tolerance, is_within, pair_sizes
from admm_cms.model.estimate import Estimate


def without_unscored(
    estimate: Estimate, targets: Paths, truth: Paths, tolerance: Tolerance, endfire_wraps: bool
) -> Estimate:
    """The estimate without the paths that are right but not asked for, so that they are not false.

    From the strongest down, a path is left out if it finds no further target, but lies within the
    tolerance of a true path that no target stands for. Each true path excuses one estimate. No
    decision depends on a weaker path, so the candidates can still be cut at any threshold.
    """
    if targets.delay_ns.size >= truth.delay_ns.size:
        return estimate
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    apart = pair_sizes(targets, truth, tolerance, endfire_wraps).max(axis=0).T
    _, represented = linear_sum_assignment(np.minimum(apart, 1e6))

    def reduced(paths: Estimate) -> Estimate:
        near_target = is_within(pair_sizes(paths, targets, tolerance, endfire_wraps)).T
        sizes = pair_sizes(paths, truth, tolerance, endfire_wraps)
        to_spare = np.where(is_within(sizes), sizes.max(axis=0), np.inf).T
        to_spare[:, represented] = np.inf
        kept = np.ones(len(paths), bool)
        finders: list[int] = []
        for path in range(len(paths)):
            if near_target[path].any():
                close = near_target[[*finders, path]]
                if close[linear_sum_assignment(close, maximize=True)].sum() > len(finders):
                    finders.append(path)
                    continue
            spare = to_spare[path].argmin()
            if np.isfinite(to_spare[path, spare]):
                kept[path] = False
                to_spare[:, spare] = np.inf
        return paths.subset(kept)

    if estimate.candidates is not None:
        estimate = replace(estimate, candidates=reduced(estimate.candidates))
    return reduced(estimate)
