"""One band of a simulated system."""

from typing import NamedTuple, TypeAlias

import numpy as np

from admm_cms.model import antennas
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from admm_cms.model.response import SPEED_OF_LIGHT_M_S

Positions: TypeAlias = tuple[tuple[float, ...], ...]
"""Antennas x 3, in a form that can be hashed."""


class BandPlan(NamedTuple):
    """A system's settings for one band. `System` says what each means.

    Here, `n_antennas` and `n_tx_antennas` count the antennas of all rows, and `snapshot_time_s` has
    the time of each snapshot if they are timed.
    """

    carrier_hz: float
    subcarrier_spacing_hz: float
    n_antennas: int
    n_subcarriers: int
    antenna_spacing_m: float | None
    path_loss_exponent: float
    noise_figure_db: float
    n_rows: int = 1
    row_spacing_m: float | None = None
    antenna_position_m: Positions | None = None
    n_tx_antennas: int = 1
    n_tx_rows: int = 1
    tx_antenna_spacing_m: float | None = None
    snapshot_time_s: tuple[float, ...] | None = None

    @property
    def wavelength_m(self) -> float:
        """The wavelength of the carrier."""
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def first_tone_hz(self) -> float:
        """The frequency of the first subcarrier, which sits at the carrier."""
        return self.carrier_hz

    @property
    def is_line(self) -> bool:
        """Whether the array is a uniform line, which its spacing describes."""
        return self.n_rows == 1 and self.antenna_position_m is None

    @property
    def spacing_wavelengths(self) -> float:
        """The distance between the antennas of a line, in wavelengths of the carrier."""
        require(
            self.is_line,
            "spacing_wavelengths describes a uniform line, and this band has another array: use "
            "band.position_m",
        )
        if self.antenna_spacing_m is None:
            return 0.5
        return self.antenna_spacing_m / self.wavelength_m

    @property
    def centre_hz(self) -> float:
        """The frequency halfway between the first subcarrier and the last."""
        return self.carrier_hz + self.subcarrier_spacing_hz * (self.n_subcarriers - 1) / 2

    @property
    def tx_position_m(self) -> Array | None:
        """The transmit antennas' places from their centroid, if there are several."""
        if self.n_tx_antennas == 1:
            return None
        spacing_m = self.tx_antenna_spacing_m or self.wavelength_m / 2
        n_columns = self.n_tx_antennas // self.n_tx_rows
        return antennas.panel(n_columns, self.n_tx_rows, spacing_m, spacing_m)

    @property
    def time_s(self) -> Array | None:
        """The snapshots' times from the first one's, if there are several and they are timed."""
        return None if self.snapshot_time_s is None else np.array(self.snapshot_time_s)

    @property
    def present_time_s(self) -> Array:
        """The snapshots' times from their mean, or one zero, as a `Band` gives them."""
        time_s = self.time_s
        return np.zeros(1) if time_s is None else time_s - time_s.mean()

    @property
    def position_m(self) -> Array:
        """Antennas x 3: their places, from their centroid."""
        if self.antenna_position_m is not None:
            position_m = np.array(self.antenna_position_m)
            return position_m - position_m.mean(axis=0)
        spacing_m = self.antenna_spacing_m or self.wavelength_m / 2
        n_columns = self.n_antennas // self.n_rows
        return antennas.panel(n_columns, self.n_rows, spacing_m, self.row_spacing_m or spacing_m)
