import numpy as np
import pytest

import cms_sweep
from admm_cms import InputError, PathFile
from traced import save_deepmimo


@pytest.mark.slow
def test_a_sweep_goes_through_joined_links_and_follows_them_when_they_move(tmp_path):
    def run(names, trials):
        keys = {
            "output": str(tmp_path / "out"),
            "scene": "paths",
            "scene.file": [str(tmp_path / name) for name in names],
            "scene.array_at": "transmitter",
            "sweep.methods": ["nomp"],
            "sweep.power_dbm": -20,
            "sweep.trials": trials,
            "cluster.workers": 1,
        }
        return cms_sweep.run(keys).squeeze()

    folders = save_deepmimo(tmp_path / "a"), save_deepmimo(tmp_path / "b", 10e9)
    links = PathFile(file=folders, array_at="transmitter").load()
    run("ab", 1)
    folders[0].rename(tmp_path / "c")
    ds = run("cb", 3)
    expected = [links[trial % 2].angle_deg for trial in range(3)]
    np.testing.assert_allclose(ds.true_angle_deg.transpose("trial", ...), expected, atol=1e-4)
    assert ds.n_found.values.tolist() == [3, 3, 3]

    save_deepmimo(tmp_path / "c", pair="t000_tx001_r001")
    save_deepmimo(tmp_path / "b", 10e9, pair="t000_tx001_r001")
    with pytest.raises(InputError, match=r"scene\.file has changed"):
        run("cb", 4)


@pytest.mark.slow
def test_a_sweep_on_a_panel_stores_a_lists_elevation_and_notices_another(tmp_path):
    def run(elevation_deg, trials):
        rows = [f"1,{ghz},20,{elevation_deg},40,-70,0" for ghz in (7, 10)]
        header = "path,carrier_ghz,angle_deg,elevation_deg,delay_ns,gain_db,phase_deg"
        (tmp_path / "paths.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        keys = {"system": "panel", "scene": "paths", "scene.file": str(tmp_path / "paths.csv")}
        keys |= {"sweep.methods": ["bartlett"], "sweep.power_dbm": -20, "sweep.trials": trials}
        return cms_sweep.run(keys | {"output": str(tmp_path / "out"), "cluster.workers": 1})

    assert run(-12, 1).true_elevation_deg.item() == -12
    with pytest.raises(InputError, match=r"scene\.file has changed"):
        run(-13, 2)
