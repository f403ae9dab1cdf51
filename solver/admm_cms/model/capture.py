"""What the receiver saw: one matrix per band, with its pilots and frequencies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from admm_cms.model import antennas, limits
from admm_cms.model.arrays import Array
from admm_cms.model.axes import Axes
from admm_cms.model.band import Band
from admm_cms.model.band_arrays import bands_from
from admm_cms.model.directions import LEVEL_LINE, View, view_of
from admm_cms.model.errors import require, require_range
from admm_cms.model.estimate import Estimate
from admm_cms.model.parameters import (
    ANGLE,
    DELAY,
    DEPARTURE,
    DEPARTURE_ELEVATION,
    ELEVATION,
    SPEED,
    Parameter,
)


@dataclass(frozen=True, eq=False)
class Capture:
    """Bands that saw the same paths. They may differ in every size.

    Attributes:
        bands: One or more.
        n_paths: The true number of paths where estimators may know it, and else `None`.
        phase_locked: Whether the bands share one phase reference, so that a path's phase can be
            followed from one to the next.
    """

    bands: tuple[Band, ...]
    n_paths: int | None = None
    phase_locked: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "phase_locked", _truth_value("phase_locked", self.phase_locked))
        object.__setattr__(self, "bands", tuple(self.bands))
        require(self.bands, "a capture needs at least one band")
        n_antennas = max(band.n_antennas for band in self.bands)
        n_subcarriers = max(band.n_subcarriers for band in self.bands)
        n_rows = max(len(band.snapshots) for band in self.bands)
        limits.check_array_size(len(self.bands), n_antennas, n_subcarriers, n_rows)
        for name in "tx_antenna_position_m", "snapshot_time_s":
            require(
                len({getattr(band, name) is None for band in self.bands}) == 1,
                f"{name} is given for only some bands: give it for all, or for none",
            )
        if self.n_paths is not None:
            require_range("n_paths", self.n_paths, 0, limits.PATHS)
            require(self.n_paths % 1 == 0, f"n_paths must be a whole number, not {self.n_paths}")
            object.__setattr__(self, "n_paths", int(self.n_paths))
        require(n_antennas >= 2, "y has one antenna, and an angle needs at least two")

    @classmethod
    def from_arrays(
        cls,
        y: Array | Sequence[Array],
        *,
        carrier_hz: ArrayLike | None = None,
        subcarrier_spacing_hz: ArrayLike | None = None,
        pilots: Array | Sequence[Array] | None = None,
        antenna_spacing_m: ArrayLike | None = None,
        noise_var: ArrayLike | None = None,
        subcarrier_index: Array | Sequence[Array] | None = None,
        n_paths: int | None = None,
        axes: str | Sequence[str | int] | None = None,
        fft_order: bool | str = False,
        conjugate: bool = False,
        antenna_position_m: ArrayLike | Sequence[ArrayLike | None] | None = None,
        phase_locked: bool = False,
        tx_antenna_position_m: ArrayLike | Sequence[ArrayLike | None] | None = None,
        snapshot_time_s: ArrayLike | Sequence[ArrayLike] | None = None,
        frequency_hz: ArrayLike | Sequence[ArrayLike] | None = None,
    ) -> "Capture":
        """Build a capture from arrays. One vector or one value may serve all bands.

        Args:
            y: Bands x [snapshots x] antennas x subcarriers, or a list with an entry per band. One
                band of one snapshot needs no band axis. A tone of NaN is empty.
            carrier_hz: One per band.
            subcarrier_spacing_hz: Per band.
            pilots: Per band, a symbol for each tone, or zero for an empty one. Without them, `y`
                is the channel estimate itself, and its all-zero tones are empty.
            antenna_spacing_m: Per band, for a uniform line. The default is half a wavelength.
            noise_var: Per band, the variance of one complex entry of `y`.
            subcarrier_index: Per band, each tone's offset from the carrier, in spacings.
            n_paths: The number of paths, if estimators may know it.
            axes: Any other order of `y`'s axes. Each is `band`, `snapshot`, `tx_antenna`,
                `antenna`, `subcarrier`, `complex` (real and imaginary parts), or a number that
                picks one entry: `"snapshot,subcarrier,antenna,0"`. A flattened axis is written
                slowest part first, with sizes for all parts but one:
                `"antenna(6)*subcarrier,snapshot"`, or `"0(2)*antenna(4)*subcarrier"` with a pick.
                `-antenna` counts the antennas from the other end, which mirrors every angle of a
                line without positions. A panel may name `antenna` twice, for rows and columns.
            fft_order: Whether tones run from the carrier up, and then from the lowest up. That is
                what `"ifftshift"` makes of ascending tones. `"fftshift"` differs on an odd count.
            conjugate: Whether the data's phase rises with delay, where ours falls.
            antenna_position_m: [Bands x] antennas x 3, for any array: x is broadside, y is to the
                left and z is up. The antennas are in the order of the given `y`, and may have its
                two axes. 3 x antennas and bands last are read too, where the sizes show it. A list
                has a table for each band, or `None` for a uniform line.
            phase_locked: Whether the bands share one phase reference.
            tx_antenna_position_m: The same for the user's array, in its own frame. Without `axes`,
                `y` then has transmit antennas just before its antennas. A `tx_antenna` axis
                without positions is a uniform line at half a wavelength, with a warning.
            snapshot_time_s: Per band, when each snapshot was taken. A path's phase then moves over
                the snapshots by its speed alone, so the radios must keep their phase.
            frequency_hz: Per band, each tone's frequency, in place of the carrier, the spacing
                and the index. It may be rounded. The carrier is then the middle of the tones.

        Returns:
            The capture, in our conventions.
        """
        arrays = {
            "carrier_hz": carrier_hz,
            "subcarrier_spacing_hz": subcarrier_spacing_hz,
            "subcarrier_index": subcarrier_index,
            "frequency_hz": frequency_hz,
            "pilots": pilots,
            "noise_var": noise_var,
            "antenna_spacing_m": antenna_spacing_m,
            "antenna_position_m": antenna_position_m,
            "tx_antenna_position_m": tx_antenna_position_m,
            "snapshot_time_s": snapshot_time_s,
        }
        order = None if axes is None else Axes.parse(axes)
        bands = bands_from(y, arrays, order, fft_order, conjugate)
        return cls(bands, n_paths, phase_locked=phase_locked)

    @property
    def n_snapshots(self) -> int:
        """The most snapshots that a band has."""
        return max(band.n_snapshots for band in self.bands)

    def snapshot(self, index: int | Sequence[int]) -> "Capture":
        """The capture with one snapshot alone, or with a list of them. They count from 0.

        Args:
            index: One number or several. Negative ones count from the end.

        Returns:
            A capture whose `y` has a snapshot axis only if `index` is a list.
        """
        counts = [band.n_snapshots for band in self.bands]
        require(
            len(set(counts)) == 1,
            f"the bands have {counts} snapshots, so they can only be taken jointly",
        )
        require_range("snapshot", np.ravel(index).tolist(), -counts[0], counts[0] - 1)
        chosen, bands = np.asarray(index), []
        for band in self.bands:
            y = band.y[None] if band.n_snapshots == 1 else band.y
            time_s = None if band.snapshot_time_s is None else band.snapshot_time_s[chosen]
            bands.append(replace(band, y=y[chosen], snapshot_time_s=time_s))
        return replace(self, bands=tuple(bands))

    def flattened(self) -> "Capture":
        """The capture in which a path has a free gain in each snapshot and transmit antenna.

        That is how a method sees it that estimates no speed and no departure.
        """
        bands = tuple(band.flattened() for band in self.bands)
        return self if bands == self.bands else replace(self, bands=bands)

    def select(self, bands_ghz: Iterable[float] | None) -> "Capture":
        """The capture with only the bands at these carriers, or with all for `None`.

        Args:
            bands_ghz: Carriers in GHz. Each must be in the capture.

        Returns:
            A capture with those bands, in this capture's order.
        """
        if bands_ghz is None:
            return self
        wanted = [carrier * 1e9 for carrier in bands_ghz]
        present = [band.carrier_hz for band in self.bands]
        for carrier in wanted:
            require(
                any(same_carrier(carrier, other) for other in present),
                f"there is no band at {carrier / 1e9:g} GHz, only at {list_ghz(present)}",
            )
        chosen = [b for b in self.bands if any(same_carrier(b.carrier_hz, c) for c in wanted)]
        return replace(self, bands=tuple(chosen))

    @cached_property
    def view(self) -> View:
        """The directions that the antennas of all bands tell apart."""
        if all(band.antenna_position_m is None for band in self.bands):
            return LEVEL_LINE
        return view_of(band.present_m / band.wavelength_m for band in self.bands)

    @cached_property
    def tx_view(self) -> View | None:
        """The directions that the user's antennas tell apart, if every band has several."""
        if any(len(band.present_tx_m) < 2 for band in self.bands):
            return None
        return view_of(band.present_tx_m / band.wavelength_m for band in self.bands)

    @cached_property
    def sees_delay(self) -> bool:
        """Whether some band has several tones. A single tone shows directions, but no delay."""
        return any(np.count_nonzero(band.pilots) > 1 for band in self.bands)

    @cached_property
    def is_timed(self) -> bool:
        """Whether every band has several snapshots with their times, and so shows speeds."""
        return all(band.present_time_s.size > 1 for band in self.bands)

    def blocks(self, k: int) -> Array:
        """Band k's `Band.blocks`, with the outer axes that all bands have."""
        return self.bands[k].blocks(self.is_timed, self.tx_view is not None)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What its axes show of a path. A range shows only where the source is near."""
        is_shown = {
            ANGLE: True,
            DELAY: self.sees_delay,
            ELEVATION: self.view.sees_elevation,
            DEPARTURE: self.tx_view is not None,
            DEPARTURE_ELEVATION: self.tx_view is not None and self.tx_view.sees_elevation,
            SPEED: self.is_timed,
        }
        return tuple(parameter for parameter, shown in is_shown.items() if shown)

    @cached_property
    def endfire_wraps(self) -> bool:
        """Whether -90 and +90 degrees are one direction, as on a line at half a wavelength."""
        return not self.view.sees_elevation and all(map(_wraps_at_endfire, self.bands))


def as_shown(capture: Capture, estimate: Estimate) -> Estimate:
    """The estimate without what the capture cannot give: on a line, a direction is its cone."""
    if not capture.sees_delay:
        estimate = estimate.without_delays()
    if estimate.elevation_deg is None or capture.view.sees_elevation:
        return estimate
    angle_deg, _ = capture.view.seen(estimate.angle_deg, estimate.elevation_deg)
    return replace(estimate, angle_deg=angle_deg, elevation_deg=None, elevation_std_deg=None)


def _truth_value(name: str, value: Any) -> bool:
    """True or false, also as the 1 or 0 that a file holds."""
    values = np.ravel(value)
    require(
        values.size == 1 and values.dtype.kind in "biuf" and values[0] in (0, 1),
        f"{name} must be one value for the whole capture, true or false, but is {value!r:.80}",
    )
    return bool(values[0])


def _wraps_at_endfire(band: Band) -> bool:
    """Whether a line's antennas stand on steps of half a wavelength, and on no coarser ones."""
    if band.antenna_position_m is None:
        return abs(band.spacing_wavelengths - 0.5) < 1e-6
    steps = np.diff(band.position_m[:, 1]) / (band.wavelength_m / 2)
    is_on_steps = np.abs(steps - np.rint(steps)).max(initial=0) < antennas.SAME_PLACE
    return bool(is_on_steps and np.gcd.reduce(np.rint(steps).astype(int)) <= 1)


def same_carrier(first_hz: float, second_hz: float) -> bool:
    """Whether two carriers agree but for rounding."""
    return abs(first_hz - second_hz) <= 1e-6 * second_hz


def list_ghz(carriers_hz: Iterable[float]) -> str:
    """Carriers as text for a message."""
    return ", ".join(f"{carrier / 1e9:g}" for carrier in carriers_hz) + " GHz"
