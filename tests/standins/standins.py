"""Estimators that misbehave on request. Workers import this file as they would a user's."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from admm_cms import Estimate, bartlett


def steady(capture, grid, threshold, pause_s=0.0):
    time.sleep(pause_s)
    return bartlett(capture, grid=grid, threshold=threshold)


def gated(capture, grid, threshold, gate):
    """Slow until the file `gate` exists, so that a test can act in mid-run and then finish."""
    return steady(capture, grid, threshold, 0 if Path(gate).exists() else 0.25)


def _is_chosen(capture):
    return capture.bands[0].pilots[0].real > 0


def flaky(capture, grid, threshold, cure):
    if _is_chosen(capture) and not Path(cure).exists():
        raise ArithmeticError("no luck")
    return steady(capture, grid, threshold)


def broken(capture):
    raise KeyError("always")


def fatal(capture):
    os._exit(1)


def freezing(capture, grid, threshold, mark):
    """Freezes the first worker that calls it, which leaves its process id in the file `mark`."""
    with suppress(FileExistsError):
        with Path(mark).open("x") as file:
            file.write(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGSTOP)
    return steady(capture, grid, threshold)


def wrong_type(capture):
    return [0], [40]


def secretive(capture, grid, threshold):
    """Cuts its peaks at the threshold, and keeps none below it."""
    found = steady(capture, grid, threshold)
    return Estimate(found.angle_deg, found.delay_ns, found.strength)


def threads(capture):
    from threadpoolctl import threadpool_info

    return Estimate([0], [40], iterations=max(pool["num_threads"] for pool in threadpool_info()))


class Constant:
    def __init__(self, delay_ns):
        self.delay_ns = delay_ns

    def __call__(self, capture):
        return Estimate([0, 45], [40, self.delay_ns])
