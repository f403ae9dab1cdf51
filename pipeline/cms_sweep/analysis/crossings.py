"""What is read off a whole curve over power or SNR: its best threshold, and where it succeeds."""

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.intervals import crossing, ratio, wilson
from cms_sweep.analysis.peak_hits import THRESHOLDS
from cms_sweep.analysis.statistics import Columns

SRP_LEVEL = 0.9


def at_best_threshold(halves: Array, adjustable: Array, thin: Array) -> Columns:
    """Each curve at the threshold with the highest mean SRP on the even trials, on the odd ones.

    Args:
        halves: Methods x levels x the axes x (even, odd) x (trials, successes per threshold).
        adjustable: Methods x levels x the axes: where the peaks go on below the threshold.
        thin: Likewise: the points that have no say in the choice.

    Returns:
        Columns over methods x levels x the axes. A curve whose even trials never succeed has no
        best threshold. Its SRP is then known only where no threshold lets an odd one succeed.
    """
    even, odd = halves[..., 0, :] * ~thin[..., None], halves[..., 1, :]
    merit = np.nansum(ratio(even[..., 1:], even[..., :1]), axis=1, keepdims=True)
    highest = merit.max(axis=-1, keepdims=True)
    tied = np.cumsum(merit >= highest - 1e-12, axis=-1)
    middle = (2 * tied >= tied[..., -1:]).argmax(axis=-1)

    has_choice = adjustable.any(axis=1, keepdims=True)
    chosen = has_choice & (highest[..., 0] > 0)
    trials = odd[..., 0].astype(float)
    successes = np.take_along_axis(odd[..., 1:], middle[..., None], axis=-1)[..., 0]
    arbitrary = has_choice & ~chosen & odd[..., 1:].any(axis=-1)
    successes = np.where(arbitrary, np.nan, successes)
    low, high = wilson(successes, trials)
    return {
        "threshold": np.broadcast_to(np.where(chosen, THRESHOLDS[middle], np.nan), trials.shape),
        "trials": trials,
        "srp": ratio(successes, trials),
        "srp_low": low,
        "srp_high": high,
    }


def crossings(level: str, levels: Array, columns: Columns, thin: Array) -> Columns:
    """Methods x the axes: the level at which SRP reaches 0.9, and where its interval does.

    Curves need not cover all levels and trials, so each comes with its own extent. The columns are
    named after `level`, which is `power_dbm` or `snr_db`. `thin` points are left out.
    """
    stem, unit = level.split("_")
    order, known = np.argsort(levels), ~np.isnan(columns["srp"]) & ~thin
    covered = np.where(known, levels.reshape(-1, *[1] * (known.ndim - 2)), np.nan)
    result = {
        f"from_{unit}": np.fmin.reduce(covered, axis=1),
        f"to_{unit}": np.fmax.reduce(covered, axis=1),
        "fewest_trials": np.fmin.reduce(np.where(known, columns["trials"], np.nan), axis=1),
    }
    sources = {level: "srp", f"{stem}_low_{unit}": "srp_high", f"{stem}_high_{unit}": "srp_low"}
    for name, source in sources.items():
        curves = np.where(known, columns[source], np.nan)
        result[name] = np.apply_along_axis(
            lambda srp: crossing(levels[order], srp[order], SRP_LEVEL), 1, curves
        )
    return result
