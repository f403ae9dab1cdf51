"""The driver: keeps the workers fed, and puts what they return on the disk."""

import asyncio
import signal
import time
import uuid
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

from distributed import Client, KilledWorker

from cms_sweep.clusters import Pool, open_pool
from cms_sweep.config.plan import Plan
from cms_sweep.console import Interrupted, RunError, say
from cms_sweep.execution.backlog import FATAL_STRIKES, Backlog, Ticket
from cms_sweep.execution.progress import ProgressReport
from cms_sweep.execution.worker import Outcome, mark_failed, run_task
from cms_sweep.store.layout import FAILED, blank_cells
from cms_sweep.store.results import Store
from cms_sweep.store.writer import Batch, Writer

SAVE_EVERY_S = 5.0
TASKS_PER_WORKER = 2
"""One runs and one waits, so that a worker never waits for the driver."""
HOPELESS_FAILURES = (20, 200)
"""With no success, a run ends after a failure per point, but within these bounds."""


def execute(plan: Plan, store: Store, backlog: Backlog, folder: Path) -> None:
    """Run all that the backlog holds."""
    asyncio.run(Driver(plan, store, backlog).run(folder))


class Driver:
    """One run. Everything here happens on one event loop, but for the writes."""

    def __init__(self, plan: Plan, store: Store, backlog: Backlog) -> None:
        self._plan, self._backlog, self._writer = plan, backlog, Writer(store)
        self._unsaved: list[Batch] = []
        self._saving: asyncio.Future[None] | None = None
        self._last_save = -SAVE_EVERY_S
        self._flying: dict[asyncio.Future[Outcome | None], Ticket] = {}
        self._errors: dict[str, str] = {}
        self._signal: int | None = None

    async def run(self, folder: Path) -> None:
        """Start the cluster, work until nothing is left or a signal comes, and clean up."""
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, self._interrupt, number)
        try:
            async with open_pool(self._plan.cluster, folder) as pool:
                try:
                    with ProgressReport() as progress:
                        await self._work(pool, progress)
                finally:
                    for future in self._flying:
                        future.cancel()
                    await self._save()
                    await self._save()
        except Exception:
            if self._signal is None:  # Else the workers had the signal too, which explains it.
                raise
        if self._signal is not None:
            raise Interrupted(self._signal)

    def _interrupt(self, number: int) -> None:
        self._signal = number

    async def _work(self, pool: Pool, progress: ProgressReport) -> None:
        backlog = self._backlog
        while backlog.left and self._signal is None:
            n_workers = await pool.tend()
            while len(self._flying) < TASKS_PER_WORKER * n_workers:
                if (ticket := backlog.take(n_workers)) is None:
                    break
                self._flying[asyncio.ensure_future(self._fly(pool.client, ticket))] = ticket
            if self._flying:
                landed, _ = await asyncio.wait(
                    self._flying, timeout=0.25, return_when=asyncio.FIRST_COMPLETED
                )
                for future in landed:
                    self._land(self._flying.pop(future), future.result())
            else:
                await asyncio.sleep(0.1)
            if self._saving is not None and self._saving.done():
                self._saving.result()
            if self._unsaved and time.monotonic() - self._last_save >= SAVE_EVERY_S:
                await self._save()
            progress.update(backlog.done, backlog.failed, backlog.left, n_workers)
            self._give_up_if_hopeless()

    async def _fly(self, client: Client, ticket: Ticket) -> Outcome | None:
        """A batch's outcome, or None if its worker died."""
        key = f"trials-{uuid.uuid4().hex}"
        future = client.submit(run_task, self._backlog.task(ticket), key=key)
        try:
            return await future
        except KilledWorker:
            return None
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the cluster could not run a task ({type(error).__name__}: {error}). Is its "
                "scheduler alive, and do its workers have this version of admm-cms?"
            ) from None
        finally:
            with suppress(Exception):
                future.release()

    def _land(self, ticket: Ticket, outcome: Outcome | None) -> None:
        if outcome is None:
            if self._backlog.strike(ticket):
                return
            outcome = Outcome(blank_cells(ticket.wanted.shape, self._plan.n_targets), 0)
            message = (
                f"its worker died {FATAL_STRIKES} times: a crash, or too little memory or time"
            )
            mark_failed(outcome.cells, (int(ticket.wanted.argmax()), 0), message)
        self._backlog.settle(ticket, outcome)
        cells = outcome.cells
        self._unsaved.append((ticket.site.point, self._backlog.methods, ticket.trials, cells))
        for row, name in enumerate(self._plan.methods):
            messages = cells["error"][row][cells["status"][row] == FAILED]
            if messages.size and name not in self._errors:
                self._errors[name] = messages[0]
                say(f"warning: a trial of {name} failed: {messages[0]}")

    async def _save(self) -> None:
        """Wait for the last write, and start the next. A slow disk thus holds the sweep back."""
        if self._saving is not None:
            await self._saving
        batches, self._unsaved, self._last_save = self._unsaved, [], time.monotonic()
        self._saving = asyncio.ensure_future(asyncio.to_thread(self._writer.write, batches))

    def _give_up_if_hopeless(self) -> None:
        backlog, (fewest, most) = self._backlog, HOPELESS_FAILURES
        # Where some cells are done, those that failed before are expected to fail again.
        failures = backlog.failed_anew if backlog.had_results else backlog.failed
        enough = min(max(backlog.n_points, fewest), most) * len(self._plan.methods)
        if backlog.left and not backlog.done and failures >= enough:
            causes = "; ".join(f"{name}: {message}" for name, message in self._errors.items())
            raise RunError(f"stopped early, as all {backlog.failed} trials so far failed: {causes}")
