"""A MATLAB log, which has one struct for each packet: a struct array, or a cell array of them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from admm_cms.formats.containers.entries import EMPTY, LOG, NUMBERS, Budget, Entry
from admm_cms.model import limits
from admm_cms.model.arrays import Array

SAMPLED = 32
"""A log's fields are those of its first entries. Some of these may be empty."""


class Log(list[Array]):
    """One field of a log, as an array for each entry."""


def log_entries(
    name: str,
    count: int,
    samples: Iterable[tuple[str, Entry]],
    field_of_each: Callable[[str], Iterable[Entry]],
    budget: Budget,
) -> Iterator[tuple[str, Entry]]:
    """An entry for each numeric field.

    Args:
        name: The log's name.
        count: Its number of structs.
        samples: The fields of its first structs, each by its path within the struct.
        field_of_each: From such a path to that field of every struct.
        budget: It counts what is loaded.
    """

    def read(path: str) -> Log:
        limits.within(f"snapshots in {name}", count, limits.SNAPSHOTS)
        return Log(
            np.asarray(budget.load(f"{name}/{path} of entry {k}", entry, (NUMBERS,)))
            for k, entry in enumerate(field_of_each(path))
        )

    fields: dict[str, Entry] = {}
    for number, (path, entry) in enumerate(samples):
        limits.within(f"fields in {name}", number / SAMPLED, limits.ARRAYS_IN_FILE // 10)
        if path and (entry.kind != NUMBERS or not all(fields.get(path, EMPTY).shape)):
            fields[path] = entry
    for path, entry in fields.items():
        if entry.kind == NUMBERS:
            yield f"{name}/{path}", Entry(LOG, (count, *entry.shape), partial(read, path))
        else:
            yield f"{name}/{path}", Entry(f"{entry.kind}, in an array of structs")
