"""What an estimate takes for granted, and no capture can show to be wrong."""

from admm_cms.evaluation.diagnostics.outer_axes import ambiguous_speeds, speed_limit
from admm_cms.model.capture import Capture

FEW_ANTENNAS = 12
"""With fewer antennas than this, the chains' phases pass for a direction."""


def assumptions(capture: Capture, *, is_calibrated: bool) -> list[str]:
    """One sentence for each. They are no signs of misfit, so `diagnose` does not give them."""
    notes = []
    if not is_calibrated and max(len(band.present_m) for band in capture.bands) < FEW_ANTENNAS:
        notes.append(
            "angles assume calibrated chains, which so few antennas cannot check: "
            "capture.reference=FILE calibrates them"
        )
    if not capture.sees_delay:
        notes.append("a single tone gives angles and no delays, so paths from one direction merge")
    if capture.is_timed and not ambiguous_speeds(capture):
        notes.append(speed_limit(capture))
    return notes
