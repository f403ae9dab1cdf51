"""Calibration by a reference, on data from a receiver that is written out here."""

from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Capture, InputError, bartlett, calibrate, diagnose, esprit, nomp
from builders import C, gaussian

CARRIER_HZ, SPACING_HZ = 5.2e9, 1.25e6
INDEX = np.delete(np.arange(-28, 29), 28)
PATHS = [(20, 60, 1), (-35, 130, 0.4)]


def chains(seed=0, droop_db=10, count=4):
    """Antennas x tones: each with its gain, phase, cable and filter."""
    rng, place = np.random.default_rng(seed), INDEX / 28
    loss_db = droop_db * rng.uniform(0.8, 1.2, (count, 1)) * place**4 + rng.normal(0, 1, (count, 1))
    cycles = rng.random((count, 1)) + rng.normal(0, 0.2, (count, 1)) * place + 0.1 * place**3
    return 10 ** (-loss_db / 20) * np.exp(2j * np.pi * cycles)


def received(paths, through, noise=0.03, count=8, seed=1, jitter_ns=0, noise_first=False, **plan):
    rng = np.random.default_rng(seed)
    carrier_hz = plan.setdefault("carrier_hz", CARRIER_HZ)
    tone_hz = carrier_hz + SPACING_HZ * INDEX
    late_s = jitter_ns * 1e-9 * rng.normal(size=(count, 1, 1))
    along_m = np.arange(len(through))[:, None] * C / carrier_hz / 2
    y = 0
    for angle_deg, delay_ns, gain in paths:
        delay_s = delay_ns * 1e-9 + along_m * np.sin(np.radians(angle_deg)) / C
        y = y + gain * np.exp(-2j * np.pi * tone_hz * (delay_s + late_s - late_s[0]))
    white = noise * gaussian(rng, count, *through.shape)
    y = (y + white) * through if noise_first else y * through + white
    plan = {"subcarrier_spacing_hz": SPACING_HZ, "subcarrier_index": INDEX} | plan
    return Capture.from_arrays(y, axes="snapshot,antenna,subcarrier", **plan)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("count", "jitter_ns"), [(1, 0), (8, 0), (8, 40)])
def test_every_method_gets_the_paths(seed, count, jitter_ns):
    through = chains(seed)
    capture = received(PATHS, through, count=count, seed=seed)
    reference = received([(-25, 20, 3j)], through, count=count, seed=9, jitter_ns=jitter_ns)
    calibrated = calibrate(capture, reference, angle_deg=-25, delay_ns=20)
    found = nomp(calibrated)
    assert [*found.angle_deg, *found.delay_ns] == pytest.approx([20, -35, 60, 130], abs=0.6)
    assert diagnose(calibrated, estimate=found) == []
    for method in bartlett, esprit:
        found = method(calibrated)
        assert [found.angle_deg[0], found.delay_ns[0]] == pytest.approx([20, 60], abs=1)


@pytest.mark.parametrize("noise_first", [False, True])
def test_the_noise_stays_white_wherever_it_entered(noise_first):
    options = {"through": chains(droop_db=12), "count": 100, "noise_first": noise_first}
    reference = received([(0, 0, 1)], seed=2, **options)
    (band,) = calibrate(received(PATHS, **options), reference).bands
    power = band.y.var(axis=0).mean(axis=0)[band.pilots != 0]
    assert power.max() < 1.6 * power.min()


def test_locked_bands_get_their_phases_back():
    def both(paths, through, **options):
        pairs = zip((CARRIER_HZ, 7e9), through, strict=True)
        bands = [received(paths, own, 1e-4, carrier_hz=f).bands[0] for f, own in pairs]
        return Capture(tuple(bands), **options)

    through = chains(0, 0), chains(1, 0)
    capture = both(PATHS, through, phase_locked=True)
    calibrated = calibrate(capture, both([(10, 7, 1)], through, phase_locked=True), 10, 7)
    assert calibrated.phase_locked
    for band, ideal in zip(calibrated.bands, both(PATHS, np.ones((2, 4, 56))).bands, strict=True):
        assert np.angle(np.vdot(ideal.y, band.y)) == pytest.approx(0, abs=0.01)
    with pytest.warns(UserWarning, match="not phase_locked"):
        assert not calibrate(capture, both([(0, 0, 1)], through)).phase_locked


def flipping():
    (band,) = received([(0, 0, 1)], chains()).bands
    y = band.y.copy()
    y[5:7, 2] *= -1
    return Capture((replace(band, y=y),))


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (lambda: received([(0, 0, 1)], chains(count=3)), "3 antennas, but the capture has 4"),
        (lambda: received([(0, 0, 1)], chains(), carrier_hz=2.4e9), "no band at .*5.2 GHz"),
        (lambda: received([(0, 0, 1)], chains(), subcarrier_spacing_hz=1e6), "lacks .* spacing"),
        (lambda: received([(0, 0, 1)], chains(), antenna_spacing_m=0.05), "not where"),
        (lambda: received([(0, 0, 1)], chains() * [[1], [0], [1], [1]], 0), "zeros .* antenna 1"),
        (lambda: received([(0, 0, 1)], chains() * [[1], [1e-3], [1], [1]]), "noisy .* antenna 1"),
        (lambda: received([(0, 0, 1)], chains(), noise=1, count=1), "too noisy"),
        (lambda: received([(0, 0, 0)], chains(), noise=1, count=2000), "too noisy"),
        (flipping, "antenna 2 changes"),
        (lambda: received([(0, 0, 1)], chains(), subcarrier_index=INDEX + 40), "lacks"),
    ],
)
def test_a_reference_is_refused_with_the_cause(reference, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(received(PATHS, chains()), reference())


def test_a_doubtful_reference_gets_a_warning():
    capture = received(PATHS[:1], chains())
    with pytest.warns(UserWarning, match="several paths"):
        calibrate(capture, received([(0, 0, 1), (40, 50, 0.25)], chains(), noise=0.01))
    with pytest.warns(UserWarning, match="dB noisier than the capture"):
        calibrate(capture, received([(0, 0, 1)], chains(), noise=0.2))
