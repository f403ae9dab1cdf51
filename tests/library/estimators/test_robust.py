"""`robust` on captures that are built here from distances, antenna by antenna."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Band, Capture, Grid, InputError, robust
from builders import C

FR3 = [(7e9, 1.8e6, 60, 100), (10e9, 3e6, 60, 100)]
SMALL = [(7e9, 3e6, 24, 48), (10e9, 4e6, 24, 48)]
# Angle in degrees, delay in ns, range in metres, amplitude.
NEAR = [(0.0, 40.03, 12.0, 1.0), (45.2, 45.08, 3.8, 0.8)]
FAR = [(20.0, 50.0, 1e6, 1.0), (-40.0, 120.0, 1e6, 0.5)]


def wifi(n_antennas):
    return [(5.8e9, 1.25e6, n_antennas, 64)]


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def build(
    plans,
    paths,
    snr_db,
    seed=0,
    *,
    squint=True,
    errors=(0, 0),
    offset_ns=0,
    dense_db=-np.inf,
    spacing_m=None,
    snapshot_ns=(0,),
    fading=False,
    pilots=None,
):
    """A capture whose noise is `snr_db` below a path of amplitude 1. `errors` is (dB, degrees)."""
    rng = np.random.default_rng(seed)
    bands = []
    for (carrier, step, m, q), late_ns in zip(plans, np.resize(offset_ns, len(plans)), strict=True):
        tone_hz = carrier + step * np.arange(q)
        antennas = 1j * (np.arange(m) - (m - 1) / 2) * (spacing_m or C / carrier / 2)
        y = np.zeros((len(snapshot_ns), m, q), complex)
        for angle_deg, delay_ns, range_m, amplitude in paths:
            source = range_m * np.exp(-1j * np.radians(angle_deg))
            extra_s = (np.abs(source - antennas) - range_m)[:, None] / C
            cycles = tone_hz * delay_ns * 1e-9 + extra_s * (tone_hz if squint else carrier)
            gain = gaussian(rng, len(y), 1, 1) if fading else np.exp(2j * np.pi * rng.random())
            y += amplitude * gain * np.exp(-2j * np.pi * cycles)
        lag_ns = np.arange(200.0)
        taps = gaussian(rng, m, 200) * np.sqrt(10 ** (dense_db / 10) * np.exp(-lag_ns / 30) / 30)
        y += taps @ np.exp(-2e-9j * np.pi * np.outer(40 + lag_ns, tone_hz))
        y *= 10 ** (rng.normal(0, errors[0], (m, 1)) / 20)
        y *= np.exp(1j * np.radians(rng.normal(0, errors[1], (m, 1))))
        y *= np.exp(-2e-9j * np.pi * np.outer(np.add(snapshot_ns, late_ns), tone_hz))[:, None]
        symbols = np.exp(2j * np.pi * rng.random(q)) * (1 if pilots is None else pilots)
        y = y * symbols + gaussian(rng, *y.shape) * 10 ** (-snr_db / 20)
        frequencies = {"carrier_hz": carrier, "subcarrier_spacing_hz": step}
        bands.append(Band(y=y, pilots=symbols, antenna_spacing_m=spacing_m, **frequencies))
    return Capture(tuple(bands))


def assert_finds(found, paths, angle_deg=0.5, delay_ns=0.5):
    """Exactly these paths, in this order."""
    assert len(found) == len(paths), (found.angle_deg, found.delay_ns, found.model)
    np.testing.assert_allclose(found.angle_deg, [path[0] for path in paths], atol=angle_deg)
    np.testing.assert_allclose(found.delay_ns, [path[1] for path in paths], atol=delay_ns)


@pytest.mark.parametrize("snr_db", [-10, 20])
@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"errors": (0, 5)},
        {"dense_db": -3},
        {"offset_ns": (0, 2)},
        {"errors": (0.5, 5), "dense_db": -3, "offset_ns": (0, 2)},
    ],
    ids=str,
)
def test_the_papers_scene_on_a_real_array(faults, snr_db):
    found = robust(build(FR3, NEAR, snr_db, **faults))
    assert_finds(found, NEAR)
    assert found.beam_squint
    assert (np.abs(found.range_m - [12, 3.8]) < 4 * found.range_std_m).all()
    np.testing.assert_allclose(found.timing_offset_ns, faults.get("offset_ns", 0), atol=0.3)


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"squint": False}, "plane waves; white noise"),
        ({}, "plane waves; beam squint; white noise"),
        ({"dense_db": -3}, "dense multipath"),
        ({"errors": (1, 5)}, "antenna errors"),
        ({"offset_ns": (0, 3)}, "band offsets of 0, 3"),
    ],
)
def test_the_model_names_what_is_there(faults, words):
    found = robust(build(SMALL, FAR, 30, **faults))
    assert words in found.model
    assert np.isinf(found.range_m).all()
    assert np.isinf(found.range_std_m).all()


def test_noiseless_paths_are_exact():
    found = robust(build(FR3, NEAR, 300))
    assert_finds(found, NEAR, 1e-3, 1e-3)
    np.testing.assert_allclose(found.range_m, [12, 3.8], rtol=1e-3)
    np.testing.assert_allclose(found.strength, [1, 0.8], rtol=1e-3)


@pytest.mark.parametrize("errors", [(0, 0), (0.5, 5)])
def test_deviations_match_the_errors(errors):
    path = (25.0, 60.0, 1.5, 1.0)
    scores = []
    for seed in range(60):
        found = robust(build(SMALL[:1], [path], 10, seed, errors=errors))
        error = np.array([found.angle_deg[0], found.delay_ns[0], found.range_m[0]]) - path[:3]
        scores.append(error / [found.angle_std_deg[0], found.delay_std_ns[0], found.range_std_m[0]])
    # The RMS of 60 unit Gaussians has a standard deviation of 0.09.
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.3)


@pytest.mark.parametrize("n_antennas", [3, 4, 8])
def test_few_unequal_antennas(n_antennas):
    for seed, snr_db in enumerate([20, 25, 30, 35]):
        found = robust(build(wifi(n_antennas), FAR, snr_db, seed, errors=(1, 5)))
        assert_finds(found, FAR, angle_deg=5)


def test_antenna_errors_do_not_hide_a_path_at_the_same_delay():
    paths = [(20.0, 50.0, 1e6, 1.0), (-30.0, 50.0, 1e6, 0.6)]
    assert_finds(robust(build(wifi(8), paths, 25, errors=(0.5, 3))), paths, angle_deg=2)


def test_dense_multipath_does_not_hide_many_paths_from_few_antennas():
    paths = [(-50.0 + 37 * n % 100, 20.0 + 18 * n, 1e6, 1 - 0.05 * n) for n in range(7)]
    assert_finds(robust(build(wifi(4), paths, 30)), paths, angle_deg=1.5)


def test_a_long_array_with_a_source_nearer_than_its_length():
    found = robust(build([(7e9, 3e6, 256, 64)], NEAR, -10))
    assert_finds(found, NEAR)
    np.testing.assert_allclose(found.range_m, [12, 3.8], rtol=0.02)


@pytest.mark.parametrize("angle_deg", [-65.0, -20.0, 44.0])
def test_one_array_for_two_bands_has_no_grating_lobes(angle_deg):
    plans = [(2.412e9, 312.5e3, 3, 64), (5.18e9, 312.5e3, 3, 128)]
    paths = [(angle_deg, 70.0, 1e6, 1.0)]
    assert_finds(robust(build(plans, paths, 20, spacing_m=0.0621)), paths, 1, 1)


@pytest.mark.parametrize("squint", [False, True])
@pytest.mark.parametrize("angle_deg", [-84.0, 81.0])
def test_near_endfire(angle_deg, squint):
    paths = [(angle_deg, 70.0, 1e6, 1.0)]
    assert_finds(robust(build(SMALL, paths, 20, squint=squint)), paths)


@pytest.mark.parametrize("offset_ns", [(0, -7), (0, 31)])
def test_bands_many_cells_apart(offset_ns):
    found = robust(build(SMALL, FAR, 10, offset_ns=offset_ns))
    assert_finds(found, FAR)
    np.testing.assert_allclose(found.timing_offset_ns, offset_ns, atol=0.1)


def test_unequal_bands_and_a_choice_of_them():
    capture = build([(7e9, 3e6, 24, 48), (10e9, 1e6, 5, 90), (14e9, 4e6, 12, 20)], FAR, 15)
    assert_finds(robust(capture), FAR)
    alone = robust(capture, bands_ghz=[14])
    assert_finds(alone, FAR)
    assert alone.timing_offset_ns.tolist() == [0]


@pytest.mark.parametrize(
    "pilots",
    [
        np.arange(48) % 2,
        (np.arange(48) > 5) & (np.abs(np.arange(48) - 24) > 2),
        1 + np.arange(48) % 3,
    ],
)
def test_empty_and_unequal_tones(pilots):
    paths = [(20.0, 30.0, 1e6, 1.0), (-40.0, 90.0, 1e6, 0.5)]
    found = robust(build(SMALL, paths, 15, pilots=pilots), grid=Grid(max_delay_ns=120))
    assert_finds(found, paths)


def test_many_tones():
    assert_finds(robust(build([(3.5e9, 30e3, 16, 3276)], FAR, 0)), FAR)


def test_negative_delays():
    early = [(20.0, -15.0, 1e6, 1.0)]
    capture = build(wifi(4), early, 30)
    assert_finds(robust(capture, grid=Grid(min_delay_ns=-50)), early)
    missed = robust(capture)
    assert len(missed) == 0
    assert "beyond the grid" in missed.model


@pytest.mark.parametrize("delay_ns", [-90.0, 240.0, 500.0])
def test_a_strong_path_off_the_grid_leaves_no_ghosts(delay_ns):
    capture = build([(5.8e9, 1.25e6, 16, 64)], [*FAR, (5.0, delay_ns, 1e6, 1.0)], 25)
    assert_finds(robust(capture), FAR)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("jitter_ns", [0, 0.5, 30])
def test_snapshots_with_their_own_timing(jitter_ns, fading):
    snapshot_ns = np.random.default_rng(1).uniform(-jitter_ns, jitter_ns, 100)
    snapshot_ns[0] = 0
    capture = build(wifi(6), FAR, 20, snapshot_ns=snapshot_ns, fading=fading, errors=(0.5, 3))
    found = robust(capture)
    assert_finds(found, FAR, angle_deg=2)
    assert ("per snapshot" in found.model) == (jitter_ns > 0)
    assert np.median(np.abs(found.timing_offset_ns - snapshot_ns)) < 0.15


@pytest.mark.parametrize("fading", [False, True])
def test_snapshots_add_up(fading):
    paths = FAR[:1]
    capture = build(wifi(6), paths, -21, snapshot_ns=np.zeros(100), fading=fading)
    assert_finds(robust(capture), paths, 2, 1.5)


def test_noise_gives_paths_at_about_the_stated_rate():
    captures = [build(SMALL[:1], [], 0, seed) for seed in range(200)]
    alarms = sum(len(robust(capture, false_alarm=0.1)) > 0 for capture in captures)
    assert 7 <= alarms <= 35


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_known_count_is_honoured(count):
    found = robust(replace(build(SMALL, FAR, 10), n_paths=count))
    assert len(found) == count
    np.testing.assert_allclose(found.delay_ns[:2], [50, 120][:count], atol=0.5)


def test_reaching_max_paths_is_not_convergence():
    found = robust(build(SMALL, FAR, 10), max_paths=1)
    assert_finds(found, FAR[:1])
    assert not found.converged


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_unit_does_not_matter(scale):
    capture = build(SMALL, FAR, 10)
    scaled = Capture(tuple(replace(band, y=band.y * scale) for band in capture.bands))
    np.testing.assert_allclose(robust(scaled).delay_ns, robust(capture).delay_ns, atol=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_odd_sizes_give_an_estimate(seed):
    rng = np.random.default_rng(seed)
    plans = [(5e9, 1e6, rng.choice([2, 3, 9]), rng.choice([2, 3, 8, 30]))]
    plans += [(7e9, 2e6, rng.choice([1, 2, 13]), rng.choice([1, 4, 20]))] * rng.integers(2)
    snapshot_ns = np.zeros(rng.choice([1, 2, 70]))
    capture = build(plans, FAR, rng.choice([-20, 20, 300]), seed, snapshot_ns=snapshot_ns)
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        found = robust(capture)
    assert len(found) <= 2
    assert (found.delay_std_ns > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"false_alarm": 0}, "false_alarm"),
        ({"max_paths": 0}, "max_paths"),
        ({"max_paths": 2.5}, "whole number"),
        ({"grid": Grid(max_delay_ns=900)}, "alias"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        robust(build(wifi(4), FAR, 10), **options)


def test_a_window_of_too_many_cells_is_refused():
    with pytest.raises(InputError, match=r"narrow grid\.min_delay_ns"):
        robust(build([(3.5e9, 30e3, 2, 3276)], FAR, 0), grid=Grid(max_delay_ns=20_000))


@pytest.mark.slow
def test_few_antennas_doubt_the_errors_that_they_cannot_see():
    """The slope of the phases turns the angle, and only two other shapes tell of their spread."""
    errors = []
    for seed in range(60):
        found = robust(build(wifi(4), FAR, 25, seed, errors=(1, 5)))
        errors.append((found.angle_deg[0] - FAR[0][0]) / found.angle_std_deg[0])
    assert 0.8 <= np.mean(np.abs(errors) < 1.96) <= 0.99
