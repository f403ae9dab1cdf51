"""`tuned` against what a user would build instead, on one fixed-epsilon problem, one thread each.

The paper's scene is scaled down, array and grid together. A solver has finished when every |x| is
within 1% of the peak of the optimum's, which comes from a long float64 run.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cvxpy
import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import LinearizedADMM
from threadpoolctl import threadpool_limits

from admm_cms import AdmmSettings, Capture, Grid, System, simulate
from admm_cms.estimators.cms import solve
from admm_cms.estimators.cms.problem import normalised_terms
from admm_cms.estimators.cms.reference import Dictionary, project_on_ball, shrink_groups
from admm_cms.model.arrays import Array
from cms_sweep.console import print_table, say
from common import cpu_timed, sized

ACCURACY = 0.01
FIXED = AdmmSettings(alpha=0.4, mu_epsilon=0, mu_rho=1, max_iterations=2_000_000)


class Problem(NamedTuple):
    """Minimise the l2,1 norm of X, with each band's residual within `alpha` of the band's norm."""

    capture: Capture
    grid: Grid
    optimum: Array

    def is_solved_by(self, magnitude: Array) -> bool:
        error = np.abs(magnitude.reshape(self.optimum.shape) - self.optimum).max()
        return error <= ACCURACY * self.optimum.max()

    def bands(self) -> list[tuple[Dictionary, Array, float]]:
        """Each band's dictionary, data and radius."""
        terms = normalised_terms(self.capture, self.grid)
        return [(Dictionary(t, self.grid), t.y, FIXED.alpha * np.linalg.norm(t.y)) for t in terms]


def problem_at(scale: float) -> Problem:
    system = System(n_antennas=round(60 * scale), n_subcarriers=round(100 * scale))
    grid = Grid(angle_step_deg=1 / scale, delay_step_ns=1 / scale)
    capture, _ = simulate(system, power_dbm=-20)
    optimum = solve(capture, grid, replace(FIXED, eps_rel=1e-9, eps_abs=0))
    assert optimum.converged
    return Problem(capture, grid, optimum.magnitude)


def with_tuned(problem: Problem) -> float:
    """The time at the loosest tolerance that is accurate enough."""
    for digits in np.arange(3, 9, 0.5):
        settings = replace(FIXED, eps_rel=10**-digits, eps_abs=10 ** -(digits + 3))
        if problem.is_solved_by(solve(problem.capture, problem.grid, settings).magnitude):
            return cpu_timed(solve, problem.capture, problem.grid, settings)[0]
    raise AssertionError("the optimum was not reached")


def with_cvxpy(solver: str, problem: Problem) -> float | None:
    """One side of the Kronecker product is a variable, which keeps the constraints sparse."""
    start, bands = time.process_time(), problem.bands()
    x = [cvxpy.Variable(problem.optimum.shape[1:], complex=True) for _ in bands]
    constraints = []
    for x_k, (a, y, radius) in zip(x, bands, strict=True):
        half = cvxpy.Variable((len(y), x_k.shape[1]), complex=True)
        a_r, a_f = a.factors
        constraints += [half == a_r @ x_k, cvxpy.norm(half @ a_f.T - y, "fro") <= radius]
    parts = [cvxpy.vec(part(x_k), order="C") for x_k in x for part in (cvxpy.real, cvxpy.imag)]
    objective = cvxpy.sum(cvxpy.norm(cvxpy.vstack(parts), axis=0))
    options = {"max_threads": 1} if solver == "CLARABEL" else {}
    cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve(solver=solver, **options)
    seconds = time.process_time() - start
    return seconds if problem.is_solved_by(np.abs([x_k.value for x_k in x])) else None


class Prox(pyproximal.ProxOperator):
    """A proximal map of our own. PyProximal's L21 squares complex entries without conjugating."""

    def __init__(self, prox: Callable[[Array, float], Array]) -> None:
        super().__init__(None, False)
        self.prox = prox

    def __call__(self, x: Array) -> float:
        return 0.0


def with_pyproximal(problem: Problem) -> float | None:
    """Linearised ADMM with the same penalty, stopped at the very iteration that is accurate."""
    start, bands = time.process_time(), problem.bands()
    matrix = partial(pylops.MatrixMult, dtype=complex)
    operator = pylops.BlockDiag(
        [pylops.Kronecker(*map(matrix, a.factors), dtype=complex) for a, _, _ in bands]
    )
    sparse = Prox(lambda x, step: shrink_groups(x.reshape(len(bands), -1), step).ravel())

    def project(z: Array, _: float) -> Array:
        pairs = zip(np.split(z, len(bands)), bands, strict=True)
        return np.concatenate(
            [project_on_ball(v, y.ravel(), radius) for v, (_, y, radius) in pairs]
        )

    def watch(x: Array) -> None:
        nonlocal start
        checking_s, solved = cpu_timed(lambda: problem.is_solved_by(np.abs(x)))
        start += checking_s
        if solved:
            raise StopIteration

    step = 1 / (FIXED.rho * max(a.squared_norm for a, _, _ in bands))
    x = np.zeros(operator.shape[1], complex)
    try:
        LinearizedADMM(
            sparse, Prox(project), operator, x, 1 / FIXED.rho, step, niter=10**6, callback=watch
        )
    except StopIteration:
        return time.process_time() - start
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each solve")
    scales = sized([0.1, 0.2, 0.3, 0.5, 1], [0.05])
    parser.add_argument("--scales", type=float, nargs="+", default=scales, help="1 is the paper's")
    options = parser.parse_args()
    rivals = {
        "cvxpy_clarabel": partial(with_cvxpy, "CLARABEL"),
        "cvxpy_scs": partial(with_cvxpy, "SCS"),
        "pyproximal": with_pyproximal,
    }
    rows = []
    for scale in options.scales:
        problem = problem_at(scale)
        ours = with_tuned(problem)
        size = [
            "x".join(map(str, a.shape[-2:])) for a in (problem.capture.bands[0].y, problem.optimum)
        ]
        for name, rival in list(rivals.items()):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                try:
                    seconds = pool.apply_async(rival, [problem]).get(options.limit)
                    outcome = [seconds, seconds / ours] if seconds else ["inaccurate", None]
                except multiprocessing.TimeoutError:
                    outcome = [f"over {options.limit:g}", None]
                    del rivals[name]
            rows.append([name, *size, ours, *outcome])
            say(f"{name} at {size[0]}: {outcome[0]}")
    print_table(["solver", "band", "grid", "tuned_s", "its_s", "ratio"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
