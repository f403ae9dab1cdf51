"""`tuned` against `numpy` on the paper's scene, and on random ones at a panel and with MIMO.

Each has one thread. A `numpy` iteration costs the same whatever the data, and both engines take
the same number. So by default `numpy` is timed for some iterations beside each `tuned` solve, and
scaled to its count. `--whole` runs it to the end, which takes minutes, and compares the answers.
"""

import argparse
import itertools
import statistics
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from admm_cms import AdmmSettings, Capture, RandomScene, System, cms, simulate
from cms_sweep.console import print_table
from common import cpu_timed, numpy_iteration_s, sized


class Case(NamedTuple):
    """The arguments of `System` and of `simulate`, and how many `numpy` iterations are timed."""

    sizes: dict[str, Any]
    scene: dict[str, Any]
    powers_dbm: Sequence[int]
    n_timed: int


PANEL = {"n_antennas": 8, "n_rows": 8}
MIMO = {"n_antennas": 8, "n_rows": 4, "n_tx_antennas": 4, "n_tx_rows": 2}
CASES = {
    "line": Case({}, {}, range(-70, -19, 10), 100),
    "panel": Case(PANEL, {"scene": RandomScene()}, range(-70, -19, 25), 5),
    "mimo": Case(MIMO, {"scene": RandomScene()}, range(-70, -19, 25), 5),
}


class Race(NamedTuple):
    """Both engines on one capture. The errors are NaN unless `numpy` ran to the end."""

    iterations: int
    numpy_s: float
    tuned_s: float
    profile_error: float = np.nan
    iteration_error: float = np.nan


def race(capture: Capture, n_timed: int, whole: bool) -> Race:
    """Timing `tuned` on both sides of `numpy` evens out the machine's drift."""
    first_s, tuned = cpu_timed(cms, capture)
    if whole:
        numpy_s, plain = cpu_timed(cms, capture, admm=AdmmSettings(engine="numpy"))
        profile_error = np.abs(tuned.profile - plain.profile).max()
        errors = [profile_error, abs(tuned.iterations / plain.iterations - 1)]
    else:
        numpy_s, errors = tuned.iterations * numpy_iteration_s(capture, n_timed, cpu_timed), []
    tuned_s = statistics.mean([first_s, cpu_timed(cms, capture)[0]])
    return Race(tuned.iterations, numpy_s, tuned_s, *errors)


def table(array: str, qam_order: int, trials: int, whole: bool) -> list[list[object]]:
    """A row for each power and for their total: means over the trials, and the ratio's range."""
    case = CASES[array]
    system, powers = System(qam_order=qam_order, **case.sizes), sized(case.powers_dbm, [-20])
    cms(simulate(system, **case.scene, power_dbm=-20)[0])  # Loading the kernels is not timed.
    races = np.zeros((len(powers), trials, len(Race._fields)))
    for (i, power), trial in itertools.product(enumerate(powers), range(trials)):
        capture, _ = simulate(system, **case.scene, power_dbm=power, trial=trial)
        races[i, trial] = race(capture, case.n_timed, whole)
    totals = np.hstack([races[..., :3].sum(axis=0), races[..., 3:].max(axis=0)])
    rows: list[list[object]] = []
    for label, own in zip([*powers, "total"], [*races, totals], strict=True):
        means, ratios = own[:, :3].mean(axis=0), own[:, 1] / own[:, 2]
        figures = *means, means[1] / means[2], ratios.min(), ratios.max(), *own[:, 3:].max(axis=0)
        rows.append([array, qam_order, label, *figures])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--array", nargs="+", default=sized(["line"], ["line", "panel"]), choices=CASES
    )
    parser.add_argument("--qam", type=int, nargs="+", default=[4], choices=(4, 16, 64))
    parser.add_argument("--trials", type=int, default=sized(3, 1))
    parser.add_argument("--whole", action="store_true", help="run numpy to the end")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "with the departures, the grid has too many cells")
    cases = itertools.product(options.array, options.qam)
    rows = [row for case in cases for row in table(*case, options.trials, options.whole)]
    header = [
        "array",
        "qam",
        "power_dbm",
        "iterations",
        "numpy_s",
        "tuned_s",
        "ratio",
        "lowest",
        "highest",
    ]
    if options.whole:
        header += ["profile_error", "iteration_error"]
    print_table(header, [row[: len(header)] for row in rows])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
