"""The channel that an estimate's paths give, with the gains that fit a capture best."""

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
from admm_cms.model.response import antenna_factor_with_slopes, tone_factor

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

    Gains are free in each band and snapshot. The estimate's `range_m`, `beam_squint` and
    `timing_offset_ns` are honoured.

    Returns:
        For each band, snapshots x antennas x subcarriers, without the pilots and also on empty
        tones: `band.snapshots - channel * band.pilots` is what the paths leave unexplained. Absent
        antennas are zero.
    """
    return [fit.channel for fit in fit_paths(capture, estimate)]


def fit_paths(capture: Capture, estimate: Estimate) -> list[Rebuilt]:
    """The least-squares fit of the estimate's paths to each band."""
    fits = []
    for band, offset_ns in zip(capture.bands, _offsets_ns(capture, estimate), strict=True):
        y = band.snapshots * np.sign(band.pilots).conj()
        if offset_ns.any():
            turn = tone_factor(0, band.subcarrier_spacing_hz, band.n_subcarriers, offset_ns)[
                :, None
            ]
            fit = _fit(band, y * turn.conj(), estimate)
            fits.append(fit._replace(channel=fit.channel * turn))
        else:
            fits.append(_fit(band, y, estimate))
    return fits


def band_atoms(
    band: Band,
    vectors: Array,
    delay_ns: Array,
    curvature_per_m: Array | None,
    *,
    squint_error: float | None,
) -> tuple[Array, Array]:
    """The factors of `Atoms` for one band's own tones, without the pilots or the delay's slope.

    Args:
        band: Gives the antennas and the tones.
        vectors: The directions, and any changes of them to take slopes by. See `View.vectors`.
        delay_ns: Each path's delay.
        curvature_per_m: Each path's 1 / range, or `None` for plane waves.
        squint_error: How closely to follow beam squint, or `None` to leave it out.
    """
    frequency_hz, shares = np.array([band.carrier_hz]), np.ones((1, 1))
    if squint_error is not None:
        frequency_hz, shares = squint_terms(band, squint_error)
    antenna = antenna_factor_with_slopes(band.position_m, frequency_hz, vectors, curvature_per_m)
    tone = centred_factor(band.n_subcarriers, band.subcarrier_spacing_hz, delay_ns)
    return antenna * band.has_antenna, (tone[:, None] * shares)[None]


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


def _fit(band: Band, y: Array, estimate: Estimate) -> Rebuilt:
    """Least squares, where `y` is the snapshots without the pilots' phases."""
    antenna, tone = band_atoms(
        band,
        unit_vectors(estimate.angle_deg, estimate.elevation_deg)[None],
        estimate.delay_ns,
        None if estimate.range_m is None else 1 / np.maximum(estimate.range_m, 1e-9),
        squint_error=SQUINT_ERROR if estimate.beam_squint else None,
    )
    fit = Projection(Atoms(antenna[:1], tone * np.abs(band.pilots)), y)
    return Rebuilt(fit.gain.T, fit.gram, Atoms(antenna[:1], tone).synthesise(fit.gain))
