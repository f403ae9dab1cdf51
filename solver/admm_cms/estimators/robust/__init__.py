"""An estimator for real arrays, which finds out from the capture what is wrong with them."""

from collections.abc import Sequence

import numpy as np

from admm_cms.estimators.robust.crowd import stands_alone
from admm_cms.estimators.robust.hypothesis import Hypothesis
from admm_cms.estimators.robust.observation import Observation
from admm_cms.estimators.robust.pursuit import Pursuit, pursue
from admm_cms.estimators.robust.space import NearFieldSpace
from admm_cms.estimators.robust.summary import summarise
from admm_cms.estimators.robust.timing import Timing, seem_aligned, time_snapshots
from admm_cms.estimators.single_tone import takes_single_tone
from admm_cms.likelihood.gains import energies
from admm_cms.likelihood.measurement import most_on_one_tone
from admm_cms.likelihood.snapshots import clear_mixes
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.declaration import accepted, declare
from admm_cms.model.errors import require, require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid
from admm_cms.model.response import phasor

MOST_MIXES = 16
CLEAR = 3.0
"""A mix of snapshots is kept if its signal is this many times what can just be detected."""
STILL = 0.1
"""In a still room, a mix with less of the first one's power is dropped. It holds little of the
echoes that limit the estimate, and would count as evidence that they are weak."""


@takes_single_tone
@declare(
    needs=["delay_window"],
    gives=["elevation_deg", "range_m", "departure_deg", "departure_elevation_deg", "speed_m_s"],
)
def robust(
    capture: Capture,
    *,
    grid: Grid = Grid(),
    bands_ghz: Sequence[float] | None = None,
    false_alarm: float = 1e-3,
    max_paths: int = limits.DEFAULT_MAX_PATHS,
) -> Estimate:
    """Estimate each path's direction, delay and range from a real array, off the grid.

    The model has spherical wavefronts, and a free gain per path, band and snapshot. Beam squint,
    timing offsets of bands and of snapshots, gain and phase errors of the antennas, the receiver's
    filter, dense multipath and a small room's unresolved echoes are each fitted if the likelihood
    pays for them, as is each further path. The noise level is always estimated.
    If `capture.n_paths` is set, that many paths are returned.

    The joint fit of paths and dense multipath follows A. Richter, "Estimation of radio channel
    parameters: models and algorithms", dissertation, TU Ilmenau, 2005.

    Args:
        capture: One or more bands from any array, each with any number of snapshots.
        grid: The delays to search. Its steps do not matter.
        bands_ghz: The carriers of the bands to use, or `None` for all.
        false_alarm: The probability that a capture gets a path that is only noise.
        max_paths: The most paths to fit. If it is reached, the estimate is `capped`.

    Returns:
        The paths, strongest first, with `range_m`, any departures and speeds, the standard
        deviations, any `filter_response`, and the `model` that was chosen.
        Angles and delays refer to the array's centre, and delays to the clock of the
        first band's first snapshot.

    Raises:
        InputError: If the grid's delays alias, or the window or the array is too large.
    """
    require_range("false_alarm", false_alarm, 1e-100, 0.5)
    require_range("max_paths", max_paths, 1, limits.PATHS)
    require(max_paths == int(max_paths), f"max_paths must be a whole number, but is {max_paths}")
    capture = accepted(robust, capture, grid, bands_ghz)
    search = _Search(capture, grid, false_alarm, int(max_paths))

    timings: list[Timing | None] = [None] * len(capture.bands)
    if not capture.sees_delay or all(len(y) == 1 for y in search.tones):
        found, scales = search.run(search.tones)
        return summarise(found, grid, scales, timings, capture.n_paths)

    found, scales, rough = search.roughly_timed()
    timings = search.time(found.fit)
    n_mixes = max(len(observation.y) for observation in found.fit.observations)
    lacks_mixes = MOST_MIXES == n_mixes < found.fit.n_paths
    if lacks_mixes or any(timing is not None for timing in rough + timings):
        found, scales = search.run(search.aligned(timings), found.fit)
    return summarise(found, grid, scales, timings, capture.n_paths)


class _Search:
    """A capture without its pilots' phases, which is searched under several timings."""

    def __init__(self, capture: Capture, grid: Grid, false_alarm: float, max_paths: int) -> None:
        self._space = NearFieldSpace(capture, grid)
        self._false_alarm = false_alarm
        self._least = capture.n_paths or 0
        self._most = max(max_paths, self._least)
        self.tones = []
        self._peaks = []
        for k, band in enumerate(capture.bands):
            y = capture.blocks(k).compress(band.has_antenna, axis=-2)
            y *= np.sign(band.pilots).conj()
            parts = y.view(float)
            peak = max(parts.max(), -parts.min())  # Unlike a norm, it cannot overflow.
            parts /= peak
            self.tones.append(y)
            self._peaks.append(peak)

    def roughly_timed(self) -> tuple[Pursuit, Array, list[Timing | None]]:
        """`run` on all snapshots, and the timings that they were first aligned by.

        The first snapshot's paths time the others. In a rich scene they are slow to find, and of
        no use if the snapshots share a clock. Where they do not, the strongest path is split.
        """
        if all(len(y) > MOST_MIXES and seem_aligned(y) for y in self.tones):
            observations, scales = self._observed(self.tones, None)
            if all(len(observation.y) == MOST_MIXES for observation in observations):
                found = self._pursue(observations, None)
                if found.fit.is_plain and stands_alone(found.fit):
                    return found, scales, [None] * len(self.tones)
        first, _ = self.run([y[y.reshape(len(y), -1).any(axis=1)][:1] for y in self.tones])
        rough = self.time(first.fit)
        return *self.run(self.aligned(rough), first.fit), rough

    def run(self, tones: list[Array], earlier: Hypothesis | None = None) -> tuple[Pursuit, Array]:
        """The search of these snapshots, and what turns each band's gains into amplitudes.

        `earlier` is the fit to the same capture under another timing.
        """
        observations, scales = self._observed(tones, earlier)
        return self._pursue(observations, earlier), scales

    def _observed(
        self, tones: list[Array], earlier: Hypothesis | None
    ) -> tuple[list[Observation], Array]:
        """Each band's reduced mixes of snapshots, and their scales."""
        observations, scales = [], []
        most = max(MOST_MIXES, earlier.n_paths if earlier else 0)  # Each path may need its own.
        for receiver, y, peak in zip(self._space.receivers, tones, self._peaks, strict=True):
            reduced = y.reshape(-1, y.shape[-1]) @ receiver.basis.vectors
            mixes = clear_mixes(reduced.reshape(*y.shape[:-1], -1), most, CLEAR)
            if y.shape[-1] == 1:  # Only the weak mixes of one tone show its noise.
                mixes = reduced.reshape(y.shape)
            power = energies(mixes)
            if earlier and earlier.has_halo and power[0] > power[1:].sum():
                mixes = mixes[power > STILL * power[0]]
            rms = np.sqrt(np.vdot(mixes, mixes).real / mixes.size)
            observations.append(Observation(receiver, mixes / rms))
            scales.append(peak * rms / np.sqrt(len(y)))
        return observations, np.array(scales)

    def _pursue(self, observations: list[Observation], earlier: Hypothesis | None) -> Pursuit:
        n_gains = sum(len(observation.y) for observation in observations)
        empty = Hypothesis(
            space=self._space,
            level=self._space.level(self._false_alarm, n_gains),
            observations=tuple(observations),
            calibrations=(None,) * len(observations),
            filters=(None,) * len(observations),
            paths=self._space.empty(),
            offset_ns=np.zeros(len(observations)),
        )
        # Each path takes a complex gain from every band, and freedom for its place.
        room = max(1, max(o.y[0].size for o in observations) // (self._space.size + 1))
        if all(receiver.tone_hz.size == 1 for receiver in self._space.receivers):
            room = most_on_one_tone(max(o.y[0].size for o in observations), n_gains, self._space)
        return pursue(empty, min(self._least, room), min(self._most, room), earlier)

    def time(self, fit: Hypothesis) -> list[Timing | None]:
        """Each band's offsets of its snapshots, or `None` where they share one clock."""
        timings: list[Timing | None] = [None] * len(self.tones)
        span_ns = float(self._space.upper[-1] - self._space.lower[-1])
        level = self._space.level(self._false_alarm, 1)
        for k, y in enumerate(self.tones):
            if len(y) > 1 and fit.n_paths:
                timing = time_snapshots(y, fit.bands[k], span_ns, level)
                if timing.varies():
                    timings[k] = timing.from_first()
        return timings

    def aligned(self, timings: list[Timing | None]) -> list[Array]:
        """The snapshots, moved to the clock of the first."""
        return [
            y
            if timing is None
            else y * phasor(receiver.tone_hz, -timing.offset_ns.reshape(-1, *[1] * (y.ndim - 1)))
            for y, timing, receiver in zip(self.tones, timings, self._space.receivers, strict=True)
        ]
