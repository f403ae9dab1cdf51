"""Whether a band's halves are swapped, as `fftshift` and `ifftshift` leave them.

Think of the tones as a ring. In the right order, its one break lies between the last tone and the
first. A `start` is the column at which the lowest tone really is.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from admm_cms.evaluation.diagnostics.beams import Beams
from admm_cms.model.arrays import Array
from admm_cms.model.band import Band

_MOST_SNAPSHOTS = 16
_MOST_ROWS = 32
_DELAYS = 4
_OVERSAMPLING = 32
_FAR_BETTER = 1.5
_NEGLIGIBLE = 3e-3
"""Energy below this share of the whole may be left over from rounding a delay."""
_MOST_ORDER, _MOST_MIXES = 8, 8
_UNPREDICTED = 1e-5
"""Errors of prediction below this share of the power are no sign of anything."""


def wrong_tone_order(band: Band) -> str | None:
    """A warning that names the key which sorts the tones, if they seem to be out of order."""
    count = band.n_subcarriers
    if np.count_nonzero(band.pilots) < 2:
        return None
    snapshots = band.snapshots[np.flatnonzero(band.has_data)[:_MOST_SNAPSHOTS]]
    given = snapshots / np.abs(snapshots).max() * np.sign(band.pilots).conj()
    start = _break_in_ring(given, np.abs(band.unit_pilots))
    if start in (1, count - 1):
        return (
            "the subcarriers seem to be one tone out of order, as when an FFT order is undone "
            f"the wrong way: try capture.fft_order={'fftshift' if start == count - 1 else 'true'}"
        )
    if start is None and not _is_sharper_swapped(band, given):
        return None
    key, other = ("fftshift", "true") if count % 2 and start == count // 2 else ("true", "fftshift")
    doubt = f", or else {other}, which is one tone off from it" if count % 2 else ""
    return (
        "the subcarriers seem to be in FFT order, but must ascend in frequency: try "
        f"capture.fft_order={key}{doubt}, or leave that key out if you gave it"
    )


def _break_in_ring(channel: Array, moduli: Array) -> int | None:
    """A start other than 0, if the tones can be predicted from their neighbours except there."""
    count, used = moduli.size, moduli > 0
    order = min(_MOST_ORDER, int(used.sum()) // 6)
    if order < 2 or not (used[0] or used[-1]):
        return None
    rows = channel.reshape(-1, count) / np.where(used, moduli, 1)
    rows = rows[np.argsort(-np.linalg.norm(rows, axis=1))[: 4 * _MOST_ROWS]]
    rows = np.linalg.eigh(rows @ rows.conj().T)[1][:, -_MOST_MIXES:].conj().T @ rows
    starts = sorted({count // 2, (count + 1) // 2} | ({1, count - 1} if count % 2 else set()))

    # Window k holds the tones from k on, around the ring.
    columns = sliding_window_view(np.arange(count + order) % count, order + 1)
    is_whole = used[columns].all(axis=1)
    crosses = {start: is_whole & (columns[:, 1:] == start).any(axis=1) for start in [0, *starts]}
    is_plain = is_whole & ~np.any(list(crosses.values()), axis=0)
    if is_plain.sum() < 2 * order:
        return None
    error = _prediction_error(rows[:, columns], is_plain)
    usual = error[is_plain].mean() + _UNPREDICTED * np.mean(np.abs(rows) ** 2)

    start = max(starts, key=lambda own: (error[crosses[own]] - usual).sum())
    only_there, only_at_ends = crosses[start] & ~crosses[0], crosses[0] & ~crosses[start]
    if not only_there.any():
        return None
    there = error[only_there].mean()
    weakest = (moduli[used].max() / moduli[used].min()) ** 2
    level = (3 + 20 / math.sqrt(len(rows) * only_there.sum())) * weakest
    ends_join = not only_at_ends.any() or error[only_at_ends].mean() < max(there / 5, 2 * usual)
    return start if there > level * usual and ends_join else None


def _prediction_error(windows: Array, is_plain: Array) -> Array:
    """For each window, how badly its two ends follow from its other tones.

    `windows` is rows x windows x tones. One linear predictor is fitted to the plain ones.
    """
    both = np.concatenate([windows, windows[..., ::-1].conj()])
    plain = both[:, is_plain].reshape(-1, both.shape[-1])
    gram = plain.conj().T @ plain
    loading = _UNPREDICTED / 10 * gram[0, 0].real * np.eye(len(gram) - 1)
    predictor = np.linalg.solve(gram[1:, 1:] + loading, gram[1:, 0])
    return np.asarray(np.mean(np.abs(both[..., 0] - both[..., 1:] @ predictor) ** 2, axis=0))


def _is_sharper_swapped(band: Band, given: Array) -> bool:
    """Whether the tones look more like a few paths with the band's halves swapped.

    The wrong order gives each path a jump in phase, which blurs its peak. But a path has no jump if
    its delay is a multiple of 1 / bandwidth. If the strongest is such a path, weaker ones decide.
    Empty tones may give it away first: the one at the carrier is at an end, and the guards are
    mid-band.
    """
    used, middle = band.pilots != 0, band.n_subcarriers // 2
    is_at_end = used[-2:].all() if not used[0] else used[1] and not used[-1] and used.size % 2
    if middle > 4 and is_at_end and _has_guards_mid_band(used):
        return True
    swapped = np.fft.fftshift(given, axes=-1)
    chance = 1.05 + 4 / math.sqrt(np.count_nonzero(given) or 1)
    beams = Beams(band)
    gain = _sharpness(swapped, beams) / _sharpness(given, beams)
    if gain < 1 / chance:
        return False
    weights = np.abs(band.unit_pilots)
    better = _unexplained(given, weights) / _unexplained(swapped, np.fft.fftshift(weights))
    return better > (1 / _FAR_BETTER if gain > chance else _FAR_BETTER + chance - 1)


def _has_guards_mid_band(used: Array) -> bool:
    """Whether a gap lies around the middle, and is not just one of many between sparse pilots."""
    middle = used.size // 2
    tones = np.flatnonzero(used)
    gap = tones[tones > middle].min(initial=used.size) - tones[tones < middle].max(initial=-1) - 1
    return not used[middle - 1 : middle + 2].any() and tones.size > 0.75 * (used.size - gap)


def _sharpness(channel: Array, beams: Beams) -> float:
    spectra = (np.fft.fft(beams(snapshot[None]), 2 * channel.shape[-1]) for snapshot in channel)
    return float(sum(np.sum(np.abs(spectrum) ** 4) for spectrum in spectra))


def _unexplained(channel: Array, weights: Array) -> float:
    """The share of the energy that a few delays leave, each with a free gain at every antenna."""
    rows = channel.reshape(-1, weights.size)
    rows = rows[np.argsort(-np.linalg.norm(rows, axis=1))[:_MOST_ROWS]]
    size = _OVERSAMPLING * weights.size
    left, atoms = rows, []
    for _ in range(min(_DELAYS, int(np.count_nonzero(weights)) // 4)):
        power = sum(np.abs(np.fft.ifft(row * weights, size)) ** 2 for row in left)
        cycles = np.argmax(power) * np.arange(weights.size) / size
        atoms.append(weights * np.exp(-2j * np.pi * cycles))
        left = rows - rows @ np.linalg.pinv(np.array(atoms)) @ np.array(atoms)
    return float(np.sum(np.abs(left) ** 2) / np.sum(np.abs(rows) ** 2)) + _NEGLIGIBLE
