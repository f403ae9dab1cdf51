"""ADMM-CMS's peaks, refined off the grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_cms.estimators.cms import cms
from admm_cms.estimators.cms.problem import AdmmSettings
from admm_cms.estimators.nomp.proposals import Shortlist
from admm_cms.estimators.nomp.pursuit import NompSettings, pursue
from admm_cms.likelihood.measurement import Measurement
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.directions import unit_vectors
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, ends_of, fitted


@declare(
    needs=["uniform_panel", "grid_cells", "delay_window"],
    gives=["elevation_deg", "departure_deg", "departure_elevation_deg"],
)
def cms_refined(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    admm: AdmmSettings = AdmmSettings(),
    nomp: NompSettings = NompSettings(),
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """ADMM-CMS's peaks, refined off the grid and pruned as in `nomp`.

    Args:
        capture: The data. Snapshots share their paths' angles and delays, but not their gains.
            With `capture.n_paths`, that many paths are returned if there are enough peaks.
        grid: The cells that ADMM-CMS searches.
        admm: The settings of Algorithm 1 in Wang et al., WCNC 2026.
        nomp: The rule for the number of paths.
        bands_ghz: The carriers of the bands to use, or `None` for all.

    Returns:
        The paths, off the grid, with the profile and the iterations of ADMM-CMS.
    """
    capture = accepted(cms_refined, capture, grid, bands_ghz)
    peaks = cms(replace(capture, n_paths=None), grid=fitted(capture, grid), threshold=0, admm=admm)
    measurement = Measurement.whole(capture, grid)
    rows = [
        cells.view.coordinates(unit_vectors(*(getattr(peaks, name) for name in cells.names)))
        for cells in reversed(ends_of(capture, grid))
    ]
    position = np.vstack([*rows, peaks.delay_ns])
    paths = pursue(measurement, Shortlist(measurement, position[:, : 8 * nomp.max_paths]), nomp)
    return replace(
        paths,
        profile=peaks.profile,
        iterations=peaks.iterations,
        converged=peaks.converged and paths.converged,
        warnings=peaks.warnings + paths.warnings,
    )
