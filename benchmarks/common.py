"""What the benchmarks share.

With BENCHMARK_QUICK set, each runs in its smallest form. That shows only that it works.
"""

import argparse
import inspect
import os
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from admm_cms import AdmmSettings, Capture, Channel, Estimate, cms
from admm_cms.model.parameters import Parameter, parameters_of

T = TypeVar("T")
Timer = Callable[..., tuple[float, object]]


def sized(full: T, quick: T) -> T:
    """A count or a size, unless the smallest form is asked for."""
    return quick if os.environ.get("BENCHMARK_QUICK") else full


def run_section(description: str, sections: Mapping[str, Callable[..., None]]) -> None:
    """Run the section that the command line names, on one thread."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("section", choices=sections)
    parser.add_argument("--trials", type=int, help="in place of the section's own number")
    options = parser.parse_args()
    section = sections[options.section]
    if options.trials and "trials" not in inspect.signature(section).parameters:
        parser.error(f"{options.section} takes no --trials")
    trials = sized(options.trials, None)
    with threadpool_limits(1):
        section(**({"trials": trials} if trials else {}))


def nearest_in_delay(found: Estimate, truth: Channel) -> np.ndarray:
    """For each true path, the index of the found path that is nearest in delay."""
    return np.abs(found.delay_ns - truth.delay_ns[:, None]).argmin(axis=1)


def path_errors(found: Estimate, truth: Channel) -> dict[Parameter, np.ndarray]:
    """Each true path's error in each of its parameters, against `nearest_in_delay`."""
    nearest = nearest_in_delay(found, truth)
    return {
        p: p.difference(getattr(found, p.name)[nearest], getattr(truth, p.name))
        for p in parameters_of(truth)
    }


def rms(values: Sequence[float] | np.ndarray) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def blind(capture: Capture) -> Capture:
    """The capture without its noise variance."""
    return Capture([replace(band, noise_var=None) for band in capture.bands])


def timed(work: Callable[..., T], *arguments: object, **options: object) -> tuple[float, T]:
    """Seconds on the clock, and the result."""
    start = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - start, result


def cpu_timed(work: Callable[..., T], *arguments: object, **options: object) -> tuple[float, T]:
    """Seconds of this process's CPU, which other programs disturb less, and the result."""
    start = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - start, result


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that NumPy and Python take for some work."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def numpy_iteration_s(
    capture: Capture, count: int = 100, timer: Timer = timed, **options: object
) -> float:
    """One iteration of the `numpy` engine, without its set-up."""
    count = sized(count, 5)
    short, long = (
        timer(cms, capture, admm=AdmmSettings(engine="numpy", max_iterations=n), **options)[0]
        for n in (1, 1 + count)
    )
    return (long - short) / count
