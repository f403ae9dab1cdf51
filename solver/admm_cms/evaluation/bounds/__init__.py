"""The Cramér-Rao bound of the simulated model."""

from functools import reduce

import numpy as np

from admm_cms.evaluation.bounds.information import band_information, unknowns
from admm_cms.likelihood.gains import with_band_offsets
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require
from admm_cms.model.parameters import ANGLE, DELAY, parameters_of

ROUNDING = 1e-11
"""Information below this share of a parameter's own is taken as none."""
MERGED = 1e6
"""A path counts as merged with others once they inflate its gain's variance this much."""
BOUNDLESS = 1e9
"""An angle's deviation past this many radians comes from a slope that is zero but for rounding."""


def cramer_rao_bound(capture: Capture, truth: Channel) -> tuple[Array, Array]:
    """Each path's least standard deviation in angle and in delay, for an unbiased estimator.

    All paths are unknown together, and so is each one's complex gain in each band and snapshot.
    The bound follows what was simulated: unknown ranges, beam squint, unknown timing offsets
    against the capture's first band, and dense multipath as coloured noise of known covariance.
    The receiver's filter is taken as known, so it costs only the power that it takes away.
    Elevations are unknown where the array sees them, and absent antennas are left out. So are the
    antennas' errors and a user's own impairments. See S. M. Kay, "Fundamentals
    of Statistical Signal Processing: Estimation Theory", 1993, chapter 15.

    Args:
        capture: Gives the arrays, the pilots, the snapshots and `noise_var`. It may hold only some
            of the truth's bands, as `Capture.select` leaves it.
        truth: The paths, as `simulate` returns them.

    Returns:
        The deviations in degrees and in nanoseconds, each with one entry per path. What cannot be
        identified gets infinity.
    """
    deviations = path_bounds(capture, truth)
    return deviations[ANGLE.name], deviations[DELAY.name]


def path_bounds(capture: Capture, truth: Channel) -> dict[str, Array]:
    """`cramer_rao_bound` for every parameter that the truth has or the capture shows, by name."""
    require(all(band.noise_var for band in capture.bands), "the bound needs a positive noise_var")
    count = truth.delay_ns.size
    bounds = {p.name: np.full(count, np.inf) for p in (*parameters_of(truth), *capture.parameters)}
    if not count:
        return bounds
    truth = truth.as_seen(capture)
    bands = [
        band_information(band, truth, row)
        for band, row in zip(capture.bands, truth.rows(capture), strict=True)
    ]
    size = bands[0].alone.size
    has_offsets = any(reception.timing_offset_ns for reception in truth.reception)
    # The first band's clock is the reference.
    free = np.r_[:size, size + 1 : size + len(bands)] if has_offsets else np.arange(size)
    fisher = with_band_offsets([band.fisher for band in bands], count)[free][:, free]
    alone = with_band_offsets([band.alone for band in bands], count)[free]
    deviation = _deviations(fisher, alone)[:size].reshape(-1, count)
    # The bound grows without limit as two paths merge, but their Fisher matrix does not show it.
    deviation[:, reduce(np.minimum, [band.inflation for band in bands]) > MERGED] = np.inf
    for (parameter, unit), values in zip(unknowns(truth).items(), deviation, strict=True):
        is_boundless = values > BOUNDLESS if parameter.unit == ANGLE.unit else False
        bounds[parameter.name] = np.where(is_boundless, np.inf, values * unit)
    return bounds


def _deviations(fisher: Array, alone: Array) -> Array:
    """The roots of the inverse's diagonal, and infinity where there is no information."""
    # In units of what each parameter would have alone, rounding shows as eigenvalues near zero.
    unit = np.sqrt(np.where(alone > 0, alone, 1))
    values, vectors = np.linalg.eigh(fisher / (unit[:, None] * unit))
    informative = values > ROUNDING
    shares = vectors**2
    deviation = np.sqrt(shares[:, informative] @ (1 / values[informative])) / unit
    deviation[shares[:, ~informative].sum(axis=1) > 1e-6] = np.inf
    return deviation
