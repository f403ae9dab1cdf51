"""The simulated model's bounds: Cramér-Rao with free and with coherent gains, and Ziv-Zakai."""

from functools import reduce

import numpy as np

from admm_cms.evaluation.bounds.information import BandInformation, band_information, unknowns
from admm_cms.evaluation.bounds.ties import is_locked, stray_variance, tie_information
from admm_cms.evaluation.bounds.ziv_zakai import Confusion
from admm_cms.likelihood.gains import with_band_offsets
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require
from admm_cms.model.grid import Grid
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


def bounds(
    capture: Capture, truth: Channel, *, grid: Grid = Grid(), phase_spread_deg: float | None = None
) -> dict[str, Array]:
    """Each path's least RMS error in every parameter, with free gains and with coherent ones.

    Args:
        capture: As in `cramer_rao_bound`. Unless it is `phase_locked`, each band has an unknown
            phase, and coherence sharpens only the differences between delays.
        truth: The paths, as `simulate` returns them.
        grid: The Ziv-Zakai bound takes a delay as equally likely anywhere in its window.
        phase_spread_deg: How far a path's phase strays in each band. `None` takes the spread that
            the truth was drawn with, or else the one that each path's gains show.

    Returns:
        Arrays with one entry per path, which is infinite where nothing can be identified.
        `angle_deg`, `delay_ns` and every other parameter that the truth has or the capture shows
        are `cramer_rao_bound`'s. `coherent_angle_deg`, `coherent_delay_ns` and so on are for one
        phase per path, with a free size in each band. `ziv_zakai_delay_ns` is for those coherent
        paths too, and counts slips to other fringes. It takes all else as known but the phase.
    """
    require(
        phase_spread_deg is None or phase_spread_deg >= 0,
        f"phase_spread_deg must be at least 0, but is {phase_spread_deg}",
    )
    bands = _information(capture, truth)
    variance, locked = stray_variance(capture, truth, phase_spread_deg), is_locked(capture, truth)
    tied = tie_information(bands, variance, locked, _has_offsets(truth)) if bands else 0.0
    free, coherent = (_by_name(capture, truth, bands, extra) for extra in (0.0, tied))
    snr = np.reshape([band.snr for band in bands], (len(capture.bands), -1))
    if not locked:
        # Coherent paths can slip only together, as the bands' own phases would hide that.
        is_tied = np.isfinite(variance)
        snr = np.where(is_tied, snr[:, is_tied].sum(axis=1, keepdims=True), snr)
        variance = np.full_like(variance, np.inf)
    ziv_zakai_ns = np.full_like(variance, np.inf)
    if capture.sees_delay:
        confusion = Confusion(capture.bands, _tone_shares(capture, truth), grid.delay_span_ns)
        ziv_zakai_ns[:] = list(map(confusion.bound_ns, snr.T, variance))
    named = {f"coherent_{name}": values for name, values in coherent.items()}
    return free | named | {f"ziv_zakai_{DELAY.name}": ziv_zakai_ns}


def path_bounds(capture: Capture, truth: Channel) -> dict[str, Array]:
    """`cramer_rao_bound` for every parameter that the truth has or the capture shows, by name."""
    return _by_name(capture, truth, _information(capture, truth))


def path_covariance(
    capture: Capture, truth: Channel, is_coherent: bool = False
) -> tuple[list[str], Array]:
    """The parameters' names, and their bound with a row for each of them and then each path.

    What cannot be identified has infinity on the diagonal. There must be a path.
    """
    truth, bands = truth.as_seen(capture), _information(capture, truth)
    if not is_coherent:
        return _covariance(truth, bands, 0.0)
    variance, locked = stray_variance(capture, truth, None), is_locked(capture, truth)
    return _covariance(truth, bands, tie_information(bands, variance, locked, _has_offsets(truth)))


def _information(capture: Capture, truth: Channel) -> list[BandInformation]:
    """What each band tells of the paths as the capture shows them, if there is a path."""
    require(all(band.noise_var for band in capture.bands), "the bound needs a positive noise_var")
    if not truth.delay_ns.size:
        return []
    truth = truth.as_seen(capture)
    pairs = zip(capture.bands, truth.rows(capture), strict=True)
    return [band_information(band, truth, row) for band, row in pairs]


def _has_offsets(truth: Channel) -> bool:
    return any(reception.timing_offset_ns for reception in truth.reception)


def _tone_shares(capture: Capture, truth: Channel) -> list[Array]:
    """For each band, how a path's energy is shared among the tones."""
    shares = []
    for band, row in zip(capture.bands, truth.rows(capture), strict=True):
        power = np.abs(band.pilots * truth.reception_of(row, band).filter_gain(band.n_subcarriers))
        shares.append(power**2 / (power @ power))
    return shares


def _by_name(
    capture: Capture, truth: Channel, bands: list[BandInformation], tied: Array | float = 0.0
) -> dict[str, Array]:
    """Each parameter's bound, from the bands' information and that of any ties."""
    count = truth.delay_ns.size
    named = {p.name: np.full(count, np.inf) for p in (*parameters_of(truth), *capture.parameters)}
    if not count:
        return named
    names, covariance = _covariance(truth.as_seen(capture), bands, tied)
    return named | dict(zip(names, np.sqrt(covariance.diagonal()).reshape(-1, count), strict=True))


def _covariance(
    truth: Channel, bands: list[BandInformation], tied: Array | float
) -> tuple[list[str], Array]:
    count = truth.delay_ns.size
    size = bands[0].alone.size
    # The first band's clock is the reference.
    free = np.r_[:size, size + 1 : size + len(bands)] if _has_offsets(truth) else np.arange(size)
    fisher = with_band_offsets([band.fisher for band in bands], count)[free][:, free] + tied
    alone = with_band_offsets([band.alone for band in bands], count)[free]
    covariance = _inverse(fisher, alone)[:size, :size]
    variance, units = covariance.diagonal().reshape(-1, count).copy(), unknowns(truth)
    # The bound grows without limit as two paths merge, but their Fisher matrix does not show it.
    variance[:, reduce(np.minimum, [band.inflation for band in bands]) > MERGED] = np.inf
    is_angle = np.array([[parameter.unit == ANGLE.unit] for parameter in units])
    variance[is_angle & (variance > BOUNDLESS**2)] = np.inf
    np.fill_diagonal(covariance, variance.ravel())
    unit = np.concatenate([np.broadcast_to(value, count) for value in units.values()])
    with np.errstate(invalid="ignore"):  # The unit of an infinite range
        return [parameter.name for parameter in units], covariance * np.outer(unit, unit)


def _inverse(fisher: Array, alone: Array) -> Array:
    """The inverse, with infinity on its diagonal where there is no information."""
    # In units of what each parameter would have alone, rounding shows as eigenvalues near zero.
    unit = np.sqrt(np.where(alone > 0, alone, 1))
    values, vectors = np.linalg.eigh(fisher / (unit[:, None] * unit))
    informative = values > ROUNDING
    inverse = (vectors[:, informative] / values[informative]) @ vectors[:, informative].T
    unknown = np.flatnonzero((vectors[:, ~informative] ** 2).sum(axis=1) > 1e-6)
    inverse[unknown, unknown] = np.inf
    return inverse / np.outer(unit, unit)
