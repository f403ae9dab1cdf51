"""`nomp` and `robust` on a panel and on other arrays: their errors against the bound, and cost."""

import numpy as np

from admm_cms import RandomScene, System, nomp, robust, sage, simulate
from admm_cms.evaluation.bounds import path_bounds
from cms_sweep.console import print_table
from common import (
    blind,
    cpu_timed,
    nearest_in_delay,
    numpy_iteration_s,
    path_errors,
    rms,
    run_section,
    sized,
)

RNG = np.random.default_rng(0)
PANEL = System(n_antennas=8, n_rows=8)
SYSTEMS = {
    "panel": PANEL,
    "scattered": System(antenna_position_m=RNG.uniform(-0.08, 0.08, (32, 3))),
    "thinned": System(antenna_position_m=np.outer(RNG.permutation(60)[:12], [0, 0.015, 0])),
}
SCENE = RandomScene(n_targets=3, relative_power_db=-3, min_separation_ns=5)


def accuracy() -> None:
    """Each error is taken over its own path's bound, as those differ widely."""
    rows = []
    for name, system in SYSTEMS.items():
        for method in nomp, robust:
            ratios, covered, miscounted = {}, {}, 0
            for trial in range(sized(200, 2)):
                capture, truth = simulate(system, SCENE, snr_db=0, trial=trial)
                found, bounds = method(blind(capture)), path_bounds(capture, truth)
                miscounted += len(found) != SCENE.n_targets
                nearest = nearest_in_delay(found, truth)
                for parameter, signed in path_errors(found, truth).items():
                    error = np.abs(signed)
                    ratios.setdefault(parameter.stem, []).extend(error / bounds[parameter.name])
                    if (std := getattr(found, parameter.std)) is not None:
                        covered.setdefault(parameter.stem, []).extend(error <= 1.96 * std[nearest])
            for stem, values in ratios.items():
                share = np.mean(covered[stem]) if covered else None
                rows.append([name, method.__name__, stem, rms(values), share, miscounted])
    print_table(["array", "method", "parameter", "rmse/bound", "covered", "miscounted"], rows)


def cost() -> None:
    """On two bands of 8 x 8 x 100, in iterations of the `numpy` engine on the paper's size."""
    paper, rows = simulate(power_dbm=-50)[0], []
    captures = [simulate(PANEL, RandomScene(), snr_db=0, trial=t)[0] for t in range(sized(20, 1))]
    for method in nomp, robust, sage:
        method(captures[0])
        seconds = np.mean([cpu_timed(method, blind(capture))[0] for capture in captures])
        iteration_s = numpy_iteration_s(paper, timer=cpu_timed)
        rows.append([method.__name__, 1e3 * seconds, seconds / iteration_s])
    print_table(["method", "ms", "numpy_iterations"], rows)


if __name__ == "__main__":
    run_section(__doc__, {"accuracy": accuracy, "cost": cost})
