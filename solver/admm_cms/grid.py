"""The search grid, and the steering vectors on it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from admm_cms import limits
from admm_cms.arrays import Array
from admm_cms.capture import Band, Capture
from admm_cms.errors import require, require_range


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Delays from 0 to `max_delay_ns`, and angles out to +-90 degrees, symmetric about 0."""

    max_delay_ns: float = 200.0
    delay_step_ns: float = 1.0
    angle_step_deg: float = 1.0

    def __post_init__(self) -> None:
        require_range("max_delay_ns", self.max_delay_ns, 0, strict=True)
        require_range("delay_step_ns", self.delay_step_ns, 0, self.max_delay_ns, strict=True)
        require_range("angle_step_deg", self.angle_step_deg, 0, 90, strict=True)
        cells = (180 / self.angle_step_deg + 1) * (self.max_delay_ns / self.delay_step_ns + 1)
        limits.within(
            "grid cells (see max_delay_ns, delay_step_ns, angle_step_deg)", cells, limits.GRID_CELLS
        )

    @property
    def angle_deg(self) -> Array:
        """The angles of a profile's rows."""
        half = math.floor(90 / self.angle_step_deg + 1e-9)
        return (np.arange(-half, half + 1) * float(self.angle_step_deg)).round(10)

    @property
    def delay_ns(self) -> Array:
        """The delays of a profile's columns."""
        last = math.floor(self.max_delay_ns / self.delay_step_ns + 1e-9)
        return (np.arange(last + 1) * float(self.delay_step_ns)).round(10)


def angle_steering(n_antennas: int, spacing_wavelengths: float, angle_deg: Array) -> Array:
    """Antennas x angles. A positive angle makes the phase fall with the antenna index."""
    phase = np.outer(np.arange(n_antennas), np.sin(np.radians(angle_deg)))
    return np.exp(-2j * np.pi * spacing_wavelengths * phase)


def delay_steering(
    n_subcarriers: int, carrier_hz: float, spacing_hz: float, delay_ns: Array
) -> Array:
    """Subcarriers x delays. The first subcarrier sits at the carrier."""
    tones_hz = carrier_hz + spacing_hz * np.arange(n_subcarriers)
    return np.exp(-2j * np.pi * np.outer(tones_hz, delay_ns * 1e-9))


def dictionaries(band: Band, grid: Grid) -> tuple[Array, Array]:
    """A band's steering vectors on the grid, for angle and for delay, without the pilots."""
    return _dictionaries(
        band.y.shape, band.spacing_wavelengths, band.carrier_hz, band.subcarrier_spacing_hz, grid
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
    """Refuse a grid that is too large for a capture, or holds delays that no band tells apart."""
    n_angles, n_delays = grid.angle_deg.size, grid.delay_ns.size
    entries = sum(b.y.shape[0] * n_angles + b.y.shape[1] * n_delays for b in capture.bands)
    limits.within(
        "dictionary entries (antennas x angles + subcarriers x delays)",
        entries,
        limits.DICTIONARY_ENTRIES,
    )
    periods = np.array([delay_period_ns(band) for band in capture.bands])
    repeats = int(min(grid.max_delay_ns / periods.max() + 1e-9, 1e5))
    if repeats:
        shifts = periods.max() * np.arange(1, repeats + 1)[:, None]
        cells_ns = np.array([1e9 / (b.subcarrier_spacing_hz * b.y.shape[1]) for b in capture.bands])
        alike = (np.abs(shifts - periods * np.round(shifts / periods)) < cells_ns / 2).all(axis=1)
        first = shifts[alike.argmax(), 0]
        require(
            not alike.any(),
            f"grid.max_delay_ns is {grid.max_delay_ns:g}, but delays {first:.1f} ns apart alias in "
            f"every band in use: keep it below {first:.1f}",
        )
