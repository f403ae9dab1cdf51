"""Which stored peaks find a target, and so detection against false paths at every threshold."""

import numpy as np

from admm_cms import Tolerance
from admm_cms.evaluation.tolerance import in_tolerances, is_within
from admm_cms.model.arrays import Array
from admm_cms.model.parameters import PARAMETERS, Parameter
from cms_sweep.store.variables import DONE, Cells

THRESHOLDS = np.concatenate([[0.001, 0.002, 0.005], np.arange(1, 100) / 100])
"""The points of a ROC, and the candidates for a method's best threshold."""


def peak_hits(cells: Cells, tolerance: Tolerance) -> Array:
    """Methods x trials x peaks: whether a peak finds one more target than the stronger ones do."""
    claims, parameters = np.zeros(cells["peak_strength"].shape, int), parameters_in(cells)
    for target in range(cells["true_delay_ns"].shape[-1]):
        near = _near(cells, parameters, tolerance, np.s_[:, :], np.s_[:, target, None])
        claims += near & (near.cumsum(axis=-1) == 1)
    hits = claims > 0

    # Where two targets claim one peak, the second may make do with a weaker one.
    for row, trial in np.argwhere((claims > 1).any(axis=-1)).tolist():
        from scipy.optimize import linear_sum_assignment  # Slow to import.

        near = _near(cells, parameters, tolerance, (row, trial), np.s_[trial, :, None])
        preference = np.arange(near.shape[-1], 0, -1)
        targets, peaks = linear_sum_assignment(near * preference, maximize=True)
        hits[row, trial] = False
        hits[row, trial, peaks] = near[targets, peaks]
    return hits


def parameters_in(cells: Cells) -> list[Parameter]:
    """The parameters that some true path of a block has. The required ones are always there."""
    return [
        parameter
        for parameter in PARAMETERS
        if parameter.is_required
        or (
            parameter.named("error") in cells
            and not np.isnan(cells[f"true_{parameter.name}"]).all()
        )
    ]


def _columns(cells: Cells, kind: str, index: tuple, parameters: list[Parameter]) -> Cells:
    return {p.name: cells[f"{kind}_{p.name}"][index] for p in parameters}


def _near(
    cells: Cells, parameters: list[Parameter], tolerance: Tolerance, peaks: tuple, targets: tuple
) -> Array:
    """Whether these peaks are within the tolerance of these targets, which broadcast."""
    wraps = cells["endfire_wraps"][targets[0], None] == 1
    values = _columns(cells, "peak", peaks, parameters)
    true_values = _columns(cells, "true", targets, parameters)
    return is_within(in_tolerances(values, true_values, tolerance, wraps))


def crowded_trials(cells: Cells, tolerance: Tolerance) -> Array:
    """Where two targets are so close that least squares may not pair each with its own hit.

    With n parameters, a hit costs at most n. Past 1 + root n tolerances, a swap costs more.
    """
    parameters, wraps = parameters_in(cells), cells["endfire_wraps"][:, None] == 1
    crowded = np.zeros(len(wraps), bool)
    for target in range(1, cells["true_delay_ns"].shape[-1]):
        earlier = _columns(cells, "true", np.s_[:, :target], parameters)
        this = _columns(cells, "true", np.s_[:, target, None], parameters)
        sizes = in_tolerances(earlier, this, tolerance, wraps)
        crowded |= (sizes.max(axis=0) < 1.1 + np.sqrt(len(sizes))).any(axis=-1)
    return crowded


def roc_counts(cells: Cells, hits: Array) -> Array:
    """Methods x 2 x `THRESHOLDS`: the found targets and the false paths of all trials.

    A count is NaN at a threshold that a peak which is not stored may exceed.
    """
    strength, done = cells["peak_strength"], cells["status"] == DONE
    stored = done[..., None] & ~np.isnan(strength)
    # A method without candidates has no `peak_floor`, but may have more paths than are stored.
    weakest = np.fmin.reduce(strength, axis=-1)
    overflow = np.where(cells["n_detected"] > stored.sum(axis=-1), weakest, 0)
    floor = np.where(np.isnan(cells["peak_floor"]), overflow, cells["peak_floor"])
    highest_floor = np.where(done, floor, 0).max(axis=1)

    counts = np.empty((len(strength), 2, THRESHOLDS.size))
    for row in range(len(strength)):
        for column, kind in enumerate((hits[row], ~hits[row])):
            ordered = np.sort(strength[row][stored[row] & kind])
            counts[row, column] = ordered.size - np.searchsorted(ordered, THRESHOLDS, "right")
        counts[row, :, highest_floor[row] > THRESHOLDS] = np.nan
    return counts
