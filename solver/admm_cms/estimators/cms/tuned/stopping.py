"""The stopping rule of Algorithm 1, from the inner products of D and S."""

import math

from admm_cms.estimators.cms.tuned import frame
from admm_cms.estimators.cms.tuned.leeway import NEAR_TOLERANCE
from admm_cms.estimators.cms.tuned.simd import kernel
from admm_cms.estimators.cms.tuned.workspace import IMAGE, N_ROWS, Cells, D, Rules, S
from admm_cms.model.arrays import Array


@kernel
def over_tolerance(all_scalars: Array, rules: Rules, cells: Cells, n_places: int) -> float:
    """The larger ratio of a residual to its tolerance. The iteration stops at 1.

    The norms of AX and Z cost a pass over the cells, so bounds do for them until the stop is near.
    """
    dual = dual_tolerance = primal = widest = 0.0
    for scalars in all_scalars:
        u_norm, s_norm = scalars.u_scale * math.sqrt(scalars.dd), math.sqrt(scalars.ss)
        dual += scalars.dual**2
        dual_tolerance += (scalars.floor + rules.eps_rel * scalars.rho * u_norm) ** 2
        primal += scalars.ss
        widest += (scalars.floor + rules.eps_rel * (scalars.fit + s_norm)) ** 2
    to_go = max(_ratio(dual, dual_tolerance), _ratio(primal, widest))
    if to_go > 1 + NEAR_TOLERANCE:
        return to_go
    primal_tolerance = 0.0
    for k, scalars in enumerate(all_scalars):
        d_ax, s_ax = _fit_products(cells, n_places, k)
        # Y = AX - (z D + S), and Z = AX - S.
        ax_norm2 = scalars.y_norm2 + 2 * (scalars.z_scale * d_ax + s_ax) - scalars.misfit**2
        z_norm2 = ax_norm2 - 2 * s_ax + scalars.ss
        scalars.fit = math.sqrt(max(ax_norm2, z_norm2, 0.0))
        primal_tolerance += (scalars.floor + rules.eps_rel * scalars.fit) ** 2
    return max(to_go, _ratio(primal, primal_tolerance))


@kernel
def _ratio(residual2: float, tolerance2: float) -> float:
    return math.sqrt(residual2 / tolerance2) if residual2 else 0.0


@kernel
def _fit_products(cells: Cells, n_places: int, k: int) -> tuple[float, float]:
    """AX's inner products with D and S."""
    d_ax = s_ax = 0.0
    for row in range(N_ROWS):
        product = frame.dot(cells.x[k], cells.frame[IMAGE, row, k], n_places)
        d_ax += cells.coordinates[k, D, row] * product
        s_ax += cells.coordinates[k, S, row] * product
    return d_ax, s_ax
