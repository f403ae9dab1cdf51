"""The radio: bands, arrays, antenna patterns, pilots and noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from admm_cms.model import antennas, limits
from admm_cms.model.arrays import Array, per_band
from admm_cms.model.band import LONGEST_INTERVAL_S, check_band_plan
from admm_cms.model.band_plan import BandPlan, Positions
from admm_cms.model.directions import LEVEL_LINE, View, view_of
from admm_cms.model.errors import require, require_range
from admm_cms.model.pilots import QAM_ORDERS
from admm_cms.model.units import require_nanoseconds, require_whole
from admm_cms.simulation.pattern import Pattern, PerBand
from admm_cms.simulation.pilot_tones import PilotPattern, check_pilots
from admm_cms.simulation.positions import position_tables, positions_per_band

__all__ = ["Pattern", "PerBand", "System"]

PAPER_ANTENNAS = 60


@dataclass(frozen=True, kw_only=True)
class System:
    """A radio and its array. The defaults are Table I of Wang et al., WCNC 2026.

    The array is a uniform line, a panel of `n_rows` such lines, or any `antenna_position_m`.

    A setting marked "per band" takes one value for all bands, or one for each.

    Attributes:
        carrier_hz: The first subcarrier of each band. It sets the number of bands.
        subcarrier_spacing_hz: The step between subcarriers, per band.
        n_antennas: The number of antennas in each row, per band.
        n_subcarriers: The number of subcarriers, per band.
        antenna_spacing_m: The step between the antennas of a row, per band. `None` is half of each
            band's own wavelength.
        n_rows: The number of rows, per band. Antennas count row by row from the top, and in each
            row from the left.
        row_spacing_m: The step between rows, per band. `None` is the step within a row.
        antenna_position_m: [Bands x] antennas x 3, in place of the four settings above: x is
            broadside, y is to the left and z is up. The origin does not matter.
        n_tx_antennas: The number of antennas in each row of the user's array, per band. Each sends
            its own pilots at the full power, and the receiver tells them apart.
        n_tx_rows: The number of its rows, per band.
        tx_antenna_spacing_m: The step between its antennas and its rows, per band. `None` is half
            of each band's own wavelength.
        path_loss_exponent: The power of distance by which each leg of a path fades, per band.
        qam_order: The size of the pilots' constellation: 4, 16 or 64.
        pilot_share: The share of the tones that carry a pilot, per band. The others are empty, and
            each pilot keeps its power.
        pilot_pattern: Which those are: "random" ones, new in each trial; an even "comb"; or one
            "block" in the middle of the band.
        noise_density_dbm_hz: The thermal noise, before the noise figure.
        noise_figure_db: The receiver's noise figure, per band.
        known_noise: Whether a sweep tells its estimators the noise variance.
        known_path_count: Whether `capture.n_paths` tells estimators the true number of paths.
        n_snapshots: The number of captures of the same paths, each with new noise.
        snapshot_interval_s: The time from one snapshot to the next, per band, over which each
            path's phase moves by its speed. `None` leaves the paths still, and the times untold.
        wavefront: "plane", or "spherical" for each path's exact distance to each receiving
            antenna. Across the user's array, waves are plane.
        beam_squint: Whether the phase across the array follows each tone's own frequency. With
            this or a spherical wavefront, angles, delays and gains refer to the array's centre.
        gain_error_db: The standard deviation of each receiving antenna's gain, new in each trial,
            per band.
        phase_error_deg: The same for its phase.
        timing_offset_ns: What the receiver's clock adds to every delay, per band. The true delays
            do not include it.
        filter_droop_db: The loss of the receiver's filter at the band's edges, per band. In dB it
            is a parabola over the tones. The thermal noise is added after it.
        phase_locked: Whether the bands share one oscillator. Otherwise each has a random phase of
            its own in each trial.
        rx_pattern: The directivity of each receiving antenna.
        tx_pattern: The user's. Its azimuths count from the user's heading, in the sense of the
            arrival angles, and its elevations from the level.
    """

    carrier_hz: PerBand = (7e9, 10e9)
    subcarrier_spacing_hz: PerBand = (1.8e6, 3e6)
    n_antennas: int | tuple[int, ...] = PAPER_ANTENNAS
    n_subcarriers: int | tuple[int, ...] = 100
    antenna_spacing_m: PerBand | None = None
    n_rows: int | tuple[int, ...] = 1
    row_spacing_m: PerBand | None = None
    antenna_position_m: Positions | tuple[Positions, ...] | None = None
    n_tx_antennas: int | tuple[int, ...] = 1
    n_tx_rows: int | tuple[int, ...] = 1
    tx_antenna_spacing_m: PerBand | None = None
    path_loss_exponent: PerBand = 1.34
    qam_order: int = 4
    pilot_share: PerBand = 1.0
    pilot_pattern: PilotPattern = "random"
    noise_density_dbm_hz: float = -174.0
    noise_figure_db: PerBand = 7.0
    known_noise: bool = False
    known_path_count: bool = False
    n_snapshots: int = 1
    snapshot_interval_s: PerBand | None = None
    wavefront: Literal["plane", "spherical"] = "plane"
    beam_squint: bool = False
    gain_error_db: PerBand = 0.0
    phase_error_deg: PerBand = 0.0
    timing_offset_ns: PerBand = 0.0
    filter_droop_db: PerBand = 0.0
    phase_locked: bool = True
    rx_pattern: Pattern = Pattern()
    tx_pattern: Pattern = Pattern()

    def __post_init__(self) -> None:
        require(
            self.qam_order in QAM_ORDERS, f"qam_order must be 4, 16 or 64, but is {self.qam_order}"
        )
        require(np.size(self.carrier_hz), "carrier_hz needs at least one band")
        require_range("n_rows", self.n_rows, 1, limits.ANTENNAS)
        fewest = 1 if np.min(self.n_rows, initial=2) > 1 else 2
        require_range("n_antennas", self.n_antennas, fewest, limits.ANTENNAS)
        require_range("n_subcarriers", self.n_subcarriers, 2, limits.SUBCARRIERS)
        for name in "n_tx_antennas", "n_tx_rows":
            require_range(name, getattr(self, name), 1, limits.ANTENNAS)
        require_whole("n_snapshots", self.n_snapshots, 1)
        if self.snapshot_interval_s is not None:
            self._check_interval(self.snapshot_interval_s)
        for name in "n_antennas", "n_rows", "n_subcarriers", "n_tx_antennas", "n_tx_rows":
            value = getattr(self, name)
            require(not np.any(np.mod(value, 1)), f"{name} must be a whole number, but is {value}")
        require_range("path_loss_exponent", self.path_loss_exponent, 0, 10)
        require_range("noise_density_dbm_hz", self.noise_density_dbm_hz, -1000, 0)
        require_range("noise_figure_db", self.noise_figure_db, 0, 200)
        if self.antenna_position_m is not None:
            tables = position_tables(self.antenna_position_m)
            object.__setattr__(self, "antenna_position_m", tables if tables[1:] else tables[0])
            self._check_nothing_else_places_antennas()
        most_antennas = max(band.n_antennas for band in self.bands)
        limits.check_array_size(len(self.bands), most_antennas, int(np.max(self.n_subcarriers)))
        for band in self.bands:
            check_band_plan(band.carrier_hz, band.subcarrier_spacing_hz, band.antenna_spacing_m)
            _check_array(band)
        require(
            len({band.n_tx_antennas > 1 for band in self.bands}) == 1,
            "n_tx_antennas and n_tx_rows give the user an array in only some bands: give it "
            "several antennas in all, or one in all",
        )
        for pattern in self.rx_pattern, self.tx_pattern:
            pattern.directivity(np.zeros(1), len(self.bands))
        check_pilots(
            self.pilot_pattern, self.each_band("pilot_share"), self.each_band("n_subcarriers")
        )
        self._check_snapshots()
        self._check_impairments()

    def _check_nothing_else_places_antennas(self) -> None:
        for name, unset in ("n_rows", 1), ("antenna_spacing_m", None), ("row_spacing_m", None):
            require(
                np.all(np.ravel(getattr(self, name)) == unset),
                f"antenna_position_m places every antenna, so it cannot be used with {name}: set "
                f"{name} to {unset or 'null'}",
            )
        counts = [band.n_antennas for band in self.bands]
        given = self.each_band("n_antennas")
        require(
            np.all(given == PAPER_ANTENNAS) or np.all(given == counts),
            f"antenna_position_m has {counts} antennas in the bands, but n_antennas is "
            f"{self.n_antennas}: leave n_antennas out, or make them agree",
        )

    def _check_interval(self, interval_s: PerBand) -> None:
        require_range("snapshot_interval_s", interval_s, 0, strict=True)
        require(
            np.max(interval_s, initial=0) < LONGEST_INTERVAL_S,
            f"snapshot_interval_s is {interval_s}, over which no path keeps its phase: give it in "
            "seconds, such as 1e-3",
        )
        limits.within("snapshots (n_snapshots)", self.n_snapshots, limits.SNAPSHOTS)

    def _check_snapshots(self) -> None:
        samples = sum(b.n_tx_antennas * b.n_antennas * b.n_subcarriers for b in self.bands)
        counted = "antennas of both ends" if self.has_tx_array else "antennas"
        limits.within(
            f"samples (n_snapshots x bands x {counted} x subcarriers)",
            self.n_snapshots * samples,
            limits.SAMPLES,
        )

    def _check_impairments(self) -> None:
        require(
            self.wavefront in ("plane", "spherical"),
            f"wavefront must be plane or spherical, but is {self.wavefront!r}",
        )
        require_range("gain_error_db", self.each_band("gain_error_db"), 0, 20)
        require_range("phase_error_deg", self.each_band("phase_error_deg"), 0, 360)
        require_range("filter_droop_db", self.each_band("filter_droop_db"), 0, 60)
        require_range("timing_offset_ns", self.each_band("timing_offset_ns"), -1e6, 1e6)
        require_nanoseconds("timing_offset_ns", self.timing_offset_ns)

    def each_band(self, name: str) -> Array:
        """The setting of this name, with one entry for each band."""
        return per_band(name, getattr(self, name), len(self.bands))

    @cached_property
    def bands(self) -> tuple[BandPlan, ...]:
        """The settings, band by band."""
        count = np.size(self.carrier_hz)
        columns: dict[str, Any] = {}
        for name in BandPlan._fields:
            if name == "snapshot_time_s":
                columns[name] = self._snapshot_times(count)
            elif (value := getattr(self, name)) is None:
                columns[name] = [None] * count
            elif name == "antenna_position_m":
                columns[name] = positions_per_band(value, count)
            else:
                kind = int if name.startswith("n_") else float
                columns[name] = per_band(name, value, count, kind).tolist()
        if self.antenna_position_m is None:
            columns["n_antennas"] = np.multiply(columns["n_antennas"], columns["n_rows"]).tolist()
        else:
            columns["n_antennas"] = [len(table) for table in columns["antenna_position_m"]]
        n_tx_antennas = np.multiply(columns["n_tx_antennas"], columns["n_tx_rows"])
        columns["n_tx_antennas"] = n_tx_antennas.tolist()
        return tuple(BandPlan(*row) for row in zip(*columns.values(), strict=True))

    def _snapshot_times(self, n_bands: int) -> list[tuple[float, ...] | None]:
        if self.snapshot_interval_s is None or not self.is_timed:
            return [None] * n_bands
        interval_s = per_band("snapshot_interval_s", self.snapshot_interval_s, n_bands)
        return list(map(tuple, np.outer(interval_s, np.arange(self.n_snapshots)).tolist()))

    @property
    def has_tx_array(self) -> bool:
        """Whether the user has several antennas, so that paths have a departure."""
        return self.bands[0].n_tx_antennas > 1

    @property
    def is_timed(self) -> bool:
        """Whether there are several snapshots with their times, so that paths have a speed."""
        return self.snapshot_interval_s is not None and self.n_snapshots > 1

    @cached_property
    def view(self) -> View:
        """The directions that the antennas of all bands tell apart."""
        if all(band.is_line for band in self.bands):
            return LEVEL_LINE
        return view_of(band.position_m / band.wavelength_m for band in self.bands)

    def noise_var(self, band: BandPlan) -> float:
        """The thermal noise of one subcarrier, in watts."""
        density_dbw_hz = self.noise_density_dbm_hz - 30 + band.noise_figure_db
        return 10 ** (density_dbw_hz / 10) * band.subcarrier_spacing_hz


def _check_array(band: BandPlan) -> None:
    """Refuse a panel or positions that a capture would refuse, under the setting's own name."""
    if band.row_spacing_m is not None:
        require_range("row_spacing_m", band.row_spacing_m, 0, strict=True)
    if band.antenna_position_m is not None:
        antennas.checked_positions("antenna_position_m", band.position_m, band.wavelength_m)
    spacings = ["antenna_spacing_m", "row_spacing_m"] if band.n_rows > 1 else []
    for name in *spacings, "tx_antenna_spacing_m":
        if (spacing_m := getattr(band, name)) is not None:
            wavelengths = spacing_m / band.wavelength_m
            require(
                antennas.SMALLEST_ARRAY < wavelengths <= antennas.WIDEST_GAP,
                f"{name} is {spacing_m:g}, or {wavelengths:.3g} wavelengths, and a panel takes "
                f"{antennas.SMALLEST_ARRAY:g} to {antennas.WIDEST_GAP:g}: give it in metres",
            )
