"""`robust` against Bartlett on captures like indoor Wi-Fi's.

They are written from the physics, and without the project's simulator.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import signal

from admm_cms import Band, Capture, Grid, bartlett, diagnose, robust
from cms_sweep.console import print_table
from common import run_section, sized

SPACING_HZ = 312.5e3
GRID = Grid(min_delay_ns=-200, max_delay_ns=400, delay_step_ns=2)
GROSS_DEG = 15
DROOPS = {
    "parabola": lambda x: x**2,
    "quartic": lambda x: x**4,
    "cosine": lambda x: (1 - np.cos(np.pi * x)) / 2,
    "shoulders": lambda x: np.log2(1 + x**8),
}
"""Losses from -1 to 1 across the band, as shares of the loss at its edges."""


def normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def rays(shape: tuple[int, int], angle_deg, delay_ns, gain) -> np.ndarray:
    """Antennas x tones, on a line at half a wavelength."""
    antennas = np.exp(-1j * np.pi * np.outer(np.arange(shape[0]), np.sin(np.radians(angle_deg))))
    tones = np.exp(-2e-9j * np.pi * SPACING_HZ * np.outer(delay_ns, np.arange(shape[1])))
    return (antennas * gain) @ tones


def received(rng: np.random.Generator, h: np.ndarray, snr_db: float, errors: float = 1) -> Capture:
    """With noise, on antennas whose errors are this many times 0.7 dB and 5 degrees."""
    gain_db, phase_deg = errors * rng.normal(0, [[0.7], [5]], (2, len(h)))
    y = h * (10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))[:, None]
    y += normal(rng, *y.shape) * np.sqrt(np.mean(np.abs(y) ** 2)) * 10 ** (-snr_db / 20)
    pilots = np.ones(y.shape[1])
    return Capture((Band(y=y, pilots=pilots, carrier_hz=5.5e9, subcarrier_spacing_hz=SPACING_HZ),))


def drooping_pair(trial: int, snr_db: float = 30) -> tuple[Capture, np.ndarray, np.ndarray]:
    """Two paths on 4 x 117, behind a droop of 0 to 10 dB and a tilt. Also their places."""
    rng = np.random.default_rng([1, trial])
    angle_deg = rng.uniform(-60, 60, 2)
    delay_ns = rng.uniform(20, 80) + np.array([0, rng.uniform(15, 150)])
    gain = np.array([1, rng.uniform(0.3, 0.7)]) * np.exp(2j * np.pi * rng.random(2))
    x = np.linspace(-1, 1, 117)
    loss_db = rng.uniform(0, 10) * list(DROOPS.values())[trial % 4](x) + rng.uniform(-1.5, 1.5) * x
    h = rays((4, 117), angle_deg, delay_ns, gain) * 10 ** (-loss_db / 20)
    return received(rng, h, snr_db, errors=trial // 4 % 2), angle_deg, delay_ns


def small_room(trial: int, droop_db: float = 0, n_antennas: int = 4) -> tuple[Capture, float]:
    """A direct path, and 25 rays from all sides that are 5 dB weaker together. Also its angle."""
    rng = np.random.default_rng([2, trial])
    angle_deg = np.append(rng.uniform(-50, 50), rng.uniform(-180, 180, 25))
    delay_ns = rng.uniform(20, 80) + np.append(0, 2 + rng.exponential(20, 25))
    scattered = normal(rng, 25)
    gain = np.append(1, scattered * 10 ** (-5 / 20) / np.linalg.norm(scattered))
    h = rays((n_antennas, 53), angle_deg, delay_ns, gain)
    return received(rng, h * 10 ** (-droop_db * np.linspace(-1, 1, 53) ** 2 / 20), 45), angle_deg[0]


def office(trial: int, n_tones: int) -> tuple[Capture, float]:
    """Clusters of rays, coupled antennas and unlike analogue filters. Also the direct angle.

    The direct path has from 3 dB less to 8 dB more power than all the rest. The first cluster,
    from the floor, the ceiling and the sender's surroundings, lies around it.
    """
    rng = np.random.default_rng([3, trial])
    direct_deg, first_ns = rng.uniform(-55, 55), rng.uniform(20, 80)
    decay_ns = rng.uniform(12, 40)
    centre_deg = np.append(direct_deg, rng.uniform(-180, 180, 6)).repeat(12)
    onset_ns = np.append(0.5, 3 + rng.exponential(decay_ns, 6)).repeat(12)
    angle_deg = np.append(centre_deg + rng.laplace(0, 8, 84), rng.uniform(-180, 180, 100))
    lag_ns = np.append(onset_ns + rng.exponential(5, 84), rng.uniform(2, 6 * decay_ns, 100))
    size = np.append(10 ** (rng.normal(0, 4, 7) / 20).repeat(12), np.full(100, 0.8))
    scattered = normal(rng, 184) * size * np.exp(-lag_ns / (2 * decay_ns))
    scattered *= 10 ** (-rng.uniform(-3, 8) / 20) / np.linalg.norm(scattered)
    angle_deg, delay_ns = np.append(direct_deg, angle_deg), first_ns + np.append(0, lag_ns)
    h = rays((4, n_tones), angle_deg, delay_ns, np.append(1, scattered))
    h += 0.1 * normal(rng, 1) * (np.eye(4, k=1) + np.eye(4, k=-1)) @ h
    x = np.linspace(-1, 1, n_tones)
    for chain, edge in enumerate(rng.uniform(0.9, 1.2) * rng.normal(1, 0.02, 4)):
        response = signal.freqs(*signal.cheby1(4, 1, edge, analog=True), x)[1]
        phase = np.unwrap(np.angle(response))
        h[chain] *= response * np.exp(-1j * np.polyfit(x, phase, 1)[0] * x)
    return received(rng, h, rng.uniform(20, 35)), direct_deg


def droop(trials: int = sized(200, 1)) -> None:
    right = warned = 0
    for trial in range(trials):
        capture, angle_deg, delay_ns = drooping_pair(trial)
        found = robust(capture, grid=GRID)
        warned += bool(diagnose(capture, GRID, found))
        if len(found) == 2:
            sine_error = np.sin(np.radians(found.angle_deg)) - np.sin(np.radians(angle_deg))
            right += (abs(sine_error) < 0.08).all() and (abs(found.delay_ns - delay_ns) < 2).all()
    print_table(["trials", "exactly_those_paths", "warned"], [[trials, right, warned]])


def compare(links: dict[str, Callable[[int], tuple[Capture, float]]], trials: int) -> None:
    """The errors of each method's strongest path, and how well `robust` knows its own."""
    rows = []
    for name, link in links.items():
        errors_deg, half_width_deg, warned = np.empty((2, trials)), np.empty(trials), 0
        for trial in range(trials):
            capture, angle_deg = link(trial)
            found, beam = robust(capture, grid=GRID), bartlett(capture, grid=GRID)
            errors_deg[:, trial] = abs(
                np.array([beam.angle_deg[0], found.angle_deg[0]]) - angle_deg
            )
            half_width_deg[trial] = 1.96 * found.angle_std_deg[0]
            warned += bool(diagnose(capture, GRID, found))
        for method, error in zip(["bartlett", "robust"], errors_deg, strict=True):
            rmse, gross = np.sqrt(np.mean(error**2)), np.count_nonzero(error > GROSS_DEG)
            rows.append([name, method, rmse, np.median(error), gross, None, None, None])
        covered = np.mean(errors_deg[1] <= half_width_deg)
        rows[-1][-3:] = covered, np.median(half_width_deg), warned / trials
    header = ["rmse_deg", "median_deg", "gross", "covered", "half_width_deg", "warned"]
    print_table(["link", "method", *header], rows)


def rooms(trials: int = sized(100, 1)) -> None:
    compare({f"droop of {db} dB": partial(small_room, droop_db=db) for db in (0, 5)}, trials)


def offices(trials: int = sized(60, 1)) -> None:
    compare({f"{count} tones": partial(office, n_tones=count) for count in (53, 114)}, trials)


if __name__ == "__main__":
    run_section(__doc__, {"droop": droop, "rooms": rooms, "offices": offices})
