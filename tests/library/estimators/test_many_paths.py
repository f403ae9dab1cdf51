"""All methods share one cap on their paths, and say when they reach it."""

import numpy as np
import pytest

import admm_cms
from admm_cms import Capture, Grid, NompSettings

GRID = Grid(max_delay_ns=400)


def crowd(sines, delays_ns, n_antennas, n_tones):
    """A path at each pair of a sine and a delay, at 20 dB a path."""
    rng = np.random.default_rng(0)
    sine, delay_ns = (values.ravel() for values in np.meshgrid(sines, delays_ns))
    sine = sine + rng.uniform(-0.03, 0.03, sine.size)
    delay_ns = delay_ns + rng.uniform(-8, 8, sine.size)
    across = np.exp(-1j * np.pi * np.outer(np.arange(n_antennas), sine))
    along = np.exp(-2j * np.pi * np.outer(delay_ns * 2e-3, np.arange(n_tones)))
    y = (across * np.exp(2j * np.pi * rng.random(sine.size))) @ along
    y += 0.07 * (rng.normal(size=y.shape) + 1j * rng.normal(size=y.shape))
    capture = Capture.from_arrays([y], carrier_hz=7e9, subcarrier_spacing_hz=2e6)
    return capture, np.degrees(np.arcsin(sine)), delay_ns


@pytest.mark.parametrize("name", ["nomp", "robust", "sage", "capon", "music", "esprit"])
def test_36_paths_are_found_by_default(name):
    capture, angle_deg, delay_ns = crowd(np.linspace(-0.7, 0.7, 6), np.linspace(40, 360, 6), 24, 48)
    found = getattr(admm_cms, name)(capture, grid=GRID)
    is_near = (abs(found.angle_deg - angle_deg[:, None]) < 1) & (
        abs(found.delay_ns - delay_ns[:, None]) < 1
    )
    assert is_near.any(axis=1).all()
    assert not found.capped


@pytest.mark.parametrize(
    "name", ["nomp", "cms_refined", "robust", "sage", "capon", "music", "esprit", "anm", "omp"]
)
def test_reaching_the_cap_is_told(name):
    capture, *_ = crowd([-0.5, 0.4], [60, 200, 330], 12, 24)
    options = {"max_atoms": 3} if name == "omp" else {"max_paths": 3}
    if name in ("nomp", "cms_refined"):
        options = {"nomp": NompSettings(max_paths=3)}
    grid = Grid(max_delay_ns=400, delay_step_ns=4, angle_step_deg=2)
    found = getattr(admm_cms, name)(capture, grid=grid, **options)
    assert found.capped
    assert not found.converged
