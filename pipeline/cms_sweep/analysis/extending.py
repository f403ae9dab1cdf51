"""A dataset may have more than its attributes say: joined sweeps, and assigned variables.

A new dimension becomes one more axis of the manifest, and an assigned variable one more metric.
"""

import itertools
from dataclasses import replace
from typing import Any

import xarray as xr

from admm_cms.model.errors import require
from cms_sweep.config.tree import Tree
from cms_sweep.store.layout import RESERVED
from cms_sweep.store.manifest import Manifest, setup_key

JOINED = "joined"
"""The key of an axis along which sweeps were joined is `joined.NAME`."""


def with_joined_dimensions(manifest: Manifest, ds: xr.Dataset) -> tuple[Manifest, list[str]]:
    """The manifest with an axis for each new dimension of `status`, and notes on them.

    The joined sweeps may have more levels, trials and targets than the first.
    """
    layout = manifest.layout
    known = {"method", *layout.dims, "trial", "target", "peak"}
    names = [str(name) for name in ds["status"].dims if name not in known]
    if not names:
        return manifest, []
    axes = {f"{JOINED}.{name}": labels_of(ds, name) for name in names}
    sweep = dict(manifest.config["sweep"])
    sweep["over"] = sweep["over"] | axes
    if layout.level in ds.coords:
        sweep[layout.level] = sorted({*layout.levels, *labels_of(ds, layout.level)})
    if "trial" in ds.coords:
        trials = [layout.first_trial, *labels_of(ds, "trial")]
        sweep |= {"first_trial": min(trials), "trials": max(trials) - min(trials) + 1}
    setups: dict[str, Tree] = {}
    for settings, values in itertools.product(
        layout.all_settings(), itertools.product(*axes.values())
    ):
        if sections := manifest.setups.get(setup_key(settings)):
            setups[setup_key(settings | dict(zip(axes, values, strict=True)))] = sections
    n_targets = max(manifest.n_targets, ds.sizes.get("target", 0))
    joined = replace(
        manifest, config=manifest.config | {"sweep": sweep}, setups=setups, n_targets=n_targets
    )
    require(
        list(joined.layout.dims) == [*layout.dims, *names],
        f"the results already use the name {' or '.join(names)}, or it is no plain word: rename "
        "that dimension",
    )
    return joined, [
        f"sweeps are joined along {' and '.join(names)}, and the dataset has only the first one's "
        "settings. What is said of settings, such as what a bound leaves out, is of that one"
    ]


def with_assigned_variables(manifest: Manifest, ds: xr.Dataset) -> tuple[Manifest, list[str]]:
    """The manifest with a metric for each variable that the user added, and notes on any other."""
    layout, metrics, notes = manifest.layout, {}, []
    stored = set(layout.names.values())
    taken = {name.lower() for name in (*stored, *layout.dims, *RESERVED)}
    for name, array in ds.data_vars.items():
        if name in stored:
            continue
        further = set(array.dims) - {"method", *layout.dims, "trial"}
        if array.dtype.kind not in "biuf":
            cause = "it does not hold real numbers"
        elif further not in (set(), {"target"}, {"peak"}):
            cause = f"it has the dimension {' and '.join(sorted(map(str, further)))}"
        elif not str(name).isidentifier() or str(name).lower() in taken:
            cause = "its name is taken, or is no plain word"
        else:
            metrics[name] = {"_target_": "assigned"}
            continue
        notes.append(f"your variable {name} is left out, since {cause}")
    config = manifest.config | {"metrics": manifest.config["metrics"] | metrics}
    return replace(manifest, config=config), notes


def labels_of(ds: xr.Dataset, name: str) -> list[Any]:
    """As the values of a config. A dimension without a coordinate is numbered from 0."""
    values = ds[name].values.reshape(-1)
    if values.dtype.kind in "mM":
        return list(map(str, values))
    return [value if isinstance(value, int | float) else str(value) for value in values.tolist()]
