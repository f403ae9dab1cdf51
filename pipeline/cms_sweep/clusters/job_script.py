"""What is sent to sbatch. Everything is quoted, but for the user's own set-up lines."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from dask.utils import parse_bytes

from cms_sweep.clusters.commands import Slurm, job_name
from cms_sweep.clusters.supervisor import WORKER_ENVIRONMENT
from cms_sweep.clusters.watch import report_every_s
from cms_sweep.config.clusters import SlurmSettings
from cms_sweep.config.tree import listed

PRIVATE = ".slurm"
"""Holds a run's keys and script. That it exists tells the next run that jobs may be left."""
LOGS = "slurm-logs"


def slurm_of(settings: SlurmSettings) -> Slurm:
    """The cluster that the directives choose, or else the environment."""
    inherited = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
    return Slurm(settings.chosen_cluster or inherited)


def job_sizes(settings: SlurmSettings) -> list[int]:
    """The number of workers in each job."""
    starts = range(0, settings.workers, settings.cores)
    return [min(settings.cores, settings.workers - start) for start in starts]


def idle_cpus_warning(cpus: int, cores: int) -> str | None:
    """What to say if a job got more CPUs than it has workers, as on a partition of whole nodes.

    They are left idle, because the job's memory was chosen for `cores` workers.
    """
    if cpus <= cores + 1:  # With two threads to a core, SLURM rounds up by one.
        return None
    return (
        f"warning: SLURM gave {cpus} CPUs to a job of cluster.cores={cores}, and bills them all. "
        f"Use them with cluster.cores={cpus} and memory for as many, or choose a shared partition"
    )


def sbatch_options(
    settings: SlurmSettings, *, name: str, cores: int, folder: Path, log: str = "%j.log"
) -> list[str]:
    """A job's options. What is null is left to the site, and the user's directives come last."""
    logs = str(folder.resolve() / LOGS)
    # In a file name, SLURM expands % and drops backslashes.
    is_usable = logs.isprintable() and "\\" not in logs
    values = {
        "job-name": name,
        "output": f"{logs.replace('%', '%%')}/{log}" if is_usable else os.devnull,
        "ntasks": 1,
        "cpus-per-task": cores,
        "time": settings.time_limit,
        "mem": None if settings.directives_set_memory else _mebibytes(settings.memory),
        "partition": settings.partition,
        "account": settings.account,
    }
    options = [f"--{key}={value}" for key, value in values.items() if value is not None]
    return [*options, *settings.directive_words]


def worker_job(
    settings: SlurmSettings, folder: Path, scheduler: str, cores: int
) -> tuple[list[str], str]:
    """The options and the script of a job of `cores` single-threaded workers."""
    options = sbatch_options(settings, name=job_name(folder), cores=cores, folder=folder)
    command = [settings.python or sys.executable, "-P", "-m", "cms_sweep.clusters.worker_job"]
    command += [scheduler, f"--workers={cores}", f"--report-every-s={report_every_s():g}"]
    if settings.tls:
        command.append(f"--keys={folder.resolve() / PRIVATE}")
    if settings.interface:
        command.append(f"--interface={settings.interface}")
    lines = [
        "#!/usr/bin/env bash",
        *listed(settings.setup),
        *(f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
        f"exec {shlex.join(command)}",
    ]
    return ["--no-requeue", *options], "\n".join(lines) + "\n"


def show(options: Sequence[str], script: str) -> str:
    """A script with its options as #SBATCH lines, the form that a site's help desk knows."""
    first, _, rest = script.partition("\n")
    return "\n".join([first, *(f"#SBATCH {_quoted(option)}" for option in options), rest])


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w./%,:=@+-]+", word):
        return word
    return '"' + re.sub(r'(["\\])', r"\\\1", word) + '"'


def _mebibytes(size: str | None) -> str | None:
    """As in SLURM, 4G and 4GB both mean 4 x 2^30 bytes."""
    if size is None:
        return None
    in_binary_units = re.sub("(?i)i?b?$", "iB", size, count=1)
    return f"{math.ceil(parse_bytes(in_binary_units) / 2**20)}M"
