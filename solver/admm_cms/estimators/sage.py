"""CLEAN to start, then space-alternating generalised expectation-maximisation, off the grid."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.parts.measurement import Atoms, Fit, Measurement, energy
from admm_cms.estimators.parts.search import highest_point
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import declare
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

SETTLED = 5e-3
"""Cycles end when none gains more log-likelihood: a tenth of a standard deviation is left."""
CLEAN_RANGE = 0.1
"""CLEAN hands over to SAGE once its paths are this much weaker than its first: above a sidelobe."""
MOST_CANCELLING = 30
"""A group's paths may hold this many times the energy of their sum. Unchecked, errors of the model
draw pairs together into huge, opposite gains."""


@declare(needs=["delay_window"], gives=["elevation_deg"])
def sage(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    coupling: float = 0.3,
    max_cycles: int = 30,
    false_alarm: float = 1e-3,
    max_paths: int = 32,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Maximum likelihood, a path at a time, on the data with all other paths taken out.

    CLEAN adds paths at the residual's peaks, SAGE cycles over them until the likelihood settles,
    and the two alternate until a new path fails a likelihood-ratio test, or `capture.n_paths` is
    reached. Paths that overlap share one hidden-data space and move together: one at a time, they
    would need thousands of cycles.

    Args:
        capture: The bands are weighted by their noise, which is estimated if it is not given.
        grid: The delay window. Its steps play no part.
        coupling: Paths whose responses correlate above this move together. At 1, none do.
        max_cycles: The most cycles after each round of CLEAN.
        false_alarm: The probability that noise alone gives a path.
        max_paths: The most paths to return, where their number is not given.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths. `iterations` counts all cycles. `converged` is false if `max_cycles` ended the
        last of them, or `max_paths` the search.

    References:
        Fessler and Hero, "Space-alternating generalized expectation-maximization algorithm", IEEE
        Trans. Signal Process. 42, 1994. Fleury, Tschudin, Heddergott, Dahlhaus and Pedersen,
        "Channel parameter estimation in mobile radio environments using the SAGE algorithm", IEEE
        J. Sel. Areas Commun. 17, 1999.
    """
    require_range("coupling", coupling, 0, 1)
    require_range("max_cycles", max_cycles, 1)
    measurement = Measurement(capture, grid, bands_ghz)
    most, level = measurement.most_paths(max_paths), measurement.level(false_alarm)
    counted = capture.n_paths is not None
    cycles = _Cycles(measurement, coupling, max_cycles)
    fit, settled, complete = measurement.fit(np.empty((2, 0))), True, counted
    for _ in range(2 * most):
        if fit.count == most:
            break
        grown, grown_settled = cycles.run(_clean(measurement, fit, most, level, coupling))
        while not counted and grown.count and (losses := measurement.losses(grown)).min() < level:
            rest = np.delete(grown.position, losses.argmin(), axis=1)
            grown, grown_settled = cycles.run(rest) if rest.size else (measurement.fit(rest), True)
        gain = measurement.cost(fit.left, grown.count) - measurement.cost(grown.left, grown.count)
        if not counted and gain < level:
            complete = True
            break
        fit, settled = grown, grown_settled
    return measurement.estimate(fit, iterations=cycles.count, converged=settled and complete)


def _clean(measurement: Measurement, fit: Fit, most: int, level: float, coupling: float) -> Array:
    """The fit's positions, and at least one more: subtract the residual's peaks, one by one."""
    position, residuals = fit.position, fit.residual
    while position.shape[1] < most:
        weights = measurement.weights(measurement.left(residuals), position.shape[1])
        peak = highest_point(partial(measurement.power, residuals, weights), measurement.window, 2)
        path = _Group(measurement, residuals, weights, peak).improved().improved()
        grown = np.hstack([position, path.position])
        if position.shape[1] == fit.count:
            first = path.explained
        else:
            weak = weights @ path.explained < max(level, CLEAN_RANGE * weights @ first)
            if weak or _overlaps(measurement.atoms(grown))[-1, :-1].max() > coupling:
                break
        position, residuals = grown, path.residuals()
    return position


class _Cycles:
    """SAGE's iteration, and a count of its cycles."""

    def __init__(self, measurement: Measurement, coupling: float, max_cycles: int) -> None:
        self._measurement, self._coupling, self._max_cycles = measurement, coupling, max_cycles
        self.count = 0

    def run(self, position: Array) -> tuple[Fit, bool]:
        """The fit that cycles from these positions reach, and whether they settled."""
        from scipy.sparse.csgraph import connected_components  # Slow to import.

        measurement = self._measurement
        fit = measurement.fit(position)
        for _ in range(self._max_cycles):
            self.count += 1
            weights = measurement.weights(fit.left, fit.count)
            coupled = _overlaps(fit.atoms) > self._coupling
            n_groups, labels = connected_components(coupled, directed=False)
            position, residuals = fit.position.copy(), fit.residual
            for members in labels == np.arange(n_groups)[:, None]:
                # The E-step puts the group's own signal back, and the M-step fits it anew.
                hidden = []
                for atoms, residual, gain in zip(fit.atoms, residuals, fit.gain, strict=True):
                    hidden.append(residual + atoms.subset(members).synthesise(gain[members]))
                group = _Group(measurement, hidden, weights, position[:, members]).improved()
                position[:, members], residuals = group.position, group.residuals()
            # All gains together are one more space to alternate with.
            before, fit = fit, measurement.fit(position)
            if weights @ (before.left - fit.left) < SETTLED:
                return fit, True
        return fit, False


class _BandFit(NamedTuple):
    """A group's fit to one band's hidden data."""

    atoms: Atoms
    """With their slopes."""
    gram: Array
    seen: Array
    gain: Array


class _Group:
    """Some paths, with their gains fitted to their hidden data."""

    def __init__(
        self, measurement: Measurement, hidden: list[Array], weights: Array, position: Array
    ) -> None:
        self._measurement, self._hidden, self._weights = measurement, hidden, weights
        self.position = position
        self._fits = []
        n = position.shape[1]
        for band, y in zip(measurement.bands, hidden, strict=True):
            atoms = band.atoms_and_slopes(position)
            gram, seen = atoms.gram(), atoms.correlate(y)
            self._fits.append(_BandFit(atoms, gram, seen, np.linalg.solve(gram[:n, :n], seen[:n])))
        self.explained = np.array([np.vdot(fit.seen[:n], fit.gain).real for fit in self._fits])
        """The energy that they account for, in each band."""

    def residuals(self) -> list[Array]:
        """The hidden data without these paths."""
        n = self.position.shape[1]
        pairs = zip(self._hidden, self._fits, strict=True)
        return [y - fit.atoms.subset(slice(n)).synthesise(fit.gain) for y, fit in pairs]

    def improved(self) -> "_Group":
        """The M-step: a Gauss-Newton step in the positions, damped until the likelihood rises."""
        n, window = self.position.shape[1], self._measurement.window
        fisher, ascent = np.zeros((2 * n, 2 * n)), np.zeros(2 * n)
        for weight, (_, gram, seen, gain) in zip(self._weights, self._fits, strict=True):
            cross, twice = gram[n:, :n], np.concatenate([gain, gain]).conj()
            slopes = gram[n:, n:] - cross @ np.linalg.solve(gram[:n, :n], cross.conj().T)
            fisher += weight * (slopes * (twice @ twice.conj().T)).real
            ascent += weight * (twice * (seen[n:] - cross @ gain)).real.sum(axis=1)
        # Each snapshot adds a unit of noise to a gain's energy, and that bends no likelihood.
        snr = self._weights @ [(np.abs(fit.gain) ** 2).sum(axis=1) for fit in self._fits]
        n_gains = sum(len(y) for y in self._hidden)
        signal_share = np.tile(1 - n_gains / np.maximum(snr, 1.02 * n_gains), 2)
        fisher *= np.sqrt(np.outer(signal_share, signal_share))
        for damping in 1e-9, 1e-3, 1e-1, 1, 10, 100:
            step = np.linalg.solve(fisher + np.diag(damping * fisher.diagonal() + 1e-12), ascent)
            if abs(step @ ascent) < SETTLED / 10:
                break
            step = step.reshape(2, n)
            step /= max(1, 3 * np.abs(step.T / window.cell).max())  # Stay within the main lobe.
            moved = window.confine(self.position + step)
            tried = _Group(self._measurement, self._hidden, self._weights, moved)
            better = self._weights @ (tried.explained - self.explained) > 0
            if better and tried._cancelling() <= max(MOST_CANCELLING, self._cancelling()):
                return tried
        return self

    def _cancelling(self) -> float:
        apart = self._weights @ [energy(fit.gain) for fit in self._fits]
        return float(apart / (self._weights @ self.explained))


def _overlaps(atoms: list[Atoms]) -> Array:
    """Paths x paths: the correlation of their responses, in the band where it is highest."""
    grams = [own.gram() for own in atoms]
    return np.minimum(np.abs(grams).max(axis=0), 1)
