"""Metrics are the one setting that may differ between a store and a run on it.

The run's definition of a metric replaces the store's, whose cells then lack that metric. A metric
that the run leaves out stays in the store, and the run's new cells lack it.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from cms_sweep.config.schema import asked_in
from cms_sweep.config.tree import Tree, has, is_under, lookup, with_changes
from cms_sweep.store.file_record import FileRecord
from cms_sweep.store.layout import Layout
from cms_sweep.store.manifest import Manifest, setup_key
from cms_sweep.store.unmeasured import lacking
from cms_sweep.store.variables import metric_key
from cms_sweep.store.writer import Finished

Changed = dict[str, set[str]]
"""By the `setup_key` in the joined store, the metrics that its stored cells must get anew."""


class Reconciled(NamedTuple):
    """A store's manifest and a run's, with the same metrics."""

    stored: Manifest
    request: Manifest
    changed: Changed


def metrics_in(config: Tree) -> list[str]:
    """The keys of the metrics that a config asks for."""
    own = [metric_key(name) for name, metric in config["metrics"].items() if metric is not None]
    return [*own, *asked_in(config)]


def reconcile(stored: Manifest, request: Manifest) -> Reconciled:
    """Give each manifest the other's metrics. Where both have one, the request's holds."""
    rereading = _with_changed_files(stored.files, request.files)
    updated, changed = _adopting(stored, request, rereading, overrides=True)
    files = stored.files.without(set().union(*changed.values()))
    completed, _ = _adopting(request, stored, set(), overrides=False)
    return Reconciled(replace(updated, files=files), completed, changed)


def marked(batches: Iterable[Finished], layout: Layout, changed: Changed) -> Iterator[Finished]:
    """Stored cells at their places in the joined layout, which lack the metrics that changed."""
    for batch in batches:
        keys = changed.get(setup_key(layout.settings(batch.point)), ())
        yield batch._replace(cells=lacking(batch.cells, keys)) if keys else batch


def _adopting(
    own: Manifest, other: Manifest, rereading: set[str], *, overrides: bool
) -> tuple[Manifest, Changed]:
    """`own` with the metrics that only `other` has, or with all of them if that `overrides`."""
    axes = [*own.layout.axes, *other.layout.axes]
    fixed, fixed_there = own.fixed_values(axes), other.fixed_values(axes)
    theirs = {setup_key(s | fixed_there): s for s in other.layout.all_settings()}
    first_of_case = {settings.get("case"): settings for settings in reversed(theirs.values())}

    def offered(mine: Tree, source: Tree) -> list[str]:
        # A swept setting names points, so it is compared as any other is.
        keys = [key for key in metrics_in(source) if not any(is_under(a, [key]) for a in axes)]
        return [key for key in keys if overrides or key not in metrics_in(mine)]

    configs, changed = [], {}
    for settings in own.layout.all_settings():
        place, config = setup_key(settings | fixed), own.config_for(settings)
        nearest = first_of_case.get(settings.get("case"), next(iter(theirs.values())))
        source = other.config_for(theirs.get(place, nearest))
        # A `${...}` may make a definition differ between points, so those apart are not compared.
        pair = (config, source) if place in theirs else (own.config, other.config)
        keys = [
            key
            for key in offered(config, source)
            if key in rereading
            or _definition(pair[0], key) != _definition(pair[1], key)
            or config["code"].get(key) != source["code"].get(key)
        ]
        code = {key: source["code"][key] for key in keys if key in source["code"]}
        configs.append((settings, _with(config, source, keys) | {"code": config["code"] | code}))
        if keys:
            changed[place] = set(keys)
    base = _with(own.config, other.config, offered(own.config, other.config))
    return replace(own, config=base).with_configs(configs), changed


def _definition(config: Tree, key: str) -> Any:
    return lookup(config, key) if has(config, key) else None


def _with(config: Tree, source: Tree, keys: Collection[str]) -> Tree:
    return with_changes(config, {key: lookup(source, key) for key in keys}) if keys else config


def _with_changed_files(old: FileRecord, new: FileRecord) -> set[str]:
    """The keys of the parts for which a file holds something else than it did."""
    version = old.joined(new).version
    return {
        key
        for key, tags in new.seen.items()
        for name, tag in tags.items()
        if version(old.seen.get(key, {}).get(name, tag)) != version(tag)
    }
