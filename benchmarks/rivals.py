"""The rivals at the paper's size, with the noise estimated: cost, accuracy and resolution."""

from functools import partial

import numpy as np

from admm_cms import (
    FixedScene,
    PairScene,
    RandomScene,
    System,
    Tolerance,
    anm,
    capon,
    cramer_rao_bound,
    esprit,
    music,
    nomp,
    omp,
    sage,
    score,
    simulate,
)
from cms_sweep.console import print_table
from common import blind, cpu_timed, numpy_iteration_s, run_section, sized

RIVALS = {rival.__name__: rival for rival in (capon, music, esprit, sage, omp, anm)}
PLAIN = {
    "omp local_search=False": partial(omp, local_search=False),
    "sage coupling=1": partial(sage, coupling=1),
    "anm debias=False": partial(anm, debias=False),
}
COST_CASES = {
    "-60dBm": (System(), FixedScene(), -60),
    "-20dBm": (System(), FixedScene(), -20),
    "16-QAM": (System(qam_order=16), FixedScene(), -20),
    "pair": (System(), PairScene(separation_ns=1), -20),
    "dozen": (System(), RandomScene(n_targets=12), -20),
}


def cost(trials: int = sized(3, 1)) -> None:
    """Mean time in iterations of the `numpy` engine, which is timed beside each case."""
    rows = [[name] for name in RIVALS]
    for system, scene, power_dbm in COST_CASES.values():
        draws = [simulate(system, scene, power_dbm=power_dbm, trial=t) for t in range(trials)]
        captures = [blind(capture) for capture, _ in draws]
        iteration_s = numpy_iteration_s(captures[0], timer=cpu_timed)
        for row, rival in zip(rows, RIVALS.values(), strict=True):
            rival(captures[0])
            seconds = sum(cpu_timed(rival, capture)[0] for capture in captures) / trials
            row.append(round(seconds / iteration_s))
    print_table(["method", *COST_CASES], rows)


def misfit(trials: int = sized(10, 1)) -> None:
    """The same for `nomp` and `sage` on the leaderboard's real array, which their model misses."""
    system = System(
        wavefront="spherical",
        beam_squint=True,
        gain_error_db=0.5,
        phase_error_deg=5,
        timing_offset_ns=(0, 2),
    )
    methods = nomp, sage
    rows = [[method.__name__] for method in methods]
    for power_dbm in -55, sized(-30, -55):
        captures = [blind(simulate(system, power_dbm=power_dbm, trial=t)[0]) for t in range(trials)]
        for row, method in zip(rows, methods, strict=True):
            method(captures[0])
            iteration_s = numpy_iteration_s(captures[0], timer=cpu_timed)
            seconds = sum(cpu_timed(method, capture)[0] for capture in captures) / trials
            row.append(round(seconds / iteration_s))
    print_table(["method", "-55dBm", "-30dBm", "mean"], [[*r, sum(r[1:]) / 2] for r in rows])


def accuracy(trials: int = sized(100, 1)) -> None:
    """Successes, and their RMSE over the Cramér-Rao bound, on the paper's scene at -20 dBm."""
    draws = [simulate(power_dbm=-20, trial=trial) for trial in range(trials)]
    bound = np.array(cramer_rao_bound(*draws[0]))
    rows = []
    for name in "capon", "music", "esprit", "sage", "anm":
        scores = [score(RIVALS[name](blind(capture)), truth) for capture, truth in draws]
        errors = [(s.angle_error_deg, s.delay_error_ns) for s in scores if s.success]
        ratio = np.sqrt(np.mean(np.square(errors / bound), axis=(0, 2)))
        rows.append([name, len(errors) / trials, *ratio])
    print_table(["method", "srp", "angle", "delay"], rows)


def resolution(plain: bool = False, trials: int = sized(20, 1)) -> None:
    """How often two equal paths at one angle are each found within a third of their distance."""
    methods = PLAIN if plain else RIVALS
    rows = [[name] for name in methods]
    separations_ns = (1, 3)
    for separation_ns in separations_ns:
        scene = PairScene(separation_ns=separation_ns)
        tolerance = Tolerance(delay_ns=separation_ns / 3)
        draws = [simulate(scene=scene, snr_db=10, trial=trial) for trial in range(trials)]
        for row, method in zip(rows, methods.values(), strict=True):
            scores = [score(method(blind(c)), truth, tolerance=tolerance) for c, truth in draws]
            row.append(sum(marks.success for marks in scores))
    print_table([f"of {trials}", *(f"{ns}ns" for ns in separations_ns)], rows)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (cost, misfit, accuracy, resolution)}
    run_section(__doc__, sections | {"plain": partial(resolution, plain=True)})
