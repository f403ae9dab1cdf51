"""The lists of the watched cells, and their places in the registers."""

from typing import Any

from admm_cms.estimators.cms.tuned.screen import find_cells
from admm_cms.estimators.cms.tuned.simd import at, kernel, lanes, store
from admm_cms.estimators.cms.tuned.tables import EMPTY_ROW
from admm_cms.estimators.cms.tuned.workspace import Cells, Lists, Scratch, Survey
from admm_cms.model.arrays import Array


@kernel
def list_cells(survey: Survey, lists: Lists, cells: Cells, scratch: Scratch) -> bool:
    """List the cells within the margin, and give each a place.

    Returns:
        Whether `cells` has room. If not, the stretch's `n_places` says how much to ask for.
    """
    stretch, n_delays, room = survey.stretch[0], survey.x.shape[1], len(cells.place)
    stretch.n_cells = stretch.n_rows = stretch.n_pairs = stretch.n_sheets = 0
    sheet_rows, last_pair = 2 * scratch.beams.shape[1], -1
    for row in range(len(survey.power)):
        if stretch.n_cells + n_delays >= room:
            stretch.n_places = room + n_delays
            return False
        free = cells.delay[stretch.n_cells :]
        count = find_cells(survey.power, row, stretch.margin, n_delays, free)
        if count == 0:
            continue
        sheet, sheet_row = divmod(row, sheet_rows)
        if stretch.n_sheets == 0 or lists.sheets[stretch.n_sheets - 1] != sheet:
            lists.sheets[stretch.n_sheets] = sheet
            stretch.n_sheets += 1
        if row >> 1 != last_pair:
            lists.pairs[stretch.n_pairs], last_pair = sheet_row >> 1, row >> 1
            stretch.n_pairs += 1
        lists.rows[stretch.n_rows] = row
        stretch.n_rows += 1
        stretch.n_cells += count
        lists.row_start[stretch.n_rows] = stretch.n_cells
        lists.first_row[stretch.n_sheets] = stretch.n_rows
        lists.first_pair[stretch.n_sheets] = stretch.n_pairs

    _sort_columns(stretch, lists, cells.delay[: stretch.n_cells], n_delays, scratch.tally)
    step = lanes(cells.step)
    stretch.n_places = 0
    for first in range(0, stretch.n_columns, step):
        stretch.n_places += step * lists.cells_at[lists.columns[first]]
        lists.first_place[first // step + 1] = stretch.n_places
    if stretch.n_places > room:
        return False

    cells.row_at[: stretch.n_places] = EMPTY_ROW
    for i in range(stretch.n_rows):
        for cell in range(lists.row_start[i], lists.row_start[i + 1]):
            delay = cells.delay[cell]
            lists.cells_at[delay] -= 1
            register, lane = divmod(lists.column_of[delay], step)
            cells.place[cell] = lists.first_place[register] + step * lists.cells_at[delay] + lane
            cells.row_at[cells.place[cell]] = lists.rows[i]
    return True


@kernel
def _sort_columns(stretch: Any, lists: Lists, delays: Array, n_delays: int, tally: Array) -> None:
    """A counting sort. Columns that share a register then have about as many cells."""
    lists.cells_at[:n_delays] = 0
    tally[:] = 0
    for delay in delays:
        lists.cells_at[delay] += 1
    for delay in range(n_delays):
        tally[lists.cells_at[delay]] += 1
    stretch.n_columns = n_delays - tally[0]
    position = 0
    for count in range(len(tally) - 1, -1, -1):
        position, tally[count] = position + tally[count], position
    for delay in range(n_delays):
        count = lists.cells_at[delay]
        lists.columns[tally[count]], lists.column_of[delay] = delay, tally[count]
        tally[count] += 1


@kernel
def list_moves(stretch: Any, lists: Lists, cells: Cells) -> None:
    """List the cells that have been non-zero in this stretch. The products skip the others."""
    count = 0
    for i in range(stretch.n_rows):
        for cell in range(lists.row_start[i], lists.row_start[i + 1]):
            delay, place = at(cells.delay, (cell,)), at(cells.place, (cell,))
            store(cells.move_delay, (count,), delay)
            store(cells.move_column, (count,), at(lists.column_of, (delay,)))
            store(cells.move_place, (count,), place)
            count += at(cells.activity, (place,)) > 0
        lists.move_start[i + 1] = count
    stretch.n_moves = count


@kernel
def pack_weights(source: Array, places: Array, weights: Array) -> None:
    """Copy one term's numbers from the moves' places, into the order that the products read."""
    for move in range(len(places)):
        place = at(places, (move,))
        store(weights, (2 * move,), at(source, (0, place)))
        store(weights, (2 * move + 1,), at(source, (1, place)))
