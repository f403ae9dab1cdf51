"""Which methods of a store have results, where, and from which code."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from cms_sweep.store.copying import Dropped
from cms_sweep.store.joining import Results
from cms_sweep.store.manifest import setup_key
from cms_sweep.store.marks import Mark, stored_marks
from cms_sweep.store.provenance import codes_in
from cms_sweep.store.results import Store
from cms_sweep.store.variables import DONE


class Survey(NamedTuple):
    """What the finished cells of a store are."""

    results: Results
    codes: dict[str, set[str]]
    """Each method's values of `code`."""
    capped: Counter[str]
    """Each method's trials that reached its cap on paths."""


def survey(store: Store, dropped: Dropped | None = None) -> Survey:
    """Read through a store, which also finds its damaged blocks."""
    layout, found = store.layout, Survey(defaultdict(set), defaultdict(set), Counter())
    for point, block in store.blocks():
        cells = store.read(point, block, ["code", "capped"])
        done = cells["status"] == DONE
        if dropped is not None:
            done &= ~dropped(point, block)
        for row in np.flatnonzero(done.any(axis=1)):
            name = layout.methods[row]
            codes, capped = cells["code"][row, done[row]], cells["capped"][row, done[row]]
            found.results[setup_key(layout.settings(point))].add(name)
            found.codes[name] |= codes_in(store.manifest, point, name, codes, capped)
            found.capped[name] += int((capped == 1).sum())
    return found


def marks_of(store: Store) -> list[Mark]:
    """The marks on a store's methods that take no summary to find."""
    found = survey(store)
    return stored_marks(store.manifest, found.codes, found.capped)
