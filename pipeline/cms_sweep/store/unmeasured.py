"""Cells that are done, but lack a metric because it was added or changed after them.

A metric's key is its place in the config: `metrics.NAME`, or the section that asks for a built-in
one. The variable `unmeasured` has the keys that a cell lacks, with spaces between them.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np

from admm_cms.evaluation.metrics import METRICS
from admm_cms.model.arrays import Array
from cms_sweep.store.variables import DONE, UNMEASURED, Cells


def lacks_any(unmeasured: Array, keys: Collection[str]) -> Array:
    """Which cells lack at least one of these metrics."""
    found = np.zeros(unmeasured.shape, bool)
    for text in _distinct(unmeasured):
        if not set(text.split()).isdisjoint(keys):
            found |= unmeasured == text
    return found


def lacking(cells: Cells, keys: Collection[str]) -> Cells:
    """The cells, of which those that are done also lack these metrics."""
    return _changed(cells, lambda before: before.union(keys))


def no_longer_lacking(cells: Cells, keys: Collection[str]) -> Cells:
    """The cells, of which none lacks these metrics."""
    return _changed(cells, lambda before: before.difference(keys))


def without_outdated_values(cells: Cells) -> Cells:
    """The cells, with NaN for each metric that one lacks."""
    cells = dict(cells)
    for key in count_lacking(cells):
        is_lacking = lacks_any(cells[UNMEASURED], [key])
        built_in = [name for m in METRICS if m.section == key for name in m.quantities]
        for name in cells.keys() & {key, *built_in}:
            cells[name] = cells[name].copy()
            cells[name][is_lacking] = np.nan
    return cells


def count_lacking(cells: Cells) -> Counter[str]:
    """For each metric, the cells that lack it."""
    counts: Counter[str] = Counter()
    unmeasured = cells[UNMEASURED][cells["status"] == DONE]
    for text in _distinct(unmeasured):
        counts.update(dict.fromkeys(text.split(), int((unmeasured == text).sum())))
    return counts


def notes_on_lacking(counts: Mapping[str, int]) -> list[str]:
    """What a reader must be told of those counts."""
    return [
        f"{in_words([key])} has not been measured in {count:,} finished cell(s), which its "
        "statistics leave out. Run the sweep with it, over all stored methods, points and trials"
        for key, count in counts.items()
    ]


def as_text(keys: Collection[str]) -> str:
    """The value of `unmeasured` for a cell that lacks these."""
    return " ".join(sorted(keys))


def in_words(keys: Collection[str]) -> str:
    """Such as "metrics.mine and user_error_m". A built-in metric is called by its variable."""
    built_in = {metric.section: next(iter(metric.quantities)) for metric in METRICS}
    return " and ".join(built_in.get(key, key) for key in sorted(keys))


def _changed(cells: Cells, change: Callable[[set[str]], set[str]]) -> Cells:
    before, after = cells[UNMEASURED], cells[UNMEASURED].copy()
    for text in "", *_distinct(before):
        after[(before == text) & (cells["status"] == DONE)] = as_text(change(set(text.split())))
    return cells | {UNMEASURED: after}


def _distinct(unmeasured: Array) -> set[str]:
    """A dataset that was joined or masked has NaN where it has no cell."""
    return {text for text in unmeasured[unmeasured != ""].tolist() if isinstance(text, str)}
