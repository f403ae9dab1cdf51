"""Which of a rich channel's paths an estimator is asked to find."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.directions import FLAT
from admm_cms.model.errors import require, require_range
from admm_cms.model.grid import Grid


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """The rule that turns the paths of a trial into its targets. All paths shape the capture.

    Under `visible`, paths that the system cannot resolve first become one target, at their
    power-weighted mean and with their summed power. A target is then kept if it passes the three
    limits below. If none passes, the strongest is kept.

    Attributes:
        rule: `all` scores every path, and `visible` those that the system can see and resolve.
            `auto` is `all` for a CSV list of one link, and otherwise `visible`.
        resolution_cells: From the strongest down, each path absorbs the weaker ones that lie within
            this many Rayleigh cells of it, in delay and in the direction's cosine along each axis
            of the array. A cell is 1 / bandwidth, and along an axis 1 / (antennas x spacing in
            wavelengths), each of its finest band.
        dynamic_range_db: How far below the strongest target a target may be. `None`: no limit.
        min_snr_db: A target's least energy over the noise variance, summed over all bands,
            antennas, pilots and snapshots. `None`: the targets do not depend on the power.
        max_delay_ns: A target's greatest delay. `None`: no limit.
    """

    rule: Literal["auto", "all", "visible"] = "auto"
    resolution_cells: float = 0.5
    dynamic_range_db: float | None = 20.0
    min_snr_db: float | None = 15.0
    max_delay_ns: float | None = None

    def __post_init__(self) -> None:
        require(
            self.rule in ("auto", "all", "visible"),
            f"rule must be auto, all or visible, but is {self.rule!r}",
        )
        require_range("resolution_cells", self.resolution_cells, 0, 100)
        if self.dynamic_range_db is not None:
            require_range("dynamic_range_db", self.dynamic_range_db, 0, 300)
        if self.min_snr_db is not None:
            require_range("min_snr_db", self.min_snr_db, -300, 300)
        if self.max_delay_ns is not None:
            require_range("max_delay_ns", self.max_delay_ns, 0, strict=True)

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """The targets among the true paths of a capture, earliest first.

        Args:
            capture: Its sizes set the resolution, and its `noise_var` what is visible.
            truth: All paths of that capture.

        Returns:
            The paths to score an estimate against.
        """
        if self.rule == "all":
            return truth
        merged = _merge(capture, truth.as_seen(capture), self.resolution_cells)
        snr = _snr(capture, merged)
        kept = self.in_range(snr, snr.max(), merged.delay_ns)
        noise_is_known = all(band.noise_var for band in capture.bands)
        if self.min_snr_db is not None and noise_is_known:
            kept &= snr >= 10 ** (self.min_snr_db / 10)
        if not kept.any():
            kept[snr.argmax()] = True
        chosen = np.flatnonzero(kept)
        return merged.subset(chosen[np.argsort(merged.delay_ns[chosen], kind="stable")])

    def in_range(self, power: Array, strongest: Array | float, delay_ns: Array) -> Array:
        """Which paths pass the limits that do not depend on the noise.

        Args:
            power: Each path's power, on a linear scale.
            strongest: The highest power in each path's link, or one value for all.
            delay_ns: Each path's delay.

        Returns:
            One boolean for each path.
        """
        kept = np.ones(power.shape, bool)
        if self.rule != "all" and self.dynamic_range_db is not None:
            kept &= power >= strongest * 10 ** (-self.dynamic_range_db / 10)
        if self.rule != "all" and self.max_delay_ns is not None:
            kept &= delay_ns <= self.max_delay_ns
        return kept


def outside_grid(delay_ns: Array, grid: Grid) -> list[str]:
    """A warning if some of these delays, of paths that may be scored, lie outside the grid."""
    outside = np.count_nonzero((delay_ns < grid.min_delay_ns) | (delay_ns > grid.max_delay_ns))
    if not outside:
        return []
    return [
        f"{outside:,} of the {delay_ns.size:,} paths that are strong enough to be scored lie "
        f"outside the grid, and count as missed. A grid from {math.floor(delay_ns.min())} to "
        f"{math.ceil(delay_ns.max())} ns holds them all: widen it, or set scene.first_delay_ns or "
        "scene.scoring.max_delay_ns"
    ]


def _snr(capture: Capture, paths: Channel) -> Array:
    """Each path's energy in the whole capture, over the noise variance where that is known."""
    weights = np.array(
        [len(b.snapshots) * b.n_antennas * np.sum(np.abs(b.pilots) ** 2) for b in capture.bands]
    )
    if all(band.noise_var for band in capture.bands):
        weights = weights / np.array([band.noise_var for band in capture.bands])
    return weights @ np.abs(paths.gain) ** 2


def _bandwidth_hz(band: Band) -> float:
    return band.subcarrier_spacing_hz * float(np.ptp(np.flatnonzero(band.pilots)) + 1)


def _length_wavelengths(band: Band, axis: Array) -> float:
    """The array's length along an axis: its number of places there, times their mean spacing."""
    places = np.sort(band.position_m @ axis) / band.wavelength_m
    n_gaps = int(np.count_nonzero(np.diff(places) > FLAT))
    return float(np.ptp(places)) * (1 + 1 / max(n_gaps, 1))


def _merge(capture: Capture, truth: Channel, cells: float) -> Channel:
    """One path for each group that lies within `cells` of its strongest member."""
    view = capture.view
    lengths = [[_length_wavelengths(band, axis) for axis in view.axes] for band in capture.bands]
    cosine_reach = cells / np.array(lengths).max(axis=0)
    delay_reach_ns = cells * 1e9 / max(map(_bandwidth_hz, capture.bands))
    cosines = truth.direction @ view.axes.T
    snr = _snr(capture, truth)

    def wrapped(difference: Array) -> Array:
        """On a line at half-wavelength spacing, cosines of -1 and +1 are one direction."""
        if capture.endfire_wraps:
            return difference - 2 * np.round(difference / 2)
        return difference

    leader = np.full(len(cosines), -1)
    for path in np.argsort(-snr, kind="stable"):
        if leader[path] < 0:
            near = (np.abs(wrapped(cosines - cosines[path])) <= cosine_reach).all(axis=1)
            near &= np.abs(truth.delay_ns - truth.delay_ns[path]) <= delay_reach_ns
            leader[near & (leader < 0)] = path

    leaders, group = np.unique(leader, return_inverse=True)
    weight = np.maximum(snr / snr.max(), 1e-300)
    share = weight / np.bincount(group, weight)[group]
    offsets = wrapped(cosines - cosines[leader])
    shift = np.column_stack([np.bincount(group, share * offset) for offset in offsets.T])
    delay_shift = np.bincount(group, share * (truth.delay_ns - truth.delay_ns[leader]))
    power = np.array([np.bincount(group, np.abs(row) ** 2) for row in truth.gain])
    strongest = truth.subset(leaders)
    mean_direction = wrapped(cosines[leaders] + shift) @ view.axes
    angle_deg, elevation_deg = view.angles(view.coordinates(mean_direction))
    stays = ~shift.any(axis=1)
    if elevation_deg is not None and strongest.elevation_deg is not None:
        elevation_deg = np.where(stays, strongest.elevation_deg, elevation_deg)
    return replace(
        strongest,
        angle_deg=np.where(stays, strongest.angle_deg, angle_deg),
        elevation_deg=elevation_deg,
        delay_ns=strongest.delay_ns + delay_shift,
        gain=np.sqrt(power) * np.exp(1j * np.angle(strongest.gain)),
    )
