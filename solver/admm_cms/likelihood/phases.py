"""The phases of the gains, which tie bands together.

A band's gain holds the phase that a path has in the middle of its tones, its antennas and its
snapshots. Take away what the path's delay, direction and speed put there, and a coherent path has
one phase left in all bands. Arrays may have leading axes, as in `gains`.
"""

from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.response import METRES_PER_NS, phase_rate


class Middle(NamedTuple):
    """Where a band's factors have no phase, from the point that all bands refer to.

    Attributes:
        place_m: The centroid of its antennas.
        tx_place_m: That of the user's antennas.
        time_s: The mean time of its snapshots.
    """

    place_m: Array
    tx_place_m: Array
    time_s: float


def carried_phase(
    band: Band,
    middle: Middle,
    delay_ns: Array,
    vectors: Array,
    tx_vectors: Array | None = None,
    speed_m_s: Array | None = None,
) -> Array:
    """The phase that paths gather on their way to a band's middle, and its slopes.

    Args:
        band: Gives the frequencies.
        middle: Where its middle is.
        delay_ns: Each path's delay.
        vectors: The directions and their changes, as `View.vectors` gives them.
        tx_vectors: The same for the departures, if they are unknown too.
        speed_m_s: Each path's speed, if that is.

    Returns:
        Kinds x paths, in radians: the phase, then its slope by each row of a position.
    """
    per_m = -phase_rate(band.carrier_hz / METRES_PER_NS).imag
    per_ns = phase_rate(band.centre_hz).imag
    ones = np.ones(delay_ns.size)
    parts = [per_m * vectors @ middle.place_m, per_ns * np.array([delay_ns, ones])]
    if tx_vectors is not None:
        parts.insert(0, per_m * tx_vectors @ middle.tx_place_m)
    if speed_m_s is not None:
        parts.insert(0, per_m * middle.time_s * np.array([speed_m_s, ones]))
    return np.vstack([sum(part[0] for part in parts), *(part[1:] for part in parts)])


def gain_errors(gram: Array, inverse: Array, gain: Array, sizes: Array) -> tuple[Array, Array]:
    """How least-squares gains follow the other parameters, and how noise moves them.

    Args:
        gram: As in `gains.fisher`.
        inverse: The same.
        gain: Paths x snapshots.
        sizes: As in `gains.fisher`.

    Returns:
        Paths x parameters: the slopes of the gains' logarithms, whose imaginary parts are those of
        the phases. And paths x paths: the phases' covariance, for noise of unit variance.
    """
    count = inverse.shape[-1]
    energy = np.vecdot(gain, gain).real[..., None]
    relative = gain.conj() / np.where(energy > 0, energy, 1)
    slopes = -(inverse @ gram[..., :count, count:]) * (relative @ sizes.mT)
    return slopes, (inverse * (relative @ relative.conj().mT)).real / 2


def own_phase_slopes(gain_slopes: Array, carried: Array, has_offsets: bool) -> Array:
    """The slopes of what is left of each gain's phase without `carried_phase`.

    Args:
        gain_slopes: Bands x paths x parameters, from `gain_errors`.
        carried: Bands x rows x paths: the slopes from `carried_phase`.
        has_offsets: Whether each band but the first has a timing offset as a further parameter.

    Returns:
        (Bands and paths) x parameters.
    """
    *outer, n_bands, count, size = gain_slopes.shape
    of_own_path = carried[..., None, :, :] * np.eye(count)[:, None]
    slopes = gain_slopes.imag - of_own_path.reshape(gain_slopes.shape)
    if has_offsets:
        by_offset = slopes[..., size - count :].sum(axis=-1, keepdims=True)
        slopes = np.concatenate([slopes, by_offset * np.eye(n_bands)[:, None, 1:]], axis=-1)
    return slopes.reshape(*outer, n_bands * count, -1)


def across_bands(blocks: Array) -> Array:
    """Bands x paths x paths as one matrix over (bands and paths), with independent bands."""
    *outer, n_bands, count, _ = blocks.shape
    whole = blocks[..., None, :] * np.eye(n_bands)[:, None, :, None]
    return whole.reshape(*outer, n_bands * count, n_bands * count)
