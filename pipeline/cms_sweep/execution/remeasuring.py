"""What a run says of the stored cells that it gives a metric."""

from collections import Counter

from cms_sweep.console import say
from cms_sweep.execution.worker import Outcome, Task
from cms_sweep.store.variables import DONE, FAILED

_NEEDS = {"paths": "paths that are not stored, being too many or those of no target"}


class RemeasureLog:
    """Says why an estimator runs again when it first does, and how often at the end."""

    def __init__(self) -> None:
        self._done = self._failed = 0
        self._solved: Counter[str] = Counter()
        self._said: set[tuple[str, str]] = set()

    def add(self, task: Task, outcome: Outcome) -> None:
        """Take in a task of stored cells."""
        self._done += int((outcome.cells["status"] == DONE).sum())
        self._failed += int((outcome.cells["status"] == FAILED).sum())
        for row, _, needed in outcome.solved_again:
            name = task.methods[row]
            self._solved[name] += 1
            if (name, needed) not in self._said:
                self._said.add((name, needed))
                what = _NEEDS.get(needed, f"the estimate's {needed}, which is not stored")
                say(f"note: {name} runs again in the cells where a metric reads {what}")

    def close(self) -> None:
        """Say the totals, if there were such cells."""
        if self._done:
            counts = ", ".join(f"{name} in {count:,}" for name, count in self._solved.items())
            solved = f"Only these ran again: {counts}" if counts else "No estimator ran again"
            say(f"measured {self._done:,} stored cells. {solved}")
        if self._failed:
            say(
                f"warning: {self._failed:,} stored cells could not be measured. They keep their "
                "results, and the next run tries them again"
            )
