"""Simultaneous orthogonal matching pursuit on the grid of ADMM-CMS."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_cms.estimators.peaks import check_threshold, find_peaks
from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.likelihood.scan import Scan
from admm_cms.likelihood.selection import Regression
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, cells_of, profile_shape

DEPTH = 0.1
"""The search goes on to atoms of this share of the threshold. It costs time to go deeper."""
_REACH = range(-2, 3)
_FEW = 8


@takes_single_tone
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
        capture: From any array. With `n_paths`, that many of the highest peaks are returned.
        grid: The cells to choose from.
        threshold: Peaks below this share of the strongest are no paths.
        local_search: Whether atoms near a new one may then move to cells that fit better. On a
            grid finer than the resolution, plain OMP mends an early error with false paths.
        false_alarm: The probability that noise alone gives another atom.
        max_atoms: The most cells to choose. It is at least four for each of `capture.n_paths`.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, with `candidates` and `profile`. `iterations` counts the atoms. It is
        `capped` if `max_atoms` ended the search while new atoms were still above the threshold.

    References:
        Tropp, Gilbert and Strauss, "Algorithms for simultaneous sparse approximation. Part I:
        greedy pursuit", Signal Processing 86, 2006. The local search: Fannjiang and Liao,
        "Coherence pattern-guided compressive sensing with unresolved grids", SIAM J. Imaging Sci.
        5, 2012.
    """
    check_threshold(threshold)
    require_range("max_atoms", max_atoms, 1, 1000)
    measurement = Measurement.in_window(accepted(omp, capture, grid, bands_ghz), grid)
    level = measurement.level(false_alarm)
    wanted = capture.n_paths or 0
    most = min(max(max_atoms, 4 * wanted), measurement.identifiable)
    dictionary = _Dictionary(measurement, grid)
    depth = _depth(measurement, grid, threshold)

    cells = np.empty(0, int)
    fit = dictionary.fit(cells)
    complete = False
    while fit.n_paths < most and not complete:
        grown_cells = np.append(cells, dictionary.best_cell(fit, cells))
        if local_search:
            grown_cells = dictionary.locally_best(grown_cells)
        grown = dictionary.fit(grown_cells)
        gain = fit.misfit_among(grown.n_paths) - grown.misfit
        faint = depth**2 * (grown.weight @ grown.path_energy).max()
        if gain < level or grown.weight @ (fit.left - grown.left) < faint:
            complete = not wanted or len(dictionary.peaks(cells, threshold)) >= wanted
        if not complete:
            cells, fit = grown_cells, grown

    strength = measurement.amplitudes(fit, per_tone=True)
    converged = complete or not fit.n_paths or strength.min() <= threshold * strength.max()
    peaks = dictionary.peaks(cells, threshold)
    return replace(peaks, iterations=fit.n_paths, capped=not converged)


def _depth(measurement: Measurement, grid: Grid, threshold: float) -> float:
    """The amplitude, over the strongest atom's, below which no atom is added.

    Atoms that only mend a fine grid's error come in cancelling pairs, which look like paths. So
    that error is left alone, where no path above the threshold can hide under it.
    """
    space = measurement.space
    turns = np.radians([grid.angle_step_deg, grid.elevation_step_deg][: space.directions.size])
    half_step = np.append(turns, grid.delay_step_ns) / 2
    error = float(np.linalg.norm(space.spreads * half_step, axis=1).max())
    if error < threshold / 2:
        return max(error, DEPTH * threshold)
    return DEPTH * threshold


class _Dictionary:
    """The atoms of the grid. A cell is a flat index into the profile."""

    def __init__(self, measurement: Measurement, grid: Grid) -> None:
        self._measurement, self._grid = measurement, grid
        self._cells, self._delay_ns = cells_of(measurement.capture, grid), grid.delay_ns
        self._shape = profile_shape(measurement.capture, grid)
        self._scan = Scan(measurement, self._cells.coordinates, self._delay_ns)
        self._around = np.array([*itertools.product(_REACH, repeat=len(self._shape))]).T

    def fit(self, cells: Array) -> Fit:
        """The least-squares gains of these cells."""
        return self._measurement.fit(self._position(cells))

    def best_cell(self, fit: Fit, taken: Array) -> int:
        """The free cell that correlates best with the residuals."""
        power = self._scan.power(fit.residual, fit.weight)
        power[~self._cells.is_real] = power.flat[taken] = -1
        return int(power.argmax())

    def locally_best(self, cells: Array) -> Array:
        """The cells, once the last and its neighbours, or all of a few, sit where they fit best."""
        space, position = self._measurement.space, self._position(cells)
        is_near = space.directions.cells_apart(position[:-1], position[:-1, -1]) < 3
        is_near &= np.abs(position[-1] - position[-1, -1]) < 3 * space.cell_ns
        movable = is_near | (cells.size <= _FEW)
        if movable.sum() == 1:
            return cells
        for _ in range(max(self._shape)):
            place = np.array(np.unravel_index(cells[movable], self._shape))
            around = tuple(place[:, :, None] + self._around[:, None])
            nearby = np.setdiff1d(np.ravel_multi_index(around, self._shape, mode="clip"), cells)
            nearby = nearby[self._cells.is_real[nearby // self._delay_ns.size]]
            candidates = np.append(cells, nearby)
            regression = Regression(self._measurement, self._position(candidates))
            moved = candidates[regression.exchanged(list(range(cells.size)), distinct=1e-8)]
            if np.array_equal(moved, cells):
                break
            cells = moved
        return cells

    def peaks(self, cells: Array, threshold: float) -> Estimate:
        """The peaks of the profile that holds these cells' strengths."""
        profile = np.zeros(self._shape)
        profile.flat[cells] = self._measurement.amplitudes(self.fit(cells), per_tone=True)
        return find_peaks(profile, self._measurement.capture, grid=self._grid, threshold=threshold)

    def _position(self, cells: Array) -> Array:
        direction, delay = np.divmod(cells, self._delay_ns.size)
        return np.vstack([self._cells.coordinates[:, direction], self._delay_ns[delay]])
