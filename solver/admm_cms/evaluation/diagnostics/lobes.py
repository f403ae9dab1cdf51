"""An array's own pattern: how alike two directions look to it, and where it has strong lobes.

For plane waves that depends only on the shift from one direction's unit vector to the other's.
Places are antennas x 3, in wavelengths from their centroid.
"""

import math

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.response import SPEED_OF_LIGHT_M_S, antenna_factor

ALIKE = 0.8
"""Two directions look alike from this share of the main lobe's power, which is 1 dB down."""

_STEP_RAD = 0.8
"""From one searched shift to the next, the phases change by this, as an RMS over the antennas."""
_MOST_SEARCHED = 64
_MOST_SHIFTS = 2**21


def places_of(band: Band) -> Array:
    """The places of the band's antennas that are not absent."""
    return (band.present_m - band.present_m.mean(axis=0)) / band.wavelength_m


def likeness(places: Array, shifts: Array) -> Array:
    """The pattern's power, from 0 to 1, at shifts that are count x 3."""
    return np.abs(_factors(places, shifts).mean(axis=-1)) ** 2


def clear_axes(places: Array) -> Array:
    """The array's principal axes as rows, longest first, without those along which it is thin.

    It is thin along an axis whose two ends lie within one main lobe.
    """
    axes = np.linalg.eigh(places.T @ places)[1].T[::-1]
    sweep = np.linspace(0, 2, 38)[:, None]
    is_clear = [likeness(places, sweep * axis).min() < ALIKE for axis in axes[1:]]
    return axes[[True, *is_clear]]


def grating_lobes(places: Array) -> Array:
    """Count x 3: the shortest shifts between directions that look alike, one for each dimension."""
    if len(places) < 2:
        return np.empty((0, 3))
    axes = clear_axes(places)
    searched = places[np.random.default_rng(0).permutation(len(places))[:_MOST_SEARCHED]]
    # A wide array's lobes are too narrow to search for, but its centre has them too.
    central = places[np.argsort(np.linalg.norm(places - places[0], axis=1))[:_MOST_SEARCHED]]
    while math.prod(_counts(searched, axes)) > _MOST_SHIFTS and len(central) > 1:
        searched, central = central, central[: len(central) // 2]
    shifts = _high_shifts(searched, axes)[: _MOST_SHIFTS // (2 * len(places))]
    for some in searched, places:
        shifts = _climbed(some - some.mean(axis=0), axes, shifts)

    is_lobe = (likeness(places, shifts) >= ALIKE) & (np.linalg.norm(shifts, axis=1) < 2)
    is_lobe &= 2 * np.pi * (shifts @ places.T).std(axis=1) > 1  # Else it is the main lobe.
    lobes = np.empty((0, 3))
    shifts = _shortest_first(shifts[is_lobe])
    while len(shifts):
        lobes = np.vstack([lobes, shifts[0]])
        across = shifts - shifts @ np.linalg.pinv(lobes) @ lobes
        shifts = shifts[np.linalg.norm(across, axis=1) > 0.3 * np.linalg.norm(shifts, axis=1)]
    return lobes


def _factors(places: Array, shifts: Array) -> Array:
    """Shifts x antennas. At this frequency a wavelength is one metre."""
    return antenna_factor(places, SPEED_OF_LIGHT_M_S, shifts)


def _counts(places: Array, axes: Array) -> list[int]:
    """For each axis, how many shifts from -2 to 2 to search."""
    phase_rad = 4 * 2 * np.pi * (places @ axes.T).std(axis=0)
    return [math.ceil(phase / _STEP_RAD) + 2 for phase in phase_rad]


def _high_shifts(places: Array, axes: Array) -> Array:
    """The shifts of a lattice that may be next to a lobe. A shift and its negative are one."""
    counts = [min(count, _MOST_SHIFTS) for count in _counts(places, axes)]
    steps = [np.linspace(-2, 2, count) for count in counts]
    steps[0] = steps[0][counts[0] // 2 :]
    rest = np.ones((1, len(places)))
    for along, axis in zip(steps[1:], axes[1:], strict=True):
        rest = (rest[:, None] * _factors(places, np.outer(along, axis))).reshape(-1, len(places))
    blocks = np.array_split(steps[0], 1 + len(steps[0]) // 4096)
    sums = np.vstack([_factors(places, np.outer(block, axes[0])) @ rest.T for block in blocks])
    is_high = np.abs(sums / len(places)).reshape([len(along) for along in steps]) ** 2 > ALIKE / 2
    found = [along[index] for along, index in zip(steps, np.nonzero(is_high), strict=True)]
    return _shortest_first(np.transpose(found) @ axes)


def _climbed(places: Array, axes: Array, shifts: Array) -> Array:
    """The peaks next to some shifts: each moves by the slope of its phases over the array."""
    by_phase = np.linalg.pinv(2 * np.pi * places @ axes.T, rtol=1e-6).T @ axes
    for _ in range(4):
        factors = _factors(places, shifts)
        turned = factors * np.sign(factors.sum(axis=1, keepdims=True)).conj()
        shifts = shifts - turned.imag @ by_phase
    return shifts


def _shortest_first(shifts: Array) -> Array:
    return shifts[np.argsort(np.linalg.norm(shifts, axis=1))]
