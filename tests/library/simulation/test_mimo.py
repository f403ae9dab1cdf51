"""An array at the user and timed snapshots, against distances that are measured in space."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    CdlScene,
    Channel,
    DenseMultipath,
    FixedScene,
    InputError,
    PairScene,
    Pattern,
    RandomScene,
    Scoring,
    System,
    simulate,
)
from admm_cms.simulation.scenes.own import OwnScene

C = 299_792_458.0
SMALL = System(n_antennas=3, n_rows=2, n_subcarriers=8)
MIMO = replace(SMALL, n_tx_antennas=3, n_tx_rows=2, n_snapshots=3, snapshot_interval_s=1e-3)


def unit(azimuth_deg, elevation_deg=0):
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


def test_a_capture_follows_the_distances_between_moving_antennas():
    user, scatterer = np.array([4e3, 1e3, -500]), np.array([5e3, -2e3, 900])
    points = np.array([user, scatterer])
    length_m = np.linalg.norm(points, axis=1) + np.linalg.norm(points - user, axis=1)
    scene = FixedScene(
        angle_deg=tuple(np.degrees(np.arctan2(points[:, 1], points[:, 0]))),
        elevation_deg=tuple(np.degrees(np.arcsin(points[:, 2] / np.linalg.norm(points, axis=1)))),
        delay_ns=tuple(length_m / C * 1e9),
        relative_power_db=-3,
        user_heading_deg=150,
        user_course_deg=-100,
        user_speed_m_s=7,
    )
    capture, truth = simulate(replace(MIMO, wavefront="spherical"), scene, snr_db=200)
    np.testing.assert_allclose(truth.user_position_m, user)
    turn = np.array([unit(150), unit(240), [0, 0, 1]])
    for band, gain in zip(capture.bands, truth.gain, strict=True):
        moved = np.outer(band.snapshot_time_s, 7 * unit(-100))
        tx = (user + moved[:, None] + band.tx_antenna_position_m @ turn)[:, :, None]
        rx = band.position_m
        direct_m = np.linalg.norm(tx - rx, axis=-1)
        bounce_m = np.linalg.norm(tx - scatterer, axis=-1) + np.linalg.norm(rx - scatterer, axis=-1)
        lengths_m = np.stack([direct_m, bounce_m], axis=-1)
        offset_hz = band.subcarrier_spacing_hz * np.arange(8)
        cycles = band.carrier_hz * lengths_m[..., None, :] + np.outer(offset_hz, length_m)
        expected = np.exp(-2j * np.pi * cycles / C) @ gain
        np.testing.assert_allclose(band.y / band.pilots, expected, atol=1e-3 * abs(gain[0]))


@pytest.mark.parametrize("trial", range(5))
def test_a_random_scenes_paths_meet_at_its_user(trial):
    scene = RandomScene(direct_path=trial % 2 == 0, user_course_deg=30)
    paths = scene.draw(replace(MIMO, wavefront="spherical"), np.random.default_rng(trial))
    assert paths.delay_ns.size == 3 + scene.direct_path
    leaving = unit(paths.departure_deg + paths.user_heading_deg, paths.departure_elevation_deg)
    length_m = paths.delay_ns * 1e-9 * C
    # The user is at s u - (L - s) v, for some s.
    across = paths.user_position_m + length_m[:, None] * leaving
    np.testing.assert_allclose(np.cross(across, paths.direction + leaving), 0, atol=1e-9)
    np.testing.assert_allclose(paths.speed_m_s, 10 * leaving @ unit(30), atol=1e-12)


def test_a_random_user_turns_so_that_few_paths_graze_its_array():
    def grazing_share(scene):
        draws = [scene.draw(MIMO, np.random.default_rng(seed)) for seed in range(100)]
        return np.mean([np.abs(paths.departure[:, 0]) < np.sin(np.radians(15)) for paths in draws])

    assert grazing_share(RandomScene()) < grazing_share(RandomScene(max_user_turn_deg=0)) / 5
    draws = [RandomScene().draw(MIMO, np.random.default_rng(seed)) for seed in range(100)]
    assert np.abs([paths.departure_elevation_deg for paths in draws]).max() <= 60


# Its elevations are fixed, since those of steep departures are drawn again.
LEVEL = RandomScene(min_elevation_deg=0, max_elevation_deg=0)


@pytest.mark.parametrize("scene", [LEVEL, CdlScene(), PairScene(), FixedScene()])
def test_the_users_array_and_motion_change_no_other_draw(scene):
    plain, mimo = (simulate(system, scene, power_dbm=0, trial=2)[1] for system in (SMALL, MIMO))
    assert plain.departure_deg is plain.speed_m_s is None
    assert mimo.departure_deg.size == mimo.speed_m_s.size == plain.delay_ns.size
    for name in "angle_deg", "elevation_deg", "delay_ns", "gain":
        np.testing.assert_array_equal(getattr(mimo, name), getattr(plain, name))


def test_all_impairments_leave_noise_and_a_tail_that_is_new_at_each_transmit_antenna():
    system = replace(
        MIMO,
        n_subcarriers=64,
        wavefront="spherical",
        beam_squint=True,
        phase_error_deg=20,
        timing_offset_ns=(0, 2),
    )
    capture, truth = simulate(system, FixedScene(dense=DenseMultipath(power_db=-20)), snr_db=20)
    band = capture.bands[1]
    rest = (band.y / band.pilots - truth.noiseless(band)).reshape(18, -1)
    covariance = rest @ rest.conj().T / 384 / (band.noise_var + truth.reception[1].dense.power)
    assert covariance.trace().real / 18 == pytest.approx(1, abs=0.1)
    assert np.abs(covariance - np.diag(covariance.diagonal())).max() < 0.25


def test_the_users_pattern_turns_with_it():
    system = replace(SMALL, tx_pattern=Pattern(beamwidth_deg=60))
    gains = [
        simulate(system, FixedScene(user_heading_deg=heading), power_dbm=0)[1].gain[0, 0]
        for heading in (None, 180, 150)
    ]
    np.testing.assert_allclose(20 * np.log10(np.abs(gains / gains[0])), [0, 0, -3], atol=1e-9)


@pytest.mark.parametrize("array_at", ["base_station", "user"])
def test_the_line_of_sight_of_a_cdl_model(array_at):
    scene = CdlScene(model="D", array_at=array_at, user_course_deg=180)
    paths = scene.draw(MIMO, np.random.default_rng(0))
    assert paths.departure_deg[0] == 0
    assert paths.departure_elevation_deg[0] == pytest.approx(-paths.elevation_deg[0])
    assert paths.speed_m_s[0] == pytest.approx(10 * np.sin(np.radians(81.5)))


@pytest.mark.parametrize("name", ["departure_deg", "speed_m_s"])
def test_paths_are_one_target_only_if_no_axis_resolves_them(name):
    capture, _ = simulate(MIMO, snr_db=0)
    for values, expected in ([0, 2], [1]), ([0, 40], [0, 40]):
        truth = Channel([5, 5], [30, 30], np.ones((2, 2)), **{name: values})
        found = getattr(Scoring().targets(capture, truth), name)
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "scene", "message"),
    [
        ({"snapshot_interval_s": 2e-3}, RandomScene(), "aliases at 10 GHz"),
        ({}, FixedScene(user_speed_m_s=70), "faster ones alias"),
        ({}, PairScene(separation_m_s=-70), "faster ones alias"),
        ({"n_snapshots": 1}, FixedScene(), "no effect on one snapshot"),
        ({"n_snapshots": 900}, FixedScene(), "holds each delay still"),
        ({"n_tx_antennas": 32, "wavefront": "spherical"}, FixedScene(), "only at the receiver"),
        ({}, OwnScene(draw_paths=lambda *_: Channel(0, 9, 1, speed_m_s=3)), "has no departure_deg"),
        ({}, OwnScene(draw_paths=lambda *_: Channel(0, 9, 1, departure_deg=3)), "no path moves"),
    ],
)
def test_warnings(change, scene, message):
    assert not FixedScene().warnings(MIMO, None)
    (warning,) = scene.warnings(replace(MIMO, **change), None)
    assert message in warning


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snapshot_interval_s": 1}, "in seconds"),
        ({"snapshot_interval_s": 0}, "snapshot_interval_s"),
        ({"n_tx_antennas": 2.5}, "whole number"),
        ({"n_tx_antennas": (1, 2), "n_tx_rows": 1}, "only some bands"),
        ({"tx_antenna_spacing_m": 20}, "in metres"),
        ({"n_tx_antennas": 4000, "n_tx_rows": 4000}, "too many samples"),
    ],
)
def test_wrong_settings_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(MIMO, **change)
