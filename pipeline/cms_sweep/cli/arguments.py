"""The arguments of the commands that take a file or a folder."""

import csv
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.cli import USAGE
from cms_sweep.config.tree import suggest

_FLAGS_WITH_VALUE = {"--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"}
_FLAGS_WITH_VALUE |= {"--cfg", "-c", "--package", "-p"}


class Arguments(NamedTuple):
    """A command line, taken apart."""

    path: Path
    options: dict[str, str]
    """The command's own KEY=VALUE arguments, as text."""
    rest: list[str]
    """What is left for Hydra."""

    def number(self, key: str, default: float) -> float:
        """An option as a number."""
        try:
            return float(self.options.get(key, default))
        except ValueError:
            raise InputError(f"{key} must be a number, but is {self.options[key]!r}") from None

    def names(self, key: str) -> list[str] | None:
        """An option such as [a,b] or ["a, b", 'c'], or a single name, as a list."""
        if key not in self.options:
            return None
        text = " ".join(self.options[key].splitlines()).strip()
        if text.startswith("[") and text.endswith("]"):
            text = text[1:-1]
        names = next(csv.reader([text], skipinitialspace=True), [])
        return [name.strip().strip("'") for name in names if name.strip()]

    def output(self) -> Path | None:
        """The folder to write in, which must not be that of another sweep."""
        if "output" not in self.options:
            return None
        require(self.options["output"], "output must name a folder")
        folder = Path(self.options["output"]).expanduser()
        require(not folder.exists() or folder.is_dir(), f"output: {folder} is a file, not a folder")
        store = (folder / "results.zarr").resolve()
        require(
            not store.exists() or self.path.resolve() in (store, store.parent),
            f"output: {folder} holds another sweep, whose files would be replaced",
        )
        return folder


def split(command: str, arguments: Sequence[str], keys: Collection[str] = ()) -> Arguments:
    """Find the path and the command's own keys. Only a command with OVERRIDES may leave a rest."""
    usage = f"admm-cms {command} {USAGE[command]}"
    path, options, rest = None, {}, []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        key, equals, value = argument.lstrip("+").partition("=")
        is_flag = argument.startswith("-") or before in _FLAGS_WITH_VALUE
        if equals and key in keys and not is_flag:
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            options[key] = value[1:-1] if quoted else value
        elif path is None and not is_flag and (not equals or "/" in key or Path(argument).exists()):
            path = Path(argument).expanduser()
        elif "OVERRIDES" in usage:
            rest.append(argument)
        else:
            hint = suggest(key, keys) if equals and keys else f"the usage is {usage}"
            raise InputError(f"{command} does not take {key}: {hint}")
    if path is None:
        raise InputError(f"{USAGE[command].split()[0]} is missing: the usage is {usage}")
    return Arguments(path, options, rest)
