"""The search grid, and the steering vectors on it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.cells import LEAVING, Cells, cells_for, steps_within
from admm_cms.model.channel import Channel
from admm_cms.model.directions import LEVEL_LINE, view_of
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.parameters import DELAY, DEPARTURE
from admm_cms.model.response import antenna_factor, phasor
from admm_cms.model.units import require_nanoseconds

MIMO_CELLS = 3_000_000
"""The most cells of a grid whose steps `fitted` chooses."""
FINENESS = (
    *((math.inf, count) for count in (16, 12, 8, 6, 5, 4, 3)),
    *((count, 3) for count in (32, 24, 16, 12, 8, 6, 5, 4, 3)),
    (2.5, 2.5),
    (2, 2),
)
"""What it tries in turn: the most steps to a beam's width, of arrival and of departure."""


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Where to search: a window of delays, and for grid methods the cells within it.

    The cells cover every direction that the array tells apart. On a line, their angles run from
    -90 to 90 degrees. On a panel, they are even in a direction's cosines along y and z: the steps
    hold at broadside, and widen away from it. Off-grid methods use the window alone, so the steps
    and the number of cells are checked only when the cells are asked for.

    Attributes:
        min_delay_ns: The least delay. It may be negative, as a receiver's time zero is arbitrary.
        max_delay_ns: The greatest delay.
        delay_step_ns: From one column of a profile to the next.
        angle_step_deg: From one row of a profile to the next.
        elevation_step_deg: From one elevation to the next, where the array sees elevation.
        departure_step_deg: From one departure to the next, where the user has an array. With
            `None`, it is 5 degrees, or wider if the cells would be over three million. If that is
            not enough, the steps of arrival widen too, with a warning.
        departure_elevation_step_deg: The same, where the user's array sees elevation.
    """

    min_delay_ns: float = 0.0
    max_delay_ns: float = 200.0
    delay_step_ns: float = 1.0
    angle_step_deg: float = 1.0
    elevation_step_deg: float = 1.5
    departure_step_deg: float | None = None
    departure_elevation_step_deg: float | None = None

    def __post_init__(self) -> None:
        require_range("min_delay_ns", self.min_delay_ns)
        require_range("max_delay_ns", self.max_delay_ns, self.min_delay_ns, strict=True)
        require_nanoseconds("max_delay_ns", [self.min_delay_ns, self.max_delay_ns])
        require_range("delay_step_ns", self.delay_step_ns, 0, strict=True)
        require_range("angle_step_deg", self.angle_step_deg, 0, strict=True)
        require_range("elevation_step_deg", self.elevation_step_deg, 0, strict=True)
        for name in "departure_step_deg", "departure_elevation_step_deg":
            if getattr(self, name) is not None:
                require_range(name, getattr(self, name), 0, 90, strict=True)

    @property
    def delay_span_ns(self) -> float:
        """From the least delay to the greatest."""
        return self.max_delay_ns - self.min_delay_ns

    @property
    def angle_deg(self) -> Array:
        """The angles of a profile's rows, on a level line."""
        self._check_steps()
        half = steps_within(90, self.angle_step_deg)
        return (np.arange(-half, half + 1) * float(self.angle_step_deg)).round(10)

    @property
    def delay_ns(self) -> Array:
        """The delays along a profile's last axis."""
        self._check_steps()
        last = steps_within(self.delay_span_ns, self.delay_step_ns)
        return (self.min_delay_ns + np.arange(last + 1) * float(self.delay_step_ns)).round(10)

    def _check_steps(self) -> None:
        require_range("delay_step_ns", self.delay_step_ns, high=self.delay_span_ns)
        require_range("angle_step_deg", self.angle_step_deg, high=90)
        cells = (180 / self.angle_step_deg + 1) * (self.delay_span_ns / self.delay_step_ns + 1)
        limits.within(
            "grid cells (see max_delay_ns, delay_step_ns, angle_step_deg)", cells, limits.GRID_CELLS
        )


def without_delays(grid: Grid) -> Grid:
    """The grid for a single tone: the same directions, and as few delays as a grid can have."""
    return replace(grid, min_delay_ns=0.0, max_delay_ns=1e-3, delay_step_ns=1e-3)


def cells_of(capture: Capture, grid: Grid) -> Cells:
    """The grid's directions of arrival, for a method that gives no departures."""
    return cells_for(capture.view, grid.angle_step_deg, grid.elevation_step_deg)


def ends_of(capture: Capture, grid: Grid) -> list[Cells]:
    """The grid's directions of arrival, and then those of departure if the user has an array."""
    grid = fitted(capture, grid)
    if capture.tx_view is None:
        return [cells_of(capture, grid)]
    assert grid.departure_step_deg is not None
    assert grid.departure_elevation_step_deg is not None
    steps_deg = grid.departure_step_deg, grid.departure_elevation_step_deg
    return [cells_of(capture, grid), cells_for(capture.tx_view, *steps_deg, LEAVING)]


def fitted(capture: Capture, grid: Grid) -> Grid:
    """The grid with every step that a MIMO capture needs: see `Grid.departure_step_deg`."""
    if capture.tx_view is None or (grid.departure_step_deg and grid.departure_elevation_step_deg):
        return grid
    arriving = _beam_deg([band.present_m / band.wavelength_m for band in capture.bands])
    leaving = _beam_deg([band.present_tx_m / band.wavelength_m for band in capture.bands])
    for arrival_count, departure_count in FINENESS:
        steps = np.maximum(leaving / departure_count, DEPARTURE.tolerance or 0).round(1).tolist()
        wider = replace(
            grid,
            departure_step_deg=grid.departure_step_deg or steps[0],
            departure_elevation_step_deg=grid.departure_elevation_step_deg or steps[1],
        )
        if grid.departure_step_deg is None:
            steps = (arriving / arrival_count).round(1).tolist()
            wider = replace(
                wider,
                angle_step_deg=max(grid.angle_step_deg, steps[0]),
                elevation_step_deg=max(grid.elevation_step_deg, steps[1]),
            )
        n_directions = math.prod(cells.size for cells in ends_of(capture, wider))
        if n_directions * (grid.delay_span_ns / grid.delay_step_ns + 1) <= MIMO_CELLS:
            break
    return wider


def _beam_deg(arrays: list[Array]) -> Array:
    """The narrowest beam of arrays in wavelengths: its width at broadside, and its height."""
    x, y, z = np.max([np.ptp(array, axis=0) for array in arrays], axis=0) + 0.5
    return np.degrees(1 / np.array([max(x, y), z]))


def profile_shape(capture: Capture, grid: Grid) -> tuple[int, ...]:
    """Angles x [elevations x] [departures x] [their elevations x] delays."""
    return (*(size for cells in ends_of(capture, grid) for size in cells.shape), grid.delay_ns.size)


def nearest_cells(capture: Capture, grid: Grid, paths: Channel | Estimate) -> dict[str, Array]:
    """Each path's nearest cell, by parameter name. The cells may be too many to search."""
    nearest: dict[str, Array] = {}
    for cells in ends_of(capture, grid):
        angle_deg, elevation_deg = (getattr(paths, name) for name in cells.names)
        if angle_deg is not None:
            nearest |= cells.angles(cells.nearest(angle_deg, elevation_deg))
    last = steps_within(grid.delay_span_ns, grid.delay_step_ns)
    steps = np.clip(np.rint((paths.delay_ns - grid.min_delay_ns) / grid.delay_step_ns), 0, last)
    return nearest | {DELAY.name: grid.min_delay_ns + steps * grid.delay_step_ns}


def dictionaries(band: Band, grid: Grid, *, capture: Capture | None = None) -> tuple[Array, Array]:
    """A band's steering vectors on the grid, without the pilots.

    A path in cell (i, j) adds `gain * outer(angle[:, i], delay[:, j] * band.pilots)` to `band.y`.
    These are the factors of the dictionary in Wang et al., WCNC 2026. On an array that is not a
    line, i runs over angles and, faster, over elevations.

    Args:
        band: Gives the antennas and the tones.
        grid: Gives the directions and the delays.
        capture: The band's capture. It is needed only if its other bands see more, as when this
            one has a line and another has a panel.

    Returns:
        Read-only complex arrays: antennas x directions, and subcarriers x delays.
    """
    if capture is not None:
        view = capture.view
    elif band.antenna_position_m is None:
        view = LEVEL_LINE
    else:
        view = view_of([band.present_m / band.wavelength_m])
    cells = cells_for(view, grid.angle_step_deg, grid.elevation_step_deg)
    _check_count([cells], grid)
    direction = view.vectors(cells.coordinates)[0]
    position_m = band.position_m - band.position_m[0]
    angle = _direction_steering(position_m.tobytes(), band.carrier_hz, direction.tobytes())
    return angle, delay_dictionary(band, grid)


def delay_dictionary(band: Band, grid: Grid) -> Array:
    """The second of `dictionaries` alone."""
    return _delay_steering(band.first_tone_hz, band.subcarrier_spacing_hz, band.n_subcarriers, grid)


@lru_cache(maxsize=4)
def _direction_steering(position_bytes: bytes, carrier_hz: float, direction_bytes: bytes) -> Array:
    position_m = np.frombuffer(position_bytes).reshape(-1, 3)
    direction = np.frombuffer(direction_bytes).reshape(-1, 3)
    steering = antenna_factor(position_m, carrier_hz, direction).T.copy()
    steering.flags.writeable = False
    return steering


@lru_cache(maxsize=4)
def _delay_steering(first_hz: float, spacing_hz: float, count: int, grid: Grid) -> Array:
    steering = phasor(first_hz + spacing_hz * np.arange(count)[:, None], grid.delay_ns)
    steering.flags.writeable = False
    return steering


def delay_period_ns(band: Band) -> float:
    """The delay after which a band's steering vector repeats. A comb of pilots shortens it."""
    stride = max(1, np.gcd.reduce(np.diff(np.flatnonzero(band.pilots))))
    return float(1e9 / (band.subcarrier_spacing_hz * stride))


def check_cells(capture: Capture, grid: Grid) -> None:
    """Refuse steps that are too coarse for the window, or give too many cells for a capture."""
    ends, n_delays = ends_of(capture, grid), grid.delay_ns.size
    _check_count(ends, grid)
    entries = sum(b.n_antennas * ends[0].size + b.n_subcarriers * n_delays for b in capture.bands)
    entries += sum(b.n_tx_antennas * cells.size for b in capture.bands for cells in ends[1:])
    limits.within(
        "dictionary entries (antennas x angles + subcarriers x delays)",
        entries,
        limits.DICTIONARY_ENTRIES,
    )


def _check_count(ends: list[Cells], grid: Grid) -> None:
    n_delays, keys = grid.delay_ns.size, ["max_delay_ns", "delay_step_ns"]
    if ends[0].view.sees_elevation:
        require_range("elevation_step_deg", grid.elevation_step_deg, high=90)
    for cells in ends:
        names = cells.names[: 1 + cells.view.sees_elevation]
        keys += [name.replace("_deg", "_step_deg") for name in names]
    limits.within(
        f"grid cells (see {', '.join(keys)})",
        math.prod(cells.size for cells in ends) * n_delays,
        limits.GRID_CELLS_WITH_ELEVATION,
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
    if _has_usable_cells(capture, grid):
        return fitted(capture, grid)
    grid = replace(grid, departure_step_deg=None, departure_elevation_step_deg=None)
    tones = sum(band.n_subcarriers for band in capture.bands)
    most = 400 if capture.tx_view is None else 100
    delay_step_ns = grid.delay_span_ns / min(most, limits.DICTIONARY_ENTRIES // (4 * tones))
    for step_deg in 1.0, 2.0, 3.0, 5.0, 10.0, 30.0:
        steps = {"angle_step_deg": step_deg, "elevation_step_deg": max(step_deg, 2.0)}
        grid = replace(grid, delay_step_ns=delay_step_ns, **steps)
        if _has_usable_cells(capture, grid):
            break
        if capture.tx_view is not None and step_deg >= 10:  # Even half beams are too many.
            grid = replace(grid, departure_step_deg=step_deg, departure_elevation_step_deg=step_deg)
            if _has_usable_cells(capture, grid):
                break
    return fitted(capture, grid)


def _has_usable_cells(capture: Capture, grid: Grid) -> bool:
    try:
        check_cells(capture, grid)
    except InputError:
        return False
    return True
