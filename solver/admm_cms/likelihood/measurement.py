"""A capture under the plain model: plane waves on a calibrated array, in white noise.

Paths share their position over the bands and snapshots, and have a free complex gain in each. All
bands are padded to one shape, so that each step is one batched NumPy call.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from admm_cms.likelihood.aperture import Aperture, padded, whole_aperture
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.gains import Projection, energies
from admm_cms.likelihood.newton import Step, covariance_of, newton_step
from admm_cms.likelihood.noise import Noise
from admm_cms.likelihood.snapshots import equivalent_snapshots
from admm_cms.likelihood.space import Space
from admm_cms.likelihood.tones import MARGIN_CELLS, cell_ns_of, lossless_basis
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, delay_period_ns


def most_on_one_tone(n_samples: int, n_snapshots: float, space: Space) -> int:
    """The most paths that snapshots of this size can fix. Each has a gain in every snapshot."""
    return max(1, min(int(n_samples / (1 + space.size / (2 * n_snapshots))), n_samples - 1))


class Measurement:
    """All bands of a capture, each scaled to unit energy and without its pilots' phases.

    Args:
        capture: The data.
        aperture: Its responses to paths, with the space to search.

    Attributes:
        y: Bands x snapshots x any outer axes x antennas x coordinates.
            Many snapshots are condensed.
        scale: The norm that each band had.
        noise: The likelihood of what paths leave of `y`.
        spread: For each row of a position, the RMS phase of a unit step over all bands.
        identifiable: The most paths that the data can fix.
    """

    def __init__(self, capture: Capture, aperture: Aperture) -> None:
        from scipy.linalg.blas import dnrm2  # Slow to import.

        bands, space = capture.bands, aperture.space
        self.capture, self.aperture, self.space = capture, aperture, space
        self.scale, samples, n_snapshots, variance = np.full((4, len(bands)), np.nan)
        self._n_rows, stacks = np.empty(len(bands)), []
        for k, (band, basis) in enumerate(zip(bands, aperture.bases, strict=True)):
            y = np.multiply(capture.blocks(k), np.sign(band.pilots).conj(), order="C")
            parts = y.view(float)
            self.scale[k] = dnrm2(parts.ravel())  # Unlike NumPy's norm, it cannot overflow.
            parts *= 1 / self.scale[k]
            stacks.append(equivalent_snapshots(y if basis is None else y @ basis.vectors))
            n_outer = math.prod(y.shape[1:-2])
            samples[k] = (
                n_outer * np.count_nonzero(band.has_antenna) * np.count_nonzero(band.pilots)
            )
            n_snapshots[k] = math.ceil(np.count_nonzero(band.has_data) / n_outer)
            self._n_rows[k] = n_outer * n_snapshots[k]
            if band.noise_var is not None:
                variance[k] = band.noise_var / self.scale[k] / self.scale[k]
        self.y = padded(stacks)
        self.noise = Noise(samples, n_snapshots, variance)
        self.spread = np.sqrt((space.spreads**2).sum(axis=0) / len(bands))
        # Each path takes a complex gain from every snapshot, and some freedom for its position.
        self.identifiable = max(1, int(samples.max()) // (space.size + 1))
        if not capture.sees_delay:
            self.identifiable = most_on_one_tone(int(samples.max()), n_snapshots.sum(), space)

    @classmethod
    def in_window(cls, capture: Capture, grid: Grid) -> "Measurement":
        """For a search that stays near the grid's delays, so that many tones can be reduced.

        It reaches one cell past the grid on each side, where that brings in no alias.
        """
        room_ns = max(delay_period_ns(band) for band in capture.bands) - grid.delay_span_ns
        margin_ns = np.clip(room_ns / 4, 0, MARGIN_CELLS / 2 * min(map(cell_ns_of, capture.bands)))
        space = Space(capture, grid.min_delay_ns - margin_ns, grid.max_delay_ns + margin_ns)
        bases = [lossless_basis(band, grid) for band in capture.bands]
        return cls(capture, Aperture(capture.bands, space, bases))

    @classmethod
    def whole(cls, capture: Capture, grid: Grid) -> "Measurement":
        """With all tones, so that a path may be refined past the grid's delays."""
        return cls(capture, whole_aperture(capture, grid.min_delay_ns, grid.max_delay_ns))

    def most_paths(self, max_paths: int) -> int:
        """The true count if it is given, or else `max_paths`, but no more than the data can fix."""
        require_range("max_paths", max_paths, 1, limits.PATHS)
        wanted = max_paths if self.capture.n_paths is None else self.capture.n_paths
        return min(int(wanted), self.identifiable)

    def is_capped(self, n_paths: int, most: int) -> bool:
        """Whether a search that reached `n_paths` was cut short by `most_paths`."""
        if self.capture.n_paths is None:
            return n_paths >= most
        return self.capture.n_paths > most

    def level(self, false_alarm: float) -> float:
        """The gain in log-likelihood that noise alone exceeds with this probability."""
        return self.space.level(false_alarm, int(self.noise.n_snapshots.sum()))

    def fit(self, position: Array, slopes: bool = False) -> "Fit":
        """The gains at these positions. Steps from there need the `slopes`."""
        if not position.size:
            shapes = [(len(self.y), 1, 0, 1, size) for size in self.y.shape[2:]]
            return Fit(self, position, Atoms(*(np.empty(shape, complex) for shape in shapes)))
        return Fit(self, position, self.aperture.atoms(position, slopes))

    def left(self, residual: Array) -> Array:
        """Each band's unexplained energy in a residual of `y`, with what the reduction dropped."""
        return self._dropped + energies(residual)

    def amplitudes(self, fit: "Fit", *, per_tone: bool = False) -> Array:
        """Each path's RMS gain, summed over the bands, up to one factor.

        With `per_tone`, it is the RMS of what was received on a tone, empty ones included.
        """
        aperture, bands = self.aperture, self.capture.bands
        tones = [band.n_subcarriers for band in bands] if per_tone else aperture.pilot_energy
        unit = self.scale / self.scale.max()
        unit /= np.sqrt(self._n_rows * aperture.n_antennas * tones)
        return unit @ np.sqrt(fit.path_energy)

    def estimate(self, fit: "Fit", **details: Any) -> Estimate:
        """The paths of a fit within the space, with further fields of `Estimate`."""
        columns: dict[str, Any] = self.space.columns(fit.position)
        return Estimate(strength=self.amplitudes(fit, per_tone=True), **columns, **details)

    @cached_property
    def _dropped(self) -> Array:
        return np.maximum(1 - energies(self.y), 0)


class Fit(Projection):
    """Paths at a position, with their gains and each band's noise fitted to a measurement.

    Attributes:
        position: Rows x paths.
        left: Each band's energy that is not explained.
        weight: One over each band's noise variance.
        misfit: The negative log-likelihood, which compares with that of as many paths.
    """

    def __init__(self, measurement: Measurement, position: Array, atoms: Atoms) -> None:
        super().__init__(atoms, measurement.y)
        self.measurement, self.position = measurement, position
        self.left = 1 - self.explained
        self.weight, cost = measurement.noise.weight_and_cost(self.left, atoms.n_paths)
        self.misfit = float(cost)

    @property
    def has_cancelling_pairs(self) -> bool:
        """Whether four or more paths are each stronger than all of them together.

        To imitate an error of the model, pairs of paths draw together without end, with opposite
        gains. Many more steps would move only those.
        """
        if self.n_paths < 4:
            return False
        is_stronger = self.weight @ self.path_energy > self.weight @ self.explained
        return bool(is_stronger.sum() >= 4)

    def misfit_among(self, n_paths: int) -> float:
        """The misfit, as it compares with that of a fit of `n_paths`."""
        return float(self.measurement.noise.cost(self.left, n_paths))

    def losses(self) -> Array:
        """The log-likelihood that is lost by dropping each path and fitting the others' gains."""
        own = self.path_energy / self.inflation
        return self.measurement.noise.cost(self.left + own.T, self.n_paths) - self.misfit

    def step(self, damping: float) -> Step:
        """The Gauss-Newton step of all paths."""
        return newton_step(*self._equations, damping)

    def covariances(self) -> Array:
        """Paths x rows x rows: the covariance of each path's position. It needs the slopes."""
        size, count = self.position.shape
        if not count:
            return np.empty((0, size, size))
        joint = covariance_of(self._equations[0]).reshape(size, count, size, count)
        return joint.diagonal(0, 1, 3).transpose(2, 0, 1)

    def moved(self, step: Step) -> "Fit":
        """The fit after as much of a step as stays within the main lobe. It has no bounds."""
        measurement = self.measurement
        change = step.change.reshape(self.position.shape)
        change = change / max(1, np.abs(change.T * measurement.spread).max())
        return measurement.fit(measurement.space.moved(self.position, change), slopes=True)

    @cached_property
    def _equations(self) -> tuple[Array, Array]:
        return self.equations(self.weight)
