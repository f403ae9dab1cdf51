"""`admm-cms simulate FILE.zarr count=N`."""

import numpy as np
import pytest
import xarray as xr

from admm_cms import Capture, RandomScene, System, simulate

SCENES = """
import admm_cms

def growing(system, rng, fails=False):
    count = rng.integers(1, 90)
    if fails and count < 30:
        raise ValueError("too few")
    return admm_cms.Channel(rng.uniform(-60, 60, count), rng.uniform(20, 90, count), 1e-4)
"""
TINY = "system.n_antennas=3", "system.n_subcarriers=8"


def test_a_set_holds_the_training_split_and_opens_in_xarray(cli, shared_cluster):
    keys = {"n_antennas": (3, 4), "n_subcarriers": (8, 6), "n_tx_antennas": 2, "n_snapshots": 3}
    keys |= {"snapshot_interval_s": 1e-4, "pilot_share": 0.5}
    overrides = [f"system.{key}={np.array(value).tolist()}" for key, value in keys.items()]
    arguments = "count=11", "trial=4", "snr_db=[0,10]", "scene=random", "seed=3", *overrides
    result = cli("simulate", "sets/a.zarr", *arguments, *shared_cluster)
    assert result.status == 0 and "11/11 captures" in result.err and "warning" not in result.err
    data = xr.open_zarr("sets/a.zarr").load()
    assert data.y.dims == ("trial", "band", "snapshot", "tx_antenna", "antenna", "subcarrier")
    assert data.trial.values.tolist() == list(range(4, 15))
    for trial in data.trial.values:
        row, snr_db = data.sel(trial=trial), 10 * (trial % 2)
        capture, truth = simulate(
            System(**keys), RandomScene(), snr_db=snr_db, seed=3, trial=trial, split="train"
        )
        np.testing.assert_allclose(row.y[0, :, :, :3], capture.bands[0].y, rtol=1e-6)
        np.testing.assert_allclose(row.y[1, ..., :6], capture.bands[1].y, rtol=1e-6)
        assert not row.y[0, :, :, 3:].any() and row.snr_db == snr_db
        for name in "angle_deg", "departure_deg", "speed_m_s", "gain", "user_position_m":
            np.testing.assert_allclose(row[f"true_{name}"], getattr(truth, name))


def test_a_row_is_a_capture_again(cli, shared_cluster):
    assert "same angles" in cli("simulate", "a.zarr", "count=1", *TINY, *shared_cluster).err
    row = xr.open_zarr("a.zarr").isel(trial=0)
    names = "y", "pilots", "carrier_hz", "subcarrier_spacing_hz", "antenna_position_m"
    capture = Capture.from_arrays(**{name: row[name].values for name in names})
    assert capture.bands[1].spacing_wavelengths == pytest.approx(0.5) and row.power_dbm == -57


@pytest.fixture
def own(tmp_path):
    (tmp_path / "training_scenes.py").write_text(SCENES)
    return "count=12", "scene._target_=training_scenes.growing", *TINY


def test_the_number_of_targets_may_differ(cli, shared_cluster, own):
    assert cli("simulate", "a.zarr", *own, *shared_cluster).status == 0
    data = xr.open_zarr("a.zarr").load()
    assert data.sizes["target"] == data.n_targets.max() > 64
    for name in "true_delay_ns", "true_gain":
        assert (data[name].count("target") == data.n_targets).all()


def test_a_failure_leaves_nothing(cli, shared_cluster, own, tmp_path):
    result = cli("simulate", "a.zarr", *own, "scene.fails=true", *shared_cluster)
    assert result.status == 2 and "too few" in result.err
    assert not list(tmp_path.glob("a.*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kept.zarr", "count=2"], "exists"),
        (["a.zarr"], "needs both"),
        (["a.npz", "count=2"], "needs both"),
        (["a.zarr", "count=2", "split=train"], "leave split out"),
        (["a.zarr", "count=0"], "count"),
        (["a.zarr", "count=2.5"], "integer"),
        (["a.zarr", "count=4e9"], "GB free"),
    ],
)
def test_mistakes_are_refused_before_any_work(cli, tmp_path, arguments, message):
    (tmp_path / "kept.zarr").mkdir()
    (tmp_path / "kept.zarr" / "mine").write_text("data")
    result = cli("simulate", *arguments)
    assert result.status == 2 and message in result.err
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["kept.zarr", "mine"]
