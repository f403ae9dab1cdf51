"""Time and memory at ten times the antennas, subcarriers or grid cells, over the paper's size."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from admm_cms import AdmmSettings, Grid, System, bartlett, cms, nomp, simulate
from cms_sweep.console import print_table
from common import cpu_timed, peak_bytes, sized

PAPER = System(), Grid()
SIZES = {
    "antennas": (System(n_antennas=600), Grid()),
    "subcarriers": (System(n_subcarriers=1000, subcarrier_spacing_hz=(1.8e5, 3e5)), Grid()),
    "bandwidth": (System(n_subcarriers=1000), Grid()),
    "angles": (System(), Grid(angle_step_deg=0.1)),
    "delays": (System(), Grid(delay_step_ns=0.1)),
}
ESTIMATORS = {
    "tuned": partial(cms, admm=AdmmSettings(max_iterations=sized(1000, 2))),
    "numpy": partial(cms, admm=AdmmSettings(max_iterations=sized(20, 1), engine="numpy")),
    "bartlett": bartlett,
    "nomp": nomp,
}


def ratios(size: str) -> list[float]:
    """Each estimator's best time of three, in turns with the paper's size, and then its memory."""
    pair = [(simulate(system, power_dbm=-55)[0], grid) for system, grid in (SIZES[size], PAPER)]
    values = []
    for estimator in ESTIMATORS.values():
        large, small = (partial(estimator, capture, grid=grid) for capture, grid in pair)
        large_s, small_s = np.min([[cpu_timed(large)[0], cpu_timed(small)[0]] for _ in range(3)], 0)
        values += [large_s / small_s, peak_bytes(large) / peak_bytes(small)]
    return values


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [[size, *ratios(size)] for size in SIZES]
    print_table(
        ["ten_times", *(f"{name}_{what}" for name in ESTIMATORS for what in ("time", "memory"))],
        rows,
    )
