"""Which of a rich channel's paths an estimator is asked to find."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.band import Band
from admm_cms.model.capture import Capture
from admm_cms.model.channel import Channel
from admm_cms.model.directions import FLAT, View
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
            this many Rayleigh cells of it, in delay, in the direction's cosine along each axis of
            either array, and in speed. A cell is 1 / bandwidth, along an axis 1 / (antennas x
            spacing in wavelengths), and in speed a wavelength over the snapshots' duration, each
            of its finest band.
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


def outside_grid(delay_ns: Array, grid: Grid | None) -> list[str]:
    """A warning if some of these delays, of paths that may be scored, lie outside the grid."""
    if grid is None:
        return []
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


def _length(places: Array) -> float:
    """The length of some places on an axis: their number, times their mean spacing."""
    n_gaps = int(np.count_nonzero(np.diff(np.sort(places)) > FLAT))
    return float(np.ptp(places)) * (1 + 1 / max(n_gaps, 1))


def _cosine_cells(view: View, arrays: list[Array]) -> Array:
    """The finest resolution along each axis, of arrays that are antennas x 3 in wavelengths."""
    return 1 / np.max([[_length(array @ axis) for axis in view.axes] for array in arrays], axis=0)


def _resolved(capture: Capture, truth: Channel) -> dict[str, tuple[Array, Array | float]]:
    """What the capture tells paths apart by: their values as paths x axes, and each axis's cell."""
    bands, view, tx_view = capture.bands, capture.view, capture.tx_view
    cells = _cosine_cells(view, [band.position_m / band.wavelength_m for band in bands])
    resolved: dict[str, tuple[Array, Array | float]] = {
        "arrival": (truth.direction @ view.axes.T, cells),
        "delay_ns": (truth.delay_ns[:, None], 1e9 / max(map(_bandwidth_hz, bands))),
    }
    if tx_view is not None:
        cells = _cosine_cells(tx_view, [band.present_tx_m / band.wavelength_m for band in bands])
        resolved["departure"] = truth.departure @ tx_view.axes.T, cells
    if truth.speed_m_s is not None:
        times = [band.present_time_s / band.wavelength_m for band in bands]
        longest = max(float(np.ptp(t)) * t.size / (t.size - 1) for t in times)
        resolved["speed_m_s"] = truth.speed_m_s[:, None], 1 / longest
    return resolved


def _merge(capture: Capture, truth: Channel, cells: float) -> Channel:
    """One path for each group that lies within `cells` of its strongest member."""
    resolved, snr = _resolved(capture, truth), _snr(capture, truth)

    def wrapped(name: str, difference: Array) -> Array:
        """On a line at half-wavelength spacing, cosines of -1 and +1 are one direction."""
        if name == "arrival" and capture.endfire_wraps:
            return difference - 2 * np.round(difference / 2)
        return difference

    leader = np.full(snr.size, -1)
    for path in np.argsort(-snr, kind="stable"):
        if leader[path] < 0:
            near = leader < 0
            for name, (values, cell) in resolved.items():
                near &= (np.abs(wrapped(name, values - values[path])) <= cells * cell).all(axis=1)
            leader[near] = path

    leaders, group = np.unique(leader, return_inverse=True)
    weight = np.maximum(snr / snr.max(), 1e-300)
    share = weight / np.bincount(group, weight)[group]
    strongest = truth.subset(leaders)
    ends = {
        "arrival": (capture.view, "angle_deg", "elevation_deg"),
        "departure": (capture.tx_view, "departure_deg", "departure_elevation_deg"),
    }
    columns: dict[str, Any] = {}
    for name, (values, _) in resolved.items():
        offsets = wrapped(name, values - values[leader])
        shift = np.column_stack([np.bincount(group, share * offset) for offset in offsets.T])
        mean = wrapped(name, values[leaders] + shift)
        if name not in ends:
            columns[name] = mean[:, 0]
            continue
        view, *names = ends[name]
        assert view is not None
        angles = view.angles(view.coordinates(mean @ view.axes))
        for column, angle_deg in zip(names, angles, strict=True):
            if angle_deg is not None:
                columns[column] = np.where(shift.any(axis=1), angle_deg, getattr(strongest, column))
    power = np.array([np.bincount(group, np.abs(row) ** 2) for row in truth.gain])
    gain = np.sqrt(power) * np.exp(1j * np.angle(strongest.gain))
    return replace(strongest, gain=gain, **columns)
