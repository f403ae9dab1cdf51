"""One band of a simulated system."""

from typing import NamedTuple

from admm_cms.model import antennas
from admm_cms.model.arrays import Array
from admm_cms.model.response import SPEED_OF_LIGHT_M_S


class BandPlan(NamedTuple):
    """A system's settings for one band. `System` says what each means."""

    carrier_hz: float
    subcarrier_spacing_hz: float
    n_antennas: int
    n_subcarriers: int
    antenna_spacing_m: float | None
    path_loss_exponent: float
    noise_figure_db: float

    @property
    def wavelength_m(self) -> float:
        """The wavelength of the carrier."""
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def first_tone_hz(self) -> float:
        """The frequency of the first subcarrier, which sits at the carrier."""
        return self.carrier_hz

    @property
    def spacing_wavelengths(self) -> float:
        """The distance between antennas, in wavelengths of the carrier."""
        if self.antenna_spacing_m is None:
            return 0.5
        return self.antenna_spacing_m / self.wavelength_m

    @property
    def position_m(self) -> Array:
        """Antennas x 3: their places, from their centroid."""
        return antennas.line(self.n_antennas, self.spacing_wavelengths * self.wavelength_m)
