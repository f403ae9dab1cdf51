"""An array is the positions of its antennas. A line and a panel are ways to make them.

Positions are antennas x 3, in metres: x is broadside, y is to the left and z is up.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from admm_cms.model.arrays import Array, centred, numeric
from admm_cms.model.errors import InputError, require

SAME_PLACE = 1e-3
"""In wavelengths. Antennas that are closer than this are in one place."""
NEARLY_EVEN = 1e-2
"""In wavelengths. An antenna may be this far from its place in a uniform line or panel."""
SMALLEST_ARRAY, WIDEST_GAP = 0.02, 10.0
"""In wavelengths. Positions past these limits are taken to be in another unit than metres."""
ROUND_GAP = 3.0
"""In wavelengths. So are wider gaps of just 0.5 or 1, as wavelengths and indices give."""


@lru_cache(maxsize=64)
def panel(n_columns: int, n_rows: int, spacing_m: float, row_spacing_m: float) -> Array:
    """A uniform panel that faces x, around its centre: row by row from the top, from the left."""
    z, y = np.meshgrid(
        -row_spacing_m * centred(n_rows), -spacing_m * centred(n_columns), indexing="ij"
    )
    position_m = np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()]) + 0.0
    position_m.flags.writeable = False
    return position_m


def line(n_antennas: int, spacing_m: float) -> Array:
    """A uniform, level line, which is a panel of one row."""
    return panel(n_antennas, 1, spacing_m, spacing_m)


def checked_positions(name: str, values: ArrayLike, wavelength_m: float) -> Array:
    """A user's positions as a read-only copy, or an error that says what is wrong with them."""
    position_m = numeric(name, values, float)
    require(
        position_m.ndim == 2 and position_m.shape[1] == 3 and len(position_m),
        f"{name} must be antennas x 3 (x, y and z in metres), but has shape {position_m.shape}",
    )
    if len(position_m) > 1:
        _check_distances(name, position_m.tobytes(), wavelength_m)
    position_m.flags.writeable = False
    return position_m


@lru_cache(maxsize=64)
def _check_distances(name: str, position_bytes: bytes, wavelength_m: float) -> None:
    from scipy.spatial import KDTree  # Slow to import.

    position_m = np.frombuffer(position_bytes).reshape(-1, 3)
    size_m = float(np.ptp(position_m, axis=0).max())
    require(size_m < 1e9, f"{name} spans {size_m:g} m: give it in metres")
    require(
        size_m == 0 or size_m > SMALLEST_ARRAY * wavelength_m,
        f"{name} spans only {size_m:g} m, or {size_m / wavelength_m:.2g} wavelengths: give it in "
        "metres",
    )
    distance_m, nearest = KDTree(position_m).query(position_m, k=2)
    gap_m = distance_m[:, 1]
    if gap_m.min() < SAME_PLACE * wavelength_m:
        first, second = sorted(nearest[gap_m.argmin()])
        raise InputError(
            f"{name} has antennas {first} and {second} in one place (counted from 0): give each "
            "antenna its own position, and keep one polarisation"
        )
    usual_m = float(np.median(gap_m))
    limit = ROUND_GAP if round(usual_m, 6) in (0.5, 1) else WIDEST_GAP
    require(
        usual_m <= limit * wavelength_m or gap_m.min() <= wavelength_m,
        f"{name} has neighbouring antennas {usual_m:g} m apart, or "
        f"{usual_m / wavelength_m:.0f} wavelengths, and the limit is {limit:g}: give it "
        "in metres, not in millimetres, centimetres, wavelengths or spacings",
    )


def neighbour_gaps_m(position_m: Array, count: int = 1) -> Array:
    """Antennas x count: each antenna's distances to its nearest neighbours."""
    from scipy.spatial import KDTree  # Slow to import.

    return np.asarray(KDTree(position_m).query(position_m, k=count + 1)[0][:, 1:])


def has_spacing(position_m: Array, spacing_m: float) -> bool:
    """Whether some antenna is this far from one of its nearest neighbours, to 1%."""
    return bool(np.isclose(neighbour_gaps_m(position_m, 4), spacing_m, rtol=0.01).any())


class Layout(NamedTuple):
    """How the antennas of a uniform line or panel are arranged.

    Attributes:
        index: Rows x columns: the antenna at each place, from the top and from the left.
        spacing_m: From one column to the next. It is 0 for a single column.
        row_spacing_m: From one row to the next. It is 0 for a single row.
    """

    index: Array  # type: ignore[assignment]  # It hides a method of tuples.
    spacing_m: float
    row_spacing_m: float


def layout_of(position_m: Array, wavelength_m: float) -> Layout | None:
    """The rows and columns of a uniform line or panel that faces x, or `None` for other arrays.

    The antennas may come in any order.
    """
    slack_m = NEARLY_EVEN * wavelength_m
    columns, rows = (_even_steps(-position_m[:, axis], slack_m) for axis in (1, 2))
    if columns is None or rows is None or np.ptp(position_m[:, 0]) > slack_m:
        return None
    (column, spacing_m), (row, row_spacing_m) = columns, rows
    if (row.max() + 1) * (column.max() + 1) != len(position_m):
        return None
    index = np.full((row.max() + 1, column.max() + 1), -1)
    index[row, column] = np.arange(len(position_m))
    return Layout(index, spacing_m, row_spacing_m) if index.min() >= 0 else None


def _even_steps(values: Array, slack: float) -> tuple[Array, float] | None:
    """Each value's number among evenly spaced ones, and their step, if they are so spaced."""
    n_steps = np.count_nonzero(np.diff(np.sort(values)) > 2 * slack)
    step = float(np.ptp(values)) / n_steps if n_steps else 0.0
    number = np.rint((values - values.min()) / (step or np.inf)).astype(int)
    is_even = np.abs(values - values.min() - number * step).max() <= slack
    return (number, step) if is_even else None
