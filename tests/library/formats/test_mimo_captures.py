"""Capture files with an array at the user and with timed snapshots, and their warnings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from admm_cms import Capture, Grid, InputError, diagnose, nomp, read_capture, write_capture

C, CARRIER_HZ, SPACING_HZ = 299_792_458.0, 7e9, 2e6
WAVELENGTH_M = C / CARRIER_HZ
PLAN = {"carrier_hz": CARRIER_HZ, "subcarrier_spacing_hz": SPACING_HZ}
TIME_S = 4e-4 * np.arange(6)
ORDER = "snapshot,tx_antenna,antenna,subcarrier"


def panel(rows, columns, step=0.5):
    z, y = np.meshgrid(np.arange(rows), np.arange(columns), indexing="ij")
    return step * WAVELENGTH_M * np.stack([0 * y, y, z], axis=-1)


def channel(tx_m, time_s=TIME_S, speed_m_s=9.0):
    """One path: 20 degrees, 50 ns, and leaving at -30 degrees with an elevation of 10."""
    az, el = np.radians([-30, 10])
    leaving = tx_m @ [np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)]
    cycles = np.add.outer(speed_m_s * time_s, leaving) / WAVELENGTH_M
    cycles = np.add.outer(cycles, -0.5 * np.arange(4) * np.sin(np.radians(20)))
    cycles = np.add.outer(cycles, -np.arange(16) * SPACING_HZ * 50e-9)
    noise = np.random.default_rng(0).normal(size=(2, *cycles.shape))
    return np.exp(2j * np.pi * cycles) + 0.02 * (noise[0] + 1j * noise[1])


def built(tx_m, time_s=TIME_S, y=None):
    y = channel(tx_m, time_s) if y is None else y
    return Capture.from_arrays(y, tx_antenna_position_m=tx_m, snapshot_time_s=time_s, **PLAN)


def assert_right(capture):
    found = nomp(capture)
    names = "angle_deg", "delay_ns", "departure_deg", "departure_elevation_deg", "speed_m_s"
    values = np.ravel([getattr(found, name) for name in names])
    assert values == pytest.approx([20, 50, -30, 10, 9], abs=0.2)
    assert diagnose(capture, Grid(), found) == []


def test_a_matlab_file_with_rows_and_columns_of_transmit_antennas(tmp_path):
    tx_m = panel(2, 3)
    arrays = {"H": channel(tx_m).T, "ue": tx_m, "t": TIME_S[:, None]}
    savemat(tmp_path / "a.mat", arrays | PLAN)
    axes = "subcarrier,antenna,tx_antenna,tx_antenna,snapshot"
    keys = {"y": "H", "tx_antenna_position_m": "ue", "snapshot_time_s": "t"}
    assert_right(read_capture(tmp_path / "a.mat", axes=axes, **keys))


def test_the_sizes_show_our_own_order_or_a_warning_says_that_they_do_not(tmp_path):
    tx_m = panel(3, 3).reshape(-1, 3)
    arrays = {"snapshot_time_s": TIME_S} | PLAN
    np.savez(tmp_path / "a.npz", y=channel(tx_m), tx_antenna_position_m=tx_m, **arrays)
    assert_right(read_capture(tmp_path / "a.npz"))
    np.savez(tmp_path / "a.npz", y=channel(tx_m[:4]), tx_antenna_position_m=tx_m[:4], **arrays)
    with pytest.warns(UserWarning, match="ambiguous.*tx_antenna,antenna"):
        read_capture(tmp_path / "a.npz")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("n_times", [1, 6])
@pytest.mark.parametrize("second_tx", [None, 6, 4])
def test_what_is_written_is_read_back(tmp_path, suffix, n_times, second_tx):
    tx_m = panel(2, 3).reshape(-1, 3)
    counts = [6] if second_tx is None else [6, second_tx]
    capture = Capture(tuple(built(tx_m[:n], TIME_S[:n_times]).bands[0] for n in counts))
    write_capture(tmp_path / f"a.{suffix}", capture)
    again = read_capture(tmp_path / f"a.{suffix}")
    assert again.parameters == capture.parameters
    for band, other in zip(capture.bands, again.bands, strict=True):
        for name in "y", "tx_antenna_position_m", "time_s":
            assert np.array_equal(getattr(band, name), getattr(other, name))


@pytest.mark.parametrize("shape", [(1, 8, 8), (2, 8, 8), (2, 2, 2), (1, 9, 4)])
def test_our_own_files_say_their_axes(tmp_path, shape):
    y = np.random.default_rng(0).normal(size=shape) + 1j
    carriers = [7e9, 1e10][: len(y)]
    capture = Capture.from_arrays(y, carrier_hz=carriers, subcarrier_spacing_hz=1e6)
    write_capture(tmp_path / "a.npz", capture)
    assert np.array_equal([band.y for band in read_capture(tmp_path / "a.npz").bands], y)


def test_transmit_antennas_without_positions_are_a_line_with_a_warning():
    y = channel(-panel(1, 3)[0])
    with pytest.warns(UserWarning, match="uniform line at half a wavelength"):
        capture = Capture.from_arrays(y, axes=ORDER, **PLAN)
    cone_deg = np.degrees(np.arcsin(-0.5 * np.cos(np.radians(10))))
    assert nomp(capture).departure_deg == pytest.approx([cone_deg], abs=0.2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tx_antenna_position_m": panel(1, 5)[0]}, r"tx_antenna_position_m must be .* 2 antennas"),
        ({"tx_antenna_position_m": 1e3 * panel(1, 2)[0]}, "tx_antenna_position_m .* in metres"),
        ({"snapshot_time_s": TIME_S[:4]}, "4 times, but y has 6"),
        ({"snapshot_time_s": np.arange(6)}, "in seconds"),
        ({"axes": "snapshot,snapshot,antenna,subcarrier"}, "has no tx_antenna"),
    ],
)
def test_what_does_not_fit_is_refused(changes, cause):
    given = {"axes": ORDER, "tx_antenna_position_m": panel(1, 2)[0], "snapshot_time_s": TIME_S}
    with pytest.raises(InputError, match=cause):
        Capture.from_arrays(channel(panel(1, 2)[0]), **given | changes, **PLAN)


def test_slow_snapshots_and_a_sparse_user_array_get_warnings():
    (slow,) = diagnose(built(panel(1, 2)[0], 10 * TIME_S))
    assert f"speeds apart only within +-{WAVELENGTH_M / 8e-3:.3g} m/s" in slow
    (sparse,) = diagnose(built(panel(1, 3, step=1.2)[0]))
    assert "departures" in sparse
    assert "1.20 wavelengths apart" in sparse


def test_a_speed_near_the_limit_gets_a_warning():
    tx_m = panel(1, 2)[0]
    capture = built(tx_m, y=channel(tx_m, speed_m_s=60))
    (warning,) = diagnose(capture, Grid(), nomp(capture))
    assert "-47.1 m/s is near the limit" in warning


def test_packets_that_do_not_keep_their_phase_get_a_warning():
    tx_m = panel(1, 2)[0]
    jumps = np.exp(2j * np.pi * np.random.default_rng(1).random((6, 1, 1, 1)))
    capture = built(tx_m, y=channel(tx_m) * jumps)
    assert "snapshot_time_s=null" in " ".join(diagnose(capture, Grid(), nomp(capture)))


@pytest.mark.parametrize(
    ("cause", "speed_m_s", "mirror"),
    [("too fast for the snapshot interval", -30, 1), ("check tx_antenna_position_m", 9, -1)],
)
def test_bands_that_disagree_at_the_users_end_do_not_blame_the_receiver(cause, speed_m_s, mirror):
    tx_m = panel(1, 4)[0]
    second = built(tx_m, y=channel(mirror * tx_m, speed_m_s=speed_m_s)).bands[0]
    capture = Capture((*built(tx_m).bands, replace(second, carrier_hz=1.001 * CARRIER_HZ)))
    warnings = " ".join(diagnose(capture, Grid(), nomp(capture)))
    assert cause in warnings
    assert "check antenna_" not in warnings
