"""Reduce a band's tones to the few combinations that a path in a window of delays can reach.

The factors of delays within a window of T seconds span about T x bandwidth dimensions, however many
tones there are (Slepian, "Prolate spheroidal wave functions, Fourier analysis, and uncertainty V:
the discrete case", Bell Syst. Tech. J. 57, 1978). Projecting on an orthonormal basis of that span
keeps white noise white, and keeps the likelihood of every path in the window.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from admm_cms.likelihood.interpolation import interpolation, nodes_needed
from admm_cms.model import limits
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.grid import Grid
from admm_cms.model.response import phase_rate, phasor, tone_factor

SKIRT_CELLS = 3.5
"""A factor is still exact this many resolution cells outside the window, though partly lost."""
INTERPOLATION_ERROR = 1e-7
MARGIN_CELLS = 2.0
"""A lossless basis holds this many cells beyond the grid, so a path at its edge can be fitted."""
LOSSLESS_POWER = 1e-16
GRAM_POWER = 1e-4
"""Down to this share, the Gram matrix gives a basis precisely, and sooner than an SVD."""


@dataclass(frozen=True, eq=False)
class ToneBasis:
    """Orthonormal coordinates for the tones of paths from `first_ns` to `last_ns`.

    Phases refer to the middle of the band.

    Attributes:
        first_ns: The least delay.
        last_ns: The greatest.
        cell_ns: The band's resolution in delay.
        moduli: The magnitudes of the band's unit-power pilots, one per tone.
        vectors: Tones x coordinates. `y @ vectors` reduces data without pilot phases.
        node_hz: The frequencies, from the band's middle, at which a path is evaluated.
        projector: Nodes x coordinates: from those values to what `vectors` gives, pilots included.
    """

    first_ns: float
    last_ns: float
    cell_ns: float
    moduli: Array
    vectors: Array
    node_hz: Array
    projector: Array

    def at_nodes(self, delay_ns: Array) -> Array:
        """Delays x nodes."""
        return phasor(self.node_hz, delay_ns[:, None])

    def factor(self, delay_ns: Array, slopes: bool = False) -> Array:
        """Kinds x delays x coordinates: the factor times the pilots, then its slope per ns."""
        values = self.at_nodes(delay_ns)
        return np.array([values, values * phase_rate(self.node_hz)][: 1 + slopes]) @ self.projector


def cell_ns_of(band: Band) -> float:
    """A band's resolution in delay."""
    return 1e9 / (band.subcarrier_spacing_hz * band.n_subcarriers)


def centred_factor(n_subcarriers: int, spacing_hz: float, delay_ns: Array) -> Array:
    """Delays x subcarriers, with zero phase in the middle of the band."""
    return tone_factor(-spacing_hz * (n_subcarriers - 1) / 2, spacing_hz, n_subcarriers, delay_ns)


def _n_nodes(cells: float) -> int:
    """At how many frequencies a path is evaluated, for a window of this many resolution cells."""
    return nodes_needed(np.pi * (cells / 2 + SKIRT_CELLS), INTERPOLATION_ERROR)


def window_ns(band: Band, grid: Grid) -> tuple[float, float]:
    """The least and the greatest delay that a band's `lossless_basis` holds."""
    margin_ns = MARGIN_CELLS * cell_ns_of(band)
    return grid.min_delay_ns - margin_ns, grid.max_delay_ns + margin_ns


def lossless_basis(band: Band, grid: Grid) -> ToneBasis | None:
    """Coordinates that keep every path of a grid whole, or `None` if they would save little."""
    first_ns, last_ns = window_ns(band, grid)
    cells = (last_ns - first_ns) / cell_ns_of(band)
    if cells > band.n_subcarriers or 2 * cells * band.n_subcarriers > limits.SAMPLES // 4:
        return None
    if _n_nodes(cells) > 0.7 * np.count_nonzero(band.pilots):
        return None
    per_cell = 3 if cells > 30 else 8
    return tone_basis(band, first_ns, last_ns, per_cell=per_cell, kept_power=LOSSLESS_POWER)


def tone_basis(
    band: Band, first_ns: float, last_ns: float, *, per_cell: int, kept_power: float
) -> ToneBasis:
    """The coordinates for a band and a window. Pilots of equal magnitudes share one, cached.

    Args:
        band: Gives the tones and the pilots.
        first_ns: The least delay.
        last_ns: The greatest.
        per_cell: The basis spans the paths of a lattice with this many delays to a cell.
        kept_power: Directions with a smaller share of the strongest one's power are dropped. Data
            and paths are projected alike, so that costs a little power, but brings no bias.
    """
    moduli = np.abs(band.unit_pilots).round(12).tobytes()
    return _tone_basis(moduli, band.subcarrier_spacing_hz, first_ns, last_ns, per_cell, kept_power)


def _strong_span(columns: Array, kept_power: float) -> Array:
    """Orthonormal columns for the directions with more than this share of the strongest's power."""
    if kept_power < GRAM_POWER or len(columns) < 2 * columns.shape[1]:
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return vectors[:, sizes**2 > kept_power * sizes[0] ** 2]
    powers, mixes = np.linalg.eigh(columns.T @ columns)
    kept = np.flatnonzero(powers > kept_power * powers[-1])[::-1]
    return columns @ (mixes[:, kept] / np.sqrt(powers[kept]))


@lru_cache(maxsize=4)
def _tone_basis(
    pilot_bytes: bytes,
    spacing_hz: float,
    first_ns: float,
    last_ns: float,
    per_cell: int,
    kept_power: float,
) -> ToneBasis:
    moduli = np.frombuffer(pilot_bytes)
    tone_hz = spacing_hz * centred(moduli.size)
    cell_ns = 1e9 / (spacing_hz * moduli.size)
    middle_ns, cells = (first_ns + last_ns) / 2, (last_ns - first_ns) / cell_ns
    turn = phasor(tone_hz, middle_ns)

    # One period holds every delay.
    count = min(math.ceil(per_cell * cells) + 1, per_cell * moduli.size)
    paths = moduli * centred_factor(moduli.size, spacing_hz, centred(count) * cell_ns / per_cell)
    # These delays come in pairs of opposite sign, so a real matrix has the same span.
    real_vectors = _strong_span((paths.real + paths.imag).T, kept_power)
    vectors = turn.conj()[:, None] * real_vectors

    n_nodes = _n_nodes(cells)
    if 1.5 * n_nodes < moduli.size:
        nodes, spread = interpolation(n_nodes, tone_hz / tone_hz[-1])
        node_hz = nodes * tone_hz[-1]
        # Only the phase that a path has beyond the window's middle is smooth enough to interpolate.
        projector = phasor(node_hz, -middle_ns)[:, None] * ((spread * moduli) @ real_vectors)
    else:
        node_hz, projector = tone_hz[moduli > 0], (moduli[:, None] * vectors)[moduli > 0]
    return ToneBasis(first_ns, last_ns, cell_ns, moduli, vectors, node_hz, projector)
