"""Reduce a band's tones to the few combinations that a path in the delay window can reach.

Steering vectors of delays within a window of T seconds span about T x bandwidth dimensions,
however many tones there are (Slepian, "Prolate spheroidal wave functions, Fourier analysis, and
uncertainty V: the discrete case", Bell Syst. Tech. J. 57, 1978). Projecting on an orthonormal basis
of that span keeps white noise white, and keeps the likelihood of every path in the window.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.grid import Grid
from admm_cms.model.line_response import delay_steering

MARGIN_CELLS = 2.0
"""The window is widened by this many resolution cells, so that a path at its edge can be fitted."""
TOLERANCE = 1e-8
"""Directions with a smaller share of the largest singular value are dropped."""


@dataclass(frozen=True, eq=False)
class ToneBasis:
    """Coordinates for one band's tones, in which every delay in a window has a short vector.

    Where reducing would save little, the coordinates are simply the tones that carry a pilot.
    Phases refer to the middle of the band, so a path's gain is its gain at `centre_hz`.

    Attributes:
        moduli: The magnitudes of the band's unit-power pilots, one per tone.
        spacing_hz: The distance between tones.
        first_ns: The least delay that `steering` takes.
        last_ns: The greatest.
        vectors: Tones x coordinates, orthonormal. `None` if the tones are not reduced.
        series: Terms x coordinates: the steering vector as a Chebyshev series in the delay.
    """

    moduli: Array
    spacing_hz: float
    first_ns: float
    last_ns: float
    vectors: Array | None = None
    series: Array | None = None

    def project(self, y: Array) -> Array:
        """The coordinates of data whose last axis is the tones, with no pilot phases left in it."""
        if self.vectors is None:
            return y[..., self.moduli > 0]
        return y @ self.vectors.conj()

    def steering(self, delay_ns: Array, derivative: int = 0) -> Array:
        """Coordinates x delays: steering vectors times the pilots, or a derivative of them per ns.

        Delays must lie from `first_ns` to `last_ns`.
        """
        if self.series is None:
            used = self.moduli > 0
            offset_hz = self.spacing_hz * (np.flatnonzero(used) - (used.size - 1) / 2)
            factor = self.moduli[used] * (-2e-9j * np.pi * offset_hz) ** derivative
            return factor[:, None] * centred_steering(used.size, self.spacing_hz, delay_ns)[used]
        half_ns = (self.last_ns - self.first_ns) / 2
        place = np.clip((delay_ns - self.first_ns) / half_ns - 1, -1, 1)
        terms = np.cos(np.outer(np.arange(len(self.series)), np.arccos(place)))
        for _ in range(derivative):
            terms = _differentiation(len(terms)).T @ terms / half_ns
        return self.series.T @ terms


@dataclass(frozen=True, eq=False)
class ReducedBand:
    """A band in the coordinates of a `ToneBasis`.

    A path adds `gain * outer(angle steering, basis.steering(delay))` to each snapshot.

    Attributes:
        basis: The coordinates.
        y: Snapshots x antennas x coordinates, in the units of the band's `y`.
        centre_hz: The frequency that phases refer to.
    """

    basis: ToneBasis
    y: Array
    centre_hz: float


def reduce_tones(band: Band, grid: Grid) -> ReducedBand:
    """Take the pilots' phases out of a band, and reduce its tones to the grid's delay window.

    The energy that is lost, on the tones that carry a pilot, is noise or lies outside the window.
    """
    basis = tone_basis(band, grid)
    y = basis.project(band.snapshots * np.sign(band.pilots).conj())
    centre_hz = band.first_tone_hz + band.subcarrier_spacing_hz * (band.n_subcarriers - 1) / 2
    return ReducedBand(basis, y, centre_hz)


def tone_basis(band: Band, grid: Grid) -> ToneBasis:
    """The coordinates for a band and a window. Pilots of equal magnitudes share one, cached."""
    margin_ns = MARGIN_CELLS * 1e9 / (band.subcarrier_spacing_hz * band.n_subcarriers)
    return _tone_basis(
        np.abs(band.unit_pilots).round(12).tobytes(),
        band.subcarrier_spacing_hz,
        grid.min_delay_ns - margin_ns,
        grid.max_delay_ns + margin_ns,
    )


def centred_steering(n_subcarriers: int, spacing_hz: float, delay_ns: Array) -> Array:
    """Subcarriers x delays, with zero phase in the middle of the band."""
    return delay_steering(
        n_subcarriers, -spacing_hz * (n_subcarriers - 1) / 2, spacing_hz, delay_ns
    )


@lru_cache(maxsize=4)
def _tone_basis(
    pilot_bytes: bytes, spacing_hz: float, first_ns: float, last_ns: float
) -> ToneBasis:
    moduli = np.frombuffer(pilot_bytes)
    middle_ns, half_ns = (first_ns + last_ns) / 2, (last_ns - first_ns) / 2
    # The series' terms are Bessel functions of this phase, which die out soon after it.
    edge_phase = np.pi * spacing_hz * moduli.size * half_ns * 1e-9
    n_terms = math.ceil(edge_phase + 8 * edge_phase ** (1 / 3) + 4)
    if n_terms > 0.7 * np.count_nonzero(moduli) or n_terms * moduli.size > limits.SAMPLES // 4:
        return ToneBasis(moduli, spacing_hz, first_ns, last_ns)

    nodes = chebyshev.chebpts1(n_terms)
    samples = moduli[:, None] * centred_steering(moduli.size, spacing_hz, half_ns * nodes)
    # The nodes come in pairs of opposite sign, so this real matrix has the same span.
    real_vectors, values, _ = np.linalg.svd(samples.real + samples.imag, full_matrices=False)
    real_vectors = real_vectors[:, values > TOLERANCE * values[0]]
    series = np.linalg.solve(chebyshev.chebvander(nodes, n_terms - 1), samples.T @ real_vectors)
    vectors = centred_steering(moduli.size, spacing_hz, np.array([middle_ns])) * real_vectors
    return ToneBasis(moduli, spacing_hz, first_ns, last_ns, vectors, series)


@lru_cache(maxsize=8)
def _differentiation(n_terms: int) -> Array:
    """The square matrix that turns a Chebyshev series into that of its derivative."""
    return np.vstack([chebyshev.chebder(np.eye(n_terms)), np.zeros(n_terms)])
