"""What a system's receiver does to the paths of a scene."""

from dataclasses import replace

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.channel import SHORTEST_RANGE_M, Channel
from admm_cms.model.errors import InputError, require
from admm_cms.model.geometry import bistatic_legs_m
from admm_cms.model.reception import Reception
from admm_cms.simulation.scenes.base import Scene
from admm_cms.simulation.system import System


def as_received(system: System, scene: Scene, paths: Channel, rng: np.random.Generator) -> Channel:
    """The paths with a row of gains per band, and with this trial's wavefronts and errors."""
    n_bands = len(system.bands)
    require(
        len(paths.gain) in (1, n_bands),
        f"the scene's gain has {len(paths.gain)} rows for {n_bands} bands: give one, or one per "
        "band",
    )
    carriers = [band.carrier_hz for band in system.bands]
    offsets = system.each_band("timing_offset_ns").tolist()
    droops = system.each_band("filter_droop_db").tolist()
    reception = [
        Reception(carriers[k], offsets[k], gain, filter_droop_db=droops[k])
        for k, gain in enumerate(_antenna_gains(system, rng))
    ]
    return replace(
        paths,
        gain=np.broadcast_to(paths.gain, (n_bands, paths.delay_ns.size)),
        range_m=_ranges_m(scene, paths) if system.wavefront == "spherical" else None,
        beam_squint=system.beam_squint,
        reception=tuple(reception),
    )


def _antenna_gains(system: System, rng: np.random.Generator) -> list[Array | None]:
    """Log-normal gains and normal phases. A larger deviation scales the same draw."""
    if not np.any(system.gain_error_db) and not np.any(system.phase_error_deg):
        return [None] * len(system.bands)
    gain_error_db = system.each_band("gain_error_db")
    phase_error_deg = system.each_band("phase_error_deg")
    gains: list[Array | None] = []
    for k, band in enumerate(system.bands):
        gain_db = gain_error_db[k] * rng.standard_normal(band.n_antennas)
        phase_deg = phase_error_deg[k] * rng.standard_normal(band.n_antennas)
        gains.append(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))
    return gains


def _ranges_m(scene: Scene, paths: Channel) -> Array:
    """The ranges that the user set, or else the scene's own, or else those of single bounces."""
    if scene.range_m is not None:
        return np.asarray(scene.range_m)
    if paths.range_m is not None:
        return paths.range_m
    if not paths.delay_ns.size:
        return np.empty(0)
    earliest_ns = paths.delay_ns.min()
    if earliest_ns <= 0:
        raise _no_geometry(f"the earliest path, at {earliest_ns:g} ns, has no length")
    range_m, _ = bistatic_legs_m(paths.angle_deg, paths.delay_ns, paths.elevation_deg)
    if range_m.min() < SHORTEST_RANGE_M:
        angle_deg = paths.angle_deg[range_m.argmin()]
        raise _no_geometry(
            f"the path at {angle_deg:g} degrees arrives with the direct one, so no bounce gives it"
        )
    return range_m


def _no_geometry(cause: str) -> InputError:
    return InputError(
        f"system.wavefront=spherical needs each path's range, and {cause}: set scene.range_m, or "
        "give the Channel a range_m"
    )
