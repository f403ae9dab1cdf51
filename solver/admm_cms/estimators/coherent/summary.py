"""What `coherent` says of its result."""

import numpy as np

from admm_cms.estimators.coherent.prior import UNIFORM_DEG
from admm_cms.estimators.coherent.reference import references
from admm_cms.estimators.coherent.ties import Belief
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture

LIKELY_SLIP = 0.02
"""The probability of another fringe from which a path is named in a warning."""
PAIR_OR_FILTER = (
    "two of these paths are so close that one path behind a receiver's filter fits as well: unless "
    "the receiver is flat or calibrated, use method=robust"
)


def describe(capture: Capture, belief: Belief, offset_ns: Array | None) -> str:
    """The model that was fitted."""
    n_tied, words = np.count_nonzero(belief.tied > 0.5), ["locked bands"]
    if not capture.phase_locked:
        words = ["an unknown phase per band, so only differences between delays are sharpened"]
        n_tied += n_tied > 0  # The path that the others are tied to.
    if offset_ns is not None:
        words.append(f"band offsets of {', '.join(f'{offset:.3g}' for offset in offset_ns)} ns")
    if len(references(capture)) > 1:
        is_placed = capture.bands[0].antenna_position_m is not None
        point = "origin of the positions" if is_placed else "first antenna"
        words.append(f"phases taken at the {point}{', in the first snapshot' * capture.is_timed}")
    words.append(f"{n_tied} of {belief.tied.size} paths more likely coherent than not")
    return "; ".join(words)


def doubts(
    capture: Capture, belief: Belief, delay_ns: Array, spread_deg: float | None
) -> tuple[str, ...]:
    """The paths that may have slipped, and those that contradict an asserted spread."""
    notes = []
    if (is_unsure := belief.slip > LIKELY_SLIP).any():
        fringe_ns = 1e9 / np.ptp([band.centre_hz for band in capture.bands])
        notes.append(
            f"a neighbouring fringe, {fringe_ns:.2g} ns away, is nearly as likely for "
            f"{_named(delay_ns[is_unsure])}, and delay_std_ns covers that. More SNR, or a band "
            "between the others, would settle it"
        )
    is_asserted = spread_deg is not None and spread_deg <= UNIFORM_DEG
    if is_asserted and (is_free := belief.tied < 0.5).any():
        notes.append(
            f"the data rule out phase_spread_deg={spread_deg:g} for {_named(delay_ns[is_free])}, "
            "so its phases are left free, and the others' may stray too: check that the bands are "
            "locked, or leave phase_spread_deg out"
        )
    return tuple(notes)


def _named(delay_ns: Array) -> str:
    listed = ", ".join(f"{delay:.2f}" for delay in delay_ns[:5])
    more = f" and {delay_ns.size - 5} more" if delay_ns.size > 5 else ""
    return f"the path{'s' * (delay_ns.size > 1)} at {listed} ns{more}"
