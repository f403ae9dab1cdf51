"""One seeded capture of a scene."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.pilots import constellation
from admm_cms.model.units import require_whole
from admm_cms.simulation.coherence import shares_one_phase, with_phases
from admm_cms.simulation.dense import complex_normal
from admm_cms.simulation.pilot_tones import pilot_mask
from admm_cms.simulation.receiver import as_received
from admm_cms.simulation.scenes.base import Scene, Split
from admm_cms.simulation.scenes.fixed import FixedScene
from admm_cms.simulation.scenes.own import DrawPaths, OwnScene, function_name
from admm_cms.simulation.snr import amplitude_for_snr
from admm_cms.simulation.system import System

Impairment = Callable[[Capture, np.random.Generator], Capture]

MAX_LEVEL_DB = 300

# Each band's pilots and noise take the stream of the band's index. These lie beyond any band.
ANTENNA_STREAM = 1000
PHASE_STREAM = 1020
PILOT_STREAM = 1040
FIRST_IMPAIRMENT_STREAM = 2000

_POOL_SIZES = {"test": 4, "train": 8}
"""Each split hashes its seeds in its own way, so no seed gives one the other's streams."""


def simulate(
    system: System = System(),
    scene: Scene | DrawPaths = FixedScene(),
    *,
    power_dbm: float | None = None,
    snr_db: float | None = None,
    seed: int = 0,
    trial: int = 0,
    impairments: Sequence[Impairment] = (),
    split: Split = "test",
) -> tuple[Capture, Channel]:
    """Simulate one trial, in the signal model of Wang et al., WCNC 2026.

    The paths, the antennas' errors and the tones with a pilot depend on the split, the seed and the
    trial. The pilots' symbols, noise and dense multipath depend on the power or the SNR as well.
    What a sweep would say of the scene comes as Python's warnings.

    Args:
        system: The radio, with its impairments.
        scene: A scene, or a function `(system, rng) -> Channel` with gains for 1 W.
        power_dbm: The transmit power per subcarrier. Give this or `snr_db`.
        snr_db: The mean power of the paths' sum over that of the thermal noise, per antenna and
            tone with a pilot, in the first band. Each trial gets the transmit power that makes it
            so.
        seed: The seed of a whole study.
        trial: The number of the trial within it.
        impairments: Functions `(capture, rng) -> Capture`, applied in order. Each has its own
            random stream, so it changes no other draw.
        split: "test" gives the draws of a sweep. "train" gives draws that no sweep uses, whatever
            its seed. Of a set of links, those are the ones that `PathFile.train_share` holds out.

    Returns:
        The capture, with its `noise_var`, and all true paths with their gains at this power. Their
        directions are those that the array reports: see `Channel.as_seen`.
    """
    if not isinstance(scene, Scene):
        scene = OwnScene(draw_paths=scene)
    drawn = simulate_quietly(system, scene, seed, trial, impairments, split, power_dbm, snr_db)
    try:
        notes = scene.load().warnings(system, None)
    except InputError as error:  # It stops a sweep, but did not touch this trial.
        notes = [str(error)]
    for note in notes + (scene.load().training_warnings() if split == "train" else []):
        warnings.warn(note, stacklevel=2)
    return drawn


def simulate_quietly(
    system: System,
    scene: Scene,
    seed: int,
    trial: int,
    impairments: Sequence[Impairment],
    split: Split,
    power_dbm: float | None = None,
    snr_db: float | None = None,
) -> tuple[Capture, Channel]:
    """`simulate`, for a caller that shows the scene's warnings itself."""
    level_db = _level_db(power_dbm, snr_db)
    require(split in tuple(_POOL_SIZES), f'split must be "test" or "train", but is {split!r:.80}')
    require_whole("seed", seed, 0)
    require_whole("trial", trial, 0, 2**32 - 1)
    require(
        isinstance(impairments, Sequence) and all(map(callable, impairments)),
        "impairments must be a list of functions (capture, rng) -> Capture",
    )
    level = round((level_db + MAX_LEVEL_DB) * 1e6)
    scene, generator = scene.for_split(split), partial(_generator, split, seed, trial)

    paths = scene.draw_trial(system, generator(), trial)
    truth = as_received(system, scene, paths, generator(0, ANTENNA_STREAM))
    truth = with_phases(system, scene, truth, generator(0, PHASE_STREAM))
    masks = _pilot_masks(system, generator(0, PILOT_STREAM))
    if snr_db is None:
        amplitude = 10 ** ((level_db - 30) / 20)
    else:
        amplitude = amplitude_for_snr(system, truth, snr_db, masks[0])
        power_dbm = 30 + 20 * math.log10(amplitude)
    truth = replace(truth, gain=truth.gain * amplitude, power_dbm=power_dbm)
    truth = _with_dense_tails(scene, truth)

    bands = [
        _receive_band(system, scene, truth, k, mask, generator(level, k))
        for k, mask in enumerate(masks)
    ]
    capture = Capture(tuple(bands), phase_locked=shares_one_phase(system))
    for stream, impairment in enumerate(impairments, FIRST_IMPAIRMENT_STREAM):
        capture = _impair(impairment, capture, generator(level, stream))
    truth = truth.as_seen(capture)
    if system.known_path_count:
        capture = replace(capture, n_paths=scene.targets(capture, truth).delay_ns.size)
    return capture, truth


def _level_db(power_dbm: float | None, snr_db: float | None) -> float:
    """Whichever of the two was given."""
    levels = {"power_dbm": power_dbm, "snr_db": snr_db}
    given = {name: value for name, value in levels.items() if value is not None}
    require(len(given) == 1, "give exactly one of power_dbm and snr_db")
    name, value = given.popitem()
    require(np.ndim(value) == 0, f"{name} must be one number: simulate makes one capture")
    require_range(name, float(value), -MAX_LEVEL_DB, MAX_LEVEL_DB)
    return value


def _pilot_masks(system: System, rng: np.random.Generator) -> list[Array]:
    shares = system.each_band("pilot_share")
    return [
        pilot_mask(system.pilot_pattern, share, band.n_subcarriers, rng)
        for band, share in zip(system.bands, shares, strict=True)
    ]


def _with_dense_tails(scene: Scene, truth: Channel) -> Channel:
    """The truth with the statistics of its dense multipath, which the bound needs."""
    if scene.dense.power_db is None:
        return truth
    reception = [
        replace(band, dense=scene.dense.tail(k, truth, band.timing_offset_ns))
        for k, band in enumerate(truth.reception)
    ]
    return replace(truth, reception=tuple(reception))


def _receive_band(
    system: System, scene: Scene, truth: Channel, k: int, has_pilot: Array, rng: np.random.Generator
) -> Band:
    """Band k with its pilots and noise. More snapshots leave the earlier ones as they were."""
    band, reception = system.bands[k], truth.reception[k]
    symbols = rng.integers(system.qam_order, size=band.n_subcarriers)
    pilots = constellation(system.qam_order)[symbols] * has_pilot
    noise_var = system.noise_var(band)
    shape = system.n_snapshots, band.n_tx_antennas, band.n_antennas, band.n_subcarriers
    paths = np.broadcast_to(truth.response(k, band).reshape(-1, *shape[1:]), shape)
    y = np.empty(shape, complex)
    for block in np.ndindex(shape[:2]):
        noise = complex_normal(rng, shape[2:]) * math.sqrt(noise_var)
        response = paths[block]
        if reception.dense is not None:
            dense = scene.dense.response(system, k, truth, rng)
            if reception.antenna_gain is not None:
                dense *= reception.antenna_gain[:, None]
            response = response + dense * reception.filter_gain(band.n_subcarriers)
        y[block] = noise + response * pilots
    y[..., ~has_pilot] = 0
    return Band(
        y=y if system.has_tx_array else y[:, 0],
        pilots=pilots,
        carrier_hz=band.carrier_hz,
        subcarrier_spacing_hz=band.subcarrier_spacing_hz,
        antenna_spacing_m=band.antenna_spacing_m if band.is_line else None,
        antenna_position_m=None if band.is_line else band.position_m - truth.origin_m(band),
        noise_var=noise_var,
        tx_antenna_position_m=band.tx_position_m,
        snapshot_time_s=band.time_s,
    )


def _impair(impairment: Impairment, capture: Capture, rng: np.random.Generator) -> Capture:
    impaired = impairment(capture, rng)
    if not isinstance(impaired, Capture):
        raise InputError(
            f"the impairment {function_name(impairment)} returned {type(impaired).__name__}: it "
            "must return a Capture, such as "
            "replace(capture, bands=[replace(band, y=band.y * 2) for band in capture.bands])"
        )
    return impaired


def _generator(split: Split, seed: int, *coordinates: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=coordinates, pool_size=_POOL_SIZES[split])
    return np.random.default_rng(sequence)
