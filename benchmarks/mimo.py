"""`nomp` and `robust` on single bounces with an array at the user: their RMSE over the bound."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from admm_cms import RandomScene, System, nomp, robust, simulate
from admm_cms.evaluation.bounds import path_bounds
from cms_sweep.console import print_table
from common import blind, path_errors, rms, sized

MIMO = System(n_antennas=8, n_rows=4, n_tx_antennas=4, n_tx_rows=2)
SYSTEMS = {"mimo": MIMO, "timed": replace(MIMO, n_snapshots=4, snapshot_interval_s=1e-3)}
SCENE = RandomScene(relative_power_db=-6)


def main() -> None:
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


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
