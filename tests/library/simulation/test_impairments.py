from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    Channel,
    DenseMultipath,
    FixedScene,
    InputError,
    PairScene,
    System,
    cramer_rao_bound,
    simulate,
)
from builders import C

QUIET = System(noise_density_dbm_hz=-900)
REAL = {
    "wavefront": "spherical",
    "beam_squint": True,
    "gain_error_db": 1,
    "phase_error_deg": 5,
    "timing_offset_ns": (0, 2),
}


def channels(system, scene=FixedScene(), **settings):
    """Each band over its pilots, and the truth."""
    capture, truth = simulate(system, scene, **{"power_dbm": 0} | settings)
    return [band.y / band.pilots for band in capture.bands], truth


def assert_close(actual, expected):
    assert np.abs(actual - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize("squint", [False, True])
@pytest.mark.parametrize("spacing_m", [None, 0.02])
def test_spherical_waves_follow_each_antennas_own_distance(squint, spacing_m):
    user, scatterers = np.array([9.0, -2.0]), np.array([[2.0, 3.0], [14.0, -7.0]])
    sources = np.array([user, *scatterers])
    before_m = np.linalg.norm(sources - user, axis=1)
    scene = FixedScene(
        angle_deg=tuple(np.degrees(np.arctan2(sources[:, 1], sources[:, 0]))),
        delay_ns=tuple((before_m + np.linalg.norm(sources, axis=1)) / C * 1e9),
        xi=(1, 5, 5),
    )
    system = replace(
        QUIET,
        n_antennas=(60, 33),
        n_subcarriers=(100, 37),
        antenna_spacing_m=spacing_m,
        wavefront="spherical",
        beam_squint=squint,
        timing_offset_ns=(-1, 2),
    )
    seen, truth = channels(system, scene)
    np.testing.assert_allclose(truth.range_m, np.linalg.norm(sources, axis=1))
    np.testing.assert_array_equal(truth.delay_ns, scene.delay_ns)
    for k, band in enumerate(system.bands):
        tones_hz = band.carrier_hz + band.subcarrier_spacing_hz * np.arange(band.n_subcarriers)
        expected = np.zeros_like(seen[k])
        for m in range(band.n_antennas):
            antenna = [0, ((band.n_antennas - 1) / 2 - m) * (spacing_m or band.wavelength_m / 2)]
            for source, first_leg_m, gain in zip(sources, before_m, truth.gain[k], strict=True):
                own_s = (first_leg_m + np.linalg.norm(source - antenna)) / C
                centre_s = (first_leg_m + np.linalg.norm(source)) / C
                cycles = tones_hz * (centre_s + system.timing_offset_ns[k] * 1e-9)
                cycles += (tones_hz if squint else band.carrier_hz) * (own_s - centre_s)
                expected[m] += gain * np.exp(-2j * np.pi * cycles)
        assert_close(seen[k], expected)


def test_a_squinted_plane_wave_is_a_spherical_one_from_far_away():
    plane, truth = channels(replace(QUIET, beam_squint=True))
    assert truth.range_m is None
    for far_m in 1e12, np.inf:
        system = replace(QUIET, beam_squint=True, wavefront="spherical")
        assert_close(channels(system, FixedScene(range_m=far_m))[0][1], plane[1])


def test_ranges_come_from_the_setting_then_the_channel_then_the_geometry():
    def ranges(scene):
        return simulate(System(wavefront="spherical"), scene, power_dbm=0)[1].range_m

    def own(range_m):
        return lambda system, rng: Channel([45.2, 0], [45.08, 40.03], 1e-4, range_m)

    np.testing.assert_allclose(ranges(FixedScene(range_m=20)), [20, 20])
    np.testing.assert_allclose(ranges(own([7, 9])), [7, 9])
    np.testing.assert_allclose(ranges(own(None)), [3.818, 12.001], atol=1e-3)
    side_by_side = PairScene(separation_ns=0, separation_deg=2)
    np.testing.assert_allclose(ranges(side_by_side), 12.001, atol=1e-3)


@pytest.mark.parametrize("delays", [(0, 30), (-5, 30), (30, 30)])
def test_paths_without_a_geometry_need_a_range(delays):
    with pytest.raises(InputError, match=r"set scene\.range_m"):
        simulate(System(wavefront="spherical"), lambda *_: Channel([0, 20], delays, 1), snr_db=0)


def test_a_range_that_plane_waves_ignore_gets_a_warning():
    assert "no effect" in FixedScene(range_m=5).warnings(System(), None)[0]
    assert not FixedScene(range_m=5).warnings(System(wavefront="spherical"), None)


def test_antenna_errors_have_their_sizes_and_last_for_a_trial():
    ideal = replace(QUIET, n_antennas=3000, n_subcarriers=3, n_snapshots=2)
    system = replace(ideal, gain_error_db=(1, 0), phase_error_deg=(5, 10))
    scene = FixedScene(dense=DenseMultipath(power_db=-5))

    def errors(**settings):
        return np.divide(*(channels(s, scene, **settings)[0] for s in (system, ideal)))

    first = errors()
    assert_close(first, first[:, :1, :, :1])
    per_antenna = first[:, 0, :, 0]
    np.testing.assert_allclose(np.std(20 * np.log10(abs(per_antenna)), 1), [1, 0], atol=0.05)
    np.testing.assert_allclose(np.std(np.angle(per_antenna, deg=True), 1), [5, 10], rtol=0.05)
    assert_close(errors(power_dbm=-10), first)
    for other in errors(trial=1)[0, 0, :, 0], per_antenna[1]:
        assert abs(np.corrcoef(np.angle(other), np.angle(per_antenna[0]))[0, 1]) < 0.07


def test_a_timing_offset_delays_the_paths_and_the_dense_tail():
    scene = FixedScene(dense=DenseMultipath(power_db=0))
    on_time, _ = channels(QUIET, scene)
    late, _ = channels(replace(QUIET, timing_offset_ns=(0, 2)), scene)
    np.testing.assert_array_equal(late[0], on_time[0])
    # Two nanoseconds are a whole number of the carrier's cycles.
    assert_close(late[1], on_time[1] * np.exp(-2j * np.pi * 3e6 * np.arange(100) * 2e-9))


def test_impairments_leave_pilots_and_noise_as_they_were():
    noises = []
    for system in System(), System(**REAL):
        capture, truth = simulate(system, power_dbm=-40)
        noises.append([band.y - truth.noiseless(band) * band.pilots for band in capture.bands])
    assert_close(*np.array(noises))


def test_snapshots_share_the_paths_and_have_new_noise():
    one, _ = simulate(System(**REAL), power_dbm=-40)
    many, truth = simulate(System(n_snapshots=3, **REAL), power_dbm=-40)
    for single, band in zip(one.bands, many.bands, strict=True):
        np.testing.assert_array_equal(band.y[0], single.y)
        noise = (band.y - truth.noiseless(band) * band.pilots).reshape(3, -1)
        np.testing.assert_allclose(np.cov(noise) / band.noise_var, np.eye(3), atol=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wavefront": "curved"}, "wavefront must be plane or spherical"),
        ({"gain_error_db": -1}, "gain_error_db must be at least 0"),
        ({"phase_error_deg": (1, 2, 3)}, "phase_error_deg has 3 values for 2 bands"),
        ({"timing_offset_ns": (0, 2e-9)}, "timing_offset_ns has 2e-09, which looks like seconds"),
        ({"n_snapshots": 0}, "n_snapshots must be at least 1"),
        ({"n_snapshots": 2.5}, "n_snapshots must be an integer"),
        ({"n_snapshots": 10**6}, "too many samples"),
        ({"n_antennas": 8.5}, "n_antennas must be a whole number"),
    ],
)
def test_wrong_systems_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        System(**settings)


def test_the_filter_takes_its_droop_from_paths_and_dense_multipath():
    scene = FixedScene(dense=DenseMultipath(power_db=0))
    flat, _ = channels(replace(QUIET, n_subcarriers=5), scene)
    drooping, _ = channels(replace(QUIET, n_subcarriers=5, filter_droop_db=(8, 0)), scene)
    assert_close(drooping[0], flat[0] * 10 ** (-np.array([8, 2, 0, 2, 8]) / 20))
    assert_close(drooping[1], flat[1])
    with pytest.raises(InputError, match="filter_droop_db"):
        System(filter_droop_db=-1)


def test_the_bound_takes_the_filter_as_known():
    system = System(carrier_hz=7e9, subcarrier_spacing_hz=2e6, n_subcarriers=41)
    scene = FixedScene(angle_deg=(10,), delay_ns=(50,), xi=(1,))
    flat, drooping = (
        np.ravel(cramer_rao_bound(*simulate(own, scene, power_dbm=-40)))
        for own in (system, replace(system, filter_droop_db=10))
    )
    x = np.linspace(-1, 1, 41)
    power = 10 ** -(x**2)
    kept = [power.mean(), np.average(power, weights=x**2)]
    np.testing.assert_allclose((flat / drooping) ** 2, kept, rtol=1e-6)
