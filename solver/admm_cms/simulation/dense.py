"""Dense multipath: the diffuse tail that follows the first path."""

import math
from dataclasses import dataclass

import numpy as np

from admm_cms.model.arrays import Array, per_band
from admm_cms.model.channel import Channel
from admm_cms.model.errors import require_range
from admm_cms.model.reception import DenseTail, tap_powers
from admm_cms.model.response import phasor
from admm_cms.model.units import require_nanoseconds
from admm_cms.simulation.system import PerBand, System


@dataclass(frozen=True, kw_only=True)
class DenseMultipath:
    """A Gaussian tail with an exponential power-delay profile, from the first path on.

    It is independent between snapshots, and between the antennas at either end. The model is that
    of A. Richter, "Estimation of Radio Channel Parameters", TU Ilmenau, 2005.

    Attributes:
        power_db: Its mean power over the band's summed path powers, for all bands or for each.
            `None` turns it off.
        decay_ns: The time in which its power falls by a factor e, for all bands or for each.
    """

    power_db: PerBand | None = None
    decay_ns: PerBand = 30.0

    def __post_init__(self) -> None:
        if self.power_db is not None:
            require_range("power_db", self.power_db, -300, 100)
        require_range("decay_ns", self.decay_ns, 0, 1e5, strict=True)
        require_nanoseconds("decay_ns", self.decay_ns)

    def tail(self, k: int, paths: Channel, timing_offset_ns: float) -> DenseTail | None:
        """The statistics in band k, behind these paths. `None` where there is no tail."""
        if self.power_db is None or not paths.delay_ns.size:
            return None
        n_bands = len(paths.gain)
        share = 10 ** (per_band("dense.power_db", self.power_db, n_bands)[k] / 10)
        return DenseTail(
            power=share * np.sum(np.abs(paths.gain[k]) ** 2),
            decay_ns=per_band("dense.decay_ns", self.decay_ns, n_bands)[k],
            onset_ns=paths.delay_ns.min() + timing_offset_ns,
        )

    def response(self, system: System, k: int, paths: Channel, rng: np.random.Generator) -> Array:
        """A draw for band k of the system, as antennas x subcarriers, or zero if it is off."""
        tail = self.tail(k, paths, system.each_band("timing_offset_ns")[k])
        if tail is None:
            return np.zeros(1)
        band = system.bands[k]
        powers = tap_powers(band.n_subcarriers, band.subcarrier_spacing_hz, tail.decay_ns)
        taps = complex_normal(rng, (band.n_antennas, powers.size)) * np.sqrt(powers)
        tones = np.fft.fft(taps)[:, : band.n_subcarriers]
        offset_hz = np.arange(band.n_subcarriers) * band.subcarrier_spacing_hz
        return math.sqrt(tail.power) * tones * phasor(offset_hz, tail.onset_ns)


def complex_normal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Circular Gaussian values of unit variance."""
    return (rng.standard_normal((shape[0], 2 * shape[1])) * math.sqrt(0.5)).view(complex)
