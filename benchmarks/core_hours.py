"""Core-hours for the paper's two figures in full, from one trial at each of their 51 powers."""

from threadpoolctl import threadpool_limits

from cms_sweep.config.compose import compose
from cms_sweep.config.plan import make_plan
from cms_sweep.console import print_table
from common import numpy_iteration_s, timed


def hours(experiment: str) -> tuple[float, float]:
    """With `tuned`, and with `numpy` at its time per iteration, since the counts are the same."""
    job = compose([f"experiment={experiment}"])
    plan = make_plan(job.config, job.folders)
    tuned_s = numpy_s = 0.0
    for method in plan.first.methods:
        estimator, seconds, iterations = method.estimator(), 0.0, 0
        estimator(capture := plan.first.simulate(0, 0)[0])
        for power in plan.power_dbm:
            taken, estimate = timed(estimator, plan.first.simulate(power, 0)[0])
            seconds, iterations = seconds + taken, iterations + estimate.iterations
        each_s = numpy_iteration_s(capture, 300, bands_ghz=method.arguments.get("bands_ghz"))
        tuned_s, numpy_s = tuned_s + seconds, numpy_s + (iterations * each_s or seconds)
    return tuned_s * plan.config.sweep.trials / 3600, numpy_s * plan.config.sweep.trials / 3600


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [[name, *hours(name)] for name in ("paper_srp", "paper_rmse")]
    print_table(["experiment", "tuned_core_hours", "numpy_core_hours"], rows)
