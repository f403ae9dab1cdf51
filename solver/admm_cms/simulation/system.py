"""The radio: bands, arrays, antenna patterns, pilots and noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from admm_cms.model import limits
from admm_cms.model.arrays import Array, per_band
from admm_cms.model.band import check_band_plan
from admm_cms.model.band_plan import BandPlan
from admm_cms.model.errors import require, require_range
from admm_cms.model.pilots import QAM_ORDERS
from admm_cms.model.units import require_nanoseconds, require_whole

PerBand: TypeAlias = float | tuple[float, ...]
"""One value for all bands, or one for each."""

SIDELOBE_FLOOR_DB = 30


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """An antenna's directivity: isotropic, a main lobe, a measured table, or their sum in dB.

    The lobe is the horizontal cut of 3GPP TR 38.901, Table 7.3-1.

    Attributes:
        gain_dbi: The gain at boresight, for all bands or for each.
        beamwidth_deg: The half-power width of a lobe that falls as a parabola in dB, by at most
            30 dB. `None` is no lobe.
        boresight_deg: The direction of the lobe, and the zero of the table's angles.
        table_angle_deg: The angles of a measured pattern.
        table_db: Its gains: one row for all bands or a row for each, interpolated around the
            circle.
    """

    gain_dbi: PerBand = 0.0
    beamwidth_deg: PerBand | None = None
    boresight_deg: float = 0.0
    table_angle_deg: tuple[float, ...] = ()
    table_db: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        require_range("gain_dbi", self.gain_dbi, -200, 200)
        require_range("boresight_deg", self.boresight_deg, -360, 360)
        require_range("table_angle_deg", self.table_angle_deg, -360, 360)
        if self.beamwidth_deg is not None:
            require_range("beamwidth_deg", self.beamwidth_deg, 0, 360, strict=True)
        count = len(self.table_angle_deg)
        require(
            {len(row) for row in self.table_db} == ({count} if count else set()),
            f"table_db needs rows of {count} gains, one for each of table_angle_deg",
        )
        for row in self.table_db:
            require_range("table_db", row, -200, 200)

    def directivity(self, angle_deg: Array, n_bands: int) -> Array:
        """Power gains as bands x angles."""
        offset = (angle_deg - self.boresight_deg + 180) % 360 - 180
        gain_db = per_band("gain_dbi", self.gain_dbi, n_bands)[:, None] + np.zeros(offset.size)
        if self.beamwidth_deg is not None:
            width = per_band("beamwidth_deg", self.beamwidth_deg, n_bands)[:, None]
            gain_db -= np.minimum(12 * (offset / width) ** 2, SIDELOBE_FLOOR_DB)
        if self.table_db:
            rows = per_band("table_db", range(len(self.table_db)), n_bands, int)
            for k, row in enumerate(rows):
                gain_db[k] += np.interp(
                    offset, self.table_angle_deg, self.table_db[row], period=360
                )
        return 10 ** (gain_db / 10)


@dataclass(frozen=True, kw_only=True)
class System:
    """A radio with a uniform linear array. The defaults are Table I of Wang et al., WCNC 2026.

    A setting marked "per band" takes one value for all bands, or one for each.

    Attributes:
        carrier_hz: The first subcarrier of each band. It sets the number of bands.
        subcarrier_spacing_hz: The step between subcarriers, per band.
        n_antennas: The number of antennas, per band.
        n_subcarriers: The number of subcarriers, per band.
        antenna_spacing_m: The step between antennas, per band. `None` is half of each band's own
            wavelength.
        path_loss_exponent: The power of distance by which each leg of a path fades, per band.
        qam_order: The size of the pilots' constellation: 4, 16 or 64.
        noise_density_dbm_hz: The thermal noise, before the noise figure.
        noise_figure_db: The receiver's noise figure, per band.
        known_noise: Whether a sweep tells its estimators the noise variance.
        known_path_count: Whether `capture.n_paths` tells estimators the true number of paths.
        n_snapshots: The number of captures of the same paths, each with new noise.
        wavefront: "plane", or "spherical" for each path's exact distance to each antenna.
        beam_squint: Whether the phase across the array follows each tone's own frequency. With
            this or a spherical wavefront, angles, delays and gains refer to the array's centre.
        gain_error_db: The standard deviation of each antenna's gain, new in each trial, per band.
        phase_error_deg: The same for its phase.
        timing_offset_ns: What the receiver's clock adds to every delay, per band. The true delays
            do not include it.
        rx_pattern: The directivity of each receiving antenna.
        tx_pattern: The user's. Its angles count from the direction of the receiver, in the sense
            of the arrival angles.
    """

    carrier_hz: PerBand = (7e9, 10e9)
    subcarrier_spacing_hz: PerBand = (1.8e6, 3e6)
    n_antennas: int | tuple[int, ...] = 60
    n_subcarriers: int | tuple[int, ...] = 100
    antenna_spacing_m: PerBand | None = None
    path_loss_exponent: PerBand = 1.34
    qam_order: int = 4
    noise_density_dbm_hz: float = -174.0
    noise_figure_db: PerBand = 7.0
    known_noise: bool = False
    known_path_count: bool = False
    n_snapshots: int = 1
    wavefront: Literal["plane", "spherical"] = "plane"
    beam_squint: bool = False
    gain_error_db: PerBand = 0.0
    phase_error_deg: PerBand = 0.0
    timing_offset_ns: PerBand = 0.0
    rx_pattern: Pattern = Pattern()
    tx_pattern: Pattern = Pattern()

    def __post_init__(self) -> None:
        require(
            self.qam_order in QAM_ORDERS, f"qam_order must be 4, 16 or 64, but is {self.qam_order}"
        )
        require(np.size(self.carrier_hz), "carrier_hz needs at least one band")
        require_range("n_antennas", self.n_antennas, 2, limits.ANTENNAS)
        require_range("n_subcarriers", self.n_subcarriers, 2, limits.SUBCARRIERS)
        for name in "n_antennas", "n_subcarriers":
            value = getattr(self, name)
            require(not np.any(np.mod(value, 1)), f"{name} must be a whole number, but is {value}")
        require_range("path_loss_exponent", self.path_loss_exponent, 0, 10)
        require_range("noise_density_dbm_hz", self.noise_density_dbm_hz, -1000, 0)
        require_range("noise_figure_db", self.noise_figure_db, 0, 200)
        limits.check_array_size(
            np.size(self.carrier_hz), int(np.max(self.n_antennas)), int(np.max(self.n_subcarriers))
        )
        for band in self.bands:
            check_band_plan(band.carrier_hz, band.subcarrier_spacing_hz, band.antenna_spacing_m)
        for pattern in self.rx_pattern, self.tx_pattern:
            pattern.directivity(np.zeros(1), len(self.bands))
        self._check_snapshots()
        self._check_impairments()

    def _check_snapshots(self) -> None:
        require_whole("n_snapshots", self.n_snapshots, 1)
        samples = sum(band.n_antennas * band.n_subcarriers for band in self.bands)
        limits.within(
            "samples (n_snapshots x bands x antennas x subcarriers)",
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
        require_range("timing_offset_ns", self.each_band("timing_offset_ns"), -1e6, 1e6)
        require_nanoseconds("timing_offset_ns", self.timing_offset_ns)

    def each_band(self, name: str) -> Array:
        """The setting of this name, with one entry for each band."""
        return per_band(name, getattr(self, name), len(self.bands))

    @cached_property
    def bands(self) -> tuple[BandPlan, ...]:
        """The settings, band by band."""
        count = np.size(self.carrier_hz)
        columns = []
        for name in BandPlan._fields:
            value = getattr(self, name)
            if value is None:
                columns.append([None] * count)
            else:
                kind = int if name in ("n_antennas", "n_subcarriers") else float
                columns.append(per_band(name, value, count, kind).tolist())
        return tuple(BandPlan(*row) for row in zip(*columns, strict=True))

    def noise_var(self, band: BandPlan) -> float:
        """The thermal noise of one subcarrier, in watts."""
        density_dbw_hz = self.noise_density_dbm_hz - 30 + band.noise_figure_db
        return 10 ** (density_dbw_hz / 10) * band.subcarrier_spacing_hz
