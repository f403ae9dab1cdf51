"""The figures that there are: their names, their panels and their captions."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from admm_cms.model.errors import require
from admm_cms.model.parameters import DELAY
from cms_sweep.analysis.measures import ErrorKind, averaged, error_kinds
from cms_sweep.analysis.metric_errors import percentile_column
from cms_sweep.analysis.summary import Summary
from cms_sweep.config.tree import suggest
from cms_sweep.report.arrangement import curve_dimensions

FEWEST_TRIALS = 5
"""With fewer at every point, a report draws only the basic figures."""


class Kind(NamedTuple):
    """A figure.

    Attributes:
        parts: The panels side by side: measures, or what `PointDrawer` draws.
        source: The summary's `points` or `best` along x, one `point` at a time, or a `map` of
            `points` over x and y.
        x: Its own dimension along x, if it has one. Each other value then gets a panel.
    """

    parts: tuple[str, ...]
    caption: str
    source: Literal["points", "best", "point", "map"] = "points"
    x: str | None = None


class Drawn(NamedTuple):
    """A figure that was written. Its PNG is the first of its files."""

    name: str
    caption: str
    files: list[Path]


_BASIC = {
    "srp": Kind(("srp",), "The share of trials that find every target and nothing else."),
    "srp_best_threshold": Kind(
        ("srp",),
        "The same on the odd trials, with each curve at the threshold that is best on the even.",
        "best",
    ),
    "detection": Kind(
        ("detection_probability", "false_paths", "position_error_m"),
        "Targets found within the tolerance, paths that find none, and the distance from the "
        "true positions.",
    ),
}
_FURTHER = {
    "percentiles": Kind(
        ("delay_median_ns", "delay_p90_ns"),
        "The median and the 90th percentile of the matched targets' delay errors.",
    ),
    "gospa": Kind(
        ("gospa",),
        "GOSPA joins localisation errors, missed targets and false paths. Lower is better.",
    ),
    "nmse": Kind(("nmse_db",), "The error of the channel that is rebuilt from the paths."),
    "roc": Kind(
        ("roc",),
        "Detection against false paths, as weaker paths are let in. A marker shows the scored "
        "threshold. A curve ends where the stored peaks do.",
        "point",
    ),
    "time": Kind(("time",), "Accuracy against the estimator's time on one core.", "point"),
}
_ON_REQUEST = {
    "gospa_parts": Kind(
        ("gospa_localisation", "gospa_missed", "gospa_false"),
        "The three parts of the mean squared GOSPA.",
    ),
}
_USUAL = ("rmse_found", "percentiles", "gospa", "nmse", "cdf", "roc", "time")


def _of_errors(summary: Summary) -> dict[str, Kind]:
    """The figures that follow from the parameters.

    Those that are matched on by default stand side by side. Any other has a figure of its own.
    """
    together = [kind.shown for kind in summary.parameter_errors if _is_matched_on(kind)]
    figures = {
        "rmse": Kind(
            tuple(parameter.named("rmse") for parameter in together),
            "RMSE over all matched targets. A far false path can dominate it. Among very many "
            "false paths one is near by chance, which flatters it: read it with the detection "
            "figure.",
        ),
        "rmse_found": Kind(
            tuple(f"found_{parameter.named('rmse')}" for parameter in together),
            "RMSE over the targets that are found. It cannot exceed the tolerance, so it can fall "
            "below the bound where many are missed.",
        ),
        "cdf": Kind(
            tuple(f"{parameter.stem}_cdf" for parameter in together),
            "The distribution of errors. A curve ends below 1 where targets are unmatched.",
            "point",
        ),
    }
    for kind in error_kinds(summary.manifest.layout):
        stem, title = kind.shown.stem, kind.shown.title
        caption = f"The distribution of {title} errors."
        figures[f"{stem}_cdf"] = Kind((f"{stem}_cdf",), caption, "point")
        if kind.has_bound and not _is_matched_on(kind):
            figures[f"rmse_{stem}"] = Kind(
                (kind.shown.named("rmse"), kind.shown.named("median")),
                f"RMSE and median error over the matched targets whose {title} a method has "
                "measured. A method's own bound is over the same targets.",
            )
    return figures


def _of_coherence(summary: Summary) -> dict[str, Kind]:
    """Where a method ties the bands: the delay's RMSE along each dimension that makes a curve."""
    if np.isnan(summary.points[f"coherent_crb_{DELAY.name}"]).all():
        return {}
    caption = (
        "Delay RMSE over all matched targets. Where the Ziv-Zakai bound leaves the coherent "
        "Cramér-Rao bound, slips to other fringes take the gain of the gap away."
    )
    return {
        f"rmse_{DELAY.stem}_by_{dim}": Kind((DELAY.named("rmse"),), caption, x=dim)
        for dim in curve_dimensions(summary)
    }


def _of_metrics(summary: Summary) -> dict[str, Kind]:
    """Each metric's CDF, and the figures of those that are errors."""
    figures = {}
    for measure in averaged(summary.manifest.layout).values():
        title = measure.title.replace(", mean", "")
        caption = f"{title}: its distribution. A curve ends below 1 where trials have no value."
        figures[f"{measure.name}_cdf"] = Kind((percentile_column(measure.name),), caption, "point")
    for error in summary.metric_errors:
        cdf = figures[f"{error.named('error')}_cdf"]
        remark = " A bound holds for an RMS, so most single errors lie below it."
        figures[f"{error.figure}_cdf"] = cdf._replace(caption=cdf.caption + remark)
        figures[error.figure] = Kind(
            (error.named("median"), error.named("rmse"), error.share),
            f"The {error.title}. The median is over all trials, so it is not drawn where half gave "
            "no answer. The RMS is over those that gave one, and a few far ones can dominate it.",
        )
    return figures


def _is_matched_on(kind: ErrorKind) -> bool:
    return kind.stored.tolerance is not None


def figure_kind(summary: Summary, name: str) -> Kind:
    """A figure by its own name, or by that of any measure."""
    kinds = {
        column: Kind((column,), f"{measure.title}.") for column, measure in summary.measures.items()
    }
    kinds |= _BASIC | _of_errors(summary) | _of_coherence(summary) | _FURTHER | _ON_REQUEST
    kinds = _of_metrics(summary) | kinds
    for measure in summary.own_measures:
        kinds[f"metric_{measure.name}"] = Kind((measure.name,), f"The mean of {measure.title}.")
    for column, measure in summary.measures.items():
        caption = f"{measure.title}, over two dimensions. The tables have the intervals."
        kinds.setdefault(f"{column}_heatmap", Kind((column,), caption, "map"))
    kinds.setdefault("heatmap", kinds["srp_heatmap"])
    require(name in kinds, f"there is no figure {name}: {suggest(str(name), kinds)}")
    return kinds[name]


def usual_figures(summary: Summary) -> list[str]:
    """The names of the figures that a report draws unless it is told otherwise."""
    apart = [kind for kind in summary.parameter_errors if not _is_matched_on(kind)]
    names = [*_BASIC, "rmse", *(f"rmse_{kind.shown.stem}" for kind in apart)]
    names += _of_coherence(summary)
    names += [error.figure for error in summary.metric_errors]
    if summary.points["trials"].max() >= FEWEST_TRIALS:
        names += [f"{error.figure}_cdf" for error in summary.metric_errors]
        names += [name for name in _USUAL if name != "time" or len(summary.methods) > 1]
        names += [f"{measure.name}_cdf" for measure in summary.own_measures]
    swept = [name for name, values in summary.dims.items() if len(values) > 1 and name != "case"]
    names += ["srp_heatmap"] * (len(swept) > 1)
    return names + [f"metric_{measure.name}" for measure in summary.own_measures]
