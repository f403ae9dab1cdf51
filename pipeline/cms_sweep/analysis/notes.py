"""What a reader of a summary must know."""

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.caveats import Caveat
from cms_sweep.analysis.measures import ErrorKind, error_kinds, metric_errors
from cms_sweep.analysis.metric_errors import MetricError
from cms_sweep.analysis.source import Source
from cms_sweep.analysis.statistics import Columns
from cms_sweep.store.layout import Layout
from cms_sweep.store.marks import notes_on_files

FLAGS = "undecided", "opaque", "adjustable", "recut"
"""The sums of a tally that are kept as methods x dims, for whether any trial has them."""


def notes_on(source: Source, points: Columns, flags: Columns, thinned: bool) -> list[str]:
    """All notes on the statistics of some trials."""
    layout = source.manifest.layout
    notes = _on_scoring(source.methods, flags, thinned)
    for kind in error_kinds(layout):
        if kind.share:
            notes += _on_unmeasured(kind, source.methods, points[kind.share], points["matched"])
    for error in metric_errors(layout):
        notes += _on_unanswered(error, source.methods, points[error.share], points["trials"])
    notes += notes_on_files(source.manifest, source.methods)
    return notes + _unfinished(source, points) + _on_names(layout)


def _on_unmeasured(
    kind: ErrorKind, methods: tuple[str, ...], shares: Array, matched: Array
) -> list[str]:
    """What share of the matched targets an RMSE rests on, where that is not all."""
    notes, without, title = [], [], kind.stored.title
    for name, share, count in zip(methods, shares, matched, strict=True):
        share, count = share[~np.isnan(share)], count[~np.isnan(share)]
        if share.size and not share.any():
            without.append(name)
        elif (share < 1).any():
            measured = np.rint(share * count).sum()
            least = f", and on {_percent(share.min())} at its worst point" * (share.size > 1)
            notes.append(
                f"the {title} RMSE of {name} rests on {_percent(measured / count.sum())} of its "
                f"matched targets ({measured:,.0f} of {count.sum():,.0f}){least}. The others have "
                f"no finite {title}. The column {kind.share} gives each point's share"
            )
    if without and (shares > 0).any():
        notes.append(f"no {title} was measured by {', '.join(without)}")
    return notes


def _on_unanswered(
    error: MetricError, methods: tuple[str, ...], shares: Array, trials: Array
) -> list[str]:
    """How many trials the mean and the RMS of an error leave out."""
    counts = [
        f"{name} in {missed:,.0f} of {count[~np.isnan(share)].sum():,.0f}"
        for name, share, count in zip(methods, shares, trials, strict=True)
        if (missed := np.nansum(np.rint((1 - share) * count)))
    ]
    note = (
        f"the {error.title} is infinite in the trials without an answer: {', '.join(counts)}. Its "
        f"mean and RMS leave them out, and its percentiles count them. See the column {error.share}"
    )
    return [note] if counts else []


def on_coarse_grid(source: Source, off_grid: Array, trials: Array) -> list[str]:
    """Where the grid's steps cap the SRP. Both counts of trials are methods x dims."""
    manifest, shares = source.manifest, {}
    for name, beyond, count in zip(source.methods, off_grid, trials, strict=True):
        has_own_grid = "grid" in manifest.config["methods"][name]
        if beyond.any() and manifest.uses_grid(name) and not has_own_grid:
            shares[name] = (beyond / np.maximum(count, 1)).max()
    if not shares:
        return []
    return [
        f"the grid limits the SRP of {', '.join(shares)}: in up to "
        f"{np.ceil(100 * max(shares.values()) - 1e-9):.0f}% of a point's trials, a target's "
        "nearest cell is outside the tolerance. Use smaller grid steps, or a wider tolerance"
    ]


def _percent(share: float) -> str:
    """Rounded down, so that nearly all does not read as all."""
    return f"{np.floor(100 * share + 1e-9):.0f}%"


def _on_names(layout: Layout) -> list[str]:
    """Where a built-in name has given way to one of the user's."""
    notes = [
        f"{key} is a name of yours, so the built-in variable is called {name}"
        for key, name in layout.names.items()
        if name != key and name not in layout.metrics
    ]
    return notes + [
        f"you use a name of the built-in {kind.stored.title} statistics, so they are called "
        f"{kind.shown.named('rmse')} and so on"
        for kind in error_kinds(layout)
        if kind.shown != kind.stored
    ]


def _unfinished(source: Source, points: Columns) -> list[str]:
    """A note if points lack trials that no stopping rule has spared them."""
    if source.manifest.stop_half_width:
        return []
    lacking = source.n_trials - points["trials"] - points["failed"]
    for point in np.ndindex(lacking.shape[1:]):
        skipped = source.manifest.config_at(source.in_sweep(point))["skipped"]
        lacking[(np.isin(source.methods, skipped), *point)] = 0
    if not lacking.any():
        return []
    return [f"{lacking.sum():,.0f} cells have not been run: the tables give each point's trials"]


def on_changing_scores(source: Source, points: Columns) -> list[Caveat]:
    """Where a curve over the level was joined from sweeps that were scored differently."""
    names = [name for name in points if name == "threshold" or name.startswith("tolerance_")]
    ran = points["trials"] > 0
    for name in (name for name in names if name not in source.manifest.layout.metrics):
        values = np.where(ran, np.nan_to_num(points[name]), np.nan)
        if (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any():
            note = (
                f"the points of a curve were scored differently, so it and its crossing mix "
                f"several criteria: the column {name} gives each row's"
            )
            return [Caveat("Points are scored differently", note)]
    return []


def _on_scoring(methods: tuple[str, ...], flags: Columns, thinned: bool) -> list[str]:
    notes = []
    for name, undecided, opaque in zip(methods, flags["undecided"], flags["opaque"], strict=True):
        if opaque.any():
            notes.append(
                f"{name} stored no peaks below its threshold, so it is left out at any other: "
                "have it return `candidates`, as `find_peaks` does"
            )
        elif undecided.any():
            notes.append(
                f"{name}: at {undecided.sum()} point(s), some trials have more paths than "
                "are stored. SRP is exact there. RMSE, detection and false paths are left out"
            )
    if flags["recut"].any():
        notes.append(
            "NMSE, the user's position and your own metrics need the capture, so they are left out "
            "where the new threshold changes a trial's paths"
        )
    if thinned:
        notes.append("with this many trials, percentiles and CDFs rest on an even sample of them")
    return notes
