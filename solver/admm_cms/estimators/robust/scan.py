"""Where to try the next path: the residual's highest peak over direction, curvature and delay.

The whole array is steered to a few curvatures. Nearer sources are sought with its middle half, its
middle quarter and so on, whose depth of focus is four times as great each time.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.robust.beams import (
    CHIRP_STEP,
    DIRECTION_STEP,
    Subarray,
    middle,
    subarrays_of,
)
from admm_cms.estimators.robust.hypothesis import Hypothesis
from admm_cms.estimators.robust.receiver import CURVATURE, DELAY
from admm_cms.estimators.robust.space import NearFieldSpace
from admm_cms.likelihood.outer_search import OuterSearch, summed_power
from admm_cms.likelihood.scan import rival_peaks, vertex
from admm_cms.model.arrays import Array
from admm_cms.model.response import METRES_PER_NS, beam_weights, extra_length_m

FIRST_DELAYS = 6
"""The strongest delays are scanned first, which often rules out all others."""
SLIGHT_SQUINT = 1.5
"""An array whose ends are fewer delay steps than this from its centre is scanned as if narrow."""


class Peak(NamedTuple):
    """A proposed path."""

    path: Array
    """Its rows."""
    power: float
    """Roughly the log-likelihood that it would bring."""
    contrast: float
    """The same, if all else at its delay were noise."""


class _Beam(NamedTuple):
    """The best beam at some delays, and the power of all its subarray's beams at its own."""

    power: float
    subarray: Subarray
    column: int
    powers: Array


class NearFieldScan:
    """The residual's whitened power, summed over bands and snapshots, at half a resolution cell."""

    def __init__(self, space: NearFieldSpace) -> None:
        self.space = space
        span_ns = space.upper[DELAY] - space.lower[DELAY]
        count = math.ceil(2 * span_ns / space.cell_ns) + 1
        self.delay_ns = np.linspace(space.lower[DELAY], space.upper[DELAY], count)
        self.step_ns = span_ns / (count - 1)
        self._reach = max(receiver.half_array_ns for receiver in space.receivers) / self.step_ns
        self._subarrays = subarrays_of(space)
        self._tones = [receiver.basis.at_nodes(self.delay_ns) for receiver in space.receivers]
        self._outer_searches = {
            squint: OuterSearch(space, [receiver.array_hz(squint) for receiver in space.receivers])
            for squint in (False, True)
        }
        self._around = np.array([*itertools.product(range(-2, 3), repeat=space.directions.size)]).T

    @property
    def sees_squint(self) -> bool:
        """Whether squint spreads a path over so many delays that the scan must follow it."""
        return self._reach > SLIGHT_SQUINT

    def __call__(self, fit: Hypothesis, squint: bool) -> Peak:
        """The best path to add to a fit, with or without squint."""
        spectra, outer = self.spectra(fit), np.empty(0)
        if self.space.outer:
            beams = [self._subarrays[0].beams(r, squint)[1] for r in self.space.receivers]
            outer = self._outer_searches[squint](spectra, beams)
            spectra = self._along_outer(spectra, outer, squint)
        totals = np.array([np.sum(np.abs(spectrum) ** 2, axis=(1, 2)) for spectrum in spectra])
        bound = totals.sum(axis=0)
        if squint and self.sees_squint:
            width = 2 * math.ceil(self._reach) + 1
            padded = np.pad(bound, width // 2)
            bound = np.lib.stride_tricks.sliding_window_view(padded, width).max(axis=1)

        order = np.argsort(-bound)
        best = self._best(spectra, order[:FIRST_DELAYS], squint)
        others = order[FIRST_DELAYS:]
        others = others[bound[others] > best.power]
        if others.size:
            best = max(best, self._best(spectra, others, squint), key=lambda beam: beam.power)

        rivals = rival_peaks(self.space.directions, best.subarray.points[:-1], best.powers)
        tried = [int(best.powers.argmax()), *rivals]
        found = [self._focused(spectra, best, index, squint) for index in tried]
        path, powers = max(found, key=lambda pair: pair[1][:, 1].sum())
        others_count = np.array([z.shape[1] * (z.shape[2] - 1) for z in spectra])
        own_share = powers[:, 1] / (totals[:, best.column] + 1e-30)
        contrast = -others_count @ np.log1p(-np.minimum(own_share, 1 - 1e-6))
        return Peak(np.append(outer, path), float(powers[:, 1].sum()), float(contrast))

    def spectra(self, fit: Hypothesis) -> list[Array]:
        """Each band's residual with delays first in place of its coordinates, in unit noise."""
        spectra = []
        for band, tones, offset_ns in zip(fit.bands, self._tones, fit.offset_ns, strict=True):
            receiver = band.observation.receiver
            shifted = band.projector * receiver.basis.at_nodes(offset_ns[None]).T
            table = tones.astype(np.complex64) @ shifted.astype(np.complex64)
            seen = receiver.sees(self.delay_ns + offset_ns)
            scale = seen * np.sqrt(band.weight / (np.vecdot(table, table).real + 1e-30))
            table *= scale[:, None].astype(np.float32)
            rows = band.residual.reshape(-1, table.shape[1]).astype(np.complex64)
            spectra.append((table.conj() @ rows.T).reshape(len(table), *band.residual.shape[:-1]))
        return spectra

    def beam_powers(self, spectra: list[Array], path: Array, columns: Array, squint: bool) -> Array:
        """Bands x columns: the power in the direction of one path."""
        outer, inner = np.split(path, [self.space.direction_rows.start])
        return self._beam_powers(self._along_outer(spectra, outer, squint), inner, columns, squint)

    def _along_outer(self, spectra: list[Array], outer: Array, squint: bool) -> list[Array]:
        """The spectra as delays x snapshots x antennas, for a path with these outer rows."""
        return [
            self._outer_searches[squint].focused(k, own, outer) for k, own in enumerate(spectra)
        ]

    def _beam_powers(
        self, spectra: list[Array], path: Array, columns: Array, squint: bool
    ) -> Array:
        return np.array(self._powers(spectra, path[:DELAY, None], columns, 1.0, squint), float)[
            ..., 0
        ]

    def _best(self, spectra: list[Array], columns: Array, squint: bool) -> _Beam:
        """The beam with the highest power at these delays."""
        n_sectors = math.ceil(2 * self._reach) if squint and self.sees_squint else 1
        found = []
        for subarray in self._subarrays:
            power = np.zeros((columns.size, subarray.points.shape[1]), np.float32)
            for receiver, spectrum in zip(self.space.receivers, spectra, strict=True):
                used, beams = subarray.beams(receiver, squint)
                for sector, direction in subarray.sectors(n_sectors):
                    length_m = extra_length_m(receiver.position_m[used], direction)[0]
                    values = self._follow(spectrum[..., used], columns, length_m, squint)
                    power[:, sector] += summed_power(values, beams[sector])
            row = int(power.argmax()) // power.shape[1]
            found.append(_Beam(float(power[row].max()), subarray, int(columns[row]), power[row]))
        return max(found, key=lambda beam: beam.power)

    def _follow(self, spectrum: Array, columns: Array, length_m: Array, squint: bool) -> Array:
        """Columns x snapshots x antennas, each antenna at the delay that squint gives it."""
        if not (squint and self.sees_squint):
            return spectrum[columns]
        shift = np.rint(length_m / METRES_PER_NS / self.step_ns).astype(int)
        rows = np.clip(columns[:, None] + shift, 0, len(spectrum) - 1)
        return spectrum[rows, :, np.arange(shift.size)].mT

    def _focused(
        self, spectra: list[Array], best: _Beam, index: int, squint: bool
    ) -> tuple[Array, Array]:
        """A beam's path, sharpened by ever more antennas, and its power at the nearest delays."""
        point, share = best.subarray.points[:, index], best.subarray.share
        while share <= 1:
            points = self._near(point, share)
            powers = self._powers(spectra, points, np.array([best.column]), share, squint)
            point, share = points[:, np.sum(powers, axis=(0, 1), dtype=float).argmax()], 2 * share
        path = np.append(point, self.delay_ns[best.column])
        around = np.clip(best.column + np.arange(-1, 2), 0, self.delay_ns.size - 1)
        at_delays = self._beam_powers(spectra, path, around, squint)
        path[DELAY] += self.step_ns * vertex(at_delays.sum(axis=0))
        path[DELAY] = np.clip(path[DELAY], self.space.lower[DELAY], self.space.upper[DELAY])
        return path, at_delays

    def _near(self, point: Array, share: float) -> Array:
        """Directions and curvatures around a beam's, finer than the middle `share` needs."""
        space, direction = self.space, point[:-1, None]
        steps = (
            self._around * DIRECTION_STEP / (3 * space.spread[space.direction_rows, None] * share)
        )
        rows = space.directions.moved(direction.repeat(steps.shape[1], axis=1), steps)
        rows, curvature = space.directions.clipped(rows), np.zeros(1)
        if space.has_ranges:
            step = CHIRP_STEP / (2 * space.spread[CURVATURE] * share**2)
            step /= max(space.directions.foreshortening(direction)[0], 0.05)
            curvature = np.clip(point[-1] + step * np.arange(-2, 3), 0, space.upper[CURVATURE])
        return np.vstack([rows.repeat(curvature.size, axis=1), np.tile(curvature, rows.shape[1])])

    def _powers(
        self, spectra: list[Array], points: Array, columns: Array, share: float, squint: bool
    ) -> list[Array]:
        """For each band, columns x points: the power of beams that are close together."""
        view, powers = self.space.directions.view, []
        direction = view.vectors(points[:-1])[0]
        for receiver, spectrum in zip(self.space.receivers, spectra, strict=True):
            used = middle(receiver.position_m, len(view.axes), share)
            length_m = extra_length_m(receiver.position_m[used], direction, points[-1])
            values = self._follow(
                spectrum[..., used], columns, length_m[len(length_m) // 2], squint
            )
            powers.append(summed_power(values, beam_weights(length_m, receiver.array_hz(squint))))
        return powers
