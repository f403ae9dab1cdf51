"""Typed settings, and the check that turns plain data into them."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from admm_cms import (
    AdmmSettings,
    DenseMultipath,
    FixedScene,
    Grid,
    InputError,
    NompSettings,
    PairScene,
    Pattern,
    RandomScene,
    System,
    Tolerance,
)
from admm_cms.errors import require, require_range
from admm_cms.peaks import check_threshold

T = TypeVar("T")
Tree = dict[str, Any]
MAX_WORKERS = 10_000
MAX_CELLS = 50_000_000


@dataclass(frozen=True, kw_only=True)
class PathFile:
    """`scene=paths`, before its file is read."""

    file: str | None
    dense: DenseMultipath

    def __post_init__(self) -> None:
        require(self.file, "file is not set: add scene.file=FILE.csv")


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What to run."""

    power_dbm: float | tuple[float, ...]
    trials: int
    methods: str | tuple[str, ...]
    over: Tree | None
    stop_half_width: float | None

    def __post_init__(self) -> None:
        require(self.power_dbm != (), "power_dbm needs at least one value")
        require(self.methods, "methods needs at least one name")
        require_range("power_dbm", self.power_dbm, -300, 300)
        require_range("trials", self.trials, 1, MAX_CELLS)
        if self.stop_half_width is not None:
            require_range("stop_half_width", self.stop_half_width, 0, 0.5, strict=True)


@dataclass(frozen=True, kw_only=True)
class LocalSettings:
    """Worker processes on this machine."""

    workers: int | None
    host: str
    tls: bool

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_range("workers", self.workers, 1, MAX_WORKERS)


@dataclass(frozen=True, kw_only=True)
class SlurmSettings:
    """Workers in SLURM jobs."""

    workers: int
    cores: int
    memory: str | None
    time_limit: str | int
    partition: str | int | None
    account: str | int | None
    host: str | None
    scheduler_interface: str | None
    interface: str | None
    setup: str | tuple[str, ...]
    directives: str | tuple[str, ...]
    python: str | None
    tls: bool

    def __post_init__(self) -> None:
        require_range("workers", self.workers, 1, MAX_WORKERS)
        require_range("cores", self.cores, 1, MAX_WORKERS)
        require(
            re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", str(self.time_limit)),
            f"time_limit must be minutes, HH:MM:SS or D-HH:MM:SS, but is {self.time_limit!r}",
        )
        require(
            self.memory is None or re.fullmatch(r"(?i)\d+(\.\d+)? ?[MGT](i?B)?", self.memory),
            f"memory must be a size such as 4GB, but is {self.memory!r}",
        )
        require(
            not (self.host and self.scheduler_interface),
            "host and scheduler_interface both choose the scheduler's address: set one",
        )
        for name in "partition", "account", "directives":
            for text in map(str, listed(getattr(self, name))):
                require(text.isprintable(), f"{name} must be one line of text, but is {text!r}")
        require(
            not any(re.search(r"(^|\s)(-J|--job-name)", line) for line in listed(self.directives)),
            "directives cannot set the job name, by which a run finds its jobs",
        )


@dataclass(frozen=True, kw_only=True)
class ExternalSettings:
    """A Dask scheduler that is already running."""

    address: str | None
    tls_ca_file: str | None
    tls_cert_file: str | None
    tls_key_file: str | None

    def __post_init__(self) -> None:
        require(self.address, "address is not set: add cluster.address=tls://HOST:PORT")


ClusterSettings = LocalSettings | SlurmSettings | ExternalSettings
CLUSTERS = {"local": LocalSettings, "slurm": SlurmSettings, "external": ExternalSettings}
SCENES = {"fixed": FixedScene, "random": RandomScene, "pair": PairScene, "paths": PathFile}


@dataclass(frozen=True, kw_only=True)
class Config:
    """The whole config. `scene` and `cluster` get their types from their `kind`."""

    seed: int
    output: str
    threshold: float
    profile_power_dbm: float
    sweep: Sweep
    system: System
    scene: Tree
    grid: Grid
    admm: AdmmSettings
    nomp: NompSettings
    tolerance: Tolerance
    methods: dict[str, Tree]
    cluster: Tree

    def __post_init__(self) -> None:
        require_range("seed", self.seed, 0)
        require_range("profile_power_dbm", self.profile_power_dbm, -300, 300)
        require(self.output, "output must name a folder")
        check_threshold(self.threshold)


def setting_types() -> Iterator[tuple[str, Any]]:
    """The last part of every key, with its type."""
    sections = Config, Sweep, System, Pattern, DenseMultipath, Grid, AdmmSettings, NompSettings
    for section in (*sections, Tolerance, *SCENES.values(), *CLUSTERS.values()):
        yield from ((field.name, field.type) for field in fields(section))


def listed(value: Any) -> list[Any]:
    """A list's entries, or a single value as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Tree:
    """Nested mappings as one mapping with dotted keys."""
    flat: Tree = {}
    for key, value in tree.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def suggest(word: str, choices: Any) -> str:
    """The end of a message about an unknown name."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"


def parse_kind(kinds: Mapping[str, type], data: Tree, key: str) -> Any:
    """Build the settings class that `data["kind"]` names."""
    kind = str(data.get("kind"))
    require(kind in kinds, f"{key}.kind is {kind}: {suggest(kind, kinds)}")
    return parse(kinds[kind], {k: v for k, v in data.items() if k != "kind"}, f"{key}.")


def parse(kind: type[T], data: Any, prefix: str = "") -> T:
    """Build a frozen dataclass from plain data, or say which key is wrong, and why."""
    known = {field.name: field for field in fields(kind)}  # type: ignore[arg-type]
    require(isinstance(data, dict), f"{prefix[:-1]} must be a group of settings, but is {data!r}")
    values = {}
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
        expected = " or ".join(dict.fromkeys(problems)).replace("valid array", "list")
        expected = expected.replace("a valid integer", "an integer").replace("valid ", "")
        hint = ""
        if key in ("scene", "cluster"):
            hint = f": in a file, choose it with `defaults: [{{override /{key}: {value}}}]`"
        elif key == "sweep.power_dbm":
            hint = ": write a range as '${steps:-70,-50,2}'"
        raise InputError(f"{key} must be {expected}, but is {value!r:.200}{hint}") from None


def _whole(value: Any) -> Any:
    """1e4 as the integer that it is. Where a float is wanted, it turns back."""
    if isinstance(value, list):
        return [_whole(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
