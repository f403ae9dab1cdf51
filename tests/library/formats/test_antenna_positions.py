"""Antenna positions as people save them. Each antenna's data spell its place, so none can stray."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from admm_cms import Capture, InputError, read_capture, write_capture

pytestmark = pytest.mark.filterwarnings("error")
PLAN = {"carrier_hz": [7e9, 10e9], "subcarrier_spacing_hz": 1e6}
ONE = {"carrier_hz": 7e9, "subcarrier_spacing_hz": 1e6}


def panel(rows, columns, step=0.02):
    """Rows x columns x 3."""
    z, y = step * np.mgrid[:rows, :columns]
    return np.stack([0 * y, y, z], axis=-1)


def data(position_m, tones=10):
    spelt = 1 + position_m[..., 0] * 7 + position_m[..., 1] + 1j * position_m[..., 2]
    return spelt[..., None] * np.ones(tones)


def assert_in_place(capture, count):
    for band in capture.bands:
        assert band.antenna_position_m.shape == (count, 3)
        np.testing.assert_allclose(band.snapshots[0], data(band.antenna_position_m))


FLAT = panel(2, 4).reshape(-1, 3)
STACK = np.array([FLAT, 0.7 * FLAT])


def save(file, **arrays):
    if file.suffix == ".npz":
        np.savez(file, **arrays)
    elif file.suffix == ".mat":
        savemat(file, arrays)
    else:
        with h5py.File(file, "w") as stream:
            stream.update(arrays)
    return file


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 2, 0), (2, 1, 0)])
def test_a_stack_in_any_usual_order(tmp_path, suffix, order):
    arrays = {"y": data(STACK), "Antenna_Position_M": STACK.transpose(order)}
    assert_in_place(read_capture(save(tmp_path / f"c{suffix}", **arrays, **PLAN)), 8)


@pytest.mark.parametrize("table", [FLAT, FLAT.T, FLAT[None], FLAT.tolist(), [FLAT, FLAT.T]])
def test_one_table_serves_all_bands(table):
    capture = Capture.from_arrays([data(FLAT)] * 2, antenna_position_m=table, **PLAN)
    assert_in_place(capture, 8)
    assert_in_place(capture.select([10]), 8)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
@pytest.mark.parametrize("table", [FLAT, np.random.default_rng(0).uniform(0, 0.1, (8, 3))])
def test_three_bands_are_not_taken_for_coordinates(tmp_path, order, table):
    stack = np.array([table, 0.8 * table, 0.6 * table])
    arrays = {"y": data(stack), "antenna_position_m": stack.transpose(order)}
    file = save(tmp_path / "c.npz", **arrays, **PLAN | {"carrier_hz": [7e9, 8e9, 9e9]})
    assert_in_place(read_capture(file), 8)


def test_three_by_three_is_read_by_rows_or_called_ambiguous(tmp_path):
    def read(table):
        return read_capture(save(tmp_path / "c.npz", y=y, antenna_position_m=table, **ONE))

    line, triangle = panel(1, 3)[0], np.random.default_rng(0).uniform(0, 0.1, (3, 3))
    y = data(line)
    assert_in_place(read(line), 3)
    with pytest.raises(InputError, match="3 x 3, which is ambiguous"):
        read(line.T)
    y = data(triangle)
    with pytest.warns(UserWarning, match="antenna_position_m is ambiguous"):
        capture = read(triangle)
    write_capture(tmp_path / "own.npz", capture)
    assert_in_place(read_capture(tmp_path / "own.npz"), 3)


@pytest.mark.parametrize("form", ["same", "first", "swapped", "rows", "nested"])
def test_a_panel_with_two_antenna_axes(form):
    places = panel(2, 4)
    table = {
        "same": places,
        "first": np.moveaxis(places, -1, 0),
        "swapped": places.swapaxes(0, 1),
        "rows": places.reshape(-1, 3),
        "nested": places.tolist(),
    }[form]
    y = np.array([np.moveaxis(data(places), -1, 0)] * 5)
    axes = "snapshot,subcarrier,antenna,antenna"
    capture = Capture.from_arrays(y, axes=axes, antenna_position_m=table, **ONE)
    assert_in_place(capture.snapshot([1, 3]), 8)
    with pytest.raises(InputError, match="2 axes, which is no line"):
        Capture.from_arrays(y, axes=axes, **ONE)
    with pytest.raises(InputError, match=r"ambiguous.*as 2 x 4 x 3"):
        by_columns = places.reshape(-1, 3, order="F")
        Capture.from_arrays(y, axes=axes, antenna_position_m=by_columns, **ONE)


def test_a_flat_list_for_a_square_panel_from_matlab_is_in_doubt(tmp_path):
    def read(table):
        file = save(tmp_path / "c.mat", y=data(places), antenna_position_m=table, **ONE)
        return read_capture(file, axes="antenna,antenna,subcarrier")

    places = panel(4, 4)
    assert_in_place(read(places), 16)
    with pytest.warns(UserWarning, match="as 4 x 4 x 3"):
        read(places.reshape(-1, 3))


@pytest.mark.parametrize(
    ("shape", "axes", "table", "count"),
    [
        ((2, 4, 10), "1,antenna,subcarrier", FLAT, 4),
        ((2, 4, 10), "1,antenna,subcarrier", FLAT[4:], 4),
        ((2, 4, 10), "antenna,2,subcarrier", panel(2, 4), 2),
        ((8, 10), "antenna(4)*1,subcarrier", FLAT, 4),
    ],
)
def test_a_pick_takes_its_positions_along(shape, axes, table, count):
    y = data(FLAT).reshape(shape)
    assert_in_place(Capture.from_arrays(y, axes=axes, antenna_position_m=table, **ONE), count)


def test_reversed_antennas_keep_their_places():
    with pytest.warns(UserWarning, match="changes no angle"):
        capture = Capture.from_arrays(
            data(FLAT), axes="-antenna,subcarrier", antenna_position_m=FLAT, **ONE
        )
    assert_in_place(capture, 8)


def test_conjugate_moves_no_antenna():
    y = data(FLAT).conj()
    assert_in_place(Capture.from_arrays(y, antenna_position_m=FLAT, conjugate=True, **ONE), 8)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("snapshots", [(), (3,)])
@pytest.mark.parametrize("tables", [STACK, [FLAT, FLAT[:6]], [None, FLAT], [FLAT, None]])
def test_written_positions_come_back(tmp_path, suffix, snapshots, tables):
    y = [data(FLAT if t is None else t) * np.ones((*snapshots, 1, 1)) for t in tables]
    capture = Capture.from_arrays(y, antenna_position_m=tables, **PLAN)
    write_capture(tmp_path / f"c{suffix}", capture)
    for band, table, own in zip(
        read_capture(tmp_path / f"c{suffix}").bands, tables, y, strict=True
    ):
        np.testing.assert_array_equal(band.antenna_position_m, table)
        np.testing.assert_array_equal(band.y, own)


def test_a_line_beside_a_panel_keeps_its_spacing(tmp_path):
    capture = Capture.from_arrays(
        data(STACK), antenna_position_m=[FLAT, None], antenna_spacing_m=[0.02, 0.03], **PLAN
    )
    write_capture(tmp_path / "c.npz", capture)
    line = read_capture(tmp_path / "c.npz").bands[1]
    np.testing.assert_allclose(np.diff(line.position_m[:, 1]), -0.03)


def test_matlab_cells_and_named_tables(tmp_path):
    y, cells = np.empty((2, 2), object)
    y[0], y[1], cells[0], cells[1] = data(FLAT), data(FLAT[:6]), FLAT.T, np.empty((0, 0))
    file = save(tmp_path / "c.mat", y=y, antenna_position_m=cells, high=FLAT[:6], **PLAN)
    first, second = read_capture(file).bands
    np.testing.assert_array_equal(first.antenna_position_m, FLAT)
    assert second.antenna_position_m is None
    first, second = read_capture(file, antenna_position_m=[None, "high"]).bands
    np.testing.assert_array_equal(second.antenna_position_m, FLAT[:6])
    assert first.antenna_position_m is None


@pytest.mark.parametrize(
    ("name", "table"), [("rxPos", FLAT.T), ("element_locations", FLAT[:, 1:]), ("p", STACK)]
)
def test_positions_under_another_name_are_pointed_out(tmp_path, name, table):
    file = save(tmp_path / "c.npz", y=data(STACK), antenna_spacing_m=0.02, **{name: table}, **PLAN)
    with pytest.warns(UserWarning, match=f"uniform line.*capture.antenna_position_m={name}"):
        read_capture(file)
    assert read_capture(file, antenna_position_m=None).bands[0].antenna_position_m is None


def test_the_transmitters_positions_are_not_the_receivers(tmp_path):
    file = save(tmp_path / "c.npz", y=data(STACK), tx_antenna_position_m=STACK, **PLAN)
    assert read_capture(file).bands[0].antenna_position_m is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"antenna_position_m": FLAT[:7]}, r"shape \(7, 3\), and y has 8 antennas"),
        ({"antenna_position_m": FLAT[:, 1:]}, "x, y and z"),
        ({"antenna_position_m": FLAT[:, 1]}, "x, y and z"),
        ({"antenna_position_m": 0.02}, "x, y and z"),
        ({"antenna_position_m": [FLAT] * 3}, r"3 table\(s\) for 1 band"),
        ({"antenna_position_m": FLAT * [1, np.nan, 1]}, "NaN or infinite"),
        ({"antenna_position_m": FLAT[[0, 1, 2, 3, 4, 5, 6, 2]]}, "2 and 7 in one place"),
        ({"antenna_position_m": FLAT * 1000}, "in metres"),
        ({"antenna_position_m": FLAT * 100}, "in metres"),
        ({"antenna_position_m": FLAT / 1000}, "in metres"),
        ({"antenna_position_m": FLAT * 25, "carrier_hz": 2.4e9}, "in metres"),
        ({"antenna_position_m": FLAT, "antenna_spacing_m": 0.03}, "does not bear out"),
    ],
)
def test_bad_positions(changes, message):
    with pytest.raises(InputError, match=message):
        Capture.from_arrays(data(FLAT), **ONE | changes)
