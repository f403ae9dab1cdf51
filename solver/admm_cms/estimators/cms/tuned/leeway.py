"""How far the x that A has seen may lag, so that the path and its decisions stay the same.

A lag is the norm of what is owed, times that of a column of A. Each term's is held within:

1. A share of the norm of A times the last step. So the lag vanishes as the steps do.
2. What would move x by a share of its peak. This matters early, while the steps are long.
3. What could tip the rule for rho, since that would change all later iterates.

The first two shrink to zero before the iteration stops. If a decision is closer all the same than
recent lags can explain, it is in doubt, and must be made again without them.
"""

import math
from typing import Any

from admm_cms.estimators.cms.tuned.simd import kernel
from admm_cms.estimators.cms.tuned.workspace import Rules, Survey
from admm_cms.model.arrays import Array

NEAR_TOLERANCE, NEAR_LIMIT = 0.25, 30
"""The stop is near once the residuals are within this share of their tolerances, or the
iterations this many from their limit."""
SCATTER, FADING = 3.0, 0.85
"""A lag is scattered over n non-zero cells, so about 1 / sqrt(n) of it reaches a residual's norm.
This many times as much is allowed for, and this share of that is left after each iteration."""
FADED = 40
"""After this many whole products, less is left than rounding does."""
THROUGH_X = 0.1
"""The share of a lag's effect along D that remains, since x has not felt the lag in time."""
FORESIGHT, GAP_SHARE = 12, 2e-3
"""The gap to a tie is followed this many iterations ahead. A lag may move it by this share of its
square root, and by a quarter at most. That makes a doubt rare, and whole products few."""


@kernel
def follow_gap(scalars: Any, rules: Rules, along_d: float) -> None:
    """Note how close the rule for rho is to a tie, and how much the lag matters to it.

    Square to D, both residuals are multiples of W. So their ratio feels a lag only as far as they
    point along D. `along_d` is the sum of those two cosines. Near the ball's surface the primal
    residual is far smaller than W, and feels it all the more.
    """
    primal = math.sqrt(scalars.ss)
    larger, tie = max(primal, scalars.dual), rules.r_rho * min(primal, scalars.dual)
    gap = larger / tie - 1 if larger < 2 * tie else 1.0
    scalars.trend += (gap - scalars.gap - scalars.trend) / 4
    scalars.gap = gap
    scalars.sensitivity = 0.0
    if tie and rules.mu_rho > 1:
        scalars.sensitivity = along_d * (along_d + THROUGH_X) * math.sqrt(scalars.ww) / primal


@kernel
def judge(shapes: Array, survey: Survey, rules: Rules, to_go: float) -> bool:
    """Set each term's `most_lag`, and return whether this iteration's decisions are in doubt.

    `to_go` is the larger ratio of a residual to its tolerance.
    """
    stretch, is_in_doubt = survey.stretch[0], False
    to_limit = rules.max_iterations - stretch.start - stretch.iterations - 1
    leeway = min(1.0, (max(to_go - 1, 0.0) / NEAR_TOLERANCE) ** 2, max(to_limit, 0) / NEAR_LIMIT)
    for k, scalars in enumerate(survey.scalars):
        blur_per_lag = SCATTER / math.sqrt((stretch.n_active + 1) * scalars.ww + 1e-300)
        scalars.blur = max(FADING * scalars.blur, blur_per_lag * scalars.lag)
        is_in_doubt |= scalars.blur * scalars.sensitivity > abs(scalars.gap)
        is_in_doubt |= scalars.blur * to_go > abs(to_go - 1)

        of_step = rules.step_share * math.sqrt(scalars.ee)
        # An error in AX stays in U for 1 / z_scale iterations, and moves x in each.
        damping = shapes[k].squared_norm * scalars.z_scale / math.sqrt(shapes[k].atom_norm2)
        scalars.most_lag = leeway * min(of_step, rules.peak_share * stretch.peak * damping)
        if scalars.sensitivity:
            gap, coming = scalars.gap, scalars.gap + FORESIGHT * scalars.trend
            clear = min(abs(gap), abs(coming)) if gap * coming > 0 else 0.0
            move = min(GAP_SHARE * math.sqrt(clear), clear / 4)
            of_gap = move / (blur_per_lag * scalars.sensitivity)
            scalars.most_lag = min(scalars.most_lag, of_gap)
    return is_in_doubt
