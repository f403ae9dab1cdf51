"""Improve a set of paths: by small steps, by dropping paths, and by jumps between grating lobes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from admm_cms.likelihood.directions import lobe_shifts
from admm_cms.likelihood.measurement import Fit, Measurement
from admm_cms.likelihood.newton import Schedule, descend
from admm_cms.model.arrays import Array

STEPS = Schedule(settled=2e-3, most_steps=50)
"""Refinement ends when 6% of a standard deviation is left."""
ROUGH_STEPS = Schedule(settled=1.0, most_steps=1, first_damping=0.1)
"""Once pairs of paths cancel, this places a new path. Each round refines all the others too."""
LAST_STEPS = Schedule(STEPS.settled, most_steps=8, first_damping=0.1)
"""Enough to settle all paths but those pairs, at the end."""
MOST_TO_REARRANGE = 12
"""Rearranging costs the fourth power of the number of paths, so larger sets are left alone."""
ENTANGLED = 1.5
"""A path is entangled with others if they raise the variance of its gain by this factor."""


class Refiner:
    """Moves that lower a fit's misfit, where each path costs `level` besides.

    Attributes:
        is_rough: Whether the fit that it last kept still needs `finish`.
    """

    def __init__(self, measurement: Measurement, level: float) -> None:
        self._measurement, self._level = measurement, level
        self._directions = measurement.space.directions
        self._steps, self.is_rough = STEPS, False

    def refine(self, position: Array, needed: float = np.inf) -> Fit:
        """Gauss-Newton steps on all paths. Give up once a misfit of `needed` is too far."""
        return descend(self._measurement.fit(position, slopes=True), self._steps, needed)

    def grow(self, fit: Fit, proposals: list[Array], needed: float = np.inf) -> Fit:
        """The fit with the proposal that is best once all paths are refined."""
        best = self.refine(np.column_stack([fit.position, proposals[0]]), needed)
        for proposal in proposals[1:]:
            rival = self.refine(np.column_stack([fit.position, proposal]), min(needed, best.misfit))
            best = rival if rival.misfit < best.misfit else best
        return best

    def keep(self, grown: Fit, most: int) -> Fit:
        """Take a fit whose new path has passed: prune it, and rearrange it."""
        if grown.has_cancelling_pairs:
            self._steps = ROUGH_STEPS
        self.is_rough = self._steps is ROUGH_STEPS
        return self.rearrange(self.prune(grown, most))

    def finish(self, fit: Fit, most: int) -> Fit:
        """Settle and prune a fit that `is_rough`."""
        self.is_rough = False
        return self.prune(descend(fit, LAST_STEPS), most)

    def prune(self, fit: Fit, most: int) -> Fit:
        """Drop paths that later ones have made redundant, and the least useful beyond `most`."""
        while fit.n_paths > 1:
            losses = fit.losses()
            if losses.min() >= self._level and fit.n_paths <= most:
                break
            fit = self.refine(np.delete(fit.position, losses.argmin(), axis=1))
        return fit

    def rearrange(self, fit: Fit) -> Fit:
        """Leave the local optima that grating lobes cause.

        A path on the wrong lobe fits one band and not the others. No small step leads from there
        to the right lobe, and further paths would only patch the difference.
        """
        if not self._directions.bands_differ_in_lobes or fit.n_paths > MOST_TO_REARRANGE:
            return fit
        for _ in range(2 * fit.n_paths):
            better = self._first_better(fit)
            if better is None:
                break
            fit = better
        return fit

    def _first_better(self, fit: Fit) -> Fit | None:
        needed_of_fewer = fit.misfit_among(fit.n_paths - 1) + self._level
        for position in self._alternatives(fit):
            needed = needed_of_fewer if position.shape[1] < fit.n_paths else fit.misfit - 1
            tried = self.refine(position, needed)
            if tried.misfit < needed:
                return tried
        return None

    def _alternatives(self, fit: Fit) -> Iterator[Array]:
        """The positions with one path on another lobe, or without one entangled path, or both."""
        for path in range(fit.n_paths):
            yield from self._on_other_lobes(fit.position, path)
        for path in np.flatnonzero(fit.inflation.max(axis=0) > ENTANGLED).tolist():
            rest = np.delete(fit.position, path, axis=1)
            yield rest
            lengths = np.linalg.norm(rest[self._measurement.space.direction_rows], axis=0)
            for unreal in np.flatnonzero(lengths > 1).tolist():
                yield from self._on_other_lobes(rest, unreal)

    def _on_other_lobes(self, position: Array, path: int) -> Iterator[Array]:
        """The path at the nearest real directions that some band cannot tell from its own."""
        rows = self._measurement.space.direction_rows
        lobes = position[rows, path] + self._lobe_shifts
        for lobe in lobes[np.vecdot(lobes, lobes) < 1.05**2]:
            moved = position.copy()
            moved[rows, path] = lobe
            yield moved

    @cached_property
    def _lobe_shifts(self) -> Array:
        periods = self._directions.distinct_periods
        return np.concatenate([lobe_shifts(row, (-1, 1, -2, 2)) for row in periods])
