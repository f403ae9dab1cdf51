"""The speeds that a capture's snapshot times tell apart."""

from collections.abc import Sequence

import numpy as np

from admm_cms.model.band import Band
from admm_cms.model.band_plan import BandPlan

MOST_PERIODS = 3
"""Bands at unlike carriers tell a speed from its aliases, which is used this far."""


def speed_period_m_s(band: Band | BandPlan) -> float:
    """The speed that turns a path by a whole cycle in a timed band's usual interval."""
    gaps_s = np.diff(np.unique(band.present_time_s))
    return band.wavelength_m / float(np.quantile(gaps_s, 0.5, method="lower"))


def fastest_m_s(bands: Sequence[Band | BandPlan]) -> float:
    """The greatest speed, either way, that timed bands together can tell from any slower one."""
    periods = np.array([speed_period_m_s(band) for band in bands])
    cells = np.array([band.wavelength_m / np.ptp(band.present_time_s) for band in bands])
    for count in range(1, MOST_PERIODS):
        shift = count * periods.max()
        if (np.abs(shift - periods * np.round(shift / periods)) < cells).all():
            return float(shift / 2)
    return float(MOST_PERIODS * periods.max() / 2)
