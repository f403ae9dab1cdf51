"""The dimensions of a store, and how it is cut into blocks."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from admm_cms.model.arrays import Array
from admm_cms.model.parameters import PARAMETERS, Parameter
from cms_sweep.config.axes import Axes
from cms_sweep.store import released
from cms_sweep.store.variables import (
    Cells,
    Variable,
    blank_cells,
    metric_key,
    peaks_to_keep,
    variables_with,
)

FORMAT_VERSION = 3

Point = tuple[int, ...]
"""Indices along the level and the axes."""

RESERVED = (
    *("method", "estimator", "power_dbm", "trial", "target", "peak"),
    *("trials", "versus", "srp", "failed", "unmatched", "matched", "false_paths", "mixed"),
)
"""Coordinates, and columns of the tables. Neither an axis nor a metric may take these names."""
GIVING_WAY = "builtin_"
"""Stands before a built-in name that a metric or a dimension of the user's has."""


@dataclass(frozen=True)
class Layout:
    """The coordinates of a store."""

    methods: tuple[str, ...]
    level: str
    """`power_dbm` or `snr_db`."""
    levels: tuple[float, ...]
    axes: Axes
    first_trial: int
    trials: int
    n_targets: int
    metrics: tuple[str, ...]
    """The user's own."""
    optional: tuple[str, ...]
    """The optional parameters that the true paths have, in at least one trial."""
    asked: tuple[str, ...] = ()
    """The sections of the config that ask for a built-in metric, at one point or more."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All parameters that the true paths have."""
        return tuple(p for p in PARAMETERS if p.is_required or p.name in self.optional)

    @property
    def variables(self) -> dict[str, Variable]:
        """What is stored."""
        return variables_with(self.metrics, self.optional, self.asked)

    @cached_property
    def names(self) -> dict[str, str]:
        """What each of `variables` is called on disk and in a dataset. A user's name wins."""
        names = {metric_key(name): name for name in self.metrics}
        taken = {name.lower() for name in (*self.metrics, *self.dims)}  # As some file systems do.
        for key in self.variables:
            if key not in names:
                names[key] = key
                while names[key] in taken and key not in released.VARIABLES:
                    names[key] = GIVING_WAY + names[key]
        return names

    def blank(self, n_methods: int, n_trials: int) -> Cells:
        """Cells that have not been run."""
        return blank_cells((n_methods, n_trials), self.n_targets, self.variables)

    @cached_property
    def dims(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions of a point. An axis takes its key's last part, where that is free."""
        short = [_last_part(key) for key in self.axes]
        taken = [*short, *released.VARIABLES, *self.metrics, *RESERVED, self.level]
        dims: dict[str, tuple[Any, ...]] = {self.level: self.levels}
        for name, (key, values) in zip(short, self.axes.items(), strict=True):
            dims[name if taken.count(name) == 1 else key.replace(".", "_")] = values
        return dims

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each of `dims`."""
        return tuple(len(values) for values in self.dims.values())

    @cached_property
    def block_trials(self) -> int:
        """Trials in a block, which is one chunk of each variable: all methods at one point."""
        width = len(self.methods) * (self.n_targets + peaks_to_keep(self.n_targets))
        return min(self.trials, max(16, min(2048, 250_000 // width)))

    @property
    def n_blocks(self) -> int:
        """Blocks at each point."""
        return -(-self.trials // self.block_trials)

    def block_range(self, block: int) -> range:
        """A block's positions along `trial`. A trial's number is `first_trial` more."""
        return range(self.trials)[block * self.block_trials : (block + 1) * self.block_trials]

    def points(self) -> Iterator[Point]:
        """Every point."""
        return itertools.product(*map(range, self.shape))

    def labels(self, point: Point) -> dict[str, Any]:
        """A point's coordinate along each dimension."""
        return {name: values[i] for (name, values), i in zip(self.dims.items(), point, strict=True)}

    def settings(self, point: Point) -> dict[str, Any]:
        """A point's case, and its value of each swept key."""
        return {
            key: values[i] for (key, values), i in zip(self.axes.items(), point[1:], strict=True)
        }

    def all_settings(self) -> Iterator[dict[str, Any]]:
        """`settings` at every combination of the axes."""
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))

    def point(self, level: float, settings: dict[str, Any]) -> Point:
        """The point at a power or SNR, with these settings."""
        indices = (values.index(settings[key]) for key, values in self.axes.items())
        return (self.levels.index(level), *indices)

    def coordinates(self) -> dict[str, Array]:
        """Every dimension's labels. Null becomes NaN among numbers."""
        labels = {"method": self.methods, **self.dims}
        return {name: _labels(values) for name, values in labels.items()} | {
            "trial": self.first_trial + np.arange(self.trials),
            "target": np.arange(self.n_targets),
            "peak": np.arange(peaks_to_keep(self.n_targets)),
        }


def _last_part(key: str) -> str:
    """`n_antennas` of `system.n_antennas`, and `delay_ns_1` of `scene.delay_ns.1`."""
    parts = key.split(".")
    return "_".join(parts[-2:]) if parts[-1].isdigit() else parts[-1]


def _labels(values: tuple[Any, ...]) -> Array:
    if any(isinstance(value, str) for value in values):
        return np.array(["null" if value is None else value for value in values], "T")
    return np.array([np.nan if value is None else value for value in values])
