"""A capture as the estimators fit it: reduced tones, unit energy, and atoms of unit norm.

A position is a pair (sine of the angle, delay in ns), and an array of them is 2 x paths. Paths
share their position over bands and snapshots, and have a free complex gain in each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from admm_cms.estimators.nomp.false_alarm import detection_level
from admm_cms.estimators.parts.search import Window
from admm_cms.estimators.tones import reduce_tones
from admm_cms.model.arrays import Array, centred
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid, check_window
from admm_cms.model.line_response import extra_length_m

NOISE_FLOOR = 1e-10
"""Noise is taken as at least this share of a band's energy, so that noiseless fits end."""
LOADING = 1e-12
"""Added to the diagonal of the atoms' Gram matrix, so that coincident paths stay solvable."""


class Atoms(NamedTuple):
    """The factors of some paths' responses. Path k gives outer(angle[:, k], delay[:, k])."""

    angle: Array
    delay: Array

    def gram(self) -> Array:
        """Paths x paths: their inner products."""
        gram = (self.angle.conj().T @ self.angle) * (self.delay.conj().T @ self.delay)
        return gram + LOADING * np.diag(gram.diagonal())

    def correlate(self, y: Array) -> Array:
        """Paths x snapshots: their inner products with snapshots x antennas x coordinates."""
        along = y.reshape(-1, y.shape[2]) @ self.delay.conj()
        return np.einsum("smk,mk->ks", along.reshape(len(y), *self.angle.shape), self.angle.conj())

    def synthesise(self, gain: Array) -> Array:
        """Snapshots x antennas x coordinates: their sum, for gains of paths x snapshots."""
        n_snapshots, (n_antennas, n_paths) = gain.shape[1], self.angle.shape
        across = (self.angle * gain.T[:, None, :]).reshape(n_snapshots * n_antennas, n_paths)
        return (across @ self.delay.T).reshape(n_snapshots, n_antennas, -1)

    def subset(self, which: Array | list[int] | slice) -> "Atoms":
        """Some of them."""
        return Atoms(self.angle[:, which], self.delay[:, which])


class MeasuredBand:
    """One band, scaled so that its tones with a pilot hold unit energy."""

    def __init__(self, band: Band, grid: Grid) -> None:
        used = band.pilots != 0
        largest = np.abs(band.y).max()  # No square of the data over this can overflow.
        self.scale = largest * np.linalg.norm((band.y / largest)[..., used])
        reduced = reduce_tones(band, grid)
        self.band = band
        self.basis = reduced.basis
        self.y = reduced.y[band.has_data] / self.scale
        self.outside = max(1 - energy(self.y), 0)
        self.n_samples = len(self.y) * band.n_antennas * int(used.sum())
        self.noise_var = None
        if band.noise_var is not None:
            relative = band.noise_var / self.scale / self.scale
            self.noise_var = max(relative, NOISE_FLOOR / self.n_samples)

        self._place = band.spacing_wavelengths * centred(band.n_antennas)
        self._pilot_norm = np.linalg.norm(self.basis.moduli)
        share = (self.basis.moduli / self._pilot_norm) ** 2
        tone_ghz = 1e-9 * band.subcarrier_spacing_hz * np.arange(share.size)
        tone_variance = share @ (tone_ghz - share @ tone_ghz) ** 2
        self.spread = 2 * np.pi * np.sqrt([self._place.var(), tone_variance])
        """The RMS phase, in radians, of a unit step in sine and of 1 ns in delay."""

    def angle_steering(self, sines: Array) -> Array:
        """Antennas x sines, of unit norm."""
        wavelengths = extra_length_m(self._place[:, None], sines, 0.0)
        return np.exp(-2j * np.pi * wavelengths) / np.sqrt(self._place.size)

    def delay_steering(self, delay_ns: Array, derivative: int = 0) -> Array:
        """Coordinates x delays, of unit norm, or its derivative."""
        return self.basis.steering(delay_ns, derivative) / self._pilot_norm

    def atoms(self, position: Array) -> Atoms:
        """The responses to paths at these positions."""
        return Atoms(self.angle_steering(position[0]), self.delay_steering(position[1]))

    def atoms_and_slopes(self, position: Array) -> Atoms:
        """Three blocks: the responses, their derivatives by sine, and those by delay."""
        angle, delay = self.atoms(position)
        angle_slope = -2j * np.pi * self._place[:, None] * angle
        delay_slope = self.delay_steering(position[1], derivative=1)
        return Atoms(
            np.concatenate([angle, angle_slope, angle], axis=1),
            np.concatenate([delay, delay, delay_slope], axis=1),
        )

    def power(self, y: Array, sines: Array, delay_ns: Array) -> Array:
        """Patches x sines x delays: the energy of `y` along each atom, over all its snapshots."""
        angle = self.angle_steering(sines.ravel()).conj().T.reshape(*sines.shape, -1)
        delay = self.delay_steering(delay_ns.ravel()).conj().T.reshape(*delay_ns.shape, -1)
        power = np.zeros((*sines.shape, delay_ns.shape[1]))
        for chunk in chunks(y, power.size + delay_ns.size * y.shape[1]):
            matched = angle @ (chunk[:, None] @ delay.mT)
            power += (matched.real**2 + matched.imag**2).sum(axis=0)
        return power


@dataclass(frozen=True, eq=False)
class Fit:
    """Least-squares gains at given positions. The lists have an entry per band."""

    position: Array
    atoms: list[Atoms]
    gain: list[Array]
    """Paths x snapshots."""
    residual: list[Array]
    """Snapshots x antennas x coordinates."""
    left: Array
    """Each band's energy that is not explained, that outside the window included."""

    @property
    def count(self) -> int:
        """The number of paths."""
        return self.position.shape[1]


class Measurement:
    """All bands of a capture, the window to search, and the likelihood of paths within it."""

    def __init__(self, capture: Capture, grid: Grid, bands_ghz: Sequence[float] | None) -> None:
        self.capture = capture.select(bands_ghz)
        check_window(self.capture, grid)
        self.window = Window.of(self.capture, grid)
        self.bands = [MeasuredBand(band, grid) for band in self.capture.bands]
        self._n_samples = np.array([band.n_samples for band in self.bands])
        self._n_snapshots = np.array([len(band.y) for band in self.bands])
        self._noise_var = np.array([band.noise_var or np.nan for band in self.bands])
        self.identifiable = max(1, int((self._n_samples // self._n_snapshots).max()) // 3)
        """The most paths that the data can fix."""

    def most_paths(self, max_paths: int) -> int:
        """The true count if it is given, or else `max_paths`, but no more than the data can fix."""
        require_range("max_paths", max_paths, 1, 1000)
        wanted = max_paths if self.capture.n_paths is None else self.capture.n_paths
        return min(int(wanted), self.identifiable)

    def level(self, false_alarm: float) -> float:
        """The gain in log-likelihood that noise alone exceeds with this probability."""
        require_range("false_alarm", false_alarm, 1e-100, 0.5)
        spread = np.sqrt(np.mean([band.spread**2 for band in self.bands], axis=0))
        width, height = spread * (self.window.high - self.window.low)
        return detection_level(false_alarm, int(self._n_snapshots.sum()), width, height)

    def atoms(self, position: Array) -> list[Atoms]:
        """Every band's responses to paths at these positions."""
        return [band.atoms(position) for band in self.bands]

    def fit(self, position: Array, atoms: list[Atoms] | None = None) -> Fit:
        """Fit every band's gains at these positions, whose atoms may be at hand already."""
        atoms = atoms or self.atoms(position)
        gains, residuals = [], []
        for band, own in zip(self.bands, atoms, strict=True):
            gain = np.linalg.solve(own.gram(), own.correlate(band.y))
            gains.append(gain)
            residuals.append(band.y - own.synthesise(gain))
        return Fit(position, atoms, gains, residuals, self.left(residuals))

    def left(self, residuals: list[Array]) -> Array:
        """Each band's unexplained energy, that outside the window included."""
        return np.array([b.outside + energy(r) for b, r in zip(self.bands, residuals, strict=True)])

    def weights(self, left: Array, n_paths: int) -> Array:
        """One over each band's noise variance: the given one, or that which the fit leaves."""
        estimated = (left + NOISE_FLOOR) / self._freedom(n_paths)
        return 1 / np.where(np.isnan(self._noise_var), estimated, self._noise_var)

    def cost(self, left: Array, n_paths: int) -> Array:
        """The negative log-likelihood of unexplained energies, with the bands on the last axis."""
        estimated = self._freedom(n_paths) * np.log(np.maximum(left, 0) + NOISE_FLOOR)
        return np.where(np.isnan(self._noise_var), estimated, left / self._noise_var).sum(axis=-1)

    def losses(self, fit: Fit) -> Array:
        """The log-likelihood that is lost by dropping each path and fitting the others' gains."""
        own = []
        for atoms, gain in zip(fit.atoms, fit.gain, strict=True):
            inflation = np.linalg.inv(atoms.gram()).diagonal().real
            own.append((np.abs(gain) ** 2).sum(axis=1) / np.abs(inflation))
        return self.cost(fit.left + np.transpose(own), fit.count) - self.cost(fit.left, fit.count)

    def power(self, residuals: list[Array], weights: Array, sines: Array, delay_ns: Array) -> Array:
        """Patches x sines x delays: the energy along each atom, summed with the bands' weights."""
        power = np.zeros((*sines.shape, delay_ns.shape[1]))
        for band, residual, weight in zip(self.bands, residuals, weights, strict=True):
            power += weight * band.power(residual, sines, delay_ns)
        return power

    def strength(self, fit: Fit) -> Array:
        """Each path's RMS amplitude per sample, summed over the bands, up to one factor."""
        largest = max(band.scale for band in self.bands)
        strength = np.zeros(fit.count)
        for band, gain in zip(self.bands, fit.gain, strict=True):
            per_sample = band.scale / largest / np.sqrt(band.y.shape[0] * band.basis.moduli.size)
            strength += per_sample * np.linalg.norm(gain, axis=1) / np.sqrt(band.y.shape[1])
        return strength

    def estimate(self, fit: Fit, **details: Any) -> Estimate:
        """The paths of a fit, with further fields of `Estimate`."""
        sines, delay_ns = fit.position
        paths = Estimate(np.degrees(np.arcsin(sines)), delay_ns, self.strength(fit))
        return replace(paths, **details)

    def _freedom(self, n_paths: int) -> Array:
        return np.maximum(self._n_samples - n_paths * self._n_snapshots, 1)


def energy(y: Array) -> float:
    """The sum of squared magnitudes."""
    return float(np.vdot(y, y).real)


def chunks(snapshots: Array, entries_each: int, at_once: int = 2**15) -> Iterator[Array]:
    """A few snapshots at a time, so that what is made of them stays in the cache."""
    step = max(1, at_once // entries_each)
    for start in range(0, len(snapshots), step):
        yield snapshots[start : start + step]
