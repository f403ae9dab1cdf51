"""One band's antennas and tones, and its response to paths. Nothing here depends on the data."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.robust.window import interpolation, nodes_needed, phasors, window
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.line_response import extra_length_m, extra_length_slopes
from admm_cms.model.response import SPEED_OF_LIGHT_M_S

SINE, CURVATURE, DELAY = range(3)
"""The rows of an array of paths: sin(angle), 1 / range in metres, and delay in ns."""
MANY_ANTENNAS = 12
"""From this many antennas, a path can be judged against the other directions at its delay."""
NOISE_SAMPLES = 32
"""Few antennas get a wider window, so that the noise is seen in this many samples on each side."""


class Factors(NamedTuple):
    """Paths as short sums: path p is the sum over l of outer(antenna[p, l], tone[p, l]).

    Without squint there is one term. With it, the array's response is interpolated over the band
    from a few frequencies, and each gives a term.
    """

    antenna: Array
    """Paths x terms x antennas."""
    tone: Array
    """Paths x terms x coordinates."""
    tone_slope: Array
    """The derivative of `tone` by the delay."""

    def atoms(self) -> Array:
        """Paths x antennas x coordinates."""
        if self.antenna.shape[1] == 1:
            return self.antenna.mT * self.tone  # matmul is slow at outer products.
        return self.antenna.mT @ self.tone


class Receiver:
    """A band that looks for paths from `first_ns` to `last_ns`."""

    def __init__(self, band: Band, first_ns: float, last_ns: float) -> None:
        self.n_antennas = band.n_antennas
        self.has_many_antennas = band.n_antennas >= MANY_ANTENNAS
        self.spacing_m = band.spacing_wavelengths * SPEED_OF_LIGHT_M_S / band.carrier_hz
        self.position_m = self.spacing_m * centred(band.n_antennas)
        self.carrier_hz = band.carrier_hz
        self.moduli = np.abs(band.unit_pilots)
        self.tone_spacing_hz = band.subcarrier_spacing_hz
        self.tone_hz = band.subcarrier_spacing_hz * centred(band.n_subcarriers)
        self.centre_hz = band.first_tone_hz - self.tone_hz[0]
        self.cell_ns = 1e9 / (band.subcarrier_spacing_hz * band.n_subcarriers)
        self.half_array_ns = 1e9 * self.position_m[-1] / SPEED_OF_LIGHT_M_S
        self.atom_norm2 = band.n_antennas * float(np.sum(self.moduli**2))
        pad_ns = self.half_array_ns + self.cell_ns * (1 + NOISE_SAMPLES / band.n_antennas)
        self.window = window(self.moduli, self.tone_spacing_hz, first_ns - pad_ns, last_ns + pad_ns)

    def array_hz(self, squint: bool) -> float:
        """The frequency at which the array responds in the middle of the band."""
        return self.centre_hz if squint else self.carrier_hz

    def spread(self) -> Array:
        """The RMS phase, in radians, of a unit step in sine, in curvature and in delay."""
        wavenumber = 2 * np.pi * self.carrier_hz / SPEED_OF_LIGHT_M_S
        share = self.moduli**2 / np.sum(self.moduli**2)
        tone_rms_hz = np.sqrt(share @ (self.tone_hz - share @ self.tone_hz) ** 2)
        by_sine = wavenumber * self.position_m.std()
        by_curvature = wavenumber * np.std(self.position_m**2 / 2)
        return np.array([by_sine, by_curvature, 2e-9 * np.pi * tone_rms_hz])

    def factors(self, paths: Array, squint: bool, projector: Array) -> Factors:
        """The response to paths, in the coordinates of `projector`. It is zero past the window."""
        wavenumber, shapes = self._terms(squint)
        length_m = extra_length_m(self.position_m, paths[SINE, :, None], paths[CURVATURE, :, None])
        antenna = np.exp(-1j * wavenumber[:, None] * length_m[:, None])

        delay_ns = paths[DELAY]
        seen = (self.window.first_ns <= delay_ns) & (delay_ns <= self.window.last_ns)
        values = phasors(delay_ns, self.window.node_hz) * seen[:, None]
        nodes = shapes[:, None] * values[:, None]
        tones = nodes.reshape(-1, len(projector)) @ projector
        tone, tone_slope = tones.reshape(*nodes.shape[:3], projector.shape[1])
        return Factors(antenna, tone, tone_slope)

    def antenna_slopes(self, paths: Array, squint: bool, antenna: Array) -> tuple[Array, Array]:
        """The derivatives of an antenna factor by the sine and by the curvature."""
        wavenumber, _ = self._terms(squint)
        by_length = -1j * wavenumber[:, None] * antenna
        by_sine, by_curvature = extra_length_slopes(
            self.position_m, paths[SINE, :, None], paths[CURVATURE, :, None]
        )
        return by_length * by_sine[:, None], by_length * by_curvature[:, None]

    def on_tones(self, path: Array, squint: bool) -> Array:
        """One path as antennas x tones, not reduced."""
        length_m = extra_length_m(self.position_m, path[SINE], path[CURVATURE])
        array_hz = self.centre_hz + self.tone_hz if squint else np.array([self.carrier_hz])
        antenna = phasors(1e9 * length_m / SPEED_OF_LIGHT_M_S, array_hz)
        return antenna * (phasors(path[DELAY], self.tone_hz) * self.moduli)

    def _terms(self, squint: bool) -> tuple[Array, Array]:
        """Each term's wavenumber, and its shape over the nodes for a path and for its slope."""
        return self._squint_terms if squint else self._carrier_term

    @cached_property
    def _carrier_term(self) -> tuple[Array, Array]:
        return self._with_slope(np.array([self.carrier_hz]), np.ones((1, self.window.node_hz.size)))

    @cached_property
    def _squint_terms(self) -> tuple[Array, Array]:
        edge_hz = self.tone_hz[-1] + self.tone_spacing_hz / 2
        count = nodes_needed(2e-9 * np.pi * edge_hz * self.half_array_ns)
        nodes, shapes = interpolation(count, self.window.node_hz / edge_hz)
        return self._with_slope(self.centre_hz + edge_hz * nodes, shapes)

    def _with_slope(self, frequency_hz: Array, shapes: Array) -> tuple[Array, Array]:
        slope = -2e-9j * np.pi * self.window.node_hz
        return 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S, np.stack([shapes, shapes * slope])
