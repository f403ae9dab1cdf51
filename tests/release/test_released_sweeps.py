"""Released configs mean what they meant, and released stores open, report, resume and grow."""

import json
import shutil

import pandas as pd
import pytest
import xarray as xr
from record import DATA, STORES

from cms_sweep.config.compose import compose
from cms_sweep.config.tree import flatten
from harness import load

CONFIGS = json.loads((DATA / "interface.json").read_text())["configs"]


@pytest.mark.parametrize("choice", CONFIGS)
def test_released_keys_keep_their_values(choice):
    released, now = flatten(CONFIGS[choice]), flatten(compose([choice]).config)
    assert {key: now[key] for key in released} == released


@pytest.fixture(params=STORES)
def store(request, tmp_path):
    for file in "paths.csv", "released_method.py":
        shutil.copy(DATA / file, tmp_path)
    shutil.unpack_archive(DATA / f"{request.param}.zip", tmp_path / request.param)
    return tmp_path / request.param


def test_a_released_store_reports_what_it_did(cli, store):
    before = load(store)
    tables = {file: pd.read_csv(file) for file in store.glob("*.csv")}
    assert tables
    for file in tables:
        file.unlink()
    assert cli("status", store).status == cli("report", store, figures=True).status == 0
    for file, released in tables.items():
        now = pd.read_csv(file)[released.columns]
        # The release gave a one-band method the bound of all bands, which was wrong.
        one_band, bounds = released.method == "cms_7ghz", released.filter(like="crb_").columns
        released.loc[one_band, bounds] = float("nan")
        pd.testing.assert_frame_equal(now, released)
    xr.testing.assert_identical(load(store), before)


@pytest.mark.slow
def test_a_released_store_resumes_and_grows(cli, shared_cluster, store):
    def run(*overrides, output=store):
        result = cli("run", *STORES[store.name], *shared_cluster, f"output={output}", *overrides)
        assert result.status == 0, result.err
        return result.err

    def as_released(data):
        return data[list(before)].reset_coords(drop=True)

    before = load(store)
    assert "nothing to do" in run()
    xr.testing.assert_equal(as_released(load(store)), before)
    more = "sweep.trials=5", "sweep.power_dbm=[-42,-30,-20]"
    run(*more)
    grown = as_released(load(store))
    xr.testing.assert_equal(grown.sel(before.coords), before)
    run(*more, output="clean")
    clean = as_released(load(store.parent / "clean"))
    places = ["peak_angle_deg", "peak_delay_ns"]
    names = [name for name in before if name not in ("seconds", "iterations", "error", *places)]
    xr.testing.assert_equal(grown.coords.to_dataset(), clean.coords.to_dataset())
    for name in names:
        xr.testing.assert_allclose(grown[name].variable, clean[name].variable, atol=2e-3)
    # Below the threshold, float32's rounding may move a flat peak to the next cell.
    moved, is_path = abs(grown[places] - clean[places]), grown.peak < grown.n_detected
    assert moved.where(is_path).to_dataarray().max() <= 2e-3
    assert moved.to_dataarray().max() <= 1
