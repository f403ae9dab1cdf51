"""Signs that a grid, an array or a method cannot give the right answer for a capture."""

from admm_cms.evaluation.diagnostics.array_shape import absent_antennas, ambiguous_directions
from admm_cms.evaluation.diagnostics.chain_turns import jumping_chains
from admm_cms.evaluation.diagnostics.misfit import misfit
from admm_cms.evaluation.diagnostics.outer_axes import (
    OUTER_PARAMETERS,
    absent_tx_antennas,
    ambiguous_departures,
    ambiguous_speeds,
    outer_doubts,
)
from admm_cms.evaluation.diagnostics.single_tone import leftover_on_one_tone
from admm_cms.evaluation.diagnostics.tone_order import wrong_tone_order
from admm_cms.evaluation.diagnostics.window import outside_window
from admm_cms.model.capture import Capture
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, delay_period_ns
from admm_cms.model.parameters import parameters_of

__all__ = ["ambiguities", "diagnose", "doubts"]


def diagnose(capture: Capture, grid: Grid = Grid(), estimate: Estimate | None = None) -> list[str]:
    """Warnings about a capture, and about what a method made of it.

    Args:
        capture: The bands that the method used. They are checked for ambiguous directions and
            delays, for a lost imaginary part, for absent antennas, for antennas whose sign jumps
            between snapshots, and for tones in FFT order.
        grid: If strong paths lie outside its delays, a window that holds them is named.
        estimate: If given, it is checked for paths that cancel, for one path split over angles
            or bands, for a parameter at the edge of its range, for echoes that it cannot resolve,
            for structure that it leaves far above the noise, and for a column that the array shows
            and it lacks, such as a panel's elevation.

    Returns:
        One sentence for each finding. An empty list does not prove that the estimate is right.
    """
    notes = ambiguities(capture, grid)
    if capture.sees_delay:
        notes += outside_window(capture, grid)
    if not any(band.y.imag.any() for band in capture.bands):
        notes.append("y is real, so every path has a mirror image: was its imaginary part lost?")
    for band in capture.bands:
        notes += absent_antennas(band) + absent_tx_antennas(band) + jumping_chains(band)
    notes += dict.fromkeys(filter(None, map(wrong_tone_order, capture.bands)))
    if estimate is not None:
        notes += doubts(capture, grid, estimate)
    return notes


def doubts(capture: Capture, grid: Grid, estimate: Estimate) -> list[str]:
    """The warnings about an estimate alone."""
    lacking = [p for p in capture.parameters if p not in parameters_of(estimate) and len(estimate)]
    notes = list(estimate.warnings)
    notes += [
        f"this array sees {parameter.title}, but the method gave no {parameter.name}. It is taken "
        "as 0, so the other columns and any positions may be wrong: try method=robust"
        for parameter in lacking
        if parameter not in OUTER_PARAMETERS
    ]
    check = misfit if capture.sees_delay else leftover_on_one_tone
    return notes + outer_doubts(capture, estimate) + check(capture, grid, estimate)


def ambiguities(capture: Capture, grid: Grid) -> list[str]:
    """The warnings that follow from the set-up alone."""
    notes = ambiguous_directions(capture) + ambiguous_departures(capture)
    notes += ambiguous_speeds(capture)
    longest = max(delay_period_ns(band) for band in capture.bands)
    if capture.sees_delay and grid.delay_span_ns >= longest:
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
