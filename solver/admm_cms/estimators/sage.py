"""CLEAN to start, then space-alternating generalised expectation-maximisation, off the grid."""

from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.likelihood.gains import Projection
from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.likelihood.newton import Schedule, Step, descend, newton_step
from admm_cms.likelihood.scan import Scan
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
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
ONE_STEP = Schedule(SETTLED / 10, 6, dampings=(1e-3, 1e-1, 1, 10, 100), least_gain=np.inf)
"""The M-step: a Gauss-Newton step in the positions, damped until the likelihood rises."""


@takes_single_tone
@declare(needs=["delay_window"], gives=["elevation_deg"])
def sage(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    coupling: float = 0.3,
    max_cycles: int = 30,
    false_alarm: float = 1e-3,
    max_paths: int = limits.DEFAULT_MAX_PATHS,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Maximum likelihood, a path at a time, on the data with all other paths taken out.

    CLEAN adds paths at the residual's peaks, SAGE cycles over them until the likelihood settles,
    and the two alternate until a new path fails a likelihood-ratio test, or `capture.n_paths` is
    reached. Paths that overlap share one hidden-data space and move together: one at a time, they
    would need thousands of cycles.

    Args:
        capture: From any array. Bands are weighted by their noise, which is estimated if it is not
            given.
        grid: The delay window. Its steps play no part.
        coupling: Paths whose responses correlate above this move together. At 1, none do.
        max_cycles: The most cycles after each round of CLEAN.
        false_alarm: The probability that noise alone gives a path.
        max_paths: The most paths to return, where their number is not given.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths. `iterations` counts all cycles. `converged` is false if the last of them did not
        settle, and the estimate is `capped` if `max_paths` ended the search.

    References:
        Fessler and Hero, "Space-alternating generalized expectation-maximization algorithm", IEEE
        Trans. Signal Process. 42, 1994. Fleury, Tschudin, Heddergott, Dahlhaus and Pedersen,
        "Channel parameter estimation in mobile radio environments using the SAGE algorithm", IEEE
        J. Sel. Areas Commun. 17, 1999.
    """
    require_range("coupling", coupling, 0, 1)
    require_range("max_cycles", max_cycles, 1)
    measurement = Measurement.in_window(accepted(sage, capture, grid, bands_ghz), grid)
    most, level = measurement.most_paths(max_paths), measurement.level(false_alarm)
    counted = capture.n_paths is not None
    scan = Scan(measurement, *measurement.space.lattice(2))
    cycles = _Cycles(measurement, coupling, max_cycles)
    fit, settled, complete = measurement.fit(measurement.space.empty()), True, counted
    for _ in range(2 * most):
        if fit.n_paths == most:
            break
        grown, grown_settled = cycles.run(_clean(scan, fit, most, level, coupling))
        while not counted and grown.n_paths and (losses := grown.losses()).min() < level:
            rest = np.delete(grown.position, losses.argmin(), axis=1)
            grown, grown_settled = cycles.run(rest) if rest.size else (measurement.fit(rest), True)
        if not counted and fit.misfit_among(grown.n_paths) - grown.misfit < level:
            complete = True
            break
        fit, settled = grown, grown_settled
    capped = measurement.is_capped(fit.n_paths, most)
    converged = settled and complete
    return measurement.estimate(fit, iterations=cycles.count, converged=converged, capped=capped)


def _clean(scan: Scan, fit: Fit, most: int, level: float, coupling: float) -> Array:
    """The fit's positions, and at least one more: subtract the residual's peaks, one by one."""
    measurement, position, residual = fit.measurement, fit.position, fit.residual
    while position.shape[1] < most:
        weight = measurement.noise.weight(measurement.left(residual), position.shape[1])
        peaks = scan.peaks(scan.power(residual, weight))
        tried = [_Group(measurement, residual, weight, peak[:, None]) for peak in peaks]
        climbed = [descend(descend(group, ONE_STEP), ONE_STEP) for group in tried]
        path = min(climbed, key=lambda group: group.misfit)
        grown = np.hstack([position, path.position])
        if position.shape[1] == fit.n_paths:
            first = path.explained
        else:
            weak = weight @ path.explained < max(level, CLEAN_RANGE * weight @ first)
            if (
                weak
                or _overlaps(measurement.aperture.atoms(grown).gram())[-1, :-1].max() > coupling
            ):
                break
        position, residual = grown, path.residual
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
            coupled = _overlaps(fit.gram) > self._coupling
            n_groups, labels = connected_components(coupled, directed=False)
            position, residual = fit.position.copy(), fit.residual
            for members in labels == np.arange(n_groups)[:, None]:
                # The E-step puts the group's own signal back, and the M-step fits it anew.
                hidden = residual + fit.atoms.subset(members).synthesise(fit.gain[:, members])
                group = _Group(measurement, hidden, fit.weight, position[:, members])
                group = descend(group, ONE_STEP)
                position[:, members], residual = group.position, group.residual
            # All gains together are one more space to alternate with.
            before, fit = fit, measurement.fit(position)
            if before.weight @ (before.left - fit.left) < SETTLED:
                return fit, True
            if fit.has_cancelling_pairs:  # They never settle.
                break
        return fit, False


class _Group(Projection):
    """Some paths, with their gains fitted to their hidden data, under given weights."""

    def __init__(
        self, measurement: Measurement, hidden: Array, weight: Array, position: Array
    ) -> None:
        super().__init__(measurement.aperture.atoms(position, slopes=True), hidden)
        self._measurement, self._weight, self.position = measurement, weight, position
        self.misfit = -float(weight @ self.explained)

    def step(self, damping: float) -> Step:
        """The Gauss-Newton step of its positions."""
        fisher, ascent = self.equations(self._weight)
        # Each snapshot adds a unit of noise to a gain's energy, and that bends no likelihood.
        snr, n_gains = self._weight @ self.path_energy, self._measurement.noise.n_snapshots.sum()
        signal_share = np.tile(1 - n_gains / np.maximum(snr, 1.02 * n_gains), len(self.position))
        return newton_step(fisher * np.sqrt(np.outer(signal_share, signal_share)), ascent, damping)

    def moved(self, step: Step) -> "_Group":
        """The group after as much of a step as stays within the main lobe."""
        space, change = self._measurement.space, step.change.reshape(self.position.shape)
        change = change / max(1, 3 * np.abs(change.T / space.cell).max())
        position = space.confined(space.moved(self.position, change))
        moved = _Group(self._measurement, self.y, self._weight, position)
        if moved._cancelling() > max(MOST_CANCELLING, self._cancelling()):
            moved.misfit = np.inf
        return moved

    def _cancelling(self) -> float:
        return float(self._weight @ self.path_energy.sum(axis=1) / (self._weight @ self.explained))


def _overlaps(gram: Array) -> Array:
    """Paths x paths: the correlation of their responses, in the band where it is highest."""
    return np.minimum(np.abs(gram).max(axis=0), 1)
