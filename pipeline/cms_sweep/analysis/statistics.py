"""One point's figures of merit, for each method and for each pair of methods."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.parameters import DELAY
from cms_sweep.analysis.intervals import (
    paired_difference,
    percentiles,
    ratio,
    resampled_ratio,
    wilson,
)
from cms_sweep.analysis.measures import ErrorKind, Measure
from cms_sweep.analysis.metric_errors import MetricError, percentile_column
from cms_sweep.analysis.tally import Tally

Columns = dict[str, Array]


class Statistics(NamedTuple):
    """Columns with a value per method, with methods x methods, and with a curve per method."""

    own: Columns
    pairs: Columns
    curves: Columns


class _Mean(NamedTuple):
    """A value per method, and its bootstrap draws as methods x draws."""

    value: Array
    draws: Array

    def root(self) -> "_Mean":
        return _Mean(np.sqrt(self.value), np.sqrt(self.draws))

    def columns(self, stem: str, unit: str = "") -> Columns:
        low, high = percentiles(self.draws)
        return {stem + unit: self.value, f"{stem}_low{unit}": low, f"{stem}_high{unit}": high}


class _Totals:
    """A tally's sums over its groups, and the ratios between them."""

    def __init__(self, tally: Tally) -> None:
        self._sums = tally.sums
        self._used = tally.sums["done"].sum(axis=0) > 0
        self._used[0] |= not self._used.any()

    def __getitem__(self, key: object) -> Array:
        return self._sums[key].sum(axis=1)

    def unless(self, gaps: object) -> Array:
        """1, or NaN for a method with such trials. They are its worst, so none may be left out."""
        return np.where(self[gaps] > 0, np.nan, 1)

    def mean(self, key: object, per: object, gaps: object = "undecided") -> _Mean:
        draws = resampled_ratio(self._sums[key][:, self._used], self._sums[per][:, self._used])
        # One trial tells nothing of the spread.
        several = np.where((self._sums[per] > 0).sum(axis=1) > 1, 1, np.nan)
        known = self.unless(gaps)
        return _Mean(ratio(self[key], self[per]) * known, draws * (known * several)[:, None])


def statistics(tally: Tally, settings: Columns, metrics: Mapping[str, Measure]) -> Statistics:
    """All that is known of a point. `settings` are the columns that say how it was scored."""
    total = _Totals(tally)
    rmse = {
        kind: total.mean(("squares", kind.variable), ("errors", kind.variable)).root()
        for kind in tally.kinds
    }
    means = {
        name: total.mean(("sum", name), ("count", name), ("unknown", name)) for name in metrics
    }
    pairs = _differences(tally, rmse, means["gospa"])
    curves = _curves(tally, total)

    own = _recovery(total, rmse) | settings
    own |= _references(total, tally.kinds, "all_bands_crb")
    for kind in tally.kinds:
        shown, variable = kind.shown, kind.variable
        if kind.has_bound:
            found = total.mean(("found_squares", variable), ("found_errors", variable)).root()
            own |= found.columns(f"found_{shown.stem}_rmse", f"_{shown.unit}")
        own[shown.named("median")] = curves[shown.named("percentile")][:, 50]
        own[shown.named("p90")] = curves[shown.named("percentile")][:, 90]
        if kind.share:
            share = ratio(total["errors", variable], own["matched"])
            own[kind.share] = np.where(total["given", variable] > 0, share, np.nan)
    own |= _coherent_bounds(total, tally.kinds, own)
    for name, measure in metrics.items():
        own |= means[name].columns(measure.stem)
        known = total.unless(("unknown", name))[:, None]
        curves[percentile_column(measure.name)] = tally.ranked[name].percentiles()[0] * known
    with np.errstate(divide="ignore"):
        for end in "", "_low", "_high":
            own[f"nmse{end}_db"] = 10 * np.log10(own[f"nmse{end}"])
    own["rank"] = ranks(own, pairs, np.zeros(len(own["trials"]), bool))
    result = Statistics(*(_optional_last(c, tally.kinds) for c in (own, pairs, curves)))
    for error in tally.errors:
        _add_metric_error(result, error, metrics[error.variable], tally, total)
    return result


def _add_metric_error(
    result: Statistics, error: MetricError, mean: Measure, tally: Tally, total: _Totals
) -> None:
    """The RMSE is over the trials with an answer. Percentiles are over all."""
    name, bound, own = error.variable, error.bound, result.own
    rmse = total.mean(("squares", name), ("count", name), ("unknown", name)).root()
    own |= rmse.columns(f"{error.stem}_rmse", f"_{error.unit}")
    errors = result.curves[percentile_column(mean.name)]
    bounds = tally.ranked[bound].percentiles()[0]
    errors[total["given", name] == 0], bounds[total["given", bound] == 0] = np.nan, np.nan
    result.curves[percentile_column(error.named("bound"))] = bounds
    own[error.named("median")], own[error.named("p90")] = errors[:, 50], errors[:, 90]
    own[error.share] = total.mean(("count", name), ("given", name), ("unknown", name)).value
    finite = np.sqrt(ratio(total["squares", bound], total["count", bound]))
    own[error.named("bound")] = np.where(total["count", bound] > 0, finite, bounds[:, 50])
    own[error.named("median_bound")] = bounds[:, 50]


def ranks(own: Columns, pairs: Columns, left_out: Array) -> Array:
    """1 + the number of methods whose GOSPA is surely lower, of those that are not left out."""
    beaten_by = ((pairs["gospa_difference_low"] > 0) & ~left_out).sum(axis=1)
    return np.where(np.isnan(own["gospa_low"]) | left_out, np.nan, 1 + beaten_by)


def _optional_last(columns: Columns, kinds: Sequence[ErrorKind]) -> Columns:
    """The columns that every sweep has keep their places, whatever else it has."""
    last = [kind.names() for kind in kinds if not kind.stored.is_required]
    order = sorted(columns, key=lambda name: [name in names for names in reversed(last)])
    return {name: columns[name] for name in order}


def _references(total: _Totals, kinds: Sequence[ErrorKind], word: str) -> Columns:
    """The root mean square of each parameter's bound or floor of this name."""
    columns = {}
    for kind in (kind for kind in kinds if kind.has_bound):
        variable = kind.variable
        mean = ratio(total[word, variable], total["finite", variable])
        if word == "crb" and kind.stored.may_be_infinite:
            # A method leaves the hardest targets unmeasured, and they would raise its bound alone.
            count = total["errors", variable]
            mean = np.where(count > 0, ratio(total["crb_of_measured", variable], count), mean)
        columns[f"{word}_{kind.shown.name}"] = np.sqrt(mean)
    return columns


def _coherent_bounds(total: _Totals, kinds: Sequence[ErrorKind], own: Columns) -> Columns:
    """Those of the methods that declare them, and for every method the bound that is its own."""
    columns = _references(total, kinds, "coherent_crb")
    for name in [kind.shown.name for kind in kinds if kind.has_bound]:
        coherent = columns[f"coherent_crb_{name}"]
        columns[f"own_bound_{name}"] = np.where(np.isnan(coherent), own[f"crb_{name}"], coherent)
    return columns | _references(total, [k for k in kinds if k.stored is DELAY], "ziv_zakai")


def _recovery(total: _Totals, rmse: dict[ErrorKind, _Mean]) -> Columns:
    """The leading columns of summary.csv, whose order scripts may rely on."""
    own = {"trials": total["done"], "srp": ratio(total["success"], total["judged"])}
    own["srp_low"], own["srp_high"] = wilson(total["success"], total["judged"])
    own |= {kind.shown.named("rmse"): mean.value for kind, mean in rmse.items() if kind.has_bound}
    own["unmatched"] = (total["targets"] - total["matched"]) * total.unless("undecided")
    own["failed"] = total["failed"]
    own["matched"] = total["matched"] * total.unless("undecided")
    for kind, mean in rmse.items():
        own |= mean.columns(f"{kind.shown.stem}_rmse", f"_{kind.shown.unit}")
    own |= total.mean("found", "targets").columns("detection_probability")
    own |= total.mean("false", "done").columns("false_paths")
    own |= total.mean("distance", "matched").columns("position_error", "_m")
    own |= _references(total, list(rmse), "crb") | _references(total, list(rmse), "floor")
    for name in "iterations", "converged", "seconds":
        own[name] = ratio(total[name], total["done"])
    return own


def _differences(tally: Tally, rmse: dict[ErrorKind, _Mean], gospa: _Mean) -> Columns:
    """Each method against each other, on the same trials and the same bootstrap draws."""
    shared, wins, joint = tally.pairs
    pairs = {"trials": shared}
    names = "srp_difference", "srp_difference_low", "srp_difference_high"
    pairs |= dict(zip(names, paired_difference(wins, wins.T, joint, shared), strict=True))
    for kind, (value, draws) in rmse.items():
        quotient = _Mean(ratio(value[:, None], value), ratio(draws[:, None], draws))
        pairs |= quotient.columns(f"{kind.shown.stem}_rmse_ratio")
    difference = _Mean(gospa.value[:, None] - gospa.value, gospa.draws[:, None] - gospa.draws)
    return pairs | difference.columns("gospa_difference")


def _curves(tally: Tally, total: _Totals) -> Columns:
    curves = {
        "roc_detection_probability": ratio(tally.roc[:, 0], total["targets"][:, None]),
        "roc_false_paths": ratio(tally.roc[:, 1], total["done"][:, None]),
    }
    for kind, values in zip(tally.kinds, tally.sample.percentiles(), strict=True):
        curves[kind.shown.named("percentile")] = values * total.unless("undecided")[:, None]
    return curves
