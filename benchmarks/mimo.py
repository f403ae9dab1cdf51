"""`nomp` and `robust` with an array at the user: their RMSE over the bound, cost and growth."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from admm_cms import RandomScene, System, coherent, nomp, robust, simulate
from admm_cms.evaluation.bounds import path_bounds
from cms_sweep.console import print_table
from common import (
    blind,
    cpu_timed,
    numpy_iteration_s,
    path_errors,
    peak_bytes,
    rms,
    run_section,
    sized,
)

MIMO = System(n_antennas=8, n_rows=4, n_tx_antennas=4, n_tx_rows=2)
SYSTEMS = {"mimo": MIMO, "timed": replace(MIMO, n_snapshots=4, snapshot_interval_s=1e-3)}
SCENE = RandomScene(relative_power_db=-6)


def accuracy() -> None:
    """`pooled` divides as a sweep's summary does, and `each` takes each path over its own bound."""
    rows = []
    for name, system in SYSTEMS.items():
        for method in nomp, robust:
            errors, bounds, miscounted = defaultdict(list), defaultdict(list), 0
            for trial in range(sized(200, 1)):
                capture, truth = simulate(system, SCENE, snr_db=0, trial=trial)
                found, bound = method(blind(capture)), path_bounds(capture, truth)
                miscounted += len(found) != SCENE.n_targets
                for parameter, error in path_errors(found, truth).items():
                    errors[parameter.stem].extend(error)
                    bounds[parameter.stem].extend(bound[parameter.name])
            for stem, error in errors.items():
                pooled, each = rms(error) / rms(bounds[stem]), rms(np.divide(error, bounds[stem]))
                rows.append([name, method.__name__, stem, pooled, each, miscounted])
    print_table(["system", "method", "parameter", "pooled", "each", "miscounted"], rows)


def cost() -> None:
    """Six paths on two bands of 8 x 32 x 64, in iterations of `numpy` on the paper's size."""
    system, scene = replace(MIMO, n_subcarriers=64), replace(SCENE, n_targets=6)
    captures = [blind(simulate(system, scene, snr_db=5, trial=t)[0]) for t in range(sized(10, 1))]
    paper, rows = simulate(power_dbm=-50)[0], []
    for method in nomp, robust:
        method(captures[0])
        seconds = np.mean([cpu_timed(method, capture)[0] for capture in captures])
        iteration_s = numpy_iteration_s(paper, timer=cpu_timed)
        rows.append([method.__name__, 1e3 * seconds, seconds / iteration_s])
    print_table(["method", "ms", "numpy_iterations"], rows)


def growth() -> None:
    """Time and memory at ten times the transmit antennas or timed snapshots, as ratios."""
    base = replace(MIMO, n_subcarriers=sized(64, 16))
    timed = replace(base, n_tx_antennas=1, n_tx_rows=1, n_snapshots=8, snapshot_interval_s=1e-4)
    pairs = {
        "transmit antennas": (base, replace(base, n_tx_antennas=10, n_tx_rows=8)),
        "snapshots": (timed, replace(timed, n_snapshots=80)),
    }
    rows = []
    for name, systems in pairs.items():
        for method in sized((nomp, robust, coherent), (nomp,)):
            totals = np.zeros((2, 2))
            for trial in range(sized(3, 1)):
                for total, system in zip(totals, systems, strict=True):
                    work = partial(method, blind(simulate(system, SCENE, snr_db=0, trial=trial)[0]))
                    memory = peak_bytes(work)
                    total += cpu_timed(work)[0], memory
            rows.append([name, method.__name__, *(totals[1] / totals[0])])
    print_table(["ten_times_the", "method", "time", "memory"], rows)


if __name__ == "__main__":
    run_section(__doc__, {"accuracy": accuracy, "cost": cost, "growth": growth})
