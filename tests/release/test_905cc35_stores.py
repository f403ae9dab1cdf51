"""Stores of format 2 open whole, report what they did, resume and grow.

Only a method whose results were corrected since is marked as changed, and then as mixed.
"""

import re
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from record_905cc35 import DATA, INPUTS, MORE, OWN_METRICS, STORES

import cms_sweep
from cms_sweep.config.revisions import RELEASED, REVISIONS
from harness import load

CORRECTED = {
    target.removeprefix("admm_cms.")
    for target, (revision, _) in RELEASED.items()
    if revision != REVISIONS[target]
}


@pytest.fixture(params=STORES)
def store(request, tmp_path):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    with tarfile.open(DATA / f"{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path / request.param, filter="data")
    return tmp_path / request.param


def assert_whole(now, before):
    """Every released variable has its dimensions and values, at the released coordinates."""
    now = now.sel({name: before[name] for name in before.indexes})
    for name in before:
        xr.testing.assert_equal(now[name].variable, before[name].variable)


def test_a_store_opens_whole_and_reports_what_it_did(cli, store):
    before = load(store)
    assert (before.status == 1).all()
    assert_whole(cms_sweep.load(store), before)
    tables = {file: pd.read_csv(file) for file in store.glob("*.csv")}
    assert tables
    for file in tables:
        file.unlink()
    status, report = cli("status", store), cli("report", store, figures=store.name == "own")
    assert status.status == report.status == 0
    assert "mixed" not in status.out + status.err + report.out + report.err
    for file, released in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(file)[released.columns], released)
    xr.testing.assert_identical(load(store), before)


@pytest.mark.slow
def test_a_store_resumes_and_grows_as_under_its_release(cli, shared_cluster, store):
    def run(*overrides):
        result = cli("run", *STORES[store.name], *shared_cluster, f"output={store}", *overrides)
        assert result.status == 0, result.err
        assert set(re.findall(r"the code of (.+?) has changed", result.err)) == corrected
        assert result.err.count("has changed") == len(corrected)
        for line in (result.out + result.err + cli("status", store).out).splitlines():
            if "mixed" in line:
                assert corrected
                assert set(re.findall(r"(\w+) (?:is |\()mixed", line)) & methods <= corrected
        return result.err

    before = load(store)
    methods = set(map(str, before["method"].values))
    corrected = CORRECTED & methods
    assert "nothing to do" in run()
    assert_whole(load(store), before)
    run(*MORE)
    grown = load(store)
    assert_whole(grown, before)
    with np.load(DATA / "grown.npz") as released:
        keys = [key for key in released if key.startswith(f"{store.name}/")]
        assert keys
        for key in keys:
            name = key.partition("/")[2]
            np.testing.assert_allclose(grown[name], released[key], 1e-5, 1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("store", ["own"], indirect=True)
def test_a_store_gets_a_metric_from_its_paths(cli, shared_cluster, store):
    before = load(store)
    metric = "metrics.channel_error=admm_cms.nmse"
    result = cli("run", *STORES[store.name], *shared_cluster, f"output={store}", metric)
    assert result.status == 0, result.err
    after = load(store)
    np.testing.assert_allclose(after.channel_error, before.nmse, rtol=1e-4)
    # robust's clocks were not stored, and NMSE reads them.
    assert "robust in 2" in result.err and "nomp in" not in result.err
    assert_whole(after.sel(estimator=["nomp"]), before.sel(estimator=["nomp"]))


@pytest.mark.parametrize("store", ["own"], indirect=True)
def test_the_study_calls_take_a_store_with_a_users_names(store, no_figures, monkeypatch):
    monkeypatch.chdir(store.parent)
    data = cms_sweep.load(store)
    summary = cms_sweep.summarize(data)
    xr.testing.assert_allclose(summary.srp.variable, data.success.mean("trial").variable)
    assert "coherent" in summary.estimator
    assert cms_sweep.plot(data, "srp").has_data()
    cms_sweep.replay(store, method="coherent", trial=1)
    cms_sweep.merge(store.parent / "merged", [store])
    merged = load(store.parent / "merged")
    assert_whole(merged, load(store))
    assert all((merged[name] >= 100).all() for name in OWN_METRICS)
