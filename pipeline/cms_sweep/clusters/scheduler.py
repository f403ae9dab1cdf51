"""A scheduler in the driver's process, closed to other users."""

import logging
import threading
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, NamedTuple

import dask
from distributed import Client, Scheduler, Security

from cms_sweep.clusters.keys import new_keys
from cms_sweep.clusters.pool import dask_silenced
from cms_sweep.clusters.supervisor import LOOPBACK, WORKER_ENVIRONMENT
from cms_sweep.clusters.watch import Watch
from cms_sweep.console import RunError

__all__ = ["LOOPBACK", "WORKER_ENVIRONMENT", "OwnScheduler", "own_scheduler"]

SCHEDULER_CONFIG: dict[str, Any] = {
    # The backlog decides what a dead worker means for its tasks.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.worker-ttl": None,  # `Watch` does this.
    # Jobs may queue for days, whatever the user has set for other work.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.low-level-log-length": 100,
}
_config_guard = threading.Lock()


class OwnScheduler(NamedTuple):
    """A running scheduler, and what its workers need."""

    scheduler: Scheduler
    client: Client
    watch: Watch
    keys: dict[str, str]
    """Arguments of Dask's `Security`. Empty without TLS."""


@asynccontextmanager
async def own_scheduler(*, tls: bool, **address: str) -> AsyncIterator[OwnScheduler]:
    """A scheduler with fresh keys, whose HTTP server has no pages and listens on loopback.

    Args:
        tls: Whether only holders of the keys may connect.
        address: The `host` or the `interface` to bind.
    """
    keys = new_keys() if tls else {}
    security = Security(require_encryption=tls, **keys)
    async with AsyncExitStack() as stack:
        stack.enter_context(dask_silenced())
        handlers = logging.getLogger("distributed.scheduler").handlers
        try:
            # Dask's settings are global, so they are changed only while the scheduler reads them.
            with _config_guard, dask.config.set(SCHEDULER_CONFIG):
                before = list(handlers)
                scheduler = Scheduler(
                    security=security,
                    protocol="tls" if tls else "tcp",
                    port=0,
                    dashboard=False,
                    dashboard_address=LOOPBACK,
                    **address,
                )
                for handler in set(handlers) - set(before):
                    handlers.remove(handler)
            await stack.enter_async_context(scheduler)
        except (RuntimeError, ValueError, OSError) as error:
            raise RunError(
                f"the scheduler could not start at {address}: {error.__cause__ or error}"
            ) from None
        client = Client(
            scheduler.address, security=security, asynchronous=True, set_as_default=False
        )
        await stack.enter_async_context(client)
        yield OwnScheduler(scheduler, client, Watch(scheduler), keys)
