"""A model of the whole capture, its cost, and the steps that improve it without adding paths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from admm_cms.estimators.robust.band_fit import PLAIN_SNR, BandFit
from admm_cms.estimators.robust.calibration import Calibration, fit_calibration
from admm_cms.estimators.robust.colour import fit_colour
from admm_cms.estimators.robust.filter import PRICE as FILTER_PRICE
from admm_cms.estimators.robust.filter import Filter
from admm_cms.estimators.robust.halo import tether
from admm_cms.estimators.robust.observation import Observation
from admm_cms.estimators.robust.receiver import DELAY
from admm_cms.estimators.robust.space import NearFieldSpace
from admm_cms.likelihood.gains import with_band_offsets
from admm_cms.likelihood.newton import Schedule, Step, covariance_of, descend, newton_step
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
        filters: Each band's filter, or `None`.
        paths: Rows x paths: directions, curvatures, and delays in the first band.
        offset_ns: What each band adds to the delays. If all are zero, they are not fitted.
        squint: Whether the array's response changes over each band.
        beam: The rows of a beam's peak, if the first path stands for that beam and has a halo.
        plain_snr: The SNR from which a gain pays for its size, for all paths or each.
            See `PLAIN_SNR`.
    """

    space: NearFieldSpace
    level: float
    observations: tuple[Observation, ...]
    calibrations: tuple[Calibration | None, ...]
    filters: tuple[Filter | None, ...]
    paths: Array
    offset_ns: Array
    squint: bool = False
    beam: Array | None = None
    plain_snr: Array | float = PLAIN_SNR

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return self.paths.shape[1]

    @property
    def is_coloured(self) -> bool:
        """Whether any band's noise is coloured."""
        return any(observation.colour is not None for observation in self.observations)

    @property
    def has_halo(self) -> bool:
        """Whether the noise holds unresolved echoes around the first path."""
        return self.beam is not None

    @property
    def is_filtered(self) -> bool:
        """Whether any band has a filter."""
        return any(self.filters)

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
            parts = self.calibrations[k], self.filters[k]
            bands.append(BandFit(observation, paths, self.squint, *parts, self.plain_snr))
        return bands

    @property
    def misfit(self) -> float:
        """The part of the cost that `refine` lowers."""
        return sum(band.misfit for band in self.bands) + self._strain

    @property
    def _strain(self) -> float:
        """What the first path pays for lying away from its beam."""
        if self.beam is None:
            return 0.0
        return float(tether(self.space.spread) @ (self.paths[:, 0] - self.beam) ** 2) / 2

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
        # Each path leaves the noise less freedom, so noise brings the next one more.
        n_samples = sum(observation.y.size for observation in self.observations)
        used = (n_gains + 0.5) * np.arange(1, self.n_paths + 1)
        cost += (self.level - n_gains) * np.sum(used / np.maximum(n_samples - used, 1))
        if self.squint:
            cost += SQUINT_PRICE
        if self.is_filtered:
            cost += FILTER_PRICE * len(self.bands)
        return float(cost + self._strain + OFFSET_PRICE * np.count_nonzero(self.offset_ns))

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
        if self.beam is not None:  # Not in the equations, for it adds nothing to what data tell.
            first, pull = np.arange(0, size, self.n_paths), tether(self.space.spread)
            fisher, ascent = fisher.copy(), ascent.copy()
            fisher[first, first] += pull
            ascent[first] -= pull * (self.paths[:, 0] - self.beam)
        rising = ascent[:size].reshape(self.paths.shape) > 0
        held_low = (self.paths <= self.space.lower[:, None]) & ~rising
        held_high = (self.paths >= self.space.upper[:, None]) & rising
        moving = np.concatenate([~(held_low | held_high).ravel(), self.offset_ns != 0])
        if free_offsets:
            moving[size + 1 :] = True
        step = newton_step(fisher[moving][:, moving], ascent[moving], damping + 1e-10)
        change = np.zeros(ascent.size)
        change[moving] = step.change
        promise = step.promise + sum(band.quadratic.own_promise for band in self.bands)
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
        parts = []
        for k, band in enumerate(self.bands):
            own = taken + (paths - unbounded)
            own[DELAY] += offset_change[k]
            parts.append(band.moved(own, share))
        calibrations, filters = zip(*parts, strict=True)
        offset_ns = self.offset_ns + offset_change
        return replace(
            self, paths=paths, offset_ns=offset_ns, calibrations=calibrations, filters=filters
        )

    def covariance(self) -> Array:
        """Of the paths' rows and then every band's offset, which is zero where it is not fitted."""
        fisher, _ = self._equations
        free = np.concatenate([np.ones(self.paths.size, bool), self.offset_ns != 0])
        covariance = np.zeros_like(fisher)
        covariance[np.ix_(free, free)] = covariance_of(fisher[np.ix_(free, free)])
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
        tuned = _first_round(fit) if fit.is_plain else with_colours(_with_calibrations(fit))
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
    coloured = with_colours(fit)
    return calibrated if coloured is fit else _with_calibrations(coloured)


def _with_calibrations(fit: Hypothesis) -> Hypothesis:
    if (
        fit.has_halo
    ):  # It holds the first path's errors, which could otherwise turn that path anywhere.
        return fit
    n_taken = 1 + fit.space.directions.size
    calibrations = tuple(
        fit_calibration(
            b.antenna_match, b.antenna_energy, b.calibrated_weight, b.calibration, n_taken
        )
        for b in fit.bands
    )
    return fit if calibrations == fit.calibrations else replace(fit, calibrations=calibrations)


def with_colours(fit: Hypothesis) -> Hypothesis:
    """The fit with each band's colour of noise fitted to its residual."""
    observations = []
    for band in fit.bands:
        observation = band.observation
        colour = None
        if fit.has_halo or band.looks_coloured:
            halo = band.around(0) if fit.has_halo else None
            lattice = observation.receiver.lattice
            colour = fit_colour(lattice, band.plain_residual, observation.colour, halo)
        if colour is not observation.colour:
            observation = replace(observation, colour=colour)
        observations.append(observation)
    if tuple(observations) == fit.observations:
        return fit
    return replace(fit, observations=tuple(observations))
