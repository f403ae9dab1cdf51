"""Stage 1, reduce: rewrite a band, by unitary changes alone, in few and real coordinates.

The pilots' phases move into Y. Antennas, tones and delays are counted from their centres, and the
phase that this takes from each column goes into x, whose magnitudes alone matter. Mirrored angles,
and mirrored delays, then have conjugate steering vectors, cos -+ i sin. Each side is cut to a real
basis of those cosines and sines.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.cms.problem import Term
from admm_cms.likelihood import tones
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Side:
    """The angle or the delay side of a dictionary, for the upper half of the grid.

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


class ReducedTerm(NamedTuple):
    """A term's Y in the coordinates of its two sides, and a remainder that no X can explain."""

    angle: Side
    delay: Side
    even: Array
    """The rows that the angles' cosines reach, x delay coordinates."""
    odd: Array
    """The rows that their sines reach, turned by a quarter so that the sines count as real."""
    remainder: float
    n_samples: int


def reduce_term(term: Term, grid: Grid, cutoff: float) -> ReducedTerm:
    """Reduce a term. Directions with less than `cutoff` of the largest singular value go."""
    band = term.band
    angle = _angle_side(band.n_antennas, round(band.spacing_wavelengths, 13), grid, cutoff)
    delay = _delay_side(_Tones.of(band, grid, cutoff), grid, cutoff)
    middle_s = grid.delay_ns[[0, -1]].mean() * 1e-9
    offset_hz = centred(band.n_subcarriers) * band.subcarrier_spacing_hz
    turn = np.exp(2j * np.pi * offset_hz * middle_s - 1j * np.angle(band.pilots))
    to_coordinates = turn[:, None] * delay.basis
    inside = angle.basis.T @ (term.y @ to_coordinates)

    energy = np.vdot(term.y, term.y).real
    left_out = energy - np.vdot(inside, inside).real
    if left_out < 1e-6 * energy:  # The difference has lost too many digits.
        left_out = np.linalg.norm(term.y - angle.basis @ inside @ to_coordinates.conj().T) ** 2
    even, odd = inside[: angle.n_cos], -1j * inside[angle.n_cos :]
    return ReducedTerm(angle, delay, even, odd, float(np.sqrt(left_out)), term.y.size)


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
def _angle_side(n_antennas: int, spacing_wavelengths: float, grid: Grid, cutoff: float) -> Side:
    angles = grid.angle_deg
    sines = np.sin(np.radians(angles[len(angles) // 2 :]))
    steering = np.exp(-2j * np.pi * spacing_wavelengths * np.outer(centred(n_antennas), sines))
    return _side(steering, len(angles), cutoff, symmetric=True)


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
    factors = [np.linalg.svd(part, full_matrices=False) for part in parts]
    norm = max(float(factor.S[0]) for factor in factors)
    bases = [factor.U[:, cutoff * norm < factor.S] for factor in factors]
    basis = np.hstack(bases)
    n_cos = bases[0].shape[1]
    first_sin = n_cos if symmetric else 0
    cos, sin = cos.T @ basis, sin.T @ basis
    cos[:, n_cos:] = 0
    sin[:, :first_sin] = 0
    return Side(basis if span is None else span @ basis, cos, sin, n_cos, first_sin, norm)
