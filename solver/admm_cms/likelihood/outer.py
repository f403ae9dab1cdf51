"""The axes of the data that come before the antennas: time, and the transmit antennas.

Each adds rows to a position and a factor to `Atoms`. Lost snapshots and absent antennas are left
out of it, as they are of `Band.blocks`.
"""

from collections.abc import Sequence

import numpy as np

from admm_cms.likelihood.directions import Directions
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.parameters import DEPARTURE, DEPARTURE_ELEVATION, SPEED
from admm_cms.model.response import (
    antenna_factor_with_slopes,
    beam_weights,
    extra_length_m,
    time_factor_with_slope,
)
from admm_cms.model.speeds import fastest_m_s, speed_period_m_s

BEYOND_PRICE = 3.0
"""The log-likelihood that a speed must bring which only the bands together can tell."""


class Departures(Directions):
    """The direction in which a path leaves the user's array. It leaves as a plane wave."""

    def __init__(self, bands: Sequence[Band]) -> None:
        self._position_m = [band.present_tx_m for band in bands]
        places = [band.present_tx_m / band.wavelength_m for band in bands]
        super().__init__(places, (DEPARTURE, DEPARTURE_ELEVATION))

    def factor(self, k: int, rows: Array, frequency_hz: Array) -> Array:
        """Band k's factor with its slopes, as kinds x paths x frequencies x antennas."""
        return antenna_factor_with_slopes(
            self._position_m[k], frequency_hz, self.view.vectors(rows)
        )

    def beams(self, k: int, rows: Array, frequency_hz: float) -> Array:
        """Points x antennas: band k's conjugate factors, of unit norm and in single precision."""
        length_m = extra_length_m(self._position_m[k], self.view.vectors(rows)[0])
        return beam_weights(length_m, frequency_hz)

    def candidates(self) -> Array:
        """Rows x points, two to a resolution cell."""
        return self.lattice(*(int(4 / cell) + 2 for cell in self.cell))

    def price(self, rows: Array) -> Array:
        """Of two directions that fit alike, the one nearer to broadside costs a little less."""
        return (rows**2).sum(axis=0) * self.is_flat


class Speeds:
    """How fast a path shortens. Its attributes and methods are those of `Departures`."""

    size, is_flat = 1, True

    def __init__(self, bands: Sequence[Band]) -> None:
        self._time_s = [band.present_time_s for band in bands]
        cycles = [time_s / b.wavelength_m for time_s, b in zip(self._time_s, bands, strict=True)]
        self.upper = np.array([fastest_m_s(bands)])
        self.lower = -self.upper
        self.spreads = 2 * np.pi * np.array([[own.std()] for own in cycles])
        self.cell = 1 / np.array([max(np.ptp(own) * (1 + 1 / (own.size - 1)) for own in cycles)])
        self.sides = [float(2 * self.upper[0] * np.sqrt(np.mean(self.spreads**2)))]
        self._plain_m_s = max(map(speed_period_m_s, bands)) / 2

    def factor(self, k: int, rows: Array, frequency_hz: Array) -> Array:
        return time_factor_with_slope(self._time_s[k], frequency_hz, rows[0])

    def beams(self, k: int, rows: Array, frequency_hz: float) -> Array:
        return beam_weights(np.outer(-rows[0], self._time_s[k]), frequency_hz)

    def candidates(self) -> Array:
        return np.linspace(self.lower, self.upper, int(4 * self.upper[0] / self.cell[0]) + 2).T

    def price(self, rows: Array) -> Array:
        return BEYOND_PRICE * (np.abs(rows[0]) > self._plain_m_s)

    def moved(self, rows: Array, step: Array) -> Array:
        return rows + step

    def clipped(self, rows: Array) -> Array:
        return rows.clip(self.lower, self.upper)

    confined = clipped

    def columns(self, rows: Array) -> dict[str, Array]:
        return {SPEED.name: rows[0]}

    def deviations(self, rows: Array, covariance: Array) -> dict[str, Array]:
        return {SPEED.std: np.sqrt(np.abs(covariance[:, 0, 0]))}


OuterAxis = Departures | Speeds


def outer_axes(capture: Capture) -> list[OuterAxis]:
    """Those that a capture has, in the order of its data."""
    axes: list[OuterAxis] = [Speeds(capture.bands)] if capture.is_timed else []
    return axes + ([Departures(capture.bands)] if capture.tx_view else [])
