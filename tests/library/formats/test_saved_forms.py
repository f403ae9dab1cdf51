"""MATLAB logs, frequency vectors, flattened axes and swapped halves, as people save them."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from admm_cms import Capture, InputError, PathFile, nomp, read_capture
from builders import gaussian

PLAN = {"carrier_hz": 5.8e9, "subcarrier_spacing_hz": 1e6}
PACKETS = gaussian(np.random.default_rng(0), 40, 3, 10)


def save_v7(file, records, as_cells):
    if as_cells:
        log = np.array(records, object)
    else:
        log = np.zeros(len(records), [(name, object) for name in records[0]])
        for k, record in enumerate(records):
            log[k] = tuple(record.values())
    savemat(file, {"log": log}, do_compression=True)


def save_v73(file, records, as_cells):
    def put(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            for field, content in value.items():
                put(struct, field, content)
            return struct
        node = group.create_dataset(name, data=np.atleast_2d(value).T if np.size(value) else [0, 0])
        node.attrs["MATLAB_class"] = np.bytes_("double")
        if not np.size(value):
            node.attrs["MATLAB_empty"] = 1
        return node

    def refer(name, values):
        refs = [[put(pool, f"{len(pool)}", value).ref] for value in values]
        return root.create_dataset(name, data=np.array(refs, h5py.ref_dtype))

    with h5py.File(file, "w", userblock_size=512) as root:
        pool = root.create_group("#refs#")
        if as_cells:
            refer("log", records).attrs["MATLAB_class"] = np.bytes_("cell")
        for field in [] if as_cells else records[0]:
            refer(f"log/{field}", [record[field] for record in records])
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[(save, cells) for save in (save_v7, save_v73) for cells in (False, True)])
def read_log(request, tmp_path):
    def read(records, **keys):
        save, as_cells = request.param
        save(tmp_path / "log.mat", records, as_cells)
        return read_capture(tmp_path / "log.mat", **keys)

    return read


def test_the_entries_of_a_log_are_the_snapshots(read_log):
    records = [{"t": 1e-3 * k, "rx": {"csi": y}} | PLAN for k, y in enumerate(PACKETS)]
    records[0]["rx"]["csi"] = np.zeros((0, 0))
    (band,) = read_log(records, y="log/rx/csi", snapshot_time_s="log/t").bands
    assert np.array_equal(band.y[1:], PACKETS[1:])
    assert not band.has_data[0]
    assert band.carrier_hz == 5.8e9
    assert band.time_s[-1] == pytest.approx(0.039)


@pytest.mark.parametrize("axes", ["0,subcarrier,antenna", "snapshot,0,subcarrier,antenna", None])
def test_the_axes_of_a_log_may_leave_the_snapshots_out(read_log, axes):
    records = [{"csi": y.T[None]} for y in PACKETS[:4]]
    capture = read_log(records, y="csi", axes=axes, pilots=np.ones(10), **PLAN)
    assert np.array_equal(capture.bands[0].y, PACKETS[:4])


def test_entries_with_carriers_of_their_own_are_bands(read_log):
    records = [PLAN | {"y": PACKETS[k], "carrier_hz": 7e9 + 3e9 * k} for k in range(2)]
    assert np.array_equal([band.y for band in read_log(records).bands], PACKETS[:2])


def test_a_log_whose_packets_differ_is_refused(read_log):
    records = [{"y": y} | PLAN for y in PACKETS[:4]]
    with pytest.raises(InputError, match=r"\(3, 10\) in 4 .* \(2, 10\) in entry 4"):
        read_log([*records, {"y": PACKETS[0, :2]} | PLAN])
    with pytest.raises(InputError, match="carrier_hz changes from one entry"):
        read_log([*records, records[0] | {"carrier_hz": 2.4e9}])


def test_a_log_beside_a_plain_capture_is_passed_over(tmp_path):
    log = np.zeros(3, [("pilots", float), ("noise_var", float), ("y", float)])
    savemat(tmp_path / "a.mat", {"y": PACKETS[0], "log": log} | PLAN)
    assert read_capture(tmp_path / "a.mat").bands[0].noise_var is None


def swept(frequency_hz):
    """Tones x antennas: one path at 20 degrees and 60 ns."""
    cycles = np.add.outer(frequency_hz * 60e-9, np.arange(8) * np.sin(np.radians(20)) / 2)
    return np.exp(-2j * np.pi * cycles) + 0.01 * gaussian(np.random.default_rng(0), *cycles.shape)


EVEN = np.linspace(5e9, 5.1e9, 32)


@pytest.mark.parametrize(
    ("true_hz", "saved"),
    [
        (EVEN, lambda f: f[:, None]),
        (EVEN, lambda f: f.astype(np.float32)),
        (EVEN[::-1], lambda f: f.round(-5)),
        (np.delete(EVEN, [3, 4, 15, 20]), lambda f: f.round(-3)),
        (5e9 + 1e6 * np.cumsum([2, 3, 5, 7, 2, 11, 3, 13, 5, 17, 4, 9]), lambda f: f),
    ],
)
def test_a_vector_of_frequencies(tmp_path, true_hz, saved):
    savemat(tmp_path / "a.mat", {"S21": swept(true_hz), "f": saved(true_hz)})
    with pytest.raises(InputError, match=r"capture\.y=S21 capture\.frequency_hz=f"):
        read_capture(tmp_path / "a.mat")
    found = nomp(read_capture(tmp_path / "a.mat", y="S21", frequency_hz="f"))
    assert [*found.angle_deg, *found.delay_ns] == pytest.approx([20, 60], abs=0.05)


def test_coarse_rounding_gets_a_warning():
    with pytest.warns(UserWarning, match="rounded to 1e.06 Hz"):
        capture = Capture.from_arrays(swept(EVEN).T, frequency_hz=EVEN.round(-6))
    assert nomp(capture).delay_ns == pytest.approx([60], abs=0.2)


def test_frequencies_for_each_band():
    y, frequency_hz = [swept(EVEN).T, swept(EVEN[:9] + 2e9).T], [EVEN, EVEN[:9] + 2e9]
    bands = Capture.from_arrays(y, frequency_hz=frequency_hz).bands
    assert [band.first_tone_hz for band in bands] == pytest.approx([5e9, 7e9])
    assert bands[0].carrier_hz == pytest.approx(5.05e9)


@pytest.mark.parametrize(
    ("frequency_hz", "cause"),
    [(np.geomspace(5e9, 6e9, 32), "uneven"), (EVEN / 1e9, "in Hz"), (EVEN.round(-7), "twice")],
)
def test_frequencies_that_cannot_be_used(frequency_hz, cause):
    with pytest.raises(InputError, match=cause):
        Capture.from_arrays(swept(EVEN).T, frequency_hz=frequency_hz)


@pytest.mark.parametrize("axes", ["1(2)*antenna(3)*subcarrier", "1*antenna(3)*subcarrier(10)"])
@pytest.mark.parametrize("shape", [(60,), (1, 60), (60, 1)])
def test_a_pick_within_a_flattened_axis(axes, shape):
    capture = Capture.from_arrays(PACKETS[:2].reshape(shape), axes=axes, **PLAN)
    assert np.array_equal(capture.bands[0].y, PACKETS[1])


@pytest.mark.parametrize("count", [9, 10])
@pytest.mark.parametrize("swap", ["fftshift", "ifftshift"])
def test_either_swap_of_the_halves_is_undone(swap, count):
    y = PACKETS[0, :, :count]
    capture = Capture.from_arrays(getattr(np.fft, swap)(y, -1), fft_order=swap, **PLAN)
    assert np.array_equal(capture.bands[0].y, y)


def test_an_older_deepmimo_is_named(tmp_path):
    file = tmp_path / "BS1_UE_0-3.mat"
    channels = np.array([{"p": np.ones((8, 2))}] * 3)
    savemat(file, {"channels": channels, "rx_locs": np.zeros((3, 5)), "tx_loc": np.zeros(3)})
    for read in PathFile(file=str(file)).load, PathFile(file=str(tmp_path)).load:
        with pytest.raises(InputError, match=r"DeepMIMO 3.*deepmimo\.convert"):
            read()
    with pytest.raises(InputError, match="DeepMIMO 3"):
        read_capture(file)


def test_a_damaged_number_type_is_not_read(tmp_path):
    """h5py gives this real part 16 bytes, over the imaginary part. Reading it corrupts memory."""
    odd, pair = h5py.h5t.IEEE_F64LE.copy(), h5py.h5t.create(h5py.h5t.COMPOUND, 16)
    odd.set_ebias(1100)
    pair.insert(b"real", 0, odd)
    pair.insert(b"imag", 8, h5py.h5t.IEEE_F64LE)
    with h5py.File(tmp_path / "a.h5", "w") as root:
        h5py.h5d.create(root.id, b"y", pair, h5py.h5s.create_simple((3, 10)))
    with pytest.raises(InputError, match=r"names|damaged"):
        read_capture(tmp_path / "a.h5", **PLAN)


@pytest.mark.parametrize("count", [56, 64, 85])
def test_rounding_by_over_half_a_step(count):
    true_hz = np.linspace(5e9, 5.1e9, count)
    with pytest.warns(UserWarning, match="rounded to 1e.06 Hz"):
        capture = Capture.from_arrays(swept(true_hz).T, frequency_hz=true_hz.round(-6))
    assert nomp(capture).delay_ns == pytest.approx([60], abs=0.2)


@pytest.mark.parametrize("empty", [[28], [7, 21, 28, 35, 49]])
def test_empty_tones_are_not_taken_for_rounding(empty):
    true_hz = np.delete(5e9 + 1e6 * np.arange(57), empty)
    (band,) = Capture.from_arrays(swept(true_hz).T, frequency_hz=true_hz).bands
    assert band.subcarrier_spacing_hz == 1e6


def test_a_few_packets_with_stray_nan_are_lost():
    y, options = PACKETS.copy(), PLAN | {"axes": "snapshot,antenna,subcarrier"}
    y[..., 0] = y[5] = y[7, 1, 2] = y[9, :, 4] = np.nan
    with pytest.warns(UserWarning, match="2 snapshot.* The first is 7"):
        (band,) = Capture.from_arrays(y, **options).bands
    assert np.flatnonzero(~band.has_snapshot).tolist() == [5, 7, 9]
    y[::2, 0, 3] = np.nan
    with pytest.raises(InputError, match="NaN for only some"):
        Capture.from_arrays(y, **options)


def test_the_suggested_axes_fit_the_frequencies(tmp_path):
    np.savez(tmp_path / "a.npz", y=PACKETS, frequency_hz=EVEN[:10])
    with pytest.raises(InputError, match=r"suggest axes=\[snapshot,antenna,subcarrier\]"):
        read_capture(tmp_path / "a.npz")
