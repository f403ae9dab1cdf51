"""The receiver's filter: a smooth response over the tones, which all antennas and paths share.

Its logarithm is a sum of Legendre polynomials, whose Gaussian sizes fall with their degree.
"""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from admm_cms.likelihood.interpolation import interpolation
from admm_cms.likelihood.tones import ToneBasis
from admm_cms.model.arrays import Array, centred
from admm_cms.model.response import phasor

MOST_SHAPES = 12
TONES_PER_SHAPE = 3
USUAL_DROOP = 0.14
"""The mean size of the parabola, in nepers RMS, which is a loss of 4 dB at the edges."""
MOST_COORDINATES = 300
"""With more, a matrix for each shape takes longer to make than it saves."""
TILT, DROOP, BEND = 0.08, 0.15, 0.1
"""The spreads of the first odd and even shapes of the gain, in nepers, and of the phase's."""
DECAYS = 0.003, 0.03, 0.15, 0.4, 0.7
"""The shares of its size that a shape may have of the one two degrees lower."""
PRICE = 8.0
"""The log-likelihood that a filter must bring for each band of the capture."""
LEAST_PRICE = 1.5
"""About what a size costs that is only just seen."""
PHASE_PRICE = 20.0
"""A phase that bends can imitate any echo from the same direction, so it costs as much as one."""


class Shapes:
    """The polynomials of degree 1 and up over a band's used tones, each of unit mean square.

    Attributes:
        count: Their number, which is zero where the tones are too few to show a filter.
        values: Shapes x tones. They stay level beyond the used tones.
    """

    def __init__(self, basis: ToneBasis, spacing_hz: float) -> None:
        self._basis, self._spacing_hz = basis, spacing_hz
        used = np.flatnonzero(basis.moduli)
        count = min(MOST_SHAPES, used.size // TONES_PER_SHAPE)
        self.count = count if count > 1 else 0
        place = np.interp(np.arange(basis.moduli.size), used[[0, -1]], [-1, 1])
        degree = np.arange(1, self.count + 1)
        self.values = (legendre.legvander(place, self.count)[:, 1:] * np.sqrt(2 * degree + 1)).T

    def applied(self, rows: Array, count: int) -> Array:
        """Shapes x rows x coordinates: signals times each of the first `count` shapes."""
        if self._has_operators:
            operators = self._operators[:count]
            return rows.real @ operators + 1j * (rows.imag @ operators)
        return (self._on_tones(rows) * self.values[:count, None]) @ self._basis.vectors

    def match(self, signal: Array, residual: Array) -> Array:
        """For each shape, the inner product of the signal's rows times it with the residual's."""
        if self._has_operators:
            products = (signal.conj().T @ residual).view(float).reshape(-1, 2)
            return (self._operators.reshape(self.count, -1) @ products).view(complex).ravel()
        return self.values @ np.vecdot(self._on_tones(signal).T, self._on_tones(residual).T)

    def _on_tones(self, rows: Array) -> Array:
        return (rows.conj() @ self._basis.vectors.T).conj()

    @property
    def _has_operators(self) -> bool:
        return self._basis.vectors.shape[1] <= MOST_COORDINATES

    @cached_property
    def _operators(self) -> Array:
        """Shapes x coordinates x coordinates: what multiplies a signal by each shape."""
        vectors = self._basis.vectors
        parts = np.vstack([vectors.real, vectors.imag])
        return np.array([(parts.T * np.tile(shape, 2)) @ parts for shape in self.values])

    def projector(self, response: Array) -> Array:
        """The basis's projector, for paths that have passed this response over the tones."""
        basis = self._basis
        if basis.node_hz.size == np.count_nonzero(basis.moduli) and self._nodes_are_tones:
            return basis.projector * response[basis.moduli > 0, None]
        return self._to_tones @ (response[:, None] * basis.vectors)

    @cached_property
    def _tone_hz(self) -> Array:
        return self._spacing_hz * centred(self._basis.moduli.size)

    @cached_property
    def _nodes_are_tones(self) -> bool:
        return np.array_equal(self._basis.node_hz, self._tone_hz[self._basis.moduli > 0])

    @cached_property
    def _to_tones(self) -> Array:
        """Nodes x tones: from a path's values at the nodes to its tones, pilots included."""
        basis, tone_hz = self._basis, self._tone_hz
        middle_ns = (basis.first_ns + basis.last_ns) / 2
        _, spread = interpolation(basis.node_hz.size, tone_hz / tone_hz[-1])
        turn = phasor(basis.node_hz, -middle_ns)[:, None] * phasor(tone_hz, middle_ns)
        return turn * spread * basis.moduli


shapes_of = lru_cache(maxsize=4)(Shapes)


@dataclass(frozen=True, eq=False)
class Filter:
    """The response exp(size[0] @ shapes + j size[1] @ shapes), times that of the usual droop.

    Attributes:
        size: 2 x shapes: of the gain in nepers, and of the phase in radians.
        variance: The spread of each. Where it is zero, the size is not fitted.
    """

    size: Array
    variance: Array

    @property
    def is_free(self) -> Array:
        """Which of the sizes are fitted."""
        return self.variance > 0

    def response(self, shapes: Shapes) -> Array:
        """The complex gain at each tone."""
        return np.exp(
            (self.size[0] + 1j * self.size[1]) @ shapes.values - USUAL_DROOP * shapes.values[1]
        )

    def misfit(self) -> float:
        """The sizes' negative log-density, without its constant."""
        return float(np.sum(self.size[self.is_free] ** 2 / self.variance[self.is_free]) / 2)

    def price(self, precision: float) -> float:
        """The log-likelihood that is paid for freeing sizes that the data pin this precisely."""
        return float(_prices(self.variance, precision))

    def moved(self, step: Array) -> "Filter":
        """The filter after a step of its free sizes."""
        size = self.size.copy()
        size[self.is_free] += step
        return Filter(size.clip(-2, 2), self.variance)


def choose_filter(
    fisher: Array, ascent: Array, precision: float, start: Filter | None
) -> tuple[Filter, float]:
    """The filter with the likeliest spreads, and the cost that refining it should save.

    Args:
        fisher: The Fisher matrix of all sizes, the gain's first, without their prior.
        ascent: The log-likelihood's gradient by them.
        precision: As in `Filter.price`.
        start: The filter that the fit already holds, whose sizes are kept.
    """
    count = ascent.size // 2
    level = np.zeros((2, count))
    level[0, 1] = USUAL_DROOP
    size = level if start is None else start.size
    now = size.ravel()
    pull = ascent + fisher @ now
    held = 0.0 if start is None else start.misfit() + start.price(precision)
    held += float(now @ fisher @ now / 2 - pull @ now)

    variances = _variances(count)
    roots = np.sqrt(variances).reshape(len(variances), -1)
    systems = np.eye(2 * count) + roots[:, :, None] * fisher * roots[:, None]
    solved = np.linalg.solve(systems, (roots * pull)[..., None])[..., 0]
    costs = _prices(variances, precision) - np.vecdot(solved, roots * pull) / 2
    variance = variances[costs.argmin()]
    return Filter(np.where(variance > 0, size, 0), variance), float(held - costs.min())


def rough_saving(gains: Array) -> float:
    """The cost that a filter may save, from what its sizes would gain alone, as 2 x shapes."""
    of_gain, of_phase = np.maximum(gains - LEAST_PRICE, 0).sum(axis=1)
    return float(of_gain + max(of_phase - PHASE_PRICE, 0))


def _prices(variance: Array, precision: float) -> Array:
    """For variances that are ... x 2 x shapes."""
    volume = np.log1p(variance * precision).sum(axis=(-2, -1)) / 2
    return volume + PHASE_PRICE * variance[..., 1, :].any(axis=-1)


@cache
def _variances(count: int) -> Array:
    """Choices x 2 x shapes. A phase that is linear in frequency is a delay, and is left out."""
    step, is_even = np.divmod(np.arange(count), 2)
    choices = [(odd, even, 0.0) for odd, even in itertools.product(DECAYS, DECAYS) if odd <= even]
    choices += [(decay, decay, decay) for decay in DECAYS[2:]]
    spreads = np.zeros((len(choices), 2, count))
    for spread, (odd, even, phase) in zip(spreads, choices, strict=True):
        spread[0] = np.where(is_even, DROOP * even**step, TILT * odd**step)
        spread[1, 1:] = BEND * phase ** step[:-1] * (phase > 0)
    return np.where(spreads > 1e-6, spreads**2, 0)
