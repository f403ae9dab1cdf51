"""ADMM-CMS with more than one factor for the array, and with absent antennas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import norm

from admm_cms import AdmmSettings, Grid, InputError, cms
from admm_cms.estimators.cms import reference, tuned
from admm_cms.estimators.cms.factors import ArrayFactors
from admm_cms.estimators.cms.problem import Term
from panel_builders import capture_on, panel

SMALL = Grid(max_delay_ns=60, delay_step_ns=6, angle_step_deg=10, elevation_step_deg=12)
PATHS = [(-21, 12, 13, 1), (33, -25, 41, 0.6)]


def dense_admm(capture, n_iterations):
    """Algorithm 1 on `SMALL`, with a column for each real cell and a row for each sample."""
    y_cosine, z_cosine = np.meshgrid(np.linspace(-1, 1, 13), np.linspace(-1, 1, 11), indexing="ij")
    is_real = np.hypot(y_cosine, z_cosine) < 1 + 1e-9
    a, y, steepness = [], [], []
    for band in capture.bands:
        turns = band.antenna_position_m[:, 1:] @ [y_cosine.ravel(), z_cosine.ravel()]
        tones_hz = band.subcarrier_spacing_hz * np.arange(band.n_subcarriers)
        delay = band.pilots[:, None] * np.exp(-2e-9j * np.pi * np.outer(tones_hz, SMALL.delay_ns))
        angle = np.exp(2j * np.pi * turns / band.wavelength_m)
        steepness.append((norm(angle, 2) * norm(delay, 2)) ** 2)
        present = band.y.any(axis=1)
        a.append(np.kron(angle[present][:, is_real.ravel()], delay))
        y.append(band.y[present].ravel() / norm([norm(other.y) for other in capture.bands]))
    x = np.zeros((len(a), a[0].shape[1]), complex)
    z, u = [0 * y_k for y_k in y], [0 * y_k for y_k in y]
    radius, gamma = [0.01 * norm(y_k) for y_k in y], 1 / (5 * max(steepness))
    for _ in range(n_iterations):
        x -= [gamma * 5 * (a_k @ x[k] - z[k] + u[k]) @ a_k.conj() for k, a_k in enumerate(a)]
        x *= np.maximum(1 - gamma / np.maximum(norm(x, axis=0), 1e-300), 0)
        for k, a_k in enumerate(a):
            gap = a_k @ x[k] + u[k] - y[k]
            z[k] = y[k] + gap * min(1, radius[k] / norm(gap))
            u[k] += a_k @ x[k] - z[k]
            radius[k] += 0.3 * (norm(y[k] - a_k @ x[k]) - radius[k])
    profile = np.zeros((13, 11, 11))
    profile[is_real] = np.abs(x).mean(axis=0).reshape(-1, 11)
    return profile / profile.max()


@pytest.mark.parametrize("absent", [(), (1, 7)])
def test_numpy_is_algorithm_1_on_the_dense_dictionary(absent):
    arrays = [np.random.default_rng(0).permutation(panel(3, 4)), panel(5, 2, 0.5, 0.8)]
    capture = capture_on(arrays, PATHS, 0.2, n_tones=8, absent=absent)
    settings = AdmmSettings(engine="numpy", rho=5, mu_rho=1, max_iterations=60)
    found = cms(capture, grid=SMALL, admm=settings)
    np.testing.assert_allclose(found.profile, dense_admm(capture, 60), atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_tuned_follows_numpy_on_random_panels(seed):
    rng = np.random.default_rng(seed)
    shapes = [rng.integers(2, 8, 2), *rng.integers((1, 3), 7, (seed % 3, 2))]
    arrays = [rng.permutation(panel(*shape, 0.5, rng.choice([0.5, 0.8]))) for shape in shapes]
    capture = capture_on(arrays, PATHS, 10 ** rng.uniform(-2, 0), absent=[2] * (seed % 4 == 3))
    grid = replace(SMALL, angle_step_deg=rng.uniform(6, 12), elevation_step_deg=rng.uniform(6, 30))
    fast, plain = (
        cms(capture, grid=grid, admm=AdmmSettings(engine=engine, max_iterations=800))
        for engine in ("tuned", "numpy")
    )
    np.testing.assert_allclose(fast.profile, plain.profile, atol=1e-4)
    assert abs(fast.iterations - plain.iterations) <= 1


@pytest.mark.parametrize("n_absent", [0, 3])
def test_both_engines_take_any_number_of_factors(n_absent):
    rng, elements, points = np.random.default_rng(0), (2, 3, 2, 3), (3, 5, 5, 7)
    steering = tuple(
        np.exp(1j * np.pi * np.outer(np.arange(m) - (m - 1) / 2, np.linspace(-0.9, 0.9, n)))
        for m, n in zip(elements, points, strict=True)
    )
    is_real = np.ones(points, bool)
    is_real[0, 0] = is_real[..., 0, 0] = is_real[..., 0, -1] = False
    array = ArrayFactors(steering, rng.permutation(36).reshape(elements) >= n_absent, is_real)
    y = (rng.normal(size=(*elements, 24, 2)) @ [1, 1j]) * array.is_present[..., None]
    terms = [Term(capture_on([panel(1, 2)], PATHS).bands[0], 0, array, y / norm(y))]
    fast, plain = (
        engine.solve(terms, SMALL, AdmmSettings(max_iterations=300)).magnitude
        for engine in (tuned, reference)
    )
    assert plain.max() > 0
    np.testing.assert_allclose(fast, plain, atol=1e-4 * plain.max())


def test_paths_come_back_at_their_true_angles_whatever_the_antennas_order():
    grid = Grid(max_delay_ns=60, delay_step_ns=2, angle_step_deg=2)
    paths = [(50, 35, 14, 1), (-20, -10, 40, 0.7)]
    found = cms(capture_on([panel(8, 8)[::-1], panel(6, 10)], paths, 0.05), grid=grid)
    assert found.delay_ns.tolist() == [14, 40]
    np.testing.assert_allclose(found.angle_deg, [50, -20], atol=2.5)
    np.testing.assert_allclose(found.elevation_deg, [35, -10], atol=1.5)


@pytest.mark.parametrize("engine", ["tuned", "numpy"])
def test_absent_antennas_of_a_line_give_no_ghosts(engine):
    absent = [1, 3, 4, 7, 9, 10, 13]
    capture = capture_on([panel(1, 16)] * 2, [(20, 0, 24, 1)], 0.01, absent=absent)
    grid, settings = replace(SMALL, angle_step_deg=2), AdmmSettings(engine=engine)
    found = cms(capture, grid=grid, threshold=0.02, admm=settings)
    assert (found.angle_deg.tolist(), found.delay_ns.tolist()) == ([20], [24])


def test_one_row_of_a_panel_is_a_line_and_one_column_gives_elevation():
    row = capture_on([panel(2, 8)], [(20, 0, 24, 1)], absent=range(8))
    found = cms(row, grid=SMALL)
    assert (found.angle_deg.tolist(), found.elevation_deg) == ([20], None)
    found = cms(capture_on([panel(8, 1)], [(0, 24, 24, 1)]), grid=SMALL)
    assert found.elevation_deg.tolist() == [24]


def test_other_arrays_are_refused_by_name():
    scattered = capture_on([np.random.default_rng(0).uniform(-1, 1, (9, 3))], PATHS)
    diagonal = capture_on([panel(2, 2)], PATHS, absent=[1, 2])
    for capture in scattered, diagonal:
        with pytest.raises(InputError, match="cms: it needs a uniform line or panel"):
            cms(capture, grid=SMALL)
