"""What the benchmarks share."""

import time
from collections.abc import Callable
from typing import TypeVar

from admm_cms import AdmmSettings, Capture, cms

T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: object, **options: object) -> tuple[float, T]:
    """Seconds, and the result."""
    start = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - start, result


def numpy_iteration_s(capture: Capture, count: int = 100, **options: object) -> float:
    """One iteration of the `numpy` engine, without its set-up."""
    short, long = (
        timed(cms, capture, admm=AdmmSettings(engine="numpy", max_iterations=n), **options)[0]
        for n in (1, 1 + count)
    )
    return (long - short) / count
