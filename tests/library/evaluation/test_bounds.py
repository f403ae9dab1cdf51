from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    Capture,
    Channel,
    DenseMultipath,
    FixedScene,
    InputError,
    PairScene,
    System,
    cramer_rao_bound,
    simulate,
)
from admm_cms.evaluation.bounds import path_bounds
from admm_cms.likelihood import atoms
from builders import C, atom, capture_of

PATHS = [(-21.37, 13.21, 1), (33.5, 41.77, 0.5), (36.1, 80.4, 0.2)]
WIDE = System(n_antennas=(14, 9), n_subcarriers=(40, 17), subcarrier_spacing_hz=(1e7, 4e7))
# The first two paths are closer than the resolution, so that their coupling matters.
CLOSE = FixedScene(
    angle_deg=(10, 14, -50), delay_ns=(6, 7, 12), xi=(1, 5, 9), range_m=(1.8, 0.9, 2.5)
)


@pytest.mark.parametrize("seed", range(4))
def test_bound_matches_a_numerical_fisher_matrix(seed):
    rng = np.random.default_rng(seed)
    template = capture_of(rng, [(7, 12), (5, 17)], PATHS, 0, "uneven", [None, 0.7][seed % 2])
    bands = [replace(b, noise_var=v) for b, v in zip(template.bands, (0.3, 2), strict=True)]
    parameters = np.concatenate([[10, 14, -50], [30, 35, 70], rng.normal(size=12)])

    def unpack(p):
        return p[:3], p[3:6], (p[6:12] + 1j * p[12:]).reshape(2, 3)

    def whitened(p):
        angles, delays, gains = unpack(p)
        parts = []
        for band, row in zip(bands, gains, strict=True):
            # A free gain absorbs the carrier's phase, which would only spoil the differences.
            turn = np.exp(2j * np.pi * band.carrier_hz * (delays - parameters[3:6]) * 1e-9)
            paths = zip(row * turn, angles, delays, strict=True)
            parts.append(sum(g * atom(band, a, d) for g, a, d in paths) / band.noise_var**0.5)
        return np.concatenate([part.ravel() for part in parts])

    steps = 1e-4 * np.eye(18)
    slopes = np.array([whitened(parameters + s) - whitened(parameters - s) for s in steps]) / 2e-4
    expected = np.sqrt(np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)))[:6]
    bound = cramer_rao_bound(Capture(bands), Channel(*unpack(parameters)))
    np.testing.assert_allclose(np.concatenate(bound), expected, rtol=1e-4)


def traced(band, system, angle_deg, delay_ns, range_m):
    """One path's matrix, from each antenna's own distance, without the carrier's phase."""
    x = (np.arange(band.n_antennas)[:, None] - (band.n_antennas - 1) / 2) * C / band.carrier_hz / 2
    radians = np.radians(angle_deg)
    if system.wavefront == "spherical":
        extra = np.hypot(range_m * np.cos(radians), range_m * np.sin(radians) + x) - range_m
    else:
        extra = (x if system.beam_squint else x - x[0]) * np.sin(radians)
    baseband = np.arange(band.n_subcarriers) * band.subcarrier_spacing_hz
    frequency = band.carrier_hz + (baseband if system.beam_squint else 0)
    return np.exp(-2j * np.pi * (frequency * extra / C + baseband * delay_ns * 1e-9)) * band.pilots


def covariance(band, dense, gains, onset_ns):
    """Over the tones, tap by tap."""
    white = band.noise_var * np.eye(band.n_subcarriers)
    if dense.power_db is None:
        return white
    lags = np.linspace(0, 1e9 / band.subcarrier_spacing_hz, 4 * band.n_subcarriers, endpoint=False)
    power = np.exp(-lags / dense.decay_ns)
    power *= 10 ** (dense.power_db / 10) * np.sum(np.abs(gains) ** 2) / power.sum()
    tones = np.arange(band.n_subcarriers)[:, None] * band.subcarrier_spacing_hz
    taps = band.pilots[:, None] * np.exp(-2e-9j * np.pi * tones * (onset_ns + lags))
    return white + (taps * power) @ taps.conj().T


def bound_rows(capture, truth):
    """Angles, delays and ranges, which are NaN for plane waves."""
    bounds = path_bounds(capture, truth)
    absent = np.full(truth.delay_ns.size, np.nan)
    return [bounds.get(name, absent) for name in ("angle_deg", "delay_ns", "range_m")]


def numerical_bounds(system, scene, capture, truth):
    """Angle, delay and range x paths, from differences of the whole model."""
    n, offsets = truth.delay_ns.size, np.resize(system.timing_offset_ns, 2)
    carriers = np.array([[band.carrier_hz] for band in capture.bands])
    gains = truth.gain * np.exp(-2e-9j * np.pi * carriers * (truth.delay_ns + offsets[:, None]))
    whiten = [
        np.linalg.inv(np.linalg.cholesky(covariance(band, scene.dense, g, truth.delay_ns[0] + o)))
        for band, g, o in zip(capture.bands, gains, offsets, strict=True)
    ]

    def whitened(p):
        angles, delays, ranges = p[: 3 * n].reshape(3, n)
        factors = (p[3 * n : 5 * n] + 1j * p[5 * n : 7 * n]).reshape(2, n)
        parts = []
        for k, band in enumerate(capture.bands):
            late = delays + (offsets[0], p[-1])[k]
            paths = zip(gains[k] * factors[k], angles, late, ranges, strict=True)
            y = sum(g * traced(band, system, *path) for g, *path in paths)
            parts.append((y @ whiten[k].T).ravel())
        return np.concatenate(parts)

    start = np.r_[truth.angle_deg, truth.delay_ns, scene.range_m, [1] * 2 * n, [0] * 2 * n]
    start = np.append(start, offsets[1])
    unknown = np.ones(start.size, bool)
    unknown[2 * n : 3 * n] = system.wavefront == "spherical"
    unknown[-1] = offsets.any()
    steps = 1e-4 * np.eye(start.size)[unknown]
    slopes = np.array([whitened(start + s) - whitened(start - s) for s in steps]) / 2e-4
    fisher = 2 * system.n_snapshots * (slopes.conj() @ slopes.T).real
    deviation = np.full(start.size, np.nan)
    deviation[unknown] = np.sqrt(np.diag(np.linalg.inv(fisher)))
    return deviation[: 3 * n].reshape(3, n)


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
@pytest.mark.parametrize("squint", [False, True])
@pytest.mark.parametrize("offsets", [0, (0.5, 2)])
@pytest.mark.parametrize(("dense_db", "qam"), [(None, 16), (-5, 4), (-5, 16)])
def test_bounds_match_numerical_derivatives(wavefront, squint, offsets, dense_db, qam):
    system = replace(
        WIDE, wavefront=wavefront, beam_squint=squint, timing_offset_ns=offsets, qam_order=qam
    )
    scene = replace(CLOSE, dense=DenseMultipath(power_db=dense_db, decay_ns=2))
    capture, truth = simulate(system, scene, snr_db=30)
    expected = numerical_bounds(system, scene, capture, truth)
    np.testing.assert_allclose(bound_rows(capture, truth), expected, rtol=1e-4)


@pytest.mark.parametrize("n_subcarriers", [6, 40])
def test_snapshots_empty_tones_and_small_blocks(n_subcarriers, monkeypatch):
    monkeypatch.setattr(atoms, "MOST_TERM_ROWS", 1)
    monkeypatch.setattr(atoms, "BLOCK_ENTRIES", 500)
    system = replace(
        WIDE, n_subcarriers=n_subcarriers, wavefront="spherical", beam_squint=True, n_snapshots=3
    )
    scene = replace(CLOSE, dense=DenseMultipath(power_db=-10))

    def guard_tones(capture, rng):
        used = np.arange(n_subcarriers) >= n_subcarriers // 3
        return Capture([replace(band, pilots=band.pilots * used) for band in capture.bands])

    capture, truth = simulate(system, scene, snr_db=20, impairments=[guard_tones])
    expected = numerical_bounds(system, scene, capture, truth)
    np.testing.assert_allclose(bound_rows(capture, truth), expected, rtol=1e-4)


@pytest.mark.parametrize("k", [0, 1])
def test_a_selected_band_gets_its_own_bound(k):
    impaired = {"wavefront": "spherical", "beam_squint": True}
    scene = FixedScene(dense=DenseMultipath(power_db=-5))
    both = System(timing_offset_ns=(0, 2), **impaired)
    band = both.bands[k]
    one = System(
        carrier_hz=band.carrier_hz,
        subcarrier_spacing_hz=band.subcarrier_spacing_hz,
        **impaired,
    )
    capture, truth = simulate(both, scene, power_dbm=-40)
    selected = bound_rows(capture.select([band.carrier_hz / 1e9]), truth)
    np.testing.assert_allclose(selected, bound_rows(*simulate(one, scene, power_dbm=-40)), 1e-6)
    assert (selected[0] > bound_rows(capture, truth)[0]).all()


def test_bands_that_share_a_carrier_keep_their_own_gains():
    def bound(carriers, xi):
        system = System(carrier_hz=carriers, subcarrier_spacing_hz=2e6)
        scene = FixedScene(angle_deg=(5,), delay_ns=(40,), xi=(xi,))
        return cramer_rao_bound(*simulate(system, scene, power_dbm=-40))

    np.testing.assert_allclose(bound((7e9, 7e9), (3, 4)), bound(7e9, 5))


def test_a_truth_that_lacks_the_band_is_refused():
    capture, _ = simulate(power_dbm=0)
    _, truth = simulate(System(carrier_hz=(7e9, 11e9)), power_dbm=0)
    with pytest.raises(InputError, match="no band at 10 GHz"):
        cramer_rao_bound(capture, truth)
    with pytest.raises(InputError, match="2 rows for 1 bands"):
        cramer_rao_bound(capture.select([10]), Channel([0], [40], [[1], [2]]))


@pytest.mark.parametrize("system", [System(n_antennas=8), System(beam_squint=True)])
def test_coincident_paths_have_no_bound(system):
    capture, truth = simulate(system, PairScene(separation_ns=0), power_dbm=-30)
    assert np.isinf(cramer_rao_bound(capture, truth)).all()


def test_a_plane_wave_among_spherical_ones_has_no_range():
    scene = FixedScene(range_m=(np.inf, 4))
    angle, delay, range_m = bound_rows(*simulate(System(wavefront="spherical"), scene, snr_db=0))
    assert np.isfinite([*angle, *delay, range_m[1]]).all()
    assert range_m[0] == np.inf
