"""Typed settings, and the check that turns plain data into them."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import MISSING, asdict, dataclass, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from admm_cms import (
    AdmmSettings,
    Grid,
    InputError,
    NompSettings,
    System,
    Tolerance,
)
from admm_cms.catalog import SCENES
from admm_cms.estimators.peaks import check_threshold
from admm_cms.evaluation.metrics import METRICS
from admm_cms.model.errors import require, require_range
from admm_cms.model.parameters import OPTIONAL, Parameter
from admm_cms.positioning.settings import UserSettings
from cms_sweep.config.axes import MAX_CELLS
from cms_sweep.config.clusters import CLUSTERS
from cms_sweep.config.tree import Tree, suggest, with_defaults

T = TypeVar("T")
ASKING = tuple(metric.section for metric in METRICS if metric.section)
"""The sections that ask for a built-in metric by having any key set."""


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What to run."""

    power_dbm: float | tuple[float, ...] | None = None
    snr_db: float | tuple[float, ...] | None = None
    trials: int
    first_trial: int = 0
    methods: str | tuple[str, ...]
    case_methods: str | tuple[str, ...] = ()
    redo: str | tuple[str, ...] = ()
    ignore_files: str | tuple[str, ...] = ()
    over: Tree | None = None
    cases: Tree | None = None
    stop_half_width: float | None = None

    def __post_init__(self) -> None:
        values = getattr(self, self.level)
        require(values not in (None, ()), f"{self.level} needs at least one value")
        require_range(self.level, values, -300, 300)
        require(self.methods, "methods needs at least one name")
        require_range("trials", self.trials, 1, MAX_CELLS)
        require_range("first_trial", self.first_trial, 0, 2**32 - self.trials)
        if self.stop_half_width is not None:
            require_range("stop_half_width", self.stop_half_width, 0, 0.5, strict=True)
            require(
                not self.first_trial,
                "stop_half_width looks at the trials from 0 on, so it cannot be used with "
                "sweep.first_trial",
            )

    @property
    def level(self) -> str:
        """The key that sets the signal's level, and names its dimension."""
        return "power_dbm" if self.snr_db is None else "snr_db"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that may differ between the points of a sweep. `scene` gets its type from its `kind`."""

    seed: int
    output: str
    threshold: float
    profile_power_dbm: float
    system: System
    scene: Tree
    grid: Grid
    admm: AdmmSettings
    nomp: NompSettings
    tolerance: Tolerance
    methods: dict[str, Tree]
    impairments: dict[str, Tree | None]
    metrics: dict[str, Tree | None]
    vars: Tree
    cluster: Tree
    user: UserSettings = UserSettings()

    def __post_init__(self) -> None:
        require_range("seed", self.seed, 0)
        require_range("profile_power_dbm", self.profile_power_dbm, -300, 300)
        require(self.output, "output must name a folder")
        check_threshold(self.threshold)


@dataclass(frozen=True, kw_only=True)
class Config(Settings):
    """The whole config."""

    sweep: Sweep


def idle_tolerances(tolerance: Tolerance, parameters: Collection[Parameter]) -> list[str]:
    """Warnings about tolerances that were set for parameters which the true paths lack."""
    return [
        f"tolerance.{p.name} has no effect, since the true paths have no {p.title}"
        for p in OPTIONAL
        if p not in parameters and getattr(tolerance, p.name) not in (p.tolerance, None)
    ]


def asked_in(*configs: Tree) -> tuple[str, ...]:
    """Those of `ASKING` that have a key set in any of these configs, or parts of configs."""
    return tuple(
        name
        for name in ASKING
        if any(value is not None for c in configs for value in c.get(name, {}).values())
    )


def completed(config: Tree) -> Tree:
    """A config with every key that it lacks at its default, which is the released behaviour.

    Stored configs and users' own files are older than the newest keys.
    """
    defaults: Tree = {"impairments": {}, "metrics": {}, "vars": {}}
    sections: Tree = {
        field.name: field.type for field in fields(Config) if is_dataclass(field.type)
    }
    for name, kinds in ("scene", SCENES), ("cluster", CLUSTERS):
        if isinstance(config.get(name), dict) and str(config[name].get("kind")) in kinds:
            sections[name] = kinds[config[name]["kind"]]
    for name, kind in sections.items():
        if name in config or name in ASKING:
            defaults[name] = json.loads(_defaults_as_json(kind))
    return with_defaults(config, defaults)


@cache
def _defaults_as_json(kind: Any) -> str:
    values = {field.name: field.default for field in fields(kind) if field.default is not MISSING}
    return json.dumps(values, default=asdict)


def setting_types() -> Iterator[tuple[str, Any]]:
    """The last part of every key, with its type."""
    sections: list[Any] = [Config, *SCENES.values(), *CLUSTERS.values()]
    while sections:
        for field in fields(sections.pop()):
            yield field.name, field.type
            if is_dataclass(field.type):
                sections.append(field.type)


@cache
def numeric_keys() -> set[str]:
    """The last parts of the keys that take numbers and no text."""
    types = [(name, str(kind)) for name, kind in setting_types()]
    numeric = {name for name, kind in types if re.search(r"\b(int|float)\b", kind)}
    return numeric - {name for name, kind in types if re.search(r"\bstr\b", kind)}


def parse_kind(kinds: Mapping[str, type], data: Tree, key: str) -> Any:
    """Build the settings class that `data["kind"]` names."""
    kind = str(data.get("kind"))
    require(kind in kinds, f"{key}.kind is {kind}: {suggest(kind, kinds)}")
    return parse(kinds[kind], {k: v for k, v in data.items() if k != "kind"}, f"{key}.")


def parse(kind: type[T], data: Any, prefix: str = "", **ready: Any) -> T:
    """Build a frozen dataclass from plain data, or say which key is wrong, and why.

    `ready` has the fields that are no plain data.
    """
    known = {field.name: field for field in fields(kind)}  # type: ignore[arg-type]
    require(isinstance(data, dict), f"{prefix[:-1]} must be a group of settings, but is {data!r}")
    values = dict(ready)
    for name, value in data.items():
        if name not in known:
            raise InputError(f"unknown key {prefix}{name}: {suggest(str(name), known)}")
        wanted: Any = known[name].type
        if is_dataclass(wanted):
            values[name] = parse(wanted, value, f"{prefix}{name}.")  # type: ignore[arg-type]
        else:
            values[name] = _convert(wanted, value, prefix + name)
    for name, field in known.items():
        require(name in values or field.default is not MISSING, f"{prefix}{name} is missing")
    try:
        return kind(**values)
    except InputError as error:
        named = str(error).split()[0] in known
        raise InputError(f"{prefix if named else prefix[:-1] + ': '}{error}") from None


_adapter = cache(TypeAdapter)


def _convert(wanted: Any, value: Any, key: str) -> Any:
    try:
        return _adapter(wanted).validate_json(json.dumps(_whole(value)), strict=True)
    except ValidationError as error:
        if wanted in (str, str | None) and isinstance(value, int | float):
            return str(value)
        problems = (p["msg"].removeprefix("Input should be ") for p in error.errors())
        problems = (problem for problem in problems if problem != "null")
        expected = " or ".join(dict.fromkeys(problems)).replace("valid array", "list")
        expected = expected.replace("a valid integer", "an integer").replace("valid ", "")
        hint = ""
        if key in ("scene", "cluster"):
            hint = f": in a file, choose it with `defaults: [{{override /{key}: {value}}}]`"
        elif key in ("sweep.power_dbm", "sweep.snr_db"):
            hint = ": write a range as '${steps:-70,-50,2}'"
        raise InputError(f"{key} must be {expected}, but is {value!r:.200}{hint}") from None


def _whole(value: Any) -> Any:
    """1e4 as the integer that it is. Where a float is wanted, it turns back."""
    if isinstance(value, list):
        return [_whole(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
