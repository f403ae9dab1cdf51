"""A band's dictionary as a Kronecker product: a factor for each axis of its arrays, then delay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from admm_cms.model import antennas
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.cells import Cells, FlatCells, real_cells
from admm_cms.model.directions import Y
from admm_cms.model.response import SPEED_OF_LIGHT_M_S, antenna_factor


@dataclass(frozen=True, eq=False)
class ArrayFactors:
    """The steering vectors of a uniform array on the grid. Bands that are alike share one.

    Attributes:
        steering: For each axis, elements x grid points. Both count from their middles, so mirroring
            either conjugates an entry.
        is_present: With an axis for each factor's elements: whether that antenna holds data. The
            dictionary's rows for the others are zero.
        is_real: With an axis for each factor's points: whether that cell is a direction. The
            coefficients of the others stay zero.
    """

    steering: tuple[Array, ...]
    is_present: Array
    is_real: Array


class _Axis(NamedTuple):
    """What one factor depends on, in a form that can be a cache's key."""

    n_elements: int
    spacing_wavelengths: float
    cosines: tuple[float, ...]


def array_factors(band: Band, ends: Sequence[Cells]) -> tuple[ArrayFactors, Array]:
    """The factors of uniform lines or panels, and where their elements are in a snapshot.

    Returns:
        The factors of the array and then of the user's. For each combination of their elements,
        the row in a snapshot that is (transmit antennas x antennas) x subcarriers.
    """
    axes, row = _axes(band.layout, band.has_antenna, ends[0], band.wavelength_m)
    is_present = band.has_antenna[row]
    for cells in ends[1:]:
        further, sender = _axes(band.tx_layout, band.has_tx_antenna, cells, band.wavelength_m)
        axes += further
        row = np.add.outer(row, band.n_antennas * sender)
        is_present = np.logical_and.outer(is_present, band.has_tx_antenna[sender])
    return _array_factors(axes, is_present.tobytes(), real_cells(ends).tobytes()), row


def _axes(
    layout: antennas.Layout | None, is_present: Array, cells: Cells, wavelength_m: float
) -> tuple[tuple[_Axis, ...], Array]:
    """One array's axes, and its antenna at each of their elements."""
    assert layout is not None
    assert isinstance(cells, FlatCells)
    index, spacings_m = layout.index.T, (layout.spacing_m, layout.row_spacing_m)
    seen = np.abs(cells.axes[:, 1:]).argmax(axis=1)  # 0 is along y, and 1 along z.
    if len(seen) == 1:  # Then all antennas that are present lie in one row or column.
        lines = np.moveaxis(index, seen[0], -1)
        index = lines[is_present[lines].any(axis=1).argmax()]
    axes = tuple(
        _Axis(count, round(spacings_m[axis] / wavelength_m, 13), tuple(cosines.tolist()))
        for count, axis, cosines in zip(index.shape, seen, cells.cosines, strict=True)
    )
    return axes, index


@lru_cache(maxsize=8)
def _array_factors(axes: tuple[_Axis, ...], is_present: bytes, is_real: bytes) -> ArrayFactors:
    steering = []
    for axis in axes:
        line = antennas.line(axis.n_elements, axis.spacing_wavelengths)
        # At this frequency a wavelength is a metre.
        steering.append(antenna_factor(line, SPEED_OF_LIGHT_M_S, np.outer(axis.cosines, Y)).T)
    elements, points = zip(*(factor.shape for factor in steering), strict=True)
    return ArrayFactors(
        tuple(steering),
        np.frombuffer(is_present, bool).reshape(elements),
        np.frombuffer(is_real, bool).reshape(points),
    )


def kronecker_product(factors: Sequence[Array], x: Array) -> Array:
    """The factors' Kronecker product times x, whose first axes are those of their columns."""
    # Taking first the factors that shrink x most gives the fewest multiplications.
    growth = [1 / max(f.shape[1], 1) - 1 / max(f.shape[0], 1) for f in factors]
    for axis in np.argsort(growth):
        factor, before, after = factors[axis], x.shape[:axis], x.shape[axis + 1 :]
        if after:
            x = factor @ x.reshape(*before, factor.shape[1], math.prod(after))
        else:
            x = x.reshape(-1, factor.shape[1]) @ factor.T
        x = x.reshape(*before, len(factor), *after)
    return x
