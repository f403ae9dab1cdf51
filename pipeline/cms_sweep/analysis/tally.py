"""Sums over one point's trials, in memory that does not grow with their number."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from admm_cms.evaluation.tolerance import Tolerance, is_within
from admm_cms.model.arrays import Array
from cms_sweep.analysis.error_sample import ErrorSample
from cms_sweep.analysis.measures import ErrorKind
from cms_sweep.analysis.metric_errors import MetricError
from cms_sweep.analysis.peak_hits import THRESHOLDS, parameters_in, roc_counts
from cms_sweep.analysis.rescoring import Rescorer
from cms_sweep.analysis.source import Block
from cms_sweep.store.variables import DONE, FAILED, ZIV_ZAKAI, Cells

GROUPS = 1000
"""Trial t is added to group t mod this. The bootstrap draws whole groups."""


class Tally:
    """What a point's statistics are made from.

    Attributes:
        kinds: The errors that are summed.
        metrics: The stored variables whose means are wanted.
        errors: Those of them that are errors with a bound.
        sums: Each as methods x groups. A metric has ("sum", name), ("count", name) and
            ("unknown", name), so that no name of a user's can clash with ours. Each of `kinds`
            has (word, its variable), for the words of `_error_sums` and `_reference_sums`.
        pairs: For methods i and j: the trials of both, i's successes there, and joint successes.
        halves: For each method, and for even and odd trials: their number, then the successes at
            each of `THRESHOLDS`.
        roc: Methods x 2 x `THRESHOLDS`: found targets and false paths.
        sample: The sizes of the errors of `kinds`.
        ranked: The values of each metric and bound. A trial without one ranks last, at infinity.
    """

    def __init__(
        self,
        n_methods: int,
        n_trials: int,
        kinds: Sequence[ErrorKind],
        metrics: Sequence[str],
        errors: Sequence[MetricError] = (),
    ) -> None:
        self._shape = n_methods, min(n_trials, GROUPS)
        self.kinds, self.metrics, self.errors = kinds, metrics, errors
        self.sums: dict[object, Array] = defaultdict(lambda: np.zeros(self._shape))
        self.pairs = np.zeros((3, n_methods, n_methods))
        self.halves = np.zeros((n_methods, 2, 1 + THRESHOLDS.size))
        self.roc = np.zeros((n_methods, 2, THRESHOLDS.size))
        self.sample = ErrorSample()
        self.ranked = {name: ErrorSample() for name in (*metrics, *(e.bound for e in errors))}

    def add(self, block: Block, rescorer: Rescorer) -> None:
        """Add a block."""
        cells, marks = block.cells, rescorer.scores()
        done = cells["status"] == DONE
        judged, success = ~np.isnan(marks["success"]), marks["success"] == 1
        values: dict[object, Array] = {
            "failed": cells["status"] == FAILED,
            "done": done,
            "judged": judged,
            "success": success,
            "undecided": marks["undecided"],
            "recut": marks["recut"],
            "adjustable": rescorer.adjustable,
            "opaque": rescorer.opaque,
            "off_grid": done & _is_off_grid(cells, rescorer.tolerance),
            "targets": done * rescorer.n_targets,
        }
        values |= _path_sums(marks) | _stored_sums(cells, done)
        for kind in self.kinds:
            sums = _error_sums(kind, marks)
            if kind.has_bound:
                sums |= _reference_sums(kind, cells, marks)
            values |= {(word, kind.variable): value for word, value in sums.items()}
        for name in self.metrics:
            values |= _metric_sums(name, cells, marks)
        for error in self.errors:
            values |= error.sums(cells, done)
        groups = block.positions % self._shape[1]
        for key, value in values.items():
            for row, weights in zip(self.sums[key], value, strict=True):
                row += np.bincount(groups, weights, len(row))

        ran, won = judged.astype(float), success.astype(float)
        self.pairs += [ran @ ran.T, won @ ran.T, won @ won.T]
        self._add_halves(block.numbers, done, success, rescorer)
        self.roc += roc_counts(cells, rescorer.hits)
        self.sample.add(block.positions, np.abs([marks[kind.variable] for kind in self.kinds]))
        for name, sample in self.ranked.items():
            found = marks.get(name, cells[name]).astype(float).reshape(*done.shape, -1)
            if found.shape[-1] == 1:
                found = np.where(np.isnan(found), np.inf, found)
            sample.add(block.positions, np.where(done[..., None], found, np.nan)[None])

    def _add_halves(self, numbers: Array, done: Array, success: Array, rescorer: Rescorer) -> None:
        fixed = success & ~rescorer.adjustable & ~rescorer.opaque
        wins = rescorer.success_by_threshold() | fixed[..., None]
        for parity in 0, 1:
            half = numbers % 2 == parity
            self.halves[:, parity, 0] += (done & ~rescorer.opaque)[:, half].sum(axis=1)
            self.halves[:, parity, 1:] += wins[:, half].sum(axis=1)


def _is_off_grid(cells: Cells, tolerance: Tolerance) -> Array:
    """For each trial, whether a target's nearest cell of the grid is outside the tolerance."""
    sizes = [
        np.nan_to_num(cells[f"floor_{p.name}"]) / getattr(tolerance, p.name)
        for p in tolerance.matched_on(parameters_in(cells))
        if f"floor_{p.name}" in cells
    ]
    return np.asarray(~is_within(np.array(sizes) - 1e-6).all(axis=-1))  # Floors are float32.


def _path_sums(marks: Cells) -> dict[object, Array]:
    """Counts of paths, and their distances from the true positions."""
    return {
        "matched": (~np.isnan(marks["delay_error_ns"])).sum(axis=-1),
        "found": np.nan_to_num(marks["n_found"]),
        "false": np.nan_to_num(marks["n_false"]),
        "distance": np.nansum(marks["position_error_m"], axis=-1),
    }


def _error_sums(kind: ErrorKind, marks: Cells) -> Cells:
    """The squared errors and their number, of the matched targets and of the found ones."""
    sums = {}
    for start in ("", "found_") if kind.has_bound else ("",):
        errors = marks[start + kind.variable]
        sums[f"{start}squares"] = np.nansum(errors**2, axis=-1)
        sums[f"{start}errors"] = (~np.isnan(errors)).sum(axis=-1)
    return sums


def _reference_sums(kind: ErrorKind, cells: Cells, marks: Cells) -> Cells:
    """The squared bounds and floors of the targets whose parameter is finite, and their number."""
    name, done = kind.stored.name, (cells["status"] == DONE)[..., None]
    true = cells[f"true_{name}"]
    has_value = done & np.isfinite(true)

    def squares(variable: str, covered: Array) -> Array:
        # A target without a value makes the sum NaN: a bound that is not known is not zero.
        return np.where(covered, cells[variable].astype(float) ** 2, 0).sum(axis=-1)

    with np.errstate(divide="ignore", invalid="ignore"):
        coherent = cells[f"method_coherent_crb_{name}"]
        bound = np.where(np.isnan(coherent), cells[f"method_crb_{name}"], coherent)
        in_bounds = np.where(np.isfinite(bound), marks[kind.variable] / bound, np.nan)
    of_delay = {"ziv_zakai": squares(ZIV_ZAKAI, has_value)} if ZIV_ZAKAI.endswith(name) else {}
    return of_delay | {
        "in_bounds": np.nansum(in_bounds**2, axis=-1),
        "bounded": (~np.isnan(in_bounds)).sum(axis=-1),
        "given": (done & ~np.isnan(true)).sum(axis=-1),
        "finite": has_value.sum(axis=-1),
        "crb": squares(f"method_crb_{name}", has_value),
        "crb_of_measured": squares(f"method_crb_{name}", ~np.isnan(marks[kind.variable])),
        "coherent_crb": squares(f"method_coherent_crb_{name}", has_value),
        "all_bands_crb": squares(f"crb_{name}", has_value),
        "floor": squares(f"floor_{name}", has_value),
    }


def _stored_sums(cells: Cells, done: Array) -> dict[object, Array]:
    """What no criteria change."""
    names = "iterations", "converged", "seconds"
    sums: dict[object, Array] = {n: np.where(done, np.nan_to_num(cells[n]), 0) for n in names}
    return sums | {"power": np.where(done, cells["transmit_power_dbm"], 0)}


def _metric_sums(name: str, cells: Cells, marks: Cells) -> dict[object, Array]:
    """A user's metric may skip a trial with NaN. One that was scored again has no such gaps."""
    done = cells["status"] == DONE
    if name in marks:
        values, unknown = marks[name], done & np.isnan(marks[name])
    else:
        values, unknown = cells[name].astype(float), marks["recut"]
    values = np.where(done[..., None], values.reshape(*done.shape, -1), np.nan)
    return {
        ("sum", name): np.nansum(values, axis=-1),
        ("count", name): (~np.isnan(values)).sum(axis=-1),
        ("unknown", name): unknown,
    }
