"""How often skipped products and float32 change `tuned`'s answer, over hundreds of problems.

`numpy` would take hours for them. The reference here is `tuned` in float64, where every product is
whole. `engines.py --whole` compares with `numpy` itself.
"""

import argparse
import itertools
from collections.abc import Iterable

import numpy as np
from threadpoolctl import threadpool_limits

from admm_cms import AdmmSettings, Capture, Grid, RandomScene, System, simulate
from admm_cms.estimators.cms import tuned
from admm_cms.estimators.cms.problem import normalised_terms
from cms_sweep.console import print_table
from common import sized

Problem = tuple[Capture, Grid, AdmmSettings]


def paper_problem(trial: int) -> Problem:
    """The paper's scene, at each power from -70 to -20 dBm in turn."""
    capture, _ = simulate(power_dbm=-20 - 10 * (trial % 6), trial=trial // 6)
    return capture, Grid(), AdmmSettings()


def random_problem(trial: int) -> Problem:
    """Random bands, pilots, paths, noise and grid. Every second one has random settings too."""
    rng = np.random.default_rng(trial)
    n_bands = rng.integers(1, 4)
    system = System(
        carrier_hz=(7e9, 10e9, 14e9)[:n_bands],
        subcarrier_spacing_hz=tuple(rng.uniform(1.5e6, 3e6, n_bands)),
        n_antennas=int(rng.integers(6, 40)),
        n_subcarriers=int(rng.integers(20, 90)),
        qam_order=int(rng.choice([4, 16, 64])),
    )
    scene = RandomScene(n_targets=int(rng.integers(1, 7)))
    capture, _ = simulate(system, scene, snr_db=rng.uniform(-22, 15), trial=trial)
    grid = Grid(angle_step_deg=rng.uniform(1, 3), delay_step_ns=rng.uniform(0.7, 3))
    changes = {
        "rho": 10 ** rng.uniform(-1, 1),
        "alpha": rng.uniform(0, 0.3),
        "mu_epsilon": rng.choice([0, 0.05, 0.6, 1]),
        "mu_rho": rng.choice([1, 1.003, 1.01, 1.05]),
        "r_rho": rng.uniform(2, 20),
        "eps_rel": 10 ** rng.uniform(-5.2, -3.5),
    }
    chosen = {name: float(v) for name, v in changes.items() if trial % 2 and rng.random() < 0.5}
    return capture, grid, AdmmSettings(max_iterations=int(rng.choice([100, 4000, 4000])), **chosen)


def differences(capture: Capture, grid: Grid, settings: AdmmSettings) -> tuple[int, float]:
    """Between the two counts of iterations, and between the profiles as a share of their peak."""
    terms = normalised_terms(capture, grid)
    fast, exact = (tuned.solve_in(kind, terms, grid, settings) for kind in (np.float32, np.float64))
    profile, exact_profile = fast.magnitude.mean(axis=0), exact.magnitude.mean(axis=0)
    error = np.abs(profile - exact_profile).max() / (exact_profile.max() or 1)
    return abs(fast.iterations - exact.iterations), error


def rows(label: str, problems: Iterable[Problem]) -> list[list[object]]:
    """A row for each difference in the count that occurs."""
    steps, errors = np.transpose(list(itertools.starmap(differences, problems)))
    groups = {int(step): errors[steps == step] for step in np.unique(steps)}
    return [[label, step, len(own), np.median(own), own.max()] for step, own in groups.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=sized(300, 1))
    trials = range(parser.parse_args().trials)
    table = rows("paper", map(paper_problem, trials)) + rows("random", map(random_problem, trials))
    print_table(["problems", "iterations_off", "count", "median_error", "largest_error"], table)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
