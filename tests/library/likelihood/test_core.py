"""The core's factored forms, against columns that are multiplied out."""

import numpy as np
import pytest

from admm_cms.likelihood import atoms as atoms_module
from admm_cms.likelihood.atoms import Atoms
from admm_cms.likelihood.gains import Projection
from builders import gaussian


def written_out(factors):
    """Bands x columns x samples: the paths, and then each slope of each factor."""
    choices = [[0] * len(factors)]
    for axis, factor in enumerate(factors):
        for kind in range(1, factor.shape[1]):
            choices.append([kind * (other == axis) for other in range(len(factors))])
    letters = "xyz"[: len(factors)]
    formula = ",".join(f"bpt{letter}" for letter in letters) + f"->bp{letters}"
    blocks = [
        np.einsum(formula, *(f[:, k] for f, k in zip(factors, c, strict=True))) for c in choices
    ]
    columns = np.concatenate(blocks, axis=1)
    return columns.reshape(*columns.shape[:2], -1)


@pytest.mark.parametrize("sizes", [(5, 7), (4, 3, 6)])
@pytest.mark.parametrize(("n_terms", "most_rows"), [(1, 2048), (2, 2048), (3, 1)])
@pytest.mark.parametrize("n_paths", [1, 3])
def test_factored_products_equal_whole_ones(n_paths, n_terms, most_rows, sizes, monkeypatch):
    monkeypatch.setattr(atoms_module, "MOST_TERM_ROWS", most_rows)
    rng = np.random.default_rng(0)
    factors = [gaussian(rng, 2, 2 + (size == 5), n_paths, n_terms, size) for size in sizes]
    atoms, columns = Atoms(*factors), written_out(factors)
    y, gain = gaussian(rng, 2, 4, *sizes), gaussian(rng, 2, n_paths, 4)
    np.testing.assert_allclose(atoms.gram(), columns.conj() @ columns.mT)
    np.testing.assert_allclose(atoms.correlate(y), columns.conj() @ y.reshape(2, 4, -1).mT)
    np.testing.assert_allclose(atoms.correlate_by_antenna(y).sum(axis=-1), atoms.correlate(y))
    signal = (gain.mT @ columns[:, :n_paths]).reshape(y.shape)
    np.testing.assert_allclose(atoms.synthesise(gain), signal)
    one_band = Atoms(*(factor[1] for factor in factors))
    np.testing.assert_allclose(one_band.gram(), atoms.gram()[1])


def test_the_equations_are_those_of_least_squares_with_free_gains():
    rng = np.random.default_rng(1)
    factors = [gaussian(rng, 1, 2, 2, 1, 5), gaussian(rng, 1, 2, 2, 1, 7)]
    y = gaussian(rng, 1, 1, 5, 7)
    fit, columns = Projection(Atoms(*factors), y), written_out(factors)[0]
    paths, slopes = columns[:2], columns[2:] * np.tile(fit.gain[0], (2, 1))
    jacobian = np.concatenate([slopes, paths, 1j * paths]).view(float).T
    step = np.linalg.lstsq(jacobian, fit.residual.ravel().view(float))[0]
    fisher, ascent = fit.equations(np.array([3.0]))
    np.testing.assert_allclose(np.linalg.solve(fisher, ascent), step[:4])
    covariance = np.linalg.inv(6 * jacobian.T @ jacobian)[:4, :4]
    np.testing.assert_allclose(np.linalg.inv(fisher), covariance)
