import re
from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    Band,
    Capture,
    Estimate,
    Grid,
    NompSettings,
    RandomScene,
    System,
    bartlett,
    diagnose,
    nomp,
    simulate,
)
from builders import C, capture_of, gaussian


@pytest.mark.parametrize("count", [48, 65])
def test_mishandled_data_are_noticed(count):
    paths = [(10, 35.4, 1), (-30, 80, 0.7)]
    band = capture_of(np.random.default_rng(0), [(16, count)], paths, 0.2).bands[0]
    shifted = {name: np.fft.ifftshift(getattr(band, name), -1) for name in ("y", "pilots")}
    assert diagnose(Capture([band])) == []
    assert "FFT order" in diagnose(Capture([replace(band, **shifted)]))[-1]
    assert "y is real" in diagnose(Capture([replace(band, y=band.y.real)]))[-1]


def test_warnings():
    def warnings(paths, **options):
        capture = capture_of(np.random.default_rng(0), [(16, 64)], paths, 0.5, **options)
        return " ".join(diagnose(capture, Grid(max_delay_ns=100)))

    assert warnings([(10, 40, 1), (-30, 99, 1)]) == ""
    assert "near 180 ns, beyond the delay grid" in warnings([(10, 40, 1), (-30, 180, 0.5)])
    assert "beyond 14 degrees are ambiguous" in warnings([(10, 40, 1)], wavelengths=0.8)


def wifi(paths, gains=1, noise=0.03, seed=0):
    capture = capture_of(np.random.default_rng(seed), [(4, 64)], paths)
    y = capture.bands[0].y * np.reshape(gains, (-1, 1))
    y = y + noise * gaussian(np.random.default_rng(seed), 4, 64)
    return Capture([replace(capture.bands[0], y=y)])


@pytest.mark.parametrize("delays", [[-35], [-10], [-2], [20, 130], [-40, 30, 125]])
def test_the_named_window_holds_the_paths(delays):
    capture = wifi([(20 * k, delay, 1) for k, delay in enumerate(delays)])
    (warning,) = diagnose(capture, Grid(max_delay_ns=100))
    first, last = (float(value) for value in re.findall(r"_delay_ns=(\S+)", warning))
    grid = Grid(min_delay_ns=first, max_delay_ns=last)
    np.testing.assert_allclose(np.sort(nomp(capture, grid=grid).delay_ns), delays, atol=0.1)
    assert diagnose(capture, grid) == []


def test_a_path_at_the_edge_is_inside():
    for seed in range(30):
        assert diagnose(wifi([(20, 0, 1)], noise=1, seed=seed), Grid(max_delay_ns=100)) == []


def test_other_bands_tell_which_alias_it_is():
    capture = capture_of(np.random.default_rng(0), [(8, 64)] * 2, [(10, 240, 1)], 0.1)
    assert "near 240 ns" in diagnose(capture, Grid(max_delay_ns=100))[0]


@pytest.mark.parametrize("estimator", [nomp, bartlett])
def test_data_that_fit_get_no_warning(estimator):
    rng = np.random.default_rng(1)
    for noise in 1e-6, 0.01, 0.3, 2:
        paths = [(rng.uniform(-60, -10), rng.uniform(10, 40), 1), (30.5, 80.5, 0.6)]
        capture = capture_of(rng, [(32, 48), (48, 32)], paths, noise, "gaps")
        grid = Grid(max_delay_ns=100)
        assert diagnose(capture, grid, estimator(capture, grid=grid)) == []


def test_unequal_antennas_are_noticed():
    capture = wifi([(20, 50, 1)], [1, 0.8, 0.8, 1])
    (warning,) = diagnose(capture, estimate=nomp(capture))
    assert "nearly cancel" in warning
    assert "method=robust" in warning
    assert "leave structure" in diagnose(capture, estimate=Estimate([20], [50]))[0]
    assert diagnose(capture, estimate=Estimate([20], [50], model="antenna errors")) == []
    assert "robust" not in diagnose(capture, estimate=Estimate([20], [90], model="any"))[0]


@pytest.mark.parametrize(
    ("impairment", "sign"),
    [
        ({"phase_error_deg": 10}, "one path that was split"),
        ({"timing_offset_ns": (0, 4)}, "clocks may differ"),
        ({"wavefront": "spherical"}, "try method=robust"),
    ],
)
def test_misfits_that_nomp_absorbs_are_noticed(impairment, sign):
    capture, _ = simulate(System(**impairment), power_dbm=-35)
    estimate = nomp(capture, nomp=NompSettings(max_paths=10))
    assert sign in diagnose(capture, estimate=estimate)[0]


@pytest.mark.parametrize("first_ns", [0, 25, 50.2])
def test_fft_order_is_noticed_where_the_strongest_path_hides_it(first_ns):
    """At 80 MHz, a path at a multiple of 12.5 ns looks the same in both orders."""
    antennas, tones = np.ogrid[:8, :64]
    y = 0.05 * gaussian(np.random.default_rng(0), 8, 64)
    for sine, delay_ns, gain in (0.3, first_ns, 1), (-0.6, 130, 0.4):
        y = y + gain * np.exp(-2j * np.pi * (antennas * sine / 2 + tones * 1.25e-3 * delay_ns))
    plan = {"carrier_hz": 5.8e9, "subcarrier_spacing_hz": 1.25e6}
    assert diagnose(Capture.from_arrays(y, **plan)) == []
    assert "FFT order" in diagnose(Capture.from_arrays(np.fft.ifftshift(y, 1), **plan))[-1]


def test_an_antenna_of_zeros_is_named():
    (warning,) = diagnose(wifi([(20, 50, 1)], [1, 1, 1, 0], noise=0))
    assert "1 of 4 antennas" in warning
    assert "the first being 3" in warning


def test_one_band_that_aliases_points_to_its_spacing():
    warning = diagnose(wifi([(20, 50, 1)]), Grid(max_delay_ns=5000))[0]
    assert "not the bandwidth" in warning


def test_guard_tones_in_mid_band_give_the_order_away():
    band = wifi([(20, 50, 1), (-35, 110, 0.5)]).bands[0]
    pilots = band.pilots.copy()
    pilots[[*range(6), 32, *range(59, 64)]] = 0
    band = replace(band, y=band.y * np.abs(pilots), pilots=pilots)
    shifted = {name: np.fft.ifftshift(getattr(band, name), -1) for name in ("y", "pilots")}
    assert diagnose(Capture([band])) == []
    assert "FFT order" in diagnose(Capture([replace(band, **shifted)]))[-1]


def one_path(carrier_hz, shape, spacing_m, late_ns=(0,), squint=False):
    """At 55 degrees and 50 ns, in a snapshot for each of `late_ns`."""
    tone_hz = carrier_hz + 625e3 * np.arange(shape[1])
    extra_s = np.arange(shape[0])[:, None] * spacing_m * np.sin(np.radians(55)) / C
    delay_s = 1e-9 * (50 + np.reshape(late_ns, (-1, 1, 1)))
    y = np.exp(-2j * np.pi * (tone_hz * delay_s + extra_s * (tone_hz if squint else carrier_hz)))
    y += 0.03 * gaussian(np.random.default_rng(0), *y.shape)
    return Band(y=y, pilots=np.ones(shape[1]), carrier_hz=carrier_hz, subcarrier_spacing_hz=625e3)


@pytest.mark.parametrize(
    ("bands", "sign"),
    [
        ([one_path(5e9, (32, 256), C / 1e10, squint=True)], "one path that was split"),
        ([one_path(5e9, (4, 64), C / 1e10, late_ns=range(0, 140, 20))], "share the angle"),
        ([one_path(carrier, (4, 64), 0.028) for carrier in (2.4e9, 5.2e9)], "antenna_spacing_m"),
    ],
    ids=["squint", "the snapshots' clocks", "a shared array"],
)
def test_one_path_that_shows_as_several_is_noticed(bands, sign):
    capture = Capture(bands)
    assert sign in " ".join(diagnose(capture, estimate=nomp(capture)))


@pytest.mark.parametrize(("std_deg", "warned"), [(3, True), (0.3, False)])
def test_a_path_that_may_lie_past_endfire_is_noticed(std_deg, warned):
    estimate = Estimate([85], [50], angle_std_deg=[std_deg], model="plane waves")
    notes = diagnose(wifi([(85, 50, 1)]), estimate=estimate)
    assert any("other endfire" in note for note in notes) == warned


@pytest.mark.parametrize(("swap", "key"), [("fftshift", "fftshift"), ("ifftshift", "true")])
def test_either_swap_of_an_odd_count_is_named_and_so_is_the_wrong_cure(swap, key):
    """All paths lie within one resolution cell, and the strongest has no jump."""
    antennas, tones = np.ogrid[:4, :45]
    y = 0.01 * gaussian(np.random.default_rng(0), 4, 45)
    for sine, cells, gain in (0.2, 0, 1), (-0.5, 0.3, 0.4), (0.7, 0.6, 0.3):
        y = y + gain * np.exp(-2j * np.pi * (antennas * sine / 2 + tones * cells / 45))

    def said(fft_order):
        plan = {"carrier_hz": 2.4e9, "subcarrier_spacing_hz": 3e5, "fft_order": fft_order}
        return diagnose(Capture.from_arrays(getattr(np.fft, swap)(y, 1), **plan))

    assert said(swap) == []
    assert f"capture.fft_order={key}" in said(False)[-1]
    assert f"capture.fft_order={key}" in said("ifftshift" if swap == "fftshift" else "fftshift")[-1]


def test_sparse_pilots_are_not_taken_for_fft_order():
    system = System(n_antennas=8, n_subcarriers=48, pilot_share=0.3)
    for trial in range(30):
        capture, _ = simulate(system, RandomScene(n_targets=2), snr_db=15, trial=trial)
        assert not any("FFT order" in note for note in diagnose(capture))
