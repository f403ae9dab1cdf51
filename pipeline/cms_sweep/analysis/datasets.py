"""`summarize`: a sweep's statistics as an xarray dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from admm_cms import Tolerance
from cms_sweep.analysis.dataset_source import DatasetSource
from cms_sweep.analysis.error_sample import PERCENTS
from cms_sweep.analysis.peak_hits import THRESHOLDS
from cms_sweep.analysis.rescoring import Criteria
from cms_sweep.analysis.summary import Summary, all_methods_at, summarise
from cms_sweep.console import say
from cms_sweep.store.marks import MIXED
from cms_sweep.store.method_labels import allow_both_labels
from cms_sweep.store.variables import units_of


def summarize(
    ds: xr.Dataset,
    *,
    threshold: float | None = None,
    tolerance: Tolerance | Mapping[str, float | None] | None = None,
    methods: Sequence[str] | None = None,
) -> xr.Dataset:
    """The statistics of a sweep, with their 95% intervals.

    Args:
        ds: What `run` or `load` returned. Methods, points and trials may have been selected,
            variables assigned, and several sweeps joined along a new dimension.
        threshold: Score the stored peaks again at this threshold, without solving.
        tolerance: Score them again with other tolerances, such as `{"delay_ns": 0.5}`.
        methods: The methods to keep, in this order.

    Returns:
        The columns of summary.csv, over `method` and the sweep's dimensions. Select a method with
        `.sel(estimator=NAME)`. Beside them stand `best_*` and `crossing_*`; the differences, along
        `versus`; the ROC, along `roc_threshold`; and the errors' percentiles, along `percent`.
        docs/results.md defines them all.
    """
    summary = summary_of(ds, Criteria.of(threshold, tolerance), methods)
    result = xr.Dataset(_variables(summary), _coordinates(summary, ds))
    result.attrs["notes"] = "\n".join(summary.notes)
    for name, variable in result.variables.items():
        variable.attrs["units"] = "s" if name == "seconds" else units_of(str(name))
        if name in summary.measures:
            variable.attrs["long_name"] = summary.measures[str(name)].title.partition(" (")[0]
    # A dimension that the user selected away stays away.
    chosen = [name for name in summary.dims if name not in ds.dims]
    result = result.squeeze(chosen)
    allow_both_labels()
    if "method" in ds.dims or "estimator" in ds.dims:
        return result
    return result.isel({"method": 0, "versus": 0})


def summary_of(ds: xr.Dataset, criteria: Criteria, methods: Sequence[str] | None) -> Summary:
    """Summarise a dataset, and say what a reader must know."""
    summary = summarise(DatasetSource(ds, methods), criteria)
    for note in summary.notes:
        say(f"note: {note}")
    return summary


def _variables(summary: Summary) -> dict[str, Any]:
    dims = list(summary.dims)
    variables: dict[str, Any] = {n: (("method", *dims), v) for n, v in summary.mark_columns.items()}
    variables[MIXED] = "method", summary.marks[MIXED].reshape(len(summary.methods), -1).any(axis=1)
    for name, values in summary.points.items():
        variables[f"{name}_used" if name in dims else name] = ("method", *dims), values
    for name, values in summary.best.items():
        if name != "threshold":
            variables[f"best_{name}"] = ("method", *dims), values
    for name, values in summary.crossings.items():
        prefix = "" if name == "best_threshold" else "crossing_"
        variables[prefix + name] = ("method", *dims[1:]), values
    for name, values in summary.differences.items():
        variables["shared_trials" if name == "trials" else name] = (
            ("method", "versus", *dims),
            values,
        )
    for name, example in next(iter(summary.curves.values()), {}).items():
        values = np.full((*summary.points["trials"].shape, example.shape[-1]), np.nan)
        for point, curves in summary.curves.items():
            values[all_methods_at(point)] = curves[name]
        last = "roc_threshold" if name.startswith("roc_") else "percent"
        variables[name] = ("method", *dims, last), values
    return variables


def _coordinates(summary: Summary, ds: xr.Dataset) -> dict[str, Any]:
    names = list(summary.methods)
    coordinates: dict[str, Any] = {"method": names, "estimator": ("method", names), "versus": names}
    for name, values in summary.dims.items():
        coordinates[name] = np.atleast_1d(ds[name].values) if name in ds.coords else list(values)
    coordinates |= {"roc_threshold": THRESHOLDS, "percent": PERCENTS}
    axes = list(summary.dims)[1:]
    shape = summary.points["trials"].shape[2:]
    for name, settings in summary.settings.items():
        texts = ["{}={}".format(*settings[p]) if p in settings else "" for p in np.ndindex(shape)]
        coordinates[f"{name}_setting"] = axes, np.reshape(texts, shape)
    return coordinates
