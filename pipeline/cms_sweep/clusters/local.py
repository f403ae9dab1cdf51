"""Workers on this machine."""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import asdict, replace

from dask.system import CPU_COUNT

from cms_sweep.clusters.pool import Pool
from cms_sweep.clusters.scheduler import own_scheduler
from cms_sweep.clusters.supervisor import WORKER_ENVIRONMENT, Orders, kill_family
from cms_sweep.clusters.watch import report_every_s
from cms_sweep.config.clusters import LocalSettings
from cms_sweep.console import RunError

NO_WORKERS_S = 600.0
RESTARTS = 3
"""A supervisor that ends is started again, up to this many times in a row without a worker."""

# Unlike multiprocessing, this does not run the user's script again. Ctrl-C is for the driver alone.
_PROGRAM = """
import json, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[1])
from cms_sweep.clusters.supervisor import Orders, preload, supervise
preload()
orders = sys.stdin.read()
sys.exit(supervise(Orders(**json.loads(orders))) if orders else 0)
"""


def usable_cpus() -> int:
    """The CPUs of this process. A SLURM job that is not bound to its own still keeps to them."""
    for name in "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE":
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            return min(int(value), CPU_COUNT)
    return CPU_COUNT


@asynccontextmanager
async def local_pool(settings: LocalSettings, most_workers: int | None) -> AsyncIterator[Pool]:
    """Single-threaded worker processes under one supervisor."""
    wanted = settings.workers or usable_cpus()
    if most_workers is not None:
        wanted = max(1, min(wanted, most_workers))
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        ExitStack() as running,
    ):
        process = running.enter_context(_supervisor())  # It imports while the scheduler starts.
        async with own_scheduler(tls=settings.tls, host=settings.host) as own:
            orders = Orders(
                scheduler=own.scheduler.address,
                name="local",
                workers=wanted,
                report_every_s=report_every_s(),
                keys=own.keys,
                driver_pid=os.getpid(),
                scratch=scratch,
            )
            await asyncio.to_thread(_send, orders, process)
            restarts, next_poll, last_had_workers = 0, 0.0, time.monotonic()

            async def tend() -> int:
                nonlocal orders, process, restarts, next_poll, last_had_workers
                await own.watch.check()
                now, n_workers = time.monotonic(), len(own.scheduler.workers)
                if n_workers:
                    restarts, last_had_workers = 0, now
                if now < next_poll:
                    return n_workers
                next_poll = now + 0.5
                if restarts > RESTARTS or now - last_had_workers > NO_WORKERS_S:
                    raise RunError("no local worker could be started: see any messages above")
                is_frozen = own.watch.has_heard(orders.name) and own.watch.is_silent(orders.name)
                if is_frozen or process.poll() is not None:
                    restarts += 1
                    running.close()
                    orders = replace(orders, name=f"local{uuid.uuid4().hex[:4]}")
                    process = running.enter_context(_supervisor())
                    await asyncio.to_thread(_send, orders, process)
                return n_workers

            try:
                yield Pool(own.client, tend)
            finally:
                running.close()  # First, so that the scheduler waits for no worker.


@contextmanager
def _supervisor() -> Iterator[subprocess.Popen[bytes]]:
    """A process that waits for its orders, in a group of its own, which the terminal leaves be."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, json.dumps(list(map(str, sys.path)))],
        stdin=subprocess.PIPE,
        env=os.environ | WORKER_ENVIRONMENT,
        creationflags=flags,
        start_new_session=sys.platform != "win32",
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_family(process.pid)
        with suppress(OSError, subprocess.TimeoutExpired):
            process.wait(5)
            if process.stdin is not None:
                process.stdin.close()


def _send(orders: Orders, process: subprocess.Popen[bytes]) -> None:
    """Through a pipe, because other users can read a command line, and the orders hold the keys."""
    if process.stdin is not None:
        with suppress(OSError), process.stdin:  # `tend` notices a supervisor that has ended.
            process.stdin.write(json.dumps(asdict(orders)).encode())
