"""Add a path, refine all paths together, keep it if it beats noise, and go round again."""

from dataclasses import dataclass
from typing import Any

from admm_cms.estimators.nomp.proposals import Propose
from admm_cms.estimators.nomp.refinement import Refiner
from admm_cms.likelihood.measurement import Measurement
from admm_cms.model import limits
from admm_cms.model.errors import require_range
from admm_cms.model.estimate import Estimate

SPARE_PATHS = 2
"""How far a search may go past a known number of paths, since a first guess may be undone later."""


@dataclass(frozen=True, kw_only=True)
class NompSettings:
    """How `nomp` and `cms_refined` decide on the number of paths.

    Attributes:
        false_alarm: The probability that a capture gets a path that is only noise.
        max_paths: The search stops here, and the estimate is then `capped`.
    """

    false_alarm: float = 1e-3
    max_paths: int = limits.DEFAULT_MAX_PATHS

    def __post_init__(self) -> None:
        require_range("false_alarm", self.false_alarm, 1e-100, 0.5)
        require_range("max_paths", self.max_paths, 1, limits.PATHS)


def pursue(measurement: Measurement, propose: Propose, settings: NompSettings) -> Estimate:
    """Grow a set of paths from proposals until the next one is no better than noise.

    Where the capture gives the number of paths, the set is then cut or filled to that number.
    """
    space, n_paths = measurement.space, measurement.capture.n_paths
    level = measurement.level(settings.false_alarm)
    refiner = Refiner(measurement, level)
    most = min(settings.max_paths, measurement.identifiable)
    enough = most if n_paths is None else min(most, n_paths + SPARE_PATHS)

    fit = empty = measurement.fit(space.empty())
    rounds, converged = 0, False
    while not converged and fit.n_paths < enough and rounds < 2 * most:
        rounds += 1
        proposals = propose(fit)
        needed = fit.misfit_among(fit.n_paths + 1) - level
        if proposals and (grown := refiner.grow(fit, proposals, needed)).misfit < needed:
            fit = refiner.keep(grown, most)
        elif refiner.is_rough:
            fit = refiner.finish(fit, most)
        else:
            converged = True
    if refiner.is_rough:
        fit = refiner.finish(fit, most)

    capped = not converged
    if n_paths is not None:
        wanted = min(n_paths, most)
        fit = refiner.prune(fit, wanted) if wanted else empty
        while fit.n_paths < wanted and (proposals := propose(fit)):
            fit = refiner.grow(fit, proposals)
        converged, capped = fit.n_paths == n_paths, n_paths > most

    position = space.made_real(fit.position)
    columns: dict[str, Any] = space.columns(position)
    columns |= space.deviations(position, fit.covariances())
    strength = measurement.amplitudes(fit)
    capped = capped and fit.n_paths == most
    return Estimate(
        strength=strength, iterations=rounds, converged=converged, capped=capped, **columns
    )
