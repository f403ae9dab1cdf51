"""A data set of links, which the trials go through."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture, list_ghz
from admm_cms.model.channel import Channel
from admm_cms.model.errors import InputError, require
from admm_cms.model.grid import Grid
from admm_cms.simulation.scenes.base import Scene, Split
from admm_cms.simulation.scenes.directions import require_one_range
from admm_cms.simulation.scenes.path_list import PathList, band_rows, gain_warnings
from admm_cms.simulation.scenes.scoring import Scoring, outside_grid
from admm_cms.simulation.scenes.some_links import SomeLinks
from admm_cms.simulation.scenes.spatial import (
    Columns,
    HasDirections,
    Problems,
    direction_warnings,
    used_columns,
    with_spatial,
)
from admm_cms.simulation.system import System

_PER_PATH = ("link", "angle_deg", "delay_ns", "gain", "source_range_m", "hashed_range_m")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinkSet(HasDirections, Scene):
    """Many links, each with its own paths. Trial t takes link t, and starts over after the last.

    Attributes:
        names: Each link's name in its source.
        link: Each path's link, as an index of `names`, ascending.
        angle_deg: Each path's angle from broadside, as a line of antennas sees it.
        delay_ns: Each path's delay.
        carrier_hz: The carriers at which the gains are known.
        gain: Carriers x paths, as in a `PathList`.
        source_range_m: Each path's distance to the centre of its wavefront, if that is known.
            It is infinite, as a plane wave's, where only this path's is unknown.
        hashed_range_m: What stands for it in the hash under plane waves, where release 905cc35 read
            other ranges, so that its stores still grow.
        spatial: What other arrays use, such as `azimuth_deg` and `elevation_deg`, by name. Each is
            carriers x paths: see `spatial.py`.
        spatial_problem: Why a file's columns of that kind cannot be used, if so.
        user: Links x 4: each user's x, y, z and heading in the array's frame, or NaN if unknown.
        training: Further links, which sweeps leave out and the training split draws from.
        scoring: Which paths are the targets: by default, those that are visible.
        notes: What a user should know of how the links were read.
    """

    names: tuple[str, ...]
    link: Array
    angle_deg: Array
    delay_ns: Array
    carrier_hz: tuple[float, ...]
    gain: Array
    source_range_m: Array | None = None
    hashed_range_m: Array | None = None
    spatial: Columns = field(default_factory=dict)
    spatial_problem: Problems = ()
    user: Array | None = None
    training: "LinkSet | None" = None
    scoring: Scoring = Scoring()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> PathList:
        """One link, as a scene of its own."""
        number = range(len(self))[index]
        own = slice(*np.searchsorted(self.link, [number, number + 1]))
        listed = {name: _tuples(values[..., own]) for name, values in self.columns().items()}
        del listed["link"]
        listed.pop("hashed_range_m", None)
        *position_m, heading_deg = self.users()[number].tolist()
        return PathList(
            spatial=tuple((name, listed.pop(name)) for name in self.spatial),
            **listed,
            spatial_problem=self.spatial_problem,
            user_position_m=None if np.isnan(position_m).any() else tuple(position_m),
            user_heading_deg=None if np.isnan(heading_deg) else heading_deg,
            carrier_hz=self.carrier_hz,
            scoring=self.scoring,
            dense=self.dense,
            range_m=self.range_m,
            phase_spread_deg=self.phase_spread_deg,
        )

    def __repr__(self) -> str:
        return (
            f"LinkSet({len(self):,} links, {self.link.size:,} paths, {list_ghz(self.carrier_hz)}, "
            f"hash {self.digest()}, {self.scoring}, {self.dense}, range_m={self.range_m})"
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LinkSet)
            and repr(self) == repr(other)
            and self.phase_spread_deg == other.phase_spread_deg
            and self._spatial_digest == other._spatial_digest
            and self.training == other.training
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    def draw(self, system: System, rng: np.random.Generator) -> Channel:
        """A link at random."""
        return self.draw_trial(system, rng, int(rng.integers(len(self))))

    def draw_trial(self, system: System, rng: np.random.Generator, trial: int) -> Channel:
        """The trial's link."""
        if self.source_range_m is None:
            require_one_range(self, system, "these links have none")
        return self[trial % len(self)].draw(system, rng)

    def for_trials(self, trials: Array) -> Scene:
        """Only these trials' links."""
        numbers = np.unique(np.asarray(trials) % len(self)).tolist()
        return SomeLinks(
            n_links=len(self),
            numbers=tuple(numbers),
            links=tuple(self[number] for number in numbers),
            scoring=self.scoring,
            dense=self.dense,
            range_m=self.range_m,
            phase_spread_deg=self.phase_spread_deg,
        )

    def for_split(self, split: Split) -> Scene:
        """The links that are held out for training, if that is asked for and there are any."""
        return self.training if split == "train" and self.training else self

    def training_warnings(self) -> list[str]:
        """Whether the training split has the links of a sweep."""
        if self.training:
            return []
        return [
            "the training split has the very links that a sweep tests on, with other noise, so a "
            "method can learn the answers: hold links out with scene.train_share=0.8, both for "
            "training and in the sweep"
        ]

    def holding_out(self, share: float) -> "LinkSet":
        """With this share of the links, always the same ones, as `training`."""
        count = round(share * len(self))
        require(
            0 < count < len(self),
            f"scene.train_share is {share:g} of {len(self):,} links, which leaves none for "
            f"{'the sweep' if count else 'training'}",
        )
        # By name, so that the order of the links does not matter.
        order = np.argsort([hashlib.sha256(ascii(name).encode()).digest() for name in self.names])
        return replace(
            self.with_links(np.sort(order[count:])), training=self.with_links(order[:count])
        )

    def users(self) -> Array:
        """`user`, also where none is known."""
        return np.broadcast_to(np.nan, (len(self), 4)) if self.user is None else self.user

    def targets(self, capture: Capture, truth: Channel) -> Channel:
        """The paths that the system can see and resolve, unless the rule is set to `all`."""
        return self.scoring.targets(capture, truth)

    def digest(self, system: System | None = None) -> str:
        """A hash of the links' order, and of their paths as `system` or else a line sees them."""
        is_curved = system is not None and system.wavefront == "spherical" and self.range_m is None
        used = used_columns(self.spatial, system)
        if (key := (is_curved, *used)) not in self._digests:
            is_replaced = self.hashed_range_m is not None and not is_curved
            range_m = self.hashed_range_m if is_replaced else self.source_range_m
            self._digests[key] = with_spatial(self._digest(range_m), used, self.users()[:, :3])
        return self._digests[key]

    @cached_property
    def _digests(self) -> dict[tuple[Any, ...], str]:
        return {}

    @cached_property
    def _warnings(self) -> dict[str, list[str]]:
        return {}

    @cached_property
    def _spatial_digest(self) -> str:
        return with_spatial(self.digest(), self.spatial)

    def _digest(self, range_m: Array | None) -> str:
        hashed = hashlib.sha256(self.link.astype("<i8").tobytes())
        for values in (self.carrier_hz, self.angle_deg, self.delay_ns, range_m, *self.gain):
            if values is not None:
                # Rounded, as the last digit of a sine or a power depends on the machine.
                hashed.update((np.asarray(values).astype("<c8") + 0).tobytes())
        return hashed.hexdigest()[:16]

    def warnings(self, system: System, grid: Grid | None) -> list[str]:
        """The readers' notes, and what fits the system or the grid badly."""
        if (key := repr((system, grid))) not in self._warnings:
            self._warnings[key] = self._find_warnings(system, grid)
        return list(self._warnings[key])

    def _find_warnings(self, system: System, grid: Grid | None) -> list[str]:
        if self.source_range_m is None:
            require_one_range(self, system, "these links have none")
        power = np.sum(np.abs(self.gain[band_rows(self.carrier_hz, system)]) ** 2, axis=0)
        strongest = np.zeros(len(self))
        np.maximum.at(strongest, self.link, power)
        if not strongest.all():
            raise InputError(
                f"{np.count_nonzero(strongest == 0):,} links, such as "
                f"{self.names[strongest.argmin()]!r}, have no path in any of system.carrier_hz: "
                "leave them out, or give scene.file only the runs at these carriers"
            )
        scored = self.scoring.in_range(power, strongest[self.link], self.delay_ns) & (power > 0)
        late = outside_grid(self.delay_ns[scored], grid)
        notes = [*super().warnings(system, grid), *self.notes, *gain_warnings(self.gain, system)]
        notes += direction_warnings(self.angle_deg, self.spatial, self.spatial_problem, system)
        return [*notes, *self._missing_bands(system), *late]

    def _missing_bands(self, system: System) -> list[str]:
        notes = []
        for row in band_rows(self.carrier_hz, system):
            lacking = np.bincount(self.link[self.gain[row] != 0], minlength=len(self)) == 0
            if lacking.any():
                notes.append(
                    f"{lacking.sum():,} of {len(self):,} links, such as "
                    f"{self.names[lacking.argmax()]!r}, have no path at "
                    f"{list_ghz([self.carrier_hz[row]])}"
                )
        return notes

    def columns(self) -> dict[str, Array]:
        """All that is known of each path, by name. The paths run along the last axis."""
        own = {name: getattr(self, name) for name in _PER_PATH}
        return {name: own[name] for name in own if own[name] is not None} | dict(self.spatial)

    @classmethod
    def from_columns(cls, columns: Columns, **others: Any) -> "LinkSet":
        """From what `columns` gives, and the other attributes."""
        return cls(**_attributes(columns), **others)

    def with_paths(self, index: Array) -> "LinkSet":
        """The same links, with only these paths, in this order."""
        columns = {name: values[..., index] for name, values in self.columns().items()}
        return replace(self, **_attributes(columns))

    def in_order(self) -> "LinkSet":
        """With the paths sorted by link, and within each from the earliest."""
        return self.with_paths(np.lexsort((self.angle_deg, self.delay_ns, self.link)))

    def with_links(self, numbers: Array) -> "LinkSet":
        """Only these links, in this order."""
        new_number = np.full(len(self), -1)
        new_number[numbers] = np.arange(numbers.size)
        names = tuple(self.names[number] for number in numbers.tolist())
        link = new_number[self.link]
        order = np.argsort(link, kind="stable")
        user = None if self.user is None else self.user[numbers]
        return replace(self, names=names, link=link, user=user).with_paths(order[link[order] >= 0])

    def without_empty_links(self) -> "LinkSet":
        """Only the links that have a path, with a note of how many had none."""
        reached = np.unique(self.link[self.gain.any(axis=0)])
        require(reached.size, "no link has a path")
        if reached.size == len(self):
            return self
        note = f"{len(self) - reached.size:,} of {len(self):,} links have no path, and are left out"
        return replace(self.with_links(reached), notes=(*self.notes, note))

    def starting_at(self, first_delay_ns: float) -> "LinkSet":
        """With each link's delays shifted together, so that its earliest path has this delay."""
        earliest = np.full(len(self), np.inf)
        exists = self.gain.any(axis=0)
        np.minimum.at(earliest, self.link[exists], self.delay_ns[exists])
        return replace(self, delay_ns=self.delay_ns - earliest[self.link] + first_delay_ns)


def _attributes(columns: Columns) -> dict[str, Any]:
    """The attributes of a `LinkSet` that hold these columns."""
    spatial = {name: values for name, values in columns.items() if name not in _PER_PATH}
    return {name: columns.get(name) for name in _PER_PATH} | {"spatial": spatial}


def _tuples(values: Array) -> Any:
    """A vector or a matrix in a form that can be hashed."""
    return tuple(values.tolist()) if values.ndim == 1 else tuple(map(_tuples, values))
