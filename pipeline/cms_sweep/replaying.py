"""`cms_sweep.replay`: one stored trial again, in the foreground."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from admm_cms import Capture, Channel, Estimate, InputError
from admm_cms.model.errors import require
from cms_sweep.config.live_code import pack
from cms_sweep.config.overrides import from_mapping, key_of
from cms_sweep.config.parts import Origin
from cms_sweep.config.setup import Setup
from cms_sweep.config.tree import Tree, flatten, has, lookup, suggest, with_changes
from cms_sweep.console import say
from cms_sweep.execution.trial import SimulatedTrial, Values
from cms_sweep.store.file_watch import changed_since
from cms_sweep.store.layout import Layout
from cms_sweep.store.provenance import Subject, split, versions
from cms_sweep.store.results import Store
from cms_sweep.store.variables import DONE, FAILED

REPLAYED = "This is the error of the replayed cell."
"""A note that tells the cell's own errors from mistakes in choosing it."""


class Replayed(NamedTuple):
    """One cell, computed again."""

    estimate: Estimate
    truth: Channel
    capture: Capture
    values: Values
    """What a sweep would store, such as `success` and the metrics."""


def replay(
    folder: str | os.PathLike[str],
    parts: Mapping[str, Any] | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **where: Any,
) -> Replayed:
    """Run one cell of a sweep in this process, so that an error comes with its whole traceback.

    It runs the code that the sweep names, as that is now, and writes nothing.

    Args:
        folder: The sweep's `output`.
        parts: The mapping that `run` got, if that held functions. Only these are read from it.
        config_dir: Where your modules are, if they have moved.
        **where: The cell: `method`, `trial`, and a value of `power_dbm` or `snr_db` and of each
            further dimension. One that has a single value may be left out.

    Returns:
        The `estimate`, the `truth`, the `capture`, and the `values` that a sweep would store.
    """
    store = Store.open(Path(folder).expanduser())
    layout, manifest = store.layout, store.manifest
    row, *point, position = _indices(layout, where)
    name = layout.methods[row]
    stored = manifest.config_at(tuple(point))
    require(name not in stored["skipped"], f"{name} does not run at {layout.labels(tuple(point))}")

    folders = [os.fspath(config_dir)] if config_dir else []
    origin = Origin((*folders, *manifest.folders, str(Path.cwd())))
    config = {
        key: stored.get(key, value) for key, value in manifest.config.items() if key != "sweep"
    }
    config, origin = _with_functions(config, origin, name, parts or {})
    setup = Setup.from_config(config, layout.level, [name], origin, {})
    for key, digest in setup.code().items():
        if stored["code"].get(key, digest) != digest:
            say(f"warning: {key} has changed since the sweep")

    try:
        trial = SimulatedTrial(setup, layout.levels[point[0]], layout.first_trial + position)
        estimate, seconds = trial.solve(setup.methods[name])
        values = trial.judge(setup.methods[name], estimate) | {"seconds": seconds}
    except (Exception, SystemExit) as error:
        error.add_note(REPLAYED)
        raise
    block, column = divmod(position, layout.block_trials)
    cells = store.read(tuple(point), block)
    tags = split(str(cells["code"][row, column]))[2]
    for part in *setup.shared_parts, setup.methods[name]:
        for file in changed_since(part, manifest.files, tags):
            say(f"warning: {file}, which {part.key} names, has changed since the sweep")
    compared = [*_COMPARED, *(f"peak_{parameter.name}" for parameter in layout.parameters)]
    say(_comparison(store, name, {key: cells[key][row, column] for key in compared}, values))
    named = {layout.names.get(key, key): value for key, value in values.items()}
    return Replayed(estimate, trial.truth, trial.capture, named)


_COMPARED = ("status", "error", "code", "success", "n_detected")


def _indices(layout: Layout, where: Mapping[str, Any]) -> list[int]:
    """A cell's place along `method`, the dimensions of a point, and `trial`."""
    trials = range(layout.first_trial, layout.first_trial + layout.trials)
    dims: dict[str, Sequence[Any]] = {"method": layout.methods, **layout.dims, "trial": trials}
    aliases = dict(zip(layout.axes, list(layout.dims)[1:], strict=True)) | {"estimator": "method"}
    given = {aliases.get(key, key): value for key, value in where.items()}
    for key in given:
        require(key in dims, f"this sweep has no dimension {key}: {suggest(key, dims)}")
    return [_index(name, values, given) for name, values in dims.items()]


def _index(name: str, values: Sequence[Any], given: Mapping[str, Any]) -> int:
    shown = [_text(value) for value in values[:12]]
    choices = f"{values[0]} to {values[-1]}" if len(values) > 12 else ", ".join(shown)
    if name not in given:
        require(len(values) == 1, f"choose a {name}: the sweep has {choices}")
        return 0
    wanted = given[name]
    for index, value in enumerate(values):
        if _text(value) == _text(wanted) or _is_same_number(value, wanted):
            return index
    raise InputError(f"the sweep has no {name}={wanted}, only {choices}")


def _text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)


def _is_same_number(value: Any, wanted: Any) -> bool:
    if isinstance(value, bool):
        return str(value) == wanted
    try:
        return isinstance(value, int | float) and float(wanted) == value
    except (TypeError, ValueError):
        return False


def _with_functions(
    config: Tree, origin: Origin, method: str, parts: Mapping[str, Any]
) -> tuple[Tree, Origin]:
    """Put the functions that were given in Python in the places that name them."""
    overrides, objects = from_mapping(
        {key: part for key, part in flatten(parts).items() if callable(part)}
    )
    origin = replace(origin, packed={name: pack(part, name) for name, part in objects.items()})
    for override in overrides:
        key = key_of(override)
        if has(config, key) and lookup(config, key) not in objects:  # It has been renamed.
            config = with_changes(config, {key: override.partition("=")[2].strip("'")})
    keys = ["scene", f"methods.{method}"]
    keys += [
        f"{section}.{name}" for section in ("impairments", "metrics") for name in config[section]
    ]
    for key in keys:
        target = str(lookup(config, f"{key}._target_")) if has(config, f"{key}._target_") else ""
        require(
            target in objects or not (target.startswith("__main__.") or " as " in target),
            f"{key} was a function in a notebook or script. Replay it from there, with "
            f'cms_sweep.replay(folder, {{"{key}": function}}, method="{method}", ...)',
        )
    return config, origin


def _comparison(store: Store, name: str, stored: Values, values: Values) -> str:
    if stored["status"] == FAILED:
        return f"note: in the sweep this cell failed: {stored['error']}"
    if stored["status"] != DONE:
        return "note: the sweep has no result for this cell"
    same = stored["success"] == values["success"] and stored["n_detected"] == values["n_detected"]
    for key in (key for key in stored if key.startswith("peak_") and key in values):
        count = min(len(values[key]), int(values["n_detected"]))
        same = same and np.allclose(stored[key][:count], values[key][:count], atol=1e-3)
    note = "note: this is the stored result" if same else "warning: the stored result differs"
    target, digest, _ = split(values["code"])
    if versions(store.manifest, name, [stored["code"]]).get(Subject(target, False)) != {digest}:
        note += f", and the code of {name} has changed since"
    return note
