"""The phases of paths and of bands, and the capture's word on them."""

from dataclasses import replace

import numpy as np
import pytest

import admm_cms as ac

SMALL = ac.System(n_antennas=4, n_subcarriers=16)
SCENES = [
    ac.FixedScene(xi_phase_deg=((0, 70), 10)),
    ac.RandomScene(),
    ac.PairScene(),
    ac.CdlScene(),
]


def turns_deg(truth):
    return np.angle(truth.gain[1] / truth.gain[0], deg=True)


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: type(scene).__name__)
def test_no_spread_makes_any_scene_coherent_and_changes_nothing_else(scene):
    _, own = ac.simulate(SMALL, scene, power_dbm=0)
    _, tied = ac.simulate(SMALL, replace(scene, phase_spread_deg=0), power_dbm=0)
    assert np.abs(turns_deg(own)).max() > 5
    assert turns_deg(tied) == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(tied.gain[0], own.gain[0])
    np.testing.assert_allclose(abs(tied.gain), abs(own.gain))


def test_each_band_strays_by_the_spread():
    _, truth = ac.simulate(SMALL, ac.CdlScene(phase_spread_deg=10), power_dbm=0)
    assert turns_deg(truth).std() == pytest.approx(10 * np.sqrt(2), rel=0.1)
    _, truth = ac.simulate(SMALL, ac.CdlScene(phase_spread_deg=np.inf), power_dbm=0)
    assert abs(np.exp(1j * np.radians(turns_deg(truth))).mean()) < 0.15
    with pytest.raises(ac.InputError, match="phase_spread_deg must be at least 0"):
        ac.simulate(SMALL, ac.PairScene(phase_spread_deg=-1), power_dbm=0)


def test_traced_links_take_the_spread_too(tmp_path):
    rows = ["link,path,carrier_ghz,angle_deg,delay_ns,gain_db,phase_deg"]
    rows += [f"{link},0,{ghz},20,50,-80,{9 * ghz}" for link in "ab" for ghz in (7, 10)]
    (tmp_path / "links.csv").write_text("\n".join(rows), encoding="utf-8")
    scene = ac.PathFile(file=str(tmp_path / "links.csv"), phase_spread_deg=0)
    for form in scene, scene.load(), scene.load().for_trials(np.array([1])):
        _, truth = ac.simulate(SMALL, form, power_dbm=0, trial=1)
        assert turns_deg(truth) == pytest.approx(0, abs=1e-9)


def test_unlocked_bands_each_turn_by_one_phase():
    phases = []
    for trial in 0, 1:
        locked, _ = ac.simulate(SMALL, snr_db=200, trial=trial)
        free, truth = ac.simulate(replace(SMALL, phase_locked=False), snr_db=200, trial=trial)
        assert locked.phase_locked and not free.phase_locked
        for band, other in zip(free.bands, locked.bands, strict=True):
            phases.append((band.y / other.y)[0, 0])
            np.testing.assert_allclose(band.y / other.y, phases[-1], atol=1e-6)
            np.testing.assert_allclose(truth.noiseless(band) * band.pilots, band.y, rtol=1e-6)
    assert len(set(np.angle(phases).round(3))) == 4


def test_bands_on_different_clocks_are_not_locked():
    assert not ac.simulate(replace(SMALL, timing_offset_ns=(0, 2)), snr_db=0)[0].phase_locked
    assert ac.simulate(replace(SMALL, timing_offset_ns=2), snr_db=0)[0].phase_locked


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("is_locked", [True, False])
def test_files_carry_the_lock(tmp_path, suffix, is_locked):
    capture, _ = ac.simulate(replace(SMALL, phase_locked=is_locked), snr_db=0)
    file = tmp_path / f"capture{suffix}"
    ac.write_capture(file, capture)
    assert ac.read_capture(file).select([7]).phase_locked is is_locked
    assert ac.read_capture(file, phase_locked=not is_locked).phase_locked is not is_locked
    with pytest.raises(ac.InputError, match="phase_locked must be one value"):
        ac.read_capture(file, phase_locked=[1, 0])
