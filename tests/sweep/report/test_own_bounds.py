"""A method's declared bound, from the store to the figure."""

import numpy as np
import pytest

import admm_cms as ac
import cms_sweep


@ac.declare(bound="coherent")
def mine(capture):
    return ac.nomp(capture)


@pytest.mark.slow
def test_a_coherent_method_gets_the_coherent_bounds(tmp_path):
    ds = cms_sweep.run(
        {
            "experiment": "band_plan",
            "output": str(tmp_path),
            "methods.mine": mine,
            "sweep.methods": ["nomp", "coherent_asserted", "mine"],
            "sweep.trials": 2,
            "sweep.snr_db": [15],
            "sweep.over.vars.gap_ghz": [0.4, 1.5, 3],
            "cluster.workers": 1,
        }
    )
    assert (tmp_path / "rmse_delay_by_gap_ghz.png").exists()
    assert (ds.method_crb_delay_ns == ds.crb_delay_ns).all()
    summary = cms_sweep.summarize(ds).sel(case="three_bands").squeeze()
    free, tied, own = (
        summary.sel(estimator=name) for name in ("nomp", "coherent_asserted", "mine")
    )
    assert np.isnan(free.coherent_crb_delay_ns).all()
    assert (free.own_bound_delay_ns == tied.crb_delay_ns).all()
    assert (tied.own_bound_delay_ns == own.coherent_crb_delay_ns).all()
    assert (tied.own_bound_delay_ns.diff("gap_ghz") < 0).all()
    assert (tied.delay_rmse_ns < 3 * tied.ziv_zakai_delay_ns).all()

    axes = cms_sweep.plot(ds.sel(case=["three_bands"]), "rmse_delay_by_gap_ghz")
    drawn = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert axes.get_xlabel() == "Gap (GHz)"
    assert drawn["Cramér-Rao bound, free gains"] == pytest.approx(free.crb_delay_ns.values)
    assert drawn["Cramér-Rao bound, coherent"] == pytest.approx(tied.own_bound_delay_ns.values)
    assert drawn["Ziv-Zakai bound, coherent"] == pytest.approx(tied.ziv_zakai_delay_ns.values)


def test_an_unknown_bound_is_refused():
    with pytest.raises(ac.InputError, match="bound has 'tight': choose from free, coherent"):
        ac.declare(bound="tight")
