"""The driver: keeps the workers fed, and puts what they return on the disk."""

import asyncio
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from distributed import Client, KilledWorker

from cms_sweep.clusters import Pool, open_pool
from cms_sweep.config.plan import Plan
from cms_sweep.console import RunError, replay_command, say
from cms_sweep.execution.backlog import FATAL_DEATHS, Backlog, Batch
from cms_sweep.execution.example import (
    MAX_METHODS,
    OwnProfiles,
    example_of,
    is_stored,
    own_profiles,
)
from cms_sweep.execution.progress import ProgressReport
from cms_sweep.execution.remeasuring import RemeasureLog
from cms_sweep.execution.stored_estimate import PROFILE
from cms_sweep.execution.worker import Outcome, Task, failed_outcome, run_task
from cms_sweep.store.copying import with_room_for
from cms_sweep.store.file_watch import FileWatch
from cms_sweep.store.results import Store
from cms_sweep.store.variables import DONE, FAILED, NOT_RUN, RETURNED
from cms_sweep.store.writer import Finished, Writer

SAVE_EVERY_S = 5.0
TASKS_PER_WORKER = 2
"""One runs and one waits, so that a worker never waits for the driver."""
HOPELESS_FAILURES = (20, 200)
"""With no success, a run ends after a failure per point, but within these bounds."""


def execute(
    plan: Plan, store: Store, backlog: Backlog, client: Client | None, meanwhile: Callable[[], None]
) -> OwnProfiles:
    """Run all that the backlog holds. After Ctrl-C or SIGTERM, save and clean up first."""
    driver = Driver(plan, store, backlog)
    run_in_thread(lambda: driver.run(client), driver.stop, meanwhile)
    return driver.profiles


def run_in_thread(
    run: Callable[[], Coroutine[Any, Any, None]],
    stop: Callable[[], None],
    meanwhile: Callable[[], None] = lambda: None,
) -> None:
    """Run a coroutine to its end. After Ctrl-C or SIGTERM, call `stop` and wait for that end.

    It has a thread of its own, since a notebook's main thread already has an event loop.
    The caller's thread runs `meanwhile`, and then waits for signals.
    """
    ended = Future[None]()

    def work() -> None:
        try:
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                ended.set_result(runner.run(run()))
        except BaseException as error:
            ended.set_exception(error)

    thread = threading.Thread(target=work, name="admm-cms driver")
    thread.start()
    try:
        meanwhile()
        while not ended.done():
            time.sleep(0.02)
    finally:
        stop()
        while not ended.done():
            with suppress(BaseException):  # A second Ctrl-C must not cut the saving short.
                time.sleep(0.02)
        thread.join()
    ended.result()


class Driver:
    """One run. Everything here happens on one event loop, but for the writes."""

    def __init__(self, plan: Plan, store: Store, backlog: Backlog) -> None:
        self._plan, self._backlog, self._writer = plan, backlog, Writer(store)
        self.is_stopping = False
        self._files = FileWatch(plan, store.manifest.files)
        self._unsaved: list[tuple[Task, Outcome, Finished]] = []
        self._saving: asyncio.Future[None] | None = None
        self._last_save = -SAVE_EVERY_S
        self._running: dict[asyncio.Future[Outcome | None], tuple[Batch, Task]] = {}
        self._returned: deque[asyncio.Future[Outcome | None]] = deque()
        self._has_returned = asyncio.Event()
        self._errors: dict[str, str] = {}
        self._log = RemeasureLog()
        self._has_profile: dict[str, bool] = {}
        self.profiles: OwnProfiles = {}
        """Those of the users' methods that have got new trials, once the run is complete."""

    def stop(self) -> None:
        """Ask `run` to end, from any thread."""
        self.is_stopping = True

    async def run(self, client: Client | None) -> None:
        """Start the cluster, work until nothing is left or a stop is asked for, and clean up."""
        cluster = self._plan.cluster if client is None else client
        async with open_pool(cluster, self._writer.store.folder, self._backlog.left) as pool:
            try:
                with ProgressReport() as progress:
                    await self._work(pool, progress)
            finally:
                for future in self._running:
                    future.cancel()
                await self._start_saving()
                await self._finish_saving()
                self._log.close()
            await self._solve_example(pool)

    async def _solve_example(self, pool: Pool) -> None:
        """On a worker, where a crash of a user's method does not end the run."""
        setup, level = example_of(self._plan)
        own = [name for name, method in setup.methods.items() if not method.is_builtin]
        self.profiles = {name: None for name in own if self._has_profile.get(name) is False}
        names = [name for name in own if self._has_profile.get(name)][:MAX_METHODS]
        names = [n for n in names if not is_stored(self._plan, self._writer.store.folder, n)]
        if not names or self.is_stopping:
            return
        key = f"profiles-{uuid.uuid4().hex}"
        future = pool.client.submit(own_profiles, setup, level, names, key=key)
        result = asyncio.ensure_future(future.result())
        while not result.done() and not self.is_stopping:
            await pool.tend()
            await asyncio.wait([result], timeout=0.25)
        if result.cancel():
            return
        if (error := result.exception()) is not None:
            say(f"warning: the profile figure lacks {', '.join(names)} ({type(error).__name__})")
        else:
            self.profiles |= result.result()

    async def _work(self, pool: Pool, progress: ProgressReport) -> None:
        backlog = self._backlog
        while backlog.left and not self.is_stopping:
            n_workers = await pool.tend()
            self._submit(pool.client, max(n_workers, 1))  # An adaptive cluster grows on demand.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_returned.wait(), 0.25)
            self._has_returned.clear()
            while self._returned:
                future = self._returned.popleft()
                self._receive(*self._running.pop(future), future.result())
            if self._saving is not None and self._saving.done():
                self._saving.result()
            if self._unsaved and time.monotonic() - self._last_save >= SAVE_EVERY_S:
                await self._start_saving()
            progress.update(backlog.done, backlog.failed, backlog.left, n_workers)
            self._give_up_if_hopeless()

    def _submit(self, client: Client, n_workers: int) -> None:
        while len(self._running) < TASKS_PER_WORKER * n_workers:
            if (batch := self._backlog.take(n_workers)) is None:
                return
            task = self._backlog.task(batch, n_workers)
            future = asyncio.ensure_future(_run_remotely(client, task))
            future.add_done_callback(self._note_return)
            self._running[future] = batch, task

    def _note_return(self, future: asyncio.Future[Outcome | None]) -> None:
        self._returned.append(future)
        self._has_returned.set()

    def _receive(self, batch: Batch, task: Task, outcome: Outcome | None) -> None:
        if outcome is None:
            if self._backlog.retry(batch):
                return
            outcome = failed_outcome(
                task, f"its worker died {FATAL_DEATHS} times: a crash, or too little memory or time"
            )
        self._backlog.record(batch, outcome)
        cells = outcome.cells
        finished = Finished(batch.place.point, self._backlog.methods, batch.trials, cells)
        if task.stored is None:
            for name, texts in zip(task.methods, cells[RETURNED], strict=True):
                if words := " ".join(set(texts.tolist())).split():
                    self._has_profile[name] = self._has_profile.get(name) or PROFILE in words
        else:
            self._log.add(task, outcome)
            # A metric that fails must not cost a cell its results.
            status = np.where(cells["status"] == DONE, DONE, NOT_RUN)
            finished = finished._replace(cells=cells | {"status": status})
        self._unsaved.append((task, outcome, finished))
        for row, column in zip(*(cells["status"] == FAILED).nonzero(), strict=True):
            if (name := task.methods[row]) not in self._errors:
                self._errors[name] = cells["error"][row, column]
                where = self._writer.store.layout.labels(batch.place.point)
                where |= {"trial": task.trials[column]}
                say(
                    f"warning: a trial of {name} failed: {self._errors[name]}\n  for the "
                    f"traceback: {replay_command(self._writer.store.folder, name, where)}"
                )

    async def _start_saving(self) -> None:
        """Wait for the last write, and start the next. A slow disk thus holds the sweep back."""
        await self._finish_saving()
        batches, self._unsaved, self._last_save = self._unsaved, [], time.monotonic()
        self._saving = asyncio.ensure_future(asyncio.to_thread(self._save, batches))

    async def _finish_saving(self) -> None:
        if self._saving is not None:
            await self._saving

    def _save(self, unsaved: list[tuple[Task, Outcome, Finished]]) -> None:
        if unsaved and self._plan.files:
            self._note_files(unsaved)
        batches = [finished for _, _, finished in unsaved]
        store = with_room_for(self._writer.store, batches)
        if store is not self._writer.store:
            self._writer = Writer(store)
        self._writer.write(batches)

    def _note_files(self, unsaved: list[tuple[Task, Outcome, Finished]]) -> None:
        """Tag the cells with what their methods' files held, once the store knows those tags."""
        files, store = self._files, self._writer.store
        files.update({path for _, outcome, _ in unsaved for path in outcome.written})
        if files.record != store.manifest.files:
            store.describe(replace(store.manifest, files=files.record))
        for task, outcome, _ in unsaved:
            codes = outcome.cells["code"]
            solved = np.argwhere(outcome.cells["status"] == DONE).tolist()
            for row, column, *_ in solved if task.stored is None else outcome.solved_again:
                method = task.setup.methods[task.methods[row]]
                codes[row, column] = files.stamped(codes[row, column], method)

    def _give_up_if_hopeless(self) -> None:
        backlog, (fewest, most) = self._backlog, HOPELESS_FAILURES
        # Where some cells are done, those that failed before are expected to fail again.
        failures = backlog.failed_anew if backlog.had_results else backlog.failed
        enough = min(max(backlog.n_points, fewest), most) * len(self._plan.methods)
        if backlog.left and not backlog.done and failures >= enough:
            causes = "; ".join(f"{name}: {message}" for name, message in self._errors.items())
            raise RunError(f"stopped early, as all {backlog.failed} trials so far failed: {causes}")


async def _run_remotely(client: Client, task: Task) -> Outcome | None:
    """A task's outcome, or None if its worker died."""
    future = client.submit(run_task, task, key=f"trials-{uuid.uuid4().hex}")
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
