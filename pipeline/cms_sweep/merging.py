"""`cms_sweep.merge`: several result folders as one."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.console import say
from cms_sweep.execution.ledger import Ledger, is_done, wanted_cells
from cms_sweep.report import write_report
from cms_sweep.store import profiles
from cms_sweep.store.copying import moved
from cms_sweep.store.file_record import joined_tags
from cms_sweep.store.file_watch import assumptions
from cms_sweep.store.joining import Results, join
from cms_sweep.store.lock import locked
from cms_sweep.store.manifest import Manifest, setup_key
from cms_sweep.store.provenance import Subject, versions
from cms_sweep.store.results import NAME, Store
from cms_sweep.store.survey import survey
from cms_sweep.store.variables import DONE, NOT_RUN, UNMEASURED
from cms_sweep.store.writer import Finished, Writer
from cms_sweep.store.zarr_io import recover, replacing

_SAME_PEAK = 0.01
"""In degrees or ns. Another CPU rounds differently."""


class Merged(NamedTuple):
    """How a merge ended."""

    unfinished: int
    """The cells that a part was asked for, and that are failed or missing in all parts."""
    verdict: str
    """The results in a few lines."""


def merge(output: str | os.PathLike[str], folders: Iterable[str | os.PathLike[str]]) -> Merged:
    """Join result folders into one that equals a single run's, and write its report.

    Args:
        output: The folder to write. Results that it already has are one more part.
        folders: The parts, which are only read. They may differ in trials, powers, methods, cases
            and axis values.

    Returns:
        The number of `unfinished` cells, and the `verdict` that the command prints.

    Raises:
        InputError: The parts disagree in a setting, in a method's code, or in a trial that both
            have. Nothing has been changed.
    """
    require(not isinstance(folders, str | os.PathLike), "merge takes a list of folders")
    output = Path(output).expanduser()
    stores = [Store.open(Path(folder).expanduser()) for folder in folders]
    require(stores, "merge needs at least one folder to read")
    manifest = _joined(stores)
    with locked(output):
        recover(output / NAME)
        if (output / NAME).exists():
            stores.insert(0, Store.open(output))
            manifest = _joined(stores)
        with replacing(output / NAME, manifest.attributes()) as group:
            writer = Writer(Store.create(group, manifest))
            for store in stores:
                for batch in moved(store, manifest.layout):
                    writer.write([_without_known_cells(batch, writer.store, store.folder)])
                _require_unchanged(store)
            unfinished = _unfinished(stores, writer.store)
        _copy_profile(stores, output)
        return Merged(unfinished, write_report(Store.open(output), output))


def _joined(stores: Sequence[Store]) -> Manifest:
    manifest, surveys = stores[0].manifest, [survey(store) for store in stores]
    for count, store in enumerate(stores[1:], 1):
        results: Results = {}
        for earlier, found in zip(stores[:count], surveys, strict=False):
            fixed = earlier.manifest.fixed_values(manifest.layout.axes)
            for settings in earlier.layout.all_settings():
                methods = found.results.get(setup_key(settings), set())
                results.setdefault(setup_key(settings | fixed), set()).update(methods)
        first = f"in {stores[0].folder}" if count == 1 else "in the folders before"
        try:
            # Also the other way round, since the later part has results of its own.
            join(store.manifest, manifest, surveys[count].results, (f"in {store.folder}", first))
            joined = join(manifest, store.manifest, results, (first, f"in {store.folder}"))
        except InputError as error:
            raise InputError(f"the folders disagree: {error}") from None
        manifest = joined
    for store, found in zip(stores, surveys, strict=True):
        files = manifest.files
        assumed = joined_tags(assumptions(store.manifest, files, found.codes), files.assumed)
        manifest = replace(manifest, files=replace(files, assumed=assumed))
    for name in manifest.layout.methods:
        first_seen: dict[Subject, tuple[set[str], Path]] = {}
        for store, found in zip(stores, surveys, strict=True):
            for subject, own in versions(manifest, name, found.codes.get(name, ())).items():
                known, folder = first_seen.setdefault(subject, (own, store.folder))
                other = f"with another {subject.name}" if subject.is_file else "by other code"
                require(
                    known == own,
                    f"the folders disagree: {name} was computed {other} in {folder} than in "
                    f"{store.folder}. Run the older one again with 'sweep.redo=[{name}]'",
                )
    return replace(manifest, redoing={})


def _without_known_cells(batch: Finished, merged: Store, folder: Path) -> Finished:
    """The batch without the cells that are already done, which must agree with it."""
    layout, cells = merged.layout, batch.cells
    status = cells["status"].copy()
    peaks = [
        f"peak_{p.name}" for p in layout.parameters if p.tolerance and f"peak_{p.name}" in cells
    ]
    for block in np.unique(batch.trials // layout.block_trials).tolist():
        known = merged.read(batch.point, block, ["success", UNMEASURED, *peaks])
        columns = np.flatnonzero(batch.trials // layout.block_trials == block)
        there = np.ix_(batch.methods, batch.trials[columns] % layout.block_trials)
        is_known = known["status"][there] == DONE
        differs = known["success"][there] != cells["success"][:, columns]
        for name in peaks:
            strongest = known[name][there][..., 0], cells[name][:, columns, 0]
            differs |= ~np.isclose(*strongest, rtol=0, atol=_SAME_PEAK, equal_nan=True)
        for row, column in np.argwhere(differs & is_known & (status[:, columns] == DONE))[:1]:
            raise InputError(
                f"the folders disagree: {layout.methods[batch.methods[row]]} has another result "
                f"in {folder} than before, for trial "
                f"{layout.first_trial + batch.trials[columns[column]]} at "
                f"{layout.labels(batch.point)}. Does it draw random numbers without a seed?"
            )
        # Of two cells, the one that lacks fewer metrics is kept.
        lacking = (
            np.strings.str_len(t) for t in (known[UNMEASURED][there], cells[UNMEASURED][:, columns])
        )
        is_known &= np.less_equal(*lacking) | (status[:, columns] != DONE)
        status[:, columns] = np.where(is_known, NOT_RUN, status[:, columns])
    return batch._replace(cells=cells | {"status": status})


def _require_unchanged(store: Store) -> None:
    require(
        Store.open(store.folder).layout == store.layout,
        f"{store.folder} has grown while it was read: merge again",
    )


def _unfinished(stores: Sequence[Store], merged: Store) -> int:
    layout, state = merged.layout, Ledger(merged).state
    asked = np.zeros(state.shape, bool)
    for store in stores:
        for point, methods, trials in _extent(store, merged):
            asked[point][np.ix_(methods, trials)] = True
    unfinished = gaps = 0
    for point in layout.points():
        missing = wanted_cells(merged, point, state[point]) & ~is_done(state[point])
        unfinished += int((missing & asked[point]).sum())
        gaps += int((missing & ~asked[point]).sum())
    if gaps:
        say(f"note: {gaps:,} cells lie between the parts, and no part was asked for them")
    return unfinished


def _extent(store: Store, merged: Store) -> Iterator[tuple[tuple[int, ...], list[int], range]]:
    own, layout = store.layout, merged.layout
    fixed = store.manifest.fixed_values(layout.axes)
    methods = [layout.methods.index(name) for name in own.methods]
    start = own.first_trial - layout.first_trial
    for point in own.points():
        place = layout.point(own.levels[point[0]], fixed | own.settings(point))
        yield place, methods, range(start, start + own.trials)


def _copy_profile(stores: Sequence[Store], output: Path) -> None:
    for store in stores:
        if not (output / profiles.NAME).exists() and profiles.load_profiles(store.folder):
            shutil.copytree(store.folder / profiles.NAME, output / profiles.NAME)
