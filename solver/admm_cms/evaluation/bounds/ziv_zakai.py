"""The Ziv-Zakai bound on a delay, which counts the slips that the Cramér-Rao bound ignores.

Any estimator could be used to decide between two delays that are h apart, so its errors are bounded
by how often the best such test fails. See Bell, Steinberg, Ephraim and Van Trees, "Extended
Ziv-Zakai lower bound for vector parameter estimation", IEEE Trans. Inf. Theory 43, 1997.
"""

from collections.abc import Sequence

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.response import phasor

PER_FRINGE = 48
PER_CELL = 16
MOST_SHIFTS = 2**19
CERTAIN = 100.0
"""Two delays whose responses differ by this much energy over the noise are never confused."""


class Confusion:
    """How alike a path looks at two delays, over a window in which all delays are equally likely.

    Args:
        bands: Give the tones.
        tone_power: For each band, the share of a path's energy over the noise on each tone.
        window_ns: The width of the window.
    """

    def __init__(
        self, bands: Sequence[Band], tone_power: Sequence[Array], window_ns: float
    ) -> None:
        from scipy.interpolate import CubicSpline  # Slow to import.

        self._window_ns, self._shares = window_ns, tone_power
        self._tone_hz = [
            band.first_tone_hz + band.subcarrier_spacing_hz * np.arange(band.n_subcarriers)
            for band in bands
        ]
        self._mean_hz = np.array(list(map(np.dot, self._tone_hz, tone_power)))
        self._fringe_ns = 1e9 / np.ptp(np.concatenate(self._tone_hz))
        # Each band's correlation is smooth once its mean frequency is taken out.
        self._envelopes = []
        for band, share, mean_hz in zip(bands, tone_power, self._mean_hz, strict=True):
            count = PER_CELL * band.n_subcarriers
            steps = np.arange(int(window_ns * 1e-9 * band.subcarrier_spacing_hz * count) + 2)
            shift_ns = steps * 1e9 / (band.subcarrier_spacing_hz * count)
            turn = phasor(band.first_tone_hz - mean_hz, shift_ns)
            self._envelopes.append(
                CubicSpline(shift_ns, np.fft.fft(share, count)[steps % count] * turn)
            )

    def bound_ns(self, snr: Array, stray_variance: float) -> float:
        """The least RMS error of a path with this energy over the noise in each band.

        Its phase is unknown, and strays between the bands with this variance. With no stray the
        test's error is exact. A stray takes the place of noise in each band's phase.
        """
        if not snr.any() or self._window_ns <= 0:
            return self._window_ns / np.sqrt(12)
        shift_ns = self._shifts(snr)
        envelope = self._envelope(shift_ns)
        held = snr[:, None] * np.abs(envelope)
        with np.errstate(divide="ignore"):
            tied = 1 / (1 / held + 2 * stray_variance)
        turn = np.sign(envelope) * phasor(self._mean_hz[:, None] - self._mean_hz[0], shift_ns)
        distance = snr.sum() - (held - tied).sum(axis=0) - np.abs((tied * turn).sum(axis=0))
        # A test can only get harder for a smaller shift, which fills the valleys between fringes.
        distance = np.minimum.accumulate(_with_exact_minima(distance, shift_ns)[::-1])[::-1]
        error = _test_error(np.maximum(distance, 0), snr.sum())
        weight = shift_ns * (1 - shift_ns / self._window_ns)
        return float(np.sqrt(np.trapezoid(weight * error, shift_ns)))

    def _shifts(self, snr: Array) -> Array:
        """Fine ones near zero, then even ones for as far as two delays can be confused."""
        coarse_ns = max((spline.x for spline in self._envelopes), key=len)
        is_alike = snr @ (1 - np.abs(self._envelope(coarse_ns))) < CERTAIN
        last_ns = min(coarse_ns[is_alike].max() + coarse_ns[1], self._window_ns)
        step_ns = max(min(self._fringe_ns, last_ns) / PER_FRINGE, last_ns / MOST_SHIFTS)
        near_ns = np.geomspace(0.1 * step_ns / np.sqrt(1 + snr.sum()), 12 * step_ns, 200)
        return np.append(near_ns, np.arange(13, last_ns / step_ns) * step_ns)

    def _envelope(self, shift_ns: Array) -> Array:
        """Bands x shifts. Near zero, where a spline would be too rough, it is exact."""
        rows = []
        for k, spline in enumerate(self._envelopes):
            offset_hz = self._tone_hz[k] - self._mean_hz[k]
            row = spline(shift_ns)
            is_near = shift_ns < min(4 * spline.x[1], shift_ns[:400][-1])
            row[is_near] = phasor(offset_hz, shift_ns[is_near, None]) @ self._shares[k]
            rows.append(row)
        return np.array(rows)


def _with_exact_minima(distance: Array, shift_ns: Array) -> Array:
    """The distances, with each local minimum among even shifts lowered to that of its parabola."""
    before, here, after = distance[:-2], distance[1:-1], distance[2:]
    gaps = np.diff(shift_ns)
    is_least = (here < before) & (here < after) & np.isclose(gaps[1:], gaps[:-1])
    lowered = distance.copy()
    curvature = (before + after - 2 * here)[is_least]
    lowered[1:-1][is_least] -= (after - before)[is_least] ** 2 / (8 * curvature)
    return lowered


def _test_error(distance: Array, snr: float) -> Array:
    """How often the best test mistakes one of two signals of unknown phase for the other.

    `distance` is their energy over the noise, `snr`, times one less the size of their correlation.
    The formula is that of an envelope detector for correlated binary signals, with Marcum's Q. It
    is smooth and slow, so a table of it is interpolated.
    """
    from scipy.special import erfc, i0e  # Slow to import.
    from scipy.stats import ncx2

    if snr > 1e4:  # The unknown phase costs nothing more.
        return erfc(np.sqrt(distance * (1 - distance / snr / 2) / 2)) / 2
    known = np.linspace(0, np.sqrt(min(snr, CERTAIN)), 60) ** 2
    unlike = np.sqrt(np.clip(1 - (1 - known / snr) ** 2, 0, 1))
    a2, b2 = snr / 2 * (1 - unlike), snr / 2 * (1 + unlike)
    cross = np.exp(-((np.sqrt(b2) - np.sqrt(a2)) ** 2) / 2) * i0e(np.sqrt(a2 * b2))
    error = ncx2.sf(b2, 2, np.maximum(a2, 1e-12)) - cross / 2
    return np.exp(np.interp(np.sqrt(distance), np.sqrt(known), np.log(np.maximum(error, 1e-300))))
