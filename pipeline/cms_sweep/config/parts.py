"""Code that a config names: an estimator, a scene, an impairment or a metric."""

import importlib
import inspect
import pickle
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.config.data_files import Named, named_by
from cms_sweep.config.live_code import Packed
from cms_sweep.config.revisions import revision_of
from cms_sweep.config.source_code import fingerprint, is_own, module_file
from cms_sweep.config.tree import Tree


@dataclass(frozen=True)
class Origin:
    """Where the code of one run comes from.

    Attributes:
        folders: Where to look for modules that are not installed.
        packed: What was given as an object, by its `_target_`.
        run: Differs in every run, so that a worker that outlives one loads the files again.
    """

    folders: tuple[str, ...]
    packed: dict[str, Packed] = field(default_factory=dict)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True, eq=False)
class Part:
    """A function or class with its arguments, in a form that can be sent to a worker."""

    key: str
    """Its place in the config, such as `methods.mine`."""
    target: str
    arguments: Tree
    origin: Origin

    @classmethod
    def from_definition(cls, key: str, definition: Tree, origin: Origin) -> "Part":
        """From a section of the config that has a `_target_` and any arguments."""
        arguments = dict(definition)
        target = arguments.pop("_target_", None)
        arguments.pop("_partial_", None)
        require(isinstance(target, str), f"{key} needs a _target_, such as my_file.my_function")
        return cls(key, str(target), arguments, origin)

    @property
    def name(self) -> str:
        """What the user calls it."""
        return self.key.partition(".")[2]

    @property
    def __name__(self) -> str:
        return self.target

    @property
    def is_builtin(self) -> bool:
        """Whether it comes with this package."""
        return self.target.startswith("admm_cms.") and self.target not in self.origin.packed

    @property
    def code(self) -> str:
        """A hash of its code as this process has loaded it, or a built-in's revision."""
        return _loaded(self.origin).load(self.target)[1]

    @cached_property
    def files(self) -> list[Named]:
        """What its arguments and its declaration may name as files. A built-in reads none."""
        if self.is_builtin:
            return []
        return named_by(self.function(), self.arguments, self.origin.folders)

    def function(self) -> Any:
        """The function or class itself."""
        return _loaded(self.origin).load(self.target)[0]

    def parameters(self) -> inspect.Signature:
        """Load it, and return its signature."""
        try:
            return inspect.signature(self.function())
        except (Exception, SystemExit) as error:
            advice = ""
            if isinstance(error, ModuleNotFoundError) and self.target.startswith(f"{error.name}."):
                advice = ". Put its file in your --config-dir or in the current folder"
            raise InputError(
                f"{self.key}._target_: cannot load {self.target} ({self.explain(error)}){advice}"
            ) from None

    def check_call(self, inputs: Sequence[str]) -> None:
        """Refuse it unless it takes these inputs and its own arguments."""
        signature = self.parameters()
        is_class = inspect.isclass(self.function())
        try:
            signature.bind(*([] if is_class else inputs), **self.arguments)
        except TypeError as error:
            raise InputError(
                f"{self.key}: {self.target} cannot be called so: {error}. It gets "
                f"({', '.join(inputs)}), and the other keys of {self.key} by name"
            ) from None

    def build(self) -> Callable[..., Any]:
        """The callable. A class is built once in each process for each set of arguments."""
        return _loaded(self.origin).build(self.target, self.arguments)

    def __call__(self, *inputs: Any) -> Any:
        try:
            return self.build()(*inputs)
        except (Exception, SystemExit) as error:
            raise PartError(f"{self.key} failed: {self.explain(error)}") from error

    def explain(self, error: BaseException) -> str:
        """An error as one message, with the last line of the user's code that it came through."""
        package, place = self.target.partition(".")[0], ""
        for frame, line in traceback.walk_tb(error.__traceback__):
            if str(frame.f_globals.get("__name__")).partition(".")[0] == package != "admm_cms":
                file = Path(frame.f_code.co_filename)
                is_cell = file.stem.isdigit() or file.name.startswith("<")
                place = f" in {frame.f_code.co_name if is_cell else file.name}, line {line}"
        return f"{type(error).__name__}{place}: {error}"


class PartError(InputError):
    """A user's scene, impairment or metric has raised. The message says which, and where."""


class _Library:
    """What one run has loaded in this process."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._functions: dict[str, tuple[Any, str]] = {}
        self._modules: set[str] = set()
        self._folders: list[str] = []
        self._instance = lru_cache(maxsize=64)(self._instantiate)

    def load(self, target: str) -> tuple[Any, str]:
        """The function or class, and the hash of its code."""
        with _LOCK:
            if target not in self._functions:
                packed = self.origin.packed.get(target)
                if not target.startswith("admm_cms."):  # The current folder may be someone else's.
                    self._add_folders()
                self._functions[target] = (
                    (pickle.loads(packed.data), packed.digest) if packed else self._import(target)
                )
            return self._functions[target]

    def build(self, target: str, arguments: Tree) -> Callable[..., Any]:
        """The function with its arguments bound, or the class's instance."""
        with _LOCK:
            function = self.load(target)[0]
            if inspect.isclass(function):
                return self._instance(target, _ByText(arguments))
            return partial(function, **arguments)

    def unload(self) -> None:
        """Forget the user's modules and folders."""
        for module in self._modules:
            sys.modules.pop(module, None)
        sys.path[:] = [folder for folder in sys.path if folder not in self._folders]

    def _instantiate(self, target: str, arguments: "_ByText") -> Any:
        return self.load(target)[0](**arguments)

    def _add_folders(self) -> None:
        self._folders += [folder for folder in self.origin.folders if folder not in sys.path]
        sys.path.extend(folder for folder in self._folders if folder not in sys.path)
        importlib.invalidate_caches()

    def _import(self, target: str) -> tuple[Any, str]:
        module, _, name = target.rpartition(".")
        if not module:
            raise ValueError("write it as module.name")
        if target.startswith("admm_cms."):
            code = revision_of(target) or _built_in_digest(module, name)
            return getattr(importlib.import_module(module), name), code
        before = set(sys.modules)
        digest, reached = fingerprint(module, name)
        try:
            return getattr(importlib.import_module(module), name), digest
        finally:  # What it reaches may also be imported later, as it runs.
            self._modules.update(filter(_is_users, (reached | set(sys.modules)) - before))


class _ByText(dict[str, Any]):
    """Arguments as the key of a cache."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(repr(self))


@cache
def _built_in_digest(module: str, name: str) -> str:
    """For one without pinned results. A process keeps the library that it first imported."""
    return fingerprint(module, name).digest


def _is_users(module: str) -> bool:
    file = module_file(module)
    return file is not None and file.suffix == ".py" and is_own(module, file)


_LOCK = threading.RLock()
_current: list[_Library] = []


def _loaded(origin: Origin) -> _Library:
    """The library of this run, which takes the place of any earlier run's."""
    with _LOCK:
        if _current and _current[0].origin.run != origin.run:
            _current.pop().unload()
        if not _current:
            _current.append(_Library(origin))
        return _current[0]
