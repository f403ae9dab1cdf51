"""The bound on any array, against derivatives of distances that are taken antenna by antenna."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Capture, FixedScene, System, cramer_rao_bound, simulate
from admm_cms.evaluation.bounds import path_bounds
from panel_builders import unit

C = 299_792_458.0
SCENE = FixedScene(angle_deg=(10, 24), elevation_deg=(-20, -9), delay_ns=(40, 47), range_m=(1, 2))
SCATTERED = np.random.default_rng(0).uniform(-0.1, 0.1, (14, 3))
NAMES = "angle_deg", "elevation_deg", "delay_ns", "range_m"


def numerical_bounds(system, capture, truth):
    is_near = system.wavefront == "spherical"

    def model(x):
        angle_deg, elevation_deg, delay_ns, range_m, *gains = x.reshape(-1, 2)
        parts = []
        for k, band in enumerate(capture.bands):
            position_m = band.antenna_position_m - band.antenna_position_m.mean(axis=0)
            if not is_near and not system.beam_squint:
                position_m = position_m - position_m[0]
            direction = unit(angle_deg, elevation_deg)
            extra_m = -position_m @ direction
            if is_near:
                extra_m = np.linalg.norm(range_m * direction - position_m[:, :, None], axis=1)
                extra_m -= range_m
            tones_hz = band.carrier_hz + band.subcarrier_spacing_hz * np.arange(12)[:, None]
            array_hz = tones_hz if system.beam_squint else band.carrier_hz
            # The carrier's share of the delay's phase is a part of the free gain.
            cycles = array_hz * extra_m[:, None] / C + (tones_hz - tones_hz[0]) * delay_ns * 1e-9
            gain = truth.gain[k] * np.exp(-2e-9j * np.pi * band.carrier_hz * truth.delay_ns)
            y = np.exp(-2j * np.pi * cycles) @ (gain * (gains[2 * k] + 1j * gains[2 * k + 1]))
            parts.append((y * band.pilots)[band.y.any(axis=1)].ravel() / np.sqrt(band.noise_var))
        return np.concatenate(parts)

    start = np.r_[truth.angle_deg, truth.elevation_deg, truth.delay_ns, SCENE.range_m]
    start = np.r_[start, [1, 1, 0, 0] * 2]
    steps = 1e-5 * np.delete(np.eye(start.size), [] if is_near else [6, 7], axis=0)
    slopes = np.array([model(start + step) - model(start - step) for step in steps]) / 2e-5
    deviation = np.sqrt(np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)))
    return dict(zip(NAMES[: 3 + is_near], deviation.reshape(-1, 2), strict=False))


def without(antennas):
    def impairment(capture, rng):
        kept = ~np.isin(np.arange(capture.bands[0].n_antennas), antennas)
        return Capture([replace(band, y=band.y * kept[:, None]) for band in capture.bands])

    return impairment


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
@pytest.mark.parametrize("squint", [False, True])
@pytest.mark.parametrize("absent", [[], [0, 5, 6]])
@pytest.mark.parametrize(
    "array", [{"n_antennas": 5, "n_rows": 4}, {"antenna_position_m": SCATTERED}]
)
def test_bounds_match_numerical_derivatives(array, absent, squint, wavefront):
    system = System(
        n_subcarriers=12,
        subcarrier_spacing_hz=9e6,
        wavefront=wavefront,
        beam_squint=squint,
        **array,
    )
    capture, truth = simulate(system, SCENE, snr_db=20, impairments=[without(absent)])
    bounds, expected = path_bounds(capture, truth), numerical_bounds(system, capture, truth)
    assert set(bounds) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(bounds[name], values, rtol=1e-4, err_msg=name)


def test_zeroed_antennas_of_a_line_are_absent_from_the_bound():
    scene, absent = FixedScene(angle_deg=(0,), delay_ns=(40,), xi=1), np.arange(10, 50)
    full = cramer_rao_bound(*simulate(scene=scene, power_dbm=-50))
    sparse = cramer_rao_bound(*simulate(scene=scene, power_dbm=-50, impairments=[without(absent)]))
    kept = np.delete(np.arange(60), absent)
    np.testing.assert_allclose(
        sparse[0] / full[0], np.sqrt(60 * np.var(range(60)) / 20 / kept.var())
    )
    np.testing.assert_allclose(sparse[1] / full[1], np.sqrt(3))


def test_a_panel_with_one_row_left_has_no_bound_on_elevation():
    capture, truth = simulate(System(n_antennas=5, n_rows=4), SCENE, snr_db=20)
    bounds = path_bounds(without(np.arange(5, 20))(capture, None), truth)
    assert np.isinf(bounds["elevation_deg"]).all()
    assert np.isfinite(bounds["delay_ns"]).all()
