"""What makes the points of a summary unlike each other, or unlike their bound."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.analysis.extending import JOINED
from cms_sweep.analysis.intervals import ratio
from cms_sweep.analysis.source import Block, Source
from cms_sweep.config.snr import between, snr_warnings
from cms_sweep.config.tree import Tree, is_under
from cms_sweep.config.units import assignment
from cms_sweep.store.layout import Point
from cms_sweep.store.variables import DONE

MOST_TRIALS = 2_000_000
"""Over all points. Past this, each point's first trials stand for it."""
POWER_MOVES_DB = 1.0
"""A smaller mean change of the transmit power is not worth a note."""
_SAME_DELAY_NS = 0.01
_ANTENNA_ERRORS = ("gain_error_db", "phase_error_deg")


class Caveat(NamedTuple):
    """A few words for a figure's legend, and the note that explains them."""

    legend: str
    note: str


class Comparer:
    """Follows the pass over a source's blocks, and compares the same trial between points."""

    def __init__(self, source: Source) -> None:
        self._source = source
        shape = tuple(map(len, source.dims.values()))
        trials = min(source.n_trials, max(1, MOST_TRIALS // math.prod(shape)))
        self._count, self._delay, self._power = np.full((3, *shape, trials), np.nan, np.float32)

    def add(self, block: Block) -> None:
        """Take in a block."""
        cells = block.cells
        kept = (block.positions < self._count.shape[-1]) & (cells["status"] == DONE).any(axis=0)
        place, delays = (*block.point, block.positions[kept]), cells["true_delay_ns"][kept]
        self._count[place] = (~np.isnan(delays)).sum(axis=-1)
        self._delay[place] = ratio(np.nansum(delays, axis=-1), self._count[place])
        self._power[place] = cells["transmit_power_dbm"][kept]

    def caveats(self) -> list[Caveat]:
        """Along each dimension: whether the targets differ, and whether an SNR hides a change."""
        layout = self._source.manifest.layout
        keys, found = [layout.level, *layout.axes], []
        for number, key in enumerate(keys):
            found += self._on_targets(number, key)
        if layout.level == "snr_db":
            warnings = snr_warnings(_configs(self._source))
            for number, key in enumerate(keys[1:], 1):
                found += self._on_power(number, key, warnings.get(key))
        return found

    def _on_targets(self, axis: int, key: str) -> list[Caveat]:
        """An axis that changes the scene's paths says so itself. A case's name need not."""
        count, delay = self._count, self._delay
        differs = _spread(count, axis) > 0
        if not is_under(key, [JOINED]):  # Another seed draws other paths of the same kind.
            differs |= _spread(delay, axis) > _SAME_DELAY_NS
        for rest in map(tuple, np.argwhere(differs.any(axis=-1)).tolist()):
            line = [(*rest[:axis], i, *rest[axis:]) for i in range(count.shape[axis])]
            if key == "case" or len({self._paths_at(point) for point in line}) == 1:
                counts = np.array([count[point] for point in line])
                means = ratio(np.nansum(counts, axis=1), (~np.isnan(counts)).sum(axis=1))
                return [self._differing_targets(axis, key, means)]
        return []

    def _paths_at(self, point: Point) -> str:
        """The settings that say which paths there are, but not which of them are scored."""
        scene = self._source.manifest.config_at(self._source.in_sweep(point))["scene"]
        return repr({key: value for key, value in scene.items() if key != "scoring"})

    def _differing_targets(self, axis: int, key: str, means: Array) -> Caveat:
        name, values = list(self._source.dims.items())[axis]
        low, high = np.nanargmin(means), np.nanargmax(means)
        example = ""
        if low != high:
            example = (
                f" (a trial has {means[low]:.3g} at {assignment(name, values[low])}, and "
                f"{means[high]:.3g} at {assignment(name, values[high])})"
            )
        cause = "A path is a target only where the scene has it in a band, and its scoring keeps it"
        if axis == 0:
            cause = "scene.scoring.min_snr_db=null keeps the same targets at every level"
        return Caveat(
            f"Targets differ {between(name)}",
            f"the targets differ {between(key)}{example}, so SRP, GOSPA and errors are not "
            f"comparable there: fewer targets are easier. {cause}",
        )

    def _on_power(self, axis: int, key: str, warning: str | None) -> list[Caveat]:
        shift_db = _largest_shift(self._power, axis)
        moves = f"moves by up to {shift_db:.1f} dB"
        if warning:
            warning += f". It {moves} here" if shift_db > 0.05 else ""
        elif shift_db >= POWER_MOVES_DB:
            warning = (
                f"at the same sweep.snr_db, the transmit power {moves} {between(key)}, since the "
                "SNR is that of all paths together. Use sweep.power_dbm to compare at equal power"
            )
        else:
            return []
        name = list(self._source.dims)[axis]
        return [Caveat(f"Equal SNR, not equal power, {between(name)}", warning)]


def left_out_of_bounds(source: Source) -> str:
    """What was simulated at some point that no bound has, in words. It may be empty."""
    left_out: dict[str, None] = {}
    for _, config in _configs(source):
        if any(np.any(config["system"].get(key, 0)) for key in _ANTENNA_ERRORS):
            left_out["antenna errors"] = None
        if np.ravel(config["system"].get("timing_offset_ns", 0))[0]:
            left_out["the first band's clock offset"] = None
        scoring = config["scene"].get("scoring")
        if "kind" in config["scene"] and scoring and scoring.get("rule") != "all":
            left_out["any path that is no target"] = None
        for name, part in config["impairments"].items():
            if part is not None:
                left_out[f"the impairment {name}"] = None
    *others, last = left_out or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _configs(source: Source) -> Iterator[tuple[Tree, Tree]]:
    """The values of the selected axes, with the config there."""
    for rest in itertools.product(*(range(len(v)) for v in list(source.dims.values())[1:])):
        point = source.in_sweep((0, *rest))
        yield source.manifest.layout.settings(point), source.manifest.config_at(point)


def _spread(values: Array, axis: int) -> Array:
    return np.asarray(np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis))


def _largest_shift(power: Array, axis: int) -> float:
    """How far the power moves along an axis, on the same trials and beyond their scatter."""
    offsets = power - np.fmax.reduce(power, axis, keepdims=True)
    count = (~np.isnan(offsets)).sum(axis=-1)
    means = ratio(np.nansum(offsets, axis=-1), count)
    scatter = np.sqrt(ratio(np.nansum((offsets - means[..., None]) ** 2, axis=-1), count**2))
    shifts = _spread(means, axis)
    is_clear = shifts > 4 * np.fmax.reduce(scatter, axis)
    return float(np.where(is_clear, shifts, 0).max())
