"""`tuned` against `numpy` on the paper's scene, and on a random one at a panel. One thread each.

A `numpy` iteration costs the same whatever the data, and both engines take the same number. So by
default `numpy` is timed for some iterations beside each `tuned` solve, and scaled to its count.
`--whole` runs it to the end, which takes minutes, and also compares the answers.
"""

import argparse
import itertools
import statistics
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from admm_cms import AdmmSettings, Capture, RandomScene, System, cms, simulate
from cms_sweep.console import print_table
from common import cpu_timed, numpy_iteration_s, sized

POWERS_DBM = sized(range(-70, -19, 10), [-20])
CASES = {
    "line": ({}, {}),
    "panel": ({"n_antennas": 8, "n_rows": 8}, {"scene": RandomScene()}),
}
"""The arguments of `System` and of `simulate`."""


class Race(NamedTuple):
    """Both engines on one capture. The errors are NaN unless `numpy` ran to the end."""

    iterations: int
    numpy_s: float
    tuned_s: float
    profile_error: float = np.nan
    iteration_error: float = np.nan


def race(capture: Capture, whole: bool) -> Race:
    """Timing `tuned` on both sides of `numpy` evens out the machine's drift."""
    first_s, tuned = cpu_timed(cms, capture)
    if whole:
        numpy_s, plain = cpu_timed(cms, capture, admm=AdmmSettings(engine="numpy"))
        profile_error = np.abs(tuned.profile - plain.profile).max()
        errors = [profile_error, abs(tuned.iterations / plain.iterations - 1)]
    else:
        count = 20 if capture.view.sees_elevation else 100
        numpy_s, errors = tuned.iterations * numpy_iteration_s(capture, count, cpu_timed), []
    tuned_s = statistics.median([first_s, cpu_timed(cms, capture)[0], cpu_timed(cms, capture)[0]])
    return Race(tuned.iterations, numpy_s, tuned_s, *errors)


def table(array: str, qam_order: int, trials: int, whole: bool) -> list[list[object]]:
    """A row for each power, with means over the trials, and a row of totals."""
    sizes, scene = CASES[array]
    system = System(qam_order=qam_order, **sizes)
    rows: list[list[object]] = []
    totals = np.zeros(3)
    for power in POWERS_DBM:
        captures = [simulate(system, **scene, power_dbm=power, trial=n)[0] for n in range(trials)]
        races = np.array([race(capture, whole) for capture in captures])
        means, errors = races[:, :3].mean(axis=0), races[:, 3:].max(axis=0)
        rows.append([array, qam_order, power, *means, means[1] / means[2], *errors])
        totals += means
    return [*rows, [array, qam_order, "total", *totals, totals[1] / totals[2], None, None]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--array", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--qam", type=int, nargs="+", default=[4, 16], choices=(4, 16, 64))
    parser.add_argument("--trials", type=int, default=sized(3, 1))
    parser.add_argument("--whole", action="store_true", help="run numpy to the end")
    options = parser.parse_args()
    cms(simulate(power_dbm=0)[0])
    cases = itertools.product(options.array, options.qam)
    rows = [row for case in cases for row in table(*case, options.trials, options.whole)]
    header = ["array", "qam", "power_dbm", "iterations", "numpy_s", "tuned_s", "ratio"]
    if options.whole:
        header += ["profile_error", "iteration_error"]
    print_table(header, [row[: len(header)] for row in rows])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
