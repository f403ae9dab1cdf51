import subprocess
import sys
from dataclasses import replace

import cvxpy
import numpy as np
import pytest

from admm_cms import AdmmSettings, Capture, Grid, InputError, System, cms, cms_refined, simulate
from admm_cms.estimators.cms import solve, tuned
from admm_cms.estimators.cms.problem import normalised_terms
from admm_cms.estimators.cms.reference import Dictionary
from admm_cms.estimators.cms.tuned.iterate import TIED
from admm_cms.estimators.cms.tuned.leeway import FADED
from admm_cms.estimators.cms.tuned.workspace import COEFFICIENTS, OWED
from builders import capture_of, dense_dictionary, gaussian

SMALL = Grid(max_delay_ns=60, delay_step_ns=6, angle_step_deg=10)
FINE = Grid(max_delay_ns=150, delay_step_ns=1.5, angle_step_deg=2)
PATHS = [(-21, 13, 1), (33, 41, 0.6)]


def dictionary_of(band):
    return Dictionary(normalised_terms(Capture([band]), SMALL)[0], SMALL)


@pytest.mark.parametrize("seed", range(5))
def test_adjoint(seed):
    rng = np.random.default_rng(seed)
    band = capture_of(rng, [rng.integers(3, 20, 2)], PATHS, pilots="uneven").bands[0]
    a, x, r = dictionary_of(band), gaussian(rng, 19, 11), gaussian(rng, *band.y.shape)
    assert np.vdot(r, a.forward(x)) == pytest.approx(np.vdot(a.adjoint(r), x))


def test_operator_is_the_dense_kronecker_product():
    rng = np.random.default_rng(0)
    band = capture_of(rng, [(5, 8)], PATHS, wavelengths=0.4).bands[0]
    a, dense, x = dictionary_of(band), dense_dictionary(band, SMALL), gaussian(rng, 19, 11)
    dense *= np.repeat(a.factors[0][0], 11)  # Its phases count from the middle antenna.
    np.testing.assert_allclose(np.kron(*a.factors), dense, atol=1e-9)
    np.testing.assert_allclose(a.forward(x).ravel(), dense @ x.ravel(), atol=1e-8)
    assert a.squared_norm == pytest.approx(np.linalg.norm(dense, 2) ** 2)


def assert_engines_agree(capture, grid, settings, tolerance=1e-4):
    fast, plain = (solve(capture, grid, replace(settings, engine=e)) for e in ("tuned", "numpy"))
    assert plain.magnitude.max() > 0
    assert np.abs(fast.magnitude - plain.magnitude).max() <= tolerance * plain.magnitude.max()
    assert fast.iterations == pytest.approx(plain.iterations, rel=1e-3, abs=1)
    assert fast.converged == plain.converged


@pytest.mark.parametrize("seed", range(24))
def test_tuned_follows_numpy_on_random_shapes(seed):
    rng = np.random.default_rng(seed)
    shapes = rng.integers((2, 3), (40, 70), (rng.integers(1, 4), 2))
    pilots = ["even", "uneven", "gaps"][seed % 3]
    capture = capture_of(
        rng, shapes, PATHS, 10 ** rng.uniform(-2, 0.3), pilots, rng.choice([None, 0.37, 0.8])
    )
    grid = Grid(
        max_delay_ns=rng.uniform(50, 100),
        delay_step_ns=rng.uniform(2, 7),
        angle_step_deg=rng.uniform(3, 11),
    )
    assert_engines_agree(capture, grid, AdmmSettings(max_iterations=1500))


@pytest.mark.parametrize("pilots", ["even", "uneven"])
def test_tight_tolerances_switch_to_float64(pilots):
    capture = capture_of(np.random.default_rng(1), [(9, 14), (6, 21)], PATHS, 0.3, pilots)
    settings = AdmmSettings(eps_rel=1e-7, eps_abs=1e-10, max_iterations=3000)
    assert_engines_agree(capture, SMALL, settings, 1e-7)


@pytest.mark.parametrize("shapes", [[(2, 2)], [(1, 9), (7, 1), (4, 5)]])
def test_smallest_bands(shapes):
    capture = capture_of(np.random.default_rng(2), shapes, PATHS, 0.1)
    assert_engines_agree(capture, SMALL, AdmmSettings(max_iterations=500))


def test_precision_follows_the_tolerances():
    assert tuned.precision(AdmmSettings()) is np.float32
    assert tuned.precision(AdmmSettings(eps_rel=1e-6)) is np.float64


@pytest.mark.parametrize("qam_order", [4, 16])
def test_tuned_follows_numpy_at_the_papers_size(qam_order):
    capture, _ = simulate(System(qam_order=qam_order), power_dbm=-57)
    assert_engines_agree(capture, Grid(), AdmmSettings(max_iterations=400))


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0, "mu_epsilon": 0},
        {"alpha": 0.3, "mu_epsilon": 0, "mu_rho": 1},
        {"mu_epsilon": 1, "rho": 30},
        {"mu_rho": 1.05, "r_rho": 3},
        {"rho": 0.05, "eps_abs": 0},
    ],
    ids=str,
)
def test_tuned_follows_numpy_with_other_settings(options, noise):
    on_grid = [(-20, 12, 1), (30, 42, 0.01)]
    capture = capture_of(np.random.default_rng(5), [(9, 14), (9, 21)], on_grid, noise)
    assert_engines_agree(capture, SMALL, AdmmSettings(max_iterations=1200, **options))


@pytest.mark.parametrize(
    ("shapes", "grid"),
    [
        ([(6, 20)] * 7, SMALL),
        ([(6, 20), (5, 20)], replace(SMALL, angle_step_deg=0.08)),
        ([(6, 20), (6, 20)], replace(SMALL, delay_step_ns=0.09)),
        ([(40, 900)], Grid(min_delay_ns=-5, max_delay_ns=15, angle_step_deg=10)),
    ],
    ids=["many bands", "fine angles", "fine delays", "many tones"],
)
@pytest.mark.parametrize("pilots", ["even", "gaps"])
def test_tuned_follows_numpy_at_uneven_sizes(shapes, grid, pilots):
    capture = capture_of(np.random.default_rng(6), shapes, PATHS, 1, pilots)
    assert_engines_agree(capture, grid, AdmmSettings(max_iterations=120))


def observe(monkeypatch, look):
    """Have `look` see the status, the tables, the survey and the cells after each iteration."""
    compiled_iterate = tuned.compiled_iterate

    def observed(dtype, arguments):
        def iterate(tables, survey, cells, *rest):
            status = compiled_iterate(dtype, arguments)(tables, survey, cells, *rest[:-1], 1)
            look(status, tables, survey, cells)
            return status

        return iterate

    monkeypatch.setattr(tuned, "compiled_iterate", observed)


def count_of(survey):
    stretch = survey.stretch[0]
    return stretch["start"] + stretch["iterations"] * stretch["is_open"]


@pytest.mark.parametrize("seed", range(6))
def test_products_are_skipped_and_what_is_owed_stays_within_its_share(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    shapes = [(rng.integers(10, 20), rng.integers(20, 40))] * (1 + seed % 2)
    capture = capture_of(
        rng, shapes, PATHS, rng.uniform(1, 3), ["even", "uneven", "gaps"][seed % 3]
    )
    settings = AdmmSettings(max_iterations=400, rho=rng.uniform(0.1, 1), r_rho=rng.uniform(5, 15))
    steps2, shares = [], []

    def look(status, tables, survey, cells):
        owed = cells.frame[COEFFICIENTS, OWED, ..., : survey.stretch["n_places"][0]]
        if survey.stretch["is_open"][0] and owed.any():
            shares.append(np.sqrt(np.max(np.sum(owed**2, axis=(1, 2)) / steps2[-1])))
        steps2.append(survey.scalars["ee"] / tables.shapes["atom_norm2"])

    observe(monkeypatch, look)
    assert_engines_agree(capture, FINE, settings)
    assert len(shares) > len(steps2) / 5
    assert max(shares) <= 1.001 * tuned.OWED_SHARE[np.float32]


@pytest.mark.parametrize("seed", range(12))
def test_tuned_follows_numpy_in_noise_with_random_settings(seed):
    rng = np.random.default_rng([seed, 1])
    shapes = rng.integers((6, 20), (20, 40), (rng.integers(1, 4), 2))
    pilots = ["even", "uneven", "gaps"][seed % 3]
    capture = capture_of(rng, shapes, PATHS, rng.uniform(0.5, 3), pilots)
    settings = AdmmSettings(
        max_iterations=600,
        rho=10 ** rng.uniform(-0.7, 0.3),  # With less, the radius can swallow Y, and x stays zero.
        alpha=rng.uniform(0, 0.3),
        mu_epsilon=rng.uniform(0.05, 1),
        mu_rho=1 + 10 ** rng.uniform(-3, -2),
        r_rho=rng.uniform(2, 20),
        eps_rel=10 ** rng.uniform(-5, -3.5),
    )
    assert_engines_agree(capture, replace(FINE, angle_step_deg=4, delay_step_ns=3), settings)


def test_a_near_tie_in_the_rule_for_rho_is_decided_as_numpy_decides_it(monkeypatch):
    capture, gaps = capture_of(np.random.default_rng(0), [(16, 30)], PATHS, 2), {}
    observe(monkeypatch, lambda _, __, s, ___: gaps.update({count_of(s): s.scalars["gap"][0]}))
    solve(capture, FINE, AdmmSettings(max_iterations=300, eps_rel=1e-6))
    monkeypatch.undo()
    tie = AdmmSettings().r_rho * (1 + gaps[200])  # Until then, rho grows as it did.
    for side in (1 - 1e-5, 1 + 1e-5):
        settings = AdmmSettings(max_iterations=300, r_rho=tie * side)
        assert_engines_agree(capture, FINE, settings, 1e-5)


@pytest.mark.parametrize("blames_earlier_stretch", [False, True])
def test_a_decision_in_doubt_is_made_again_with_whole_products(monkeypatch, blames_earlier_stretch):
    capture = capture_of(np.random.default_rng(0), [(16, 30)], PATHS, 2)
    statuses, has_lagged, doubted = [], {}, []

    def sow_doubt(status, tables, survey, cells):
        stretch, count = survey.stretch[0], count_of(survey)
        statuses.append(status)
        has_lagged[count] = survey.scalars["lag"].any()
        is_due = count > 150 and stretch["is_open"] and stretch["iterations"] == 10
        if is_due and len(doubted) <= blames_earlier_stretch:
            survey.scalars["blur"] = 1e3
            doubted.append(count)

    observe(monkeypatch, sow_doubt)
    assert_engines_agree(capture, FINE, AdmmSettings(max_iterations=300), 1e-5)
    assert (TIED in statuses) == blames_earlier_stretch
    lagged = [has_lagged[count] for count in range(1, doubted[0] + 2)]
    assert any(lagged)
    assert not any(lagged[-FADED:] if blames_earlier_stretch else lagged[-11:])


@pytest.mark.parametrize("options", [{"mu_epsilon": 0}, {"mu_epsilon": 0.02, "rho": 2}], ids=str)
def test_a_radius_that_asks_too_much_is_solved_in_float64(options):
    capture = capture_of(np.random.default_rng(8), [(8, 40)], PATHS, 1)
    settings = AdmmSettings(max_iterations=2000, **options)
    assert_engines_agree(capture, replace(SMALL, delay_step_ns=2), settings, 1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_tuned_follows_numpy_in_and_out_of_a_fixed_ball_with_large_changes_of_rho(seed):
    capture = capture_of(np.random.default_rng(seed), [(4, 12), (4, 12)], PATHS, 0.3, "uneven")
    settings = AdmmSettings(
        alpha=0.3, mu_epsilon=0, rho=0.05, mu_rho=1.5, r_rho=2, max_iterations=300
    )
    assert_engines_agree(capture, replace(SMALL, delay_step_ns=4, angle_step_deg=3), settings)


@pytest.mark.parametrize("estimator", [cms, cms_refined])
def test_a_radius_that_takes_in_the_whole_capture_is_warned_of(estimator):
    capture = capture_of(np.random.default_rng(9), [(10, 24)], PATHS, 0.1)
    with pytest.warns(UserWarning, match="took in the whole capture") as caught:
        found = estimator(capture, grid=SMALL, admm=AdmmSettings(rho=1e-3))
    assert len(found) == 0
    assert str(caught[0].message) in found.warnings
    assert not estimator(capture, grid=SMALL).warnings


def test_a_stretch_whose_proof_fails_is_taken_again(monkeypatch):
    capture = capture_of(np.random.default_rng(7), [(12, 30), (12, 30)], PATHS, 1)
    grid = Grid(max_delay_ns=150, delay_step_ns=3, angle_step_deg=4)
    compiled_iterate, stood = tuned.compiled_iterate, []

    def reckless(dtype, arguments):
        def iterate(tables, survey, *rest):
            stretch = survey.stretch[0]
            start, was_open = stretch["start"], stretch["is_open"]
            if not was_open and (not stood or stood[-1]):
                stretch["reach"], stretch["margin"] = 100, 0.02
            status = compiled_iterate(dtype, arguments)(tables, survey, *rest[:-1], 1)
            if not stretch["is_open"]:
                stood.append(stretch["start"] > start)
            return status

        return iterate

    monkeypatch.setattr(tuned, "compiled_iterate", reckless)
    assert_engines_agree(capture, grid, AdmmSettings(max_iterations=300), 1e-5)
    assert not all(stood)


@pytest.mark.parametrize("engine", ["tuned", "numpy"])
def test_fixed_epsilon_reaches_the_cvxpy_optimum(engine):
    capture = capture_of(np.random.default_rng(3), [(6, 8), (5, 9)], PATHS, 0.1)
    grid = Grid(max_delay_ns=60, delay_step_ns=12, angle_step_deg=18)
    scale = np.linalg.norm([np.linalg.norm(band.y) for band in capture.bands])
    x = cvxpy.Variable((2, grid.angle_deg.size * grid.delay_ns.size), complex=True)
    constraints = [
        cvxpy.norm(dense_dictionary(band, grid) @ x[k] - band.y.ravel() / scale)
        <= 0.4 * np.linalg.norm(band.y) / scale
        for k, band in enumerate(capture.bands)
    ]
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.norm(x, axis=0))), constraints).solve()
    settings = AdmmSettings(
        engine=engine, alpha=0.4, mu_epsilon=0, eps_rel=1e-8, eps_abs=0, max_iterations=50_000
    )
    solution = solve(capture, grid, settings)
    assert solution.converged
    assert np.linalg.norm(solution.magnitude, axis=0).sum() == pytest.approx(optimum, rel=1e-5)
    # The rows at -90 and +90 degrees are one atom, so only their sum is unique.
    theirs = np.abs(x.value).reshape(solution.magnitude.shape)
    np.testing.assert_allclose(
        solution.magnitude[:, 1:-1], theirs[:, 1:-1], atol=1e-3 * theirs.max()
    )


@pytest.mark.parametrize(("y_scale", "pilot_scale"), [(1e-200, 1), (1e200, 1), (1, 1e-4), (5, 300)])
@pytest.mark.parametrize("qam_order", [4, 16])
def test_amplitude_scale_changes_nothing(y_scale, pilot_scale, qam_order):
    capture, _ = simulate(
        System(n_antennas=12, n_subcarriers=40, qam_order=qam_order), power_dbm=-30
    )
    bands = [replace(b, y=b.y * y_scale, pilots=b.pilots * pilot_scale) for b in capture.bands]
    np.testing.assert_allclose(
        cms(Capture(bands), grid=SMALL).profile, cms(capture, grid=SMALL).profile, atol=1e-3
    )


def test_one_band_is_normalised_alone():
    capture = capture_of(np.random.default_rng(4), [(8, 12), (8, 12)], PATHS, 0.2)
    alone = cms(Capture(capture.bands[1:]), grid=SMALL)
    np.testing.assert_array_equal(cms(capture, grid=SMALL, bands_ghz=[10]).profile, alone.profile)
    with pytest.raises(InputError, match="no band at 8 GHz, only at 7, 10 GHz"):
        cms(capture, bands_ghz=[8])


def test_a_grid_is_refused_only_where_all_bands_alias():
    capture, _ = simulate(System(n_antennas=4), power_dbm=-30)
    options = {"grid": Grid(max_delay_ns=400), "admm": AdmmSettings(max_iterations=5)}
    assert cms(capture, **options).iterations == 5
    with pytest.raises(InputError, match=r"333\.3 ns apart alias"):
        cms(capture, bands_ghz=[10], **options)


def test_library_imports_no_pipeline_package():
    script = "import sys, admm_cms as a; a.cms(a.simulate(power_dbm=-20)[0]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"hydra", "dask", "distributed", "zarr", "xarray", "cms_sweep"} & set(loaded)
