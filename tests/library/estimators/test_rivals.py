"""Scenes that a weak version of a rival would fail."""

from dataclasses import replace

import numpy as np
import pytest
from plane_waves import UNEQUAL, WIFI, finds, plane_waves

from admm_cms import Capture, Grid, InputError, anm, capon, esprit, music, omp, sage

SMOOTHING = [capon, music, esprit]
OFF_GRID = [*SMOOTHING, sage, anm]
RIVALS = [*OFF_GRID, omp]
PATHS = [(-20.3, 40.3, 1), (35.1, 120.6, 0.7)]


@pytest.mark.parametrize("rival", OFF_GRID)
def test_noiseless_paths_that_share_an_angle_or_a_delay_are_exact(rival):
    paths = [(10.3, 40.2, 1), (10.3, 120.7, 1), (-30.6, 40.2, 1)]
    capture = plane_waves(UNEQUAL, paths, 300, qam=True, empty=[0, 7, 12])
    assert finds(rival(capture), paths, 1e-3, 1e-3)


@pytest.mark.parametrize("rival", RIVALS)
def test_noise_alone_gives_no_path(rival):
    assert not any(len(rival(plane_waves(UNEQUAL, [], 0, seed=seed))) for seed in range(5))


@pytest.mark.parametrize("rival", RIVALS)
def test_three_antennas_with_the_empty_tones_of_wifi(rival):
    paths = [(20, 50, 1), (-40, 120, 0.5)]
    capture = plane_waves(WIFI, paths, 25, empty=[*range(6), 32, *range(59, 64)])
    assert finds(rival(capture), paths, 1.5, 1.5)


@pytest.mark.parametrize("rival", RIVALS)
def test_a_dozen_paths(rival):
    rng = np.random.default_rng(0)
    angle_deg = rng.permutation(np.linspace(-55, 55, 12))
    paths = np.column_stack([angle_deg, np.linspace(11, 188, 12), rng.uniform(0.5, 1, 12)])
    bands = [(24, 40, 7e9, 1.8e6, 0.5), (24, 40, 10e9, 3e6, 0.5)]
    assert finds(rival(plane_waves(bands, paths, 10)), paths, 1, 1)


@pytest.mark.parametrize("rival", RIVALS)
def test_one_band_settles_the_aliases_of_another(rival):
    bands = [(12, 24, 7e9, 1.8e6, 0.5), (16, 30, 10e9, 8e6, 0.714)]
    paths = [(-50, 40, 1), (35, 171, 0.4)]
    assert finds(rival(plane_waves(bands, paths, 20)), paths, 0.5, 0.5)


@pytest.mark.parametrize("rival", OFF_GRID)
def test_a_loud_band_of_noise_does_no_harm(rival):
    noise = plane_waves(UNEQUAL[1:], [], -30).bands
    capture = Capture(plane_waves(UNEQUAL[:1], PATHS, 20).bands + noise)
    assert finds(rival(capture), PATHS, 0.3, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("rival", OFF_GRID)
def test_a_pair_at_half_the_resolution(rival):
    paths = [(10.2, 40, 1), (10.2, 45.4, 1)]
    assert finds(rival(plane_waves(UNEQUAL, paths, 40)), paths, 0.2, 0.5)


@pytest.mark.parametrize("rival", RIVALS)
def test_thousands_of_tones(rival):
    capture = plane_waves([(16, 3276, 7e9, 30e3, 0.5)], PATHS, -10, qam=True, empty=[1638])
    assert finds(rival(capture), PATHS, 0.5, 0.7)


@pytest.mark.parametrize("rival", RIVALS)
def test_a_lost_packet_changes_nothing(rival):
    capture = plane_waves(UNEQUAL, PATHS, 10)
    padded = Capture([replace(band, y=[band.y, 0 * band.y]) for band in capture.bands])
    np.testing.assert_allclose(rival(padded).delay_ns, rival(capture).delay_ns)


@pytest.mark.parametrize("rival", OFF_GRID)
def test_the_steps_of_the_grid_play_no_part_off_it(rival):
    capture = plane_waves(UNEQUAL, PATHS, 10)
    odd = rival(capture, grid=Grid(delay_step_ns=1e-5, angle_step_deg=60))
    np.testing.assert_array_equal(odd.delay_ns, rival(capture).delay_ns)


@pytest.mark.parametrize("rival", SMOOTHING)
def test_smoothing_refuses_what_it_cannot_smooth(rival):
    with pytest.raises(InputError, match=f"{rival.__name__} needs even tones.*7 GHz"):
        rival(plane_waves(UNEQUAL, PATHS, 10, empty=range(3, 20)))
    with pytest.raises(InputError, match="10 GHz has 1 and 30: leave it out with bands_ghz"):
        rival(plane_waves([UNEQUAL[0], (1, *UNEQUAL[1][1:])], PATHS, 10))
    with pytest.raises(InputError, match="n_paths is 20, but the smoothed subarrays"):
        rival(plane_waves(UNEQUAL, PATHS, 10, n_paths=20), subarray=0.1)


@pytest.mark.parametrize(
    ("rival", "option"),
    [
        (capon, {"loading": -1}),
        (music, {"subarray": 0}),
        (esprit, {"max_paths": 0}),
        (sage, {"coupling": 2}),
        (omp, {"max_atoms": 0}),
        (anm, {"false_alarm": 1}),
    ],
)
def test_a_bad_option_is_named(rival, option):
    with pytest.raises(InputError, match=next(iter(option))):
        rival(plane_waves(UNEQUAL, PATHS, 10), **option)


def test_anm_refuses_a_large_capture():
    with pytest.raises(InputError, match=r"samples for anm.*262,144"):
        anm(plane_waves([(128, 2100, 7e9, 30e3, 0.5)], [], 0))


@pytest.mark.parametrize("rival", [music, esprit])
def test_two_bands_estimates_of_one_path_never_count_as_two(rival):
    paths = [(10.2, 40, 1), (10.2, 49, 1)]
    for seed in range(15):
        assert finds(rival(plane_waves(UNEQUAL, paths, 25, seed=seed)), paths, 0.5, 1.5)
