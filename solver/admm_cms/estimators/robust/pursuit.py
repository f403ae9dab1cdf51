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
    evened,
    off_the_edges,
    other_squint,
    with_filters,
    without_filters,
    without_offsets,
)
from admm_cms.estimators.robust.crowd import (
    CROWD,
    crowd_of,
    is_small,
    may_be_crowded,
    stands_alone,
    with_halo,
    without_pieces,
)
from admm_cms.estimators.robust.hypothesis import Hypothesis, refine, tune
from admm_cms.estimators.robust.receiver import DELAY
from admm_cms.estimators.robust.scan import NearFieldScan, Peak

OBVIOUS = 1.5
"""A path with this many levels of contrast is neither dense multipath nor antenna errors."""
TOWERING = 50.0
"""Nor is one with this many levels of power, which only a window of many cells can show."""
FEW_PATHS, MANY_PATHS = 3, 8
"""The more paths a fit has, the less a few antennas' errors can have made them."""
GHOST = 20.0
"""A peak this many times weaker than the paths at its delay may be their antennas' errors."""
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
STAND_INS = 2
"""This many further paths are tried in place of a filter or of the bands' offsets."""
MIMICKED_CELLS = 0.3
"""Two paths that were fitted as one can pass for an offset of this many resolution cells."""
HOPELESS = 3.0
"""A rival that starts this many levels behind is given up."""
PRECISELY = 2e-3
"""The last steps end when they promise less log-likelihood: 6% of a standard deviation is left."""


class Pursuit:
    """One search for paths.

    Attributes:
        fit: The best model, once `run` has returned.
        cost: Its cost, before its close paths were `evened`.
        squint_rival: The same paths with the other choice of squint.
        rounds: The number of scans.
        converged: Whether the search ended before it reached the most paths allowed.
    """

    def __init__(self, scan: NearFieldScan, start: Hypothesis, least: int, most: int) -> None:
        self.fit = self.squint_rival = start
        self.cost = np.inf
        self.rounds = 0
        self.converged = True
        self._scan = scan
        self._least = least
        self._most = most
        self._pruned: Hypothesis | None = None
        self._squint_decided = False
        self._clear_choices = 0
        self._many = any(receiver.has_many_antennas for receiver in start.space.receivers)

    def run(self) -> "Pursuit":
        """Find the paths, review the choices, and refine to full precision."""
        start = self.fit
        fit = self._sparse(self._review(refine(start)) if start.n_paths else start)
        if may_be_crowded(fit) and fit.n_paths > self._least:
            fit = self._or_with_halo(replace(start, paths=start.space.empty()), fit)
        self.converged = fit.n_paths < self._most
        for _ in range(self._least - fit.n_paths):
            fit = self._force(fit)
        if fit.n_paths:
            fit = off_the_edges(fit)
            fit, self.squint_rival = choose_squint(choose_offsets(fit))
        fit = refine(fit, PRECISELY)
        self.cost, self.fit = fit.cost, evened(fit, PRECISELY)
        return self

    def _sparse(self, start: Hypothesis) -> Hypothesis:
        """The paths, without a halo."""
        fit, exhausted = self._grow_plain(start)
        if not (exhausted and fit.is_plain):
            fit = self._grow_tuned(self._prune(fit))
        fit = self._prune(fit)
        while (filtered := with_filters(fit, fit.cost - 1)) is not fit:
            fit = self._prune(self._grow_tuned(self._prune(tune(filtered))))
        if fit.n_paths > 2 and not fit.is_filtered and not stands_alone(fit):
            fit = self._or_joined(fit)
        if fit.is_filtered:
            fit = self._or_regrown(fit, without_filters(fit))
        if 0 < np.abs(fit.offset_ns).max() < MIMICKED_CELLS * fit.space.cell_ns:
            fit = self._or_regrown(fit, without_offsets(fit))
        return fit

    def _grow_plain(self, fit: Hypothesis) -> tuple[Hypothesis, bool]:
        """The best tuned fit along a plain pursuit, and whether the pursuit ended at that fit."""
        best: Hypothesis | None = None
        failures, exhausted = 0, False
        while True:
            is_last = fit.n_paths >= self._most
            if not is_last:
                base, peak = self._propose(fit)
            is_tuned = is_last or not self._is_obvious(fit, peak)
            if is_tuned:
                tuned = tune(fit)
                if self._many or best is None or tuned.cost < best.cost:
                    best, failures = tuned, 0
                else:
                    failures += 1
                if self._many and not tuned.is_plain:
                    break
                if is_last or failures >= (PATIENCE if best.is_coloured else 1):
                    break
            grown = self._grown(fit, base, peak)
            if grown.cost >= fit.cost:
                exhausted = True
                if not is_tuned:
                    best = min(filter(None, [tune(fit), best]), key=lambda option: option.cost)
                break
            fit = self._review(grown)
        assert best is not None
        return best, exhausted and best is fit

    def _is_obvious(self, fit: Hypothesis, peak: Peak) -> bool:
        """Whether a peak is so surely a path that the fit without it need not be tuned."""
        if self._many:
            return peak.contrast > OBVIOUS * fit.level
        is_near = np.abs(fit.paths[DELAY] - peak.path[DELAY]) < fit.space.cell_ns
        if fit.n_paths < FEW_PATHS:
            is_clear = peak.contrast > OBVIOUS * fit.level or peak.power > TOWERING * fit.level
            return is_clear and not is_near.any()
        near_snr = sum(band.path_snr[is_near].sum() for band in fit.bands)
        return peak.contrast > WORTH_TRYING * fit.level and near_snr < GHOST * peak.power

    def _grown(self, fit: Hypothesis, base: Hypothesis, peak: Peak) -> Hypothesis:
        """The fit with a further path or with other filters, whichever brings more."""
        grown = self._add(base, peak, fit.cost)
        if not self._many and grown.n_paths == 1 > fit.n_paths and fit.cost <= grown.cost < np.inf:
            # In few samples, unequal antennas can hide the only path.
            grown = choose_lobe(tune(grown), 0)
        filtered = with_filters(fit, min(fit.cost, grown.cost))
        return grown if filtered is fit else filtered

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

    def _or_with_halo(self, empty: Hypothesis, fit: Hypothesis) -> Hypothesis:
        """The fit, or its strongest beam with a halo in place of that beam's crowd."""
        start = replace(empty, offset_ns=fit.offset_ns, squint=fit.squint)
        beam = self._add(*self._propose(start), np.inf)
        crowd = crowd_of(fit, beam)
        if crowd.sum() < CROWD and not fit.is_coloured:
            return fit
        room = with_halo(beam, fit.paths[:, ~crowd][:, : self._most - 1])
        # A crowd that still leaves dense multipath is most likely a part of it, so it pays twice.
        # One that leaves white noise may be real, and has the benefit of the doubt.
        needed = fit.cost + fit.level * (max(crowd.sum() - 1, 0) if fit.is_coloured else -0.3)
        if room.cost < needed + HOPELESS * fit.level:
            room = self._prune(self._grow_tuned(self._prune(room)))
        return room if room.is_coloured and room.cost < needed else fit

    def _or_joined(self, fit: Hypothesis) -> Hypothesis:
        """The fit, or one in which a filter does the job of the paths that may be split."""
        joined = without_pieces(fit)
        needed = joined.cost - fit.level
        if not is_small(fit):  # Only there can antenna errors make up much of the loss.
            needed = min(needed, fit.cost + HOPELESS * fit.level)
        rival = with_filters(joined, needed)
        if rival is joined:
            return fit
        rival = self._prune(self._grow_tuned(tune(rival)))
        rival = with_filters(rival, rival.cost - 1)
        return rival if rival.cost < fit.cost else fit

    def _or_regrown(self, fit: Hypothesis, rival: Hypothesis) -> Hypothesis:
        """The fit, or a rival that lacks a part of its model and has further paths do that job."""
        for _ in range(min(STAND_INS, self._most - fit.n_paths)):
            if rival.cost < fit.cost:
                break
            grown = self._add(*self._propose(rival), rival.cost)
            if grown.cost >= rival.cost:
                break
            rival = grown
        rival = tune(rival)
        return self._prune(self._grow_tuned(rival)) if rival.cost < fit.cost else fit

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
        n_samples = sum(observation.y.size for observation in fit.observations)
        gain = -n_samples * np.log1p(-min(peak.power / n_samples, 0.999))
        if needed < np.inf and gain - n_gains < WORTH_TRYING * (fit.level - n_gains):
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
        while fit is not self._pruned:
            self._pruned = fit
            # Where errors cannot have passed for paths, tuning makes up only a small loss.
            reach = fit.cost + HOPELESS * fit.level if self._is_rich(fit) else np.inf
            for index in self._doubtful(fit):
                rest = refine(replace(fit, paths=np.delete(fit.paths, index, axis=1)), needed=reach)
                if rest.cost < reach and not (fit.is_plain and self._is_rich(fit)):
                    rest = tune(rest)
                if rest.cost < fit.cost:
                    fit = rest
                    break
        return fit

    def _is_rich(self, fit: Hypothesis) -> bool:
        """Whether there are too many antennas or paths for errors to have passed for paths."""
        return self._many or (fit.is_plain and fit.n_paths >= MANY_PATHS)

    def _doubtful(self, fit: Hypothesis) -> list[int]:
        """The paths that are weak, or that others or the antennas' errors might stand in for."""
        loss = np.sum([band.loss_without() for band in fit.bands], axis=0)
        doubtful = loss < 2 * fit.level
        apart_ns = np.abs(fit.paths[DELAY] - fit.paths[DELAY, :, None])
        overshadowed = (apart_ns < fit.space.cell_ns) & (loss > loss[:, None])
        if self._is_rich(fit):
            grams = np.abs([band.gram for band in fit.bands]).sum(axis=0)
            norms = np.sqrt(grams.diagonal())
            overshadowed &= grams > 0.3 * np.outer(norms, norms)
        doubtful |= overshadowed.any(axis=1)
        doubtful[:1] &= not fit.has_halo
        return [int(index) for index in np.argsort(loss) if doubtful[index]]


def pursue(empty: Hypothesis, least: int, most: int, earlier: Hypothesis | None) -> Pursuit:
    """Search with the bands' timing as it is, and again if they seem far apart.

    The first search goes on from an `earlier` fit to like data, if that has many plain paths.
    """
    scan, start = NearFieldScan(empty.space), empty
    if earlier is not None and earlier.is_plain and MANY_PATHS <= earlier.n_paths <= most:
        start = replace(earlier, observations=empty.observations, level=empty.level)
        start = replace(start, plain_snr=empty.plain_snr)
    found = Pursuit(scan, start if np.isfinite(start.cost) else empty, least, most).run()
    offset_ns = distant_offsets(scan, empty, found.fit)
    if offset_ns is None:
        return found
    shifted = Pursuit(scan, replace(empty, offset_ns=offset_ns), least, most).run()
    return shifted if shifted.cost + FAR_OFFSET_PRICE < found.cost else found
