"""Add paths one at a time, for as long as that is the cheapest account of the capture.

Coloured noise and antenna errors can each swallow a path that is not yet in the model. So paths are
first added under white noise and ideal antennas, and only then under the full model.
"""

from dataclasses import replace

import numpy as np

from admm_cms.estimators.robust.choices import (
    choose_lobe,
    choose_offsets,
    choose_squint,
    distant_offsets,
    other_squint,
)
from admm_cms.estimators.robust.hypothesis import Hypothesis, refine, tune
from admm_cms.estimators.robust.receiver import DELAY
from admm_cms.estimators.robust.scan import NearFieldScan, Peak

OBVIOUS = 1.5
"""A path with this many levels of contrast is neither dense multipath nor antenna errors."""
PATIENCE = 6
"""With few antennas, colour can hold several paths, so this many in a row may fail to pay."""
WORTH_TRYING = 0.6
"""The share of the level that a peak of the scan needs, to be refined."""
DECIDED = 30.0
"""The log-likelihood by which squint, or its absence, is settled until the last review."""
CHOICES_AGAINST = 3
"""Missing paths can hide squint, so its absence must win this many times in a row."""
FAR_OFFSET_PRICE = 6.0
"""What offsets pay for having been sought over the whole window."""
PRECISELY = 2e-3
"""The last steps end when they promise less log-likelihood: 6% of a standard deviation is left."""


class Pursuit:
    """One search for paths.

    Attributes:
        fit: The best model, once `run` has returned.
        squint_rival: The same paths with the other choice of squint.
        rounds: The number of scans.
        converged: Whether the search ended before it reached the most paths allowed.
    """

    def __init__(self, scan: NearFieldScan, empty: Hypothesis, least: int, most: int) -> None:
        self.fit = self.squint_rival = empty
        self.rounds = 0
        self.converged = True
        self._scan = scan
        self._least = least
        self._most = most
        self._squint_decided = False
        self._clear_choices = 0
        self._many = any(receiver.has_many_antennas for receiver in empty.space.receivers)

    def run(self) -> "Pursuit":
        """Find the paths, review the choices, and refine to full precision."""
        fit, exhausted = self._grow_plain(self.fit)
        if not (exhausted and fit.is_plain):
            fit = self._grow_tuned(self._prune(fit))
        fit = self._prune(fit)
        self.converged = fit.n_paths < self._most
        for _ in range(self._least - fit.n_paths):
            fit = self._force(fit)
        if fit.n_paths:
            fit, self.squint_rival = choose_squint(choose_offsets(fit))
        self.fit = refine(fit, PRECISELY)
        return self

    def _grow_plain(self, fit: Hypothesis) -> tuple[Hypothesis, bool]:
        """The best tuned fit along a plain pursuit, and whether the pursuit ended at that fit."""
        best, failures = None, 0
        while fit.n_paths < self._most:
            base, peak = self._propose(fit)
            obvious = self._many and peak.contrast > OBVIOUS * fit.level
            if best is None and not obvious:
                best = tune(fit)
                if self._many and not best.is_plain:
                    return best, False
            grown = self._add(base, peak, fit.cost)
            if grown.cost >= fit.cost:
                best = best or tune(fit)
                return best, best is fit
            fit = self._review(grown)
            if obvious or self._many:
                best = None
                continue
            tuned = tune(fit)
            if best is None or tuned.cost < best.cost:
                best, failures = tuned, 0
            else:
                failures += 1
                if failures >= (PATIENCE if best.is_coloured else 1):
                    break
        return best or tune(fit), False

    def _grow_tuned(self, fit: Hypothesis) -> Hypothesis:
        """Add paths under the full model, which is tuned again for each."""
        n_samples = sum(observation.y[..., 0].size for observation in fit.observations)
        for _ in range(2 * self._most):
            if fit.n_paths >= self._most:
                break
            # The noise has taken up some of the path, so tuning may bring what is missing.
            needed = fit.cost + fit.level * min(0.5, fit.level / n_samples)
            grown = self._add(*self._propose(fit), needed)
            if grown.cost >= needed or grown.n_paths == fit.n_paths:
                break
            grown = tune(grown)
            if grown.cost >= fit.cost:
                break
            fit = self._review(grown)
        return fit

    def _propose(self, fit: Hypothesis) -> tuple[Hypothesis, Peak]:
        """The next path, and the fit to add it to, which has the squint that shows it best."""
        self.rounds += 1
        peak = self._scan(fit, fit.squint)
        if self._scan.sees_squint and not self._squint_decided:
            other = self._scan(fit, not fit.squint)
            if other.power > peak.power:
                return other_squint(fit), other
        return fit, peak

    def _add(self, fit: Hypothesis, peak: Peak, needed: float) -> Hypothesis:
        """The fit with one more path, refined while the cost `needed` is in reach."""
        n_gains = sum(len(observation.y) for observation in fit.observations)
        if needed < np.inf and peak.power - n_gains < WORTH_TRYING * (fit.level - n_gains):
            return fit
        grown = refine(replace(fit, paths=np.column_stack([fit.paths, peak.path])), needed=needed)
        return choose_lobe(grown, fit.n_paths) if grown.cost < needed else grown

    def _force(self, fit: Hypothesis) -> Hypothesis:
        """The fit with the best further path, however weak."""
        grown = self._add(*self._propose(fit), np.inf)
        return tune(grown) if np.isfinite(grown.cost) else fit

    def _review(self, fit: Hypothesis) -> Hypothesis:
        """Choose the offsets and the squint afresh, lest further paths be spent on their misfit."""
        fit = choose_offsets(fit)
        if not self._squint_decided:
            fit, rival = choose_squint(fit)
            self._clear_choices = self._clear_choices + 1 if rival.cost - fit.cost > DECIDED else 0
            self._squint_decided = self._clear_choices >= (1 if fit.squint else CHOICES_AGAINST)
        return fit

    def _prune(self, fit: Hypothesis) -> Hypothesis:
        """Drop the paths that the rest of the model has made needless."""
        while True:
            for index in self._doubtful(fit):
                rest = refine(replace(fit, paths=np.delete(fit.paths, index, axis=1)))
                if not fit.is_plain or not self._many:
                    rest = tune(rest)
                if rest.cost < fit.cost:
                    fit = rest
                    break
            else:
                return fit

    def _doubtful(self, fit: Hypothesis) -> list[int]:
        """The paths that are weak, or that others or the antennas' errors might stand in for."""
        loss = np.sum([band.loss_without() for band in fit.bands], axis=0)
        doubtful = loss < 2 * fit.level
        apart_ns = np.abs(fit.paths[DELAY] - fit.paths[DELAY, :, None])
        overshadowed = (apart_ns < fit.space.cell_ns) & (loss > loss[:, None])
        if self._many:
            grams = np.abs([band.gram for band in fit.bands]).sum(axis=0)
            norms = np.sqrt(grams.diagonal())
            overshadowed &= grams > 0.3 * np.outer(norms, norms)
        doubtful |= overshadowed.any(axis=1)
        return [int(index) for index in np.argsort(loss) if doubtful[index]]


def pursue(empty: Hypothesis, least: int, most: int) -> Pursuit:
    """Search with the bands' timing as it is, and again if they seem far apart."""
    scan = NearFieldScan(empty.space)
    found = Pursuit(scan, empty, least, most).run()
    offset_ns = distant_offsets(scan, empty, found.fit)
    if offset_ns is None:
        return found
    shifted = Pursuit(scan, replace(empty, offset_ns=offset_ns), least, most).run()
    return shifted if shifted.fit.cost + FAR_OFFSET_PRICE < found.fit.cost else found
