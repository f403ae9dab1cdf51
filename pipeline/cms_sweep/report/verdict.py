"""The few lines that close a run. They fit one screen of 100 columns."""

import textwrap

import numpy as np
from rich.cells import cell_len

from cms_sweep.analysis.intervals import ratio
from cms_sweep.analysis.summary import Summary
from cms_sweep.report.display_names import Names, key_in_words, label
from cms_sweep.report.plain_words import what_came_out, what_was_compared
from cms_sweep.report.readable_tables import Cell, ReadableTables, Table, number_text
from cms_sweep.store.marks import THIN, split_suffix

WIDTH = 100
MAX_ROWS = 16
_LONGEST_NAME = 28
_GAP = "  "


def verdict(summary: Summary, names: Names) -> str:
    """One table, and in plain words what was compared and what came out.

    The table has a single point's statistics, the curves' crossings, or SRP along a dimension.
    Where paths have more than an angle and a delay, each RMSE follows, if there is room.
    """
    readable = ReadableTables(summary, names)
    if not readable.started.any():
        return "No trial has been run yet."
    n_curves = readable.started.any(axis=1).sum()
    if readable.started.any(axis=0).sum() == 1:
        columns = ["trials", "srp", "detection_probability", "false_paths", "gospa"]
        columns += [measure.name for measure in summary.own_measures]
        table = of_recovery = readable.per_point("Recovery", [*columns, "delay_rmse_ns", "seconds"])
    elif len(summary.dims[summary.level]) > 1 and n_curves <= MAX_ROWS:
        table = of_recovery = readable.crossings()
    else:
        table, of_recovery = _along_a_dimension(summary, names), None

    # A sweep that asks for such a metric is about it.
    asked = [readable.metric_error(error, only_top=True) for error in summary.metric_errors]
    table = next((other for other in asked if other.rows), table)

    lines = [*wrapped(f"{table.title}:"), *_aligned(table)]
    if len(table.rows) > MAX_ROWS:
        lines.append(f"... and {len(table.rows) - MAX_ROWS} more rows in report.html")
    lines += wrapped(table.note)
    if any(not kind.stored.is_required for kind in summary.parameter_errors):
        errors = readable.against_bounds()
        if len(table.rows) + len(errors.rows) <= MAX_ROWS:
            lines += [*wrapped(f"{errors.title}:"), *_aligned(errors), *wrapped(errors.note)]
    if table is of_recovery:
        lines += wrapped(f"{what_was_compared(summary)} Brackets hold 95% intervals.")
        lines += wrapped(what_came_out(summary, names))
    if failed := int(summary.points["failed"].sum()):
        lines += wrapped(
            f"{failed:,} failed trial(s) are left out, which flatters a method if they are the "
            "hard ones: report.html has their messages."
        )
    return "\n".join(lines)


def wrapped(text: str) -> list[str]:
    """A sentence as lines that fit."""
    width = WIDTH
    while True:  # Some characters take two columns.
        lines = textwrap.wrap(text, width, break_on_hyphens=False)
        if max(map(cell_len, lines), default=0) <= WIDTH:
            return lines
        width -= 5


def _along_a_dimension(summary: Summary, names: Names) -> Table:
    """Methods x the cases or the longest axis. Cases are compared by GOSPA as well."""
    dims = list(summary.dims)
    longest = max(dims[1:] or dims, key=lambda dim: len(summary.dims[dim]))
    if len(summary.dims[longest]) == 1:
        longest = summary.level
    dim = "case" if len(summary.dims.get("case", ())) > 1 else longest
    others = tuple(1 + number for number, name in enumerate(dims) if name != dim)

    is_full = ~summary.marks[THIN] & (summary.points["trials"] > 0)
    counts = is_full | ~is_full.any(axis=others, keepdims=True)
    is_thin = summary.marks[THIN].max(axis=others) & ~is_full.max(axis=others)
    averaged = counts & (summary.points["trials"] > 0)
    anywhere = averaged.any(axis=(0, 1 + dims.index(dim)), keepdims=True)
    is_partial = (anywhere & ~averaged).max(axis=others) & averaged.max(axis=others)

    def mean(name: str) -> np.ndarray:
        values = np.where(counts, summary.points[name], np.nan)
        return ratio(np.nansum(values, axis=others), (~np.isnan(values)).sum(axis=others))

    srp, gospa = mean("srp"), mean("gospa")
    rows = []
    for row, method in enumerate(summary.methods):
        texts = ["-" if np.isnan(value) else f"{value:.2f}" for value in srp[row]]
        if dim == "case":
            texts = [f"{a} /{number_text(b):>6}" for a, b in zip(texts, gospa[row], strict=True)]
        texts = [
            text + "?" * int(thin) + "*" * int(partial)
            for text, thin, partial in zip(texts, is_thin[row], is_partial[row], strict=True)
        ]
        rows.append([Cell(names.method(method)), *(Cell(text, 0) for text in texts)])

    words, unit = key_in_words(names.keys[dim])
    title = "SRP / GOSPA by case" if dim == "case" else f"SRP by {words}"
    if unit:
        title += f" ({unit})"
    pooled = [name for name in dims if name != dim and len(summary.dims[name]) > 1]
    if pooled:
        title += ", as means over " + " and ".join(key_in_words(names.keys[n])[0] for n in pooled)
    header = [label(names.value(dim, i), 14) for i in range(len(summary.dims[dim]))]
    notes = []
    if is_thin.any():
        notes.append("? marks a point with far fewer trials than the others.")
    if is_partial.any():
        notes.append(
            "* marks a mean that lacks some of the points, so it cannot be compared with the "
            "others: report.html has each point."
        )
    return Table(title, ["Method", *header], rows, 1, " ".join(notes))


def _aligned(table: Table) -> list[str]:
    """As many of the columns as fit."""
    rows = [[_short(Cell(title)) for title in table.header]]
    rows += [[_short(cell) for cell in row] for row in table.rows[:MAX_ROWS]]
    if _width(rows) > WIDTH:  # Only the first interval is kept.
        first = next((i for i, cell in enumerate(table.rows[0]) if cell.interval), None)
        for texts, cells in zip(rows[1:], table.rows, strict=False):
            texts[:] = [
                text if i == first else _short(cell._replace(interval=""))
                for i, (text, cell) in enumerate(zip(texts, cells, strict=True))
            ]
    n_columns = len(table.header)
    while _width([row[:n_columns] for row in rows]) > WIDTH:
        n_columns -= 1

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        texts = []
        for number, text in enumerate(row[:n_columns]):
            padding = " " * (widths[number] - cell_len(text))
            texts.append(text + padding if number < table.n_labels else padding + text)
        lines.append(_GAP.join(texts).rstrip())
    if n_columns < len(table.header):
        lines.append(f"... and {len(table.header) - n_columns} more column(s) in report.html")
    return lines


def _short(cell: Cell) -> str:
    if cell.interval:
        return f"{cell.text} [{cell.interval}]"
    name, marks = split_suffix(cell.text)
    return label(name, max(_LONGEST_NAME // 2, _LONGEST_NAME - len(marks))) + marks


def _width(rows: list[list[str]]) -> int:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return sum(widths) + len(_GAP) * (len(widths) - 1)
