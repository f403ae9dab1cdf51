"""Every estimator on two bands of 3,276 tones, against their padded 2-D FFTs.

The array is a line of 256 antennas, or a panel of 24 x 16. Each estimator runs once in a process
of its own, so no cached table helps it. Its memory is that process's peak, with the interpreter and
the capture.
"""

import argparse
import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import admm_cms
from admm_cms import Capture, Channel, FixedScene, InputError, RandomScene, System, score, simulate
from cms_sweep.console import print_table
from common import blind, sized

METHODS = [
    *("bartlett", "cms", "nomp", "cms_refined", "robust"),
    *("capon", "music", "esprit", "sage", "omp", "anm"),
]
CARRIER = System(n_antennas=sized(256, 16), n_subcarriers=3276, subcarrier_spacing_hz=30e3)
CASES = {
    "100MHz": (CARRIER, FixedScene()),
    "400MHz": (
        replace(CARRIER, subcarrier_spacing_hz=120e3, qam_order=16),
        RandomScene(n_targets=12),
    ),
    "panel": (replace(CARRIER, n_antennas=sized(16, 4), n_rows=sized(24, 4)), RandomScene()),
}
SNR_DB = -10


def ffts_s(capture: Capture) -> float:
    """The best of three times for the twofold padded 2-D FFTs of all bands."""
    times = []
    for _ in range(3):
        start = time.process_time()
        for band in capture.bands:
            np.fft.fft2(band.y, (2 * band.n_antennas, 2 * band.n_subcarriers))
        times.append(time.process_time() - start)
    return min(times)


def peak_mib() -> int:
    """This process's peak resident memory, on Linux. `getrusage` would count its parent's too."""
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) // 1024


def measure(name: str, capture: Capture, truth: Channel) -> list[object]:
    """Seconds, FFTs, MiB, and the paths that are found and false. Nothing for a refusal."""
    estimator = getattr(admm_cms, name)
    with threadpool_limits(1):
        estimator(simulate(power_dbm=-30)[0])  # Imports and compiled code are not timed.
        start = time.process_time()
        try:
            estimate = estimator(capture)
        except InputError:
            return [None] * 5
        seconds = time.process_time() - start
        memory = peak_mib()
        marks = score(estimate, truth)
        return [seconds, seconds / ffts_s(capture), memory, marks.n_found, marks.n_false]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=sized(METHODS, ["nomp"]))
    arguments = parser.parse_args()
    capture, truth = simulate(*CASES[arguments.case], snr_db=SNR_DB)
    rows = []
    for name in arguments.methods:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append([name, *pool.submit(measure, name, blind(capture), truth).result()])
    print_table(["method", "seconds", "ffts", "peak_mib", "found", "false"], rows)
