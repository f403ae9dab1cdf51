"""Warnings about the directions that an array's shape leaves in doubt."""

import math

import numpy as np

from admm_cms.evaluation.diagnostics.lobes import clear_axes, grating_lobes, likeness, places_of
from admm_cms.model.antennas import neighbour_gaps_m
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture, list_ghz

SPARSE = 2.0
"""In wavelengths. Positions whose neighbours are usually further apart may be in another unit."""


def ambiguous_directions(capture: Capture) -> list[str]:
    """One sentence for each way in which the antennas confuse directions."""
    notes = _missing_extent(capture)
    for band in capture.bands:
        places = places_of(band)
        # Half a wavelength confuses only the two endfires. Positions are often rounded.
        half = 0.501 if band.antenna_position_m is None else 0.51
        lobes = [lobe for lobe in grating_lobes(places) if 1 / np.linalg.norm(lobe) > half]
        notes += [_grating_lobe(band, places, lobe) for lobe in lobes]
    return notes + _sparse_positions(capture)


def absent_antennas(band: Band) -> list[str]:
    """Drivers fill the place of an antenna that is absent with zeros, which look like data."""
    absent = np.flatnonzero(~band.has_antenna)
    if not absent.size:
        return []
    return [
        f"{absent.size} of {band.n_antennas} antennas at {list_ghz([band.carrier_hz])} gave only "
        f"zeros, the first being {absent[0]}: antennas of zeros or NaN count as absent. Methods "
        "that need a uniform array take them for data, so prefer method=robust or nomp"
    ]


def _grating_lobe(band: Band, places: Array, lobe: Array) -> str:
    length = float(np.linalg.norm(lobe))
    axis, dimensions = _axis_name(lobe), len(clear_axes(places))
    is_level_line = dimensions == 1 and axis == "y"
    where = "" if is_level_line else f" along {axis}"
    cause = f"antennas are {1 / length:.2f} wavelengths apart{where}"
    if band.layout is None or not band.has_antenna.all():
        fit = "on" if likeness(places, lobe[None])[0] > 0.999 else "near"
        cause = f"antennas stand {fit} steps of {1 / length:.2f} wavelengths{where}"

    kind = "angles" if is_level_line else "elevations" if axis == "z" else "directions"
    if dimensions == 3:
        which = "some directions"
    elif length < 1.001:
        which = f"all {kind}"
    else:
        which = f"{kind} beyond {math.degrees(math.asin(length - 1)):.0f} degrees"
        which += " from broadside" if kind == "directions" else ""
    verb = "are" if dimensions != 2 else "can be"
    return (
        f"{cause} at {list_ghz([band.carrier_hz])}, so in that band {which} {verb} ambiguous "
        "(grating lobes)"
    )


def _missing_extent(capture: Capture) -> list[str]:
    """A line that gives only a cone, or an array that is nearly a line or nearly a plane."""
    view = capture.view
    if not view.sees_elevation:
        return []
    places = np.concatenate([places_of(band) for band in capture.bands])
    axes = clear_axes(places)
    if len(view.axes) == 1:
        return [
            f"the antennas lie on a line along {_axis_name(axes[0])}, which gives only a cone "
            "around it, so azimuth and elevation are ambiguous: of each cone, the direction "
            "nearest to the front is reported. For the cone's own angle, give the line along y"
        ]
    if len(axes) >= len(view.axes):
        return []
    stray = np.linalg.norm(places - places @ axes.T @ axes, axis=1).max()
    shape, doubt = "straight", "directions on a cone around it, and so elevations,"
    if len(axes) == 2:
        is_level = _axis_name(np.cross(*axes)) == "z"
        shape, doubt = "flat", "above and below" if is_level else "front and back"
    is_thin = np.linalg.norm(axes, axis=0) < 0.05
    cure = "give its positions in its own frame, with x as zero"
    if is_thin.sum() == 3 - len(axes):
        cure = f"set {' and '.join(np.array(list('xyz'))[is_thin])} to zero in antenna_position_m"
    return [
        f"the array is nearly {shape}, to {stray:.2g} wavelengths, so {doubt} are ambiguous unless "
        f"the signal is very strong. If it is meant to be {shape}, {cure}"
    ]


def _sparse_positions(capture: Capture) -> list[str]:
    for band in capture.bands:
        if band.antenna_position_m is not None and band.n_antennas > 1:
            gaps_m = neighbour_gaps_m(band.position_m)
            gap_m = np.median(gaps_m)
            if gap_m > SPARSE * band.wavelength_m and gaps_m.min() > 1.01 * band.wavelength_m:
                return [
                    f"neighbouring antennas are {gap_m:.3g} m apart, or "
                    f"{gap_m / band.wavelength_m:.1f} wavelengths at {list_ghz([band.carrier_hz])}"
                    ": check that antenna_position_m is in metres, and not in wavelengths"
                ]
    return []


def _axis_name(vector: Array) -> str:
    """The letter of the axis that a vector runs along, or else its direction."""
    longest = int(np.abs(vector).argmax())
    unit = vector / np.linalg.norm(vector) * np.sign(vector[longest])
    if unit[longest] > 0.9999:
        return "xyz"[longest]
    return "({:.2f}, {:.2f}, {:.2f})".format(*(unit.round(2) + 0.0))
