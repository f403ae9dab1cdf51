"""A function or class from a notebook or a script, packed so that workers run this very one."""

import dis
import functools
import inspect
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from admm_cms import InputError
from cms_sweep.config.released_names import released_parts
from cms_sweep.config.source_code import fingerprint, is_own, module_file, short_hash


class Packed(NamedTuple):
    """A pickle, and a hash of its code and of the values that this reads."""

    data: bytes
    digest: str


def pack(function: Any, key: str) -> Packed:
    """Pickle a function by value, with the user's own modules that it reaches.

    By name, a worker would import the files, which may have changed since, or be out of its reach.
    """
    walk = _Walk()
    digest = short_hash("\n".join(walk.describe(function)).encode())
    with suppress(Exception), ExitStack() as stack:
        for name in walk.modules - cloudpickle.list_registry_pickle_by_value() - {"__main__"}:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return Packed(_pickled(function), digest)
    try:
        return Packed(_pickled(function), digest)
    except Exception as error:
        raise InputError(
            f"{key} cannot be sent to the workers ({error}). Make it a class that opens such "
            "things in __init__: each worker builds its own"
        ) from None


class _Pickler(cloudpickle.Pickler):
    """`functools.cache` pickles by name, and a worker has no script in which to look that up."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools._lru_cache_wrapper):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _pickled(function: Any) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(function)
    return file.getvalue()


class _Walk:
    """Describes an object in words that do not depend on addresses, files or line numbers."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, Any] = {}

    def describe(self, value: Any) -> Iterator[str]:
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | Path):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield f"{value.dtype} {value.shape} {short_hash(value.tobytes())}"
        elif isinstance(value, set | frozenset):
            yield from sorted(" ".join(self.describe(entry)) for entry in value)
        elif isinstance(value, tuple) or id(value) not in self._seen:
            self._seen[id(value)] = value
            yield type(value).__name__
            for part in self._parts(value):
                yield from self.describe(part)

    def _parts(self, value: Any) -> list[Any]:
        """What the behaviour of a composite depends on."""
        if (parts := released_parts(value)) is not None:
            return parts
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, ModuleType):
            self._is_own(value.__name__)
            return [value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts, *_imported_sources(value)]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | functools.cached_property):
            return [getattr(value, "fget", None), getattr(value, "func", None)]
        if isinstance(value, FunctionType) and self._is_own(value.__globals__.get("__name__")):
            return self._function_parts(value)
        if inspect.isclass(value) and self._is_own(value.__module__):
            members = vars(value).items()
            own = [m for m in members if not m[0].startswith(("__", "_abc")) or callable(m[1])]
            return [value.__bases__, sorted(own, key=lambda member: member[0])]
        if hasattr(value, "__wrapped__"):  # Such as `functools.cache` and Numba make.
            return [value.__wrapped__]
        if inspect.isroutine(value) or inspect.isclass(value) or isinstance(value, np.ufunc):
            return [getattr(value, "__module__", None), value.__name__]
        with suppress(Exception):
            recipe = value.__reduce_ex__(4)
            return [list(part) if isinstance(part, Iterator) else part for part in recipe]
        return []

    def _function_parts(self, function: FunctionType) -> list[Any]:
        names, scope = sorted(_names(function.__code__, "LOAD_")), function.__globals__
        parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
        parts += vars(function).items()
        globals_read = sorted(_names(function.__code__, ("LOAD_GLOBAL", "LOAD_NAME")))
        read = [scope[name] for name in globals_read if name in scope]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable is not set yet.
                read.append(cell.cell_contents)
        for value in read:  # It grows by what is read of the user's modules.
            if isinstance(value, ModuleType) and self._is_own(value.__name__):
                members = [vars(value)[name] for name in names if name in vars(value)]
                read += [member for member in members if not any(member is r for r in read)]
        return parts + read

    def _is_own(self, name: str | None) -> bool:
        module = sys.modules.get(str(name))
        file = getattr(module, "__file__", None)
        if module is None or name == "__main__":
            return True
        if file and is_own(str(name), Path(file)):
            self.modules.add(str(name))
            return True
        return False


def _names(code: CodeType, operations: str | tuple[str, ...]) -> set[str]:
    """The names that code and the functions inside it use in such operations."""
    names = set()
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            names |= _names(instruction.argval, operations)
        elif instruction.opcode in dis.hasname and instruction.opname.startswith(operations):
            names.add(instruction.argval)
    return names - {"__name__", "__file__", "__doc__"}


def _imported_sources(code: CodeType) -> Iterator[str]:
    """Hashes of the user's files that code imports as it runs."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            file = module_file(instruction.argval)
            if file and is_own(instruction.argval, file):
                yield fingerprint(instruction.argval, None).digest
