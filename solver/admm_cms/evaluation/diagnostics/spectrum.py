"""A band's power over direction and delay, which assumes nothing about its paths."""

import math
from typing import NamedTuple

import numpy as np

from admm_cms.evaluation.diagnostics.beams import Beams
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.grid import delay_period_ns

_MOST_SAMPLES = 2**21
"""Beyond this, evenly spaced snapshots stand for all."""


class Spectrum(NamedTuple):
    """The highest power over all directions at each delay, in steps of half a resolution cell."""

    power: Array
    period_ns: float
    """Delays run from 0 to this, and then repeat."""
    noise: float
    """The mean power of a cell that holds only noise."""
    noise_peak: float
    """A level that noise alone exceeds in fewer than one capture in 100,000."""
    leakage: float
    """The highest sidelobe in delay, as a share of its main lobe's power."""

    @property
    def step_ns(self) -> float:
        """From one entry of `power` to the next."""
        return self.period_ns / self.power.size

    @property
    def delay_ns(self) -> Array:
        """The delay of each entry of `power`."""
        return self.step_ns * np.arange(self.power.size)

    def at(self, delay_ns: Array) -> Array:
        """The power at any delays."""
        return np.interp(delay_ns, self.delay_ns, self.power, period=self.period_ns)


def spectrum(band: Band, snapshots: Array, *, tapered: bool) -> Spectrum:
    """The mean spectrum of snapshots that carry the band's pilots. A taper lowers the sidelobes."""
    used = np.flatnonzero(band.pilots)
    tones = np.arange(used[0], used[-1] + 1, max(1, np.gcd.reduce(np.diff(used))))
    pilots = band.unit_pilots[tones]
    window = np.where(pilots == 0, 0.0, np.hanning(tones.size + 2)[1:-1] if tapered else 1)
    beams = Beams(band)
    stride = math.ceil(len(snapshots) * beams.count * band.n_subcarriers / _MOST_SAMPLES)
    snapshots = snapshots[band.has_data][::stride]
    channel = snapshots[..., tones] * (window / np.where(pilots == 0, 1, pilots))
    channel[:, ~band.has_antenna] = 0
    size = 2 * tones.size
    power = np.mean(np.abs(np.fft.ifft(beams(channel), size)) ** 2, axis=0)

    # A cell of noise is a gamma variate. These are its median, and a bound on its tail.
    count, surprise = len(snapshots), math.log(power.size) + 12
    noise = float(np.median(power)) / (1 - 1 / (3 * count) + 0.02 / count**2)
    noise_peak = noise * (1 + math.sqrt(2 * surprise / count) + surprise / count)
    leakage = np.abs(np.fft.fft(window, size)[5:-4] / window.sum()).max(initial=0) ** 2
    return Spectrum(power.max(axis=0), delay_period_ns(band), noise, noise_peak, float(leakage))
