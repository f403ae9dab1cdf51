"""A model of the whole capture, its cost, and the steps that improve it without adding paths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from admm_cms.estimators.robust.band_fit import PLAIN_SNR, BandFit, Observation
from admm_cms.estimators.robust.calibration import Calibration, fit_calibration
from admm_cms.estimators.robust.colour import fit_colour
from admm_cms.estimators.robust.receiver import DELAY
from admm_cms.estimators.robust.space import NearFieldSpace
from admm_cms.likelihood.gains import with_band_offsets
from admm_cms.likelihood.newton import Schedule, Step, descend, newton_step
from admm_cms.model.arrays import Array

SQUINT_PRICE = 2.0
"""The log-likelihood that squint must bring. Below it, the paper's model stands."""
OFFSET_PRICE = 6.0
"""The log-likelihood that each band's timing offset must bring."""
NEWTON_STEPS = 30
ROUGHLY = 0.7
"""While paths are being added, steps end when they promise less log-likelihood than this."""
TUNING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One hypothesis about a capture. Everything that follows from it is computed when first used.

    Attributes:
        space: The bounds of the paths.
        level: The log-likelihood that a path must bring.
        observations: Each band's data and colour of noise.
        calibrations: Each band's antenna errors, or `None`.
        paths: Rows x paths: directions, curvatures, and delays in the first band.
        offset_ns: What each band adds to the delays. If all are zero, they are not fitted.
        squint: Whether the array's response changes over each band.
    """

    space: NearFieldSpace
    level: float
    observations: tuple[Observation, ...]
    calibrations: tuple[Calibration | None, ...]
    paths: Array
    offset_ns: Array
    squint: bool = False

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return self.paths.shape[1]

    @property
    def is_coloured(self) -> bool:
        """Whether any band's noise is coloured."""
        return any(observation.colour is not None for observation in self.observations)

    @property
    def is_plain(self) -> bool:
        """Whether the noise is white and the antennas are alike."""
        return not self.is_coloured and all(part is None for part in self.calibrations)

    @cached_property
    def bands(self) -> list[BandFit]:
        """Each band's gains and residual."""
        bands = []
        for k, observation in enumerate(self.observations):
            paths = self.paths.copy()
            paths[DELAY] += self.offset_ns[k]
            bands.append(BandFit(observation, paths, self.squint, self.calibrations[k]))
        return bands

    @property
    def misfit(self) -> float:
        """The part of the cost that `refine` lowers."""
        return sum(band.misfit for band in self.bands)

    @cached_property
    def cost(self) -> float:
        """The negative log-likelihood, with a price for everything that was fitted."""
        n_gains = sum(len(observation.y) for observation in self.observations)
        # Like its gains, the place of a strong path costs its extra digits.
        snr = np.sum([band.path_snr for band in self.bands], axis=0)
        places = np.log(np.maximum(snr / (n_gains * PLAIN_SNR), 1)).sum()
        # A path at the level has already paid this much for its gains.
        paid = n_gains * np.log1p(self.level / (n_gains * PLAIN_SNR))
        cost = sum(band.cost for band in self.bands) + (self.level - paid) * self.n_paths + places
        if self.squint:
            cost += SQUINT_PRICE
        return float(cost + OFFSET_PRICE * np.count_nonzero(self.offset_ns))

    @cached_property
    def _equations(self) -> tuple[Array, Array]:
        """The Fisher matrix and the gradient, over the paths' rows and then every band's offset."""
        fisher = with_band_offsets([band.quadratic.fisher for band in self.bands], self.n_paths)
        ascent = with_band_offsets([band.quadratic.ascent for band in self.bands], self.n_paths)
        # No parameter is less certain than its bounds are wide.
        width = np.maximum(self.space.upper - self.space.lower, 1e-9)
        fisher[np.diag_indices_from(fisher)] += self._per_parameter(1 / width**2)
        return fisher, ascent

    def _per_parameter(self, values: Array) -> Array:
        """A value for each row, spread over all parameters."""
        return values.repeat([self.n_paths] * (values.size - 1) + [self.n_paths + len(self.bands)])

    def step(self, damping: float = 0.0, *, free_offsets: bool = False) -> Step:
        """The Gauss-Newton step of the paths and offsets that are not held at a bound."""
        fisher, ascent = self._equations
        size = self.paths.size
        rising = ascent[:size].reshape(self.paths.shape) > 0
        held_low = (self.paths <= self.space.lower[:, None]) & ~rising
        held_high = (self.paths >= self.space.upper[:, None]) & rising
        moving = np.concatenate([~(held_low | held_high).ravel(), self.offset_ns != 0])
        if free_offsets:
            moving[size + 1 :] = True
        step = newton_step(fisher[moving][:, moving], ascent[moving], damping + 1e-10)
        change = np.zeros(ascent.size)
        change[moving] = step.change
        promise = step.promise + sum(band.quadratic.error_promise for band in self.bands)
        return Step(change, promise, damping)

    def moved(self, step: Step) -> "Hypothesis":
        """The fit after a step, which its damping, the main lobe and the bounds may shorten."""
        change, size = step.change, self.paths.size
        turn = np.abs(change * self._per_parameter(self.space.spread)).max()
        share = 1 / (1 + step.damping) / max(1.0, turn)
        taken = share * change[:size].reshape(self.paths.shape)
        unbounded = self.space.moved(self.paths, taken)
        paths = self.space.clipped(unbounded)
        offset_change = share * change[size:]
        calibrations = []
        for k, band in enumerate(self.bands):
            calibration = band.calibration
            if calibration is not None:
                own = taken + (paths - unbounded)
                own[DELAY] += offset_change[k]
                shift = share * band.quadratic.error_step
                shift -= band.quadratic.error_response @ own.ravel()
                error = np.clip(calibration.error + shift.reshape(2, -1), -5, 5)
                calibration = replace(calibration, error=error)
            calibrations.append(calibration)
        offset_ns = self.offset_ns + offset_change
        return replace(self, paths=paths, offset_ns=offset_ns, calibrations=tuple(calibrations))

    def covariance(self) -> Array:
        """Of the paths' rows and then every band's offset, which is zero where it is not fitted."""
        fisher, _ = self._equations
        free = np.concatenate([np.ones(self.paths.size, bool), self.offset_ns != 0])
        system = fisher[free][:, free]
        system[np.diag_indices_from(system)] *= 1 + 1e-12
        covariance = np.zeros_like(fisher)
        covariance[np.ix_(free, free)] = np.linalg.inv(system)
        return covariance


def refine(fit: Hypothesis, settled: float = ROUGHLY, needed: float = np.inf) -> Hypothesis:
    """Damped Gauss-Newton steps. Give up once the cost `needed` is out of reach."""
    if not fit.n_paths or not np.isfinite(fit.misfit):
        return fit
    schedule = Schedule(settled, NEWTON_STEPS, least_gain=settled)
    return descend(fit, schedule, needed, lambda model: model.cost)


def tune(fit: Hypothesis) -> Hypothesis:
    """Fit the antennas' errors and the noise's colour, in turn with the paths."""
    for _ in range(TUNING_ROUNDS):
        tuned = _first_round(fit) if fit.is_plain else _with_colours(_with_calibrations(fit))
        if tuned is fit:
            break
        tuned = refine(tuned)
        gain = fit.cost - tuned.cost
        if gain > 0:
            fit = tuned
        needless = any(b.observation.colour and not b.looks_coloured for b in fit.bands)
        if not gain > (0 if needless else fit.level):
            break
    return fit


def _first_round(fit: Hypothesis) -> Hypothesis:
    """Antenna errors if they leave white noise. Else colour first, lest they take a part of it."""
    calibrated = _with_calibrations(fit)
    if all(
        new.weight > 2 * old.weight for new, old in zip(calibrated.bands, fit.bands, strict=True)
    ):
        calibrated = refine(calibrated)  # Errors this large have also bent the paths.
    if not any(band.looks_coloured for band in calibrated.bands):
        return calibrated
    coloured = _with_colours(fit)
    return calibrated if coloured is fit else _with_calibrations(coloured)


def _with_calibrations(fit: Hypothesis) -> Hypothesis:
    n_taken = 1 + fit.space.directions.size
    calibrations = tuple(
        fit_calibration(b.antenna_match, b.antenna_energy, b.weight, b.calibration, n_taken)
        for b in fit.bands
    )
    return fit if calibrations == fit.calibrations else replace(fit, calibrations=calibrations)


def _with_colours(fit: Hypothesis) -> Hypothesis:
    observations = []
    for band in fit.bands:
        observation = band.observation
        colour = None
        if band.looks_coloured:
            lattice = observation.receiver.lattice
            colour = fit_colour(lattice, band.plain_residual, observation.colour)
        if colour is not observation.colour:
            observation = replace(observation, colour=colour)
        observations.append(observation)
    if tuple(observations) == fit.observations:
        return fit
    return replace(fit, observations=tuple(observations))
