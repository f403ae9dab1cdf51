"""Time on 128 untimed snapshots x 8 antennas x 256 tones with 30 paths, in padded FFTs of them."""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

import admm_cms
from admm_cms import Capture, Grid
from cms_sweep.console import print_table
from common import cpu_timed, sized

N_SNAPSHOTS, N_ANTENNAS, N_TONES, N_PATHS = sized((128, 8, 256, 30), (8, 8, 256, 2))


def chirps(seed: int) -> tuple[Capture, np.ndarray, np.ndarray]:
    """Moving paths of -10 to 10 dB a sample, with their sines and their delays in ns."""
    rng = np.random.default_rng(seed)
    sine, delay_ns = rng.uniform(-0.85, 0.85, N_PATHS), rng.uniform(10, 900, N_PATHS)
    gain = 10 ** rng.uniform(-0.5, 0.5, N_PATHS) * np.exp(2j * np.pi * rng.random(N_PATHS))
    cycles = rng.uniform(-0.4, 0.4, N_PATHS), -sine / 2, -delay_ns * 1e-3
    factors = [
        np.exp(2j * np.pi * np.outer(step, np.arange(count)))
        for step, count in zip(cycles, (N_SNAPSHOTS, N_ANTENNAS, N_TONES), strict=True)
    ]
    y = np.einsum("p,ps,pa,pt->sat", gain, *factors, optimize=True)
    y += (rng.normal(size=y.shape) + 1j * rng.normal(size=y.shape)) / np.sqrt(2)
    return Capture.from_arrays([y], carrier_hz=77e9, subcarrier_spacing_hz=1e6), sine, delay_ns


def measure(name: str, seed: int) -> tuple[float, int, int]:
    """The time in FFTs, the number of paths, and how many true ones are found."""
    capture, sine, delay_ns = chirps(seed)
    padded = 2 * N_ANTENNAS, 2 * N_TONES
    fft_s = min(cpu_timed(np.fft.fft2, capture.bands[0].y, padded)[0] for _ in range(3))
    seconds, found = cpu_timed(getattr(admm_cms, name), capture, grid=Grid(max_delay_ns=950))
    is_near = abs(np.sin(np.radians(found.angle_deg)) - sine[:, None]) < 0.01
    is_near &= abs(found.delay_ns - delay_ns[:, None]) < 0.2
    return seconds / fft_s, len(found), int(is_near.any(axis=1).sum())


def main(methods: list[str]) -> None:
    rows = []
    for name in methods:
        _, *runs = (measure(name, seed) for seed in range(sized(6, 2)))  # The first warms up.
        rows.append([name, *np.mean(runs, axis=0)])
    print_table(["method", "ffts", "paths", f"true_of_{N_PATHS}"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["nomp", "robust"])
    with threadpool_limits(1):
        main(parser.parse_args().methods)
