"""The transmit power that gives a trial its SNR.

Its last bit matters. Rays of equal power, as CDL has, are merged into targets in the order that
rounding gives them, and a stored sweep can only grow if its trials keep their targets.
"""

import math

import numpy as np

from admm_cms.model.arrays import Array, centred
from admm_cms.model.band_plan import BandPlan
from admm_cms.model.capture import list_ghz
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.simulation.system import System

KEPT_BITS = 36
"""Of an amplitude, so that the order of the operations in `Channel.response` does not reach it."""


def amplitude_for_snr(system: System, truth: Channel, snr_db: float, has_pilot: Array) -> float:
    """The factor on all gains that gives the first band this SNR, on the tones with a pilot."""
    band = system.bands[0]
    is_released = has_pilot.all() and _is_released(truth, band)
    if is_released:
        response = released_response(truth, band)
    else:
        response = truth.response(0, band)[..., has_pilot]
    signal = np.mean(np.abs(response) ** 2)
    # Paths that cancel exactly leave only rounding.
    require(
        signal > 1e-20 * np.sum(np.abs(truth.gain[0]) ** 2),
        f"snr_db refers to the first band, and the scene has no signal at "
        f"{list_ghz([band.carrier_hz])}: use power_dbm, or put another carrier first",
    )
    amplitude = math.sqrt(10 ** (snr_db / 10) * system.noise_var(band) / signal)
    if is_released:
        return amplitude
    fraction, exponent = math.frexp(amplitude)
    return math.ldexp(round(fraction * 2**KEPT_BITS), exponent - KEPT_BITS)


def _is_released(truth: Channel, band: BandPlan) -> bool:
    """Whether release 905cc35 could simulate this band, up to a phase."""
    unknown = truth.elevation_deg, band.tx_position_m, band.time_s
    has_filter = truth.reception[0].filter_droop_db != 0
    return band.is_line and not has_filter and all(value is None for value in unknown)


def released_response(truth: Channel, band: BandPlan) -> Array:
    """`truth.response(0, band)` on a line, rounded as release 905cc35 did. It must not change."""
    gain, reception = truth.gain[0], truth.reception[0]
    delay_ns = truth.delay_ns + reception.timing_offset_ns
    n_tones, spacing_hz = band.n_subcarriers, band.subcarrier_spacing_hz
    sine, curvature = np.sin(np.radians(truth.angle_deg)), truth.curvature_per_m
    spacing_m = band.spacing_wavelengths * SPEED_OF_LIGHT_M_S / band.carrier_hz
    place_m = (spacing_m * centred(band.n_antennas))[:, None]
    reach = place_m * (2 * sine + curvature * place_m)
    lag_ns = reach / (1 + np.sqrt(1 + curvature * reach)) * (1e9 / SPEED_OF_LIGHT_M_S)
    if truth.beam_squint:
        stride, arrival_ns = math.isqrt(n_tones), delay_ns + lag_ns
        coarse_hz = band.carrier_hz + spacing_hz * np.arange(0, n_tones, stride)
        coarse = np.exp(-2e-9j * np.pi * coarse_hz[:, None] * arrival_ns[:, None, :]) * gain
        fine = np.exp(-2e-9j * np.pi * (spacing_hz * np.arange(stride)) * arrival_ns[:, :, None])
        response = (coarse @ fine).reshape(band.n_antennas, -1)[:, :n_tones]
    else:
        if truth.range_m is None:
            steps = np.outer(np.arange(band.n_antennas), sine)
            across = np.exp(-2j * np.pi * band.spacing_wavelengths * steps)
        else:
            across = np.exp(-2e-9j * np.pi * band.carrier_hz * lag_ns)
        tones_hz = band.carrier_hz + spacing_hz * np.arange(n_tones)
        response = (across * gain) @ np.exp(-2j * np.pi * np.outer(tones_hz, delay_ns * 1e-9)).T
    if reception.antenna_gain is None:
        return np.asarray(response)
    return np.asarray(response * reception.antenna_gain[:, None])
