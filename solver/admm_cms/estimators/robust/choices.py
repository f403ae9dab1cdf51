"""Choices between models of the same paths: squint, filters, timing, and grating lobes."""

from dataclasses import replace

import numpy as np

from admm_cms.estimators.robust.band_fit import PLAIN_SNR
from admm_cms.estimators.robust.filter import PRICE as FILTER_PRICE
from admm_cms.estimators.robust.filter import choose_filter
from admm_cms.estimators.robust.hypothesis import OFFSET_PRICE, Hypothesis, refine
from admm_cms.estimators.robust.receiver import CURVATURE, DELAY
from admm_cms.estimators.robust.scan import NearFieldScan
from admm_cms.likelihood.directions import lobe_shifts, nearest_lobe
from admm_cms.model.arrays import Array

SEEN = 8.0
"""A beam's power, over the noise's, from which it counts in aligning the bands."""
CLOSE = 0.5
"""Paths are close from this correlation."""
FREE_GROWTH = 5.0
"""A path may have this many times the power of its close group before it pays for cancelling."""
AT_ENDFIRE = 0.05
"""A path within this many resolution cells of endfire may belong at the other end."""
TIE = 1.0
"""Of directions whose log-likelihoods are this close, the one nearest to broadside is taken."""


def better(fit: Hypothesis, rival: Hypothesis, margin: float = 0.0) -> Hypothesis:
    """The rival, refined, if it then costs less than the fit does plus a margin."""
    needed = fit.cost + margin
    rival = refine(rival, needed=needed)
    return rival if rival.cost < needed else fit


def other_squint(fit: Hypothesis) -> Hypothesis:
    """The same phases over the array in mid-band, with squint if there was none, and conversely."""
    ratios = [r.array_hz(fit.squint) / r.array_hz(not fit.squint) for r in fit.space.receivers]
    paths = fit.paths.copy()
    paths[CURVATURE] *= np.mean(ratios)
    for rows, block in fit.space.blocks:
        if block.is_flat:  # On any other array, no direction gives the same phases.
            paths[rows] *= np.mean(ratios)
    return replace(fit, paths=fit.space.clipped(paths), squint=not fit.squint)


def choose_squint(fit: Hypothesis) -> tuple[Hypothesis, Hypothesis]:
    """The better of the fits with and without squint, and the other."""
    rival = other_squint(fit)
    for index in range(fit.n_paths):
        for alias in _aliases(rival, index):
            rival = min(rival, alias, key=lambda option: option.cost)
    rival = refine(rival, needed=fit.cost + 5)
    return (rival, fit) if rival.cost < fit.cost else (fit, rival)


def choose_lobe(fit: Hypothesis, index: int) -> Hypothesis:
    """Move a path to another of its grating lobes, or to the other endfire, if that fits better."""
    rows = fit.space.direction_rows
    for alias in _aliases(fit, index):
        there, here = (np.linalg.norm(f.paths[rows, index]) for f in (alias, fit))
        tie = TIE if there < here < 1 or there < here - 0.1 else 0.0
        fit = better(fit, alias, -TIE if there > here + 0.1 else tie)
    return fit


def off_the_edges(fit: Hypothesis) -> Hypothesis:
    """Give a second chance to paths that were led to endfire while the noise still seemed high."""
    space = fit.space
    if not space.directions.is_flat:
        return fit
    reach = np.linalg.norm(fit.paths[space.direction_rows], axis=0)
    for index in np.flatnonzero(reach > 1 - AT_ENDFIRE * space.directions.cell.min()):
        if fit.paths[CURVATURE, index]:
            paths = fit.paths.copy()
            paths[CURVATURE, index] = 0
            fit = better(fit, replace(fit, paths=paths), TIE)
        fit = choose_lobe(fit, int(index))
    return fit


def _aliases(fit: Hypothesis, index: int) -> list[Hypothesis]:
    """The fits with one path moved to the nearest directions that some band cannot tell from it."""
    space, direction = fit.space, fit.paths[fit.space.direction_rows, index]
    slack = 0.02 + 0.5 / space.spread[fit.space.direction_rows]
    reach = (1 + slack.min()) ** 2
    found = [direction]
    for receiver, own in zip(space.receivers, space.directions.periods, strict=True):
        periods = own * (receiver.band.carrier_hz / receiver.array_hz(fit.squint))
        lobes = direction + lobe_shifts(periods, (-1, 1))
        for lobe in *lobes, nearest_lobe(direction, periods):
            if lobe @ lobe < reach and not any((np.abs(lobe - f) < slack).all() for f in found):
                found.append(lobe)
    if len(found) == 1:
        return []
    rows = space.directions.clipped(np.transpose(found))
    foreshortening = space.directions.foreshortening(rows)
    chirp = fit.paths[CURVATURE, index] * foreshortening[0]
    aliases = []
    for lobe, share in zip(rows.T[1:], foreshortening[1:], strict=True):
        paths = fit.paths.copy()
        paths[fit.space.direction_rows, index] = lobe
        paths[CURVATURE, index] = min(chirp / max(share, 1e-3), space.upper[CURVATURE])
        aliases.append(replace(fit, paths=paths))
    return aliases


def with_filters(fit: Hypothesis, needed: float) -> Hypothesis:
    """The fit with the bands' filters chosen afresh, if that brings its cost below `needed`."""
    if not fit.n_paths or not np.isfinite(fit.cost):
        return fit
    wanted = fit.cost - needed + (0 if fit.is_filtered else FILTER_PRICE * len(fit.bands))
    able = [(k, b) for k, b in enumerate(fit.bands) if b.observation.receiver.shapes.count]
    if not fit.is_filtered and sum(b.gain_of(b.filter_promise()) for _, b in able) < wanted:
        return fit
    filters, saved = list(fit.filters), 0.0
    for k, band in able:
        chosen, saving = choose_filter(*band.filter_equations(), band.precision, band.filter)
        if saving > 1:
            filters[k], saved = chosen, saved + band.gain_of(saving)
    if saved <= max(wanted, 0) / 2:
        return fit
    rival = refine(replace(fit, filters=tuple(filters)))
    return rival if rival.cost < needed else fit


def without_filters(fit: Hypothesis) -> Hypothesis:
    """The same paths, refined behind no filter."""
    return refine(replace(fit, filters=(None,) * len(fit.bands)))


def evened(fit: Hypothesis, settled: float) -> Hypothesis:
    """The paths refined with gains that pay only for outgrowing their close neighbours'.

    The price of a gain settles how many paths there are. It also pushes a path's close neighbour
    away, to where a smaller gain does the same job.
    """
    grams = np.abs([band.gram for band in fit.bands]).sum(axis=0)
    norms = np.sqrt(grams.diagonal())
    is_close = grams >= CLOSE * np.outer(norms, norms)
    if fit.is_coloured or is_close.sum() <= fit.n_paths:
        return fit
    snr = np.mean([band.path_snr / len(band.residual) for band in fit.bands], axis=0)
    return refine(replace(fit, plain_snr=PLAIN_SNR + FREE_GROWTH * is_close @ snr), settled)


def choose_offsets(fit: Hypothesis) -> Hypothesis:
    """Free the bands' timing offsets or hold them at zero, whichever costs less."""
    n_offsets = len(fit.bands) - 1
    if not n_offsets or not fit.n_paths:
        return fit
    if not fit.offset_ns.any():
        step = fit.step(free_offsets=True)
        if step.promise < OFFSET_PRICE * n_offsets / 2:
            return fit
        return better(fit, fit.moved(step))
    variance = np.abs(fit.covariance().diagonal()[-n_offsets:]) + 1e-30
    if np.sum(fit.offset_ns[1:] ** 2 / variance) / 2 > 4 * OFFSET_PRICE * n_offsets:
        return fit
    return min(fit, without_offsets(fit), key=lambda option: option.cost)


def without_offsets(fit: Hypothesis) -> Hypothesis:
    """The same paths, refined on one clock."""
    paths = fit.paths.copy()
    paths[DELAY] += fit.offset_ns.mean()
    return refine(replace(fit, paths=paths, offset_ns=np.zeros_like(fit.offset_ns)))


def distant_offsets(scan: NearFieldScan, empty: Hypothesis, fit: Hypothesis) -> Array | None:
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
