"""Stage 5, proof: show that a stretch's unwatched cells stayed zero, and plan the next.

By Cauchy-Schwarz, no gradient moves further than the pull does, times a column's norm. Distances
here include that factor. An unwatched gradient starts at least the margin below 1. So there are
two proofs:

1. Beforehand: the pull has travelled no further than the margin.
2. Afterwards: a path of length l whose ends are c apart lies in an ellipse, and so within the
   bulge sqrt(l^2 - c^2) / 2 of the line between them. Along a line a norm is convex. So it is
   enough that every unwatched gradient is the bulge below 1 at both ends.

The path is nearly straight, so the second allows stretches about ten times as long. Where it
fails, the stretch is taken again. The constants below thus affect the time, and not the iterates.
"""

import math
from typing import Any

from admm_cms.estimators.cms.tuned.factored import product_cycles
from admm_cms.estimators.cms.tuned.screen import count_within
from admm_cms.estimators.cms.tuned.simd import at, kernel, lanes
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import Cells, Survey

LEAST_MARGIN, GREATEST_MARGIN = 2e-4, 0.9
BULGE_SHARE, BULGE_RESERVE = 0.65, 1e-3
"""The bulge may take this share of the margin, less the reserve. The rest is left for gradients
that rise, and for a sudden turn, as when a cell falls to zero."""
CYCLES_PER_ITERATION, CYCLES_PER_STRETCH = 35, 250
"""What one term of one watched cell costs."""
MOST_SCANS_AT_RISK = 15
"""A stretch takes no more work on trust than this many scans cost."""
GREATEST_FALL = 4
"""A stretch ends when a misfit has fallen by this factor, since its rounding error has not."""


@kernel
def follow_pull(stretch: Any, step2: float, chord2: float) -> None:
    """Count an iteration, given the squares of the pull's step and of its way from the start."""
    stretch.iterations += 1
    stretch.last_step = math.sqrt(step2)
    stretch.travelled += stretch.last_step
    # The small excess covers the chord's rounding.
    stretch.bulge = math.sqrt(max(1.0001 * stretch.travelled**2 - chord2, 0.0)) / 2


@kernel
def must_end(survey: Survey, more: int) -> bool:
    """Whether this many more iterations would be unlikely to be proven, or imprecise."""
    stretch = survey.stretch[0]
    for k in range(len(survey.scalars)):
        if GREATEST_FALL * survey.scalars[k].misfit < survey.first_scalars[k].misfit:
            return True
    if stretch.travelled <= stretch.margin:
        return False
    next_bulge = stretch.bulge * (1 + more / stretch.iterations) ** 2
    return stretch.iterations >= stretch.reach or next_bulge > _allowed_bulge(stretch.margin)


@kernel
def _allowed_bulge(margin: float) -> float:
    return max(BULGE_SHARE * margin - BULGE_RESERVE, 0.0)


@kernel
def is_proven_beforehand(stretch: Any) -> bool:
    """The first proof. No iteration has used the pull after its last step."""
    return stretch.iterations == 1 or stretch.travelled - stretch.last_step <= stretch.margin


@kernel
def is_proven_afterwards(survey: Survey, cells: Cells) -> bool:
    """The second proof. The survey's `power` must be that of the stretch's end."""
    stretch, power = survey.stretch[0], survey.power
    if stretch.bulge > stretch.margin:
        return False
    n_watched, level = 0, power.dtype.type((1 - stretch.bulge) ** 2)
    for cell in range(stretch.n_cells):
        n_watched += at(power, (0, 0, at(cells.in_survey, (cell,)))) > level
    return n_watched == count_within(survey, stretch.bulge)


@kernel
def plan_next(tables: Tables, survey: Survey, was_proven: bool) -> None:
    """Set the next reach, and the margin that is cheapest: more watched cells, or more scans."""
    stretch, n_terms = survey.stretch[0], len(tables.shapes)
    scan_cycles = _scan_cycles(tables, stretch)
    if was_proven:
        at_risk = MOST_SCANS_AT_RISK * scan_cycles
        affordable = int(at_risk / (CYCLES_PER_ITERATION * n_terms * (stretch.n_active + 1)))
        doubled = 2 * max(stretch.reach, stretch.iterations) + 1
        # The path straightens as the iteration goes on.
        stretch.reach = min(doubled, affordable, stretch.start // 3)
    else:
        stretch.reach = stretch.iterations // 2
    speed = max(min(stretch.last_step, stretch.travelled / stretch.iterations), 1e-30)
    bend = speed / 30  # The bulge grows as this times the square of the iterations.
    if stretch.iterations > 1 and stretch.bulge > 0:
        bend = stretch.bulge / stretch.iterations**2

    least, margin = math.inf, LEAST_MARGIN
    while True:
        n_values = n_terms * count_within(survey, margin)
        iteration_cycles = CYCLES_PER_ITERATION * n_values
        if iteration_cycles > least:
            return
        on_trust = min(stretch.reach, math.sqrt(_allowed_bulge(margin) / bend))
        length = max(1.0, margin / speed + 0.5, on_trust)
        cycles = iteration_cycles + (scan_cycles + CYCLES_PER_STRETCH * n_values) / length
        if cycles <= 1.02 * least:  # A wider margin that is almost free lessens the risk.
            stretch.margin = margin
        least = min(least, cycles)
        if margin == GREATEST_MARGIN:
            return
        margin = min(2 * margin, GREATEST_MARGIN)


@kernel
def _scan_cycles(tables: Tables, stretch: Any) -> float:
    """Roughly what it costs to end a stretch and begin the next, apart from the cells."""
    n_pairs = len(tables.delay_at) // 2
    over_angle = n_pairs * tables.is_real.size * (tables.n_even + 8) / lanes(tables.atoms)
    over_delay = product_cycles(tables, n_pairs + 3 * stretch.n_pairs, stretch.n_pairs)
    return 5000 + 1.2 * len(tables.shapes) * over_angle + over_delay
