"""What a neutral axis, such as `vars.size`, stands for at each point."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from cms_sweep.analysis.source import Source
from cms_sweep.config.tree import Tree, flatten
from cms_sweep.store.layout import Point

_NO_SETTINGS = ("vars.", "sweep.", "output", "cluster.")


class Setting(NamedTuple):
    """A key of the config, and its value at a point."""

    key: str
    value: Any


def driven_settings(source: Source) -> dict[str, dict[Point, Setting]]:
    """For each neutral axis, the setting that it moves at each point, without the point's level.

    Where it moves several, this is the first that has another value at each of its steps.
    An axis in GHz is not neutral: it says more than the carriers in Hz that it moves.
    """
    manifest, layout = source.manifest, source.manifest.layout

    @cache
    def config_at(point: Point) -> Tree:
        return dict(_scalars(flatten(manifest.config_at(point))))

    driven: dict[str, dict[Point, Setting]] = {}
    for number, (name, key) in enumerate(zip(list(layout.dims)[1:], layout.axes, strict=False), 1):
        if not key.startswith("vars.") or key.endswith("_ghz"):
            continue
        driven[name] = {}
        for rest in itertools.product(*(range(len(v)) for v in list(source.dims.values())[1:])):
            point = source.in_sweep((0, *rest))
            steps = range(len(layout.dims[name]))
            configs = [config_at((*point[:number], i, *point[number + 1 :])) for i in steps]
            if moved := _moved_key(configs):
                driven[name][rest] = Setting(moved, config_at(point).get(moved))
    return driven


def _scalars(flat: Tree) -> Iterator[tuple[str, Any]]:
    for key, value in flat.items():
        if key.startswith(_NO_SETTINGS):
            continue
        if isinstance(value, list):
            yield from ((f"{key}.{i}", entry) for i, entry in enumerate(value))
        else:
            yield key, value


def _moved_key(configs: list[Tree]) -> str | None:
    # A tolerance or a threshold may follow the physical setting, but is not what is studied.
    keys = sorted(configs[0], key=lambda key: key.startswith(("tolerance.", "threshold")))
    for key in keys:
        if len({repr(config.get(key)) for config in configs}) == len(configs) > 1:
            return key
    return None
