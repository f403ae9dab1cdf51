"""`simulate` and `estimate` on arrays that are no uniform line."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from builders import C

PANEL = "system=panel", "scene.elevation_deg=[-10,20]", "snr_db=30"
OWN = """
from admm_cms import Estimate
from admm_cms.model.declaration import declare

@declare(needs=["uniform_line"])
def fussy(capture):
    print("called")

def level(capture):
    return Estimate([0], [40])

def raised(capture):
    return Estimate([30], [40], elevation_deg=[60], elevation_std_deg=[1])
"""


def paths_of(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.fixture
def own(cli, tmp_path):
    (tmp_path / "array_methods.py").write_text(OWN)
    target = "+methods.mine._target_=array_methods."
    return lambda name: cli("estimate", "c.npz", "method=mine", target + name)


@pytest.mark.parametrize("file", ["c.npz", "c.mat"])
def test_a_simulated_panel_goes_back_through_estimate(cli, file):
    cli("simulate", file, *PANEL)
    result = cli("estimate", file, "method=nomp")
    paths = paths_of(result)[["angle_deg", "elevation_deg", "delay_ns"]]
    np.testing.assert_allclose(paths, [[0, -10, 40.03], [45.2, 20, 45.08]], atol=0.05)
    assert "warning" not in result.err


def test_simulate_writes_the_positions_and_the_whole_truth(cli):
    cli("simulate", "c.npz", *PANEL)
    saved = np.load("c.npz")
    assert saved["antenna_position_m"].shape == (2, 64, 3)
    assert saved["true_elevation_deg"].tolist() == [-10, 20]


def test_simulate_warns_about_its_scene(cli):
    assert "has no effect on plane waves" in cli("simulate", "c.npz", "scene.range_m=[5,9]").err


def test_a_pose_gives_heights(cli, out):
    places = np.array([[10.0, 2, -4], [6, -5, 3]])
    length_m = np.linalg.norm(places, axis=1) + np.linalg.norm(places - places[0], axis=1)
    z, y = 0.02 * np.mgrid[:4, :6]
    position_m = np.stack([0 * y, y, z], axis=-1)
    cycles = position_m @ (places.T / np.linalg.norm(places, axis=1)) * 7e9 / C
    tones = np.exp(-2j * np.pi * np.outer(length_m / C, 4e6 * np.arange(48)))
    y = np.exp(2j * np.pi * cycles) * [1, 0.5] @ tones
    np.savez("c.npz", y=y, where=position_m, carrier_hz=7e9, subcarrier_spacing_hz=4e6)
    keys = "axes=[antenna,antenna,subcarrier]", "capture.antenna_position_m=where", "pose.x_m=0"
    paths = paths_of(cli("estimate", "c.npz", "method=nomp", *keys, f"output={out}", figures=True))
    assert list(paths)[-4:] == ["x_m", "y_m", "z_m", "role"]
    np.testing.assert_allclose(paths[["x_m", "y_m", "z_m"]], places, atol=1e-3)
    np.testing.assert_allclose(xr.open_zarr(out / "profile.zarr").path_z_m, [-4, 3], atol=1e-3)
    assert {"profile.png", "positions.png"} <= {file.name for file in out.iterdir()}


def test_positions_may_be_typed(cli):
    y = np.exp(1j * np.pi * np.array([0, 1, 3, 4]) / 2)[:, None] * np.ones(16)
    np.savez("c.npz", y=y, carrier_hz=C / 0.04, subcarrier_spacing_hz=1e6)
    typed = "capture.antenna_position_m=[[0,0,0],[0,.02,0],[0,.06,0],[0,.08,0]]"
    paths = paths_of(cli("estimate", "c.npz", "method=nomp", typed))
    np.testing.assert_allclose(paths[["angle_deg", "delay_ns"]], [[30, 0]], atol=1e-3)
    assert "elevation_deg" not in paths


def test_a_method_that_does_not_fit_is_refused_before_it_runs(cli, own):
    cli("simulate", "c.npz", *PANEL)
    for name, result in (
        ("esprit", cli("estimate", "c.npz", "method=esprit")),
        ("mine", own("fussy")),
    ):
        assert (result.status, result.out) == (2, "")
        assert f"method {name}: it needs a uniform line" in result.err
        assert "called" not in result.err


def test_a_method_without_elevations_gets_a_warning_on_a_panel(cli, own):
    cli("simulate", "c.npz", *PANEL)
    assert "the method gave no elevation_deg" in own("level").err


def test_a_line_shows_only_the_cone(cli, own):
    cli("simulate", "c.npz")
    paths = paths_of(own("raised"))
    assert list(paths) == ["angle_deg", "delay_ns", "strength"]
    assert paths.angle_deg[0] == pytest.approx(np.degrees(np.arcsin(0.25)))
