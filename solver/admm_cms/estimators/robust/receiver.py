"""One band's antennas and tones, and its response to paths. Nothing here depends on the data."""

from functools import cached_property

import numpy as np

from admm_cms.estimators.robust.colour import noise_lattice
from admm_cms.estimators.robust.filter import shapes_of
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.interpolation import reach_ns, squint_terms
from admm_cms.likelihood.space import Space
from admm_cms.likelihood.tones import cell_ns_of, tone_basis
from admm_cms.model import limits
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.response import antenna_factor_with_slopes, phase_rate, phasor

CURVATURE, DELAY = -2, -1
"""The last rows of an array of paths: 1 / range in metres, and delay in ns."""
MANY_ANTENNAS = 12
"""From this many antennas, a path can be judged against the other directions at its delay."""
NOISE_SAMPLES = 32
"""Few antennas get a wider window, so that the noise is seen in this many samples on each side."""
MAX_CELLS = 1024
"""The noise covariance is a dense matrix of about this order."""
KEPT_POWER = 1e-3
SQUINT_ERROR = 1e-5


class Receiver:
    """Band k of a capture, as it looks into a space, without its absent antennas."""

    def __init__(self, band: Band, k: int, space: Space) -> None:
        self.band, self._k, self._space = band, k, space
        self.position_m = band.present_m
        self.n_antennas = len(self.position_m)
        self.has_many_antennas = self.n_antennas >= MANY_ANTENNAS
        self.tone_hz = band.subcarrier_spacing_hz * centred(band.n_subcarriers)
        self.cell_ns = cell_ns_of(band)
        self.half_array_ns = reach_ns(band)

        pad_ns = self.half_array_ns + self.cell_ns * (1 + NOISE_SAMPLES / self.n_antennas)
        first_ns, last_ns = space.lower[DELAY] - pad_ns, space.upper[DELAY] + pad_ns
        cells = min((last_ns - first_ns) / self.cell_ns, band.n_subcarriers)
        what = "in robust's delay window (narrow grid.min_delay_ns to grid.max_delay_ns)"
        limits.within(f"resolution cells {what}", cells, MAX_CELLS)
        limits.within(
            f"cells x subcarriers {what}", cells * band.n_subcarriers, limits.SAMPLES // 2
        )
        self.basis = tone_basis(band, first_ns, last_ns, per_cell=2, kept_power=KEPT_POWER)
        self.lattice = noise_lattice(self.basis)
        self.shapes = shapes_of(self.basis, band.subcarrier_spacing_hz)

    def array_hz(self, squint: bool) -> float:
        """The frequency at which the array responds in the middle of the band."""
        return self.band.centre_hz if squint else self.band.carrier_hz

    def factors(self, paths: Array, squint: bool, projector: Array) -> list[Array]:
        """The factors of `Atoms`, with slopes, in the coordinates of `projector`.

        They are zero past the window. Without squint there is one term.
        """
        frequency_hz, shapes = self._squint_terms if squint else self._carrier_term
        values = self.basis.at_nodes(paths[DELAY]) * self.sees(paths[DELAY])[:, None]
        nodes = shapes[:, None] * values[:, None]
        tone = nodes.reshape(-1, len(projector)) @ projector
        return [
            *self._across(paths, frequency_hz),
            tone.reshape(*nodes.shape[:3], len(projector.T)),
        ]

    def sees(self, delay_ns: Array) -> Array:
        """Which delays lie in its window."""
        return (self.basis.first_ns <= delay_ns) & (delay_ns <= self.basis.last_ns)

    def on_tones(self, paths: Array, squint: bool) -> Array:
        """Paths x any outer axes x antennas x tones, not reduced."""
        frequency_hz, shares = np.array([self.band.carrier_hz]), np.ones((1, 1))
        if squint:
            frequency_hz, shares = squint_terms(self.band, SQUINT_ERROR / 100)
        tone = phasor(self.tone_hz, paths[DELAY, :, None, None]) * shares * self.basis.moduli
        atoms = Atoms(*self._across(paths, frequency_hz), tone[None]).without_slopes()
        return atoms.synthesise(np.eye(paths.shape[1]))

    def _across(self, paths: Array, frequency_hz: Array) -> list[Array]:
        """The factors along all axes but the tones."""
        space = self._space
        vectors = space.directions.view.vectors(paths[space.direction_rows])
        antenna = antenna_factor_with_slopes(
            self.position_m, frequency_hz, vectors, paths[CURVATURE]
        )
        return [*space.outer_factors(self._k, paths, frequency_hz), antenna]

    @cached_property
    def _carrier_term(self) -> tuple[Array, Array]:
        return np.array([self.band.carrier_hz]), self._with_slope(np.ones((1, 1)))

    @cached_property
    def _squint_terms(self) -> tuple[Array, Array]:
        frequency_hz, shapes = squint_terms(self.band, SQUINT_ERROR, self.basis.node_hz)
        return frequency_hz, self._with_slope(shapes)

    def _with_slope(self, shapes: Array) -> Array:
        """Each term's shape over the nodes, for a path and for its slope by the delay."""
        slopes = shapes * phase_rate(self.basis.node_hz)
        return np.stack(np.broadcast_arrays(shapes, slopes))
