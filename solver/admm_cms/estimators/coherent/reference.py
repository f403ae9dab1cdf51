"""The point to which a capture's bands refer their phases."""

from collections.abc import Sequence

import numpy as np

from admm_cms.likelihood.phases import Middle
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.directions import View

OTHER_CHANCE = 1e-5
"""The prior probability that a capture refers to its middle, and not to its stated origin."""
SAME_WAVELENGTHS = 1e-3


def references(capture: Capture) -> list[tuple[float, list[Middle]]]:
    """Each way to place the bands' middles, with its prior probability.

    The stated point is the origin of the positions, or a line's first antenna, at the first
    snapshot. An origin outside the array is a surveyor's, and the array's middle stands in for it.
    The choice matters only where the bands' middles lie a different number of wavelengths from it.
    """
    bands = capture.bands
    place_m, centred_m = _places([(band.antenna_position_m, band.position_m) for band in bands])
    tx_m = tx_centred_m = np.zeros((len(bands), 3))
    if capture.tx_view is not None:
        tx_m, tx_centred_m = _places([(b.tx_antenna_position_m, b.present_tx_m) for b in bands])
    time_s = centred_s = np.zeros(len(bands))
    if capture.is_timed:
        times = [np.asarray(band.snapshot_time_s) for band in bands]
        time_s = np.array([own.mean() for own in times]) - min(own[0] for own in times)
        centred_s = time_s - time_s.mean()
    stated = list(map(Middle, place_m, tx_m, time_s))
    centred = list(map(Middle, centred_m, tx_centred_m, centred_s))
    shifts = _in_wavelengths(bands, stated) - _in_wavelengths(bands, centred)
    if np.ptp(shifts, axis=0).max() < SAME_WAVELENGTHS:
        return [(1.0, stated)]
    return [(1 - OTHER_CHANCE, stated), (OTHER_CHANCE, centred)]


def is_seen(capture: Capture, middles: list[Middle]) -> bool:
    """Whether the bands' arrays are apart only along axes on which they measure a direction."""
    shifts = _in_wavelengths(capture.bands, middles)
    views: list[tuple[View | None, Array]] = [
        (capture.view, shifts[:, :3]),
        (capture.tx_view, shifts[:, 3:6]),
    ]
    return all(
        np.ptp(shift - shift @ view.axes.T @ view.axes, axis=0).max() < 10 * SAME_WAVELENGTHS
        for view, shift in views
        if view is not None
    )


def _places(arrays: list[tuple[Array | None, Array]]) -> tuple[Array, Array]:
    """Bands x 3: the centroids from the stated point, and from the middle of all.

    Each band gives its stated positions, if it has any, and its positions from the centroid.
    """
    stated = np.array([-own[0] if given is None else given.mean(axis=0) for given, own in arrays])
    if any(given is None for given, _ in arrays):
        return stated, np.zeros_like(stated)
    centred = stated - stated.mean(axis=0)
    pairs = zip(arrays, centred, strict=True)
    radius_m = max(np.linalg.norm(own + place, axis=1).max() for (_, own), place in pairs)
    return stated if np.linalg.norm(stated.mean(axis=0)) <= 1.001 * radius_m else centred, centred


def _in_wavelengths(bands: Sequence[Band], middles: list[Middle]) -> Array:
    """Bands x 7: both places, and the time as the way that a path covers at 1 m/s."""
    pairs = zip(bands, middles, strict=True)
    return np.array([np.hstack(middle) / band.wavelength_m for band, middle in pairs])
