"""`robust`: what it recovers, how honest its deviations are, its false alarms and its cost."""

import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from admm_cms import (
    Band,
    Capture,
    DenseMultipath,
    FixedScene,
    System,
    nomp,
    robust,
    score,
    simulate,
)
from admm_cms.evaluation.bounds import path_bounds
from cms_sweep.console import print_table
from common import blind, cpu_timed, numpy_iteration_s, run_section, sized

EXACT = System(wavefront="spherical", beam_squint=True)
DENSE = FixedScene(dense=DenseMultipath(power_db=-5))
CASES = {
    "ideal": (System(), FixedScene()),
    "exact wavefront": (EXACT, FixedScene()),
    "+ 5 degree errors": (replace(EXACT, phase_error_deg=5), FixedScene()),
    "+ dense multipath": (EXACT, DENSE),
    "+ 2 ns offset": (replace(EXACT, timing_offset_ns=(0, 2)), FixedScene()),
    "+ all three": (replace(EXACT, phase_error_deg=5, timing_offset_ns=(0, 2)), DENSE),
}
POWERS_DBM = (-55, -40, -20)
LARGE = {"n_antennas": sized(256, 16), "n_subcarriers": 3276}
HEADER = ["case", *(f"{power} dBm" for power in POWERS_DBM)]


def cpu_s(work: Callable[[], object]) -> float:
    return cpu_timed(work)[0]


def srp(estimator: Callable, case: str, power_dbm: float, trials: int) -> float:
    """The share of trials that succeed, with the noise level withheld."""
    successes = 0
    for trial in range(trials):
        capture, truth = simulate(*CASES[case], power_dbm=power_dbm, trial=trial)
        successes += score(estimator(blind(capture)), truth).success
    return successes / trials


def recovery(trials: int = sized(200, 1)) -> None:
    rows = [[case, *(srp(robust, case, power, trials) for power in POWERS_DBM)] for case in CASES]
    print_table(HEADER, rows)


def sensitivity(trials: int = sized(300, 1)) -> None:
    powers = np.arange(-63.0, -57.5)
    rows = []
    for estimator in nomp, robust:
        curve = [srp(estimator, "ideal", power, trials) for power in powers]
        crossing = np.interp(0.9, np.maximum.accumulate(curve), powers, left=np.nan, right=np.nan)
        rows.append([estimator.__name__, *curve, f"{crossing:.2f}"])
    print_table(["method", *(f"{power:g}" for power in powers), "dBm at SRP 0.9"], rows)


def accuracy(trials: int = sized(500, 1)) -> None:
    rows = []
    for name, system in ("spherical", replace(EXACT, beam_squint=False)), ("+ squint", EXACT):
        errors, reported, bounds = [], [], []
        for trial in range(trials):
            capture, truth = simulate(system, power_dbm=-40, trial=trial)
            found = robust(capture)
            nearest = np.abs(found.angle_deg - truth.angle_deg[:, None]).argmin(axis=1)
            values = np.array([found.angle_deg, found.delay_ns, found.range_m])[:, nearest]
            errors.append(values - [truth.angle_deg, truth.delay_ns, truth.range_m])
            deviations = [found.angle_std_deg, found.delay_std_ns, found.range_std_m]
            reported.append(np.array(deviations)[:, nearest])
            bound = path_bounds(capture, truth)
            bounds.append([bound["angle_deg"], bound["delay_ns"], bound["range_m"]])
        ratio = np.sqrt(np.mean(np.square(errors), axis=0) / np.mean(np.square(bounds), axis=0))
        covered = np.mean(np.abs(errors) <= 1.96 * np.array(reported), axis=0)
        for index, parameter in enumerate(["angle", "delay", "range"]):
            rows.append([name, parameter, *ratio[index], *covered[index]])
    header = ["user_rmse/bound", "scatterer_rmse/bound", "user_covered", "scatterer_covered"]
    print_table(["wavefront", "parameter", *header], rows)


def two_paths(n_antennas: int, snr_db: float, trial: int) -> tuple[Capture, np.ndarray, np.ndarray]:
    """Two random paths, at least a delay cell apart, on antennas with errors of 1 dB and 5 deg."""
    rng = np.random.default_rng([n_antennas, trial])
    angle_deg = rng.uniform(-60, 60, 2)
    delay_ns = rng.permutation(rng.uniform(10, 80) + np.array([0, rng.uniform(12.5, 100)]))
    gain = np.array([1, rng.uniform(0.3, 0.7)]) * np.exp(2j * np.pi * rng.random(2))
    antennas = np.exp(-1j * np.pi * np.outer(np.arange(n_antennas), np.sin(np.radians(angle_deg))))
    tones = np.exp(-2e-9j * np.pi * np.outer(delay_ns, 1.25e6 * np.arange(64)))
    error = 10 ** (rng.normal(0, 1, n_antennas) / 20)
    error = error * np.exp(1j * np.radians(rng.normal(0, 5, n_antennas)))
    y = error[:, None] * (antennas * gain) @ tones
    noise_std = np.sqrt(np.mean(np.abs(y) ** 2) / 2) * 10 ** (-snr_db / 20)
    y += noise_std * (rng.normal(size=y.shape) + 1j * rng.normal(size=y.shape))
    band = Band(y=y, pilots=np.ones(64), carrier_hz=5.8e9, subcarrier_spacing_hz=1.25e6)
    return Capture((band,)), angle_deg, delay_ns


def few_antennas(trials: int = sized(200, 1)) -> None:
    snrs_db = 20, 27.5, 35
    rows = []
    for n_antennas in 3, 4, 8:
        right, covered = np.zeros(len(snrs_db)), []
        for column, trial in np.ndindex(len(snrs_db), trials):
            capture, angle_deg, delay_ns = two_paths(
                n_antennas, snrs_db[column], column * trials + trial
            )
            found = robust(capture)
            if len(found) == 2:
                # Phase errors of 5 degrees alone turn three antennas' sines by 0.02 RMS.
                sine_error = np.sin(np.radians(found.angle_deg)) - np.sin(np.radians(angle_deg))
                close = (np.abs(sine_error) < 0.08) & (np.abs(found.delay_ns - delay_ns) < 1)
                right[column] += close.all()
                covered += list(np.abs(found.angle_deg - angle_deg) <= 1.96 * found.angle_std_deg)
        rows.append([n_antennas, *(right / trials), np.mean(covered)])
    print_table(["antennas", *(f"{snr_db} dB" for snr_db in snrs_db), "angles_covered"], rows)


def false_alarms(trials: int = sized(2000, 1)) -> None:
    small = System(carrier_hz=5.8e9, subcarrier_spacing_hz=1.25e6, n_antennas=4, n_subcarriers=64)
    rows = []
    for name, system in ("paper", System()), ("4 x 64", small):
        for asked, count in (0.1, max(trials // 4, 1)), (0.01, trials), (0.001, 2 * trials):
            noise = (simulate(system, power_dbm=-300, trial=trial)[0] for trial in range(count))
            alarms = sum(len(robust(capture, false_alarm=asked)) > 0 for capture in noise)
            rows.append([name, asked, count, alarms, alarms / count])
    print_table(["system", "asked", "trials", "alarms", "measured"], rows)


def cost(trials: int = sized(20, 1)) -> None:
    """In iterations of the `numpy` engine, which is timed beside each cell."""
    robust(simulate(*CASES["+ all three"], power_dbm=-20)[0])
    rows = []
    for case, setting in CASES.items():
        rows.append([case])
        for power in POWERS_DBM:
            captures = [simulate(*setting, power_dbm=power, trial=t)[0] for t in range(trials)]
            robust_s = np.mean([cpu_s(partial(robust, capture)) for capture in captures])
            rows[-1].append(robust_s / numpy_iteration_s(captures[0], 60, cpu_timed))
    print_table(HEADER, rows)


def large(trials: int = sized(3, 1)) -> None:
    """Two bands of 256 antennas and 3,276 tones, against their twofold padded 2-D FFTs."""
    rows = []
    for spacing_hz in 30e3, 120e3:
        for case in "ideal", "+ all three":
            system, scene = CASES[case]
            size = LARGE | {"subcarrier_spacing_hz": spacing_hz}
            robust_s = fft_s = successes = 0.0
            for trial in range(trials):
                capture, truth = simulate(replace(system, **size), scene, snr_db=0, trial=trial)
                robust_s += cpu_s(partial(robust, capture))
                fft_s += sum(cpu_s(partial(fft.fft2, b.y, (512, 6552))) for b in capture.bands)
                tracemalloc.start()
                successes += score(robust(capture), truth).success
                peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
                tracemalloc.stop()
            ratio = robust_s / fft_s
            rows.append([spacing_hz, case, successes / trials, robust_s / trials, ratio, peak_mib])
    print_table(["spacing_hz", "case", "srp", "seconds", "ffts", "peak_mib"], rows)


def snapshots(trials: int = sized(2, 1)) -> None:
    small = System(carrier_hz=5.8e9, subcarrier_spacing_hz=1.25e6, n_antennas=6, n_subcarriers=64)
    rows = []
    for name, system in ("6 x 64", small), ("paper, exact wavefront", EXACT):
        seconds = []
        for count in sized((100, 1000), (2, 20)):
            capture, _ = simulate(replace(system, n_snapshots=count), snr_db=0)
            seconds.append(min(cpu_s(partial(robust, capture)) for _ in range(trials)))
        rows.append([name, *seconds, seconds[1] / seconds[0]])
    print_table(["system", "100_snapshots_s", "1000_snapshots_s", "ratio"], rows)


SECTIONS = recovery, sensitivity, accuracy, few_antennas, false_alarms, cost, large, snapshots

if __name__ == "__main__":
    run_section(__doc__, {section.__name__: section for section in SECTIONS})
