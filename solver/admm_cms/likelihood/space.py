"""Where paths are sought, and what a path must bring to be told from noise.

A position is an array of rows x paths. Its rows are in the order of the slopes of `Atoms`: any
speed and departure, then the direction of arrival, and the delay last.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from admm_cms.likelihood.directions import Directions, directions_of
from admm_cms.likelihood.false_alarm import detection_level
from admm_cms.likelihood.outer import OuterAxis, outer_axes
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.parameters import DELAY


class Interval(NamedTuple):
    """One row of a position, which lies between two bounds.

    Attributes:
        lower: Its least value.
        upper: Its greatest.
        spreads: For each band, the RMS phase of a unit step, in radians.
        side: Its length, in radians of RMS phase.
    """

    lower: float
    upper: float
    spreads: Array
    side: float


class Space:
    """The rows of a position, with their bounds and their resolution.

    Args:
        capture: Gives the arrays and the tones.
        first_ns: The least delay.
        last_ns: The greatest.
        further: Rows between the direction and the delay, such as a wavefront's curvature.

    Attributes:
        outer: The capture's axes before the antennas, which have the first rows.
        directions: The directions of arrival.
        direction_rows: Their rows.
        blocks: The rows of each outer axis and of the directions, with what describes them.
        size: The number of rows.
        lower: The least value of each row.
        upper: The greatest.
        spreads: Bands x rows: the RMS phase, in radians, of a unit step.
        cell_ns: The finest delay resolution of any band.
    """

    def __init__(
        self, capture: Capture, first_ns: float, last_ns: float, further: Sequence[Interval] = ()
    ) -> None:
        bands = capture.bands
        self.directions: Directions = directions_of([b.present_m / b.wavelength_m for b in bands])
        self.outer = outer_axes(capture)
        self.blocks: list[tuple[slice, OuterAxis | Directions]] = []
        lower: list[float] = []
        upper: list[float] = []
        columns: list[Array] = []
        sides: list[float] = []
        for block in *self.outer, self.directions:
            self.direction_rows = slice(len(lower), len(lower) + block.size)
            self.blocks.append((self.direction_rows, block))
            lower.extend(block.lower)
            upper.extend(block.upper)
            columns.extend(block.spreads.T)
            sides = block.sides + sides
        self._bandwidth_hz = max(b.subcarrier_spacing_hz * b.n_subcarriers for b in bands)
        self.cell_ns = 1e9 / self._bandwidth_hz
        spreads = np.array([_delay_spread(band) for band in bands])
        side = (last_ns - first_ns) * math.sqrt(spreads @ spreads / len(bands))
        intervals = [*further, Interval(first_ns, last_ns, spreads, side)]
        self.lower = np.array(lower + [row.lower for row in intervals])
        self.upper = np.array(upper + [row.upper for row in intervals])
        self.spreads = np.array(columns + [row.spreads for row in intervals]).T
        self.size = self.lower.size
        self.lattice = lru_cache(maxsize=4)(self._lattice)
        self._sides = [side, *sides, *(row.side for row in further)]

    @property
    def cell(self) -> Array:
        """The Rayleigh resolution in each row but the further ones."""
        return np.concatenate([*(block.cell for _, block in self.blocks), [self.cell_ns]])

    def empty(self) -> Array:
        """The position of no paths."""
        return np.empty((self.size, 0))

    def level(self, false_alarm: float, n_gains: int) -> float:
        """The log-likelihood that noise gives some path of `n_gains` gains with this chance."""
        return detection_level(false_alarm, n_gains, self._sides)

    def moved(self, position: Array, step: Array) -> Array:
        """The position after a step of the same shape. It may lie out of bounds."""
        moved = position + step
        for rows, block in self.blocks:
            if not block.is_flat:
                moved[rows] = block.moved(position[rows], step[rows])
        return moved

    def clipped(self, position: Array) -> Array:
        """The nearest position within the bounds."""
        clipped = position.clip(self.lower[:, None], self.upper[:, None])
        for rows, block in self.blocks:
            if block.size > 1:
                clipped[rows] = block.clipped(position[rows])
        return clipped

    def made_real(self, position: Array) -> Array:
        """The position with real directions that look the same. Delays stay as they are."""
        position = position.copy()
        for rows, block in self.blocks:
            position[rows] = block.confined(position[rows])
        return position

    def confined(self, position: Array) -> Array:
        """`made_real`, and then `clipped`."""
        return self.clipped(self.made_real(position))

    def outer_factors(self, k: int, position: Array, frequency_hz: Array) -> list[Array]:
        """Band k's factors along the outer axes, with their slopes, for `Atoms`."""
        pairs = zip(self.blocks, self.outer, strict=False)
        return [axis.factor(k, position[rows], frequency_hz) for (rows, _), axis in pairs]

    def _lattice(self, per_cell: int, *, spare: int = 1, least: int = 16) -> tuple[Array, Array]:
        """Directions as rows x points, and delays, that cover the space.

        Each side has `per_cell` points to a resolution cell and `spare` more, or `least` in all.
        """
        span_ns = float(self.upper[-1] - self.lower[-1])
        sides = [round(2 / cell, 6) for cell in self.directions.cell.tolist()]
        sides.append(span_ns * 1e-9 * self._bandwidth_hz)
        *counts, n_delays = (max(least, math.ceil(per_cell * n) + spare) for n in sides)
        delay_ns = np.linspace(self.lower[-1], self.upper[-1], n_delays)
        return self.directions.lattice(*counts), delay_ns

    def columns(self, position: Array) -> dict[str, Array]:
        """All but the further rows, as an estimate's columns."""
        columns = {DELAY.name: position[-1]}
        for rows, block in self.blocks:
            columns |= block.columns(position[rows])
        return columns

    def deviations(self, position: Array, covariance: Array) -> dict[str, Array]:
        """Those columns' standard deviations, from the steps' covariance as paths x rows x rows."""
        deviations = {DELAY.std: np.sqrt(np.abs(covariance[:, -1, -1]))}
        for rows, block in self.blocks:
            deviations |= block.deviations(position[rows], covariance[:, rows, rows])
        return deviations


def _delay_spread(band: Band) -> float:
    """The RMS phase of 1 ns, over the tones as their pilots weight them."""
    power = np.abs(band.unit_pilots) ** 2
    tones = np.arange(power.size)
    share = power / power.sum()
    offset = tones - share @ tones
    return 2e-9 * np.pi * band.subcarrier_spacing_hz * math.sqrt(share @ offset**2)
