"""Departure angles and speeds, on captures that are written out from the conventions."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Band, Capture, Channel, Grid, InputError, music, nmse, nomp, robust
from admm_cms.evaluation.bounds import path_bounds
from admm_cms.model.parameters import values_of
from panel_builders import panel, unit

C = 299_792_458.0
GRID = Grid(max_delay_ns=120)
TRUE = {
    "angle_deg": [-25, 40],
    "elevation_deg": [12, -20],
    "delay_ns": [30, 75],
    "departure_deg": [33, -10],
    "departure_elevation_deg": [-15, 25],
    "speed_m_s": [7, -12],
}
TIMES = 5e-4 * np.arange(8)
SOLID = np.random.default_rng(0).uniform(-0.7, 0.7, (8, 3))


def noiseless(k, tx, time_s, paths, gain, squint=False):
    """Times x transmit antennas x antennas x tones."""
    carrier_hz, offset_hz = 7e9 + 3e9 * k, (5e6 + 1e6 * k) * np.arange(16)
    paths = {name: np.array(values, float) for name, values in paths.items()}
    rx = panel(3, 4) - panel(3, 4).mean(axis=0)
    arrival = rx @ unit(paths["angle_deg"], paths["elevation_deg"])
    leaving = (tx - tx.mean(axis=0)) @ unit(
        paths["departure_deg"], paths["departure_elevation_deg"]
    )
    scale = 1 + squint * offset_hz / carrier_hz
    cycles = (leaving[:, None] + arrival)[:, :, None] * scale[:, None]
    cycles = cycles - 1e-9 * np.outer(carrier_hz + offset_hz, paths["delay_ns"])
    moved = scale.mean() * carrier_hz / C * np.outer(time_s, paths["speed_m_s"])
    return np.exp(2j * np.pi * (cycles + moved[:, None, None, None])) @ gain


def capture_of(tx, time_s, paths=TRUE, noise=0.05, squint=False, n_bands=2, seed=0):
    rng, bands = np.random.default_rng(seed), []
    for k in range(n_bands):
        gain = np.array([1, 0.6]) * np.exp(2j * np.pi * rng.random(2))
        times = np.zeros(1) if time_s is None else time_s
        y = noiseless(k, np.zeros((1, 3)) if tx is None else tx, times, paths, gain, squint)
        y += noise * rng.normal(size=(*y.shape, 2)) @ [1, 1j] / np.sqrt(2)
        wavelength_m = C / (7e9 + 3e9 * k)
        band = Band(
            y=y[:, 0] if tx is None else y,
            pilots=np.ones(16),
            carrier_hz=7e9 + 3e9 * k,
            subcarrier_spacing_hz=5e6 + 1e6 * k,
            antenna_position_m=panel(3, 4) * wavelength_m,
            tx_antenna_position_m=None if tx is None else tx * wavelength_m,
            snapshot_time_s=time_s,
            noise_var=noise**2,
        )
        bands.append(band)
    return Capture(bands)


def assert_found(estimate, capture, paths=TRUE):
    expected = values_of(Channel(gain=1, **paths).as_seen(capture))
    assert len(estimate) == 2
    assert set(values_of(estimate)) - {"range_m"} == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(estimate, name), values, atol=0.5, err_msg=name)


CASES = {
    "tx line": (panel(1, 4), None),
    "tx panel": (panel(2, 3), None),
    "tx in three dimensions": (SOLID, None),
    "timed": (None, TIMES),
    "uneven times": (None, 1.7e3 + TIMES[[0, 1, 2, 4, 7]]),
    "both": (panel(2, 2), TIMES),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", [nomp, robust])
def test_departures_and_speeds_alone_and_together(method, case):
    capture = capture_of(*CASES[case])
    assert_found(method(capture, grid=GRID), capture)


@pytest.mark.parametrize("method", [nomp, robust])
def test_paths_that_differ_only_in_speed_or_in_departure(method):
    alike = {name: [values[0]] * 2 for name, values in TRUE.items()}
    for name, tx, time_s in ("speed_m_s", None, TIMES), ("departure_deg", panel(2, 4), None):
        paths = alike | {name: TRUE[name]}
        capture = capture_of(tx, time_s, paths)
        assert_found(method(capture, grid=GRID), capture, paths)


@pytest.mark.parametrize("method", [nomp, robust])
def test_two_bands_tell_a_speed_that_each_alone_aliases(method):
    paths = TRUE | {"speed_m_s": [60, -12]}
    capture = capture_of(None, TIMES, paths)
    assert_found(method(capture, grid=GRID), capture, paths)


@pytest.mark.parametrize("method", [nomp, robust])
def test_lost_snapshots_and_absent_transmit_antennas_are_left_out(method):
    bands = []
    for band in capture_of(panel(2, 3), TIMES).bands:
        y = band.y.copy()
        y[2], y[:, 1] = np.nan, 0
        bands.append(replace(band, y=y))
    assert_found(method(Capture(bands), grid=GRID), Capture(bands))


def test_untimed_snapshots_of_a_mimo_capture_have_free_gains_and_their_own_clocks():
    captures = [capture_of(panel(2, 3), None, seed=seed) for seed in range(3)]
    bands = []
    for k, band in enumerate(captures[0].bands):
        late = np.exp(-2e-9j * np.pi * band.subcarrier_spacing_hz * np.arange(16) * 3)
        bands.append(replace(band, y=[c.bands[k].y * late**i for i, c in enumerate(captures)]))
    found = robust(Capture(bands), grid=GRID)
    assert_found(found, Capture(bands))
    np.testing.assert_allclose(found.timing_offset_ns, [[0, 3, 6]] * 2, atol=0.1)


def test_a_method_without_these_columns_takes_them_as_snapshots():
    capture = capture_of(panel(2, 2), TIMES)
    rows = [replace(b, y=b.y[..., :4, :], antenna_position_m=None) for b in capture.bands]
    found = music(Capture(rows), grid=GRID)
    assert found.departure_deg is None
    np.testing.assert_allclose(found.delay_ns[:2], TRUE["delay_ns"], atol=0.5)


@pytest.mark.parametrize("squint", [False, True])
def test_the_response_and_the_bound_follow_the_conventions(squint):
    tx, gain = panel(2, 2), np.array([1, 0.6j])
    close = TRUE | {"delay_ns": [30, 34], "angle_deg": [-25, -10], "speed_m_s": [7, 2]}
    close |= {"departure_deg": [33, 20]}
    capture = capture_of(tx, TIMES, n_bands=1)
    truth = Channel(gain=gain, range_m=None if squint else np.inf, beam_squint=squint, **close)
    expected = noiseless(0, tx, TIMES, close, gain, squint)
    np.testing.assert_allclose(truth.noiseless(capture.bands[0]), expected, atol=1e-9)

    def model(x):
        *rows, real, imaginary = x.reshape(-1, 2)
        paths = dict(zip(close, rows, strict=True))
        carrier = np.exp(2e-9j * np.pi * 7e9 * (paths["delay_ns"] - close["delay_ns"]))
        return noiseless(0, tx, TIMES, paths, (real + 1j * imaginary) * carrier, squint).ravel()

    start = np.ravel([*close.values(), gain.real, gain.imag])
    slopes = np.array([model(start + h) - model(start - h) for h in 1e-4 * np.eye(16)]) / 2e-4
    covariance = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / 0.05**2)
    if not squint:  # The gains then refer to the first antenna, and there are no ranges.
        first = (panel(3, 4)[0] - panel(3, 4).mean(axis=0)) @ truth.direction.T
        truth = Channel(gain=gain * np.exp(2j * np.pi * first), **close)
    bounds = path_bounds(capture, truth)
    deviations = np.sqrt(covariance.diagonal()[:12]).reshape(6, 2)
    np.testing.assert_allclose([bounds[name] for name in close], deviations, rtol=1e-4)


def test_the_channel_is_rebuilt_from_all_factors():
    blank = capture_of(panel(2, 2), TIMES, n_bands=1).bands[0]
    truth = Channel(gain=[1, 0.6], **TRUE)
    noise = np.random.default_rng(0).normal(size=(*blank.y.shape, 2)) @ [1, 1j] * 0.05 / 2**0.5
    capture = Capture([replace(blank, y=truth.noiseless(blank) + noise)])
    # Two gains and twelve real parameters take up eight samples' noise.
    assert nmse(nomp(capture, grid=GRID), truth, capture) < 3 * 8 * 0.05**2 / 1.36 / noise.size


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snapshot_time_s": TIMES[:5]}, "5 times, but y has 8"),
        ({"snapshot_time_s": 0 * TIMES}, "a time twice"),
        ({"snapshot_time_s": np.arange(8)}, "in seconds"),
        ({"tx_antenna_position_m": 0.02 * panel(1, 3)}, "has 3 antennas, so y must be"),
        ({"tx_antenna_position_m": 20 * panel(2, 2)}, "in metres"),
    ],
)
def test_wrong_times_and_positions_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(capture_of(panel(2, 2), TIMES).bands[0], **change)
