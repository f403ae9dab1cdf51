"""One band's likelihood at given paths, with their gains and the noise level fitted."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from admm_cms.estimators.robust.calibration import Calibration
from admm_cms.estimators.robust.colour import looks_coloured
from admm_cms.estimators.robust.filter import Filter, rough_saving
from admm_cms.estimators.robust.halo import LAG_CELLS
from admm_cms.estimators.robust.observation import Observation
from admm_cms.estimators.robust.quadratic import Quadratic, solve_downdated
from admm_cms.estimators.robust.receiver import DELAY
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


class BandFit:
    """The gains of paths in one band. `paths` holds the delays that this band sees."""

    def __init__(
        self,
        observation: Observation,
        paths: Array,
        squint: bool,
        calibration: Calibration | None,
        filter: Filter | None,
        plain_snr: Array | float = PLAIN_SNR,
    ) -> None:
        self.observation = observation
        self.paths = paths
        self.squint = squint
        self.calibration = calibration
        self.filter = filter

        self.projector = observation.projector
        if filter is not None:
            shapes = observation.receiver.shapes
            self.projector = observation.whiten(shapes.projector(filter.response(shapes)))
        self._factors = observation.receiver.factors(paths, squint, self.projector)
        if calibration is not None:
            self._factors[-2] *= calibration.gains()
        self._atoms = Atoms(*[factor[:1] for factor in self._factors])
        y: Array = observation.white_y
        self.gram = self._atoms.gram()
        seen = self._atoms.correlate(y)
        self.inverse_gram, self.gain = _gains(self.gram, seen, observation, plain_snr)
        self._signal = self._atoms.synthesise(self.gain)
        self.residual = y - self._signal

        left = np.vdot(self.residual, self.residual).real + NOISE_FLOOR * observation.energy
        self.weight, self.misfit = map(float, fitted_noise(left, y.size))
        energy = np.vecdot(self.gain, self.gain).real * self.gram.diagonal().real
        self.path_snr = self.weight * energy
        self.misfit += len(y) * float(np.log1p(self.path_snr / (len(y) * plain_snr)).sum())
        if calibration is not None:
            self.misfit += calibration.misfit()
        if filter is not None:
            self.misfit += filter.misfit()
        most = MOST_CANCELLED if observation.receiver.has_many_antennas else MOST_CANCELLED_BY_FEW
        if energy.sum() > most * observation.energy:
            self.misfit = np.inf

    @cached_property
    def cost(self) -> float:
        """The negative log-likelihood, with the prices of the colour, the errors and the filter."""
        cost = self.misfit + self.observation.colour_cost
        if self.calibration is not None:
            cost += self.calibration.price(2 * self.weight * self.antenna_energy)
        if self.filter is not None:
            cost += self.filter.price(self.precision)
        return cost

    @property
    def precision(self) -> float:
        """About the Fisher information on a factor that multiplies all paths."""
        return 2 * self.weight * float(self.antenna_energy.sum())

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
        return self._unwhitened(self.residual)

    def _unwhitened(self, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        colour = self.observation.colour
        return rows if colour is None else rows @ colour.root

    def around(self, index: int) -> Array:
        """Lags x coordinates: unit paths where the halo of one lies, filtered and not whitened."""
        receiver = self.observation.receiver
        delay_ns = self.paths[DELAY, index] + receiver.cell_ns * LAG_CELLS
        values = receiver.basis.at_nodes(delay_ns) * receiver.sees(delay_ns)[:, None]
        return self._unwhitened(values @ self.projector) / np.linalg.norm(receiver.basis.moduli)

    @property
    def calibrated_weight(self) -> float:
        """What `weight` would be, if each antenna's gain and phase were fitted freely."""
        count, match = self.residual.size, self.antenna_match
        taken = self.weight * np.sum(np.abs(match) ** 2 / (self.antenna_energy + 1e-300))
        freed = match.size - 1 if self.calibration is None else 0
        return self.weight * max((count - freed) / max(count - taken, 1e-3 * count), 1)

    def gain_of(self, promise: float) -> float:
        """The log-likelihood that a promise brings, once the noise's level has fallen with it."""
        count = self.residual.size
        return -count * float(np.log1p(-min(promise / count, 0.999)))

    def loss_without(self) -> Array:
        """The log-likelihood that each path's removal would lose, if the others stayed put."""
        power = np.sum(np.abs(self.gain) ** 2, axis=1)
        return self.weight * power / self.inverse_gram.diagonal().real

    @cached_property
    def quadratic(self) -> Quadratic:
        """The Gauss-Newton model of the log-likelihood."""
        if self.filter is None:
            return self._joint(None)
        is_free = self.filter.is_free
        joint, prior = self._joint(is_free), 1 / self.filter.variance[is_free]
        sizes = np.arange(self.paths.size, joint.ascent.size)
        joint.fisher[sizes, sizes] += prior
        joint.ascent[sizes] -= prior * self.filter.size[is_free]
        return joint.without_last(sizes.size)

    def moved(self, step: Array, share: float) -> tuple[Calibration | None, Filter | None]:
        """The errors and the filter after a step of the paths, and this share of their own."""
        calibration, filter = self.calibration, self.filter
        shift = share * self.quadratic.own_step - self.quadratic.own_response @ step.ravel()
        if filter is not None:
            own, shift = np.split(shift, [np.count_nonzero(filter.is_free)])
            filter = filter.moved(own)
        if calibration is not None:
            error = np.clip(calibration.error + shift.reshape(2, -1), -5, 5)
            calibration = replace(calibration, error=error)
        return calibration, filter

    def filter_promise(self) -> float:
        """Roughly the cost that a filter could save. It is quick."""
        colour, shapes = self.observation.colour, self.observation.receiver.shapes
        rows = self.residual.reshape(-1, self.residual.shape[-1])
        if colour is not None:
            rows = rows @ colour.whitener.conj().T
        match = shapes.match(self._unwhitened(self._signal), rows)
        parts = np.array([match.real, match.imag])
        return rough_saving(2 * self.weight**2 * parts**2 / (self.precision + 1e-30))

    def filter_equations(self) -> tuple[Array, Array]:
        """The Fisher matrix and the gradient of all the filter's sizes, if the paths stay put."""
        joint = self._joint(np.ones((2, self.observation.receiver.shapes.count), bool))
        sizes = slice(self.paths.size, None)
        return joint.fisher[sizes, sizes], joint.ascent[sizes]

    def _joint(self, is_free: Array | None) -> Quadratic:
        """The model over the paths' rows, and then over these sizes of the filter."""
        atoms = Atoms(*self._factors)
        gram, sizes = atoms.gram(), for_each_slope(self.gain, atoms)
        seen = atoms.correlate(self.observation.white_y)
        matrix = fisher(gram, self.inverse_gram, sizes)
        rise = ascent(gram, seen, self.gain, sizes)
        slopes = np.empty((0, *self.residual.shape), complex)
        if is_free is not None:
            whole, slopes, cross = self._filter_slopes(atoms, is_free)
            cross = 2 * np.einsum("cs,cks->ck", sizes.conj(), cross).real
            rows = slopes.reshape(len(slopes), -1).view(float)
            whole = whole.reshape(len(whole), -1).view(float)
            matrix = np.block([[matrix, cross], [cross.T, 2 * rows @ whole.T]])
            rise = np.concatenate([rise, 2 * whole @ self.residual.ravel().view(float)])
        nothing = np.zeros(0), np.zeros((0, rise.size))
        known = Quadratic(self.weight * matrix, self.weight * rise, *nothing)
        if self.calibration is None:
            return known
        return self._without_errors(known, atoms, gram, slopes)

    def _filter_slopes(self, atoms: Atoms, is_free: Array) -> tuple[Array, Array, Array]:
        """The signal's slopes by some sizes of the filter, and what the gains leave of them.

        The third is the inner products of the latter with the paths' slopes, as columns x sizes x
        snapshots.
        """
        part, shape = np.nonzero(is_free)
        shapes, plain = self.observation.receiver.shapes, self._unwhitened(self._signal)
        shaped = self.observation.whiten(shapes.applied(plain, shape.max() + 1))
        whole = (shaped[shape] * (1j**part)[:, None, None]).reshape(-1, *self.residual.shape[1:])
        left = whole - self._atoms.synthesise(self.inverse_gram @ self._atoms.correlate(whole))
        cross = atoms.correlate(left)[atoms.n_paths :].reshape(-1, shape.size, len(self.residual))
        each = (shape.size, *self.residual.shape)
        return whole.reshape(each), left.reshape(each), cross

    def _without_errors(
        self, known: Quadratic, atoms: Atoms, gram: Array, filter_slopes: Array
    ) -> Quadratic:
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
        with_filter = np.vecdot(filter_slopes, self._signal)
        cross = np.vstack([cross, with_filter.sum(axis=tuple(range(1, with_filter.ndim - 1)))])
        cross = 2 * self.weight * np.hstack([cross.real, -cross.imag])

        prior = np.repeat(1 / self.calibration.variance, n_antennas)
        match = 2 * self.weight * self.antenna_match
        rise = np.concatenate([match.real, match.imag]) - prior * self.calibration.error.ravel()
        diagonal = np.tile(2 * self.weight * self.antenna_energy, 2) + prior
        values, vectors = np.linalg.eigh(self.inverse_gram)
        root = np.sqrt(2 * self.weight * np.abs(values))[:, None] * vectors.conj().T
        taken = (root @ with_paths).reshape(-1, n_antennas)
        taken = np.block([[taken.real, -taken.imag], [taken.imag, taken.real]])
        solved = solve_downdated(diagonal, taken, np.column_stack([rise, cross.T]))

        step, response = solved[:, 0], solved[:, 1:]
        left = known.fisher - cross @ response
        return Quadratic(left, known.ascent - cross @ step, step, response, rise @ step / 2)


def _by_antenna(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1]).sum(axis=0)


def _gains(
    gram: Array, seen: Array, observation: Observation, plain_snr: Array | float
) -> tuple[Array, Array]:
    """The loaded Gram matrix's inverse, and the gains: least squares, reweighted by their price."""
    norms = gram.diagonal().real
    unseen = 1e-30  # This ridge keeps the paths solvable that this band does not see.
    gain = loaded_inverse(gram, unseen) @ seen
    left = max(observation.energy - np.vdot(seen, gain).real, NOISE_FLOOR * observation.energy)
    weight = observation.y.size / left
    snr = weight * norms * np.vecdot(gain, gain).real / seen.shape[1]
    inverse = loaded_inverse(gram, unseen + norms / (plain_snr + snr))
    return inverse, inverse @ seen
