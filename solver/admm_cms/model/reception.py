"""What a simulated band met besides the paths and the thermal noise."""

from dataclasses import dataclass

import numpy as np

from admm_cms.model.arrays import Array

TAPS_PER_TONE = 4


@dataclass(frozen=True)
class DenseTail:
    """The statistics of one band's dense multipath.

    Attributes:
        power: Its mean power on one antenna and tone, for a pilot of one, in watts.
        decay_ns: The time in which its power falls by a factor e.
        onset_ns: When it starts, on the band's own clock.
    """

    power: float
    decay_ns: float
    onset_ns: float


@dataclass(frozen=True, eq=False)
class Reception:
    """How one band received the paths.

    Attributes:
        carrier_hz: The carrier, by which the band is found again in a part of the capture.
        timing_offset_ns: What the band's clock added to every delay.
        antenna_gain: Each antenna's complex gain, or `None` for a calibrated array.
        dense: The dense multipath, or `None` where there is none.
        filter_droop_db: The loss of the receiver's filter at the first tone and at the last.
        phase_deg: What its own oscillator added to every phase, or `None` if it has none.
    """

    carrier_hz: float
    timing_offset_ns: float = 0.0
    antenna_gain: Array | None = None
    dense: DenseTail | None = None
    filter_droop_db: float = 0.0
    phase_deg: float | None = None

    def filter_gain(self, n_subcarriers: int) -> Array:
        """The filter's real gain at each tone. Its loss in dB is a parabola, zero in mid-band."""
        return 10 ** (-self.filter_droop_db * np.linspace(-1, 1, n_subcarriers) ** 2 / 20)


def tap_powers(n_subcarriers: int, spacing_hz: float, decay_ns: float) -> Array:
    """The shares of a dense tail's power, on taps that fill one period of delay from its onset.

    The taps lie a quarter of the resolution apart. Later ones would fold in with the same shape.
    """
    n_taps = TAPS_PER_TONE * n_subcarriers
    lag_ns = np.arange(n_taps) * 1e9 / (spacing_hz * n_taps)
    profile = np.exp(-lag_ns / decay_ns)
    return profile / profile.sum()
