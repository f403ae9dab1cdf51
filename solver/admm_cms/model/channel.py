"""The true paths of a trial."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from admm_cms.model import limits
from admm_cms.model.arrays import Array, numeric, vector
from admm_cms.model.band import Band
from admm_cms.model.band_plan import BandPlan
from admm_cms.model.capture import Capture, list_ghz, same_carrier
from admm_cms.model.directions import unit_vectors
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.parameters import OPTIONAL, per_path, values_of
from admm_cms.model.reception import Reception
from admm_cms.model.response import (
    METRES_PER_NS,
    antenna_factor,
    extra_length_m,
    squinted_sum,
    time_factor_with_slope,
    tone_factor,
)
from admm_cms.model.units import require_nanoseconds

SHORTEST_RANGE_M = 1e-6


@dataclass(frozen=True, eq=False)
class Channel:
    """The true paths, in the signal model of Wang et al., WCNC 2026. Lists serve as arrays.

    With ranges or beam squint, angles, delays and gains refer to the array's centre. Without, they
    refer to its first antenna, as in the paper.

    Attributes:
        angle_deg: Each path's azimuth from broadside, from -90 to 90. With `elevation_deg` it may
            lie anywhere from -180 to 180.
        delay_ns: Each path's time of flight, without any timing offset.
        gain: The paper's g: complex amplitudes as bands x paths, without the phase of the delay.
            One row serves all bands.
        range_m: The radius of each path's wavefront, which is its distance from the array to where
            it last left. `None` makes all paths plane waves, and infinity makes one.
        beam_squint: Whether the phase across the array follows each tone's own frequency.
            `simulate` sets it.
        reception: Each band's carrier and impairments. `simulate` sets it.
        power_dbm: The transmit power per subcarrier that `gain` includes. `simulate` sets it.
        elevation_deg: Each path's angle above the level, from -90 to 90. `None` makes all level.
        departure_deg: Each path's azimuth as it leaves, in the frame of the user's array. Its gain
            refers to that array's centroid. `None` is broadside.
        departure_elevation_deg: Its elevation there. `None` makes all level.
        speed_m_s: How fast each path shortens. Its gain is that of the first snapshot. `None` makes
            all still.
        phase_spread_deg: The standard deviation with which the gains' phases were drawn about one
            for all bands, if that is known. `simulate` sets it.
        user_position_m: The user's x, y and z in the array's frame, from its centroid, where the
            scene knows them.
        user_heading_deg: The broadside of the user's upright array, anticlockwise from our own.
    """

    angle_deg: Array
    delay_ns: Array
    gain: Array
    range_m: Array | None = None
    beam_squint: bool = field(default=False, kw_only=True)
    reception: tuple[Reception, ...] = field(default=(), kw_only=True, repr=False)
    power_dbm: float | None = field(default=None, kw_only=True, repr=False)
    elevation_deg: Array | None = field(default=None, kw_only=True)
    departure_deg: Array | None = field(default=None, kw_only=True)
    departure_elevation_deg: Array | None = field(default=None, kw_only=True)
    speed_m_s: Array | None = field(default=None, kw_only=True)
    phase_spread_deg: float | None = field(default=None, kw_only=True)
    user_position_m: Array | None = field(default=None, kw_only=True)
    user_heading_deg: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        angle_deg = vector("angle_deg", self.angle_deg)
        delay_ns = vector("delay_ns", self.delay_ns)
        count = angle_deg.size
        limits.within("paths", count, limits.PATHS)
        require(
            delay_ns.size == count,
            f"delay_ns has {delay_ns.size} entries, but angle_deg has {count}",
        )
        widest = 90 if self.elevation_deg is None else 180
        outside = angle_deg[np.abs(angle_deg) > widest]
        if outside.size:
            raise InputError(
                f"angle_deg has {outside[0]:g}, but angles count from broadside, from -{widest} to "
                f"{widest}" + (". A path from behind needs elevation_deg too" * (widest == 90))
            )
        require_nanoseconds("delay_ns", delay_ns)
        object.__setattr__(self, "angle_deg", angle_deg)
        object.__setattr__(self, "delay_ns", delay_ns)
        object.__setattr__(self, "gain", _gain_rows(self.gain, count))
        if self.range_m is not None:
            object.__setattr__(self, "range_m", path_ranges(self.range_m, count))
        for parameter in OPTIONAL:
            if (values := getattr(self, parameter.name)) is not None:
                object.__setattr__(self, parameter.name, per_path(parameter.name, values, count))
        if self.user_position_m is not None:
            position_m = vector("user_position_m", self.user_position_m)
            require(position_m.size == 3, "user_position_m must be x, y and z, in metres")
            object.__setattr__(self, "user_position_m", position_m)
        if self.user_heading_deg is not None:
            require_range("user_heading_deg", self.user_heading_deg, -360, 360)

    def subset(self, paths: ArrayLike) -> "Channel":
        """The channel with only some paths, given as indices or as a mask."""
        chosen = np.asarray(paths)
        if not chosen.size:
            chosen = chosen.astype(int)
        columns: dict[str, Any] = {name: values[chosen] for name, values in values_of(self).items()}
        return replace(self, gain=self.gain[:, chosen], **columns)

    def as_seen(self, capture: Capture) -> "Channel":
        """The same paths, with the columns that a capture shows and the angles that it reports.

        A line gives the angle of each path's cone and no elevation, and a panel the direction in
        front of it. The capture's response to the paths does not change.
        """
        still = np.zeros(self.delay_ns.size)
        seen: dict[str, Any] = dict.fromkeys(["departure_deg", "departure_elevation_deg"])
        if self.elevation_deg is not None or capture.view.sees_elevation:
            seen["angle_deg"], seen["elevation_deg"] = capture.view.seen(
                self.angle_deg, self.elevation_deg
            )
        if capture.tx_view is not None:
            seen["departure_deg"], seen["departure_elevation_deg"] = capture.tx_view.seen(
                still if self.departure_deg is None else self.departure_deg,
                self.departure_elevation_deg,
            )
        speed_m_s = still if self.speed_m_s is None else self.speed_m_s
        seen["speed_m_s"] = speed_m_s if capture.is_timed else None
        is_same = all(getattr(self, name) is values for name, values in seen.items())
        return self if is_same else replace(self, **seen)

    def rows(self, capture: Capture) -> list[int]:
        """The row of `gain` for each band of a capture, which may hold only some of the bands."""
        count = len(capture.bands)
        if not self.reception:
            require(
                len(self.gain) in (1, count),
                f"gain has {len(self.gain)} rows for {count} bands: give one, or one per band",
            )
            return [k % len(self.gain) for k in range(count)]
        rows: list[int] = []
        for band in capture.bands:
            # Bands that share a carrier keep their order.
            candidates = self._rows_at(band.carrier_hz)
            unused = [k for k in candidates if k not in rows]
            rows.append((unused or candidates)[0])
        return rows

    def noiseless(self, band: Band) -> Array:
        """What a band of the capture would hold with pilots of one and no noise.

        It includes the wavefront, the squint, the timing offset, the antennas' errors and the
        filter. It leaves out dense multipath and a user's own impairments.

        Args:
            band: A band of the capture that came with this channel. Its carrier names it.

        Returns:
            [Times x] [transmit antennas x] antennas x subcarriers, empty tones included. The outer
            axes are there where the band has timed snapshots, or several transmit antennas.
        """
        rows = self._rows_at(band.carrier_hz)
        require(
            len(rows) == 1,
            f"{len(rows)} rows of gain could belong to the band at {list_ghz([band.carrier_hz])}: "
            "name the row, with response(k, band)",
        )
        return self.response(rows[0], band)

    def response(self, k: int, band: BandPlan | Band) -> Array:
        """Band k without pilots or noise, in the shape that `noiseless` describes."""
        gain = self.gain[k if len(self.gain) > 1 else 0]
        reception = self.reception_of(k, band)
        if reception.phase_deg is not None:
            gain = gain * np.exp(1j * np.radians(reception.phase_deg))
        delay_ns = self.delay_ns + reception.timing_offset_ns
        first_hz, spacing_hz = band.first_tone_hz, band.subcarrier_spacing_hz
        time_s, tx_position_m = band.time_s, band.tx_position_m
        if time_s is not None:
            frequency_hz = np.array([band.centre_hz if self.beam_squint else band.carrier_hz])
            speed_m_s = np.zeros(gain.size) if self.speed_m_s is None else self.speed_m_s
            gain = gain * time_factor_with_slope(time_s, frequency_hz, speed_m_s)[0, :, 0].T
        if self.beam_squint:
            arrival_ns = delay_ns + self.lag_ns(band)
            if tx_position_m is not None:
                early_ns = extra_length_m(tx_position_m, self.departure).T / METRES_PER_NS
                arrival_ns = arrival_ns + early_ns[:, None]
            rows_ns = np.concatenate(arrival_ns) if arrival_ns.ndim == 3 else arrival_ns
            response = squinted_sum(gain, rows_ns, first_hz, spacing_hz, band.n_subcarriers)
            response = response.reshape(*gain.shape[:-1], *arrival_ns.shape[:-1], -1)
        else:
            if tx_position_m is not None:
                leaving = antenna_factor(tx_position_m, band.carrier_hz, self.departure)
                gain = gain[..., None, :] * leaving.T
            position_m = band.position_m - self.origin_m(band)
            across = antenna_factor(
                position_m, band.carrier_hz, self.direction, self.curvature_per_m
            )
            along = tone_factor(first_hz, spacing_hz, band.n_subcarriers, delay_ns)
            response = (across.T * gain[..., None, :]) @ along
        if reception.antenna_gain is not None:
            require(
                reception.antenna_gain.size == band.n_antennas,
                f"the band has {band.n_antennas} antennas, but was simulated with the errors of "
                f"{reception.antenna_gain.size}",
            )
            response = response * reception.antenna_gain[:, None]
        if reception.filter_droop_db:
            response = response * reception.filter_gain(band.n_subcarriers)
        return response

    def reception_of(self, k: int, band: BandPlan | Band) -> Reception:
        """How band k received the paths. A channel made by hand has an ideal receiver."""
        return self.reception[k] if self.reception else Reception(band.carrier_hz)

    @property
    def direction(self) -> Array:
        """Paths x 3: unit vectors from the array towards where each path comes from."""
        return unit_vectors(self.angle_deg, self.elevation_deg)

    @property
    def departure(self) -> Array:
        """Paths x 3: unit vectors along which the paths leave, in the frame of the user's array."""
        azimuth_deg = 0 * self.delay_ns if self.departure_deg is None else self.departure_deg
        return unit_vectors(azimuth_deg, self.departure_elevation_deg)

    @property
    def curvature_per_m(self) -> Array:
        """One over each path's range, which is zero for a plane wave."""
        return np.zeros(self.delay_ns.size) if self.range_m is None else 1 / self.range_m

    def lag_ns(self, band: BandPlan | Band) -> Array:
        """How much later each path reaches each antenna than the centre, as antennas x paths."""
        return (
            extra_length_m(band.position_m, self.direction, self.curvature_per_m).T / METRES_PER_NS
        )

    def origin_m(self, band: BandPlan | Band) -> Array:
        """The place in `band.position_m` at which the paths have their `gain`."""
        if self.range_m is None and not self.beam_squint:
            return band.position_m[0]
        return np.zeros(3)

    def _rows_at(self, carrier_hz: float) -> list[int]:
        """The rows of `gain` that may belong to a band at this carrier."""
        if not self.reception:
            return list(range(len(self.gain)))
        carriers = [reception.carrier_hz for reception in self.reception]
        rows = [k for k, other in enumerate(carriers) if same_carrier(carrier_hz, other)]
        if not rows:
            raise InputError(
                f"the truth has no band at {list_ghz([carrier_hz])}, only at {list_ghz(carriers)}"
            )
        return rows


def path_ranges(values: ArrayLike, n_paths: int) -> Array:
    """Read one range for all paths, or one for each. Infinity is a plane wave."""
    try:
        range_m = np.array(values, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"range_m must hold numbers, but is {values!r:.80}") from None
    require(
        range_m.size in (1, n_paths),
        f"range_m has {range_m.size} entries for {n_paths} paths: give one, or one per path",
    )
    wrong = range_m[~(range_m >= SHORTEST_RANGE_M)]
    if wrong.size:
        raise InputError(
            f"range_m has {wrong[0]:g}: give a distance in metres, or infinity for a plane wave"
        )
    return np.resize(range_m, n_paths)


def _gain_rows(values: ArrayLike, n_paths: int) -> Array:
    gain = numeric("gain", values, complex)
    if gain.ndim == 0:
        return np.full((1, n_paths), gain)
    require(
        gain.ndim <= 2 and gain.shape[-1] == n_paths,
        f"gain has shape {gain.shape} for {n_paths} paths: give bands x paths, or one row for all "
        "bands",
    )
    return np.atleast_2d(gain)
