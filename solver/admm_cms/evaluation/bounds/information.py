"""One band's Fisher information about the true paths, from the factors of the likelihood."""

import math
from typing import NamedTuple

import numpy as np

from admm_cms.evaluation.bounds.noise import over_noise
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.fitting import band_atoms
from admm_cms.likelihood.gains import fisher, for_each_slope, loaded_inverse
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.channel import Channel
from admm_cms.model.directions import unit_vectors
from admm_cms.model.parameters import ANGLE, DELAY, ELEVATION, RANGE, Parameter
from admm_cms.model.response import antenna_factor, phase_rate, phasor

SQUINT_ERROR = 1e-7


class BandInformation(NamedTuple):
    """What a band tells about the paths, in the order of `unknowns`.

    Attributes:
        fisher: The Fisher matrix, with the gains eliminated.
        alone: Its diagonal if all else were known.
        inflation: By how much the other paths raise the variance of each path's gain.
    """

    fisher: Array
    alone: Array
    inflation: Array


def unknowns(truth: Channel) -> dict[Parameter, Array | float]:
    """The parameters in the order of the slopes, each with its change by one unit of its slope."""
    units: dict[Parameter, Array | float] = {ANGLE: np.degrees(1)}
    if truth.elevation_deg is not None:
        units[ELEVATION] = np.degrees(1)
    if truth.range_m is not None:
        units[RANGE] = truth.range_m**2  # The slope is by the curvature, 1 / range.
    return units | {DELAY: 1.0}


def band_information(band: Band, truth: Channel, row: int) -> BandInformation:
    """The information in a band, whose gains are this row of the truth's."""
    count = truth.delay_ns.size
    reception = truth.reception_of(row, band)
    delay_ns = truth.delay_ns + reception.timing_offset_ns
    squint_error = SQUINT_ERROR if truth.beam_squint else None
    vectors = _direction_and_slopes(truth)
    curvature = None if truth.range_m is None else truth.curvature_per_m
    antenna, tone = band_atoms(band, vectors, delay_ns, curvature, squint_error=squint_error)
    tone = tone * np.abs(band.pilots)
    rate = phase_rate(band.subcarrier_spacing_hz * centred(band.n_subcarriers))
    tone = np.concatenate([tone, tone * rate])
    atoms = Atoms(antenna, tone)
    gram = atoms.gram(Atoms(antenna, over_noise(tone.T, band, reception.dense).T))

    # The factors count from the middle of the array and of the band, and the truth's gains do not.
    to_middle = antenna_factor(-truth.origin_m(band)[None], band.carrier_hz, vectors[0])[:, 0]
    gain = truth.gain[row] * to_middle * phasor(band.centre_hz, delay_ns)
    sizes = for_each_slope(math.sqrt(np.count_nonzero(band.has_data)) * gain[:, None], atoms)
    own, inverse = gram.diagonal().real, loaded_inverse(gram[:count, :count])
    return BandInformation(
        fisher=fisher(gram, inverse, sizes),
        alone=2 * np.abs(sizes[:, 0]) ** 2 * own[count:],
        inflation=np.abs(inverse.diagonal()) * own[:count],
    )


def _direction_and_slopes(truth: Channel) -> Array:
    """The directions, and their derivatives by the azimuth and by any elevation, in radians."""
    direction, left = truth.direction, unit_vectors(truth.angle_deg + 90)
    if truth.elevation_deg is None:
        return np.array([direction, left])
    up = unit_vectors(truth.angle_deg, truth.elevation_deg + 90)
    return np.array([direction, left * np.cos(np.radians(truth.elevation_deg))[:, None], up])
