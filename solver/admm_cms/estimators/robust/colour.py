"""Noise that is white over the antennas and coloured over the tones, as dense multipath is.

Its delay spectrum is a white floor plus tails that start anywhere and decay exponentially. A tail
is long enough to cover many samples, so that it cannot stand in for a single path.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from admm_cms.estimators.robust.halo import KERNEL as HALO_KERNEL
from admm_cms.estimators.robust.halo import PRICE as HALO_PRICE
from admm_cms.likelihood.snapshots import equivalent_snapshots
from admm_cms.likelihood.tones import ToneBasis
from admm_cms.model.arrays import Array, centred

SKIRT_CELLS = 3
"""Noise this far outside the window still reaches into it."""
TAIL_SAMPLES = 12
"""A tail decays over as many resolution cells as hold this many samples."""
SHORTEST_TAIL = 0.25
SUSPECT = 4.0
"""Colour is fitted only if some tail's power is this many standard deviations above white."""
PRICE = 6.0
PRICE_PER_TAIL = 0.3
"""The log-likelihood that colour must bring, and more for each tail that the window resolves."""
STEPS = 12
MOMENTUM = 0.6
"""The share of each step that the next repeats, for tails that fade slowly."""
SETTLED = 0.03
"""Steps end when they gain less log-likelihood than this for each sample of a coordinate."""
RANGE = 1e-7
"""The white floor is at least this share of the mean power."""


@dataclass(frozen=True, eq=False)
class Colour:
    """The shape of a band's noise covariance. Its scale is fitted with the paths.

    Attributes:
        floor: The white part.
        tails: The power of the tail that starts at each delay of the lattice, and then of each part
            of any halo.
        whitener: Coordinates x coordinates: `y @ whitener` has white noise.
        root: Its inverse, the covariance's upper triangular root.
        price: The log-likelihood that it had to bring.
    """

    floor: float
    tails: Array
    whitener: Array
    root: Array
    price: float

    @property
    def log_det(self) -> float:
        """The logarithm of the covariance's determinant."""
        return 2 * float(np.log(self.root.diagonal().real).sum())


@lru_cache(maxsize=4)
def noise_lattice(basis: ToneBasis) -> Array:
    """Delays x coordinates: unit paths half a cell apart, over and around a basis's window."""
    step_ns = basis.cell_ns / 2
    inside = math.ceil((basis.last_ns - basis.first_ns) / step_ns) + 1
    count = min(inside + 4 * SKIRT_CELLS, 2 * basis.moduli.size)  # One period holds every delay.
    delay_ns = (basis.first_ns + basis.last_ns) / 2 + step_ns * centred(count)
    return basis.factor(delay_ns)[0] / np.linalg.norm(basis.moduli)


def fit_colour(
    lattice: Array, residual: Array, start: Colour | None, halo: Array | None = None
) -> Colour | None:
    """The colour of a residual of samples x coordinates, or `None` if white explains it.

    Multiplicative steps raise the likelihood and keep every power positive.
    A `halo` is given as the unit paths at its lags.
    """
    from scipy.linalg import block_diag  # Slow to import.

    count, size = residual.shape
    residual = equivalent_snapshots(residual) * np.sqrt(size / np.vdot(residual, residual).real)
    decay_cells = max(SHORTEST_TAIL, TAIL_SAMPLES / count)
    kernel = _tail_kernel(len(lattice), decay_cells)
    price = PRICE + PRICE_PER_TAIL * size / (1 + decay_cells)
    if start is None:
        floor, tails = _first_guess(lattice, residual, kernel)
    else:
        floor = start.floor
        tails = np.maximum(start.tails, 1e-3 * floor)
    if halo is not None:
        if start is None:
            tails = np.append(np.minimum(tails, floor), np.full(len(HALO_KERNEL), size / 10))
        lattice, kernel = np.vstack([lattice, halo]), block_diag(kernel, HALO_KERNEL)
        price += HALO_PRICE
    rough_lattice = lattice.astype(np.complex64)  # Precise enough to steer the steps.

    best, least, growth = None, np.inf, np.ones(tails.size)
    for _ in range(STEPS):
        colour = Colour(floor, tails, *_whitener(lattice, floor, tails @ kernel), price)
        white = _times_triangle(residual, colour.whitener)
        scale = np.vdot(white, white).real / size
        cost = count * (size * np.log(scale) + colour.log_det)
        gain = least - cost
        if gain > 0:
            best, least = colour, cost
        if gain < SETTLED * count:
            break
        whitener = colour.whitener.astype(np.complex64)
        conjugate = white.conj().T.astype(np.complex64)
        paths = _times_triangle(rough_lattice, whitener)
        ratio = (kernel @ _row_power(paths @ conjugate)) / (kernel @ _row_power(paths) + 1e-30)
        growth = ratio * np.clip(growth, 0.5, 1.2) ** MOMENTUM
        tails = tails * growth
        floor *= float(_row_power(whitener @ conjugate).sum() / _row_power(whitener).sum())
        floor = max(floor, RANGE)
    return best if least < -price else None


def _first_guess(lattice: Array, residual: Array, kernel: Array) -> tuple[float, Array]:
    """A floor and tails from the periodogram, tapered so that strong delays do not leak."""
    tapered = lattice.copy()
    tapered[2:] += lattice[:-2] / 2
    tapered[:-2] += lattice[2:] / 2
    norms = _row_power(tapered)
    seen = _row_power(tapered @ residual.conj().T)
    floor = max(float(np.quantile((kernel @ seen) / (kernel @ norms + 1e-30), 0.1)), RANGE)
    excess = np.maximum(seen / norms.max() - floor, 0.03 * floor)
    return floor, excess / (2 * kernel[0].sum())


def looks_coloured(lattice: Array, residual: Array) -> bool:
    """Whether some tail stands out from white noise, in a residual of samples x coordinates."""
    count, size = residual.shape
    energy = np.vdot(residual, residual).real + 1e-300
    seen = _row_power(lattice @ residual.conj().T) * (size / energy)
    expected = _row_power(lattice)
    for cells in SHORTEST_TAIL, 4.0, 16.0:
        kernel = _tail_kernel(seen.size, max(cells, TAIL_SAMPLES / count))
        # The lattice has two points in a cell, so only half of them are independent.
        deviation = np.sqrt(2 * kernel**2 @ expected / count)
        skew = SUSPECT**2 / (3 * count)  # A mean of few powers has a long upper tail.
        if np.any(kernel @ (seen - expected) > SUSPECT * deviation + skew):
            return True
    return False


def _whitener(lattice: Array, floor: float, spectrum: Array) -> tuple[Array, Array]:
    """The whitener, and its inverse, of a delay spectrum over a white floor."""
    from scipy.linalg.blas import zherk  # Slow to import.
    from scipy.linalg.lapack import ztrtri

    # Its lower triangle, which takes half the work and is all that is read.
    covariance = zherk(1, lattice.conj().T * np.sqrt(spectrum), lower=1)
    covariance[np.diag_indices_from(covariance)] += floor
    root = np.linalg.cholesky(covariance)
    inverse, _ = ztrtri(root, lower=1)
    return inverse.conj().T, root.conj().T


def _times_triangle(matrix: Array, upper: Array) -> Array:
    """matrix @ upper, in half the work."""
    from scipy.linalg.blas import get_blas_funcs  # Slow to import.

    product: Array = get_blas_funcs("trmm", (upper, matrix))(1, upper.T, matrix.T, lower=1)
    return product.T


@lru_cache(maxsize=16)
def _tail_kernel(size: int, decay_cells: float) -> Array:
    """Onsets x delays, on a lattice of half cells."""
    lag = np.arange(size) - np.arange(size)[:, None]
    return np.where(lag >= 0, np.exp(-np.minimum(np.abs(lag) / (2 * decay_cells), 50)), 0)


def _row_power(matrix: Array) -> Array:
    return np.vecdot(matrix, matrix).real
