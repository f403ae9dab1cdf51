"""One band's likelihood at given paths, with their gains and the noise level fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.robust.calibration import Calibration
from admm_cms.estimators.robust.colour import Colour, looks_coloured
from admm_cms.estimators.robust.receiver import Receiver
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.gains import ascent, fisher, for_each_slope, loaded_inverse
from admm_cms.likelihood.noise import fitted_noise
from admm_cms.likelihood.snapshots import equivalent_snapshots
from admm_cms.model.arrays import Array

NOISE_FLOOR = 1e-7
"""Noise is taken as at least this share of a band's power, so that noiseless fits end."""
MOST_CANCELLED = 10.0
"""Paths may together hold this many times the band's energy. More is a fit to something else."""
MOST_CANCELLED_BY_FEW = 3.0
"""The same for few antennas, whose errors a cancelling pair imitates well."""
PLAIN_SNR = 30.0
"""A gain costs log(1 + SNR / this): the digits that it has beyond those of a path just detected.

Without that, extra paths would be a cheaper account of a few antennas' errors than the errors are,
and two close paths could merge into a pair of huge gains that cancel.
"""


@dataclass(frozen=True, eq=False)
class Observation:
    """A band's data under one colour of noise.

    Attributes:
        receiver: The band's antennas and tones.
        y: Snapshots x any outer axes x antennas x coordinates, of unit mean power.
        colour: The noise's shape, or `None` for white.
    """

    receiver: Receiver
    y: Array
    colour: Colour | None = None

    def whiten(self, values: Array) -> Array:
        """Anything whose last axis is the coordinates, in those where the noise is white."""
        return values if self.colour is None else values @ self.colour.whitener

    @cached_property
    def white_y(self) -> Array:
        """`y`, whitened."""
        return self.whiten(self.y)

    @cached_property
    def energy(self) -> float:
        """The energy of `white_y`."""
        return float(np.vdot(self.white_y, self.white_y).real)

    @cached_property
    def projector(self) -> Array:
        """The basis's projector, followed by the whitener."""
        return self.whiten(self.receiver.basis.projector)

    @property
    def colour_cost(self) -> float:
        """What the colour adds to the negative log-likelihood."""
        if self.colour is None:
            return 0.0
        return self.y[..., 0].size * self.colour.log_det + self.colour.price


class Quadratic(NamedTuple):
    """The log-likelihood around a fit, over each row of all paths in turn.

    The gains and the antennas' errors are eliminated. After a step of the paths, the errors are
    best moved by `error_step - error_response @ step`, which alone would gain `error_promise`.
    """

    fisher: Array
    ascent: Array
    error_step: Array = np.zeros(0)
    error_response: Array = np.zeros(0)
    error_promise: float = 0.0


class BandFit:
    """The gains of paths in one band. `paths` holds the delays that this band sees."""

    def __init__(
        self, observation: Observation, paths: Array, squint: bool, calibration: Calibration | None
    ) -> None:
        self.observation = observation
        self.paths = paths
        self.squint = squint
        self.calibration = calibration

        self._factors = observation.receiver.factors(paths, squint, observation.projector)
        if calibration is not None:
            self._factors[-2] *= calibration.gains()
        self._atoms = Atoms(*[factor[:1] for factor in self._factors])
        y: Array = observation.white_y
        self.gram = self._atoms.gram()
        self.inverse_gram, self.gain = _gains(self.gram, self._atoms.correlate(y), observation)
        self._signal = self._atoms.synthesise(self.gain)
        self.residual = y - self._signal

        left = np.vdot(self.residual, self.residual).real + NOISE_FLOOR * observation.energy
        self.weight, self.misfit = map(float, fitted_noise(left, y.size))
        energy = np.vecdot(self.gain, self.gain).real * self.gram.diagonal().real
        self.path_snr = self.weight * energy
        self.misfit += len(y) * float(np.log1p(self.path_snr / (len(y) * PLAIN_SNR)).sum())
        if calibration is not None:
            self.misfit += calibration.misfit()
        most = MOST_CANCELLED if observation.receiver.has_many_antennas else MOST_CANCELLED_BY_FEW
        if energy.sum() > most * observation.energy:
            self.misfit = np.inf

    @cached_property
    def cost(self) -> float:
        """The negative log-likelihood, with the prices of the colour and the antennas' errors."""
        cost = self.misfit + self.observation.colour_cost
        if self.calibration is not None:
            cost += self.calibration.price(2 * self.weight * self.antenna_energy)
        return cost

    @cached_property
    def antenna_energy(self) -> Array:
        """Each antenna's energy in the fitted paths."""
        return _by_antenna(np.vecdot(self._signal, self._signal).real)

    @cached_property
    def antenna_match(self) -> Array:
        """Each antenna's inner product of the fitted paths with the residual."""
        return _by_antenna(np.vecdot(self._signal, self.residual))

    @cached_property
    def looks_coloured(self) -> bool:
        """Whether the residual, not whitened, is above the floor and far from white."""
        residual = self.plain_residual
        if np.vdot(residual, residual).real < NOISE_FLOOR * residual.size:
            return False
        return looks_coloured(self.observation.receiver.lattice, residual)

    @cached_property
    def plain_residual(self) -> Array:
        """The residual as samples x coordinates, not whitened."""
        rows = self.residual.reshape(-1, self.residual.shape[-1])
        colour = self.observation.colour
        return rows if colour is None else rows @ colour.root

    def loss_without(self) -> Array:
        """The log-likelihood that each path's removal would lose, if the others stayed put."""
        power = np.sum(np.abs(self.gain) ** 2, axis=1)
        return self.weight * power / self.inverse_gram.diagonal().real

    @cached_property
    def quadratic(self) -> Quadratic:
        """The Gauss-Newton model of the log-likelihood."""
        atoms = Atoms(*self._factors)
        gram, sizes = atoms.gram(), for_each_slope(self.gain, atoms)
        seen = atoms.correlate(self.observation.white_y)
        known = Quadratic(
            self.weight * fisher(gram, self.inverse_gram, sizes),
            self.weight * ascent(gram, seen, self.gain, sizes),
        )
        return known if self.calibration is None else self._without_errors(known, atoms, gram)

    def _without_errors(self, known: Quadratic, atoms: Atoms, gram: Array) -> Quadratic:
        """Eliminate the antennas' errors."""
        assert self.calibration is not None
        n_paths, n_antennas = atoms.n_paths, self.residual.shape[-2]
        # Only the gains' products matter, so many snapshots are as good as one for each path.
        gain = equivalent_snapshots(self.gain.T).T
        signal = self._signal if gain.shape == self.gain.shape else self._atoms.synthesise(gain)
        overlap = atoms.correlate_by_antenna(signal).reshape(len(gram), -1)
        with_paths = overlap[:n_paths]
        with_slopes = overlap[n_paths:] - gram[n_paths:, :n_paths] @ self.inverse_gram @ with_paths
        with_slopes = with_slopes.reshape(len(with_slopes), -1, n_antennas)
        cross = (for_each_slope(gain, atoms).conj()[:, :, None] * with_slopes).sum(axis=1)
        cross = 2 * self.weight * np.hstack([cross.real, -cross.imag])

        prior = np.repeat(1 / self.calibration.variance, n_antennas)
        match = 2 * self.weight * self.antenna_match
        rise = np.concatenate([match.real, match.imag]) - prior * self.calibration.error.ravel()
        diagonal = np.tile(2 * self.weight * self.antenna_energy, 2) + prior
        values, vectors = np.linalg.eigh(self.inverse_gram)
        root = np.sqrt(2 * self.weight * np.abs(values))[:, None] * vectors.conj().T
        taken = (root @ with_paths).reshape(-1, n_antennas)
        taken = np.block([[taken.real, -taken.imag], [taken.imag, taken.real]])
        solved = _solve_downdated(diagonal, taken, np.column_stack([rise, cross.T]))

        step, response = solved[:, 0], solved[:, 1:]
        left = known.fisher - cross @ response
        return Quadratic(left, known.ascent - cross @ step, step, response, rise @ step / 2)


def _by_antenna(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1]).sum(axis=0)


def _gains(gram: Array, seen: Array, observation: Observation) -> tuple[Array, Array]:
    """The loaded Gram matrix's inverse, and the gains: least squares, reweighted by their price."""
    norms = gram.diagonal().real
    unseen = 1e-30  # This ridge keeps the paths solvable that this band does not see.
    gain = loaded_inverse(gram, unseen) @ seen
    left = max(observation.energy - np.vdot(seen, gain).real, NOISE_FLOOR * observation.energy)
    weight = observation.y.size / left
    snr = weight * norms * np.vecdot(gain, gain).real / seen.shape[1]
    inverse = loaded_inverse(gram, unseen + norms / (PLAIN_SNR + snr))
    return inverse, inverse @ seen


def _solve_downdated(diagonal: Array, taken: Array, right: Array) -> Array:
    """Solve with diag(diagonal) - taken.T @ taken, in the smaller of its two dimensions."""
    if len(taken) >= diagonal.size:
        return np.linalg.solve(np.diag(diagonal) - taken.T @ taken, right)
    scaled = taken / diagonal
    core = np.eye(len(taken)) - scaled @ taken.T
    return right / diagonal[:, None] + scaled.T @ np.linalg.solve(core, scaled @ right)
