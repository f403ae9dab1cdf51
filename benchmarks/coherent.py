"""What `coherent` gains over `nomp`, how honest its deviations are, and what it costs.

Name parts as arguments to run only those: accuracy, snr, resolution, time.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import admm_cms as ac
from common import cpu_timed, sized

TWO = ac.System(n_antennas=16, n_subcarriers=64)
THREE = replace(TWO, carrier_hz=(7e9, 8e9, 10.5e9), subcarrier_spacing_hz=1.8e6)
TRIALS = sized(200, 2)
ASSERTED = partial(ac.coherent, phase_spread_deg=0)


def two_paths(system, rng, spread_deg=0.0, gap_ns=None):
    """Amplitudes of 1 and 0.6, at one SNR in all bands. A gap puts them in one direction."""
    angle_deg = rng.uniform([-50, 5], [-5, 50])
    delay_ns = rng.uniform([30, 80], [70, 120])
    if gap_ns is not None:
        angle_deg[1], delay_ns[1] = angle_deg[0], delay_ns[0] + gap_ns
    stray = np.radians(spread_deg) * rng.normal(size=(len(system.bands), 2))
    level = np.sqrt([[system.noise_var(band)] for band in system.bands])
    gain = level * [1, 0.6] * np.exp(1j * (rng.uniform(0, 2 * np.pi, 2) + stray))
    return ac.Channel(angle_deg, delay_ns, gain, phase_spread_deg=spread_deg)


def trials(system, snr_db, count=TRIALS, **scene):
    """Captures as an estimator gets them, with the truth and the capture that the bounds need."""
    for trial in range(count):
        draw = partial(two_paths, **scene)
        known, truth = ac.simulate(system, draw, snr_db=snr_db, trial=trial)
        bands = [replace(band, noise_var=None) for band in known.bands]
        yield replace(known, bands=bands), truth, known


def errors(estimate, truth):
    """The delays' errors and their stated deviations. A path that is not found gives NaN."""
    if not len(estimate):
        return np.full((2, 2), np.nan)
    error = estimate.delay_ns[:, None] - truth.delay_ns
    nearest = np.abs(error).argmin(axis=0)
    found = np.array([error[nearest, [0, 1]], estimate.delay_std_ns[nearest]])
    return np.where(np.abs(found[0]) < 5, found, np.nan)


def rms(values, left_out=0.0):
    sizes = np.sort(np.abs(values[~np.isnan(values)]))
    return np.sqrt(np.mean(sizes[: max(1, round(sizes.size * (1 - left_out)))] ** 2))


def row(title, system, snr_db, method, *, left_out=0.0, of_difference=False, **scene):
    runs = [
        (errors(ac.nomp(seen), truth), errors(method(seen), truth), ac.bounds(known, truth))
        for seen, truth, known in trials(system, snr_db, **scene)
    ]
    free, (tied, stated) = np.array([r[0][0] for r in runs]), np.stack([r[1] for r in runs], 1)
    slips = np.mean(np.abs(tied) > 0.14)
    beyond, ratio = np.mean(np.abs(tied) > 3 * stated), rms(tied) / rms(stated)
    bound = f"{rms(np.array([r[2]['coherent_delay_ns'] for r in runs])):.5f}"
    if of_difference:
        free, tied, bound = np.diff(free), np.diff(tied), ""
        slips = np.mean(np.abs(tied) > 0.14)
    before, after = rms(free, left_out), rms(tied, left_out)
    print(
        f"| {title} | {before:.4f} | {after:.5f} | {before / after:.2f} | {bound} | {slips:.1%} | "
        f"{ratio:.2f} | {beyond:.1%} |",
        flush=True,
    )


def header():
    print("| Test | nomp, ns | coherent, ns | Gain | Bound, ns | Over 0.14 ns |", end="")
    print(" RMSE / stated | Beyond 3 stated |\n" + "| --- " * 8 + "|")


def accuracy():
    header()
    row("Two locked, 10 dB, asserted", TWO, 10, ASSERTED, left_out=0.02)
    row("Three locked, 0 dB, asserted", THREE, 0, ASSERTED, left_out=0.02)
    row("Two locked, 0 dB, asserted", TWO, 0, ASSERTED)
    row("Three locked, 10 dB", THREE, 10, ac.coherent)
    row("Three locked, 10 dB, spread of 5 deg", THREE, 10, ac.coherent, spread_deg=5)
    for title, change in (
        ("unknown phases", {"phase_locked": False}),
        ("offsets of 3 and -2 ns", {"timing_offset_ns": (0, 3, -2)}),
    ):
        system = replace(THREE, **change)
        row(f"Three, {title}, 5 dB, asserted: difference", system, 5, ASSERTED, of_difference=True)
    for name, system in ("Two", TWO), ("Three", THREE):
        for snr_db in 0, 10:
            row(f"{name}, random phases, {snr_db} dB", system, snr_db, ac.coherent, spread_deg=1e4)


def snr():
    header()
    for name, system in ("Two", TWO), ("Three", THREE):
        for snr_db in sized([-16, -10, -5, 0, 10], [0]):
            row(f"{name} locked, {snr_db} dB", system, snr_db, ac.coherent, count=TRIALS // 2)


def is_resolved(estimate, truth):
    """Whether the two strongest paths each lie within half the gap of a true one of their own."""
    error = np.sort(estimate.delay_ns[:2]) - truth.delay_ns[: len(estimate)]
    return len(estimate) >= 2 and np.abs(error).max() < np.ptp(truth.delay_ns) / 2


def resolution():
    methods = {"asserted": ASSERTED, "coherent": ac.coherent}
    for name in sized(
        "nomp robust sage anm music esprit capon omp cms_refined cms", "nomp"
    ).split():
        methods[name] = partial(getattr(ac, name), grid=ac.Grid(min_delay_ns=20, max_delay_ns=80))
    gaps_ns = sized([0.5, 0.8, 1.2], [1])
    print(f"| Resolved at 10 dB | {' ns | '.join(map(str, gaps_ns))} ns |")
    for name, system in ("Two", TWO), ("Three", THREE):
        cases = [list(trials(system, 10, sized(25, 1), gap_ns=gap)) for gap in gaps_ns]
        for label, method in methods.items():
            shares = [np.mean([is_resolved(method(c), t) for c, t, _ in case]) for case in cases]
            print(f"| {name}, {label} | {' | '.join(f'{s:.0%}' for s in shares)} |", flush=True)


def time():
    for title, system, scene in (
        ("Two bands", TWO, {}),
        ("Three bands", THREE, {}),
        ("Three bands, unknown phases", replace(THREE, phase_locked=False), {}),
        ("Three bands, paths 1 ns apart", THREE, {"gap_ns": 1}),
    ):
        seconds = [
            [cpu_timed(method, capture)[0] for method in (ac.coherent, ac.robust)]
            for capture, _, _ in trials(system, 10, sized(31, 2), **scene)
        ]
        tied, free = np.mean(seconds[1:], axis=0)
        print(f"{title}: {tied * 1e3:.0f} ms, {tied / free:.1f} times robust's")


if __name__ == "__main__":
    for part in accuracy, snr, resolution, time:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
