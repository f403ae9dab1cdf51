"""A scheduler in the driver, and workers in SLURM jobs that end when the run does."""

import asyncio
import shutil
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

from admm_cms.model.errors import require
from cms_sweep.clusters.commands import Slurm, SlurmError, job_name
from cms_sweep.clusters.job_script import LOGS, PRIVATE, slurm_of
from cms_sweep.clusters.jobs import Jobs
from cms_sweep.clusters.keys import write_keys
from cms_sweep.clusters.pool import Pool
from cms_sweep.clusters.scheduler import own_scheduler
from cms_sweep.config.clusters import SlurmSettings
from cms_sweep.console import say

_CLUSTER = "cluster"
"""The file that tells the next run on which of a site's clusters to look for jobs."""


def cancel_leftovers(folder: Path) -> None:
    """Cancel the folder's worker jobs and remove their keys. Needs the folder's lock."""
    private = folder / PRIVATE
    if not private.exists() or not shutil.which("scancel"):
        return
    cluster = None
    with suppress(FileNotFoundError):
        cluster = (private / _CLUSTER).read_text(encoding="utf-8")
    try:
        Slurm(cluster).cancel_named(job_name(folder))
    except SlurmError as error:
        say(f"warning: {error}. Cancel the jobs yourself: scancel --name={job_name(folder)}")
    else:
        shutil.rmtree(private, ignore_errors=True)


@asynccontextmanager
async def slurm_pool(
    settings: SlurmSettings, folder: Path, most_workers: int | None
) -> AsyncIterator[Pool]:
    """A scheduler here, and workers in jobs."""
    require(shutil.which("sbatch"), "cluster=slurm needs sbatch, which is not on the PATH")
    folder = folder.resolve()
    if most_workers is not None:
        settings = replace(settings, workers=max(1, min(settings.workers, most_workers)))
    if settings.scheduler_interface:
        address = {"interface": settings.scheduler_interface}
    else:
        address = {"host": settings.host or socket.gethostname()}
    async with own_scheduler(tls=settings.tls, **address) as own:
        _make_folders(folder, own.keys, slurm_of(settings))
        jobs = Jobs(settings, folder, own)
        try:
            yield Pool(own.client, jobs.tend)
        finally:
            await jobs.stop()
            await asyncio.to_thread(cancel_leftovers, folder)


def _make_folders(folder: Path, keys: dict[str, str], slurm: Slurm) -> None:
    private = folder / PRIVATE
    (folder / LOGS).mkdir(exist_ok=True)
    shutil.rmtree(private, ignore_errors=True)
    private.mkdir(mode=0o700)
    if keys:
        write_keys(keys, private)
    if slurm.cluster:
        (private / _CLUSTER).write_text(slurm.cluster, encoding="utf-8")
