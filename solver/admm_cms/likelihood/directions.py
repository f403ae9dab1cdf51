"""The directions that a capture's arrays can search, and how finely they resolve them."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from admm_cms.model.antennas import NEARLY_EVEN
from admm_cms.model.arrays import Array
from admm_cms.model.directions import (
    FlatView,
    View,
    angles_of,
    spread_over_sphere,
    view_of,
)
from admm_cms.model.parameters import ANGLE, ELEVATION, Parameter


class Directions:
    """The rows of a position that give a direction, in the coordinates of a `View`.

    Args:
        places: For each band, its antennas x 3 in its own wavelengths.
        parameters: What its azimuth and its elevation are reported as.

    Attributes:
        view: What the arrays see together.
        size: The number of rows.
        lower: The least value of each row.
        upper: The greatest.
        spreads: Bands x rows: the RMS phase, in radians, of a unit step.
        cell: For each row, the Rayleigh resolution of the band that resolves it best.
        sides: The lengths of the space, in radians of RMS phase.
        periods: Bands x rows: the step after which a band's response repeats, or infinity.
    """

    def __init__(
        self, places: Sequence[Array], parameters: Sequence[Parameter] = (ANGLE, ELEVATION)
    ) -> None:
        self.view: View = view_of(places)
        self.size = self.view.size
        self._parameters = parameters[: 1 + self.view.sees_elevation]
        self.is_flat = isinstance(self.view, FlatView)
        self._along = [self.view.axes @ place.T for place in places]
        spreads = 2 * np.pi * np.array([along.std(axis=1) for along in self._along])
        lengths = np.array([[_length(row) for row in along] for along in self._along]).max(axis=0)
        mean = np.sqrt(np.mean(spreads**2, axis=0))
        if self.is_flat:
            self.upper = np.ones(self.size)
            self.spreads, self.cell = spreads, 1 / np.maximum(lengths, 1e-3)
            self.sides = (mean * [2, np.pi / 2][: self.size]).tolist()
            self.periods = np.array([[_period(row) for row in along] for along in self._along])
        else:
            self.upper = np.array([np.pi, np.pi / 2])
            self.spreads = spreads.max(axis=1, keepdims=True).repeat(2, axis=1)
            self.cell = np.full(2, 1 / lengths.max())
            area = 4 * np.pi * np.sqrt(np.mean((mean * np.roll(mean, 1)) ** 2))
            self.sides = [math.sqrt(area)] * 2
            self.periods = np.full((len(places), 2), np.inf)
        self.lower = -self.upper
        self.lattice = lru_cache(maxsize=4)(self._lattice)

    @cached_property
    def is_uniform_line(self) -> bool:
        """Whether every band has one. Only there is a scan's highest peak sure to be the best."""
        gaps = [np.diff(np.sort(along[0])) for along in self._along]
        return self.size == 1 and all(np.ptp(gap) < NEARLY_EVEN for gap in gaps if gap.size)

    @cached_property
    def common_period(self) -> Array:
        """For each row, the step after which the response of every band repeats, or infinity."""
        longest = self.periods.max(axis=0)
        is_common = np.isclose(self.periods, longest, rtol=2e-6, atol=0).all(axis=0)
        return np.where(is_common, longest, np.inf)

    @cached_property
    def distinct_periods(self) -> Array:
        """The rows of `periods` that differ, longest first."""
        return np.unique(self.periods.round(6), axis=0)[::-1]

    @cached_property
    def bands_differ_in_lobes(self) -> bool:
        """Whether some band has grating lobes, which another can tell apart."""
        return len(self.distinct_periods) > 1 and self.periods.min() < 1 / 0.501

    @cached_property
    def wraps(self) -> bool:
        """Whether it is a line whose two ends are one direction."""
        return self.size == 1 and abs(self.common_period[0] - 2) < 4e-6

    def moved(self, rows: Array, step: Array) -> Array:
        """The directions after a step."""
        return self.view.moved(rows, step)

    def clipped(self, rows: Array) -> Array:
        """The nearest real directions."""
        if not self.is_flat:
            return rows
        return rows / np.maximum(np.sqrt((rows**2).sum(axis=0)), 1)

    def confined(self, rows: Array) -> Array:
        """Real directions that look the same as these, or else the nearest real ones.

        On a plane, they are those of their grating lobes that are nearest to broadside.
        """
        if self.size == 2 or self.wraps:
            rows = nearest_lobe(rows, self.common_period[:, None])
        return self.clipped(rows)

    def _lattice(self, *counts: int) -> Array:
        """Rows x points that cover all directions, as finely as `counts` do from -1 to 1."""
        if not self.is_flat:
            count = math.ceil(1.2 * np.pi * (counts[0] - 1) ** 2)
            return self.view.coordinates(spread_over_sphere(count))
        lines = [np.linspace(-1, 1, count) for count in counts]
        points = np.array(np.meshgrid(*lines, indexing="ij")).reshape(self.size, -1)
        reach = 1 + 1 / (min(counts) - 1)
        return self.clipped(points[:, np.linalg.norm(points, axis=0) < reach])

    def foreshortening(self, rows: Array) -> Array:
        """For each direction, the share of a wavefront's bulge that a flat array still sees."""
        if not self.is_flat:
            return np.ones(rows.shape[1])
        return 1 - (rows**2).sum(axis=0) / self.size

    def cells_apart(self, rows: Array, direction: Array) -> Array:
        """How far each of some directions is from one, in resolution cells."""
        if self.is_flat:
            return np.abs((rows.T - direction) / self.cell).max(axis=1)
        offset = self.view.direction(rows) - self.view.direction(direction[:, None])
        return np.linalg.norm(offset, axis=1) / self.cell[0]

    def columns(self, rows: Array) -> dict[str, Array]:
        """The directions as an estimate's columns."""
        angles = angles_of(self.view.direction(rows))
        return {p.name: values for p, values in zip(self._parameters, angles, strict=False)}

    def deviations(self, rows: Array, covariance: Array) -> dict[str, Array]:
        """The columns' standard deviations, from the steps' covariance as paths x rows x rows.

        They are half the widths of intervals, which stay finite at endfire.
        """
        if not self.view.sees_elevation:  # The same as below, in a tenth of the time.
            reach = np.sqrt(np.abs(covariance[:, 0, 0]))
            low, high = np.arcsin((rows + np.outer([-1, 1], reach)).clip(-1, 1))
            return {self._parameters[0].std: np.degrees(high - low) / 2}
        variances, axes = np.linalg.eigh(covariance)
        middle = np.array(angles_of(self.view.direction(rows)))
        total = np.zeros_like(middle)
        for step in (axes * np.sqrt(np.abs(variances))[:, None]).T:
            ends = [angles_of(self.view.direction(self.moved(rows, s))) for s in (step, -step)]
            total += np.abs(ANGLE.difference(np.array(ends), middle)).mean(axis=0) ** 2
        if self.size == 1:  # An angle that a line's one cosine does not move is not measured.
            total[total < 1e-12 * total.sum(axis=0)] = np.inf
        return {p.std: values for p, values in zip(self._parameters, np.sqrt(total), strict=True)}


def lobe_shifts(periods: Array, turns: Sequence[int]) -> Array:
    """Shifts x rows: the steps of so many turns, which a band with these periods cannot see."""
    choices = [[0, *(p * turn for turn in turns)] if p < np.inf else [0] for p in periods.tolist()]
    return np.array([*itertools.product(*choices)], float)[1:]


def nearest_lobe(rows: Array, periods: Array) -> Array:
    """The directions, moved by whole periods to where they are nearest to broadside."""
    return rows - np.where(periods < np.inf, periods, 0) * np.rint(rows / periods)


def directions_of(places: Sequence[Array]) -> Directions:
    """`Directions`, which are kept for the next capture by the same arrays."""
    return _directions(*(place.tobytes() for place in places))


@lru_cache(maxsize=16)
def _directions(*places: bytes) -> Directions:
    return Directions([np.frombuffer(place).reshape(-1, 3) for place in places])


def _gaps(values: Array) -> Array:
    gaps = np.diff(np.sort(values))
    return gaps[gaps > 2 * NEARLY_EVEN]


def _length(values: Array) -> float:
    """An array's extent along an axis, and one mean gap more, as for n antennas n spacings."""
    count = _gaps(values).size
    return round(float(np.ptp(values)) * (1 + 1 / max(count, 1)), 9)


def _period(values: Array) -> float:
    """One over the step of which all distances along an axis are multiples, if there is one."""
    gaps, extent = _gaps(values), float(np.ptp(values))
    for parts in (1, 2, 3) if gaps.size else ():
        step = extent / np.rint(gaps * parts / gaps.min()).sum()
        turns = (values - values.min()) / step
        if np.abs(turns - np.rint(turns)).max() * step < NEARLY_EVEN:
            return round(1 / step, 9)
    return np.inf
