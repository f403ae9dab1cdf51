"""The marks on a summary's methods, and the points at which each holds."""

from typing import Any, NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.measures import ErrorKind
from cms_sweep.analysis.source import Block, Source
from cms_sweep.analysis.statistics import Columns
from cms_sweep.analysis.tally import Tally
from cms_sweep.store.layout import Point
from cms_sweep.store.marks import BELOW_BOUND, CAPPED, KINDS, MIXED, STALE, THIN, stored_marks
from cms_sweep.store.provenance import codes_in
from cms_sweep.store.variables import DONE

FALSE_ALARM = 0.001
"""The most chance that a summary finds a method below its bound, where all are on theirs."""
BELOW = 0.9
"""An RMSE must also be under this share of its bound."""
COVERED = 0.9
"""And it must cover this share of the targets, or it could be that of the easier ones."""


class Marks(NamedTuple):
    """For each of `KINDS`, where it holds as methods x dims, and the sentences that explain it."""

    where: dict[str, Array]
    notes: list[str]


class Marker:
    """Follows the pass over a source's blocks."""

    def __init__(self, source: Source, kinds: list[ErrorKind]) -> None:
        self._source = source
        self._kinds = [kind for kind in kinds if kind.has_bound]
        self._shape = len(source.methods), *map(len, source.dims.values())
        self._codes: dict[str, set[str]] = {name: set() for name in source.methods}
        self._capped = np.zeros(self._shape, int)
        self._in_bounds = np.full((len(self._kinds), 2, *self._shape), np.nan)

    def add(self, block: Block) -> None:
        """Take in a block."""
        cells, source = block.cells, self._source
        point = source.in_sweep(block.point)
        for row, name in enumerate(source.methods):
            done = cells["status"][row] == DONE
            codes, capped = cells["code"][row, done], cells["capped"][row, done]
            self._codes[name] |= codes_in(source.manifest, point, name, codes, capped)
            self._capped[(row, *block.point)] += (capped == 1).sum()

    def close(self, point: Point, tally: Tally) -> None:
        """Take in the sums of a point."""
        for number, kind in enumerate(self._kinds):
            sums = [
                tally.sums[word, kind.variable].sum(axis=1) for word in ("in_bounds", "bounded")
            ]
            self._in_bounds[number][(..., *point)] = sums

    def marks(self, points: Columns, thin: Array) -> Marks:
        """All marks. `thin` is methods x dims."""
        source, methods = self._source, self._source.methods
        counts = self._capped.reshape(len(methods), -1).sum(axis=1).tolist()
        marks = stored_marks(source.manifest, self._codes, dict(zip(methods, counts, strict=True)))
        where: dict[str, Any] = {kind: np.zeros(self._shape, bool) for kind in KINDS}
        for mark in (mark for mark in marks if mark.kind in (MIXED, STALE)):
            where[mark.kind][methods.index(mark.method)] = True
        ratios = self._ratios_below_bound(points)
        where |= {CAPPED: self._capped > 0, BELOW_BOUND: (ratios < 1).any(axis=0), THIN: thin}
        alike: dict[str, list[int]] = {}
        for row, is_below in enumerate(where[BELOW_BOUND]):
            if is_below.any():
                causes = self._causes(methods[row], points["false_paths"][row][is_below])
                alike.setdefault(causes, []).append(row)
        notes = [mark.note for mark in marks]
        notes += [self._on_bound(rows, ratios[:, rows], causes) for causes, rows in alike.items()]
        return Marks(where, notes + _on_thin(methods, thin, points))

    def _ratios_below_bound(self, points: Columns) -> Array:
        """Parameters x methods x dims: RMSE over bound where that is surely below 1, else 1.

        On its bound, a method's errors over their bounds have a mean square of 1. The test takes
        the targets of one trial as one draw, since their errors may be tied.
        """
        from scipy.special import chdtr  # Slow to import.

        trials, targets = points["trials"], points["matched"] + points["unmatched"]
        level = FALSE_ALARM / max(1, len(self._kinds) * int(np.count_nonzero(trials)))
        ratios = []
        for kind, (squares, count) in zip(self._kinds, self._in_bounds, strict=True):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = points[kind.shown.named("rmse")] / points[f"own_bound_{kind.shown.name}"]
                is_sure = chdtr(trials, trials * squares / count) < level
            is_below = is_sure & (ratio < BELOW) & (count >= COVERED * targets)
            ratios.append(np.where(is_below, ratio, 1))
        return np.array(ratios)

    def _on_bound(self, rows: list[int], ratios: Array, causes: str) -> str:
        """One note for methods with the same causes. `ratios` are parameters x rows x dims."""
        names = ", ".join(self._source.methods[row] for row in rows)
        verb, their = ("is", "its") if len(rows) == 1 else ("are", "their")
        titles = [k.shown.title for k, r in zip(self._kinds, ratios, strict=True) if (r < 1).any()]
        return (
            f"{names} {verb} significantly below {their} bound at "
            f"{(ratios < 1).any(axis=(0, 1)).sum()} point(s): {their} {' and '.join(titles)} RMSE "
            f"falls to {ratios.min():.2g} times the bound, which no unbiased estimator can. "
            f"Likely causes: {causes}"
        )

    def _causes(self, name: str, false_paths: Array) -> str:
        manifest, causes = self._source.manifest, []
        if not manifest.target(name).startswith("admm_cms."):
            causes.append(
                "it was trained or tuned on these very trials (train on simulate(split='train'))"
            )
            causes.append("it knows where the scene puts its targets")
        if manifest.uses_grid(name):
            causes.insert(0, "the truth lies near a point of its grid")
        if (false_paths > 1).any():
            causes.append("one of many false paths is near by chance")
        causes.append("it is biased, as where paths merge or the bound exceeds the searched range")
        return "; ".join(causes)


def _on_thin(methods: tuple[str, ...], thin: Array, points: Columns) -> list[str]:
    if not thin.any():
        return []
    names = ", ".join(name for name, row in zip(methods, thin, strict=True) if row.any())
    return [
        f"{thin.sum()} point(s) of {names} have few trials, down to "
        f"{points['trials'][thin].min():.0f} where their curves have up to "
        f"{points['trials'].max():.0f}. They are drawn faintly and have no rank. They decide no "
        "crossing or best threshold of a curve that has fuller points"
    ]
