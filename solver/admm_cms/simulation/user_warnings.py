"""Signs that a user's array or timed snapshots will not show what their author expects."""

from collections.abc import Collection

import numpy as np

from admm_cms.model.capture import list_ghz
from admm_cms.model.parameters import DEPARTURE, SPEED
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.model.speeds import fastest_m_s
from admm_cms.simulation.system import System

LARGE_WAVELENGTHS = 8
"""A user's array of this size is in its near field up to 128 wavelengths away."""


def user_warnings(system: System, top_speed_m_s: float) -> list[str]:
    """For a scene whose paths reach this speed."""
    notes = []
    if system.is_timed:
        notes += _aliased(system, top_speed_m_s) + _migrating(system, top_speed_m_s)
    elif system.snapshot_interval_s is not None:
        notes.append(
            "system.snapshot_interval_s has no effect on one snapshot: raise system.n_snapshots"
        )
    return notes + _curved(system)


def lacking_warnings(system: System, given: Collection[str], source: str) -> list[str]:
    """For paths that have only the columns that are `given`."""
    notes = []
    if system.has_tx_array and DEPARTURE.name not in given:
        notes.append(
            f"the user has an array, but {source} has no {DEPARTURE.name}: all paths leave at its "
            "broadside"
        )
    if system.is_timed and SPEED.name not in given:
        notes.append(f"the snapshots are timed, but {source} has no {SPEED.name}: no path moves")
    return notes


def _aliased(system: System, speed_m_s: float) -> list[str]:
    aliasing = [band for band in system.bands if speed_m_s >= fastest_m_s([band])]
    if not aliasing:
        return []
    longest_s = min(band.wavelength_m for band in system.bands) / (2 * speed_m_s)
    fix = f"Set system.snapshot_interval_s below {longest_s:.2g}"
    together_m_s = fastest_m_s(system.bands)
    if speed_m_s >= together_m_s:
        return [
            f"paths reach {speed_m_s:.3g} m/s, but the snapshots tell speeds apart only within "
            f"±{together_m_s:.3g} m/s: faster ones alias, and count as missed. {fix}"
        ]
    return [
        f"paths reach {speed_m_s:.3g} m/s, which aliases at "
        f"{list_ghz(band.carrier_hz for band in aliasing)}: only a method that has all bands can "
        f"tell such speeds. {fix}"
    ]


def _migrating(system: System, speed_m_s: float) -> list[str]:
    for band in system.bands:
        moved_m = speed_m_s * np.ptp(band.present_time_s)
        cell_m = SPEED_OF_LIGHT_M_S / (band.n_subcarriers * band.subcarrier_spacing_hz)
        if moved_m > cell_m / 2:
            return [
                f"a path's length changes by up to {moved_m:.2g} m over the snapshots, and a delay "
                f"cell is {cell_m:.2g} m, but the simulator holds each delay still, which flatters "
                "every method: lower system.n_snapshots or system.snapshot_interval_s"
            ]
    return []


def _curved(system: System) -> list[str]:
    if system.wavefront == "plane":
        return []
    for band in system.bands:
        if (position_m := band.tx_position_m) is not None:
            size_m = np.linalg.norm(np.ptp(position_m, axis=0))
            if size_m > LARGE_WAVELENGTHS * band.wavelength_m:
                near_m = 2 * size_m**2 / band.wavelength_m
                return [
                    "system.wavefront=spherical curves the waves only at the receiver, though the "
                    f"user's array is in its near field up to {near_m:.2g} m"
                ]
    return []
