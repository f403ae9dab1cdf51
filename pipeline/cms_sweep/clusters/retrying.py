"""When a SLURM command that failed is tried again, and for how long."""

import time

from cms_sweep.clusters.commands import SlurmError
from cms_sweep.clusters.slurm_messages import is_final_refusal, is_queue_limit
from cms_sweep.console import RunError, say

PAUSES_S = (2.0, 300.0)
"""The first pause and the longest. Each is twice the one before."""


def pause_s(failures: int) -> float:
    """The pause after this many failures in a row."""
    first, longest = PAUSES_S
    return min(first * 2 ** min(failures - 1, 30), longest)


class Retries:
    """Counts the failures of one command.

    Args:
        fault_s: How long a fault may last, unless it is known to be a final refusal.
        limit_s: How long a queue limit may last.
    """

    def __init__(self, *, fault_s: float, limit_s: float) -> None:
        self._fault_s, self._limit_s = fault_s, limit_s
        self._failures, self._since = 0, 0.0

    def reset(self) -> None:
        """The command has worked."""
        self._failures = 0

    def wait_s(self, error: SlurmError, *, is_vital: bool = True) -> float:
        """Tell the user of a failure, and return the pause before the next try.

        Args:
            error: The failure.
            is_vital: False while the run has other jobs to go on with. It then never gives up.

        Raises:
            RunError: The fault is a lasting one, or has lasted too long.
        """
        now = time.monotonic()
        if self._failures == 0 or not is_vital:
            self._since = now
        self._failures += 1
        if is_vital and is_final_refusal(str(error)):
            raise RunError(f"SLURM refused: {error}") from None
        is_limit = is_queue_limit(str(error))
        if now - self._since > (self._limit_s if is_limit else self._fault_s):
            minutes = (now - self._since) / 60
            raise RunError(f"SLURM has refused for {minutes:.0f} minutes: {error}") from None
        pause = pause_s(self._failures)
        cause = "the queue limit is reached" if is_limit else "SLURM failed"
        say(f"warning: {cause} ({error}). Trying again in {pause:.0f} s")
        return pause
