"""An antenna's directivity."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from admm_cms.model.arrays import Array, per_band
from admm_cms.model.errors import require, require_range

PerBand: TypeAlias = float | tuple[float, ...]
"""One value for all bands, or one for each."""

SIDELOBE_FLOOR_DB = 30


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """An antenna's directivity: isotropic, a main lobe, a measured table, or their sum in dB.

    The lobe is that of 3GPP TR 38.901, Table 7.3-1: a horizontal and a vertical cut, which together
    fall by at most 30 dB. The horizontal cut and the table hold at every elevation.

    Attributes:
        gain_dbi: The gain at boresight, for all bands or for each.
        beamwidth_deg: The half-power width in azimuth of a lobe that falls as a parabola in dB.
            `None` is no lobe.
        boresight_deg: The azimuth of the lobe, and the zero of the table's angles.
        table_angle_deg: The angles of a measured pattern.
        table_db: Its gains: one row for all bands or a row for each, interpolated around the
            circle.
        vertical_beamwidth_deg: The lobe's half-power width in elevation. With `None`, the gain does
            not depend on elevation.
        boresight_elevation_deg: The elevation of the lobe. A downtilt is negative.
    """

    gain_dbi: PerBand = 0.0
    beamwidth_deg: PerBand | None = None
    boresight_deg: float = 0.0
    table_angle_deg: tuple[float, ...] = ()
    table_db: tuple[tuple[float, ...], ...] = ()
    vertical_beamwidth_deg: PerBand | None = None
    boresight_elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        require_range("gain_dbi", self.gain_dbi, -200, 200)
        require_range("boresight_deg", self.boresight_deg, -360, 360)
        require_range("table_angle_deg", self.table_angle_deg, -360, 360)
        for name in "beamwidth_deg", "vertical_beamwidth_deg":
            if getattr(self, name) is not None:
                require_range(name, getattr(self, name), 0, 360, strict=True)
        require_range("boresight_elevation_deg", self.boresight_elevation_deg, -90, 90)
        require(
            self.boresight_elevation_deg == 0 or self.vertical_beamwidth_deg is not None,
            "boresight_elevation_deg has no effect without vertical_beamwidth_deg: set both",
        )
        count = len(self.table_angle_deg)
        require(
            {len(row) for row in self.table_db} == ({count} if count else set()),
            f"table_db needs rows of {count} gains, one for each of table_angle_deg",
        )
        for row in self.table_db:
            require_range("table_db", row, -200, 200)

    def directivity(
        self, angle_deg: Array, n_bands: int, elevation_deg: Array | None = None
    ) -> Array:
        """Power gains as bands x directions. Without elevations, the directions are level."""
        offset = (angle_deg - self.boresight_deg + 180) % 360 - 180
        gain_db = per_band("gain_dbi", self.gain_dbi, n_bands)[:, None] + np.zeros(offset.size)
        above = (0.0 if elevation_deg is None else elevation_deg) - self.boresight_elevation_deg
        loss_db = np.zeros_like(gain_db)
        for name, off_deg in ("beamwidth_deg", offset), ("vertical_beamwidth_deg", above):
            if getattr(self, name) is not None:
                width_deg = per_band(name, getattr(self, name), n_bands)[:, None]
                loss_db += 12 * (off_deg / width_deg) ** 2
        gain_db -= np.minimum(loss_db, SIDELOBE_FLOOR_DB)
        if self.table_db:
            rows = per_band("table_db", range(len(self.table_db)), n_bands, int)
            for k, row in enumerate(rows):
                gain_db[k] += np.interp(
                    offset, self.table_angle_deg, self.table_db[row], period=360
                )
        return 10 ** (gain_db / 10)
