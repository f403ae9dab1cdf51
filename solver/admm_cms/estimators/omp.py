"""Simultaneous orthogonal matching pursuit on the grid of ADMM-CMS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_cms.estimators.parts.measurement import Atoms, Fit, Measurement, chunks
from admm_cms.estimators.parts.selection import Regression
from admm_cms.estimators.peaks import check_threshold, find_peaks
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import declare
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, check_cells

DEPTH = 0.1
"""The search goes on to atoms of this share of the threshold. It costs time to go deeper."""
_REACH = np.arange(-2, 3)
_FEW = 8


@declare(needs=["grid_cells", "delay_window"], gives=["elevation_deg", "grid_points"])
def omp(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    threshold: float = 0.2,
    local_search: bool = True,
    false_alarm: float = 1e-3,
    max_atoms: int = 48,
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Choose grid cells one by one, the same in all bands, until only noise is left.

    Each round takes the cell whose atom correlates best with the residuals, whitened and summed in
    power over bands and snapshots, and fits all gains again. A path between cells takes several
    atoms. So the paths are the peaks of the gains' profile, as they are for `cms`.

    Args:
        capture: With `n_paths`, that many of the highest peaks are returned.
        grid: The cells to choose from.
        threshold: Peaks below this share of the strongest are no paths.
        local_search: Whether atoms near a new one may then move to cells that fit better. On a
            grid finer than the resolution, plain OMP mends an early error with false paths.
        false_alarm: The probability that noise alone gives another atom.
        max_atoms: The most cells to choose. It is at least four for each of `capture.n_paths`.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, with `candidates` and `profile`. `iterations` counts the atoms. `converged` is
        false if `max_atoms` ended the search while new atoms were still above the threshold.

    References:
        Tropp, Gilbert and Strauss, "Algorithms for simultaneous sparse approximation. Part I:
        greedy pursuit", Signal Processing 86, 2006. The local search: Fannjiang and Liao,
        "Coherence pattern-guided compressive sensing with unresolved grids", SIAM J. Imaging Sci.
        5, 2012.
    """
    check_threshold(threshold)
    require_range("max_atoms", max_atoms, 1, 1000)
    check_cells(capture.select(bands_ghz), grid)
    measurement = Measurement(capture, grid, bands_ghz)
    level = measurement.level(false_alarm)
    wanted = capture.n_paths or 0
    most = min(max(max_atoms, 4 * wanted), measurement.identifiable)
    dictionary = _Dictionary(measurement, grid)
    depth = _depth(measurement, grid, threshold)

    cells = np.empty(0, int)
    fit = dictionary.fit(cells)
    complete = False
    while fit.count < most and not complete:
        grown_cells = np.append(cells, dictionary.best_cell(fit, cells))
        if local_search:
            grown_cells = dictionary.locally_best(grown_cells)
        grown = dictionary.fit(grown_cells)
        gain = measurement.cost(fit.left, grown.count) - measurement.cost(grown.left, grown.count)
        weights = measurement.weights(grown.left, grown.count)
        energies = sum(w * np.abs(g) ** 2 for w, g in zip(weights, grown.gain, strict=True))
        faint = depth**2 * np.sum(energies, axis=1).max()
        if gain < level or weights @ (fit.left - grown.left) < faint:
            complete = not wanted or len(dictionary.peaks(cells, threshold)) >= wanted
        if not complete:
            cells, fit = grown_cells, grown

    strength = measurement.strength(fit)
    converged = complete or not fit.count or strength.min() <= threshold * strength.max()
    peaks = dictionary.peaks(cells, threshold)
    return replace(peaks, iterations=fit.count, converged=bool(converged))


def _depth(measurement: Measurement, grid: Grid, threshold: float) -> float:
    """The amplitude, over the strongest atom's, below which no atom is added.

    Atoms that only mend a fine grid's error come in cancelling pairs, which look like paths. So
    that error is left alone, where no path above the threshold can hide under it.
    """
    half_step = np.array([np.radians(grid.angle_step_deg), grid.delay_step_ns]) / 2
    error = max(float(np.linalg.norm(band.spread * half_step)) for band in measurement.bands)
    if error < threshold / 2:
        return max(error, DEPTH * threshold)
    return DEPTH * threshold


class _Dictionary:
    """The atoms of the grid. A cell is a flat index into angles x delays."""

    def __init__(self, measurement: Measurement, grid: Grid) -> None:
        self._measurement, self._grid = measurement, grid
        self._sines, self._delay_ns = np.sin(np.radians(grid.angle_deg)), grid.delay_ns
        self._shape = (self._sines.size, self._delay_ns.size)
        self._angles = [band.angle_steering(self._sines) for band in measurement.bands]
        self._delays = [band.delay_steering(self._delay_ns) for band in measurement.bands]

    def fit(self, cells: Array) -> Fit:
        """The least-squares gains of these cells."""
        return self._measurement.fit(self._position(cells), self._atoms(cells))

    def best_cell(self, fit: Fit, taken: Array) -> int:
        """The free cell that correlates best with the residuals. Single precision ranks them."""
        weights = self._measurement.weights(fit.left, fit.count)
        power = np.zeros(self._shape, np.float32)
        for k, residual in enumerate(fit.residual):
            angles = self._angles[k].conj().T.astype(np.complex64)
            delays = self._delays[k].conj().astype(np.complex64)
            whitened = (residual * np.sqrt(weights[k])).astype(np.complex64)
            for chunk in chunks(whitened, power.size):
                power += (np.abs(angles @ (chunk @ delays)) ** 2).sum(axis=0)
        power.flat[taken] = -1
        return int(power.argmax())

    def locally_best(self, cells: Array) -> Array:
        """The cells, once the last and its neighbours, or all of a few, sit where they fit best."""
        position = self._position(cells)
        distance = np.abs(position - position[:, -1:]).T / self._measurement.window.cell
        movable = (distance.max(axis=1) < 3) | (cells.size <= _FEW)
        if movable.sum() == 1:
            return cells
        for _ in range(max(self._shape)):
            rows, columns = np.unravel_index(cells[movable], self._shape)
            around = (rows[:, None, None] + _REACH[:, None], columns[:, None, None] + _REACH)
            nearby = np.ravel_multi_index(around, self._shape, mode="clip")
            candidates = np.append(cells, np.setdiff1d(nearby, cells))
            regression = Regression(self._measurement, self._atoms(candidates))
            moved = candidates[regression.exchanged(list(range(cells.size)), distinct=1e-8)]
            if np.array_equal(moved, cells):
                break
            cells = moved
        return cells

    def peaks(self, cells: Array, threshold: float) -> Estimate:
        """The peaks of the profile that holds these cells' strengths."""
        profile = np.zeros(self._shape)
        profile.flat[cells] = self._measurement.strength(self.fit(cells))
        return find_peaks(profile, self._measurement.capture, grid=self._grid, threshold=threshold)

    def _position(self, cells: Array) -> Array:
        rows, columns = np.unravel_index(cells, self._shape)
        return np.array([self._sines[rows], self._delay_ns[columns]])

    def _atoms(self, cells: Array) -> list[Atoms]:
        rows, columns = np.unravel_index(cells, self._shape)
        tables = zip(self._angles, self._delays, strict=True)
        return [Atoms(angles[:, rows], delays[:, columns]) for angles, delays in tables]
