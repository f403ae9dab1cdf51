"""From the chosen model to an `Estimate`: units, standard deviations, and the model in words."""

from dataclasses import replace
from typing import Any

import numpy as np

from admm_cms.estimators.robust.calibration import doubtful_calibration, unseen_calibration
from admm_cms.estimators.robust.crowd import strengths, unresolved_db
from admm_cms.estimators.robust.hypothesis import Hypothesis
from admm_cms.estimators.robust.pursuit import Pursuit
from admm_cms.estimators.robust.receiver import CURVATURE, DELAY
from admm_cms.estimators.robust.timing import Timing
from admm_cms.likelihood.directions import nearest_lobe
from admm_cms.model.arrays import Array
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

RANGE_SIGMAS = 3.0
"""A range is given if the curvature is this many standard deviations from a plane wave's."""
HARMLESS_DB = -20.0
"""Weaker echoes around the strongest path turn it by less than the antennas' errors usually do."""


def summarise(
    found: Pursuit, grid: Grid, scales: Array, timings: list[Timing | None], count: int | None
) -> Estimate:
    """The paths on the grid, or the `count` strongest of them.

    `scales` turns each band's gains into the capture's units, and `timings` holds its snapshots'
    offsets, where they have any.
    """
    fit = found.fit
    strength = strengths(fit, scales / scales.max())
    curvature, delay_ns = fit.paths[CURVATURE], fit.paths[DELAY]
    covariance = _covariances(found, timings[0])
    curvature_std = np.sqrt(np.abs(covariance[:, CURVATURE, CURVATURE]))

    slack_ns = fit.space.cell_ns
    inside = (grid.min_delay_ns - slack_ns <= delay_ns) & (delay_ns <= grid.max_delay_ns + slack_ns)
    kept = np.lexsort((-strength, ~inside))[: np.count_nonzero(inside) if count is None else count]
    left_out = np.count_nonzero(~inside) - np.count_nonzero(~inside[kept])

    curved = curvature > RANGE_SIGMAS * curvature_std
    range_m = np.divide(1, curvature, out=np.full(fit.n_paths, np.inf), where=curved)
    columns = fit.space.columns(fit.paths) | {
        "strength": strength,
        "range_m": range_m,
        "range_std_m": np.where(curved, curvature_std, 1) * range_m**2,
    }
    columns |= fit.space.deviations(fit.paths, covariance)
    of_kept: dict[str, Any] = {name: values[kept] for name, values in columns.items()}

    words = _describe(fit, bool(curved[kept].any()), timings)
    if left_out:
        words.append(f"paths left out beyond the grid's delays: {left_out}")
    return Estimate(
        **of_kept,
        iterations=found.rounds,
        capped=not found.converged,
        model="; ".join(words),
        beam_squint=fit.squint,
        timing_offset_ns=_offsets(fit, timings),
        filter_response=_responses(fit) if fit.is_filtered else None,
        warnings=_warnings(fit),
    )


def _covariances(found: Pursuit, timing: Timing | None) -> Array:
    """Paths x rows x rows, with the doubt about squint and about the first snapshot's timing."""
    fit, rival = found.fit, found.squint_rival
    size, count = fit.paths.shape
    if not count:
        return np.zeros((0, size, size))
    whole = _doubting_few_antennas(fit).covariance()[: size * count, : size * count]
    covariance = whole.reshape(size, count, size, count).diagonal(0, 1, 3).T.copy()
    rival_chance = 1 / (1 + np.exp(np.clip(rival.cost - found.cost, 0, 700)))
    shift = np.abs(rival.paths[:CURVATURE]) - np.abs(fit.paths[:CURVATURE])
    rows = fit.space.direction_rows  # A grating lobe is no deviation, and has its own warning.
    lobes = nearest_lobe(rival.paths[rows] - fit.paths[rows], fit.space.directions.periods[:1].T)
    shift[rows] = np.minimum(np.abs(shift[rows]), np.abs(lobes))
    for row, values in enumerate(shift):
        covariance[:, row, row] += rival_chance * values**2
    if not fit.space.has_ranges:
        covariance[:, CURVATURE, CURVATURE] = np.inf
    if timing is not None:
        first = np.isfinite(timing.variance_ns2).argmax()
        covariance[:, DELAY, DELAY] += timing.variance_ns2[first]
    return covariance


def _doubting_few_antennas(fit: Hypothesis) -> Hypothesis:
    """The fit with all the antenna errors that a small array may hide."""
    n_taken = 1 + fit.space.directions.size + fit.space.has_ranges
    calibrations = []
    for band in fit.bands:
        calibration = band.calibration
        if fit.has_halo:
            hiding = 10 ** (unresolved_db(fit) / 10)
            calibration = unseen_calibration(band.observation.receiver.n_antennas, hiding, n_taken)
        elif not band.observation.receiver.has_many_antennas:
            calibration = doubtful_calibration(
                band.antenna_match, band.antenna_energy, band.weight, calibration, n_taken
            )
        calibrations.append(calibration)
    if tuple(calibrations) == fit.calibrations:
        return fit
    return replace(fit, calibrations=tuple(calibrations))


def _offsets(fit: Hypothesis, timings: list[Timing | None]) -> Array:
    """One for each band, or bands x snapshots if those differ. Missing snapshots get the band's."""
    count = max((timing.offset_ns.size for timing in timings if timing is not None), default=0)
    if not count:
        return fit.offset_ns
    offset_ns = np.tile(fit.offset_ns[:, None], count)
    for row, timing in zip(offset_ns, timings, strict=True):
        if timing is not None:
            row[: timing.offset_ns.size] += timing.offset_ns
    return offset_ns


def _warnings(fit: Hypothesis) -> tuple[str, ...]:
    """Deviations hold for echoes from all sides, and no capture shows if they come from one."""
    if not fit.has_halo or unresolved_db(fit) < HARMLESS_DB:
        return ()
    return (
        f"echoes with {unresolved_db(fit):.0f} dB of the strongest path's power are too close to "
        "it to be resolved. If they come mostly from one side, its angle is further off than its "
        "deviation says: more bandwidth or antennas would help",
    )


def _responses(fit: Hypothesis) -> tuple[Array, ...]:
    """Each band's filter over its tones, with a gain of one in mid-band."""
    responses = []
    for receiver, part in zip(fit.space.receivers, fit.filters, strict=True):
        response = np.ones(receiver.tone_hz.size, complex)
        if part is not None:
            response = part.response(receiver.shapes)
        used = np.flatnonzero(receiver.basis.moduli)
        responses.append(response / response[(used[0] + used[-1]) // 2])
    return tuple(responses)


def _droop_db(response: Array) -> float:
    """The mean loss at the band's two edges."""
    return float(10 * np.log10(1 / np.abs(response[0] * response[-1])))


def _describe(fit: Hypothesis, curved: bool, timings: list[Timing | None]) -> list[str]:
    words = ["spherical waves" if curved else "plane waves"]
    if fit.squint:
        words.append("beam squint")
    if fit.offset_ns.any():
        offsets = ", ".join(f"{offset:.3g}" for offset in fit.offset_ns)
        words.append(f"band offsets of {offsets} ns")
    if any(timing is not None for timing in timings):
        words.append("a timing offset per snapshot")
    if fit.is_filtered:
        edges_db = [_droop_db(response) for response in _responses(fit)]
        words.append(f"a filter that droops by {', '.join(f'{db:z.1f}' for db in edges_db)} dB")
    variances = [part.variance for part in fit.calibrations if part is not None]
    if variances:
        nepers, radians = np.sqrt(np.mean(variances, axis=0))
        decibels = 20 * nepers / np.log(10)
        words.append(f"antenna errors of {decibels:.1f} dB and {np.degrees(radians):.1f} deg")
    words.append("dense multipath" if fit.is_coloured else "white noise")
    if fit.has_halo:
        words.append("unresolved echoes around the strongest path")
    return words
