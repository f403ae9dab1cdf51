"""A capture's antennas and tones, with all bands padded to one shape: the plain model's atoms."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.space import Space
from admm_cms.likelihood.tones import ToneBasis
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.directions import View
from admm_cms.model.response import (
    antenna_factor,
    antenna_factor_with_slopes,
    phase_rate,
    tone_factor,
)


class Aperture:
    """The responses of all bands to plane waves, each of unit norm, with the pilots' magnitudes.

    Args:
        bands: Their data play no part, but absent antennas stay absent.
        space: Gives the coordinates of a direction, and the outer axes.
        bases: For each band, the coordinates that its tones are reduced to, or `None` for none.

    Attributes:
        n_antennas: Each band's number of antennas that are there.
        pilot_energy: The summed power of each band's pilots.
    """

    def __init__(
        self, bands: Sequence[Band], space: Space, bases: Sequence[ToneBasis | None]
    ) -> None:
        self.space, self._view, self.bases = space, space.directions.view, bases
        self._position_m = padded([band.position_m for band in bands])
        plans = [(b.carrier_hz, b.subcarrier_spacing_hz, b.n_subcarriers) for b in bands]
        self._carrier_hz, self._spacing_hz, counts = np.array(plans).T[:, :, None]
        self._n_tones = [band.n_subcarriers for band in bands]
        self._first_hz = self._spacing_hz * (1 - counts) / 2

        present = padded([band.has_antenna for band in bands])
        self.n_antennas = present.sum(axis=1)
        self._antenna_weight = present / np.sqrt(self.n_antennas + 0j)[:, None]
        moduli = padded([np.abs(band.unit_pilots) for band in bands])
        self.pilot_energy = np.vecdot(moduli, moduli)
        self._moduli = moduli / np.sqrt(self.pilot_energy)[:, None]
        rate = phase_rate(self._first_hz + self._spacing_hz * np.arange(moduli.shape[1]))
        self._tone_weight = np.stack([self._moduli, self._moduli * rate], axis=1)[:, :, None, None]

    def atoms(self, position: Array, slopes: bool = False) -> Atoms:
        """The responses to paths at a position of rows x paths, and perhaps their slopes."""
        antenna = self.antenna_factor(position[self.space.direction_rows], slopes)
        outer = self._outer_factors(position, slopes) if self.space.outer else ()
        return Atoms(*outer, antenna, self.tone_factor(position[-1], slopes))

    def _outer_factors(self, position: Array, slopes: bool) -> list[Array]:
        by_band = [self.space.outer_factors(k, position, f) for k, f in enumerate(self._carrier_hz)]
        kinds = slice(None if slopes else 1)
        return [
            padded([factor[kinds] / np.sqrt(factor.shape[-1]) for factor in by_axis])
            for by_axis in zip(*by_band, strict=True)
        ]

    def antenna_factor(self, directions: Array, slopes: bool = False) -> Array:
        """The factor of `Atoms` over the antennas."""
        vectors = self._view.vectors(directions)
        factor = antenna_factor_with_slopes(
            self._position_m, self._carrier_hz, vectors if slopes else vectors[:1]
        )
        return np.multiply(factor, self._antenna_weight[:, None, None, None], out=factor)

    def tone_factor(self, delay_ns: Array, slopes: bool = False) -> Array:
        """The factor of `Atoms` over the tones, or over their coordinates."""
        weight = self._tone_weight[:, : 1 + slopes]
        if not any(self.bases):
            tones = tone_factor(self._first_hz, self._spacing_hz, weight.shape[-1], delay_ns)
            return weight * tones[:, None, :, None]
        factors = []
        for k, (count, basis) in enumerate(zip(self._n_tones, self.bases, strict=True)):
            if basis is None:
                tones = tone_factor(self._first_hz[k], self._spacing_hz[k], count, delay_ns)
                factors.append(weight[k, :, :, 0, :count] * tones)
            else:
                factors.append(basis.factor(delay_ns, slopes) / np.sqrt(self.pilot_energy[k]))
        return padded(factors)[:, :, :, None]

    def matched_filters(self, directions: Array, delay_ns: Array) -> tuple[Array, Array, Array]:
        """Conjugate factors in single precision, which are kept for the next capture.

        Returns:
            Bands x directions x antennas, and bands x coordinates x delays. The third is what each
            band's coordinates must be weighted by first, since pilots change between captures.
        """
        arrays = self._position_m, self._carrier_hz, self._antenna_weight.real, directions
        beams = _beams(len(self.bases), self._view, *(array.tobytes() for array in arrays))
        if any(self.bases):
            tones = self.tone_factor(delay_ns)[:, 0, :, 0].conj().mT.astype(np.complex64)
            return beams, tones, np.ones((len(tones), 1))
        arrays = self._first_hz, self._spacing_hz, delay_ns  # type: ignore[assignment]
        tones = _tones(max(self._n_tones), *(array.tobytes() for array in arrays))
        return beams, tones, self._moduli


_kept: dict[tuple[object, ...], Aperture] = {}


def whole_aperture(capture: Capture, first_ns: float, last_ns: float) -> Aperture:
    """That of all tones, which is kept for the next capture by the same receiver."""
    key: tuple[object, ...] = first_ns, last_ns
    for band in capture.bands:
        moduli = np.abs(band.unit_pilots).round(13)
        arrays = band.position_m, band.has_antenna, moduli, band.present_tx_m, band.present_time_s
        key += band.carrier_hz, band.subcarrier_spacing_hz, *(array.tobytes() for array in arrays)
    if (aperture := _kept.get(key)) is None:
        space = Space(capture, first_ns, last_ns)
        _kept.clear()
        aperture = _kept[key] = Aperture(capture.bands, space, [None] * len(capture.bands))
    return aperture


@lru_cache(maxsize=2)
def _beams(
    n_bands: int, view: View, position_m: bytes, carrier_hz: bytes, weight: bytes, directions: bytes
) -> Array:
    direction = view.vectors(np.frombuffer(directions).reshape(view.size, -1))[0]
    positions, weights = (np.frombuffer(data).reshape(n_bands, -1) for data in (position_m, weight))
    beams = np.empty((n_bands, len(direction), weights.shape[1]), np.complex64)
    for k, frequency_hz in enumerate(np.frombuffer(carrier_hz)):
        factor = antenna_factor(positions[k].reshape(-1, 3), frequency_hz, direction)
        beams[k] = factor.conj() * weights[k]
    return beams


@lru_cache(maxsize=4)
def _tones(count: int, first_hz: bytes, spacing_hz: bytes, delay_ns: bytes) -> Array:
    first, spacing = (np.frombuffer(data)[:, None] for data in (first_hz, spacing_hz))
    factor = tone_factor(first, spacing, count, -np.frombuffer(delay_ns))
    return np.ascontiguousarray(factor.mT, np.complex64)


def padded(arrays: Sequence[Array]) -> Array:
    """The arrays along a new first axis, filled with zeros to one shape."""
    shapes = {array.shape for array in arrays}
    if len(shapes) == 1:
        return np.array(arrays)
    stack = np.zeros((len(arrays), *np.max(list(shapes), axis=0)), arrays[0].dtype)
    for place, array in zip(stack, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return stack
