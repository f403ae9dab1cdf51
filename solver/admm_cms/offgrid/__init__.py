"""Estimators with no grid error and no threshold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_cms.admm import cms
from admm_cms.admm.problem import AdmmSettings
from admm_cms.capture import Capture
from admm_cms.estimate import Estimate
from admm_cms.grid import Grid, check_grid
from admm_cms.offgrid.model import Likelihood
from admm_cms.offgrid.proposals import Scan, Shortlist
from admm_cms.offgrid.pursuit import NompSettings, pursue


def nomp(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    nomp: NompSettings = NompSettings(),
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Multiband Newtonised orthogonal matching pursuit. Of the grid, only its extent matters.

    Bands are weighted by their noise, which is estimated where the capture does not give it.
    """
    capture = capture.select(bands_ghz)
    check_grid(capture, grid)
    likelihood = Likelihood(capture)
    return pursue(capture, likelihood, Scan(capture, likelihood, grid), grid, nomp)


def cms_refined(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    admm: AdmmSettings = AdmmSettings(),
    nomp: NompSettings = NompSettings(),
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """ADMM-CMS's peaks, refined off the grid and pruned as in `nomp`."""
    capture = capture.select(bands_ghz)
    peaks = cms(capture, grid=grid, threshold=0, admm=admm)
    likelihood = Likelihood(capture)
    position = np.array([np.sin(np.radians(peaks.angle_deg)), peaks.delay_ns])
    shortlist = Shortlist(likelihood, position[:, : 8 * nomp.max_paths])
    paths = pursue(capture, likelihood, shortlist, grid, nomp)
    return replace(
        paths,
        profile=peaks.profile,
        iterations=peaks.iterations,
        converged=peaks.converged and paths.converged,
    )
