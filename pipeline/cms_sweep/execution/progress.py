"""A bar on a terminal, one changing line in a notebook, and plain lines anywhere else."""

import sys
import time
from datetime import timedelta
from types import TracebackType

from cms_sweep.console import say

LINE_EVERY_S = 10.0
NOTEBOOK_EVERY_S = 1.0
SLOW_AFTER_S = 600.0
"""From then on, a log gets a line a minute."""


class ProgressReport:
    """Shows the cells done, their rate and the time left."""

    def __init__(self, unit: str = "cells") -> None:
        self._unit = unit
        self._bar = None
        self._start: float | None = None
        self._last_line = self._opened = time.monotonic()
        self._text = ""
        self._in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        if sys.stderr.isatty() and not self._in_notebook:
            from rich.console import Console  # Slow to import.
            from rich.progress import BarColumn, Progress, TextColumn

            columns = BarColumn(), TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, console=Console(stderr=True), refresh_per_second=4)
            self._task = self._bar.add_task("starting workers", total=None)

    def __enter__(self) -> "ProgressReport":
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._bar:
            self._bar.stop()
        elif self._in_notebook and self._text:
            self._overwrite_line(end="\n")
        elif self._text:
            say(self._text)

    def update(self, done: int, failed: int, left: int, n_workers: int) -> None:
        """Show the state of this run."""
        now, finished = time.monotonic(), done + failed
        if self._start is None:
            if not n_workers:
                return
            self._start = now
        rate = finished / max(now - self._start, 1e-3)
        remaining = str(timedelta(seconds=round(left / rate))) if rate else "?"
        self._text = (
            f"{finished:,}/{finished + left:,} {self._unit}, {rate:,.1f}/s, {remaining} left, "
            f"{n_workers} workers" + (f", {failed:,} failed" if failed else "")
        )
        if self._bar:
            self._bar.update(
                self._task, description=self._text, completed=finished, total=finished + left
            )
        elif self._in_notebook:
            if now - self._last_line >= NOTEBOOK_EVERY_S:
                self._overwrite_line(end="")
                self._last_line = now
        elif now - self._last_line >= (60 if now - self._opened > SLOW_AFTER_S else LINE_EVERY_S):
            say(self._text)
            self._last_line = now

    def _overwrite_line(self, end: str) -> None:
        print(f"\r{self._text:<70}", end=end, file=sys.stderr, flush=True)
