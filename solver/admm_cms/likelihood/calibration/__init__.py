"""Remove a receiver's chains from a capture, by a reference capture of one known path."""

import warnings
from dataclasses import replace

import numpy as np

from admm_cms.likelihood.calibration.checks import (
    check_quality,
    clear_tones,
    doubts,
    matching_tones,
)
from admm_cms.likelihood.calibration.response import (
    noise_of,
    phase_slopes,
    shared_response,
    smoothed,
)
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture, list_ghz
from admm_cms.model.directions import unit_vectors
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.response import METRES_PER_NS, extra_length_m, phasor
from admm_cms.model.units import require_nanoseconds

_MOST_SAMPLES = 2**22
"""Of a longer reference, only the first snapshots are used."""
_FLAT = 1.15
"""A filter whose greatest gain is within this factor of its least leaves the pilots as they are."""


def calibrate(
    capture: Capture,
    reference: Capture,
    angle_deg: float = 0,
    delay_ns: float = 0,
    *,
    elevation_deg: float = 0,
) -> Capture:
    """Remove the gain, the phase and the filter of each receive chain, for any method.

    The reference's snapshots may each have their own gain and clock. They are lined up with the
    first, averaged, and smoothed over the tones. A `UserWarning` tells of a reference that is much
    noisier than the capture, or seems to have several paths.

    Args:
        capture: The data to correct.
        reference: One plane wave, seen by the same receiver with the same settings. Cables of equal
            length from a splitter give 0 degrees. It needs the capture's antennas and tones, and
            may have more bands or tones. Its transmit antennas count as snapshots.
        angle_deg: The azimuth of that wave.
        delay_ns: Its delay. The calibrated capture's delays are by the same clock.
        elevation_deg: Its elevation.

    Returns:
        The capture of an ideal receiver, in which `y / pilots` is the channel. Where the filter
        left a tone with a lower SNR, its pilot is weaker too, so that the noise stays white. The
        bands stay phase-locked only if the reference's are.

    Raises:
        InputError: If the reference does not fit the capture, changes between its snapshots, or is
            too noisy to divide by.
    """
    require_range("the reference's angle_deg", angle_deg, -360, 360)
    require_range("the reference's elevation_deg", elevation_deg, -90, 90)
    require_range("the reference's delay_ns", delay_ns)
    require_nanoseconds("the reference's delay_ns", [delay_ns])
    direction = unit_vectors(np.array([angle_deg], float), np.array([elevation_deg], float))
    bands, notes = [], []
    for band in capture.bands:
        where = f"the reference at {list_ghz([band.carrier_hz])}"
        own = _band_for(band, reference)
        try:
            corrected, own_notes = _calibrated(band, own, direction, delay_ns)
        except InputError as error:
            raise InputError(f"{where} cannot be used: {error}") from None
        bands.append(corrected)
        notes += [f"{where} {note}" for note in own_notes]
    if capture.phase_locked and not reference.phase_locked and len(bands) > 1:
        notes.append("the reference's bands are not phase_locked, so the calibrated ones are not")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    is_locked = capture.phase_locked and (reference.phase_locked or len(bands) == 1)
    return replace(capture, bands=tuple(bands), phase_locked=is_locked)


def _band_for(band: Band, reference: Capture) -> Band:
    """The reference's band that is nearest to this one. Their tones must overlap."""
    own = min(reference.bands, key=lambda other: abs(other.centre_hz - band.centre_hz))
    reach_hz = sum(each.subcarrier_spacing_hz * each.n_subcarriers / 2 for each in (own, band))
    require(
        abs(own.centre_hz - band.centre_hz) <= reach_hz or own.carrier_hz == band.carrier_hz,
        f"the reference has no band at the carrier of {list_ghz([band.carrier_hz])}, only at "
        f"{list_ghz(other.carrier_hz for other in reference.bands)}: chains differ between bands",
    )
    return own


def _calibrated(
    band: Band, reference: Band, direction: Array, delay_ns: float
) -> tuple[Band, list[str]]:
    """The band without its chains, and any doubts about the reference."""
    tones, antennas = np.flatnonzero(band.pilots), np.flatnonzero(band.has_antenna)
    channel = _channel(reference, antennas, matching_tones(band, reference))
    response = shared_response(channel, tones)
    if reference.noise_var and response.n_snapshots == 1 and tones.size < 3:
        noise = reference.noise_var / np.abs(reference.y).max() ** 2
        response = response._replace(variance=np.full(antennas.size, noise))
    check_quality(response, noise_of(channel, tones), antennas)
    smooth = smoothed(response.mean, tones, response.variance)
    is_clear = clear_tones(smooth, response.variance)

    own = _channel(band, antennas, tones)
    own_error = noise_of(own, tones) / np.mean(np.abs(own[:16]) ** 2) / band.has_data.sum()
    error = np.mean(response.variance / np.mean(np.abs(smooth) ** 2, axis=1))
    tones, smooth = tones[is_clear], smooth[:, is_clear]
    chains = smooth / _known_path(band, smooth, tones, direction, delay_ns)
    chains /= np.sqrt(np.mean(np.abs(chains) ** 2))
    notes = doubts(chains, is_clear, error, error / own_error if own_error > 1e-12 else 0)

    weight = _tone_weights(chains, response.scatter[:, is_clear])
    factor = np.zeros((band.n_antennas, band.n_subcarriers), complex)
    factor[np.ix_(antennas, tones)] = weight / chains
    pilots = np.zeros_like(band.pilots)
    pilots[tones] = weight * band.pilots[tones]
    noise_gain = float(np.mean(np.abs(weight / chains) ** 2))
    noise_var = None if band.noise_var is None else band.noise_var * noise_gain
    return replace(band, y=band.y * factor, pilots=pilots, noise_var=noise_var), notes


def _channel(band: Band, antennas: Array, tones: Array) -> Array:
    """Snapshots x antennas x tones, without the pilots and the lost snapshots."""
    kept = np.flatnonzero(band.has_data)[: max(2, _MOST_SAMPLES // band.snapshots[0].size)]
    y = band.snapshots[np.ix_(kept, antennas, tones)]
    require(y.any(), "it is all zero on the capture's tones")
    return y[y.any(axis=(1, 2))] / np.abs(band.y).max() / band.unit_pilots[tones]


def _known_path(band: Band, seen: Array, tones: Array, direction: Array, delay_ns: float) -> Array:
    """Antennas x tones: what an ideal receiver would have made of the reference.

    A real wave reaches each antenna at its own time. A simulated one often only with its own
    phase, which is taken where the antennas' delays clearly show it.
    """
    position_m = band.antenna_position_m
    if position_m is None:
        position_m = band.position_m - band.position_m[0]
    extra_ns = extra_length_m(position_m[band.has_antenna], direction).T / METRES_PER_NS
    tone_hz = band.first_tone_hz + band.subcarrier_spacing_hz * tones
    slopes = phase_slopes(seen * seen[0].conj(), tones)
    seen_ns = slopes / (-2e-9 * np.pi * band.subcarrier_spacing_hz)
    has_squint = 4 * seen_ns.var() >= (seen_ns - extra_ns[:, 0]).var()
    return phasor(tone_hz, delay_ns) * phasor(tone_hz if has_squint else band.carrier_hz, extra_ns)


def _tone_weights(chains: Array, scatter: Array) -> Array:
    """For each tone, what makes the noise white again once the chains are divided out.

    Noise that came before the filter is white then already. The reference's own noise tells.
    """
    gain = np.abs(chains) ** 2
    shape = 1 / np.mean(gain.mean(axis=1, keepdims=True) / gain, axis=0)
    shape /= shape.mean()
    noise = scatter.mean(axis=0) + 1e-300
    is_filtered = np.log(np.mean(noise / shape)) + np.log(shape).mean() < np.log(noise.mean())
    is_flat = shape.max() < _FLAT**2 * shape.min()
    return np.ones(shape.size) if is_filtered or is_flat else np.sqrt(shape)
