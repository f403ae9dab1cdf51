"""Where to try the next path: the highest peak of the residual over angle, curvature and delay.

The whole array is steered to a few curvatures. Nearer sources are sought with its middle half, its
middle quarter and so on, whose depth of focus is four times as great each time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.robust.fit import Fit
from admm_cms.estimators.robust.receiver import CURVATURE, DELAY, SINE
from admm_cms.estimators.robust.space import Space
from admm_cms.estimators.robust.window import phasors
from admm_cms.model import limits
from admm_cms.model.arrays import Array, centred
from admm_cms.model.line_response import extra_length_m
from admm_cms.model.response import SPEED_OF_LIGHT_M_S

SINE_STEP = 0.9
CHIRP_STEP = 0.8
"""Steps of the scan, in radians of RMS phase. A chirp is curvature times cos(angle) squared."""
CHIRPS = 7
FIRST_DELAYS = 6
"""The strongest delays are scanned first, which often rules out all others."""
SLIGHT_SQUINT = 1.5
"""An array whose ends are fewer delay steps than this from its centre is scanned as if narrow."""
BLOCK_ENTRIES = 2**21


class Peak(NamedTuple):
    """A proposed path."""

    path: Array
    """Its sine, curvature and delay."""
    power: float
    """Roughly the log-likelihood that it would bring."""
    contrast: float
    """The same, if all else at its delay were noise."""


class _Lens(NamedTuple):
    """The beams of the middle `share` of every array, in the order of their sines."""

    share: float
    sine: Array
    curvature: Array


class Scan:
    """The residual's whitened power, summed over bands and snapshots, at half a resolution cell."""

    def __init__(self, space: Space) -> None:
        self.space = space
        span_ns = space.upper[DELAY] - space.lower[DELAY]
        count = math.ceil(2 * span_ns / space.cell_ns) + 1
        self.delay_ns = np.linspace(space.lower[DELAY], space.upper[DELAY], count)
        self.step_ns = span_ns / (count - 1)
        self._reach = max(receiver.half_array_ns for receiver in space.receivers) / self.step_ns
        self._shape = (
            float(space.spread[SINE]),
            float(space.spread[CURVATURE]),
            float(space.upper[CURVATURE]),
        )
        n_antennas = sum(receiver.n_antennas for receiver in space.receivers)
        entries = n_antennas * CHIRPS * 2 * space.spread[SINE] / SINE_STEP
        limits.within("antennas x beams in robust's scan", entries, limits.DICTIONARY_ENTRIES)
        self._lenses = _lenses(*self._shape)
        self._tones = [
            phasors(self.delay_ns, receiver.window.node_hz) for receiver in space.receivers
        ]

    @property
    def sees_squint(self) -> bool:
        """Whether squint spreads a path over so many delays that the scan must follow it."""
        return self._reach > SLIGHT_SQUINT

    def __call__(self, fit: Fit, squint: bool) -> Peak:
        """The best path to add to a fit, with or without squint."""
        spectra = self.spectra(fit)
        totals = np.array([np.sum(np.abs(spectrum) ** 2, axis=(1, 2)) for spectrum in spectra])
        bound = totals.sum(axis=0)
        if squint and self.sees_squint:
            width = 2 * math.ceil(self._reach) + 1
            padded = np.pad(bound, width // 2)
            bound = np.lib.stride_tricks.sliding_window_view(padded, width).max(axis=1)

        order = np.argsort(-bound)
        best = self._best(spectra, order[:FIRST_DELAYS], squint)
        others = order[FIRST_DELAYS:]
        others = others[bound[others] > best[0]]
        if others.size:
            best = max(best, self._best(spectra, others, squint))
        _, lens_index, beam, column = best

        lens = self._lenses[lens_index]
        path = np.array([lens.sine[beam], lens.curvature[beam], self.delay_ns[column]])
        for share in [lens.share * 2**doubling for doubling in range(lens_index + 1)]:
            path = self._focus(spectra, path, column, share, squint)
        around = np.clip(column + np.arange(-1, 2), 0, self.delay_ns.size - 1)
        powers = self.beam_powers(spectra, path, around, squint)
        path[DELAY] += self.step_ns * _vertex(powers.sum(axis=0))
        path = np.clip(path, self.space.lower, self.space.upper)

        others_count = np.array([z.shape[1] * (z.shape[2] - 1) for z in spectra])
        own_share = powers[:, 1] / (totals[:, column] + 1e-30)
        contrast = -others_count @ np.log1p(-np.minimum(own_share, 1 - 1e-6))
        return Peak(path, float(powers[:, 1].sum()), float(contrast))

    def spectra(self, fit: Fit) -> list[Array]:
        """Each band's residual as delays x snapshots x antennas, with noise of unit variance."""
        spectra = []
        for band, tones, offset_ns in zip(fit.bands, self._tones, fit.offset_ns, strict=True):
            window = band.observation.receiver.window
            shifted = band.observation.projector * phasors(offset_ns, window.node_hz).T
            table = tones.astype(np.complex64) @ shifted.astype(np.complex64)
            delay_ns = self.delay_ns + offset_ns
            seen = (window.first_ns <= delay_ns) & (delay_ns <= window.last_ns)
            scale = seen * np.sqrt(band.weight / (np.vecdot(table, table).real + 1e-30))
            table *= scale[:, None].astype(np.float32)
            rows = band.residual.reshape(-1, table.shape[1]).astype(np.complex64)
            spectra.append((table.conj() @ rows.T).reshape(len(table), *band.residual.shape[:2]))
        return spectra

    def beam_powers(self, spectra: list[Array], path: Array, columns: Array, squint: bool) -> Array:
        """Bands x columns: the power in the direction of one path."""
        powers = []
        for receiver, spectrum in zip(self.space.receivers, spectra, strict=True):
            length_m = extra_length_m(receiver.position_m, path[SINE], path[CURVATURE])
            beam = _weights(length_m, receiver.array_hz(squint))
            values = self._follow(spectrum, columns, length_m, squint)
            powers.append(np.sum(np.abs(values @ beam) ** 2, axis=1))
        return np.array(powers, float)

    def _best(
        self, spectra: list[Array], columns: Array, squint: bool
    ) -> tuple[float, int, int, int]:
        """The highest power at these delays, with its lens, beam and delay."""
        n_sectors = math.ceil(2 * self._reach) if squint and self.sees_squint else 1
        best = (-1.0, 0, 0, 0)
        for index, lens in enumerate(self._lenses):
            power = np.zeros((columns.size, lens.sine.size), np.float32)
            edges = np.linspace(0, lens.sine.size, min(n_sectors, lens.sine.size) + 1).astype(int)
            for receiver, spectrum in zip(self.space.receivers, spectra, strict=True):
                used = _middle(receiver.n_antennas, lens.share)
                array = (receiver.n_antennas, receiver.spacing_m, receiver.array_hz(squint))
                beams = _beams(self._shape, index, *array)
                for sector in map(slice, edges[:-1], edges[1:]):
                    length_m = receiver.position_m[used] * lens.sine[sector].mean()
                    values = self._follow(spectrum[..., used], columns, length_m, squint)
                    power[:, sector] += _summed_power(values, beams[sector])
            row, beam = divmod(int(power.argmax()), power.shape[1])
            best = max(best, (float(power[row, beam]), index, beam, int(columns[row])))
        return best

    def _follow(self, spectrum: Array, columns: Array, length_m: Array, squint: bool) -> Array:
        """Columns x snapshots x antennas, each antenna at the delay that squint gives it."""
        if not (squint and self.sees_squint):
            return spectrum[columns]
        shift = np.rint(1e9 * length_m / SPEED_OF_LIGHT_M_S / self.step_ns).astype(int)
        rows = np.clip(columns[:, None] + shift, 0, len(spectrum) - 1)
        return spectrum[rows, :, np.arange(shift.size)].mT

    def _focus(
        self, spectra: list[Array], path: Array, column: int, share: float, squint: bool
    ) -> Array:
        """The best sine and curvature near a path's, for the middle `share` of every array."""
        space = self.space
        steps = np.arange(-2, 3)
        sine = np.clip(path[SINE] + steps * SINE_STEP / (3 * space.spread[SINE] * share), -1, 1)
        curvature = np.zeros(1)
        if space.upper[CURVATURE]:
            chirp_step = CHIRP_STEP / (2 * space.spread[CURVATURE] * share**2)
            curvature = path[CURVATURE] + steps * chirp_step / max(1 - path[SINE] ** 2, 0.05)
            curvature = np.clip(curvature, 0, space.upper[CURVATURE])
        sine, curvature = np.repeat(sine, curvature.size), np.tile(curvature, sine.size)
        power = np.zeros(sine.size)
        for receiver, spectrum in zip(space.receivers, spectra, strict=True):
            used = _middle(receiver.n_antennas, share)
            length_m = extra_length_m(receiver.position_m[used], sine[:, None], curvature[:, None])
            along = length_m[sine.size // 2]
            values = self._follow(spectrum[..., used], np.array([column]), along, squint)
            power += _summed_power(values, _weights(length_m, receiver.array_hz(squint)))[0]
        return np.array([sine[power.argmax()], curvature[power.argmax()], path[DELAY]])


@lru_cache(maxsize=8)
def _lenses(by_sine: float, by_curvature: float, most_curved: float) -> list[_Lens]:
    lenses: list[_Lens] = []
    share, covered = 1.0, -1.0
    while covered < most_curved:
        sines = np.linspace(-1, 1, math.ceil(2 * by_sine * share / SINE_STEP) + 2)
        step = CHIRP_STEP / (by_curvature * share**2) if most_curved else 1.0
        chirps = step * np.arange(CHIRPS)
        sine, chirp = np.meshgrid(sines, chirps[chirps > covered], indexing="ij")
        cosine2 = np.maximum(1 - sine**2, 1e-9)
        wanted = chirp - step / 2 < most_curved * cosine2
        if wanted.any():
            curvature = np.minimum(chirp / cosine2, most_curved)
            lenses.append(_Lens(share, sine[wanted], curvature[wanted]))
        covered = chirps[-1] + step / 2
        share /= 2
    return lenses


@lru_cache(maxsize=32)
def _beams(
    shape: tuple[float, float, float], index: int, count: int, spacing_m: float, array_hz: float
) -> Array:
    """Beams x antennas, for one lens of one array."""
    lens = _lenses(*shape)[index]
    position_m = spacing_m * centred(count)[_middle(count, lens.share)]
    length_m = extra_length_m(position_m, lens.sine[:, None], lens.curvature[:, None])
    return _weights(length_m, array_hz)


def _weights(length_m: Array, array_hz: float) -> Array:
    """Beamforming weights of unit norm, with the antennas on the last axis."""
    phase = (2 * np.pi * array_hz / SPEED_OF_LIGHT_M_S * length_m).astype(np.float32)
    return (np.cos(phase) + 1j * np.sin(phase)) / math.sqrt(phase.shape[-1])


def _middle(count: int, share: float) -> slice:
    left_out = min(round(count * (1 - share) / 2), (count - 1) // 2)
    return slice(left_out, count - left_out)


def _summed_power(values: Array, beams: Array) -> Array:
    """Columns x beams, from columns x snapshots x antennas."""
    power = np.zeros((len(values), len(beams)), np.float32)
    block = max(1, BLOCK_ENTRIES // power.size)
    for first in range(0, values.shape[1], block):
        formed = values[:, first : first + block].reshape(-1, values.shape[2]) @ beams.T
        squares = np.square(formed.real) + np.square(formed.imag)
        power += squares.reshape(len(values), -1, len(beams)).sum(axis=1)
    return power


def _vertex(power: Array) -> float:
    """The top of a parabola through the magnitudes at -1, 0 and 1."""
    before, peak, after = np.sqrt(power).tolist()
    bend = 2 * peak - before - after
    return float(np.clip((after - before) / (2 * bend), -1, 1)) if bend > 0 else 0.0
