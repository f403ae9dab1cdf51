"""How alike a path's phase is in all bands, and whether the bands share one oscillator."""

from dataclasses import replace

import numpy as np

from admm_cms.model.channel import Channel
from admm_cms.model.errors import require
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.system import System

UNIFORM_DEG = 1e4
"""A spread that leaves a uniform phase, and stands in for an infinite one."""


def with_phases(system: System, scene: Scene, truth: Channel, rng: np.random.Generator) -> Channel:
    """The received paths with the scene's phase spread, and each band's own phase if it has one."""
    band_deg = rng.uniform(-180, 180, len(truth.gain)).tolist()
    if not system.phase_locked:
        pairs = zip(truth.reception, band_deg, strict=True)
        truth = replace(truth, reception=tuple(replace(r, phase_deg=deg) for r, deg in pairs))
    spread_deg = scene.phase_spread_deg
    if spread_deg is None:
        return replace(truth, phase_spread_deg=np.inf) if scene.has_free_phases else truth
    require(spread_deg >= 0, f"scene.phase_spread_deg must be at least 0, but is {spread_deg}")
    gain = truth.gain
    first = gain[(gain != 0).argmax(axis=0), np.arange(gain.shape[1])]
    stray = np.radians(min(spread_deg, UNIFORM_DEG)) * rng.standard_normal(gain.shape)
    gain = np.abs(gain) * np.exp(1j * (np.angle(first) + stray))
    return replace(truth, gain=gain, phase_spread_deg=spread_deg)


def shares_one_phase(system: System) -> bool:
    """What a capture says of itself. Clocks that differ turn each band by a phase of its own."""
    return bool(system.phase_locked and not np.ptp(system.each_band("timing_offset_ns")))
