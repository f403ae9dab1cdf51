"""Whether a capture fits the model that ties rest on.

`robust` fits an impairment as soon as that pays, so now and then it fits one that is not there.
That costs it little, but would cost a tie all its gain. So what it finds counts only if the plain
model shows the strain too: by needing more paths, or by what it leaves behind.
"""

import re
from dataclasses import replace

import numpy as np

from admm_cms.estimators.coherent.free_fit import Problem
from admm_cms.estimators.coherent.ties import untied
from admm_cms.likelihood.gains import energy
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.estimate import Estimate
from admm_cms.model.response import tone_factor

HARMLESS = ("plane waves", "white noise", "band offsets", "paths left out")
"""How the parts of `robust`'s model begin that a tie allows. Any other part stands in its way."""
FALSE_ALARM = 1e-4
MERGING = 0.85
"""The correlation of two paths 0.3 cells apart. Closer ones look like one behind a filter."""


def obstacles(checked: Estimate) -> list[str]:
    """The parts of `robust`'s model that turn a gain's phase in ways that a tie does not know."""
    parts = str(checked.model).split("; ")
    return [
        re.sub(r" (of|by) -?[0-9].*", "", part) for part in parts if not part.startswith(HARMLESS)
    ]


def may_be_a_pair(problem: Problem, position: Array, checked: Estimate) -> bool:
    """Whether `robust` saves just one of two merging paths by a filter, so that either may be."""
    if position.shape[1] != len(checked) + 1 or "filter" not in str(checked.model):
        return False
    correlation = np.abs(problem.measurement.aperture.atoms(position).gram()).min(axis=0)
    return bool(np.triu(correlation > MERGING, 1).any())


def leaves_echoes(problem: Problem, position: Array) -> bool:
    """Whether more than noise is left at the paths' own delays, over all antennas.

    Antenna errors, a curved wavefront, squint, dense multipath and a moving clock all leave that.
    """
    from scipy.special import gammaincc  # Slow to import.

    measurement = problem.measurement
    atoms, gain = measurement.aperture.atoms(position), problem.fit(position[None]).gain[0]
    residual = problem.y - atoms.synthesise(gain)
    tones = measurement.aperture.tone_factor(position[-1], slopes=True)
    noise, tone_counts = measurement.noise, [np.count_nonzero(b.pilots) for b in problem.bands]
    n_rows = noise.samples * noise.n_snapshots / tone_counts
    for paths in slice(1), slice(None):  # The strongest path's may be lost among the others'.
        total = freedom = 0.0
        for k, weight in enumerate(problem.weight):
            basis = np.linalg.qr(tones[k, :, paths].reshape(-1, tones.shape[-1]).T).Q
            total += weight * energy(residual[k] @ basis.conj())
            freedom += n_rows[k] * min(basis.shape[1], tone_counts[k])
        if gammaincc(freedom, total) < FALSE_ALARM:
            return True
    return False


def clocks_differ(problem: Problem, position: Array, n_with_offsets: int) -> bool:
    """Whether a timing offset per band fits clearly better, or saves paths that split by band."""
    from scipy.special import gammaincc  # Slow to import.

    problem = replace(problem, has_offsets=True)
    fit = problem.fit(position[None]).at(0)
    # Offsets can also pass for the second of two close paths, which all bands see.
    if position.shape[1] > n_with_offsets and not (problem.is_locked and fit.snr.all()):
        return True
    promise = abs(untied(problem, fit).step @ fit.ascent) / 2
    return bool(gammaincc((len(problem.y) - 1) / 2, promise) < FALSE_ALARM)


def on_one_clock(capture: Capture, offset_ns: Array) -> Capture:
    """The capture without each band's timing offset. Their phases are then unknown."""
    bands = [
        replace(b, y=b.y * tone_factor(0, b.subcarrier_spacing_hz, b.n_subcarriers, -offset))
        for b, offset in zip(capture.bands, offset_ns[:, None], strict=True)
    ]
    return replace(capture, bands=tuple(bands), phase_locked=False)
