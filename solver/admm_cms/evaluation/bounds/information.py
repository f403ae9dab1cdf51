"""One band's Fisher information about the true paths, from the factors of the likelihood."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from admm_cms.evaluation.bounds.noise import over_noise
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.fitting import band_atoms
from admm_cms.likelihood.gains import fisher, for_each_slope, loaded_inverse
from admm_cms.likelihood.phases import Middle, carried_phase, gain_errors
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.channel import Channel
from admm_cms.model.directions import unit_vectors
from admm_cms.model.parameters import (
    ANGLE,
    DELAY,
    DEPARTURE,
    DEPARTURE_ELEVATION,
    ELEVATION,
    RANGE,
    SPEED,
    Parameter,
    parameters_of,
)
from admm_cms.model.response import phase_rate

SQUINT_ERROR = 1e-7


class BandInformation(NamedTuple):
    """What a band tells about the paths, in the order of `unknowns`.

    Attributes:
        fisher: The Fisher matrix, with the gains eliminated.
        alone: Its diagonal if all else were known.
        inflation: By how much the other paths raise the variance of each path's gain.
        gain_slopes: Paths x parameters: how the logarithms of the fitted gains follow them.
        phase_covariance: That of the gains' phases, if the parameters were known.
        carried: Rows x paths: the slopes of the phase that a path gathers on its way.
        snr: Each path's energy over the noise.
    """

    fisher: Array
    alone: Array
    inflation: Array
    gain_slopes: Array
    phase_covariance: Array
    carried: Array
    snr: Array


def unknowns(truth: Channel) -> dict[Parameter, Array | float]:
    """The parameters in the order of the slopes, each with its change by one unit of its slope."""
    per_radian = np.degrees(1)
    units: dict[Parameter, Array | float] = {
        SPEED: 1.0,
        DEPARTURE: per_radian,
        DEPARTURE_ELEVATION: per_radian,
        ANGLE: per_radian,
        ELEVATION: per_radian,
        RANGE: 1.0 if truth.range_m is None else truth.range_m**2,  # The slope is by 1 / range.
        DELAY: 1.0,
    }
    return {
        parameter: unit for parameter, unit in units.items() if parameter in parameters_of(truth)
    }


def band_information(band: Band, truth: Channel, row: int) -> BandInformation:
    """The information in a band, whose gains are this row of the truth's."""
    count = truth.delay_ns.size
    reception = truth.reception_of(row, band)
    if reception.filter_droop_db:  # A known filter acts as weaker pilots do.
        band = replace(band, pilots=band.pilots * reception.filter_gain(band.n_subcarriers))
    delay_ns = truth.delay_ns + reception.timing_offset_ns
    squint_error = SQUINT_ERROR if truth.beam_squint else None
    vectors, tx_vectors = _direction_and_slopes(truth.angle_deg, truth.elevation_deg), None
    if truth.departure_deg is not None:
        tx_vectors = _direction_and_slopes(truth.departure_deg, truth.departure_elevation_deg)
    curvature = None if truth.range_m is None else truth.curvature_per_m
    *across, tone = band_atoms(
        band,
        vectors,
        delay_ns,
        curvature,
        squint_error=squint_error,
        tx_vectors=tx_vectors,
        speed_m_s=truth.speed_m_s,
    )
    tone = tone * np.abs(band.pilots)
    rate = phase_rate(band.subcarrier_spacing_hz * centred(band.n_subcarriers))
    tone = np.concatenate([tone, tone * rate])
    atoms = Atoms(*across, tone)
    gram = atoms.gram(Atoms(*across, over_noise(tone.T, band, reception.dense).T))

    # The factors count from the middle of the array and of the band, and the truth's gains do not.
    n_repeats, middle_s = float(np.count_nonzero(band.has_data)), 0.0
    if truth.speed_m_s is not None and band.time_s is not None:
        middle_s = band.time_s.mean() * (band.centre_hz / band.carrier_hz) ** truth.beam_squint
        n_repeats /= band.present_time_s.size
    if tx_vectors is not None:
        n_repeats /= len(band.present_tx_m)
    middle = Middle(-truth.origin_m(band), np.zeros(3), middle_s)
    phase, *carried = carried_phase(band, middle, delay_ns, vectors, tx_vectors, truth.speed_m_s)
    if curvature is not None:
        carried.insert(-1, np.zeros(count))
    gain = (math.sqrt(n_repeats) * truth.gain[row] * np.exp(1j * phase))[:, None]
    sizes = for_each_slope(gain, atoms)
    own, inverse = gram.diagonal().real, loaded_inverse(gram[:count, :count])
    gain_slopes, phase_covariance = gain_errors(gram, inverse, gain, sizes)
    return BandInformation(
        fisher=fisher(gram, inverse, sizes),
        alone=2 * np.abs(sizes[:, 0]) ** 2 * own[count:],
        inflation=np.abs(inverse.diagonal()) * own[:count],
        gain_slopes=gain_slopes,
        phase_covariance=phase_covariance,
        carried=np.array(carried),
        snr=np.abs(gain[:, 0]) ** 2 * own[:count],
    )


def _direction_and_slopes(angle_deg: Array, elevation_deg: Array | None) -> Array:
    """The directions, and their derivatives by the azimuth and by any elevation, in radians."""
    direction, left = unit_vectors(angle_deg, elevation_deg), unit_vectors(angle_deg + 90)
    if elevation_deg is None:
        return np.array([direction, left])
    up = unit_vectors(angle_deg, elevation_deg + 90)
    return np.array([direction, left * np.cos(np.radians(elevation_deg))[:, None], up])
