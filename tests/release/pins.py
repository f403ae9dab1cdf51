"""The pinned results of each built-in method, and what it means that they hold."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from record import DATA

import admm_cms as a

FOLDER = DATA / "methods"
GRID = a.Grid(max_delay_ns=130)

SHARE = {"capon": 0.02, "music": 0.02, "esprit": 0.02, "sage": 0.2, "anm": 0.2}
"""How far a path may move, in standard deviations. `sage` stops within 0.1 of its optimum and `anm`
within 0.07, with its certificate's slack on top. Two runs may stop on opposite sides. The subspace
methods have no such rule."""
USUAL_SHARE = 0.12
"""Newton steps on the likelihood stop within 0.06 of a standard deviation."""


def _trial(scene=None, snr_db=0, **system):
    scene = scene or a.FixedScene(
        angle_deg=(-20.3, 11.6, 38.2), delay_ns=(33.4, 58.7, 91.2), relative_power_db=(0, -3, -6)
    )
    system = {"n_antennas": 12, "n_subcarriers": 40} | system
    return a.simulate(a.System(**system), scene, snr_db=snr_db, seed=17)


def _changed(trial, y=None, pilots=None, noise=False, n_paths=None):
    """The capture, by default with its noise level hidden as in a sweep, its truth and bound."""
    capture, truth = trial
    bands = [
        replace(
            band,
            y=y(band) if y else band.y,
            pilots=pilots(band) if pilots else band.pilots,
        )
        for band in capture.bands
    ]
    bound = np.array(a.cramer_rao_bound(a.Capture(bands), truth))
    if not noise:
        bands = [replace(band, noise_var=None) for band in bands]
    return a.Capture(bands, n_paths=n_paths), truth, bound


def _used_tones(band):
    tone = np.arange(band.n_subcarriers)
    return (tone >= 2) & (tone != 20) & (tone % 11 != 7)


def _jittered(band):
    tone_hz = np.arange(band.n_subcarriers) * band.subcarrier_spacing_hz
    offset_s = np.array([0, 3e-9, -2e-9, 5.5e-9])
    return band.y * np.exp(-2j * np.pi * offset_s[:, None, None] * tone_hz)


@cache
def cases():
    """Captures that every method is pinned on, with their truths and bounds."""
    uneven = {"n_antennas": (9, 14), "n_subcarriers": (48, 36), "noise_figure_db": (7, 10)}
    pair = a.PairScene(separation_deg=2, separation_ns=6, relative_power_db=-2)
    return {
        "ideal": _changed(_trial()),
        "known_noise": _changed(_trial(), noise=True),
        "uneven_bands": _changed(_trial(**uneven, snr_db=5)),
        "close_pair": _changed(_trial(pair, snr_db=12)),
        "four_antennas": _changed(_trial(n_antennas=4, snr_db=8)),
        "grating_lobes": _changed(_trial(antenna_spacing_m=0.03, snr_db=3)),
        "snapshots": _changed(_trial(n_snapshots=4, snr_db=-3)),
        "snapshots_known_noise": _changed(_trial(n_snapshots=4, snr_db=-3), noise=True),
        "count_given": _changed(_trial(), n_paths=2),
        "qam_and_empty_tones": _changed(
            _trial(qam_order=16, snr_db=3),
            y=lambda band: band.y * _used_tones(band),
            pilots=lambda band: band.pilots * _used_tones(band),
        ),
    }


@cache
def impaired_cases():
    """Further captures for `robust`. On these, the other methods fit the model's errors."""
    near = {"wavefront": "spherical", "n_antennas": 32, "snr_db": 10}
    errors = {"gain_error_db": 0.5, "phase_error_deg": 5, "timing_offset_ns": (0, 2)}
    dense = a.FixedScene(
        delay_ns=(40.03, 65.08), relative_power_db=(0, -3), dense=a.DenseMultipath(power_db=-6)
    )
    room = a.FixedScene(
        angle_deg=(10,), delay_ns=(40,), xi=(1,), dense=a.DenseMultipath(power_db=-5, decay_ns=6)
    )
    one_band = {"carrier_hz": 7e9, "subcarrier_spacing_hz": 1.8e6}
    return {
        "near": _changed(_trial(a.FixedScene(), **near)),
        "real_array": _changed(_trial(a.FixedScene(), **near, **errors, beam_squint=True)),
        "dense": _changed(_trial(dense, snr_db=10, n_antennas=16)),
        "timed_snapshots": _changed(_trial(n_snapshots=4, snr_db=3), y=_jittered),
        "filter": _changed(_trial(filter_droop_db=6, snr_db=20)),
        "small_room": _changed(_trial(room, snr_db=25, n_antennas=4, **one_band)),
    }


@cache
def locked_cases():
    """Further captures for `coherent`, which say that their bands share one phase."""
    three = {"carrier_hz": (7e9, 8e9, 10.5e9), "subcarrier_spacing_hz": 1.8e6, "snr_db": 10}
    pair = a.PairScene(separation_ns=1.5, phase_spread_deg=0)
    trials = {"two": _trial(snr_db=10), "three": _trial(**three), "pair": _trial(pair, **three)}
    return {
        f"locked_{name}": (replace(capture, phase_locked=True), truth, bound)
        for name, (capture, truth, bound) in zip(
            trials, map(_changed, trials.values()), strict=True
        )
    }


def cases_of(name):
    if name == "coherent":
        return cases() | locked_cases()
    return cases() | (impaired_cases() if name == "robust" else {})


def result(name, case):
    """What a method gives, as plain data with the paths in the order of their delays."""
    capture, truth, bound = cases_of(name)[case]
    found = getattr(a, name)(capture, grid=GRID)
    order = np.lexsort([found.angle_deg, found.delay_ns.round(3)])
    values = {"model": found.model, "converged": bool(found.converged)}
    values["beam_squint"] = bool(found.beam_squint)
    if found.timing_offset_ns is not None:
        values["timing_offset_ns"] = np.asarray(found.timing_offset_ns).tolist()
    columns = "angle_deg delay_ns strength range_m angle_std_deg delay_std_ns range_std_m"
    for column in columns.split():
        if getattr(found, column) is not None:
            values[column] = getattr(found, column)[order].tolist()
    nearest = abs(found.delay_ns[order, None] - truth.delay_ns).argmin(axis=1)
    values["bound"] = bound[:, nearest].tolist()
    return values


def assert_holds(name, now, pinned):
    """The same paths and model, within what the method's stopping rule leaves open."""
    share = SHARE.get(name, USUAL_SHARE)
    assert len(now["delay_ns"]) == len(pinned["delay_ns"]), "the number of paths differs"
    for key in "converged", "beam_squint":
        assert now[key] == pinned[key], f"{key} differs"
    if pinned["model"] is not None:
        assert _words(now["model"]) == _words(pinned["model"])

    def close(key, slack):
        near = np.isclose(now[key], pinned[key], rtol=0, atol=np.nan_to_num(slack, posinf=0))
        assert near.all(), f"{key} is {now[key]}, and was {pinned[key]} within {slack}"

    angle_std = np.array(pinned.get("angle_std_deg", pinned["bound"][0]))
    delay_std = np.array(pinned.get("delay_std_ns", pinned["bound"][1]))
    close("angle_deg", share * angle_std)
    close("delay_ns", share * delay_std)
    close("strength", 0.01)
    if "range_m" in pinned:
        close("range_m", share * np.array(pinned["range_std_m"]))
    if "timing_offset_ns" in pinned:  # Each is the difference of two delays.
        close("timing_offset_ns", 2 * share * delay_std.max())
    # A range's deviation grows with the square of the range, so it moves most.
    for key, part in ("angle_std_deg", 0.03), ("delay_std_ns", 0.03), ("range_std_m", 0.08):
        if key in pinned:
            close(key, part * np.array(pinned[key]))


def _words(model):
    """A model's description without its rounded figures."""
    return "".join(letter for letter in model if letter not in "0123456789.+-")


def file_of(name, number):
    """The results that a revision was made with."""
    return FOLDER / f"{name}.{number}.jsonl"


def added_file_of(name, number):
    """The results on cases that were written after the revision."""
    return FOLDER / f"{name}.{number}.added.jsonl"


def pinned(name, number):
    """A revision's results, by case."""
    files = filter(Path.exists, [added_file_of(name, number), file_of(name, number)])
    lines = [line for file in files for line in file.read_text(encoding="utf-8").splitlines()]
    return dict(map(json.loads, lines))


def revision(name, number):
    """The text that names these very results."""
    text = file_of(name, number).read_text(encoding="utf-8")
    return f"r{number}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def number_of(revision):
    return int(revision.removeprefix("r").partition("-")[0])


def present_results(name, skipped=()):
    """What the method gives today, by case, on those that it does not refuse."""
    results = {}
    for case in cases_of(name):
        if case not in skipped:
            with suppress(a.InputError):
                results[case] = result(name, case)
    return results


def all_hold(name, now, earlier):
    """Whether these results are the earlier ones, on all of the earlier cases."""
    try:
        for case in earlier:
            assert_holds(name, now[case], earlier[case])
    except (AssertionError, KeyError):
        return False
    return True
