"""Grid methods in a sweep on a panel: the saved profile, and a grid that is too coarse."""

import numpy as np
import xarray as xr

from cms_sweep.report.profiles import draw_profiles
from cms_sweep.store.profiles import NAME, load_profiles
from cms_sweep.store.zarr_io import add_data, replacing

PANEL = [
    *("system.n_antennas=6", "system.n_rows=6", "scene.elevation_deg=[20,-12]"),
    *("scene.angle_deg=[30,-15]", "grid.angle_step_deg=4", "grid.elevation_step_deg=4"),
    *("sweep.methods=[cms,bartlett]", "sweep.trials=1", "sweep.power_dbm=[-20]"),
]


def test_a_panels_profile_is_saved_over_true_angles(run, out):
    result = run(*PANEL, "tolerance.angle_deg=3", "tolerance.elevation_deg=3")
    assert "limits the SRP" not in result.err + result.out
    saved = xr.open_zarr(out / NAME).load()
    assert saved.profile.dims == ("method", "angle_deg", "elevation_deg", "delay_ns")
    assert saved.path_elevation_deg.values.tolist() == [20, -12]
    assert saved.method.values.tolist() == ["cms", "bartlett"]
    for profile in saved.profile:
        peak = profile.isel(profile.argmax(...))
        assert abs(peak.angle_deg - 30) <= 4
        assert abs(peak.elevation_deg - 20) <= 4
    draw_profiles(load_profiles(out), out)
    assert (out / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_a_grid_that_is_too_coarse_is_named_before_and_after_the_run(run):
    result = run(*PANEL, "tolerance.elevation_deg=0.05")
    text = " ".join((result.err + result.out).split())
    assert "the grid limits the SRP of cms, bartlett: in the first trial" in text
    assert "the grid limits the SRP of cms, bartlett: in up to 100%" in text


def test_a_file_of_the_released_layout_opens(tmp_path):
    profile = np.arange(6.0).reshape(3, 2)
    attributes = {"format_version": 1, "paths": "true paths", "method": "cms"}
    with replacing(tmp_path / NAME, attributes) as group:
        add_data(group, "profile", ["angle_deg", "delay_ns"], "1", "profile", profile)
        for name, count in ("angle_deg", 3), ("delay_ns", 2):
            add_data(group, name, [name], "1", name, np.arange(count))
            add_data(group, f"path_{name}", ["path"], "1", name, np.ones(1))
    found = load_profiles(tmp_path)
    assert (found.method.tolist(), list(found.axes)) == (["cms"], ["angle_deg", "delay_ns"])
    np.testing.assert_array_equal(found.profile, [profile])
