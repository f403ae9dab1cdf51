"""Signs that a grid, an array or a method cannot give the right answer for a capture."""

import math

import numpy as np

from admm_cms.evaluation.diagnostics.misfit import misfit
from admm_cms.evaluation.diagnostics.tone_order import is_in_fft_order
from admm_cms.evaluation.diagnostics.window import outside_window
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, delay_period_ns

__all__ = ["ambiguities", "diagnose", "misfit"]


def diagnose(capture: Capture, grid: Grid = Grid(), estimate: Estimate | None = None) -> list[str]:
    """Warnings about a capture, and about what a method made of it.

    Args:
        capture: The bands that the method used. They are checked for ambiguous angles and delays,
            for a lost imaginary part, for antennas of zeros, and for tones in FFT order.
        grid: If strong paths lie outside its delays, a window that holds them is named.
        estimate: If given, it is checked for paths that cancel, for one path split over angles
            or bands, and for structure that it leaves far above the noise.

    Returns:
        One sentence for each finding. An empty list does not prove that the estimate is right.
    """
    notes = ambiguities(capture, grid) + outside_window(capture, grid)
    if not any(band.y.imag.any() for band in capture.bands):
        notes.append("y is real, so every path has a mirror image: was its imaginary part lost?")
    for band in capture.bands:
        notes += _silent_antennas(band)
    if any(map(is_in_fft_order, capture.bands)):
        notes.append(
            "the subcarriers seem to be in FFT order, but must ascend in frequency: check "
            "capture.fft_order, which is true for such a file"
        )
    if estimate is not None:
        notes += misfit(capture, grid, estimate)
    return notes


def ambiguities(capture: Capture, grid: Grid) -> list[str]:
    """The warnings that follow from the set-up alone."""
    notes = []
    for band in capture.bands:
        if band.spacing_wavelengths > 0.501:
            sine = 1 / band.spacing_wavelengths - 1
            which = "all angles"
            if sine > 0:
                which = f"angles beyond {math.degrees(math.asin(sine)):.0f} degrees"
            notes.append(
                f"antennas are {band.spacing_wavelengths:.2f} wavelengths apart at "
                f"{band.carrier_hz / 1e9:g} GHz, so in that band {which} are ambiguous "
                "(grating lobes)"
            )
    longest = max(delay_period_ns(band) for band in capture.bands)
    if grid.delay_span_ns >= longest:
        past = f"past {grid.min_delay_ns + longest:.0f} ns, within grid.max_delay_ns"
        if len(capture.bands) == 1:
            notes.append(
                f"the band aliases {past}: check that subcarrier_spacing_hz is the step from one "
                "tone to the next, and not the bandwidth"
            )
        else:
            notes.append(
                f"each band aliases on its own {past}: only their combination tells those delays "
                "apart"
            )
    return notes


def _silent_antennas(band: Band) -> list[str]:
    """Drivers fill the place of an antenna that is absent with zeros, which look like data."""
    silent = np.flatnonzero(~band.snapshots[..., band.pilots != 0].any(axis=(0, 2)))
    if not silent.size:
        return []
    return [
        f"{silent.size} of {band.n_antennas} antennas at {band.carrier_hz / 1e9:g} GHz gave only "
        f"zeros, the first being {silent[0]}: cut them off if they are at an end of the array, or "
        "use method=robust"
    ]
