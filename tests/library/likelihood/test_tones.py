import numpy as np
import pytest

from admm_cms import Band, Grid
from admm_cms.likelihood.tones import lossless_basis


@pytest.mark.parametrize(
    ("n_tones", "spacing_hz", "most"), [(3276, 30e3, 45), (1024, 120e3, 50), (512, 15e3, 25)]
)
def test_reduced_tones_keep_every_inner_product_in_the_window(n_tones, spacing_hz, most):
    rng = np.random.default_rng(0)
    pilots = rng.choice([-3, -1, 1, 3], (n_tones, 2)) @ [1, 1j] * (rng.random(n_tones) > 0.1)
    y = rng.normal(size=(2, 3, n_tones, 2)) @ [1, 1j]
    band = Band(y=y, pilots=pilots, carrier_hz=7e9, subcarrier_spacing_hz=spacing_hz)
    basis = lossless_basis(band, Grid(min_delay_ns=-50, max_delay_ns=150))
    reduced = (y * np.sign(pilots).conj()) @ basis.vectors
    assert reduced.shape[-1] <= most

    delay_ns = np.array([basis.first_ns, -50, 0.3, 77.7, 150, basis.last_ns])
    rate = -2e-9j * np.pi * (7e9 + spacing_hz * np.arange(n_tones) - band.centre_hz)[:, None]
    for derivative in (0, 1):
        full = band.unit_pilots[:, None] * rate**derivative * np.exp(rate * delay_ns)
        short = basis.factor(delay_ns, slopes=True)[derivative].T
        for ours, direct in [
            (reduced @ short.conj(), y @ full.conj()),
            (short.conj().T @ short, full.conj().T @ full),
        ]:
            assert np.abs(ours - direct).max() < 1e-6 * np.abs(direct).max()
