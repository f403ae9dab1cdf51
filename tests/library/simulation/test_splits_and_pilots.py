"""The training split, fewer pilots, the SNR, and the warnings of `simulate`."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from admm_cms import (
    CdlScene,
    FixedScene,
    InputError,
    PathFile,
    RandomScene,
    System,
    cramer_rao_bound,
    simulate,
)
from admm_cms.simulation.snr import released_response

SMALL = System(n_antennas=4, n_subcarriers=24)


def test_no_seed_of_a_sweep_gives_a_training_draw():
    system = replace(SMALL, phase_error_deg=5, pilot_share=0.5)

    def draws(**keys):
        capture, truth = simulate(system, RandomScene(), snr_db=0, **keys)
        noise = capture.bands[0].y - truth.noiseless(capture.bands[0]) * capture.bands[0].pilots
        values = truth.delay_ns, truth.reception[0].antenna_gain, noise[noise != 0]
        return set(np.concatenate(values).tolist())

    seeds = [{"seed": seed, "trial": t} for seed in (0, 1, 2**32, 2**128) for t in range(3)]
    train, test = (set().union(*(draws(**k, split=s) for k in seeds)) for s in ("train", "test"))
    assert not train & test
    assert draws(split="train") == draws(split="train")
    with pytest.raises(InputError, match="split must be"):
        draws(split="validation")


def test_held_out_links_are_in_no_sweep_and_other_scenes_warn(tmp_path):
    rows = [f"{n},1,{ghz},{n},30,-70,0" for n in range(10) for ghz in (7, 10)]
    file = tmp_path / "links.csv"
    file.write_text(
        "\n".join(["link,path,carrier_ghz,angle_deg,delay_ns,gain_db,phase_deg", *rows])
    )

    def angles(split, **keys):
        scene = PathFile(file=file, **keys)
        trials = (simulate(SMALL, scene, snr_db=0, trial=t, split=split) for t in range(10))
        return {truth.angle_deg[0] for _, truth in trials}

    with warnings.catch_warnings(action="error"):
        train, test = (
            angles("train", train_share=0.7),
            angles("test", train_share=0.7, shuffle=True),
        )
    assert (len(train), len(test), len(train | test)) == (7, 3, 10)
    with pytest.warns(UserWarning, match="the very links"):
        angles("train")
    with pytest.warns(UserWarning, match="same angles and delays"):
        simulate(SMALL, FixedScene(), snr_db=0, split="train")
    with pytest.raises(InputError, match="leaves none for the sweep"):
        angles("test", train_share=0.99)


def test_simulate_gives_the_scenes_warnings_at_the_callers_line():
    with pytest.warns(UserWarning, match="range_m has no effect") as caught:
        simulate(SMALL, FixedScene(range_m=5), snr_db=0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("pattern", "share", "tones"),
    [
        ("comb", 0.25, range(0, 24, 4)),
        ("comb", 0.33, range(0, 24, 3)),
        ("comb", 0.4, [0, 2, 4, 7, 9, 12, 14, 16, 19, 21]),
        ("block", 0.5, range(6, 18)),
    ],
)
def test_the_tones_of_each_pattern(pattern, share, tones):
    system = replace(SMALL, pilot_share=(share, 1), pilot_pattern=pattern)
    some, every = (simulate(s, power_dbm=0)[0].bands for s in (system, SMALL))
    assert np.flatnonzero(some[0].pilots).tolist() == list(tones)
    np.testing.assert_array_equal(some[0].y, every[0].y * (some[0].pilots != 0))
    np.testing.assert_array_equal(some[1].y, every[1].y)


def test_random_pilots_are_new_in_each_trial_and_the_same_at_each_power():
    def tones(share, **keys):
        band = simulate(replace(SMALL, pilot_share=share), **keys)[0].bands[0]
        return set(np.flatnonzero(band.pilots))

    assert len(tones(0.5, snr_db=0)) == 12
    assert tones(0.25, snr_db=9) < tones(0.5, snr_db=0) != tones(0.5, snr_db=0, trial=1)


@pytest.mark.parametrize("pattern", ["random", "comb", "block"])
def test_the_snr_and_the_bound_count_only_the_pilots(pattern):
    system = System(
        carrier_hz=7e9,
        subcarrier_spacing_hz=2e6,
        n_antennas=4,
        pilot_share=0.2,
        pilot_pattern=pattern,
    )
    capture, truth = simulate(system, RandomScene(), snr_db=10)
    band = capture.bands[0]
    power = np.mean(np.abs(truth.noiseless(band)[:, band.pilots != 0]) ** 2)
    assert power / band.noise_var == pytest.approx(10)
    capture, truth = simulate(system, RandomScene(n_targets=1), snr_db=10)
    tone_ghz = 2e-3 * np.flatnonzero(capture.bands[0].pilots)
    information = 2 * 10 * 4 * tone_ghz.size * (2 * np.pi) ** 2 * tone_ghz.var()
    assert cramer_rao_bound(capture, truth)[1] == pytest.approx(information**-0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pilot_share": 25}, "pilot_share"),
        ({"pilot_share": 0.01}, "fewer than two pilots"),
        ({"pilot_pattern": "even"}, "random, comb or block"),
    ],
)
def test_wrong_pilots_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(SMALL, **change)


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
@pytest.mark.parametrize("squint", [False, True])
def test_the_released_arithmetic_is_the_general_response(wavefront, squint):
    system = replace(
        SMALL, wavefront=wavefront, beam_squint=squint, phase_error_deg=9, timing_offset_ns=3
    )
    truth = simulate(system, RandomScene(), snr_db=0)[1]
    band = system.bands[0]
    np.testing.assert_allclose(released_response(truth, band), truth.response(0, band), rtol=1e-8)


@pytest.mark.parametrize("system", [SMALL, replace(SMALL, n_rows=2)], ids=["line", "panel"])
def test_equal_rays_merge_alike_however_the_response_rounds(system, monkeypatch):
    def targets():
        trials = (simulate(system, CdlScene(), snr_db=10, trial=trial) for trial in range(3))
        return [CdlScene().targets(*drawn).angle_deg.tolist() for drawn in trials]

    before, response = targets(), "admm_cms.Channel.response"
    exact = type(simulate(SMALL, snr_db=0)[1]).response
    monkeypatch.setattr(response, lambda *arguments: exact(*arguments) * (1 + 1e-15))
    assert targets() == before
