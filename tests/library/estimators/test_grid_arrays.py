"""The grid's cells and the peak finder, on arrays that see elevation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from admm_cms import Estimate, Grid, InputError, bartlett, dictionaries, find_peaks
from admm_cms.model.grid import cells_of, check_cells, drawable, nearest_cells, profile_shape
from admm_cms.model.profiles import over_parameters, profile_axes
from panel_builders import capture_on, panel, unit

GRID = Grid(max_delay_ns=60, delay_step_ns=4, angle_step_deg=2, elevation_step_deg=2)
ARRAYS = {
    "panel": panel(8, 8),
    "shuffled": np.random.default_rng(0).permutation(panel(6, 8)),
    "tilted": Rotation.from_euler("yz", [20, 10], degrees=True).apply(panel(8, 8)),
    "level plane": panel(8, 8)[:, ::-1],
    "scattered": np.random.default_rng(1).uniform(-1.2, 1.2, (60, 3)),
}


def degrees_apart(found, angle_deg, elevation_deg):
    cosine = unit(found.angle_deg, found.elevation_deg).T @ unit(angle_deg, elevation_deg)
    return np.degrees(np.arccos(np.minimum(cosine, 1)))


@pytest.mark.parametrize("name", ARRAYS)
def test_bartlett_and_a_users_matched_filter_give_the_true_direction(name):
    capture = capture_on([ARRAYS[name]] * 2, [(35, 30, 20, 1)])
    band = capture.bands[1]
    angle, delay = dictionaries(band, GRID)
    profile = abs(angle.T @ (band.y.conj() * band.pilots) @ delay)
    mine = find_peaks(profile, capture, grid=GRID, threshold=0.6)
    for found in mine, bartlett(capture, grid=GRID, threshold=0.6):
        assert found.delay_ns.tolist() == [20]
        assert degrees_apart(found, 35, 30) < 2.5
        assert found.profile.shape == profile_shape(capture, GRID)


@pytest.mark.parametrize("direction", [(80, 0), (-90, 0), (70, 18), (0, 85), (-88, -40)])
def test_a_path_near_the_rim_has_no_ghost_on_the_other_side(direction):
    capture = capture_on([panel(8, 8)], [(*direction, 20, 1)])
    found = bartlett(capture, grid=GRID, threshold=0.3)
    assert len(found) == 1
    gap = (unit(found.angle_deg, found.elevation_deg)[1:, 0] - unit(*direction)[1:] + 1) % 2 - 1
    assert np.abs(gap).max() < 0.04


@pytest.mark.parametrize("direction", [(180, 0), (-179.5, 20), (50, 90), (120, -89)])
def test_the_sphere_has_no_seam_and_no_pole(direction):
    found = bartlett(capture_on([ARRAYS["scattered"]], [(*direction, 20, 1)]), grid=GRID)
    assert (degrees_apart(found, *direction)[found.strength > 0.6] < 1.5).tolist() == [True]


@pytest.mark.parametrize("seed", range(12))
def test_a_slanted_beam_has_one_peak(seed):
    rng = np.random.default_rng(seed)
    array = Rotation.random(rng=rng).apply(rng.uniform(-1, 1, (32, 3)) * [2, 0.7, 0.5])
    direction = rng.uniform(-180, 180), rng.uniform(-80, 80)
    grid = Grid(max_delay_ns=24, delay_step_ns=4, elevation_step_deg=2)
    found = bartlett(capture_on([array], [(*direction, 20, 1)]), grid=grid, threshold=0.95)
    assert np.count_nonzero(degrees_apart(found, *direction) < 10) == 1


@pytest.mark.parametrize("name", ARRAYS)
def test_a_profile_over_true_angles_peaks_at_the_path(name):
    capture = capture_on([ARRAYS[name]], [(50, 40, 20, 1)])
    values = over_parameters(bartlett(capture, grid=GRID).profile, capture, GRID)
    axes = profile_axes(capture, GRID)
    place = np.argwhere(values == 1).mean(axis=0).round().astype(int)
    peak = {key: axis[i] for (key, axis), i in zip(axes.items(), place, strict=True)}
    assert peak == pytest.approx({"angle_deg": 50, "elevation_deg": 40, "delay_ns": 20}, abs=2.1)


def test_a_peak_outside_the_unit_circle_is_no_path():
    capture = capture_on([panel(4, 4)], [(0, 0, 20, 1)])
    profile = np.zeros(profile_shape(capture, GRID))
    profile[2, 2, 3], profile[29, 29, 5] = 10, 1
    found = find_peaks(profile, capture, grid=GRID)
    assert (found.candidates.angle_deg.tolist(), found.elevation_deg.tolist()) == ([0], [0])
    assert found.profile.sum() == 1


def test_an_upright_line_gives_elevation_in_its_own_steps():
    found = bartlett(capture_on([panel(8, 1)], [(0, 24.4, 20, 1)]), grid=GRID, threshold=0.5)
    assert (found.angle_deg.tolist(), found.elevation_deg.tolist()) == ([0], [24])


def test_a_line_and_a_panel_share_the_panels_cells():
    capture = capture_on([panel(1, 8), panel(6, 6)], [(-20, 10, 20, 1)])
    assert degrees_apart(bartlett(capture, grid=GRID), -20, 10)[0] < 1.5
    angle, delay = dictionaries(capture.bands[0], GRID)
    with pytest.raises(InputError, match="capture=capture"):
        find_peaks(np.ones((angle.shape[1], delay.shape[1])), capture, grid=GRID)


@pytest.mark.parametrize("name", ARRAYS)
def test_the_nearest_cell_is_a_real_one_within_a_step(name):
    rng, capture = np.random.default_rng(2), capture_on([ARRAYS[name]], [(0, 0, 20, 1)])
    angle, elevation = capture.view.seen(rng.uniform(-180, 180, 200), rng.uniform(-90, 90, 200))
    paths = Estimate(angle, rng.uniform(0, 60, 200), elevation_deg=elevation)
    near = nearest_cells(capture, GRID, paths)
    gap = capture.view.axes @ (
        unit(near["angle_deg"], near["elevation_deg"]) - unit(angle, elevation)
    )
    assert np.linalg.norm(gap, axis=0).max() < np.radians(2) * np.sqrt(2)
    assert np.abs(near["delay_ns"] - paths.delay_ns).max() <= 2
    cells = cells_of(capture, GRID)
    assert cells.is_real[cells.index(cells.nearest(angle, elevation))].all()


@pytest.mark.parametrize("name", ["panel", "scattered"])
def test_too_many_cells_are_refused_but_can_be_drawn(name):
    capture = capture_on([ARRAYS[name]], [(0, 0, 20, 1)])
    check_cells(capture, Grid())
    fine = replace(GRID, elevation_step_deg=1e-6)
    with pytest.raises(InputError, match="elevation_step_deg"):
        bartlett(capture, grid=fine)
    check_cells(capture, drawable(capture, fine))
    near = nearest_cells(capture, fine, Estimate([0], [20], elevation_deg=[12.345]))
    assert near["elevation_deg"] == pytest.approx(12.345)
