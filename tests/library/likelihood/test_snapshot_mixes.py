import numpy as np
import pytest

from admm_cms.likelihood.snapshots import equivalent_snapshots, principal_snapshots
from builders import gaussian


def covariance(snapshots):
    rows = snapshots.reshape(len(snapshots), -1)
    return rows.T @ rows.conj()


@pytest.mark.parametrize("count", [1, 5, 24, 200])
def test_equivalent_snapshots_keep_the_covariance(count):
    y = gaussian(np.random.default_rng(0), count, 3, 8)
    fewer = equivalent_snapshots(y)
    assert len(fewer) == min(count, 24)
    np.testing.assert_allclose(covariance(fewer), covariance(y), atol=1e-10)


@pytest.mark.parametrize("count", [6, 200])
def test_principal_snapshots_match_a_full_svd(count):
    rng = np.random.default_rng(1)
    rows = gaussian(rng, count, 3) @ gaussian(rng, 3, 40) + 0.3 * gaussian(rng, count, 40)
    _, sizes, directions = np.linalg.svd(rows)
    found = principal_snapshots(rows.reshape(count, 4, 10), 3)
    expected = covariance(sizes[:3, None] * directions[:3])
    np.testing.assert_allclose(covariance(found), expected, atol=1e-5)
