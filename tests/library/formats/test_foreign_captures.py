"""Captures as other people's programs save them."""

import struct
import zlib
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from test_capture_files import FORMATS

from admm_cms import Band, Capture, Grid, InputError, nomp, read_capture, write_capture
from admm_cms.formats.containers import load_variables
from builders import gaussian

PLAN = {"carrier_hz": 5.8e9, "subcarrier_spacing_hz": 312.5e3}
Y = gaussian(np.random.default_rng(0), 5, 3, 8)


def save_hdf5(file, arrays):
    with h5py.File(file, "w") as root:
        for name, value in arrays.items():
            if isinstance(value, dict):
                root.create_group(name).update(value)
            else:
                root[name] = value


SAVERS = FORMATS | {"h5": save_hdf5}


@pytest.fixture(params=["npz", "v7.mat", "v73.mat", "h5"])
def save(request, tmp_path):
    def write(**arrays):
        file = tmp_path / f"c.{request.param}"
        SAVERS[request.param](file, arrays)
        return file

    return write


def path(index, delay_ns=100):
    """A path at 20 degrees on four antennas."""
    cycles = np.arange(4)[:, None] * np.sin(np.radians(20)) / 2 + index * 312.5e-6 * delay_ns
    return np.exp(-2j * np.pi * cycles)


def assert_finds_the_path(capture, delay_ns=100):
    estimate = nomp(capture, grid=Grid(min_delay_ns=-200))
    np.testing.assert_allclose([*estimate.angle_deg, *estimate.delay_ns], [20, delay_ns], atol=1e-3)


LAYOUTS = {
    "snapshot,antenna,subcarrier": Y,
    "[Subcarriers, Snapshots, Antennas]": Y.transpose(2, 0, 1),
    "snapshot,subcarrier,antenna,1": np.stack([Y.mT * 0, Y.mT], -1),
    "antenna(3)*subcarrier,snapshot": Y.reshape(5, 24).T,
    "snapshot,subcarrier(8)*antenna": Y.mT.reshape(5, 24),
    "snapshot,antenna,subcarrier,complex": np.stack([Y.real, Y.imag], -1),
    "snapshot,antenna,subcarrier,0": Y,
    "snapshot,-antenna,subcarrier": Y[:, ::-1],
    "snapshot,band,antenna,snapshot,subcarrier": Y.reshape(5, 1, 3, 1, 8),
}


@pytest.mark.parametrize("axes", LAYOUTS)
def test_layouts(save, axes):
    capture = read_capture(save(CSI=LAYOUTS[axes], fc=5.8e9), axes=axes, y="csi", **PLAN)
    np.testing.assert_array_equal(capture.bands[0].y, Y)
    direct = Capture.from_arrays(LAYOUTS[axes], axes=axes, **PLAN)
    np.testing.assert_array_equal(direct.snapshot(3).bands[0].y, Y[3])


def test_an_npy_file_is_y(tmp_path):
    np.save(tmp_path / "c.npy", path(np.arange(30)))
    assert_finds_the_path(read_capture(tmp_path / "c.npy", **PLAN))


@pytest.mark.parametrize("kind", ["v6.mat", "v7.mat", "v73.mat", "h5"])
def test_structs_and_groups(tmp_path, kind):
    file, runs = tmp_path / kind, {"a": {"y": Y[0]}, "b": {"y": Y[1], "fc": 5.8e9}}
    SAVERS[kind](file, {"run": {"y": Y[0]} | PLAN})
    np.testing.assert_array_equal(read_capture(file).bands[0].y, Y[0])
    SAVERS[kind](file, runs)
    with pytest.raises(InputError, match="has both a/y and b/y"):
        read_capture(file, **PLAN)
    capture = read_capture(file, y=["a.y", "b/y"], **PLAN | {"carrier_hz": [2.4e9, "fc"]})
    np.testing.assert_array_equal([band.y for band in capture.bands], Y[:2])
    assert capture.bands[1].carrier_hz == 5.8e9


def test_hdf5_attributes_are_read_and_links_are_not(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"y": Y[0]})
    with h5py.File(tmp_path / "c.h5", "w") as root:
        root["csi"], root["far"] = Y, h5py.ExternalLink("other.h5", "y")
        root["loop"] = root
        root["csi"].attrs.update(PLAN)
        root.attrs["axes"] = "snapshot,antenna,subcarrier"
    np.testing.assert_array_equal(read_capture(tmp_path / "c.h5", y="csi").bands[0].y, Y)
    with pytest.raises(InputError, match="far must hold numbers, not a link"):
        read_capture(tmp_path / "c.h5", y="far")


def test_conventions_and_empty_tones(save):
    y = path(np.arange(-32, 32), -59)
    y[:, [0, 1, 32, 63]] = np.nan
    file = save(y=np.fft.ifftshift(y, 1).conj(), **PLAN)
    capture = read_capture(file, fft_order=True, conjugate=True)
    assert np.flatnonzero(capture.bands[0].pilots == 0).tolist() == [0, 1, 32, 63]
    assert_finds_the_path(capture, -59)


def test_uneven_tones(save):
    index = np.r_[-28:-1:2, -1, 1:28:2, 28]
    assert_finds_the_path(read_capture(save(y=path(index).T, subcarrier_index=index, **PLAN)))
    many = np.array([path(index)] * 40)
    axes = "snapshot,antenna,subcarrier"
    assert_finds_the_path(Capture.from_arrays(many, subcarrier_index=index, axes=axes, **PLAN))


def test_nan_must_fill_a_tone_or_a_snapshot():
    y = Y.copy()
    y[2] = y[..., 5] = np.nan
    band = Band(y=y, pilots=np.ones(8), **PLAN)
    assert (band.has_data.tolist(), band.pilots[5]) == ([True, True, False, True, True], 0)
    y[0, 1, 3] = np.nan
    with pytest.raises(InputError, match=r"only some antennas or snapshots.*the first being 3"):
        Band(y=y, pilots=np.ones(8), **PLAN)


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("subcarrier_indices", "subcarrier_index"),
        ("scIdx", "subcarrier_index"),
        ("used", "pilots"),
        ("noise_power", "noise_var"),
        ("element_spacing", "antenna_spacing_m"),
        ("n_paths", "n_paths"),
        ("y_0", "y"),
    ],
)
def test_an_array_that_looks_meant_for_us_is_reported(tmp_path, name, role):
    np.savez(tmp_path / "c.npz", y=Y[0], timestamps=[1], **PLAN, **{name: np.ones(8)})
    with pytest.warns(UserWarning, match=f"'{name}' is not used.*capture.{role}") as caught:
        assert read_capture(tmp_path / "c.npz").n_paths is None
    assert len(caught) == 1


def test_none_leaves_an_array_out(save):
    assert (
        read_capture(save(y=Y[0], noise_var=2, **PLAN), noise_var=None).bands[0].noise_var is None
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"no array named y.*csi \(5 x 3 x 8\).*capture.y=csi capture.carrier_hz="),
        ({"y": "h", **PLAN}, r"capture.y: there is no array named h, only: csi \(5 x 3 x 8\)"),
        ({"y": "csi", **PLAN}, r"suggest axes=\[snapshot,antenna,subcarrier\]"),
        ({"y": "csi", "axes": "antenna,subcarrier", **PLAN}, "names 2 axes"),
        ({"y": "csi", "axes": "5,antenna,subcarrier", **PLAN}, "entry 5 of an axis of 5"),
        ({"y": "csi", "axes": "0,0,antenna(3)*subcarrier", **PLAN}, "does not fit an axis of 8"),
        ({"y": "csi", "axes": "band,antenna,subcarrier", **PLAN}, "1 values for 5 bands"),
        ({"y": Y[0], "subcarrier_index": np.arange(8) * 1e6, **PLAN}, "not in Hz"),
        ({"y": Y[0], "subcarrier_index": range(8), "fft_order": True, **PLAN}, "not both"),
        ({"carrier": 1}, "no array carrier: choose from"),
    ],
)
def test_messages_say_what_to_try(save, options, message):
    with pytest.raises(InputError, match=message):
        read_capture(save(csi=Y), **options)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("counts", [(5,), (5, 5), (5, 1)])
def test_snapshots_and_indices_are_written(tmp_path, suffix, counts):
    bands = [Band(y=Y[:count], pilots=Y[0, 0], **PLAN) for count in counts]
    bands[0] = replace(bands[0], subcarrier_index=np.arange(-4, 4))
    write_capture(tmp_path / f"c.{suffix}", Capture(bands, n_paths=2))
    capture = read_capture(tmp_path / f"c.{suffix}")
    assert capture.n_paths == 2
    for read, band in zip(capture.bands, bands, strict=True):
        np.testing.assert_array_equal(read.y, band.y)
        assert read.first_tone_hz == band.first_tone_hz


def matlab_object(name):
    """A `string` as MATLAB stores it: class 17, with no shape, and a compressed element."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    texts = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    packed = zlib.compress(element(14, element(6, struct.pack("<II", 17, 0)) + texts))
    return struct.pack("<II", 15, len(packed)) + packed


def test_matlab_objects_are_passed_over(tmp_path):
    file = tmp_path / "c.mat"
    savemat(file, {"y": Y[0]} | PLAN)
    data = file.read_bytes()
    file.write_bytes(data[:128] + matlab_object(b"note") + data[128:] + matlab_object(b"day"))
    np.testing.assert_array_equal(read_capture(file).bands[0].y, Y[0])
    file.write_bytes(data[:128] + matlab_object(b"note"))
    with pytest.raises(InputError, match=r"no array named y.*note \(a MATLAB object\)"):
        read_capture(file)


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i4", "u8", "f4", "f8", "c8", "c16"])
def test_matlab_numbers_agree_with_scipy(tmp_path, dtype):
    values = (50 * (Y if dtype[0] == "c" else np.abs(Y))).astype(dtype)
    savemat(tmp_path / "c.mat", {"many": values, "one": values[0, 0, 0]}, do_compression=True)
    variables = load_variables(tmp_path / "c.mat", bool)[0]
    for name in "many", "one":
        np.testing.assert_array_equal(variables[name], loadmat(tmp_path / "c.mat")[name])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["v6.mat", "v7.mat", "npz"])
def test_damaged_bytes_give_a_message_or_a_capture(tmp_path, kind):
    cells = np.empty(1, object)
    cells[0] = np.ones(8)
    file, rng = tmp_path / f"c.{kind}", np.random.default_rng(1)
    rest = PLAN if kind == "npz" else {"setup": PLAN | {"pilots": cells, "by": "me"}}
    FORMATS[kind](file, {"y": Y[0]} | rest)
    clean, refused = np.frombuffer(file.read_bytes(), np.uint8), 0
    for _ in range(300):
        data = clean.copy()
        data[rng.integers(120, data.size, 2)] = rng.choice([0, 1, 14, 127, 255], 2)
        file.write_bytes(data.tobytes())
        try:
            y = read_capture(file).bands[0].y
        except InputError:
            refused += 1
        else:  # Only v6 files have no checksum.
            assert (y != Y[0]).sum() <= (2 if kind == "v6.mat" else 0)
    assert refused > 30


def test_any_text_for_axes_gives_a_message_or_a_capture():
    rng, accepted = np.random.default_rng(2), 0
    words = [
        "snapshot",
        "band",
        "complex",
        "0",
        "7",
        "-1",
        "band(0)",
        "snapshot(5)*0",
        "(",
        "*",
        "",
    ]
    for _ in range(500):
        axes = rng.permutation(["antenna", "subcarrier", *rng.choice(words, rng.integers(3))])
        try:
            capture = Capture.from_arrays(Y, axes=rng.choice(list(",,,* ")).join(axes), **PLAN)
        except InputError:
            continue
        accepted += 1
        assert np.isin(capture.bands[0].y, Y).all()
    assert accepted > 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["v7.mat", "v73.mat", "h5"])
def test_a_run_takes_its_own_arrays(tmp_path, kind):
    file = tmp_path / kind
    first = {"y": Y[0], "carrier_hz": 2.4e9, "pilots": np.ones(8)}
    second = {"y": Y[1], "carrier_hz": 5.2e9, "pilots": -np.ones(8)}
    SAVERS[kind](file, {"a": first, "b": second} | PLAN)
    (band,) = read_capture(file, y="b/y").bands
    assert (band.carrier_hz, band.subcarrier_spacing_hz) == (5.2e9, 312.5e3)
    np.testing.assert_array_equal(band.pilots, second["pilots"])

    SAVERS[kind](file, {"a": first, "b": {"y": Y[1]}} | PLAN)
    with pytest.raises(InputError, match="has a/pilots but no pilots"):
        read_capture(file, y="b/y")
    assert read_capture(file, y="b/y", pilots=None).bands[0].carrier_hz == 5.8e9
