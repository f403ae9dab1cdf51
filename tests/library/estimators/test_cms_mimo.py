"""The grid methods with an array at the user, on captures written out from the conventions."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    AdmmSettings,
    Band,
    Capture,
    Grid,
    InputError,
    bartlett,
    cms,
    cms_refined,
    find_peaks,
    omp,
)
from admm_cms.model.grid import MIMO_CELLS, drawable, fitted, profile_shape
from admm_cms.model.profiles import over_parameters, profile_axes
from panel_builders import panel, unit

SMALL = Grid(
    max_delay_ns=60,
    delay_step_ns=6,
    angle_step_deg=10,
    elevation_step_deg=15,
    departure_step_deg=10,
    departure_elevation_step_deg=15,
)
COLUMNS = "angle_deg", "elevation_deg", "departure_deg", "departure_elevation_deg", "delay_ns"
PATHS = np.array([[-30, 0, 30, 0, 12], [0, 30, 0, -30, 42]])


def capture_of(rx, tx, paths=PATHS, noise=0.05, n_snapshots=1, seed=0):
    rng, bands = np.random.default_rng(seed), []
    for k in range(2):
        wavelength_m, spacing_hz = 299_792_458 / (7e9 + 3e9 * k), 5e6 + 1e6 * k
        turns = (tx @ unit(*paths.T[2:4]))[:, None, None] + (rx @ unit(*paths.T[:2]))[:, None]
        turns = turns - 1e-9 * spacing_hz * np.outer(np.arange(16), paths[:, 4])
        gains = [1, 0.6] * np.exp(2j * np.pi * rng.random((n_snapshots, 2)))
        y = np.moveaxis(np.exp(2j * np.pi * turns) @ gains.T, -1, 0)
        band = Band(
            y=y + noise * rng.normal(size=(*y.shape, 2)) @ [1, 1j],
            pilots=np.ones(16),
            carrier_hz=7e9 + 3e9 * k,
            subcarrier_spacing_hz=spacing_hz,
            antenna_position_m=rx * wavelength_m,
            tx_antenna_position_m=tx * wavelength_m,
        )
        bands.append(band)
    return Capture(bands)


def assert_found(estimate, paths, within):
    assert len(estimate) == len(paths)
    for name, true in zip(COLUMNS, paths.T, strict=True):
        found = getattr(estimate, name)
        assert found is not None or "elevation" in name
        if found is not None:
            np.testing.assert_allclose(found, true, atol=within, err_msg=name)


@pytest.mark.parametrize("method", [cms, bartlett, cms_refined])
@pytest.mark.parametrize(
    ("rx", "tx"), [((1, 8), (1, 4)), ((3, 4), (1, 4)), ((1, 8), (3, 3)), ((3, 4), (3, 4))]
)
def test_departures_come_back_whatever_the_antennas_order(method, rx, tx):
    order = np.random.default_rng(0).permutation
    capture = capture_of(order(panel(*rx)), order(panel(*tx)))
    options = {"threshold": 0.45} if method is bartlett else {}
    found = method(capture, grid=SMALL, **options)
    assert_found(found, PATHS, 0.5)
    assert (found.elevation_deg is None) == (rx[0] == 1)
    assert (found.departure_elevation_deg is None) == (tx[0] == 1)

    axes, drawn = profile_axes(capture, SMALL), over_parameters(found.profile, capture, SMALL)
    top = np.nonzero(drawn == 1)
    for (name, axis), index in zip(axes.items(), top, strict=True):
        assert np.abs(axis[index] - PATHS[0, COLUMNS.index(name)]).min() <= np.diff(axis)[0] / 2


@pytest.mark.parametrize("seed", range(6))
def test_tuned_follows_numpy(seed):
    rng = np.random.default_rng(seed)
    rx, tx = panel(1 + seed % 2, rng.integers(3, 7)), panel(1 + seed // 3, rng.integers(2, 5), 0.6)
    capture = capture_of(rx, tx, PATHS + 3, 10 ** rng.uniform(-2, 0), 1 + (seed == 2), seed)
    if seed == 4:  # An absent transmit antenna
        mask = (np.arange(len(tx)) != 1)[:, None, None]
        capture = Capture([replace(band, y=band.y * mask) for band in capture.bands])
    grid = replace(
        SMALL, elevation_step_deg=30, departure_step_deg=20, departure_elevation_step_deg=40
    )
    fast, plain = (
        cms(capture, grid=grid, admm=AdmmSettings(engine=engine, max_iterations=300))
        for engine in ("tuned", "numpy")
    )
    np.testing.assert_allclose(fast.profile, plain.profile, atol=1e-4)
    assert abs(fast.iterations - plain.iterations) <= 1


@pytest.mark.parametrize("method", [cms, bartlett, cms_refined])
def test_paths_that_differ_only_in_departure_with_timed_snapshots(method):
    paths = np.array([[20, 0, 30, 0, 24], [20, 0, -30, 0, 24]])
    capture = capture_of(panel(1, 4), panel(1, 8), paths, n_snapshots=10)
    timed = [replace(band, snapshot_time_s=1e-3 * np.arange(10)) for band in capture.bands]
    options = {"threshold": 0.45} if method is bartlett else {}
    found = method(Capture(timed), grid=SMALL, **options)
    assert_found(found, paths, 0.5)
    assert found.speed_m_s is None


def test_default_steps_widen_until_the_cells_fit_and_say_so():
    lines, panels = capture_of(panel(1, 16), panel(1, 4)), capture_of(panel(4, 8), panel(2, 4))
    assert profile_shape(lines, Grid()) == (181, 37, 201)
    assert np.prod(profile_shape(panels, Grid())) <= MIMO_CELLS
    assert drawable(panels, Grid()) == fitted(panels, Grid())
    with pytest.warns(UserWarning, match=r"widens grid\.angle_step_deg to"):
        bartlett(panels)
    with pytest.raises(InputError, match=r"too many grid cells \(see .*departure_step_deg"):
        cms(panels, grid=Grid(departure_step_deg=5))


def test_a_profile_without_departures_and_an_irregular_array():
    capture = capture_of(panel(1, 8), panel(1, 5)[[0, 1, 4]])
    profile = omp(capture, grid=SMALL).profile
    assert find_peaks(profile, capture, grid=SMALL).departure_deg is None
    assert bartlett(capture, grid=SMALL).departure_deg[0] == 30
    with pytest.raises(InputError, match="cms: it needs the user's antennas on a uniform line"):
        cms(capture, grid=SMALL)
