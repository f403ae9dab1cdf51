"""SLURM's commands, as real sites wrap and restrict them."""

import getpass
import hashlib
import os
import re
import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from cms_sweep.clusters.slurm_messages import is_final_refusal
from cms_sweep.console import RunError

TIMEOUT_S = 150.0
"""sbatch itself retries a full controller for about two minutes."""
CANCEL_PAUSES_S = (1.0, 3.0, 10.0)
ENDED = frozenset(
    {
        "BOOT_FAIL",
        "CANCELLED",
        "COMPLETED",
        "COMPLETING",
        "DEADLINE",
        "FAILED",
        "NODE_FAIL",
        "OUT_OF_MEMORY",
        "PREEMPTED",
        "TIMEOUT",
    }
)
# These would narrow a listing, or turn a job into something that we cannot follow.
_IGNORED_PREFIXES = "SQUEUE_", "SCANCEL_"
_IGNORED_VARIABLES = "SBATCH_ARRAY_INX", "SBATCH_WAIT", "SBATCH_ERROR", "SLURM_CLUSTERS"
_MEMORY_VARIABLES = "SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"


class SlurmError(RunError):
    """A command failed. The message is SLURM's."""


class QueuedJob(NamedTuple):
    """A line of squeue."""

    state: str
    reason: str
    partition: str
    qos: str
    name: str

    @property
    def waits_for(self) -> str | None:
        """Why it does not run: its reason, or a state such as SUSPENDED. `None` if it does."""
        if self.state == "RUNNING" or self.state in ENDED:
            return None
        return self.reason if self.state == "PENDING" else self.state

    @property
    def has_alternatives(self) -> bool:
        """Whether it may run in one of several partitions or QOS. Some sites add such lists."""
        return "," in self.partition + self.qos


def job_name(folder: Path) -> str:
    """The name that all worker jobs of a result folder share."""
    return "admm-cms-" + hashlib.sha256(bytes(folder.resolve())).hexdigest()[:12]


class Slurm(NamedTuple):
    """The user's jobs on one cluster."""

    cluster: str | None = None
    """What --clusters gets, at sites that have several."""

    def submit(self, options: Sequence[str], script: Path, *arguments: str) -> str | None:
        """Queue a job, and return its id, or None if sbatch succeeds without naming one.

        Options go on the command line, where they beat the SBATCH_ variables of a user's profile.
        """
        sets_memory = any(re.match("--mem(=|-per)", option) for option in options)
        words = [*options, "--parsable", str(script), *arguments]
        output = self._run("sbatch", words, _MEMORY_VARIABLES if sets_memory else ())
        # A site's wrapper may print a banner, and may drop --parsable.
        ids = re.findall(r"^Submitted batch job (\d+)", output, re.MULTILINE)
        ids = ids or re.findall(r"^(\d+)(?:;\S+)?\s*$", output, re.MULTILINE)
        return ids[-1] if ids else None

    def jobs(self) -> dict[str, QueuedJob]:
        """The user's jobs by id, also on hidden partitions, and those that have just ended."""
        words = ["--all", "--noheader", "--states=all", _user(), "--format=%i|%T|%r|%P|%q|%j"]
        rows = [line.strip().split("|", 5) for line in self._run("squeue", words).splitlines()]
        return {row[0]: QueuedJob(*row[1:]) for row in rows if len(row) == 6}

    def most_array_tasks(self) -> int | None:
        """The site's limit on the tasks of one array, or `None` if it does not tell."""
        try:
            config = self._run("scontrol", ["show", "config"])
        except SlurmError:
            return None
        limits = re.findall(r"(?:MaxArraySize|max_array_tasks) *= *(\d+)", config)
        return min(map(int, limits), default=None)

    def cancel(self, ids: Collection[str]) -> None:
        """Cancel jobs by id. Those that have ended are no error."""
        if ids:
            self._cancel([_user(), "--quiet", *ids])

    def cancel_named(self, name: str) -> None:
        """Cancel all of the user's jobs that have this name."""
        self._cancel([_user(), f"--name={name}"])

    def _cancel(self, words: list[str]) -> None:
        for pause_s in CANCEL_PAUSES_S:
            try:
                self._run("scancel", words)
                return
            except SlurmError as error:
                if is_final_refusal(str(error)):
                    raise
                time.sleep(pause_s)
        self._run("scancel", words)

    def _run(self, command: str, words: Sequence[str], ignored: Collection[str] = ()) -> str:
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(_IGNORED_PREFIXES)
            and name not in (*_IGNORED_VARIABLES, *ignored)
        }
        where = [f"--clusters={self.cluster}"] if self.cluster else []
        try:
            result = subprocess.run(
                [command, *where, *words],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=TIMEOUT_S,
                env=environment,
                start_new_session=True,  # Ctrl-C must not cut a submission in half.
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise SlurmError(f"{command} timed out") from None
        except OSError as error:
            raise SlurmError(f"{command}: {error.strerror}") from None
        if result.returncode != 0:
            message = " ".join((result.stderr.strip() or result.stdout).split())
            raise SlurmError(message or f"{command} ended with status {result.returncode}")
        return result.stdout


def _user() -> str:
    """By number if possible: compute nodes do not always know users' names."""
    get_id = getattr(os, "getuid", getpass.getuser)
    return f"--user={get_id()}"
