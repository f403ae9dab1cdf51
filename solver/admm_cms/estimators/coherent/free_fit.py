"""What a fit with free gains says of the paths and of their phases in each band."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.coherent.reference import references
from admm_cms.likelihood.aperture import padded
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.gains import ascent, energies, fisher, loaded_inverse
from admm_cms.likelihood.measurement import Measurement
from admm_cms.likelihood.phases import (
    Middle,
    across_bands,
    carried_phase,
    gain_errors,
    own_phase_slopes,
)
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.directions import unit_vectors
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

ABSENT = 1e-4
"""The chance that noise alone makes a path seem present in a band."""
WORTH_ALIGNING = 1.2
"""Snapshots are taken to have phases of their own if that makes them agree this much better."""


class FreeFit(NamedTuple):
    """Fits at several positions, along the first axis. Phases run over (bands and paths).

    The parameters are a position's rows in turn, and then any timing offsets.

    Attributes:
        misfit: The negative log-likelihood.
        fisher: The Fisher matrix of the parameters.
        ascent: The log-likelihood's gradient.
        phase: Each gain's phase, without what the path's position gives it.
        slopes: Phases x parameters.
        covariance: That of the phases, if the parameters were known.
        gain_slopes: Bands x paths x a position's entries: the slopes of the gains' logarithms.
        snr: Bands x paths: each gain's power over its variance, or 0 where a path is not seen.
        inverse: Bands x paths x paths: the inverse of the paths' Gram matrix.
        gain: Bands x paths x snapshots.
    """

    misfit: Array
    fisher: Array
    ascent: Array
    phase: Array
    slopes: Array
    covariance: Array
    gain_slopes: Array
    snr: Array
    inverse: Array
    gain: Array

    def at(self, index: int | Array) -> "FreeFit":
        """One of the fits, or some."""
        return FreeFit(*(values[index] for values in self))


@dataclass(frozen=True, eq=False)
class Problem:
    """The data that paths are tied on.

    Attributes:
        measurement: Gives the responses and the noise's model.
        y: Bands x snapshots x the axes of a snapshot. Unlike the measurement's, its snapshots are
            never mixed, so that each still has its partner in the other bands.
        weight: One over each band's noise variance.
        middles: Where each band's middle is.
        has_offsets: Whether each band but the first has an unknown timing offset.
    """

    measurement: Measurement
    y: Array
    weight: Array
    middles: list[Middle]
    has_offsets: bool

    @classmethod
    def at(cls, capture: Capture, grid: Grid, paths: Estimate) -> tuple["Problem", Array]:
        """The problem with the noise that some paths leave, and their position."""
        measurement, position = Measurement.whole(capture, grid), _position(capture, paths)
        y = [
            capture.blocks(k) * np.sign(band.pilots).conj() / measurement.scale[k]
            for k, band in enumerate(capture.bands)
        ]
        weight, (_, middles) = measurement.fit(position).weight, references(capture)[0]
        has_offsets = paths.timing_offset_ns is not None
        return cls(measurement, padded(y), weight, middles, has_offsets), position

    @property
    def bands(self) -> tuple[Band, ...]:
        """Those of the capture."""
        return self.measurement.capture.bands

    @property
    def is_locked(self) -> bool:
        """Whether the bands share one phase reference."""
        return self.measurement.capture.phase_locked

    def fit(self, positions: Array) -> FreeFit:
        """The fits at positions of fits x rows x paths."""
        n_fits, size, count = positions.shape
        flat = positions.swapaxes(0, 1).reshape(size, -1)
        atoms = self.measurement.aperture.atoms(flat, slopes=True)
        n_bands, n_snapshots = self.y.shape[:2]
        seen = atoms.correlate(self.y).reshape(n_bands, size + 1, n_fits, count, n_snapshots)
        seen = np.moveaxis(seen, 2, 0).reshape(n_fits, n_bands, -1, n_snapshots)
        gram = Atoms(*(_by_fit(factor, n_fits) for factor in atoms.factors)).gram()
        inverse = loaded_inverse(gram[..., :count, :count])
        gain = inverse @ seen[..., :count, :]
        sizes = np.concatenate([gain] * size, axis=-2)
        left = energies(self.y) - np.vecdot(seen[..., :count, :], gain).real.sum(axis=-1)

        is_paired = self.y.reshape(n_bands, n_snapshots, -1).any(axis=2).all(axis=0)
        gain_slopes, covariance = gain_errors(gram, inverse, gain * is_paired, sizes)
        variance = np.abs(inverse.diagonal(0, -2, -1)) / self.weight[:, None]
        measured, snr, inflation, stray = self._phases(gain[..., is_paired], variance)
        covariance *= (inflation[..., None] * inflation[..., None, :]) / self.weight[:, None, None]
        covariance += stray[..., None] * np.eye(count)
        carried = np.moveaxis(self._carried(flat).reshape(n_bands, -1, n_fits, count), 2, 0)

        # Each band sees the position, with its own offset added to the delays.
        seen_by = np.tile(np.eye(size * count), (n_bands, 1, 1))
        if self.has_offsets:
            is_delay = np.arange(size * count) >= (size - 1) * count
            seen_by = np.dstack([seen_by, is_delay[:, None] * np.eye(n_bands)[:, None, 1:]])
        weighted = seen_by.mT * self.weight[:, None, None]
        return FreeFit(
            misfit=left @ self.weight,
            fisher=(weighted @ fisher(gram, inverse, sizes) @ seen_by).sum(axis=1),
            ascent=np.matmul(weighted, ascent(gram, seen, gain, sizes)[..., None]).sum(1)[..., 0],
            phase=(measured - carried[:, :, 0]).reshape(n_fits, -1),
            slopes=own_phase_slopes(gain_slopes, carried[:, :, 1:], self.has_offsets),
            covariance=across_bands(covariance),
            gain_slopes=gain_slopes,
            snr=snr,
            inverse=inverse,
            gain=gain,
        )

    def vagueness(self, count: int) -> Array:
        """The Fisher matrix of knowing only that `count` paths lie in the space."""
        space = self.measurement.space
        width = np.maximum(space.upper - space.lower, space.cell)
        widths = np.append(width.repeat(count), [width[-1]] * self.has_offsets * (len(self.y) - 1))
        return np.diag(widths**-2.0)

    def _carried(self, position: Array) -> Array:
        """Bands x kinds x paths: see `carried_phase`."""
        capture, space = self.measurement.capture, self.measurement.space
        vectors = space.directions.view.vectors(position[space.direction_rows])
        speed_m_s, tx_vectors = position[0] if capture.is_timed else None, None
        if capture.tx_view is not None:
            tx_vectors = capture.tx_view.vectors(position[space.blocks[-2][0]])
        return np.array(
            [
                carried_phase(band, middle, position[-1], vectors, tx_vectors, speed_m_s)
                for band, middle in zip(capture.bands, self.middles, strict=True)
            ]
        )

    def _phases(self, gain: Array, variance: Array) -> tuple[Array, Array, Array, Array]:
        """One phase for each band and path, from gains whose snapshots all bands share.

        Returns:
            The phases, `FreeFit.snr`, the factor by which weak snapshots raise a phase's deviation,
            and the variance that snapshots add where the bands disagree on them.
        """
        from scipy.special import gammainccinv  # Slow to import.

        spare = gain.shape[-1] - 1
        gain = gain / np.sqrt(variance)[..., None]
        power = np.vecdot(gain, gain).real
        is_seen = power > gammainccinv(spare + 1, ABSENT)
        snr = np.where(is_seen, power - spare, 0)
        if not spare:
            return np.angle(gain[..., 0]), snr, np.ones_like(snr), np.zeros_like(snr)
        by_path = (gain if self.is_locked else _aligned(gain)).swapaxes(-2, -3)
        values, vectors = np.linalg.eigh(by_path @ by_path.conj().mT)
        common = (vectors[..., -1] * np.sqrt(np.abs(values[..., -1:]))).mT
        shared = np.abs(common) ** 2
        excess = np.maximum(power - shared - spare - 4 * np.sqrt(spare), 0)
        inflation = np.where(is_seen, power / np.maximum(snr, 1), 1)
        return np.angle(common), snr, inflation, excess / np.maximum(2 * shared, 1)


def _position(capture: Capture, paths: Estimate) -> Array:
    """Rows x paths, in the order of `Space`."""
    rows = [capture.view.coordinates(unit_vectors(paths.angle_deg, paths.elevation_deg))]
    if capture.tx_view is not None and paths.departure_deg is not None:
        leaving = unit_vectors(paths.departure_deg, paths.departure_elevation_deg)
        rows.insert(0, capture.tx_view.coordinates(leaving))
    if paths.speed_m_s is not None:
        rows.insert(0, paths.speed_m_s)
    return np.vstack([*rows, paths.delay_ns])


def _by_fit(factor: Array, n_fits: int) -> Array:
    """A factor of the paths of all fits, with the fits on a new first axis."""
    n_bands, n_kinds, _, *rest = factor.shape
    return np.moveaxis(factor.reshape(n_bands, n_kinds, n_fits, -1, *rest), 2, 0)


def _aligned(gain: Array) -> Array:
    """Gains without the phase that each snapshot of a band has against the first band's."""
    products = gain * gain[..., :1, :, :].conj()
    turn = np.exp(-1j * np.angle(np.linalg.svd(products, full_matrices=False).Vh[..., :1, :]))
    before, after = (np.abs((products * t).sum(axis=-1)).sum(axis=-1) for t in (1, turn))
    return gain * np.where((after > WORTH_ALIGNING * before)[..., None, None], turn, 1)
