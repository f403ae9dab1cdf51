"""The power that is left in a measurement, on a lattice of directions and delays.

It only ranks places, so single precision is enough.
"""

from functools import cached_property

import numpy as np

from admm_cms.likelihood.directions import Directions
from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.likelihood.outer_search import OuterSearch, summed_power
from admm_cms.likelihood.snapshots import in_batches
from admm_cms.model import limits
from admm_cms.model.arrays import Array

BATCH_ENTRIES = 2**21
"""Snapshots are scanned in batches of about this many numbers, which bounds the memory."""
RIVAL_SHARE, MOST_RIVALS = 0.6, 4
"""Between its points a lattice loses power, so a peak of this share may really be the highest."""


class Scan:
    """A lattice over a measurement.

    Args:
        measurement: The data.
        directions: Rows x points.
        delay_ns: The delays to try in each direction.
    """

    def __init__(self, measurement: Measurement, directions: Array, delay_ns: Array) -> None:
        self._measurement, self.directions, self.delay_ns = measurement, directions, delay_ns
        n_bands, n_snapshots, *_, n_antennas, n_tones = measurement.y.shape
        n_directions, n_delays = directions.shape[1], delay_ns.size
        n_points = n_bands * n_directions * n_delays
        limits.within(
            "entries in the scan (narrow grid.min_delay_ns to grid.max_delay_ns, or use fewer "
            "antennas)",
            n_points + n_bands * (n_directions * n_antennas + n_delays * n_tones),
            2 * limits.DICTIONARY_ENTRIES,
        )
        self._beams, self._tones, moduli = measurement.aperture.matched_filters(
            directions, delay_ns
        )
        self._moduli = moduli[:, None].astype(np.complex64)
        self._batches = list(in_batches(n_snapshots, n_points, BATCH_ENTRIES))

    def power(self, residual: Array, weight: Array) -> Array:
        """Directions x delays: the power of a residual of `y`, summed with the bands' weights."""
        whitened = residual * np.sqrt(weight)[:, None, None, None]
        power = np.zeros((self.directions.shape[1], self.delay_ns.size), np.float32)
        for batch in self._batches:
            spectrum = self._spectrum(whitened[:, batch])
            power += _weighted_power(spectrum, np.ones(len(weight)), spectrum)
        return power

    def outer_peak(self, fit: Fit) -> tuple[Array, Array]:
        """The outer rows of the strongest path that a fit leaves, and `power` with those rows."""
        n_bands, *middle, n_antennas, n_tones = fit.y.shape
        weights = self._moduli * np.sqrt(fit.weight).astype(np.float32)[:, None, None]
        rows = np.multiply(fit.residual.reshape(n_bands, -1, n_tones), weights, dtype=np.complex64)
        spectra = (self._tones.mT @ rows.mT).reshape(n_bands, -1, *middle, n_antennas)
        outer = self._outer_search(list(spectra), list(self._beams))
        power = np.zeros((self.delay_ns.size, self.directions.shape[1]), np.float32)
        for k, (spectrum, beams) in enumerate(zip(spectra, self._beams, strict=True)):
            power += summed_power(self._outer_search.focused(k, spectrum, outer), beams)
        return outer, power.T

    def power_left(self, fit: Fit) -> Array:
        """`power` of a fit's residual, which is never formed: the paths' spectrum is cheaper."""
        first, *others = self._batches
        power = self._power_left(fit, first, self._first_spectrum)
        for batch in others:
            power += self._power_left(fit, batch, self._spectrum(fit.y[:, batch]))
        return power

    def peaks(self, power: Array, *, between_points: bool = False) -> list[Array]:
        """The position of the highest power, and then those of its rivals at the same delay."""
        row, column = divmod(int(power.argmax()), power.shape[1])
        delay_ns = self.delay_ns[column]
        if between_points:
            delay_ns = _vertex(self.delay_ns, power[row], column)
        directions = self._measurement.space.directions
        found = []
        for index in [row, *rival_peaks(directions, self.directions, power[:, column])]:
            direction = self.directions[:, index]
            if between_points and directions.size == 1:
                direction = np.array([_vertex(self.directions[0], power[:, column], index)])
            found.append(np.array([*direction, delay_ns]))
        return found

    @cached_property
    def _outer_search(self) -> OuterSearch:
        carriers = [band.carrier_hz for band in self._measurement.capture.bands]
        return OuterSearch(self._measurement.space, carriers)

    @cached_property
    def _first_spectrum(self) -> Array:
        return self._spectrum(self._measurement.y[:, self._batches[0]])

    @cached_property
    def _scratch(self) -> Array:
        return np.empty_like(self._first_spectrum)

    def _spectrum(self, y: Array) -> Array:
        """Bands x snapshots x directions x delays."""
        weighted = np.multiply(y, self._moduli[:, None], dtype=np.complex64)
        return self._beams[:, None] @ (weighted @ self._tones[:, None])

    def _power_left(self, fit: Fit, batch: slice, spectrum: Array) -> Array:
        scratch = self._scratch[:, : spectrum.shape[1]]
        if fit.n_paths:
            antenna, tone = (f[:, 0, :, 0].astype(np.complex64) for f in fit.atoms.factors)
            gain = fit.gain[..., batch].mT[:, :, None].astype(np.complex64)
            product = np.matmul if fit.n_paths > 1 else np.multiply  # matmul is slow at those.
            across, along = self._beams @ antenna.mT, (tone * self._moduli) @ self._tones
            product(across[:, None] * gain, along[:, None], out=scratch)
            spectrum = np.subtract(spectrum, scratch, out=scratch)
        return _weighted_power(spectrum, fit.weight, scratch)


def rival_peaks(directions: Directions, points: Array, power: Array) -> list[int]:
    """Other points than the highest at which the true maximum over direction may lie.

    An irregular array has sidelobes nearly as high as its main lobe.
    """
    if directions.is_uniform_line:
        return []
    left = np.flatnonzero(power > RIVAL_SHARE * power.max())
    left = left[np.argsort(-power[left], kind="stable")]
    found: list[int] = []
    while left.size and len(found) <= MOST_RIVALS:
        found.append(int(left[0]))
        left = left[directions.cells_apart(points[:, left], points[:, left[0]]) > 1]
    return found[1:]


def vertex(power: Array) -> float:
    """The top of a parabola through the magnitudes at -1, 0 and 1."""
    before, peak, after = np.sqrt(power).tolist()
    bend = 2 * peak - before - after
    return min(max((after - before) / (2 * bend), -1), 1) if bend > 0 else 0.0


def _vertex(points: Array, power: Array, index: int) -> float:
    if not 0 < index < len(points) - 1:
        return float(points[index])
    return float(points[index] + vertex(power[index - 1 : index + 2]) * (points[1] - points[0]))


def _weighted_power(spectrum: Array, weight: Array, scratch: Array) -> Array:
    """A spectrum's squares, summed over its snapshots and its weighted bands."""
    weights = weight.astype(np.float32).repeat(spectrum.shape[1])
    parts = np.square(spectrum.view(np.float32), out=scratch.view(np.float32))
    squares = weights @ parts.reshape(len(weights), -1)
    return (squares[0::2] + squares[1::2]).reshape(spectrum.shape[2:])
