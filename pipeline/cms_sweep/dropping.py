"""Take methods or metrics out of a result folder."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from admm_cms.model.errors import require
from cms_sweep.config.overrides import key_of
from cms_sweep.config.tree import Tree, is_under, suggest
from cms_sweep.report import discard_report, write_report
from cms_sweep.store.copying import moved, rebuild
from cms_sweep.store.lock import locked
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.profiles import drop_profiles
from cms_sweep.store.results import NAME, Store
from cms_sweep.store.unmeasured import no_longer_lacking
from cms_sweep.store.unmerged import SHARES
from cms_sweep.store.variables import DONE, FAILED, metric_key
from cms_sweep.store.writer import Finished
from cms_sweep.store.zarr_io import recover


class Dropped(NamedTuple):
    """How a drop ended."""

    removed: list[str]
    """A sentence for each method and metric."""
    verdict: str
    """The results that are left, in a few lines."""


def drop(folder: Path, methods: Sequence[str], metrics: Sequence[str]) -> Dropped:
    """Remove these methods and metrics of the user's from a folder, and report on the rest.

    After a crash, the store is the old one or the new one, and no report shows what it lacks.
    """
    folder = Store.open(folder).folder
    with locked(folder):
        recover(folder / NAME)
        store = Store.open(folder)
        _check(store, methods, metrics)
        removed = _in_words(store, methods, metrics)
        manifest = _without(store.manifest, methods, metrics)
        discard_report(folder)
        drop_profiles(folder, methods)
        store = rebuild(folder, manifest, _cells(store, manifest, metrics))
        return Dropped(removed, write_report(store, folder))


def _check(store: Store, methods: Sequence[str], metrics: Sequence[str]) -> None:
    layout = store.layout
    for kind, names, known in (
        ("method", methods, layout.methods),
        ("metric", metrics, layout.metrics),
    ):
        for name in names:
            hint = suggest(name, known) if known else "it has none of your own"
            require(name in known, f"{store.folder} has no {kind} {name}: {hint}")
    require(
        set(layout.methods) - set(methods),
        f"that would leave {store.folder} without a method: delete the folder instead",
    )
    require(
        not (store.folder / SHARES).exists(),
        f"{store.folder} has a job array that is not merged, and that would bring them back: let "
        f"it finish, or delete {store.folder / SHARES}",
    )


def _in_words(store: Store, methods: Sequence[str], metrics: Sequence[str]) -> list[str]:
    counts: Counter[tuple[str, str]] = Counter()
    for point, block in store.blocks():
        cells = store.read(point, block, ["seconds", *map(metric_key, metrics)])
        done = cells["status"] == DONE
        for row, name in enumerate(store.layout.methods):
            counts[name, "done"] += int(done[row].sum())
            counts[name, "failed"] += int((cells["status"][row] == FAILED).sum())
            counts[name, "ms"] += round(1000 * float(cells["seconds"][row, done[row]].sum()))
        for name in metrics:
            counts[name, "values"] += int((done & ~np.isnan(cells[metric_key(name)])).sum())
    return [
        f"Removed the method {name}: {counts[name, 'done']:,} finished and "
        f"{counts[name, 'failed']:,} failed cells, of {counts[name, 'ms'] / 3.6e6:.2g} core-hours."
        for name in methods
    ] + [f"Removed the metric {name}: {counts[name, 'values']:,} values." for name in metrics]


def _without(manifest: Manifest, methods: Collection[str], metrics: Collection[str]) -> Manifest:
    """A manifest that has forgotten them, so that their names are free for other code."""
    keys = [*(f"methods.{name}" for name in methods), *map(metric_key, metrics)]
    left = [name for name in manifest.layout.methods if name not in methods]

    def pruned(config: Tree) -> Tree:
        gone = {"methods": methods, "metrics": metrics, "code": keys}
        changes: Tree = {name: _omit(config[name], gone[name]) for name in gone if name in config}
        if "skipped" in config:
            changes["skipped"] = [name for name in config["skipped"] if name not in methods]
        return config | changes

    command = [word for word in manifest.command if not is_under(key_of(word), keys)]
    if command and methods:
        command = [word for word in command if key_of(word) != "sweep.methods"]
        command.append(f"sweep.methods=[{','.join(left)}]")
    return replace(
        manifest,
        config=pruned(manifest.config) | {"sweep": manifest.config["sweep"] | {"methods": left}},
        methods=_omit(manifest.methods, methods),
        setups={place: pruned(sections) for place, sections in manifest.setups.items()},
        formulas={key: text for key, text in manifest.formulas.items() if not is_under(key, keys)},
        command=command,
        redoing=_omit(manifest.redoing, methods),
        files=manifest.files.without(keys),
    )


def _omit(tree: Tree, names: Collection[str]) -> Tree:
    return {name: value for name, value in tree.items() if name not in names}


def _cells(store: Store, manifest: Manifest, metrics: Sequence[str]) -> Iterator[Finished]:
    for batch in moved(store, manifest.layout):
        yield batch._replace(cells=no_longer_lacking(batch.cells, list(map(metric_key, metrics))))
