"""One band's Fisher information, without ever forming a matrix of antennas x tones.

Without squint, a path is a vector over antennas times a vector over tones, and so is each of its
derivatives. With squint, the vector over antennas changes smoothly across the band. Interpolating
it between a few frequencies, the nodes, makes the path a short sum of such products.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from admm_cms.evaluation.bounds.noise import over_noise
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.channel import Channel
from admm_cms.model.line_response import antenna_steering, extra_length_m, extra_length_slopes
from admm_cms.model.response import SPEED_OF_LIGHT_M_S

INTERPOLATION_ERROR = 1e-7
BLOCK_COLUMNS = 1024
"""Inner products are formed for about this many columns at a time, to bound the memory."""


class BandInformation(NamedTuple):
    """What a band tells about the paths' sines, then delays, then curvatures if they have any.

    Attributes:
        fisher: The Fisher matrix, with the gains eliminated.
        alone: Its diagonal if all else were known.
        inflation: By how much the other paths raise the variance of each path's gain.
    """

    fisher: Array
    alone: Array
    inflation: Array


def band_information(band: Band, truth: Channel, row: int) -> BandInformation:
    """The information in a band, whose gains are this row of the truth's."""
    count = truth.angle_deg.size
    reception = truth.reception_of(row, band)
    delay_ns = truth.delay_ns + reception.timing_offset_ns
    sine = np.sin(np.radians(truth.angle_deg))
    across, shares = _antenna_vectors(band, truth, sine)
    along = _tone_vectors(band, delay_ns, shares)
    gram = _gram(across, along, over_noise(along, band, reception.dense), count)

    own = gram.diagonal().real
    inverse = np.linalg.inv(gram[:count, :count] * _loading(count))
    unexplained = gram[count:, count:] - gram[count:, :count] @ inverse @ gram[:count, count:]
    gain = truth.gain[row] * _phase_at_centre(band, truth, sine, delay_ns)
    gain *= math.sqrt(2 * len(band.snapshots))
    gain = np.concatenate([gain] * (len(unexplained) // count))
    return BandInformation(
        fisher=(gain.conj()[:, None] * unexplained * gain).real,
        alone=np.abs(gain) ** 2 * own[count:],
        inflation=np.abs(inverse.diagonal()) * own[:count],
    )


@lru_cache(maxsize=8)
def _loading(n_paths: int) -> Array:
    """A factor on the paths' inner products that keeps coincident paths solvable."""
    return 1 + 1e-13 * np.eye(n_paths)


def _phase_at_centre(band: Band, truth: Channel, sine: Array, delay_ns: Array) -> Array:
    """The paths' phases at the centre of the array and the band, from which the vectors count."""
    centre_hz = band.first_tone_hz + band.subcarrier_spacing_hz * (band.n_subcarriers - 1) / 2
    cycles = centre_hz * 1e-9 * delay_ns
    if truth.range_m is None and not truth.beam_squint:
        half_length = band.spacing_wavelengths * (band.n_antennas - 1) / 2
        cycles += half_length * sine
    return np.exp(-2j * np.pi * cycles)


def _antenna_vectors(band: Band, truth: Channel, sine: Array) -> tuple[Array, Array]:
    """The vectors over antennas, and each node's share in each tone, as tones x nodes.

    The vectors are antennas x nodes x columns. The columns are the paths, their derivatives by the
    sine, and those by the curvature if the paths have ranges.
    """
    position_m = -band.position_m[:, 1:2]
    if truth.range_m is None:
        lag_ns = position_m * (sine * (1e9 / SPEED_OF_LIGHT_M_S))
        slopes_m: tuple[Array, ...] = (position_m,)
    else:
        lag_ns = extra_length_m(position_m, sine, truth.curvature_per_m) * 1e9 / SPEED_OF_LIGHT_M_S
        slopes_m = extra_length_slopes(position_m, sine, truth.curvature_per_m)
    if truth.beam_squint:
        bandwidth_hz = band.subcarrier_spacing_hz * (band.n_subcarriers - 1)
        turn = np.pi * bandwidth_hz * 1e-9 * np.abs(lag_ns).max()
        nodes, shares = _interpolation(band.n_subcarriers, _node_count(turn, band.n_subcarriers))
        node_hz = band.first_tone_hz + band.subcarrier_spacing_hz * nodes[:, None]
    else:
        node_hz, shares = np.array([[band.carrier_hz]]), np.ones((1, 1))
    steering = antenna_steering(node_hz, lag_ns[:, None, :])
    by_length = steering * (node_hz * (-2j * np.pi / SPEED_OF_LIGHT_M_S))
    derivatives = [by_length * slope[:, None, :] for slope in slopes_m]
    return np.concatenate([steering, *derivatives], axis=2), shares


def _tone_vectors(band: Band, delay_ns: Array, shares: Array) -> Array:
    """Tones x nodes x columns. The columns are the paths, then their derivatives by the delay."""
    rate = _tone_rates(band.n_subcarriers, band.subcarrier_spacing_hz)
    steering = np.abs(band.pilots)[:, None] * np.exp(rate * delay_ns)
    columns = np.concatenate([steering, rate * steering], axis=1)
    return shares[:, :, None] * columns[:, None, :]


@lru_cache(maxsize=64)
def _tone_rates(n_subcarriers: int, spacing_hz: float) -> Array:
    """Each tone's exponent per nanosecond of delay, from mid-band, as a column."""
    return centred(n_subcarriers)[:, None] * (-2e-9j * np.pi * spacing_hz)


def _node_count(turn: float, n_subcarriers: int) -> int:
    """How many nodes follow a phase that turns this many radians from mid-band to the edge."""
    count, log_error = 1, math.log(2)
    while log_error > math.log(INTERPOLATION_ERROR) and count < n_subcarriers:
        log_error += math.log(max(turn, INTERPOLATION_ERROR) / (2 * count))
        count += 1
    return count


@lru_cache(maxsize=64)
def _interpolation(n_subcarriers: int, n_nodes: int) -> tuple[Array, Array]:
    """Chebyshev nodes as fractional tone indices, and their Lagrange polynomials at the tones."""
    if n_nodes == n_subcarriers:
        return np.arange(n_subcarriers), np.eye(n_subcarriers)
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(n_nodes)
    at_nodes = chebyshev.chebvander(nodes, n_nodes - 1)
    at_tones = chebyshev.chebvander(np.linspace(-1, 1, n_subcarriers), n_nodes - 1)
    return (nodes + 1) / 2 * (n_subcarriers - 1), at_tones @ np.linalg.inv(at_nodes)


def _gram(across: Array, along: Array, weighted: Array, n_paths: int) -> Array:
    """Inner products of the paths and their derivatives by sine, delay and curvature, in order."""
    in_across, in_along = _columns(n_paths, across.shape[2] // n_paths)
    step = max(1, BLOCK_COLUMNS // in_across.size)
    blocks = [slice(start, start + step) for start in range(0, across.shape[1], step)]
    gram = np.zeros((in_across.size, in_across.size), complex)
    for left in blocks:
        for right in blocks:
            products = _inner_products(across[:, left], across[:, right], in_across)
            products *= _inner_products(along[:, left], weighted[:, right], in_along)
            gram += products.sum(axis=(0, 2))
    return gram


def _inner_products(left: Array, right: Array, columns: Array) -> Array:
    """Left nodes x chosen columns x right nodes x chosen columns."""
    products = left.reshape(len(left), -1).conj().T @ right.reshape(len(right), -1)
    return products.reshape(left.shape[1:] + right.shape[1:]).take(columns, 1).take(columns, 3)


@lru_cache(maxsize=64)
def _columns(n_paths: int, n_antenna_kinds: int) -> tuple[Array, Array]:
    """Which antenna vector and which tone vector make up each path and each derivative."""
    plain, first, second = np.arange(3 * n_paths).reshape(3, n_paths)
    pairs = [(plain, plain), (first, plain), (plain, first), (second, plain)]
    in_across, in_along = np.concatenate(pairs[: n_antenna_kinds + 1], axis=1)
    return in_across, in_along
