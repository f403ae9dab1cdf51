"""Get a result folder ready for a run: mend it, and create or grow its store."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from admm_cms import InputError
from admm_cms.model.arrays import Array
from cms_sweep.config.plan import Plan
from cms_sweep.console import say
from cms_sweep.files import PARTIAL
from cms_sweep.store.copying import Dropped, moved, rebuild
from cms_sweep.store.file_record import FileRecord
from cms_sweep.store.file_watch import assumptions, look, warnings_on
from cms_sweep.store.joining import join
from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest, setup_key
from cms_sweep.store.marks import in_words
from cms_sweep.store.metric_changes import Changed, marked, reconcile
from cms_sweep.store.provenance import Subject, split, stale_in, versions
from cms_sweep.store.request import manifest_of
from cms_sweep.store.results import NAME, Store
from cms_sweep.store.survey import Survey, survey
from cms_sweep.store.zarr_io import recover


def prepare(folder: Path, plan: Plan) -> Store:
    """A writable store with room for the plan, and all that it held before. Needs the lock."""
    recover(folder / NAME)
    store = Store.open(folder, writable=True) if (folder / NAME).exists() else None
    request = _request(plan, store)
    for warning in warnings_on(plan, request.files):
        say(f"warning: {warning}")
    if store is None:
        return rebuild(folder, request, [])
    for file in store.path.rglob(f".*{PARTIAL}"):
        file.unlink()
    dropped = _cells_to_redo(store, request)
    kept = survey(store, dropped)
    if not kept.results:  # Failures alone bind the folder to nothing.
        return rebuild(folder, request, [])

    manifest, changed = _joined(store, request, kept)
    for point, block in sorted(store.damaged):
        say(f"warning: a damaged chunk at {store.layout.labels(point)} will be computed again")
        store.discard(point, block)
    for name, subjects in with_changed_code(plan, manifest, kept).items():
        files = in_words(subject for subject in subjects if subject.is_file)
        what = f"{files}, which {name} reads," if files else f"the code of {name}"
        advice = ". If a file is no input, list it in sweep.ignore_files" if files else ""
        say(
            f"warning: {what} has changed since some of its stored trials. They are kept, and "
            f"it is marked as stale, or with new ones as mixed. 'sweep.redo=[{name}]' over all "
            f"its points and trials computes it afresh{advice}"
        )
    if dropped or changed or manifest.layout != store.layout or not store.is_ready_to_write():
        cells = moved(store, manifest.layout, dropped)
        return rebuild(folder, manifest, marked(cells, manifest.layout, changed))
    if manifest != store.manifest:
        store.describe(manifest)
    return store


def check_fit(store: Store, plan: Plan) -> tuple[Dropped | None, set[str]]:
    """Raise if a run of the plan would alter stored results.

    Returns:
        The cells that it redoes, and the keys of the metrics that it adds or changes.
    """
    request = _request(plan, store)
    dropped = _cells_to_redo(store, request)
    kept = survey(store, dropped)
    changed = _joined(store, request, kept)[1] if kept.results else {}
    return dropped, set().union(*changed.values())


def finish(folder: Path) -> None:
    """Note that a run is complete. From now on, the same `sweep.redo` starts afresh."""
    store = Store.open(folder, writable=True)
    if store.manifest.redoing:
        store.describe(replace(store.manifest, redoing={}))


def _request(plan: Plan, store: Store | None) -> Manifest:
    files = look(plan, FileRecord() if store is None else store.manifest.files)
    return replace(manifest_of(plan), files=files)


def _cells_to_redo(store: Store, request: Manifest) -> Dropped | None:
    """The stored cells of `sweep.redo` within the request, unless they are already new."""
    stored, asked = store.layout, request.layout
    is_resumed = request.command == store.manifest.command
    names = [
        name
        for name, codes in request.redoing.items()
        if not (is_resumed and store.manifest.redoing.get(name) == codes)
    ]
    is_redone = np.isin(stored.methods, names)
    if not is_redone.any():
        return None
    keys = [*stored.axes, *asked.axes]
    wanted = {setup_key(own | request.fixed_values(keys)) for own in asked.all_settings()}
    fixed = store.manifest.fixed_values(keys)

    def dropped(point: Point, block: int) -> Array:
        has_level = stored.level == asked.level and stored.levels[point[0]] in asked.levels
        has_point = has_level and setup_key(stored.settings(point) | fixed) in wanted
        offsets = np.array(stored.block_range(block)) + stored.first_trial - asked.first_trial
        return np.outer(is_redone & has_point, (offsets >= 0) & (offsets < asked.trials))

    return dropped


def _joined(store: Store, request: Manifest, kept: Survey) -> tuple[Manifest, Changed]:
    stored, request, changed = reconcile(store.manifest, request)
    try:
        joined = join(stored, request, kept.results)
    except InputError as error:
        key = str(error).split()[0]
        names = [name for name in kept.codes if key.startswith(f"methods.{name}.")]
        if key.startswith(("admm.", "nomp.")) or key == "threshold":
            section = key.partition(".")[0]
            names = [n for n in kept.codes if section in store.manifest.methods[n]["takes"]]
        redo = ",".join(dict.fromkeys([*request.redoing, *(names or kept.codes)]))
        advice = (
            f"Restore the setting, choose another output, or replace those results with "
            f"'sweep.redo=[{redo}]' over all their points and trials"
        )
        if key == "threshold" or key.startswith("tolerance."):
            advice += ". `admm-cms report` scores again at any threshold or tolerance"
        raise InputError(
            f"this run would alter the results in {store.folder}: {error}. {advice}"
        ) from None
    read_before = request.files.without(set().union(*changed.values()))
    files = replace(joined.files, assumed=assumptions(stored, read_before, kept.codes))
    tags = [tag for codes in kept.codes.values() for code in codes for tag in split(code)[2]]
    return replace(joined, files=files.pruned(tags)), changed


def with_changed_code(plan: Plan, manifest: Manifest, kept: Survey) -> dict[str, list[Subject]]:
    """The plan's methods that have stored trials from other code or files, and what differs."""
    changed = {}
    for name in plan.methods:
        if found := stale_in(manifest, name, versions(manifest, name, kept.codes.get(name, ()))):
            changed[name] = found
    return changed
