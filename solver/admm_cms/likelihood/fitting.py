"""The channel that an estimate's paths give, with the gains that fit a capture best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.gains import Projection
from admm_cms.likelihood.interpolation import squint_terms
from admm_cms.likelihood.tones import centred_factor
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.directions import unit_vectors
from admm_cms.model.errors import require
from admm_cms.model.estimate import Estimate
from admm_cms.model.response import antenna_factor_with_slopes, time_factor_with_slope, tone_factor

SQUINT_ERROR = 1e-11


class Rebuilt(NamedTuple):
    """The paths, fitted to one band."""

    gains: Array
    """Snapshots x paths, with the phase at the centre of the array and of the tones."""
    gram: Array
    """Paths x paths: the inner products of their matrices, pilots included."""
    channel: Array
    """As in `rebuild`."""


def rebuild(capture: Capture, estimate: Estimate) -> list[Array]:
    """Each band's channel, from the estimate's paths with least-squares gains.

    Gains are free in each band, and along each outer axis for which the estimate has no column. Its
    `range_m`, `beam_squint`, `timing_offset_ns` and `filter_response` are honoured.

    Returns:
        For each band, snapshots x antennas x subcarriers, without the pilots and also on empty
        tones: `band.snapshots - channel * band.pilots` is what the paths leave unexplained. Absent
        antennas are zero.
    """
    return [fit.channel for fit in fit_paths(capture, estimate)]


def fit_paths(capture: Capture, estimate: Estimate) -> list[Rebuilt]:
    """The least-squares fit of the estimate's paths to each band."""
    fits = []
    offsets, responses = _offsets_ns(capture, estimate), _responses(capture, estimate)
    for band, offset_ns, response in zip(capture.bands, offsets, responses, strict=True):
        y = band.snapshots * np.sign(band.pilots).conj()
        if offset_ns.any():
            is_shared = offset_ns.size == band.n_snapshots  # By its transmit antennas.
            offset_ns = offset_ns.repeat(band.n_tx_antennas if is_shared else 1)
            turn = tone_factor(0, band.subcarrier_spacing_hz, band.n_subcarriers, offset_ns)
            fit = _fit(band, y * turn.conj()[:, None], estimate, response)
            fits.append(fit._replace(channel=fit.channel * turn[:, None]))
        else:
            fits.append(_fit(band, y, estimate, response))
    return fits


def band_atoms(
    band: Band,
    vectors: Array,
    delay_ns: Array,
    curvature_per_m: Array | None,
    *,
    squint_error: float | None,
    tx_vectors: Array | None = None,
    speed_m_s: Array | None = None,
) -> list[Array]:
    """The factors of `Atoms` for one band's own tones, without the pilots or the delay's slope.

    Args:
        band: Gives the antennas and the tones.
        vectors: The directions, and any changes of them to take slopes by. See `View.vectors`.
        delay_ns: Each path's delay.
        curvature_per_m: Each path's 1 / range, or `None` for plane waves.
        squint_error: How closely to follow beam squint, or `None` to leave it out.
        tx_vectors: Like `vectors`, for a factor over the transmit antennas.
        speed_m_s: Each path's speed, for a factor over the snapshots.

    Returns:
        The factors, outermost first. They are zero where an antenna or a snapshot is absent.
    """
    frequency_hz, shares = np.array([band.carrier_hz]), np.ones((1, 1))
    if squint_error is not None:
        frequency_hz, shares = squint_terms(band, squint_error)
    antenna = antenna_factor_with_slopes(band.position_m, frequency_hz, vectors, curvature_per_m)
    tone = centred_factor(band.n_subcarriers, band.subcarrier_spacing_hz, delay_ns)
    factors = [antenna * band.has_antenna, (tone[:, None] * shares)[None]]
    if tx_vectors is not None and band.tx_position_m is not None:
        leaving = antenna_factor_with_slopes(band.tx_position_m, frequency_hz, tx_vectors)
        factors.insert(0, leaving * band.has_tx_antenna)
    if speed_m_s is not None and band.time_s is not None:
        moving = time_factor_with_slope(band.time_s - band.time_s.mean(), frequency_hz, speed_m_s)
        factors.insert(0, moving * band.has_snapshot)
    return factors


def _offsets_ns(capture: Capture, estimate: Estimate) -> list[Array]:
    """For each band, its one timing offset or that of each snapshot."""
    offsets = []
    if estimate.timing_offset_ns is not None:
        offsets = [np.atleast_1d(offset) for offset in np.atleast_1d(estimate.timing_offset_ns)]
    if not any(offset.any() for offset in offsets):
        return [np.zeros(1)] * len(capture.bands)
    require(
        len(offsets) == len(capture.bands),
        f"the estimate has timing offsets for {len(offsets)} bands, but the capture has "
        f"{len(capture.bands)}: select the bands that were used",
    )
    return offsets


def _responses(capture: Capture, estimate: Estimate) -> Sequence[Array]:
    """For each band, the receiver's gain at its tones."""
    if estimate.filter_response is None:
        return [np.ones(1)] * len(capture.bands)
    theirs = [np.size(response) for response in estimate.filter_response]
    own = [band.n_subcarriers for band in capture.bands]
    require(
        theirs == own,
        f"the estimate has a filter_response over {theirs} tones, but the capture's bands have "
        f"{own}: select the bands that were used",
    )
    return estimate.filter_response


def _fit(band: Band, y: Array, estimate: Estimate, response: Array) -> Rebuilt:
    """Least squares, where `y` is the snapshots without the pilots' phases."""
    departure = None
    if estimate.departure_deg is not None:
        departure = unit_vectors(estimate.departure_deg, estimate.departure_elevation_deg)[None]
    # Time lies outside the transmit antennas, so it can have a factor only if they do.
    can_move = departure is not None or band.tx_position_m is None
    factors = band_atoms(
        band,
        unit_vectors(estimate.angle_deg, estimate.elevation_deg)[None],
        np.nan_to_num(estimate.delay_ns),  # A single tone has none.
        None if estimate.range_m is None else 1 / np.maximum(estimate.range_m, 1e-9),
        squint_error=SQUINT_ERROR if estimate.beam_squint else None,
        tx_vectors=departure,
        speed_m_s=estimate.speed_m_s if can_move else None,
    )
    *across, tone = (factor[:1] for factor in factors)
    tone = tone * response
    blocks = y.reshape(-1, *(factor.shape[-1] for factor in across), band.n_subcarriers)
    fit = Projection(Atoms(*across, tone * np.abs(band.pilots)), blocks)
    return Rebuilt(fit.gain.T, fit.gram, Atoms(*across, tone).synthesise(fit.gain).reshape(y.shape))
