"""Datasets that a user has joined or added to, heat maps, frequencies and the closing words."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cms_sweep
from cms_sweep import plot, summarize


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def carriers(make_study):
    return make_study(
        {
            "sweep.methods": ["bartlett"],
            "sweep.power_dbm": [-60, -30],
            "sweep.trials": 2,
            "sweep.over.system.carrier_hz.1": [8e9, 1e10, 12.5e9],
        }
    )


@pytest.mark.parametrize("dim", ["run", pd.Index(["a", "b"], name="run")])
def test_joined_sweeps_are_summarised_each_on_its_own(ds, dim):
    parts = [ds.isel(trial=slice(5)), ds.isel(trial=slice(5, None))]
    parts[1] = parts[1].assign_coords(trial=parts[1].trial + 20)
    joined = xr.concat(parts, dim, join="outer")
    summary = summarize(joined)
    assert summary.srp.dims == ("method", "snr_db", "run")
    for number, part in enumerate([ds.isel(trial=slice(5)), ds.isel(trial=slice(5, None))]):
        for name in "srp", "gospa", "delay_rmse_ns", "earliness_ns", "failed":
            np.testing.assert_allclose(summary[name].isel(run=number), summarize(part)[name])
    lines = plot(joined, "srp", methods=["nomp"]).get_lines()
    assert sum(line.get_label().startswith("nomp") for line in lines) == 2


def test_the_coordinates_of_a_selection_select_it(ds):
    for whole, where in [
        (ds, {"trial": [0]}),
        (ds, {"method": [2, 0]}),
        (ds.success, {"method": 1}),
        (summarize(ds), {"snr_db": [1]}),
    ]:
        part = whole.isel(where)
        xr.testing.assert_identical(whole.sel(part.coords), part)
    with pytest.raises(ValueError, match="more than one index"):
        ds.sel({"method": "nomp", "estimator": "bartlett"})


def test_assigned_variables_are_summarised_and_drawn(ds):
    more = ds.assign(miss_ns=abs(ds.delay_error_ns), extra=ds.n_detected > 2, text=ds.error)
    summary, done = summarize(more), ds.status == 1
    np.testing.assert_allclose(summary.miss_ns, more.miss_ns.mean(["trial", "target"]))
    np.testing.assert_allclose(summary.extra, more.extra.where(done).mean("trial"))
    assert "your variable text is left out" in summary.notes
    axes = plot(more, "miss_ns", methods=["nomp"])
    np.testing.assert_allclose(axes.get_lines()[0].get_ydata(), summary.miss_ns[1])
    assert plot(more.sel(snr_db=10), "miss_ns_cdf").get_xlabel() == "Miss (ns)"


def test_a_heat_map_and_frequencies(carriers, cli):
    data = cms_sweep.load(carriers)
    axes = plot(data, "gospa_heatmap", x="carrier_hz_1")
    np.testing.assert_allclose(axes.collections[0].get_array(), summarize(data).gospa[0])
    assert [text.get_text() for text in axes.get_xticklabels()] == ["8 GHz", "10 GHz", "12.5 GHz"]
    assert "10 GHz" in [text.get_text() for text in plot(data, "srp").get_xticklabels()]
    printed = cli("report", carriers, "output=new").out
    assert "10 GHz" in printed and "e+" not in printed


def test_the_closing_lines_explain_the_table(study, ds, cli):
    printed = " ".join(cli("report", study, "methods=[bartlett,nomp]", "output=new").out.split())
    assert (
        "2 methods each looked for the paths in 12 simulated captures at each of 3 SNRs" in printed
    )
    assert "SRP is the share of trials that succeed" in printed
    needed = summarize(ds).crossing_snr_db.sel(estimator="nomp").item()
    assert f"nomp needs an SNR of {needed:.1f} dB" in printed
