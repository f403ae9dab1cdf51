"""The antenna positions that a user gives a system."""

from typing import Any

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import numeric
from admm_cms.model.band_plan import Positions
from admm_cms.model.errors import require

NAME = "antenna_position_m"


def position_tables(values: Any) -> tuple[Positions, ...]:
    """[Bands x] antennas x 3, from lists or arrays, as a table for all bands or one for each.

    The bands may have different numbers of antennas.
    """
    is_per_band = _is_list(values) and _is_list(values[0]) and _is_list(values[0][0])
    tables = []
    for table in values if is_per_band else [values]:
        position_m = numeric(NAME, table, float)
        require(
            position_m.ndim == 2 and position_m.shape[1] == 3,
            f"{NAME} must be [bands x] antennas x 3 (x, y and z in metres), but has shape "
            f"{position_m.shape}",
        )
        require(len(position_m) >= 2, f"{NAME} needs at least two antennas")
        limits.within(f"antennas ({NAME})", len(position_m), limits.ANTENNAS)
        tables.append(tuple(map(tuple, position_m.tolist())))
    return tuple(tables)


def positions_per_band(values: Any, n_bands: int) -> tuple[Positions, ...]:
    """`position_tables`, with a table for each band."""
    tables = position_tables(values)
    require(
        len(tables) in (1, n_bands),
        f"{NAME} has {len(tables)} arrays for {n_bands} bands: give one, or one per band",
    )
    return tables * (n_bands // len(tables))


def _is_list(value: Any) -> bool:
    """Whether it has a first entry."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and len(value) > 0
    return isinstance(value, list | tuple) and len(value) > 0
