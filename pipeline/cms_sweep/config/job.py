"""One composed config, whose `${...}` are resolved anew at each point of the sweep."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

from omegaconf import ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.config.schema import completed, numeric_keys
from cms_sweep.config.tree import Tree, flatten, has, is_under, listed, lookup, with_changes

GROUPS = ("system", "scene")
"""The groups from which a case may choose an option."""
MAX_STEPS = 100_000
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Job:
    """What the user asked for.

    Attributes:
        template: The config with its `${...}` still in it, and each case as dotted keys.
        options: The settings of the options that cases choose, by names such as `scene=random`.
        folders: Where to look for users' code: their config folders, then the current one.
        arguments: Those of `admm-cms run` that give this job.
        swept: The overrides that set this job apart from the others of a --multirun.
        objects: Functions and classes that were given in Python, by their `_target_`.
    """

    template: Tree
    options: dict[str, Tree]
    folders: tuple[str, ...]
    arguments: tuple[str, ...]
    swept: tuple[str, ...] = ()
    objects: dict[str, Any] = field(default_factory=dict)

    @property
    def cases(self) -> dict[str, Tree]:
        """Each case's settings, by its name."""
        return self.template["sweep"]["cases"]

    @cached_property
    def config(self) -> Tree:
        """The resolved config, before any case or axis applies."""
        config = _resolved(self._base)
        return config | {"sweep": config["sweep"] | {"cases": self.cases}}

    def at(self, settings: Tree) -> Tree:
        """The resolved config, without `sweep`, at these values of `case` and the swept keys."""
        case = self.cases[settings["case"]] if "case" in settings else {}
        groups = {name: self.options[f"{name}={case[name]}"] for name in GROUPS if name in case}
        tree = completed(self._base | groups)
        axes = {key: value for key, value in settings.items() if key != "case"}
        for key, value in (case | axes).items():
            if key not in groups and key != "sweep.methods":
                tree = with_changes(_opened(tree, key, must_exist=key in axes), {key: value})
        if "${sweep" not in str(tree):
            del tree["sweep"]
        return {key: value for key, value in _resolved(tree).items() if key != "sweep"}

    @cached_property
    def _base(self) -> Tree:
        """The template without the cases. A swept variable starts at its first value."""
        tree = self.template | {"sweep": self.template["sweep"] | {"cases": {}}}
        over = tree["sweep"].get("over")
        for key, values in flatten(over if isinstance(over, dict) else {}).items():
            if is_under(key, ["vars"]) and not has(tree, key):
                choices = listed(_resolved({"values": values})["values"])
                tree = with_changes(tree, {key: next(iter(choices), None)})
        return completed(tree)


def steps(first: float, last: float, step: float) -> ListConfig:
    """`${steps:first,last,step}`, with both ends included."""
    count = (last - first) / step if step else -1
    require(count >= 0, f"steps cannot get from {first} to {last} in steps of {step}")
    require(count < MAX_STEPS, f"steps would give more than {MAX_STEPS:,} values, the limit")
    return ListConfig([round(first + i * step, 10) for i in range(math.floor(count + 1e-9) + 1)])


def pick(index: int, *values: Any) -> Any:
    """`${pick:index,a,b,c}`: the value at that index, counted from 0."""
    require(index in range(len(values)), f"pick has {len(values)} values, so no index {index}")
    return values[int(index)]


def register_resolvers() -> None:
    """Make `${steps:...}`, `${pick:...}` and a little arithmetic known to OmegaConf."""
    resolvers: Tree = {
        "steps": steps,
        "pick": pick,
        "min": lambda *values: min(values),
        "sum": lambda *values: sum(values),
        "times": lambda *values: math.prod(values),
    }
    for name, resolver in resolvers.items():
        OmegaConf.register_new_resolver(name, resolver, replace=True)


def _opened(tree: Tree, key: str, must_exist: bool) -> Tree:
    """The config with any `${...}` above the key resolved, so that the key can be set."""
    parts = key.split(".")
    for depth in range(1, len(parts)):
        section = ".".join(parts[:depth])
        if has(tree, section) and isinstance(lookup(tree, section), str):
            tree = with_changes(tree, {section: lookup(_resolved(tree), section)})
    # An argument of users' code may have its default in that code alone.
    is_argument = len(parts) == 3 and parts[0] in ("methods", "impairments", "metrics")
    is_own_scene = parts[0] == "scene" and "kind" not in tree["scene"]
    if is_argument and must_exist:
        lookup(tree, ".".join(parts[:2]))
    elif must_exist and not is_own_scene:
        lookup(tree, key)
    return tree


def _resolved(tree: Tree) -> Tree:
    text = str(tree)
    if "${" in text or "???" in text:
        register_resolvers()
        try:
            config = OmegaConf.create(tree)
            tree = cast(Tree, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        except OmegaConfBaseException as error:
            cause = str(error).partition("\n")[0].rpartition("while resolving interpolation: ")[2]
            raise InputError(f"{error.full_key}: {cause}") from None
    return _unquoted(tree, "")


def _unquoted(value: Any, key: str) -> Any:
    """The config with "5" as 5, wherever nothing but a number can be meant."""
    if isinstance(value, dict):
        return {name: _unquoted(entry, f"{key}.{name}") for name, entry in value.items()}
    if isinstance(value, list):
        return [_unquoted(entry, key) for entry in value]
    if not isinstance(value, str) or not _NUMBER.fullmatch(value):
        return value
    path = [part for part in key.split(".") if not part.isdigit()]
    is_users = bool({"impairments", "metrics", "vars"} & set(path))
    if is_users or path[-1] not in numeric_keys():
        return value
    return int(value) if value.strip().lstrip("+-").isdigit() else float(value)
