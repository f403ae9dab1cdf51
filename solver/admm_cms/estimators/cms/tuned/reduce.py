"""Stage 1, reduce: rewrite a band, by unitary changes alone, in few and real coordinates.

The pilots' phases move into Y. Antennas, tones and delays are counted from their centres, and the
phase that this takes from each column goes into x, whose magnitudes alone matter. Mirrored angles,
and mirrored delays, then have conjugate steering vectors, cos -+ i sin. Each side is cut to a real
basis of those cosines and sines.

Each of the arrays' factors is such a side. Turning its sines' coordinates by a quarter makes it
real, and so their Kronecker product too.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.cms.factors import ArrayFactors, kronecker_product
from admm_cms.estimators.cms.problem import Term
from admm_cms.likelihood import tones
from admm_cms.likelihood.gains import energy
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.grid import Grid
from admm_cms.model.response import phasor


@dataclass(frozen=True, eq=False)
class Side:
    """One factor of a dictionary, for the upper half of its grid points.

    In the basis, a steering vector is `cos + i sin`, and that of the mirrored point `cos - i sin`.
    """

    basis: Array
    """Antennas or tones x coordinates, real and orthonormal."""
    cos: Array
    """Grid points x coordinates. Zero from the coordinate `n_cos` on."""
    sin: Array
    """Zero before the coordinate `first_sin`."""
    n_cos: int
    first_sin: int
    """Equal to `n_cos` unless the pilots' moduli are asymmetric."""
    norm: float
    """The largest singular value of the whole side."""


@dataclass(frozen=True, eq=False)
class AngleSide:
    """All factors of the arrays."""

    atoms: list[Array]
    """For each factor, grid points x coordinates, and real."""
    signs: list[Array]
    """For each factor, what mirroring the grid point multiplies each coordinate by."""
    to_coordinates: list[Array]
    """For each factor, coordinates x elements: its basis, with the quarter turn."""
    array: ArrayFactors
    norm: float
    """The largest singular value of the product, with every antenna present."""


class ReducedTerm(NamedTuple):
    """A term's Y in the coordinates of its two sides, and a remainder that no X can explain."""

    angle: AngleSide
    delay: Side
    y: Array
    """The angle side's coordinates, flat, x the delay side's."""
    remainder: float
    n_samples: int


def reduce_term(term: Term, grid: Grid, cutoff: float) -> ReducedTerm:
    """Reduce a term. Directions with less than `cutoff` of the largest singular value go."""
    band = term.band
    angle = _angle_side(term.array, cutoff)
    delay = _delay_side(_Tones.of(band, grid, cutoff), grid, cutoff)
    offset_hz = centred(band.n_subcarriers) * band.subcarrier_spacing_hz
    turn = phasor(offset_hz, -grid.delay_ns[[0, -1]].mean()) * np.exp(-1j * np.angle(band.pilots))
    changes = [*angle.to_coordinates, turn * delay.basis.T]
    inside = kronecker_product(changes, term.y)

    total = energy(term.y)
    left_out = total - energy(inside)
    if left_out < 1e-6 * total:  # The difference has lost too many digits.
        kept = kronecker_product([change.conj().T for change in changes], inside)
        left_out = energy(term.y - kept)
    y = inside.reshape(-1, inside.shape[-1])
    return ReducedTerm(angle, delay, y, float(np.sqrt(left_out)), term.y.size)


class _Tones(NamedTuple):
    """What a delay side depends on, in a form that can be a cache's key."""

    moduli: bytes
    spacing_hz: float
    window: tones.ToneBasis | None
    """A span of the delay window that is far smaller than the tones, if there is one."""

    @classmethod
    def of(cls, band: Band, grid: Grid, cutoff: float) -> "_Tones":
        window = tones.lossless_basis(band, grid) if cutoff > 1e-6 else None
        return cls(np.abs(band.unit_pilots).round(12).tobytes(), band.subcarrier_spacing_hz, window)


@lru_cache(maxsize=8)
def _angle_side(array: ArrayFactors, cutoff: float) -> AngleSide:
    sides = []
    for steering in array.steering:
        n_points = steering.shape[1]
        if array.is_present.all():
            sides.append(_side(steering[:, n_points // 2 :], n_points, cutoff, symmetric=True))
        else:
            sides.append(_whole_side(steering))
    changes = [np.vstack([s.basis.T[: s.n_cos], -1j * s.basis.T[s.n_cos :]]) for s in sides]
    atoms = [np.vstack([(s.cos - s.sin)[:0:-1], s.cos + s.sin]) for s in sides]
    signs = [np.where(np.arange(s.cos.shape[1]) < s.n_cos, 1, -1) for s in sides]
    return AngleSide(atoms, signs, changes, array, float(np.prod([side.norm for side in sides])))


def _whole_side(steering: Array) -> Side:
    """A side in which single antennas can be taken out: sums and differences of mirrored pairs."""
    n_elements, n_points = steering.shape
    same, n_cos = np.eye(n_elements), (n_elements + 1) // 2
    basis = np.hstack([(same + same[::-1])[:, :n_cos], (same - same[::-1])[:, n_cos:]])
    basis /= np.linalg.norm(basis, axis=0)
    upper = steering[:, n_points // 2 :].T @ basis
    is_cos = np.arange(n_elements) < n_cos
    norm = float(np.linalg.norm(steering, 2))
    return Side(basis, upper.real * is_cos, upper.imag * ~is_cos, n_cos, n_cos, norm)


@lru_cache(maxsize=8)
def _delay_side(comb: _Tones, grid: Grid, cutoff: float) -> Side:
    moduli, n_delays = np.frombuffer(comb.moduli), grid.delay_ns.size
    offset_ns = centred(n_delays)[n_delays // 2 :] * grid.delay_step_ns
    steering = moduli[:, None] * tones.centred_factor(moduli.size, comb.spacing_hz, offset_ns).T
    symmetric = bool(np.abs(moduli - moduli[::-1]).max() <= cutoff / 10)
    if comb.window is None:
        return _side(steering, n_delays, cutoff, symmetric)
    middle_ns = np.array([(comb.window.first_ns + comb.window.last_ns) / 2])
    turn = tones.centred_factor(moduli.size, comb.spacing_hz, middle_ns).T
    return _side(steering, n_delays, cutoff, symmetric, span=(turn * comb.window.vectors).real)


def _side(
    steering: Array, n_points: int, cutoff: float, symmetric: bool, span: Array | None = None
) -> Side:
    """`steering` is the upper half of `n_points` columns. A real `span` of them saves time."""
    cos, sin = steering.real.copy(), steering.imag.copy()
    if span is not None:
        cos, sin = span.T @ cos, span.T @ sin
    weights = np.full(steering.shape[1], np.sqrt(2))
    if n_points % 2:
        weights[0] = 1  # The middle point is its own mirror image.
    if symmetric:  # Cosines are then even and sines odd, so they share no direction.
        parts = [cos * weights, sin * weights]
    else:
        parts = [np.hstack([cos * weights, sin * weights])]
    factors = [_singular(part, cutoff) for part in parts]
    norm = max(float(sizes.max()) for _, sizes in factors)
    bases = [vectors[:, cutoff * norm < sizes] for vectors, sizes in factors]
    basis = np.hstack(bases)
    n_cos = bases[0].shape[1]
    first_sin = n_cos if symmetric else 0
    cos, sin = cos.T @ basis, sin.T @ basis
    cos[:, n_cos:] = 0
    sin[:, :first_sin] = 0
    return Side(basis if span is None else span @ basis, cos, sin, n_cos, first_sin, norm)


def _singular(part: Array, cutoff: float) -> tuple[Array, Array]:
    """The left singular vectors and their values, as exact as the cutoff needs."""
    if cutoff > 1e-6 and len(part) <= part.shape[1]:  # Three times as fast, with half the digits
        squares, vectors = np.linalg.eigh(part @ part.T)
        return vectors, np.sqrt(np.maximum(squares, 0))
    vectors, sizes, _ = np.linalg.svd(part, full_matrices=False)
    return vectors, sizes
