"""Each rival against something that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from plane_waves import UNEQUAL, plane_waves, response
from scipy.optimize import least_squares

from admm_cms import Capture, Grid, capon, esprit, music, omp, sage
from admm_cms.estimators.anm import minimise
from admm_cms.estimators.subspace.comb import even_combs
from admm_cms.estimators.subspace.smoothing import Smoothed
from admm_cms.likelihood.measurement import Measurement

PATHS = [(-20.3, 40.3, 1), (35.1, 120.6, 0.7)]
COARSE = Grid(delay_step_ns=8, angle_step_deg=6)


def cells(grid):
    return [axis.ravel() for axis in np.meshgrid(grid.angle_deg, grid.delay_ns, indexing="ij")]


def columns(band, angle_deg, delay_ns):
    return response(band, angle_deg, delay_ns).reshape(len(angle_deg), -1).T


def smoothed_covariance(band, shape):
    """Forward-backward, from every shift written out, and the number of shifts."""
    shifts = np.lib.stride_tricks.sliding_window_view(band.snapshots / band.pilots, shape, (1, 2))
    shifts = shifts.reshape(-1, shape[0] * shape[1])
    forward = shifts.T @ shifts.conj() / len(shifts)
    return (forward + forward[::-1, ::-1].conj()) / 2, len(shifts)


def with_noise_var(capture, noise_var):
    return Capture([replace(band, noise_var=noise_var) for band in capture.bands])


@pytest.mark.parametrize("n_snapshots", [1, 3])
@pytest.mark.parametrize("method", [capon, music])
def test_spectra_follow_their_formulas(method, n_snapshots):
    capture = plane_waves(UNEQUAL, PATHS, 10, n_snapshots=n_snapshots, n_paths=2)
    product = 1
    for plan, band in zip(UNEQUAL, capture.bands, strict=True):
        shape = (plan[0] // 2, plan[1] // 2)
        values, vectors = np.linalg.eigh(smoothed_covariance(band, shape)[0])
        weights = 1 / values if method is capon else np.arange(values.size) < values.size - 4
        steering = columns((*shape, *plan[2:]), *cells(COARSE))
        product *= weights @ np.abs(vectors.conj().T @ steering) ** 2
    profile = method(capture, grid=COARSE, subarray=0.5).profile
    np.testing.assert_allclose(profile.ravel(), (product.min() / product) ** 0.25, rtol=1e-5)


def test_lanczos_and_mdl_agree_with_the_whole_spectrum():
    paths = [*PATHS, (0, 80, 0.3)]
    capture = plane_waves([(24, 40, 7e9, 1.8e6, 0.5)], paths, 0, n_snapshots=2)
    measurement = Measurement.in_window(capture, Grid())
    smoothed = Smoothed(even_combs(measurement, Grid(), "music")[0], 0.5)
    covariance, n_shifts = smoothed_covariance(capture.bands[0], (12, 20))
    whole = np.linalg.eigvalsh(covariance)[::-1]
    values, _ = smoothed.eigenpairs(10)
    np.testing.assert_allclose(values[:3] / smoothed.trace, whole[:3] / whole.sum(), rtol=1e-6)

    lengths = []
    for k in range(10):
        sphericity = np.log(whole[k:].mean()) - np.log(whole[k:]).mean()
        penalty = k * (2 * 240 - k + 1) / 4 * np.log(n_shifts)
        lengths.append(n_shifts * (240 - k) * sphericity + penalty)
    assert smoothed.mdl_order(values) == np.argmin(lengths) == 3


def test_a_decimated_comb_keeps_a_path_pure_and_shuts_out_an_alias():
    def comb(paths, snr_db):
        capture = plane_waves([(64, 2048, 7e9, 120e3, 0.5)], paths, snr_db)
        measurement = Measurement.in_window(capture, Grid())
        made = even_combs(measurement, Grid(), "music")[0]
        return made._replace(y=made.y[0] * measurement.scale[0])

    inside = comb([(0, 190, 1)], 300)
    assert inside.y.shape[1] < 256
    turn = np.exp(-2j * np.pi * inside.cycles[1] * (190 - inside.origin[1]))
    np.testing.assert_allclose(inside.y[:, 1:], turn * inside.y[:, :-1], atol=1e-9)
    assert np.abs(comb([(0, 190 - 1 / inside.cycles[1], 1)], 300).y).max() < 0.01
    noise = comb([], 0).y
    assert abs(np.vdot(noise[:, 1:], noise[:, :-1])) < 0.1 * np.vdot(noise, noise).real


@pytest.mark.slow
def test_esprit_has_the_variance_that_theory_gives():
    # With half of each side as the subarray, the variance of one path is 4/3 of the bound from the
    # shift along its own axis (Hua and Sarkar's matrix pencil), and at most 4/3 more from the taper
    # along the other. Two equal bands must halve it.
    bands = [(12, 24, carrier_hz, 3e6, 0.5) for carrier_hz in (7e9, 10e9)]
    captures = [plane_waves(bands, [(10, 50, 1)], 10, seed=seed) for seed in range(100)]
    variance = np.mean([(esprit(capture).delay_ns[0] - 50) ** 2 for capture in captures])
    bound = 6 / (10 * 2 * 12 * 24 * (24**2 - 1)) / (2 * np.pi * 3e-3) ** 2
    assert 0.8 < variance / bound < 16 / 9


@pytest.mark.parametrize(("coupling", "second"), [(1, (35.1, 120.6)), (0.3, (-17, 45))])
def test_sage_reaches_the_maximum_of_the_likelihood(coupling, second):
    paths = np.array([PATHS[0], (*second, 0.7)])
    capture = with_noise_var(plane_waves(UNEQUAL, paths, 20, qam=True), 0.01)

    def residual(x):
        parts = []
        for plan, band in zip(UNEQUAL, capture.bands, strict=True):
            atoms = (response(plan, x[:2], x[2:]) * band.pilots).reshape(2, -1).T
            parts.append(band.y.ravel() - atoms @ np.linalg.lstsq(atoms, band.y.ravel())[0])
        return np.concatenate(parts).view(float) * np.sqrt(2 / 0.01)

    best = least_squares(residual, paths[:, :2].T.ravel())
    estimate = sage(capture, coupling=coupling)
    deviations = best.jac @ (np.concatenate([estimate.angle_deg, estimate.delay_ns]) - best.x)
    assert estimate.converged
    assert np.linalg.norm(deviations) < 0.2


def test_omp_chooses_the_cells_of_the_textbook_algorithm():
    capture = with_noise_var(plane_waves(UNEQUAL, PATHS, 20, qam=True), 0.01)
    data, dictionaries = [band.y.ravel() for band in capture.bands], []
    for plan, band in zip(UNEQUAL, capture.bands, strict=True):
        atoms = columns(plan, *cells(COARSE)) * np.tile(band.pilots, plan[0])[:, None]
        dictionaries.append(atoms / np.linalg.norm(atoms, axis=0))
    chosen, residuals = [], data
    for _ in range(6):
        pairs = zip(dictionaries, residuals, strict=True)
        chosen.append(sum(np.abs(atoms.conj().T @ left) ** 2 for atoms, left in pairs).argmax())
        fits = zip((atoms[:, chosen] for atoms in dictionaries), data, strict=True)
        residuals = [y - atoms @ np.linalg.lstsq(atoms, y)[0] for atoms, y in fits]
    estimate = omp(capture, grid=COARSE, max_atoms=6, local_search=False)
    assert set(np.flatnonzero(estimate.profile)) == set(chosen)


def test_anm_matches_the_semidefinite_program():
    import cvxpy as cp

    m, q, penalty = 4, 6, 3.0
    capture = plane_waves([(m, q, 7e9, 4.99e6, 0.5)], [(-20, 40, 1), (35, 120, 0.7)], 10)
    measurement = Measurement.in_window(with_noise_var(capture, 0.1), Grid())
    solution, _, converged = minimise(measurement, penalty, 0, 10)

    # The matrix is [[T, x], [x^H, t]], with T two-level Toeplitz.
    y = (capture.bands[0].y / capture.bands[0].pilots).ravel() / np.sqrt(0.1)
    block = cp.Variable((m * q + 1, m * q + 1), hermitian=True)
    index = np.arange(m * q).reshape(m, q)
    constraints = [block >> 0]
    for before, after in (index[:-1], index[1:]), (index[:, :-1], index[:, 1:]):
        before, after = before.ravel(), after.ravel()
        constraints.append(block[before][:, before] == block[after][:, after])
    cost = cp.sum_squares(y - block[:-1, -1]) / 2 + penalty * cp.real(cp.trace(block)) / 2
    optimum = cp.Problem(cp.Minimize(cost), constraints).solve("SCS", eps=1e-6)
    assert converged
    assert solution.misfit == pytest.approx(optimum, rel=1e-4)
    denoised = y - solution.residual.ravel()
    assert np.linalg.norm(denoised - block.value[:-1, -1]) < 1e-2 * np.linalg.norm(denoised)


def test_anm_is_optimal_over_unequal_bands_by_weak_duality():
    paths, penalty = [(10, 40, 1), (14, 47, 0.8), (-40, 150, 0.5)], 4.0
    capture = with_noise_var(plane_waves(UNEQUAL, paths, 10, qam=True), 0.1)
    solution, _, converged = minimise(Measurement.in_window(capture, Grid()), penalty, 0, 20)

    # Any residual whose correlations stay below the penalty gives a lower bound on the cost.
    power = overlap = residual_energy = 0
    for k, (plan, band) in enumerate(zip(UNEQUAL, capture.bands, strict=True)):
        residual = solution.residual[k, 0, : plan[0], : plan[1]]
        y = band.y * np.sign(band.pilots).conj() / np.sqrt(0.1)
        across = response(plan, np.linspace(-90, 90, 901), [0])[:, :, 0]
        along = response(plan, [0], np.linspace(0, 200, 801))[:, 0] * np.abs(band.pilots)
        norm2 = plan[0] * np.sum(np.abs(band.pilots) ** 2)
        power += np.abs(across.conj() @ residual @ along.conj().T) ** 2 / norm2
        overlap += np.vdot(residual, y).real
        residual_energy += np.vdot(residual, residual).real
    shrink = min(1, penalty / np.sqrt(power.max()))
    lower = shrink * overlap - shrink**2 * residual_energy / 2
    assert converged
    assert solution.misfit == pytest.approx(lower, rel=2e-3)
