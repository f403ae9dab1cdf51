"""NMSE: how well an estimate's paths rebuild the channel."""

from functools import lru_cache

import numpy as np

from admm_cms.evaluation.metrics.base import Metric, Quantity, Trial
from admm_cms.likelihood.fitting import rebuild
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import InputError
from admm_cms.model.estimate import Estimate

MOST_PATHS = 64
"""A sweep fits this many of the strongest paths, or twice its targets. Noise has thousands."""


def nmse(estimate: Estimate, truth: Channel, capture: Capture) -> float:
    """The normalised mean squared error of the channel that an estimate's paths rebuild.

    The paths get the least-squares gains of each band and snapshot. The reference is
    `truth.noiseless`, so it has the antennas' errors, but no dense multipath.

    Args:
        estimate: The estimated paths.
        truth: The true paths, as `simulate` gave them.
        capture: The capture that came with them, or some of its bands.

    Returns:
        The error's energy over the channel's, summed over the bands, the antennas that are not
        absent and the tones that have a pilot, and averaged over the snapshots. It is linear, and 1
        for an estimate without paths.
    """
    error = energy = 0.0
    rebuilt = rebuild(capture, estimate)
    for band, true, channel in zip(capture.bands, _noiseless(truth, capture), rebuilt, strict=True):
        channel = channel.reshape(-1, *true.shape)
        is_seen = band.has_antenna[:, None] & (band.pilots != 0)
        if true.ndim > 2:  # Its rows are the snapshots' own, and some may be lost.
            has_data = np.asarray(band.has_data.reshape(channel.shape[:-2]).any(axis=0))
            is_seen = is_seen & has_data[..., None, None]
        residual = channel - true
        if not is_seen.all():
            residual, true = residual * is_seen, true * is_seen
        error += np.vdot(residual, residual).real / len(channel)
        energy += np.vdot(true, true).real
    return float(error / energy) if energy else np.nan


@lru_cache(maxsize=1)
def _noiseless(truth: Channel, capture: Capture) -> list[Array]:
    """All methods of a trial share this."""
    rows = truth.rows(capture)
    return [truth.response(k, band) for k, band in zip(rows, capture.bands, strict=True)]


def _measure(trial: Trial) -> dict[str, float | Array]:
    paths, most = trial.estimate, max(MOST_PATHS, 2 * trial.targets.delay_ns.size)
    if len(paths) > most:
        paths = paths.subset(slice(most))
    try:
        return {"nmse": nmse(paths, trial.truth, trial.capture)}
    except (InputError, np.linalg.LinAlgError):  # As with timing offsets for only some bands.
        return {"nmse": np.nan}


METRIC = Metric(_measure, {"nmse": Quantity("1", "NMSE of the channel rebuilt from the paths")})
