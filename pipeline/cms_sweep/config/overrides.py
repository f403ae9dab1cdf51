"""A command's arguments, or a mapping from Python, as overrides in Hydra's grammar."""

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import admm_cms
from admm_cms import InputError
from admm_cms.model.parameters import OPTIONAL
from cms_sweep.config.tree import Tree, is_under

OPEN_SECTIONS = ("sweep.over", "sweep.cases", "impairments", "metrics", "vars")
"""Users name the keys under these, so none needs Hydra's `+`."""

_TEXT_KEYS = re.compile(
    r"output|scene\.file|cluster\.(partition|account|python|address|time_limit|tls_\w+_file)"
)
_PART = re.compile(r"(sweep\.cases\.[^.]+\.)?(scene|(methods|impairments|metrics)\.[^.]+)")


def key_of(argument: str) -> str:
    """The key that an override sets."""
    return argument.partition("=")[0].lstrip("+")


def for_hydra(overrides: Sequence[str], multirun: bool) -> list[str]:
    """Overrides with text quoted, and with `++` on the keys that users may make up."""
    overrides = [_with_target(override) for override in overrides]
    keys = [key_of(override) for override in overrides]
    parts = [key.removesuffix("._target_") for key in keys if key.endswith("._target_")]
    prepared = []
    for override, key in zip(overrides, keys, strict=True):
        value = override.partition("=")[2]
        is_several = multirun and "," in value
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        is_list = key == "scene.file" and value.startswith("[") and value.endswith("]")
        is_text = "=" in override and _TEXT_KEYS.fullmatch(key) and value != "null" and not is_list
        is_nested = value.startswith("${") and value.count("${") > 1  # Hydra reads these as text.
        if is_nested or (is_text and not is_several and not is_quoted):
            override = f"{override.partition('=')[0]}={quoted(value)}"
        # A config file need not list the tolerance of every parameter, or the keys of `user`.
        is_tolerance = key in (f"tolerance.{parameter.name}" for parameter in OPTIONAL)
        is_newer = is_tolerance or re.fullmatch(r"user\.\w+", key)
        if is_newer or (key != "scene" and is_under(key, [*OPEN_SECTIONS, *parts])):
            override = f"++{override.lstrip('+')}"
        prepared.append(override)
    return prepared


def _with_target(override: str) -> str:
    """`methods.mine=my_file.estimate` is short for `methods.mine._target_=my_file.estimate`."""
    key, value = key_of(override), override.partition("=")[2]
    if _PART.fullmatch(key) and re.fullmatch(r"'?\w+(\.\w+)+'?", value):
        return f"{key}._target_={value}"
    return override


def quoted(text: str) -> str:
    """Any text as one value."""
    escaped = re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), text)
    return f"'{escaped}'"


def from_mapping(settings: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """Overrides, and the functions and classes among the values, by the `_target_` they get."""
    overrides: list[str] = []
    objects: dict[str, Any] = {}
    for key, value in _leaves(settings).items():
        if callable(value):
            part = key.lstrip("+").removesuffix("._target_")
            if not _PART.fullmatch(part):
                raise InputError(
                    f"{key} cannot be a function: give one as scene, methods.NAME, "
                    "impairments.NAME or metrics.NAME, and list a method's name in sweep.methods"
                )
            key, value = f"{part}._target_", _register(value, part, objects)
        plus = "++" if key.startswith("methods.") else ""
        overrides.append(f"{plus}{key}={_text(key, value)}")
    return overrides, objects


def _leaves(settings: Mapping[str, Any], prefix: str = "") -> Tree:
    """Dotted keys. An empty mapping stays, since an empty case is still a case."""
    flat: Tree = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            flat |= _leaves(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _register(function: Any, key: str, objects: dict[str, Any]) -> str:
    """The name under which a config refers to a function, which is the same in every run."""
    named = inspect.isfunction(function) or inspect.isclass(function)
    owner = function if named else type(function)
    if getattr(admm_cms, owner.__name__, None) is function:
        return f"admm_cms.{owner.__name__}"
    target = f"{owner.__module__}.{owner.__qualname__}"
    if not named or "<" in target or objects.get(target, function) is not function:
        target += f" as {key}"
    objects[target] = function
    return target


def _text(key: str, value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if value is None:
        return "null"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if isinstance(value, str):
        is_word = re.fullmatch(r"[A-Za-z_][\w./]*", value, re.ASCII)
        is_reserved = value.lower() in ("null", "true", "false", "inf", "nan")
        return value if is_word and not is_reserved else quoted(value)
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{name}:{_text(key, entry)}" for name, entry in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(_text(key, entry) for entry in value) + "]"
    raise InputError(
        f"{key} holds a {type(value).__name__}, but a config takes numbers, text and lists of "
        "them. Give a function as methods.NAME, and bind other objects with functools.partial"
    )
