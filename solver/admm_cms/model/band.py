"""One band of a capture: its data, pilots, frequencies and antennas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from admm_cms.model import antennas, limits
from admm_cms.model.arrays import Array, vector
from admm_cms.model.errors import InputError, require, require_range
from admm_cms.model.pilots import to_unit_power
from admm_cms.model.response import SPEED_OF_LIGHT_M_S
from admm_cms.model.tones import on_even_tones, without_nan

LONGEST_INTERVAL_S = 0.5


def check_band_plan(
    carrier_hz: float, subcarrier_spacing_hz: float, antenna_spacing_m: float | None
) -> None:
    """Refuse frequencies and lengths that can only have been given in another unit."""
    require_range("carrier_hz", carrier_hz, 0, 1e13, strict=True)
    require_range("subcarrier_spacing_hz", subcarrier_spacing_hz, 0, carrier_hz * 1e9, strict=True)
    require(
        carrier_hz >= 1e7,
        f"carrier_hz is {carrier_hz:g}, which looks like GHz or MHz: give it in Hz, such as 7e9",
    )
    require(
        subcarrier_spacing_hz >= 1e3,
        f"subcarrier_spacing_hz is {subcarrier_spacing_hz:g}, which looks like GHz, MHz or kHz: "
        "give it in Hz, such as 1.8e6",
    )
    require(
        subcarrier_spacing_hz < carrier_hz,
        f"subcarrier_spacing_hz ({subcarrier_spacing_hz:g}) must be below carrier_hz "
        f"({carrier_hz:g}): are they swapped?",
    )
    if antenna_spacing_m is not None:
        require_range("antenna_spacing_m", antenna_spacing_m, 0, strict=True)
        wavelengths = antenna_spacing_m * carrier_hz / SPEED_OF_LIGHT_M_S
        require(
            wavelengths <= 100,
            f"antenna_spacing_m is {antenna_spacing_m:g}, or {wavelengths:.0f} wavelengths, and "
            "the limit is 100: give it in metres",
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Band:
    """One band of a capture.

    A plane wave from the direction u adds `gain * pilots[q] * exp(2j pi (p[m] . u / wavelength -
    q spacing delay))` to `y[m, q]`, where p[m] is the antenna's position. Without positions,
    antenna m is at y = -m d, as in Wang et al., WCNC 2026. The arrays are copied, and are
    read-only.

    Attributes:
        y: Antennas x subcarriers, or snapshots x antennas x subcarriers. A tone of NaN becomes
            empty, and a snapshot or an antenna of NaN becomes zeros. An antenna that is all zero is
            absent.
        pilots: One symbol per subcarrier, zero where that is empty.
        carrier_hz: The frequency that gives the wavelength.
        subcarrier_spacing_hz: From one tone to the next.
        antenna_spacing_m: From one antenna to the next on a uniform line, or `None` for half a
            wavelength.
        noise_var: The variance of one complex entry of `y`, where it is known.
        subcarrier_index: Each tone's offset from the carrier, in spacings, or `None` for 0, 1, 2
            and so on. Tones are sorted, and uneven ones are spread over an even comb with empty
            tones between them. So `y` and `pilots` may come out wider than they went in.
        antenna_position_m: Antennas x 3, for any other array: x is broadside, y is to the left and
            z is up. The origin does not matter.
        tx_antenna_position_m: The same for the user's array, in its own frame. With it, `y` is
            [snapshots x] transmit antennas x antennas x subcarriers.
        snapshot_time_s: When each snapshot was taken. With it, a path's phase moves over the
            snapshots by its speed alone. Without, it has a free gain in each.
    """

    y: Array
    pilots: Array
    carrier_hz: float
    subcarrier_spacing_hz: float
    antenna_spacing_m: float | None = None
    noise_var: float | None = None
    subcarrier_index: Array | None = None
    antenna_position_m: Array | None = None
    tx_antenna_position_m: Array | None = None
    snapshot_time_s: Array | None = None

    def __post_init__(self) -> None:
        y, pilots = self._checked_data()
        if self.subcarrier_index is not None:
            y, pilots, index = on_even_tones(y, pilots, self.subcarrier_index)
            index.flags.writeable = False
            object.__setattr__(self, "subcarrier_index", index)
        require(y.any(), "y is all zero")
        require(pilots.any(), "pilots are all zero")
        require(y[..., pilots != 0].any(), "y is all zero on the subcarriers that carry a pilot")
        check_band_plan(self.carrier_hz, self.subcarrier_spacing_hz, self.antenna_spacing_m)
        if self.noise_var is not None:
            require_range("noise_var", self.noise_var, 0)
        # Several estimators share a capture, so none may change it.
        y.flags.writeable = pilots.flags.writeable = False
        object.__setattr__(self, "y", y)
        object.__setattr__(self, "pilots", pilots)
        if self.antenna_position_m is not None:
            object.__setattr__(self, "antenna_position_m", self._checked(self.antenna_position_m))

        if self.snapshot_time_s is not None:
            object.__setattr__(self, "snapshot_time_s", self._checked_times(self.snapshot_time_s))

    def _checked_data(self) -> tuple[Array, Array]:
        """Copies of `y` and the pilots, with no axis for a single snapshot."""
        if self.tx_antenna_position_m is None:
            y, pilots = without_nan(self.y, self.pilots)
            return y[0] if y.ndim == 3 and len(y) == 1 else y, pilots
        name, shape = "tx_antenna_position_m", np.shape(self.y)
        require_range("carrier_hz", self.carrier_hz, 0, strict=True)
        position_m = antennas.checked_positions(name, self.tx_antenna_position_m, self.wavelength_m)
        object.__setattr__(self, name, position_m)
        require(
            len(shape) in (3, 4) and shape[-3] == len(position_m) and all(shape),
            f"{name} has {len(position_m)} antennas, so y must be [snapshots x] {len(position_m)} "
            f"x antennas x subcarriers, but has shape {shape}",
        )
        y, pilots = without_nan(np.reshape(self.y, (-1, *shape[-2:])), self.pilots)
        return y.reshape(shape[-3:] if len(y) == len(position_m) else shape), pilots

    def _checked_times(self, values: Array) -> Array:
        time_s = vector("snapshot_time_s", values)
        require(
            time_s.size == self.n_snapshots,
            f"snapshot_time_s has {time_s.size} times, but y has {self.n_snapshots} snapshots",
        )
        gaps_s = np.diff(np.sort(time_s))
        require(gaps_s.all(), "snapshot_time_s has a time twice: give each snapshot its own")
        require(
            not gaps_s.size or gaps_s.min() < LONGEST_INTERVAL_S,
            f"snapshot_time_s steps by at least {LONGEST_INTERVAL_S:g}, over which no path keeps "
            "its phase: give it in seconds, or leave it out",
        )
        require(
            not gaps_s.size
            or np.ptp(time_s) < limits.SNAPSHOTS * np.quantile(gaps_s, 0.5, method="lower"),
            f"snapshot_time_s spans over {limits.SNAPSHOTS:,} of its usual steps: take one burst",
        )
        time_s.flags.writeable = False
        return time_s

    def _checked(self, values: Array) -> Array:
        require(
            self.antenna_spacing_m is None,
            "give antenna_position_m or antenna_spacing_m, not both: positions give the spacing",
        )
        position_m = antennas.checked_positions("antenna_position_m", values, self.wavelength_m)
        require(
            len(position_m) == self.n_antennas,
            f"antenna_position_m has {len(position_m)} antennas, but y has {self.n_antennas}",
        )
        return position_m

    @property
    def n_antennas(self) -> int:
        """The number of antennas."""
        return self.y.shape[-2]

    @property
    def n_subcarriers(self) -> int:
        """The number of tones, empty ones included."""
        return self.y.shape[-1]

    @property
    def n_tx_antennas(self) -> int:
        """The number of transmit antennas."""
        return 1 if self.tx_antenna_position_m is None else len(self.tx_antenna_position_m)

    @property
    def n_snapshots(self) -> int:
        """The number of snapshots."""
        return len(self.snapshots) // self.n_tx_antennas

    @property
    def snapshots(self) -> Array:
        """`y` as snapshots x antennas x subcarriers. Each transmit antenna counts as a snapshot."""
        return self.y.reshape(-1, self.n_antennas, self.n_subcarriers)

    @cached_property
    def has_data(self) -> Array:
        """For each of `snapshots`, whether it holds anything. A lost packet is all zero."""
        if self.y.ndim == 2:
            return np.ones(1, bool)
        has_tone = np.asarray(self.snapshots.any(axis=1))
        return np.asarray(has_tone[:, self.pilots != 0].any(axis=1))

    @property
    def has_snapshot(self) -> Array:
        """For each of the `n_snapshots`, whether it holds anything from any transmit antenna."""
        return np.asarray(self.has_data.reshape(self.n_snapshots, -1).any(axis=1))

    @property
    def has_tx_antenna(self) -> Array:
        """For each transmit antenna, whether it holds anything. One that is all zero is absent."""
        return np.asarray(self.has_data.reshape(self.n_snapshots, -1).any(axis=0))

    @property
    def tx_position_m(self) -> Array | None:
        """The transmit antennas' places from their centroid, if there are several."""
        if self.tx_antenna_position_m is None or self.n_tx_antennas == 1:
            return None
        return self.tx_antenna_position_m - self.tx_antenna_position_m.mean(axis=0)

    @property
    def time_s(self) -> Array | None:
        """The snapshots' times from the first one's, if there are several and they are timed."""
        if self.snapshot_time_s is None or self.n_snapshots == 1:
            return None
        return self.snapshot_time_s - self.snapshot_time_s[0]

    @property
    def present_tx_m(self) -> Array:
        """The rows of `tx_position_m` that are not absent, or one antenna at the origin."""
        position_m = self.tx_position_m
        return np.zeros((1, 3)) if position_m is None else position_m[self.has_tx_antenna]

    @property
    def present_time_s(self) -> Array:
        """The times of the snapshots that hold anything, from the mean of all, or one zero."""
        time_s = self.time_s
        return np.zeros(1) if time_s is None else (time_s - time_s.mean())[self.has_snapshot]

    def blocks(self, is_timed: bool, is_mimo: bool) -> Array:
        """`y` as snapshots x [times x] [transmit antennas x] antennas x subcarriers.

        A path has a free gain along the first axis, and a factor along each other. The two outer
        axes are there if they are asked for, without lost snapshots and absent antennas.
        """
        y = self.y.reshape(self.n_snapshots, self.n_tx_antennas, *self.y.shape[-2:])
        if is_timed and not self.has_snapshot.all():
            y = y[self.has_snapshot]
        if (is_timed or is_mimo) and not self.has_tx_antenna.all():
            y = y[:, self.has_tx_antenna]
        if is_timed:
            return y[None] if is_mimo else y.swapaxes(0, 1)
        return y if is_mimo else self.snapshots

    def flattened(self) -> "Band":
        """The band without times, and with each transmit antenna as a snapshot of its own."""
        if self.tx_antenna_position_m is None and self.snapshot_time_s is None:
            return self
        return replace(self, y=self.snapshots, tx_antenna_position_m=None, snapshot_time_s=None)

    def first_tone(self) -> "Band":
        """The band with only the first of its tones that has a pilot."""
        first = np.flatnonzero(self.pilots)[:1]
        index = first if self.subcarrier_index is None else self.subcarrier_index[first]
        return replace(
            self, y=self.y[..., first], pilots=self.pilots[first], subcarrier_index=index
        )

    @property
    def first_tone_hz(self) -> float:
        """The frequency of `y`'s first column."""
        first = 0 if self.subcarrier_index is None else float(self.subcarrier_index[0])
        return self.carrier_hz + first * self.subcarrier_spacing_hz

    @property
    def centre_hz(self) -> float:
        """The frequency halfway between `y`'s first column and its last."""
        return self.first_tone_hz + self.subcarrier_spacing_hz * (self.n_subcarriers - 1) / 2

    @property
    def wavelength_m(self) -> float:
        """The wavelength of the carrier."""
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @cached_property
    def position_m(self) -> Array:
        """Antennas x 3: their places from their centroid, also where the band gives a spacing."""
        if self.antenna_position_m is None:
            return antennas.line(self.n_antennas, self.spacing_wavelengths * self.wavelength_m)
        position_m = self.antenna_position_m - self.antenna_position_m.mean(axis=0)
        position_m.flags.writeable = False
        return position_m

    @cached_property
    def has_antenna(self) -> Array:
        """For each antenna, whether it holds anything. One that is all zero is absent."""
        first_tone = np.flatnonzero(self.pilots)[0]
        if self.snapshots[0, :, first_tone].all():
            return np.ones(self.n_antennas, bool)
        return np.asarray(self.snapshots[..., self.pilots != 0].any(axis=(0, 2)))

    @property
    def present_m(self) -> Array:
        """The rows of `position_m` whose antennas are not absent."""
        return self.position_m[self.has_antenna]

    @cached_property
    def layout(self) -> antennas.Layout | None:
        """The rows and columns of a uniform line or panel, or `None` for any other array."""
        if self.antenna_position_m is None:
            spacing_m = self.spacing_wavelengths * self.wavelength_m
            return antennas.Layout(np.arange(self.n_antennas)[None], spacing_m, 0.0)
        return antennas.layout_of(self.position_m, self.wavelength_m)

    @cached_property
    def tx_layout(self) -> antennas.Layout | None:
        """The same for the user's array. It is `None` without one, too."""
        position_m = self.tx_position_m
        return None if position_m is None else antennas.layout_of(position_m, self.wavelength_m)

    @property
    def spacing_wavelengths(self) -> float:
        """The step of a uniform line that runs from left to right, in wavelengths of the carrier.

        Raises:
            InputError: For any other array, which one number does not describe.
        """
        if self.antenna_position_m is None:
            if self.antenna_spacing_m is None:
                return 0.5
            return self.antenna_spacing_m * self.carrier_hz / SPEED_OF_LIGHT_M_S
        layout = self.layout
        if layout is None or not np.array_equal(layout.index, [np.arange(self.n_antennas)]):
            raise InputError(
                "spacing_wavelengths describes a uniform line that runs from left to right, and "
                "this band has another array: use band.position_m, or admm_cms.dictionaries"
            )
        return layout.spacing_m / self.wavelength_m

    @cached_property
    def unit_pilots(self) -> Array:
        """The pilots, scaled to unit mean power."""
        return to_unit_power(self.pilots)
