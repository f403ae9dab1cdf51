"""Atomic norm minimisation over all bands together, solved on the continuum.

An atom is one position's unit-norm response in every band and snapshot, times coefficients c of
unit norm. With each band in units of its noise, atomic norm soft thresholding is

    minimise  |y - sum_k c_k atom(x_k)|^2 / 2 + penalty sum_k |c_k|

over any number of positions x_k. The usual semidefinite program needs one Toeplitz matrix for all
bands, which unequal spacings do not have. The conditional gradient method needs none, and its
answer carries a certificate: no atom may correlate with the residual by more than the penalty.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from admm_cms.estimators.parts.measurement import Fit, Measurement, energy
from admm_cms.estimators.parts.search import climb, highest_point, lattice_peaks
from admm_cms.estimators.parts.selection import select_paths
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import declare
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

MOST_SAMPLES = 2**18
"""In all bands and snapshots. Every round scans them all."""
TOLERANCE = 1e-3
"""By this share, the residual's best correlation may exceed the penalty."""
NOISE_FLOOR = 1e-8
"""The least share of a band's energy that is taken for noise. Below it, rounding decides."""
RELAXED_PENALTY = 0.05
"""While debiasing. The shrinkage that is left is a fifteenth of a standard deviation."""
_SLIDES, _SETTLED = 60, 1e-7


@declare(needs=["line", "delay_window"])
def anm(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    debias: bool = True,
    false_alarm: float = 1e-3,
    max_paths: int = 32,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """The paths of least atomic norm that explain the capture down to its noise.

    The penalty is the dual norm that noise exceeds with probability `false_alarm`. Noise that is
    not given is estimated in turn with the paths. The solution's gains are then fitted without the
    penalty, and a likelihood-ratio test drops needless atoms. With `capture.n_paths`, the penalty
    falls until there are that many.

    Args:
        capture: At most 262,144 samples in all bands and snapshots together.
        grid: The delay window. Its steps play no part.
        debias: Whether the atoms then slide with nearly no penalty. The convex program alone
            displaces paths that are under a cell apart, and adds atoms to make up for it.
        false_alarm: The probability that noise alone gives a path.
        max_paths: The most paths to return, where their number is not given.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths. `iterations` counts the rounds, and `converged` says whether the certificate of
        optimality holds.

    References:
        Bhaskar, Tang and Recht, "Atomic norm denoising with applications to line spectral
        estimation", IEEE Trans. Signal Process. 61, 2013. In two dimensions: Chi and Chen,
        "Compressive two-dimensional harmonic retrieval via atomic norm minimization", the same
        journal, 63, 2015. The solver: Boyd, Schiebinger and Recht, "The alternating descent
        conditional gradient method for sparse inverse problems", SIAM J. Optim. 27, 2017.
    """
    samples = sum(band.y.size for band in capture.select(bands_ghz).bands)
    what = "samples for anm (snapshots x antennas x subcarriers of all bands; sage takes more)"
    limits.within(what, samples, MOST_SAMPLES)
    measurement = Measurement(capture, grid, bands_ghz)
    most, level = measurement.most_paths(max_paths), measurement.level(false_alarm)
    least = 0 if capture.n_paths is None else most
    solution, rounds, converged = minimise(measurement, math.sqrt(level), least, 2 * most + 4)
    fit = select_paths(measurement, solution.position, level, most, most)
    if debias:
        fit = _debiased(measurement, fit.position, level)
    return measurement.estimate(fit, iterations=rounds, converged=converged)


def _debiased(measurement: Measurement, position: Array, level: float) -> Fit:
    """Slide the atoms, and drop the weakest for as long as the others can slide to its place."""

    def relaxed(start: Array) -> Fit:
        fit = measurement.fit(start)
        weights = _noise_weights(measurement, start)
        size = np.sqrt(weights @ [(np.abs(gain) ** 2).sum(axis=1) for gain in fit.gain])
        solution = Solution(measurement, weights, RELAXED_PENALTY, start, size)
        return measurement.fit(solution.slid().position)

    fit = relaxed(position)
    while fit.count > 1 and measurement.capture.n_paths is None:
        fewer = relaxed(np.delete(fit.position, measurement.losses(fit).argmin(), axis=1))
        if measurement.cost(fewer.left, fit.count) - measurement.cost(fit.left, fit.count) > level:
            break
        fit = fewer
    return fit


def minimise(
    measurement: Measurement, penalty: float, least_atoms: int, most_atoms: int
) -> tuple["Solution", int, bool]:
    """Add the atom that most violates the certificate, slide all atoms, and go round again.

    Returns:
        The solution, the number of rounds, and whether the certificate holds.
    """
    window = measurement.window
    position, size = np.empty((2, 0)), np.empty(0)
    weights = _noise_weights(measurement, position)
    for rounds in range(1, 2 * most_atoms + 20):
        solution = Solution(measurement, weights, penalty, position, size).slid()
        position, size = solution.position, solution.size

        dual = partial(measurement.power, solution.residuals, np.ones(weights.size))
        peaks, power = climb(dual, window, lattice_peaks(dual, window, size.size + 4))
        excess = math.sqrt(power.max()) - penalty
        previous, weights = weights, _noise_weights(measurement, position)
        if excess > TOLERANCE * penalty:
            if size.size == most_atoms:
                break
            position = np.column_stack([position, peaks[:, power.argmax()]])
            size = np.append(size, excess)
        elif size.size < least_atoms:
            penalty *= 0.9
        elif np.allclose(previous, weights, rtol=0.02):
            return solution, rounds, True
    return solution, rounds, False


def _noise_weights(measurement: Measurement, position: Array) -> Array:
    """One over each band's noise, from what these paths and the next best leave unexplained.

    Without the next best, a path in a very small capture would count as noise, and hide itself.
    """
    fit = measurement.fit(position)
    if any(band.noise_var is None for band in measurement.bands):
        surface = partial(measurement.power, fit.residual, measurement.weights(fit.left, fit.count))
        fit = measurement.fit(np.hstack([position, highest_point(surface, measurement.window, 2)]))
    ceiling = [band.n_samples / NOISE_FLOOR for band in measurement.bands]
    return np.minimum(measurement.weights(fit.left, fit.count), ceiling)


class Solution:
    """Atoms with given positions and sizes, and the coefficients that are best for them.

    Since |c| is the least of (|c|^2 / size + size) / 2, the coefficients follow from a ridge
    regression, and the cost is a smooth function of the positions and sizes.
    """

    def __init__(
        self, measurement: Measurement, weights: Array, penalty: float, position: Array, size: Array
    ) -> None:
        self._measurement, self._weights, self._penalty = measurement, weights, penalty
        self.position, self.size = position[:, size > 0], size[size > 0]
        self.residuals: list[Array] = []
        """Per band, in units of its noise."""
        self.coefficients: list[Array] = []
        """Per band, atoms x snapshots."""
        self.cost = penalty * self.size.sum() / 2
        self._atoms = [band.atoms_and_slopes(self.position) for band in measurement.bands]
        for band, weight, with_slopes in zip(measurement.bands, weights, self._atoms, strict=True):
            y, atoms = math.sqrt(weight) * band.y, with_slopes.subset(slice(self.size.size))
            ridge = np.diag(penalty / self.size)
            coefficients = np.linalg.solve(atoms.gram() + ridge, atoms.correlate(y))
            self.coefficients.append(coefficients)
            self.residuals.append(y - atoms.synthesise(coefficients))
            shrinkage = penalty * energy(coefficients / np.sqrt(self.size)[:, None])
            self.cost += (energy(self.residuals[-1]) + shrinkage) / 2

    def slid(self) -> "Solution":
        """The nearest minimum, by Levenberg-Marquardt steps. An atom of no size is dropped."""
        best, damping = self, 1e-6
        window = self._measurement.window
        descent, curvature = best._derivatives()
        for _ in range(_SLIDES):
            loading = np.diag(damping * curvature.diagonal() + 1e-12)
            step = np.linalg.solve(curvature + loading, descent)
            if step @ descent < _SETTLED:
                break
            growth, move = np.split(step.reshape(3, -1), [1])
            move /= np.maximum(1, 3 * np.abs(move.T / window.cell).max(axis=1))
            position, size = window.confine(best.position + move), best.size + growth[0]
            tried = Solution(self._measurement, self._weights, self._penalty, position, size)
            if tried.cost < best.cost:
                best, damping = tried, damping / 10
                descent, curvature = best._derivatives()
            else:
                damping = max(10 * damping, 1e-6)
        return best

    def _derivatives(self) -> tuple[Array, Array]:
        """Minus the cost's gradient, and its Gauss-Newton Hessian: by sizes, sines and delays."""
        n, penalty = self.size.size, self._penalty
        descent, curvature = np.zeros(3 * n), np.zeros((3 * n, 3 * n))
        descent[:n] = -penalty / 2
        for k, band in enumerate(self._measurement.bands):
            atoms, coefficients = self._atoms[k], self.coefficients[k]
            dual = coefficients / self.size[:, None]
            dual_power = (np.abs(dual) ** 2).sum(axis=1)
            factors = np.concatenate([dual, coefficients, coefficients]).conj()
            descent[:n] += penalty * dual_power / 2
            descent[n:] += (factors * atoms.correlate(self.residuals[k])).real.sum(axis=1)[n:]
            gram = atoms.gram()
            ridged = gram[:n, :n] + np.diag(penalty / self.size)
            unexplained = gram - gram[:, :n] @ np.linalg.solve(ridged, gram[:n])
            curvature += (unexplained * (factors @ factors.conj().T)).real
            # Shrinkage leaves a peak in the residual at each atom, which holds it in place too.
            held = np.outer(band.spread**2, penalty * self.size * dual_power)
            curvature[n:, n:] += np.diag(held.ravel())
        return descent, curvature
