"""Paths, their gains from geometry, and the matrix that they make in a band."""

from dataclasses import dataclass

import numpy as np

from admm_cms.arrays import Array
from admm_cms.geometry import bistatic_legs_m, polar
from admm_cms.grid import angle_steering, delay_steering
from admm_cms.simulation.system import BandPlan, System


@dataclass(frozen=True, eq=False)
class Channel:
    """The true paths. `gain` is the paper's g, as bands x paths."""

    angle_deg: Array
    delay_ns: Array
    gain: Array

    def response(self, k: int, band: BandPlan) -> Array:
        """Band k without pilots or noise, as antennas x subcarriers."""
        spacing = band.antenna_spacing_m / band.wavelength_m if band.antenna_spacing_m else 0.5
        angle = angle_steering(band.n_antennas, spacing, self.angle_deg)
        delay = delay_steering(
            band.n_subcarriers, band.carrier_hz, band.subcarrier_spacing_hz, self.delay_ns
        )
        return (angle * self.gain[k]) @ delay.T


def propagate(system: System, angle_deg: Array, delay_ns: Array, xi: Array) -> Channel:
    """Gains for 1 W: Friis for the first path, which is direct, and bistatic radar for the rest.

    `xi` holds the complex path coefficients, as bands x paths or one row for all bands.
    """
    arrival_m, departure_m = bistatic_legs_m(angle_deg, delay_ns)
    points = polar(arrival_m, angle_deg)
    departure_deg = np.degrees(np.angle((points - points[0]) / -points[0]))
    departure_deg[0] = 0
    count = len(system.bands)
    power = system.rx_pattern.directivity(angle_deg, count)
    power *= system.tx_pattern.directivity(departure_deg, count)
    for k, band in enumerate(system.bands):
        power[k] *= (band.wavelength_m / (4 * np.pi)) ** 2 / arrival_m**band.path_loss_exponent
        power[k, 1:] /= 4 * np.pi * departure_m[1:] ** band.path_loss_exponent
    return Channel(angle_deg, delay_ns, xi * np.sqrt(power) + 0j)
