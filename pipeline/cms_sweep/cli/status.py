"""`admm-cms status`: how far a sweep is. It only reads, so it works during a run."""

from collections import Counter

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.intervals import ratio
from cms_sweep.cli.arguments import split
from cms_sweep.console import print_table, printable, replay_command
from cms_sweep.execution.ledger import Ledger, is_done, wanted_cells
from cms_sweep.store.marks import notes_on_files, suffix
from cms_sweep.store.results import Store
from cms_sweep.store.survey import marks_of
from cms_sweep.store.unmeasured import count_lacking, notes_on_lacking
from cms_sweep.store.unmerged import unmerged_notes
from cms_sweep.store.variables import FAILED, NOT_RUN

SHOWN_FAILURES = 10


def main(arguments: list[str]) -> int:
    """Print each method's cells and time, then the commonest failures."""
    store = Store.open(split("status", arguments).path)
    rows, notes = store.read_steadily(_progress)
    print_table(["method", "done", "failed", "missing", "core_hours_used", "core_hours_left"], rows)
    for note in unmerged_notes(store.folder) + notes:
        print(printable(note))
    return 0


def _progress(store: Store) -> tuple[list[list[object]], list[str]]:
    layout, ledger, half_width = store.layout, Ledger(store), store.manifest.stop_half_width
    done, failed, missing = np.zeros((3, *ledger.seconds.shape), int)
    for point in layout.points():
        state = ledger.state[point]
        wanted = wanted_cells(store, point, state)
        done[point], failed[point] = is_done(state).sum(axis=1), (state == FAILED).sum(axis=1)
        missing[point] = ((state == NOT_RUN) & wanted).sum(axis=1)
    cell_s = _fill_gaps(ratio(ledger.seconds, done), np.array(layout.levels))
    left_s = np.where(missing + failed > 0, (missing + failed) * cell_s, 0)
    columns = [
        values.reshape(-1, len(layout.methods)).sum(axis=0).tolist()
        for values in (done, failed, missing, ledger.seconds / 3600, left_s / 3600)
    ]
    marks = marks_of(store)
    names = [name + suffix(m.kind for m in marks if m.method == name) for name in layout.methods]
    rows = [list(row) for row in zip(names, *columns, strict=True)]
    rows.append(["total", *map(sum, columns)])

    notes = [mark.note for mark in marks] + notes_on_files(store.manifest, layout.methods)
    notes += notes_on_lacking(sum(map(count_lacking, ledger.unmeasured.values()), Counter[str]()))
    notes = [f"{note}." for note in notes]
    if np.isnan(left_s).any():
        notes.append("The time left is unknown until each method has a finished trial.")
    if half_width and missing.any():
        notes.append(
            "Missing cells are an upper bound: sweep.stop_half_width may end points early."
        )
    if store.damaged:
        notes.append(f"{len(store.damaged)} damaged chunk(s) count as missing.")
    return rows, notes + _commonest_failures(store, failed)


def _commonest_failures(store: Store, failed: Array) -> list[str]:
    """Each cause with its count, and the command that replays its first cell."""
    layout = store.layout
    causes: Counter[str] = Counter()
    commands: dict[str, str] = {}
    for point, block in store.blocks():
        if failed[point].any():
            cells = store.read(point, block, ["error"])
            for row, trial in np.argwhere(cells["status"] == FAILED).tolist():
                cause = f"{layout.methods[row]}: {cells['error'][row, trial]}"
                causes[cause] += 1
                if cause not in commands:
                    number = layout.first_trial + layout.block_range(block)[trial]
                    where = layout.labels(point) | {"trial": number}
                    commands[cause] = replay_command(store.folder, layout.methods[row], where)
    commonest = causes.most_common(SHOWN_FAILURES)
    return [f"{count:,} x {cause}\n  {commands[cause]}" for cause, count in commonest]


def _fill_gaps(cell_s: Array, levels: Array) -> Array:
    """Times for points without trials: from the neighbouring levels, else the method's mean."""
    for index in np.ndindex(cell_s.shape[1:]):
        curve = cell_s[(slice(None), *index)]
        if (known := ~np.isnan(curve)).any():
            curve[:] = np.interp(levels, levels[known], curve[known])
    flat = cell_s.reshape(-1, cell_s.shape[-1])
    mean = ratio(np.nansum(flat, axis=0), (~np.isnan(flat)).sum(axis=0))
    return np.where(np.isnan(cell_s), mean, cell_s)
