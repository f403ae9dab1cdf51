"""ADMM-CMS: the paper's Algorithm 1, on two engines that follow the same iterates."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_cms.estimators.cms import reference
from admm_cms.estimators.cms.problem import AdmmSettings, Solution, normalised_terms
from admm_cms.estimators.peaks import check_threshold, find_peaks
from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.model import limits
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.estimate import Estimate, warned
from admm_cms.model.grid import Grid, profile_shape

EMPTY_PROFILE = (
    "cms found no path, because its noise radius took in the whole capture. "
    "Try a larger admm.rho, or a smaller admm.alpha or admm.mu_epsilon"
)


def solve(capture: Capture, grid: Grid, settings: AdmmSettings) -> Solution:
    """Run Algorithm 1 on the engine that the settings name.

    The magnitude has one entry per band: the root of the summed squares over its snapshots.
    """
    terms = normalised_terms(capture, grid)
    if settings.engine == "numpy":
        solution = reference.solve(terms, grid, settings)
    else:
        from admm_cms.estimators.cms import tuned  # Importing Numba takes half a second.

        solution = tuned.solve(terms, grid, settings)
    magnitudes = []
    for index in range(len(capture.bands)):
        own = [term.band_index == index for term in terms]
        magnitudes.append(np.linalg.norm(solution.magnitude[own], axis=0))
    return solution._replace(magnitude=np.array(magnitudes))


def _check_size(capture: Capture, grid: Grid) -> None:
    """The tuned engine multiplies the factors of both arrays out."""
    n_pairs = max(band.n_antennas * band.n_tx_antennas for band in capture.bands)
    limits.within(
        "dictionary entries for cms (antennas x transmit antennas x directions; nomp needs none)",
        n_pairs * math.prod(profile_shape(capture, grid)[:-1]),
        limits.DICTIONARY_ENTRIES,
    )


@takes_single_tone
@declare(
    needs=["uniform_panel", "grid_cells", "delay_window"],
    gives=["elevation_deg", "departure_deg", "departure_elevation_deg", "grid_points", "profile"],
)
def cms(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    threshold: float = 0.2,
    admm: AdmmSettings = AdmmSettings(),
    bands_ghz: Sequence[float] | None = None,
) -> Estimate:
    """Compressed multiband sensing: peaks of the profile that is jointly sparse over the bands.

    It minimises the l2,1 norm of the bands' coefficients on the grid, with each band's residual
    within a radius that adapts. This is Algorithm 1 of Wang, Jariwala, Bazzi, Rangan, Rappaport
    and Chafii, "Compressed Multiband Sensing in FR3 Using Alternating Direction Method of
    Multipliers", IEEE WCNC 2026.

    On a uniform panel, the dictionary has one more Kronecker factor, for elevation. An array at the
    user adds one or two, for the departure. Absent antennas have no rows in it.

    Snapshots count as further bands. A band with more than 8 is condensed to their 8 strongest
    mixes, and up to 24 more that stand above the noise.

    Args:
        capture: The bands, each [snapshots x] [transmit antennas x] antennas x subcarriers.
        grid: The directions and delays that a path may have.
        threshold: The least height of a peak, as a fraction of the highest. The paper's r_pf.
        admm: The algorithm's parameters, and the engine.
        bands_ghz: The carriers of the bands to use, such as `[7]`. All by default.

    Returns:
        The peaks, in degrees and ns, with the number of `iterations`, whether the stopping rule
        fired (`converged`), and a `profile` of angles x [elevations x] [departures x]
        [their elevations x] delays.
    """
    check_threshold(threshold)
    capture = accepted(cms, capture, grid, bands_ghz)
    _check_size(capture, grid)
    solution = solve(capture, grid, admm)
    peaks = find_peaks(solution.magnitude.mean(axis=0), capture, grid=grid, threshold=threshold)
    if solution.converged and not solution.magnitude.any():
        peaks = warned(peaks, EMPTY_PROFILE, stacklevel=3)
    return replace(peaks, iterations=solution.iterations, converged=solution.converged)
