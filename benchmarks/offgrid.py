"""`nomp` with the noise estimated: its cost against one `numpy` iteration, and its false alarms."""

from admm_cms import Capture, NompSettings, nomp, simulate
from cms_sweep.console import print_table
from common import blind, numpy_iteration_s, run_section, sized, timed


def draw(power_dbm: float, trial: int) -> Capture:
    """A capture of the paper's scene that does not give its noise away."""
    return blind(simulate(power_dbm=power_dbm, trial=trial)[0])


def cost() -> None:
    nomp(draw(0, 0))
    rows = []
    for power in sized(range(-70, -19, 10), [-70]):
        solve_s = iteration_s = 0.0
        for start in range(0, 200, 40):
            captures = [draw(power, start + trial) for trial in range(40)]
            solve_s += sum(timed(nomp, capture)[0] for capture in captures) / 200
            iteration_s += numpy_iteration_s(captures[0], 40) / 5
        rows.append([power, 1e3 * solve_s, 1e3 * iteration_s, solve_s / iteration_s])
    print_table(["power_dbm", "nomp_ms", "numpy_iteration_ms", "ratio"], rows)


def false_alarms() -> None:
    rows = []
    for asked, trials in sized([(0.1, 2000), (0.01, 10_000), (0.001, 50_000)], [(0.1, 5)]):
        settings = NompSettings(false_alarm=asked)
        alarms = sum(len(nomp(draw(-300, trial), nomp=settings)) > 0 for trial in range(trials))
        rows.append([asked, trials, alarms, alarms / trials])
    print_table(["asked", "trials", "alarms", "measured"], rows)


if __name__ == "__main__":
    run_section(__doc__, {"cost": cost, "false_alarms": false_alarms})
