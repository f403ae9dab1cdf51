"""A narrowband array gives angles and no delay."""

import numpy as np
import pytest

import admm_cms
from admm_cms import Capture, InputError, calibrate, diagnose, nomp, read_capture
from builders import gaussian

METHODS = ["nomp", "robust", "sage", "omp", "anm", "music", "capon", "esprit"]


def snapshots(angle_deg, n_antennas, count):
    rng = np.random.default_rng(0)
    gains = np.exp(2j * np.pi * rng.random((count, len(angle_deg))))
    steering = np.exp(-1j * np.pi * np.outer(np.sin(np.radians(angle_deg)), np.arange(n_antennas)))
    return gains @ steering + 0.03 * gaussian(rng, count, n_antennas)


def narrowband(y):
    return Capture.from_arrays(y, axes="snapshot,antenna", carrier_hz=2.4e9)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("n_antennas", "count"), [(16, 1), (8, 40)])
def test_the_angles_are_found_and_no_delay(name, n_antennas, count):
    capture = narrowband(snapshots([-35, 20], n_antennas, count))
    found = getattr(admm_cms, name)(capture)
    assert np.sort(found.angle_deg) == pytest.approx([-35, 20], abs=0.3)
    assert np.isnan(found.delay_ns).all()
    assert not [column for column in found.columns() if "delay" in column]
    assert diagnose(capture, estimate=found) == []


def test_a_missing_path_gets_a_warning():
    capture = narrowband(snapshots([-35, 20], 4, 40))
    (warning,) = diagnose(capture, estimate=nomp(capture).subset(slice(1)))
    assert "leave structure" in warning


def test_one_pilot_among_empty_tones_is_a_single_tone():
    y = snapshots([20], 8, 1).T * [0, 0, 1, 0]
    found = admm_cms.bartlett(Capture.from_arrays(y, carrier_hz=2e9, subcarrier_spacing_hz=1e7))
    assert (found.angle_deg[0], found.has_delay) == (20, False)


def test_a_method_that_does_not_declare_it_is_refused():
    with pytest.raises(InputError, match=r"cms_refined: .* single tone"):
        admm_cms.cms_refined(narrowband(snapshots([20], 8, 1)))


def test_it_is_calibrated_written_and_read(tmp_path):
    chains = np.exp(2j * np.pi * np.random.default_rng(1).random(4))
    capture, reference = (narrowband(snapshots([deg], 4, 20) * chains) for deg in (20, -10))
    admm_cms.write_capture(tmp_path / "a.mat", calibrate(capture, reference, -10))
    assert nomp(read_capture(tmp_path / "a.mat")).angle_deg == pytest.approx([20], abs=0.2)
