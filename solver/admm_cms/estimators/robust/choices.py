"""Choices between models of the same paths: squint, the bands' timing, and grating lobes."""

from dataclasses import replace

import numpy as np

from admm_cms.estimators.robust.fit import OFFSET_PRICE, Fit, refine
from admm_cms.estimators.robust.receiver import CURVATURE, DELAY, SINE
from admm_cms.estimators.robust.scan import Scan
from admm_cms.model.arrays import Array
from admm_cms.model.response import SPEED_OF_LIGHT_M_S

SEEN = 8.0
"""A beam's power, over the noise's, from which it counts in aligning the bands."""
TIE = 1.0
"""Of directions whose log-likelihoods are this close, the one nearest to broadside is taken."""


def better(fit: Fit, rival: Fit, margin: float = 0.0) -> Fit:
    """The rival, refined, if it then costs less than the fit does plus a margin."""
    needed = fit.cost + margin
    rival = refine(rival, needed=needed)
    return rival if rival.cost < needed else fit


def other_squint(fit: Fit) -> Fit:
    """The same phases over the array in mid-band, with squint if there was none, and conversely."""
    ratios = [r.array_hz(fit.squint) / r.array_hz(not fit.squint) for r in fit.space.receivers]
    paths = fit.paths.copy()
    paths[[SINE, CURVATURE]] *= np.mean(ratios)
    paths = np.clip(paths, fit.space.lower[:, None], fit.space.upper[:, None])
    return replace(fit, paths=paths, squint=not fit.squint)


def choose_squint(fit: Fit) -> tuple[Fit, Fit]:
    """The better of the fits with and without squint, and the other."""
    rival = other_squint(fit)
    for index in range(fit.n_paths):
        for alias in _aliases(rival, index):
            rival = min(rival, alias, key=lambda option: option.cost)
    rival = refine(rival, needed=fit.cost + 5)
    return (rival, fit) if rival.cost < fit.cost else (fit, rival)


def choose_lobe(fit: Fit, index: int) -> Fit:
    """Move a path to another of its grating lobes, or to the other endfire, if that fits better."""
    for alias in _aliases(fit, index):
        inward = abs(alias.paths[SINE, index]) < abs(fit.paths[SINE, index])
        tie = TIE if inward and abs(fit.paths[SINE, index]) < 1 else 0.0
        if abs(alias.paths[SINE, index]) > abs(fit.paths[SINE, index]) + 0.1:
            tie = -TIE
        fit = better(fit, alias, tie)
    return fit


def _aliases(fit: Fit, index: int) -> list[Fit]:
    """The fits with one path moved to the nearest directions that some band cannot tell from it."""
    sine = fit.paths[SINE, index]
    slack = 0.02 + 0.5 / fit.space.spread[SINE]
    sines: list[float] = []
    for receiver in fit.space.receivers:
        period = SPEED_OF_LIGHT_M_S / (receiver.array_hz(fit.squint) * receiver.spacing_m)
        inmost = sine - period * round(sine / period)
        for alias in sine - period, sine + period, inmost:
            known = any(abs(alias - other) < slack for other in (sine, *sines))
            if abs(alias) < 1 + slack and not known:
                sines.append(alias)
    aliases = []
    for alias in np.clip(sines, -1, 1):
        paths = fit.paths.copy()
        chirp = paths[CURVATURE, index] * (1 - sine**2)
        paths[SINE, index] = alias
        paths[CURVATURE, index] = min(chirp / max(1 - alias**2, 1e-3), fit.space.upper[CURVATURE])
        aliases.append(replace(fit, paths=paths))
    return aliases


def choose_offsets(fit: Fit) -> Fit:
    """Free the bands' timing offsets or hold them at zero, whichever costs less."""
    n_offsets = len(fit.bands) - 1
    if not n_offsets or not fit.n_paths:
        return fit
    if not fit.offset_ns.any():
        step = fit.step(free_offsets=True)
        if step.promise < OFFSET_PRICE * n_offsets / 2:
            return fit
        return better(fit, fit.moved(step.change))
    variance = np.abs(fit.covariance().diagonal()[-n_offsets:]) + 1e-30
    if np.sum(fit.offset_ns[1:] ** 2 / variance) / 2 > 4 * OFFSET_PRICE * n_offsets:
        return fit
    paths = fit.paths.copy()
    paths[DELAY] += fit.offset_ns.mean()
    return better(fit, replace(fit, paths=paths, offset_ns=np.zeros_like(fit.offset_ns)))


def distant_offsets(scan: Scan, empty: Fit, fit: Fit) -> Array | None:
    """Offsets that align the bands better than the fit's, and are too far for its steps to reach.

    The bands' delay profiles in the directions of the fit's paths are cross-correlated.
    """
    if len(fit.bands) == 1 or not fit.n_paths:
        return None
    spectra = scan.spectra(replace(empty, observations=fit.observations))
    columns = np.arange(scan.delay_ns.size)
    beams = np.array([scan.beam_powers(spectra, p, columns, fit.squint) for p in fit.paths.T])
    usual = np.median(beams, axis=2, keepdims=True) + 1e-30
    profiles = np.sqrt(np.maximum(beams / usual - SEEN, 0))
    offset_ns = fit.offset_ns.copy()
    for k in range(1, len(fit.bands)):
        match = sum(np.correlate(beam[k], beam[0], "full") for beam in profiles)
        lag_ns = (np.argmax(match) - columns[-1]) * scan.step_ns
        cell_ns = max(fit.space.receivers[band].cell_ns for band in (0, k))
        if np.any(match) and abs(lag_ns - offset_ns[k]) > 0.6 * cell_ns:
            offset_ns[k] = lag_ns
    return None if np.array_equal(offset_ns, fit.offset_ns) else offset_ns
