"""Warnings about the departures and the speeds that a capture leaves in doubt."""

import numpy as np

from admm_cms.evaluation.diagnostics.array_shape import ambiguous_directions
from admm_cms.evaluation.diagnostics.lobes import likeness, places_of
from admm_cms.likelihood.tones import cell_ns_of
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture, list_ghz
from admm_cms.model.directions import unit_vectors
from admm_cms.model.estimate import Estimate
from admm_cms.model.parameters import DEPARTURE, DEPARTURE_ELEVATION, SPEED, parameters_of
from admm_cms.model.speeds import fastest_m_s, speed_period_m_s

OUTER_PARAMETERS = (DEPARTURE, DEPARTURE_ELEVATION, SPEED)
ROAD_M_S = 35.0
"""Snapshots that cannot follow a car on a motorway get a warning, whatever was estimated."""
NEAR_LIMIT = 0.8
"""From this share of the greatest speed that can be told, other paths may well have passed it."""


def ambiguous_departures(capture: Capture) -> list[str]:
    """The warnings that the user's array would get if it received."""
    if capture.tx_view is None:
        return []
    bands = [
        Band(
            y=np.outer(band.has_tx_antenna, np.ones(2)),
            pilots=np.ones(2),
            carrier_hz=band.carrier_hz,
            subcarrier_spacing_hz=band.subcarrier_spacing_hz,
            antenna_position_m=band.tx_antenna_position_m,
        )
        for band in capture.bands
    ]
    return [
        "for departures from the user's array, " + note.replace("antenna_pos", "tx_antenna_pos")
        for note in ambiguous_directions(Capture(tuple(bands)))
    ]


def absent_tx_antennas(band: Band) -> list[str]:
    """A transmit antenna that sent nothing is left out of the user's array."""
    absent = np.flatnonzero(~band.has_tx_antenna)
    if not absent.size:
        return []
    return [
        f"{absent.size} of {band.n_tx_antennas} transmit antennas at {list_ghz([band.carrier_hz])} "
        f"gave only zeros or NaN, the first being {absent[0]}: they count as absent"
    ]


def speed_limit(capture: Capture) -> str:
    """The speeds that a timed capture tells apart, in words."""
    return (
        f"the snapshot interval tells speeds apart only within +-{fastest_m_s(capture.bands):.3g} "
        "m/s, and a faster path aliases to a wrong speed in that range"
    )


def ambiguous_speeds(capture: Capture) -> list[str]:
    """A warning if everyday speeds alias."""
    if not capture.is_timed or fastest_m_s(capture.bands) >= ROAD_M_S:
        return []
    return [f"{speed_limit(capture)}: if anything moves faster, take the snapshots closer together"]


def outer_doubts(capture: Capture, estimate: Estimate) -> list[str]:
    """Departures and speeds that an estimate lacks, and speeds that may be aliases."""
    shown = [p for p in OUTER_PARAMETERS if p in capture.parameters]
    lacking = [p.name for p in shown if p not in parameters_of(estimate)]
    notes = []
    if lacking and len(estimate):
        notes.append(
            f"this capture shows {' and '.join(lacking)}, which the method does not give, so "
            "paths that differ in nothing else count as one: try method=nomp or robust"
        )
    if estimate.speed_m_s is None or not capture.is_timed or not len(estimate):
        return notes
    if (count := _most_in_one_place(capture, estimate)) >= 3:
        notes.append(
            f"{count} paths differ only in speed, as when the radios' phase drifts or jumps "
            "between snapshots. Then no speed is right: give capture.snapshot_time_s=null"
        )
    speed_m_s = estimate.speed_m_s[np.abs(estimate.speed_m_s).argmax()]
    one_band_m_s = max(map(speed_period_m_s, capture.bands)) / 2
    if abs(speed_m_s) > NEAR_LIMIT * fastest_m_s(capture.bands):
        notes.append(f"a speed of {speed_m_s:.3g} m/s is near the limit: {speed_limit(capture)}")
    elif abs(speed_m_s) > one_band_m_s:
        notes.append(
            f"a speed of {speed_m_s:.3g} m/s aliases in each band on its own, as all beyond "
            f"+-{one_band_m_s:.3g} m/s do: only the bands' combination tells it from a slower one"
        )
    return notes


def outer_mismatches(capture: Capture, paths: Estimate) -> list[tuple[Array, str]]:
    """Paths x paths for speed and departure: whether it tells them apart, and why bands might."""
    band, found = capture.bands[0], []
    if paths.speed_m_s is not None:
        apart_m = (paths.speed_m_s[:, None] - paths.speed_m_s) * np.ptp(band.present_time_s)
        cause = "at two speeds, as one path does that is too fast for the snapshot interval"
        found.append((np.abs(apart_m) >= band.wavelength_m / 2, cause))
    if paths.departure_deg is not None:
        leaving = unit_vectors(paths.departure_deg, paths.departure_elevation_deg)
        shifts = (leaving[:, None] - leaving).reshape(-1, 3)
        alike = likeness(band.present_tx_m / band.wavelength_m, shifts)
        cause = "with two departures, so check tx_antenna_position_m"
        found.append((alike.reshape(len(paths), len(paths)) <= 0.5, cause))
    return found


def in_one_outer_cell(capture: Capture, paths: Estimate) -> Array:
    """Paths x paths: whether neither their departures nor their speeds tell them apart."""
    is_alike = np.ones((len(paths), len(paths)), bool)
    for differs, _ in outer_mismatches(capture, paths):
        is_alike &= ~differs
    return is_alike


def _most_in_one_place(capture: Capture, estimate: Estimate) -> int:
    """The most paths that share a delay and a direction with the strongest."""
    direction = unit_vectors(estimate.angle_deg, estimate.elevation_deg)
    is_there = np.ones(len(estimate), bool)
    for band in capture.bands:
        is_there &= likeness(places_of(band), direction - direction[0]) > 0.95
        is_there &= np.abs(estimate.delay_ns - estimate.delay_ns[0]) < 0.1 * cell_ns_of(band)
    return int(is_there.sum())
