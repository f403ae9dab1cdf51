"""The files that a user's part reads, such as its weights, and those that it writes."""

# Any text may come here, and os.path takes one that can be no path, where pathlib raises.
# ruff: noqa: PTH100, PTH110, PTH111, PTH112, PTH113, PTH207

import glob
import hashlib
import inspect
import itertools
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from admm_cms.model.declaration import declared_files

MOST_FILES = 5_000
"""A folder with more is not hashed."""
MOST_BYTES = 2**32
"""Where the files of one name hold more, their sizes and times stand for their content."""
_MOST_TEXTS = 1_000
_SETTLED_S = 2.0
"""A file that changed more recently could change again without getting another time."""

Hashes = dict[str, str]
"""By each file's path within a folder, or by "" for a single file."""


class Named(NamedTuple):
    """A text among a part's arguments or declarations, which may name a file or a folder."""

    name: str
    path: Path
    is_declared: bool

    def hashes(self, only: Iterable[str] | None = None) -> Hashes | None:
        """Those of its files that hold data, or of `only` some. `None` if there are too many."""
        files = list(itertools.islice(self._files() if only is None else only, MOST_FILES + 1))
        if len(files) > MOST_FILES:
            return None
        found = {}
        for file in sorted(files):
            with suppress(OSError):
                if os.path.isfile(self.place(file)) and (status := self.place(file).stat()).st_size:
                    found[file] = status
        if sum(status.st_size for status in found.values()) > MOST_BYTES:
            return {file: f"{s.st_size} bytes at {s.st_mtime_ns}" for file, s in found.items()}
        return {file: _hash(self.place(file), status) for file, status in found.items()}

    def exists(self) -> bool:
        """Whether it names anything."""
        return os.path.exists(self.path) or next(self._files(), None) is not None

    def place(self, file: str) -> Path:
        """Where one of its files is."""
        return self.root / file

    @property
    def root(self) -> Path:
        """The file or the folder. For a pattern, it is the folder before the first wildcard."""
        if not self._is_pattern:
            return self.path
        return Path(*itertools.takewhile(lambda part: not glob.has_magic(part), self.path.parts))

    @property
    def _is_pattern(self) -> bool:
        return self.is_declared and glob.has_magic(self.name) and not os.path.exists(self.path)

    def _files(self) -> Iterator[str]:
        if self._is_pattern:
            pattern = str(self.path.relative_to(self.root))
            for match in glob.iglob(pattern, root_dir=self.root, recursive=True):
                yield Path(match).as_posix()
        elif os.path.isfile(self.path):
            yield ""
        elif os.path.isdir(self.path):
            yield from _walk(self.path)


def named_by(function: Any, arguments: Mapping[str, Any], folders: Iterable[str]) -> list[Named]:
    """What a function's arguments, its defaults and its declaration may name.

    A relative name is sought in the current folder, and then in `folders`.
    """
    values: list[Any] = [arguments]
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        values += [p.default for p in parameters if p.name not in arguments]
    if isinstance(function, partial):
        values += [function.args, function.keywords]
    owner = getattr(function, "__self__", function)
    if not inspect.isclass(owner) and not inspect.isroutine(owner):
        values += [v for k, v in getattr(owner, "__dict__", {}).items() if not k.startswith("__")]
    reads, writes = declared_files(function)
    places = [Path.cwd(), *map(Path, folders)]
    texts = dict.fromkeys(itertools.islice(_texts(values), _MOST_TEXTS), False)
    named = [
        _located(text, places, is_declared)
        for text, is_declared in (texts | dict.fromkeys(reads, True)).items()
        if is_declared or any(map(str.isalnum, text))  # "/" and "." are more often separators.
    ]
    written = {_located(str(arguments.get(text, text)), places, True).path for text in writes}
    return list({one.name: one for one in named if one.path not in written}.values())


def _texts(value: Any, depth: int = 0) -> Iterator[str]:
    if isinstance(value, str | Path):
        if len(str(value)) < 1024 and str(value).isprintable():
            yield str(value)
    elif isinstance(value, dict | list | tuple) and depth < 8:
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry, depth + 1)


def _located(text: str, places: list[Path], is_declared: bool) -> Named:
    """Its name is relative where it can be, so that a project may move."""
    paths = [Path(os.path.abspath(place / os.path.expanduser(text))) for place in places]
    path = next(filter(os.path.exists, paths), paths[0])
    within = [path.relative_to(place) for place in places if path.is_relative_to(place)]
    name = within[0] if within else Path(os.path.normpath(text))
    return Named(name.as_posix(), path, is_declared)


def is_hidden(name: str) -> bool:
    """Whether an entry of a folder is one that tools keep for themselves."""
    return name.startswith(".") or name == "__pycache__"


def _walk(folder: Path) -> Iterator[str]:
    """Without hidden entries, and without the folders of sweeps' results."""
    for parent, subfolders, names in os.walk(folder):
        if "results.zarr" in subfolders:
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not is_hidden(name)]
        for name in names:
            if not is_hidden(name):
                yield Path(parent, name).relative_to(folder).as_posix()


def _hash(file: Path, status: os.stat_result) -> str:
    is_settled = time.time() - status.st_mtime > _SETTLED_S
    stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    return _content_hash(file, stamp if is_settled else object())


@lru_cache(maxsize=8 * MOST_FILES)
def _content_hash(file: Path, stamp: object) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:12]
    except OSError:
        return "unreadable"


_watchers: dict[object, set[str]] = {}


@contextmanager
def noting_writes() -> Iterator[set[str]]:
    """Gather the paths that Python code in this process writes, replaces or removes."""
    _listen()
    key, written = object(), set[str]()
    _watchers[key] = written
    try:
        yield written
    finally:
        del _watchers[key]


@cache
def _listen() -> None:
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watchers or event not in ("open", "os.rename", "os.remove"):
        return
    # Mode "r+" does not count: readers use it too, for a memory map.
    if event == "open" and not arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
        return
    with suppress(TypeError, OSError):  # It is a file descriptor, say.
        path = os.path.abspath(os.fsdecode(arguments[1 if event == "os.rename" else 0]))
        for written in list(_watchers.values()):
            written.add(path)
