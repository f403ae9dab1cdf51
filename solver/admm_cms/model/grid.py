"""The search grid, and the steering vectors on it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.line_response import angle_steering, delay_steering
from admm_cms.model.units import require_nanoseconds


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Where to search: a window of delays, and for grid methods the cells within it.

    Angles run from -90 to 90 degrees. Off-grid methods use the window alone, so the steps and the
    number of cells are checked only when the cells are asked for.

    Attributes:
        min_delay_ns: The least delay. It may be negative, as a receiver's time zero is arbitrary.
        max_delay_ns: The greatest delay.
        delay_step_ns: From one column of a profile to the next.
        angle_step_deg: From one row of a profile to the next.
    """

    min_delay_ns: float = 0.0
    max_delay_ns: float = 200.0
    delay_step_ns: float = 1.0
    angle_step_deg: float = 1.0

    def __post_init__(self) -> None:
        require_range("min_delay_ns", self.min_delay_ns)
        require_range("max_delay_ns", self.max_delay_ns, self.min_delay_ns, strict=True)
        require_nanoseconds("max_delay_ns", [self.min_delay_ns, self.max_delay_ns])
        require_range("delay_step_ns", self.delay_step_ns, 0, strict=True)
        require_range("angle_step_deg", self.angle_step_deg, 0, strict=True)

    @property
    def delay_span_ns(self) -> float:
        """From the least delay to the greatest."""
        return self.max_delay_ns - self.min_delay_ns

    @property
    def angle_deg(self) -> Array:
        """The angles of a profile's rows."""
        self._check_steps()
        half = math.floor(90 / self.angle_step_deg + 1e-9)
        return (np.arange(-half, half + 1) * float(self.angle_step_deg)).round(10)

    @property
    def delay_ns(self) -> Array:
        """The delays of a profile's columns."""
        self._check_steps()
        last = math.floor(self.delay_span_ns / self.delay_step_ns + 1e-9)
        return (self.min_delay_ns + np.arange(last + 1) * float(self.delay_step_ns)).round(10)

    def _check_steps(self) -> None:
        require_range("delay_step_ns", self.delay_step_ns, high=self.delay_span_ns)
        require_range("angle_step_deg", self.angle_step_deg, high=90)
        cells = (180 / self.angle_step_deg + 1) * (self.delay_span_ns / self.delay_step_ns + 1)
        limits.within(
            "grid cells (see max_delay_ns, delay_step_ns, angle_step_deg)", cells, limits.GRID_CELLS
        )


def dictionaries(band: Band, grid: Grid) -> tuple[Array, Array]:
    """A band's steering vectors on the grid, without the pilots.

    A path in cell (i, j) adds `gain * outer(angle[:, i], delay[:, j] * band.pilots)` to `band.y`.
    These are the factors of the dictionary in Wang et al., WCNC 2026.

    Args:
        band: Gives the antennas and the tones.
        grid: Gives the angles and the delays.

    Returns:
        Read-only complex arrays: antennas x angles, and subcarriers x delays.
    """
    return _dictionaries(
        band.y.shape[-2:],
        band.spacing_wavelengths,
        band.first_tone_hz,
        band.subcarrier_spacing_hz,
        grid,
    )


@lru_cache(maxsize=4)
def _dictionaries(
    shape: tuple[int, ...], wavelengths: float, carrier_hz: float, spacing_hz: float, grid: Grid
) -> tuple[Array, Array]:
    angle = angle_steering(shape[0], wavelengths, grid.angle_deg)
    delay = delay_steering(shape[1], carrier_hz, spacing_hz, grid.delay_ns)
    angle.flags.writeable = delay.flags.writeable = False
    return angle, delay


def delay_period_ns(band: Band) -> float:
    """The delay after which a band's steering vector repeats. A comb of pilots shortens it."""
    stride = max(1, np.gcd.reduce(np.diff(np.flatnonzero(band.pilots))))
    return float(1e9 / (band.subcarrier_spacing_hz * stride))


def check_grid(capture: Capture, grid: Grid) -> None:
    """Refuse a grid that a grid method cannot use: its cells, or its window."""
    check_cells(capture, grid)
    check_window(capture, grid)


def check_cells(capture: Capture, grid: Grid) -> None:
    """Refuse steps that are too coarse for the window, or give too many cells for a capture."""
    n_angles, n_delays = grid.angle_deg.size, grid.delay_ns.size
    entries = sum(b.n_antennas * n_angles + b.n_subcarriers * n_delays for b in capture.bands)
    limits.within(
        "dictionary entries (antennas x angles + subcarriers x delays)",
        entries,
        limits.DICTIONARY_ENTRIES,
    )


def check_window(capture: Capture, grid: Grid) -> None:
    """Refuse a window that holds delays which no band tells apart. The steps play no part."""
    periods = np.array([delay_period_ns(band) for band in capture.bands])
    repeats = int(min(grid.delay_span_ns / periods.max() + 1e-9, 1e5))
    if not repeats:
        return
    shifts = periods.max() * np.arange(1, repeats + 1)[:, None]
    cells_ns = np.array([1e9 / (b.subcarrier_spacing_hz * b.n_subcarriers) for b in capture.bands])
    alike = (np.abs(shifts - periods * np.round(shifts / periods)) < cells_ns / 2).all(axis=1)
    first = shifts[alike.argmax(), 0]
    require(
        not alike.any(),
        f"grid.max_delay_ns is {grid.max_delay_ns:g}, but delays {first:.1f} ns apart alias in "
        f"every band in use: keep it below {grid.min_delay_ns + first:.1f}",
    )


def drawable(capture: Capture, grid: Grid) -> Grid:
    """The grid if its cells can be used, and else its window with steps that suit a picture."""
    try:
        check_cells(capture, grid)
    except InputError:
        tones = sum(band.n_subcarriers for band in capture.bands)
        steps = min(400, limits.DICTIONARY_ENTRIES // (4 * tones))
        return replace(grid, delay_step_ns=grid.delay_span_ns / steps, angle_step_deg=1.0)
    return grid
