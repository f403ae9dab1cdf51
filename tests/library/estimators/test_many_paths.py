"""All methods share one cap on their paths, and say when they reach it."""

import numpy as np
import pytest

import admm_cms
from admm_cms import Capture, Grid, NompSettings, RandomScene, System, nmse, simulate
from admm_cms.likelihood.measurement import Fit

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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nomp", "sage"])
def test_a_crowded_scene_is_refined_in_full(name, monkeypatch):
    """The short cut for pairs that cancel must not touch a capture that the model fits."""
    scene = RandomScene(
        n_targets=12, relative_power_db=-3, min_separation_deg=0, min_separation_ns=1
    )
    system, method = System(n_antennas=8, n_subcarriers=32), getattr(admm_cms, name)
    captures = [simulate(system, scene, power_dbm=-20, trial=trial)[0] for trial in range(3)]
    found = [method(capture) for capture in captures]
    monkeypatch.setattr(Fit, "has_cancelling_pairs", False)
    for capture, quick in zip(captures, found, strict=True):
        np.testing.assert_array_equal(quick.delay_ns, method(capture).delay_ns)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nomp", "sage"])
def test_the_short_cut_for_pairs_that_cancel_explains_nearly_as_much(name, monkeypatch):
    system = System(wavefront="spherical", beam_squint=True, timing_offset_ns=(0, 2))
    capture, truth = simulate(system, power_dbm=-30)
    options = {"nomp": NompSettings(max_paths=14)} if name == "nomp" else {"max_paths": 14}
    quick = nmse(getattr(admm_cms, name)(capture, **options), truth, capture)
    monkeypatch.setattr(Fit, "has_cancelling_pairs", False)
    full = nmse(getattr(admm_cms, name)(capture, **options), truth, capture)
    assert quick != full
    assert quick < full + 0.01


def test_the_deviations_of_nomp_are_the_bound():
    capture, truth = simulate(snr_db=10)
    found = admm_cms.nomp(capture)
    bound = admm_cms.cramer_rao_bound(capture, truth)
    np.testing.assert_allclose([found.angle_std_deg, found.delay_std_ns], bound, rtol=0.1)
