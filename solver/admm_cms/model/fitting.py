"""The channel that an estimate's paths give, with the gains that fit a capture best."""

from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.errors import require
from admm_cms.model.estimate import Estimate
from admm_cms.model.line_response import delay_steering, extra_length_m
from admm_cms.model.response import SPEED_OF_LIGHT_M_S

_LOADING = 1e-12
"""The share added to the Gram matrix's diagonal, which keeps coincident paths solvable."""


class BandFit(NamedTuple):
    """The paths, fitted to one band."""

    gains: Array
    """Snapshots x paths, with the phase at the centre of the array and of the tones."""
    gram: Array
    """Paths x paths: the inner products of their matrices, pilots included."""
    channel: Array
    """As in `rebuild`."""


def rebuild(capture: Capture, estimate: Estimate) -> list[Array]:
    """Each band's channel, from the estimate's paths with least-squares gains.

    Gains are free in each band and snapshot. The estimate's `range_m`, `beam_squint` and
    `timing_offset_ns` are honoured.

    Returns:
        For each band, snapshots x antennas x subcarriers, without the pilots and also on empty
        tones: `band.snapshots - channel * band.pilots` is what the paths leave unexplained.
    """
    return [fit.channel for fit in fit_paths(capture, estimate)]


def fit_paths(capture: Capture, estimate: Estimate) -> list[BandFit]:
    """The least-squares fit of the estimate's paths to each band."""
    fits = []
    for band, offset_ns in zip(capture.bands, _offsets_ns(capture, estimate), strict=True):
        matched = band.snapshots * band.pilots.conj()
        if offset_ns.any():
            turn = delay_steering(band.n_subcarriers, 0, band.subcarrier_spacing_hz, offset_ns)
            fit = _fit(band, matched * turn.T.conj()[:, None], estimate)
            fits.append(fit._replace(channel=fit.channel * turn.T[:, None]))
        else:
            fits.append(_fit(band, matched, estimate))
    return fits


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


def _fit(band: Band, matched: Array, estimate: Estimate) -> BandFit:
    """Least squares, where `matched` is the snapshots times the pilots' conjugates."""
    spacing_hz = band.subcarrier_spacing_hz
    lowest_hz = -spacing_hz * (band.n_subcarriers - 1) / 2
    delay = delay_steering(band.n_subcarriers, lowest_hz, spacing_hz, estimate.delay_ns)
    power = np.abs(band.pilots) ** 2
    if estimate.beam_squint:
        tones_hz = band.first_tone_hz + spacing_hz * np.arange(band.n_subcarriers)
        cycles = _lengths_m(band, estimate)[:, None] * tones_hz[:, None] / SPEED_OF_LIGHT_M_S
        atoms = (np.exp(-2j * np.pi * cycles) * delay).reshape(matched[0].size, len(estimate))
        gram = (atoms.conj().T * np.tile(power, band.n_antennas)) @ atoms
        gains = _solve(gram, matched.reshape(len(matched), -1) @ atoms.conj())
        return BandFit(gains, gram, (gains @ atoms.T).reshape(matched.shape))

    # Without squint a path's matrix is an outer product, and need never be formed.
    cycles = _lengths_m(band, estimate) * band.carrier_hz / SPEED_OF_LIGHT_M_S
    angle = np.exp(-2j * np.pi * cycles)
    gram = (angle.conj().T @ angle) * ((delay.conj().T * power) @ delay)
    gains = _solve(gram, (angle.conj() * (matched @ delay.conj())).sum(axis=1))
    return BandFit(gains, gram, (angle * gains[:, None]) @ delay.T)


def _lengths_m(band: Band, estimate: Estimate) -> Array:
    """Antennas x paths: how much further each path runs than to the array's centre."""
    spacing_m = band.spacing_wavelengths * SPEED_OF_LIGHT_M_S / band.carrier_hz
    position_m = spacing_m * centred(band.n_antennas)[:, None]
    curvature = 0.0 if estimate.range_m is None else 1 / np.maximum(estimate.range_m, 1e-9)
    return extra_length_m(position_m, np.sin(np.radians(estimate.angle_deg)), curvature)


def _solve(gram: Array, seen: Array) -> Array:
    loaded = gram + np.diag(_LOADING * gram.diagonal())
    return np.linalg.solve(loaded, seen.T).T
