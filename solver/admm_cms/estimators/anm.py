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

from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.estimators.surfaces import climb, lattice_peaks
from admm_cms.likelihood.gains import Projection, ascent, energy, fisher
from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.likelihood.newton import Schedule, Step, descend, newton_step
from admm_cms.likelihood.scan import Scan
from admm_cms.likelihood.selection import select_paths
from admm_cms.likelihood.snapshots import in_batches
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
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
SLIDES = Schedule(5e-8, 60, dampings=tuple(10.0**power for power in range(-6, 7)))


@takes_single_tone
@declare(needs=["line", "delay_window"])
def anm(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    debias: bool = True,
    false_alarm: float = 1e-3,
    max_paths: int = limits.DEFAULT_MAX_PATHS,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """The paths of least atomic norm that explain the capture down to its noise.

    The penalty is the dual norm that noise exceeds with probability `false_alarm`. Noise that is
    not given is estimated in turn with the paths. The solution's gains are then fitted without the
    penalty, and a likelihood-ratio test drops needless atoms. With `capture.n_paths`, the penalty
    falls until there are that many.

    Args:
        capture: From a line of antennas. At most 262,144 samples in all bands and snapshots.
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
    capture = accepted(anm, capture, grid, bands_ghz)
    samples = sum(band.y.size for band in capture.bands)
    what = "samples for anm (snapshots x antennas x subcarriers of all bands; sage takes more)"
    limits.within(what, samples, MOST_SAMPLES)
    measurement = Measurement.in_window(capture, grid)
    most, level = measurement.most_paths(max_paths), measurement.level(false_alarm)
    least = 0 if capture.n_paths is None else most
    solution, rounds, converged = minimise(measurement, math.sqrt(level), least, 2 * most + 4)
    fit = select_paths(measurement, solution.position, level, most, most)
    if debias:
        fit = _debiased(measurement, fit.position, level)
    capped = measurement.is_capped(fit.n_paths, most)
    return measurement.estimate(fit, iterations=rounds, converged=converged, capped=capped)


def _debiased(measurement: Measurement, position: Array, level: float) -> Fit:
    """Slide the atoms, and drop the weakest for as long as the others can slide to its place."""

    def relaxed(start: Array) -> Fit:
        weight = _noise_weight(measurement, start)
        size = np.sqrt(weight @ measurement.fit(start).path_energy)
        solution = Decomposition(measurement, weight, RELAXED_PENALTY, start, size)
        return measurement.fit(descend(solution, SLIDES).position)

    fit = relaxed(position)
    while fit.n_paths > 1 and measurement.capture.n_paths is None:
        fewer = relaxed(np.delete(fit.position, fit.losses().argmin(), axis=1))
        if fewer.misfit_among(fit.n_paths) - fit.misfit > level:
            break
        fit = fewer
    return fit


def minimise(
    measurement: Measurement, penalty: float, least_atoms: int, most_atoms: int
) -> tuple["Decomposition", int, bool]:
    """Add the atom that most violates the certificate, slide all atoms, and go round again.

    Returns:
        The solution, the number of rounds, and whether the certificate holds.
    """
    space = measurement.space
    position, size = space.empty(), np.empty(0)
    weight = _noise_weight(measurement, position)
    for rounds in range(1, 2 * most_atoms + 20):
        solution = descend(Decomposition(measurement, weight, penalty, position, size), SLIDES)
        position, size = solution.position, solution.size

        dual = partial(_dual_power, measurement, solution.residual)
        peaks, power = climb(dual, space, lattice_peaks(dual, space, size.size + 4))
        excess = math.sqrt(power.max()) - penalty
        previous, weight = weight, _noise_weight(measurement, position)
        if excess > TOLERANCE * penalty:
            if size.size == most_atoms:
                break
            position = np.column_stack([position, peaks[:, power.argmax()]])
            size = np.append(size, excess)
        elif size.size < least_atoms:
            penalty *= 0.9
        elif np.allclose(previous, weight, rtol=0.02):
            return solution, rounds, True
    return solution, rounds, False


def _dual_power(measurement: Measurement, residual: Array, sines: Array, delay_ns: Array) -> Array:
    """Patches x sines x delays: the residual's energy along each atom, in double precision."""
    n_bands, n_snapshots, n_antennas, _ = residual.shape
    antenna = measurement.aperture.antenna_factor(sines.reshape(1, -1))
    tone = measurement.aperture.tone_factor(delay_ns.ravel())
    across = antenna.conj().reshape(n_bands, 1, *sines.shape, -1)
    along = tone.conj().reshape(n_bands, 1, *delay_ns.shape, -1).mT
    power = np.zeros((*sines.shape, delay_ns.shape[1]))
    for batch in in_batches(n_snapshots, n_bands * (power.size + delay_ns.size * n_antennas)):
        matched = across @ (residual[:, batch, None] @ along)
        power += (matched.real**2 + matched.imag**2).sum(axis=(0, 1))
    return power


def _noise_weight(measurement: Measurement, position: Array) -> Array:
    """One over each band's noise, from what these paths and the next best leave unexplained.

    Without the next best, a path in a very small capture would count as noise, and hide itself.
    """
    fit, noise = measurement.fit(position), measurement.noise
    if not noise.is_known.all():
        scan = Scan(measurement, *measurement.space.lattice(2))
        next_best = scan.peaks(scan.power(fit.residual, fit.weight))[0]
        fit = measurement.fit(np.column_stack([position, next_best]))
    return np.minimum(fit.weight, noise.samples * noise.n_snapshots / NOISE_FLOOR)


class Decomposition(Projection):
    """Atoms with given positions and sizes, and the coefficients that are best for them.

    Since |c| is the least of (|c|^2 / size + size) / 2, the coefficients are the gains of a ridge
    regression, and the cost is a smooth function of the positions and sizes. Each band is in units
    of its noise. An atom of no size is dropped.
    """

    def __init__(
        self, measurement: Measurement, weight: Array, penalty: float, position: Array, size: Array
    ) -> None:
        self._measurement, self._weight, self._penalty = measurement, weight, penalty
        self.position, self.size = position[:, size > 0], size[size > 0]
        atoms = measurement.aperture.atoms(self.position, slopes=True)
        y = np.sqrt(weight)[:, None, None, None] * measurement.y
        super().__init__(atoms, y, ridge=penalty / self.size)
        sizes = self.size.sum() + np.sum(self.path_energy / self.size)
        self.misfit = (energy(self.residual) + penalty * sizes) / 2

    def step(self, damping: float) -> Step:
        """The Gauss-Newton step of the sizes, the sines and the delays."""
        count, penalty = self.n_paths, self._penalty
        dual = self.gain / self.size[:, None]
        dual_power = self.path_energy / self.size**2
        factors = np.concatenate([dual, self.gain, self.gain], axis=1)
        descent = ascent(self.gram, self.seen, self.gain, factors).sum(axis=0) / 2
        descent[:count] = penalty * (dual_power.sum(axis=0) - 1) / 2
        curvature = fisher(self.gram, self.inverse, factors).sum(axis=0) / 2
        # Shrinkage leaves a peak in the residual at each atom, which holds it in place too.
        held = self._measurement.space.spreads.T**2 @ (penalty * self.size * dual_power)
        curvature[count:, count:] += np.diag(held.ravel())
        return newton_step(curvature, descent, damping)

    def moved(self, step: Step) -> "Decomposition":
        """The atoms after a step, each within its main lobe."""
        space = self._measurement.space
        growth, move = np.split(step.change.reshape(3, -1), [1])
        move = move / np.maximum(1, 3 * np.abs(move.T / space.cell).max(axis=1))
        position, size = space.confined(self.position + move), self.size + growth[0]
        return Decomposition(self._measurement, self._weight, self._penalty, position, size)
