"""The dimensions that `sweep.over` and `sweep.cases` add, and the limits on a sweep's size."""

import math
import re
from collections.abc import Iterable
from typing import Any

from admm_cms.model.errors import require
from admm_cms.model.limits import within
from cms_sweep.config.tree import Tree, flatten, is_under, listed

MAX_AXES = 12
MAX_SETUPS = 2_000
MAX_POINTS = 100_000
MAX_CELLS = 50_000_000

Axes = dict[str, tuple[Any, ...]]
"""The names under `case`, if there are cases, then the ascending values of each swept key."""

_SWEEPABLE = re.compile(
    r"threshold|(system|scene|grid|admm|nomp|user|vars)\.[^_].*|(methods|impairments)\..+\.[^_].*"
)
_IN_A_CASE = (
    *("threshold", "system", "scene", "grid", "admm", "nomp", "tolerance", "user"),
    *("methods", "impairments", "vars", "sweep.methods"),
)


def axes_of(config: Tree) -> Axes:
    """The checked axes of a resolved config."""
    cases, axes = config["sweep"]["cases"], {}
    if cases:
        axes["case"] = tuple(cases)
    for key, values in flatten(config["sweep"]["over"] or {}).items():
        axes[key] = _values(config, key, listed(values))
    for name, settings in cases.items():
        for key in settings:
            require(
                is_under(key, _IN_A_CASE),
                f"sweep.cases.{name}.{key}: a case can set {', '.join(_IN_A_CASE)}"
                + _whole_key(config, key, f"sweep.cases.{name}"),
            )
            require(key not in axes, f"case {name} and sweep.over both set {key}: keep one")
    return axes


def check_size(n_methods: int, n_levels: int, axes: Axes, trials: int) -> None:
    """Refuse a sweep past the limits."""
    setups = math.prod(len(values) for values in axes.values())
    within("axes in sweep.over", len(axes), MAX_AXES)
    within("combinations of sweep.over and sweep.cases", setups, MAX_SETUPS)
    within("sweep points (powers x combinations)", setups * n_levels, MAX_POINTS)
    cells = n_methods * n_levels * setups * trials
    within("sweep cells (methods x powers x combinations x trials)", cells, MAX_CELLS)


def ascending(values: Iterable[Any]) -> tuple[Any, ...]:
    """Distinct values in order, with null first."""
    return tuple(sorted(set(values), key=lambda v: (v is not None, isinstance(v, str), v)))


def _values(config: Tree, key: str, values: list[Any]) -> tuple[Any, ...]:
    require(
        _SWEEPABLE.fullmatch(key) and key != "scene.kind",
        f"sweep.over.{key}: only threshold and the keys of system, scene, grid, admm, nomp, "
        f"methods, impairments and vars can be swept{_whole_key(config, key, 'sweep.over')}",
    )
    kinds = {float if type(value) is int else type(value) for value in values if value is not None}
    require(
        kinds in ({float}, {str}, {bool}) and all(value == value for value in values),
        f"sweep.over.{key} must be a list of numbers, of names or of booleans, but is {values}. "
        "To vary a list, or several keys together, use sweep.cases",
    )
    return ascending(values)


def _whole_key(config: Tree, name: str, section: str) -> str:
    keys = [k for k in flatten(config) if k.endswith(f".{name}") and _SWEEPABLE.fullmatch(k)]
    return f". Did you mean {section}.{keys[0]}?" if keys else ""
