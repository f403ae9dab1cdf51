"""The coherent bound against numerical derivatives, and Ziv-Zakai against a brute-force search."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import i0e

import admm_cms as ac

SYSTEM = ac.System(
    carrier_hz=(7e9, 8e9, 10.5e9), subcarrier_spacing_hz=6e6, n_antennas=(4, 5, 7), n_subcarriers=12
)
SCENE = ac.FixedScene(angle_deg=(10, 24), delay_ns=(40, 47), relative_power_db=-3)


def numerical(capture, truth, names, spread_deg):
    """Every size, phase, stray and band's phase is a parameter, and nothing is eliminated."""
    count, n_bands = truth.delay_ns.size, len(capture.bands)
    own = truth.gain.size
    sizes = [len(names) * count, own, count, own * bool(spread_deg)]
    sizes += [(n_bands - 1) * (not capture.phase_locked)]

    def data(x):
        moves, size, phase, stray, band_phase = np.split(x, np.cumsum(sizes)[:-1])
        phase = phase + np.resize(stray, truth.gain.shape)
        phase = phase + np.append(0, np.resize(band_phase, n_bands - 1))[:, None]
        moved = {
            n: getattr(truth, n) + m for n, m in zip(names, moves.reshape(-1, count), strict=True)
        }
        gain = truth.gain * np.exp(size.reshape(-1, count) + 1j * phase)
        paths = replace(truth, gain=gain, **moved)
        parts = [paths.noiseless(b) * b.pilots / np.sqrt(b.noise_var) for b in capture.bands]
        return np.concatenate([part.ravel() for part in parts])

    slopes = np.array([(data(h) - data(-h)) / 2e-6 for h in 1e-6 * np.eye(sum(sizes))])
    fisher = 2 * (slopes.conj() @ slopes.T).real
    strays = sum(sizes[:3]) + np.arange(sizes[3])
    fisher[strays, strays] += np.radians(spread_deg or 1) ** -2
    return np.sqrt(np.linalg.inv(fisher).diagonal()[: sizes[0]]).reshape(-1, count)


@pytest.mark.parametrize("spread_deg", [0, 6])
@pytest.mark.parametrize(
    "system",
    [
        {},
        {"phase_locked": False},
        {"n_rows": 2, "qam_order": 16},
        {"wavefront": "spherical", "beam_squint": True},
        {"n_tx_antennas": 2, "n_snapshots": 3, "snapshot_interval_s": 1e-3},
    ],
    ids=["line", "unlocked", "panel", "near", "mimo_in_motion"],
)
def test_the_coherent_bound_is_that_of_numerical_derivatives(system, spread_deg):
    system, scene = replace(SYSTEM, **system), replace(SCENE, phase_spread_deg=spread_deg)
    scene = replace(scene, range_m=0.5 if system.wavefront == "spherical" else None)
    capture, truth = ac.simulate(system, scene, snr_db=10)
    bounds = ac.bounds(capture, truth)
    names = [name for name in bounds if f"coherent_{name}" in bounds]
    for name, expected in zip(names, numerical(capture, truth, names, spread_deg), strict=True):
        assert bounds[f"coherent_{name}"] == pytest.approx(expected, rel=1e-4), name
    np.testing.assert_array_equal(bounds["delay_ns"], ac.cramer_rao_bound(capture, truth)[1])


def test_the_spread_joins_the_two_bounds():
    capture, truth = ac.simulate(SYSTEM, SCENE, snr_db=10)
    each = [ac.bounds(capture, truth, phase_spread_deg=deg) for deg in (None, 0, 5, 40, 80, np.inf)]
    own, *rising = [bounds["coherent_delay_ns"] for bounds in each]
    assert own == pytest.approx(rising[0]) and (np.diff(rising, axis=0) > 0).all()
    assert rising[-1] == pytest.approx(each[0]["delay_ns"])
    free = ac.bounds(*ac.simulate(SYSTEM, ac.PairScene(), snr_db=10))
    assert free["coherent_delay_ns"] == pytest.approx(free["delay_ns"])
    assert not any(values.size for values in ac.bounds(capture, truth.subset([])).values())


def test_a_path_in_one_band_keeps_its_free_bound():
    scene = ac.FixedScene(angle_deg=(-30, 40), delay_ns=(40, 110), xi=(1, (0, 50, 0)))
    bounds = ac.bounds(*ac.simulate(SYSTEM, scene, snr_db=20))
    ratio = bounds["coherent_delay_ns"] / bounds["delay_ns"]
    assert ratio[0] < 0.05 and ratio[1] == pytest.approx(1, abs=0.02)


def one_path(snr_db, spread_deg=0):
    """Two bands of 200 MHz, 2 GHz apart, with this energy over the noise in both together."""
    capture = ac.Capture.from_arrays(
        np.ones((2, 2, 16)),
        carrier_hz=[7e9, 9e9],
        subcarrier_spacing_hz=12.5e6,
        noise_var=64 * 10 ** (-snr_db / 10),
        phase_locked=True,
    )
    grid = ac.Grid(max_delay_ns=20)
    return ac.bounds(capture, ac.Channel([0], [9], [1]), grid=grid, phase_spread_deg=spread_deg)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [0, 10, 16, 22, 26, 34])
def test_ziv_zakai_lies_just_below_a_brute_force_search(snr_db):
    rng = np.random.default_rng(snr_db)
    tone_ghz = np.add.outer([7, 9], 0.0125 * np.arange(16)).ravel()
    true_ns, tried_ns = rng.uniform(0, 20, 1500), np.arange(0, 20, 0.004)
    y = np.exp(-2j * np.pi * (np.outer(true_ns, tone_ghz) + rng.random((1500, 1))))
    y += rng.normal(size=(*y.shape, 2)) @ [1, 1j] * np.sqrt(16 * 10 ** (-snr_db / 10))
    filters = np.exp(2j * np.pi * np.outer(tone_ghz, tried_ns)).astype(np.complex64)
    match = np.abs(y.astype(np.complex64) @ filters) / (16 * 10 ** (-snr_db / 10))
    # The likeliest delay, and the mean of all, which is the best that any estimator can do.
    weight = np.exp(match - match.max(axis=1, keepdims=True)) * i0e(match)
    found_ns = np.array([tried_ns[match.argmax(axis=1)], weight @ tried_ns / weight.sum(axis=1)])
    rmse_ns = np.sqrt(np.mean((found_ns - true_ns) ** 2, axis=1))
    likeliest, best = rmse_ns / one_path(snr_db)["ziv_zakai_delay_ns"]
    print(snr_db, likeliest, best)
    assert 0.93 < best < 2 and 0.93 < likeliest < 1.5 * best


def test_ziv_zakai_runs_from_the_window_to_the_coherent_bound():
    assert one_path(-40)["ziv_zakai_delay_ns"] == pytest.approx(20 / np.sqrt(12), rel=0.02)
    for snr_db, spread_deg in (36, 0), (80, 0), (50, 3), (40, np.inf):
        bounds = one_path(snr_db, spread_deg)
        assert bounds["ziv_zakai_delay_ns"] == pytest.approx(bounds["coherent_delay_ns"], rel=0.02)
    slipping = one_path(20)
    assert slipping["ziv_zakai_delay_ns"] > 10 * slipping["coherent_delay_ns"]
