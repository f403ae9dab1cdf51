"""`--dry-run`: what a sweep will cost, from a few timed trials. It writes and submits nothing."""

import math
from pathlib import Path

import numpy as np
import psutil
from dask.utils import format_bytes, format_time

from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from cms_sweep.clusters.job_script import job_sizes, show, worker_job
from cms_sweep.clusters.local import usable_cpus
from cms_sweep.config.clusters import LocalSettings, SlurmSettings
from cms_sweep.config.plan import Plan
from cms_sweep.console import printable, say
from cms_sweep.execution.missing import PlanPoint, missing_cells
from cms_sweep.execution.sampling import Sample, take_samples
from cms_sweep.store.prepare import check_fit
from cms_sweep.store.request import manifest_of
from cms_sweep.store.results import NAME, Store, shapes
from cms_sweep.store.unmeasured import in_words
from cms_sweep.store.zarr_io import whole_copy

DISK_BLOCK_BYTES = 4096
BUSY_MACHINE_SHARE = 0.8


def describe(plan: Plan, folder: Path, script: str | None = None) -> str:
    """The cells, core-hours, memory and disk that a run would take, and its job script.

    Args:
        plan: The sweep.
        folder: Its output. What is already done there is not counted.
        script: The job script, if it is not that of `cluster=slurm`'s workers.

    Raises:
        InputError: The run would be refused.
        RunError: A method failed in every trial that was timed.
    """
    for warning in plan.warnings:
        say(f"warning: {warning}")
    missing, metrics = _missing(plan, folder)
    n_missing = sum(int(cells.sum()) for cells in missing.values())
    n_cells = sum(int(cells.sum()) for cells in missing_cells(plan, None).values())
    most = "up to " if plan.config.sweep.stop_half_width else ""
    lines = [f"cells       {most}{n_missing:,} to run, of {n_cells:,} in {folder}"]
    if metrics:
        lines.append(f"metrics     {in_words(metrics)} to measure on the stored cells, not timed")
    if n_missing:
        samples, worker_bytes = take_samples(plan, missing)
        lines += _time_lines(plan, samples, missing, most)
        lines.append(_memory_line(plan, worker_bytes, n_cells))
        lines.append(_disk_line(plan, samples))
    if script is None and isinstance(plan.cluster, SlurmSettings):
        scheduler = "tls://HOST:PORT" if plan.cluster.tls else "tcp://HOST:PORT"
        sizes = job_sizes(plan.cluster)
        lines.append(f"jobs        {len(sizes)}, with this script:")
        script = show(*worker_job(plan.cluster, folder, scheduler, sizes[0]))
    if script is not None:
        lines += ["", script.rstrip()]
    return printable("\n".join(lines))


def _missing(plan: Plan, folder: Path) -> tuple[dict[PlanPoint, Array], set[str]]:
    """The cells to run, and the metrics that the stored ones get anew."""
    require(not folder.exists() or folder.is_dir(), f"output: {folder} is a file, not a folder")
    path = whole_copy(folder / NAME)
    if not path.is_dir() or not any(path.iterdir()):
        return missing_cells(plan, None), set()
    store = Store.open(folder)
    dropped, metrics = check_fit(store, plan)
    return missing_cells(plan, store, dropped), metrics


def _time_lines(
    plan: Plan, samples: list[Sample], missing: dict[PlanPoint, Array], most: str
) -> list[str]:
    seconds = {}
    for row, name in enumerate(plan.methods):
        counts = {point: cells[row].sum() for point, cells in missing.items() if cells[row].any()}
        if counts:
            own = [sample for sample in samples if name in sample.seconds]
            seconds[name] = sum(n * _cell_s(own, name, point) for point, n in counts.items())
    total_s = sum(seconds.values())
    shares = ", ".join(f"{name} {value / 3600:.2g}" for name, value in seconds.items())
    n_points = len({sample.point for sample in samples})
    lines = [
        f"core-hours  {most}{total_s / 3600:.3g} ({shares})",
        f"            from {len(samples)} trials at {n_points} of {len(missing)} points, on this "
        "machine",
    ]
    cpu_share = sum(sample.cpu_s for sample in samples) / sum(sample.wall_s for sample in samples)
    if cpu_share < BUSY_MACHINE_SHARE:
        lines.append(
            f"            which gave them {cpu_share:.0%} of a core: if it is busy, an idle node "
            "needs only that share"
        )
    if isinstance(plan.cluster, LocalSettings | SlurmSettings):
        workers = plan.cluster.workers or usable_cpus()
        duration = format_time(total_s / workers)
        lines.append(f"time        {most}{duration} once {workers} workers have started")
    return lines


def _cell_s(samples: list[Sample], name: str, point: PlanPoint) -> float:
    """A method's time at a point, between the nearest powers that were timed."""
    values, level = point
    alike = [sample for sample in samples if sample.point[0] == values] or samples
    levels = sorted({sample.point[1] for sample in alike})
    means = [np.mean([s.seconds[name] for s in alike if s.point[1] == at]) for at in levels]
    return float(np.interp(level, levels, means))


def _memory_line(plan: Plan, worker_bytes: int, n_cells: int) -> str:
    line = f"memory      {format_bytes(worker_bytes)} for each worker"
    if isinstance(plan.cluster, SlurmSettings):
        cores = job_sizes(plan.cluster)[0]
        # The job's supervisor holds about as much as an idle worker, and other trials need more.
        gibibytes = math.ceil(1.5 * (cores + 1) * worker_bytes / 2**30)
        line += f" (cluster.memory={gibibytes}GB leaves room)"
    driver_bytes = psutil.Process().memory_info().rss + n_cells
    return f"{line}, and at least {format_bytes(driver_bytes)} for the driver"


def _disk_line(plan: Plan, samples: list[Sample]) -> str:
    """Padding compresses to nothing, and measured numbers hardly at all."""
    layout = manifest_of(plan).layout
    n_bytes = n_files = 0
    for name, (_, shape, chunk) in shapes(layout).items():
        values = np.concatenate([np.ravel(sample.cells.get(name, np.nan)) for sample in samples])
        bytes_per_value = 0.0
        if values.dtype.kind == "f":
            bytes_per_value = values.itemsize * float(np.isfinite(values).mean())
        n_chunks = math.prod(math.ceil(n / size) for n, size in zip(shape, chunk, strict=True))
        chunk_bytes = max(1, math.prod(shape) * bytes_per_value / n_chunks)
        n_bytes += n_chunks * math.ceil(chunk_bytes / DISK_BLOCK_BYTES) * DISK_BLOCK_BYTES
        n_files += n_chunks
    return (
        f"disk        {format_bytes(n_bytes)} in {n_files:,} files, and twice that while the store "
        "grows or is merged"
    )
