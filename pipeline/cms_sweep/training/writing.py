"""Write a training set: workers simulate batches, and only this process writes them."""

import asyncio
import json
import math
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from distributed import Client

from admm_cms import InputError
from cms_sweep.clusters import Pool, open_pool
from cms_sweep.config.clusters import CLUSTERS
from cms_sweep.config.schema import parse_kind
from cms_sweep.config.setup import Setup
from cms_sweep.config.tree import Tree
from cms_sweep.console import RunError, say, stdout_to_stderr
from cms_sweep.execution.driver import TASKS_PER_WORKER, run_in_thread
from cms_sweep.execution.progress import ProgressReport
from cms_sweep.training.arrays import Batch, draw_batch
from cms_sweep.training.group import SetWriter, new_group, require_free

BATCH_BYTES = 2**22
MOST_PER_BATCH = 256
FEWEST_BATCHES = 8
"""So that a small set is shared among workers too."""


def write_training_set(
    path: Path, setup: Setup, config: Tree, levels: Sequence[float], trials: range
) -> None:
    """Write these trials of the training split, on the config's cluster."""
    require_free(path)
    cluster = parse_kind(CLUSTERS, config["cluster"], "cluster")
    with stdout_to_stderr():
        notes = setup.scene.warnings(setup.system, setup.grid) + setup.scene.training_warnings()
        setup = replace(setup, scene=setup.scene.for_split("train"))
        first = draw_batch(setup, levels, np.array(trials[:1]))
    for note in notes:
        say(f"warning: {note}")
    if share := config["scene"].get("train_share"):
        say(f"note: a sweep leaves these links out only if it has scene.train_share={share} too")
    n_bytes = sum(variable.values.nbytes for variable in first.per_trial.values())
    size = min(
        math.ceil(BATCH_BYTES / n_bytes), math.ceil(len(trials) / FEWEST_BATCHES), MOST_PER_BATCH
    )
    attributes = {
        "split": "train",
        "version": version("admm-cms"),
        "config": json.dumps(
            {key: config[key] for key in ("seed", "system", "scene", "impairments")}
        ),
        "coordinates": " ".join(first.shared),
    }

    with new_group(path, n_bytes * len(trials), attributes) as group:
        writer = SetWriter(group, first.shared, len(trials), size)
        run = _Run(setup, levels, trials, size, writer)
        pool = open_pool(cluster, path.with_suffix(".logs"), math.ceil(len(trials) / size))
        run_in_thread(lambda: run.on(pool), run.stopping.set)


@dataclass
class _Run:
    """Keeps a few batches under way for each worker, so that memory does not grow with the set."""

    setup: Setup
    levels: Sequence[float]
    trials: range
    batch_size: int
    writer: SetWriter
    stopping: threading.Event = field(default_factory=threading.Event)
    running: set[asyncio.Future[tuple[int, Batch]]] = field(default_factory=set)

    async def on(self, opening: AbstractAsyncContextManager[Pool]) -> None:
        """Open the pool, and work until all is written or a stop is asked for."""
        async with opening as pool:
            try:
                with ProgressReport("captures") as progress:
                    await self._work(pool, progress)
            finally:
                for future in self.running:
                    future.cancel()
                await asyncio.gather(*self.running, return_exceptions=True)

    async def _work(self, pool: Pool, progress: ProgressReport) -> None:
        count, running = len(self.trials), self.running
        waiting, done = range(0, count, self.batch_size), 0
        while done < count and not self.stopping.is_set():
            n_workers = await pool.tend()
            while waiting and len(running) < TASKS_PER_WORKER * max(n_workers, 1):
                running.add(asyncio.ensure_future(self._draw(pool.client, waiting[0])))
                waiting = waiting[1:]
            ended, _ = await asyncio.wait(running, timeout=0.25, return_when="FIRST_COMPLETED")
            for future in ended:
                running.remove(future)
                start, batch = future.result()
                await asyncio.to_thread(self.writer.write, start, batch)
                done += len(batch.per_trial["trial"].values)
            progress.update(done, 0, count - done, n_workers)

    async def _draw(self, client: Client, start: int) -> tuple[int, Batch]:
        numbers = np.array(self.trials[start : start + self.batch_size])
        setup = replace(self.setup, scene=self.setup.scene.for_trials(numbers))
        key = f"training-{uuid.uuid4().hex}"
        future = client.submit(draw_batch, setup, self.levels, numbers, key=key)
        try:
            return start, await future
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the cluster could not simulate a batch ({type(error).__name__}: {error}). Do its "
                "workers have enough memory, and this version of admm-cms?"
            ) from None
        finally:
            with suppress(Exception):
                future.release()
