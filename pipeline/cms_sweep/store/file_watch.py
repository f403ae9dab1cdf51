"""Keep a store's `FileRecord` true: before a run, and while it is under way."""

import os
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from cms_sweep.config.data_files import MOST_FILES, Hashes, Named, is_hidden
from cms_sweep.config.parts import Part
from cms_sweep.config.plan import Plan
from cms_sweep.config.tree import listed
from cms_sweep.store.file_record import ABSENT, CHANGED, FileRecord, Tags, joined_tags
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.provenance import with_tags


def look(plan: Plan, stored: FileRecord) -> FileRecord:
    """What the plan's files hold now. `stored` knows which of them are written."""
    ignored = [Path(os.path.normpath(n)).as_posix() for n in listed(plan.config.sweep.ignore_files)]
    record, seen = FileRecord(written=stored.written, ignored=ignored), {}
    for named in _distinct(plan):
        hashes = _hashes(named, record) or {}
        record = _with_writes(record, named, hashes, plan.written)
        record, seen[named.name] = record.tagged(named.name, hashes)
    tags = {key: {one.name: seen[one.name] for one in named} for key, named in plan.files.items()}
    return replace(record, seen=tags)


def warnings_on(plan: Plan, record: FileRecord) -> list[str]:
    """What a run cannot hash."""
    warnings = []
    for key, names in plan.files.items():
        for named in (one for one in names if record.seen[key][one.name] == ABSENT):
            if _hashes(named, record) is None:
                warnings.append(
                    f"{key} names {named.name}, which has over {MOST_FILES:,} files, so a change "
                    "in it is not noticed. Declare those that matter, with declare(reads=...)"
                )
            elif named.is_declared and not named.exists():
                warnings.append(f"{key} declares that it reads {named.name}, which is not there")
    return warnings


def assumptions(old: Manifest, new: FileRecord, with_results: Collection[str]) -> Tags:
    """What the stored results of some methods are taken to have read, where they do not say.

    Formats 1 and 2 have no hashes, so their files are taken to be those that are there now.
    """
    keys = [key for key in new.seen if not key.startswith("methods.")]
    keys += [f"methods.{name}" for name in with_results]
    assumed: Tags = {}
    for key in keys:
        for name, tag in new.seen.get(key, {}).items():
            if tag != ABSENT and old.version < 3:
                assumed.setdefault(key, {})[name] = tag
            elif tag != ABSENT and old.files.seen.get(key, {}).get(name) == ABSENT:
                assumed.setdefault(key, {})[name] = ABSENT
    kept = {
        key: tags
        for key, tags in old.files.assumed.items()
        if key in keys or not key.startswith("methods.")
    }
    return joined_tags(assumed, kept)


def changed_since(part: Part, record: FileRecord, cell_tags: Iterable[str]) -> list[str]:
    """The names of a part whose files differ from those that a cell was computed with."""
    then = record.seen.get(part.key, {}) | {record.names.get(tag, ""): tag for tag in cell_tags}
    now = {one.name: record.tagged(one.name, _hashes(one, record) or {})[1] for one in part.files}
    return [name for name in now if name in then and now[name] != record.version(then[name])]


class FileWatch:
    """The files of one run. A file that changes under it, and that no part wrote, is `CHANGED`."""

    def __init__(self, plan: Plan, record: FileRecord) -> None:
        self._plan, self.record = plan, record
        self._tags = {n: tag for key in plan.files for n, tag in record.seen.get(key, {}).items()}

    def update(self, written: Collection[str]) -> None:
        """Look again. `written` are the paths that the workers have written to since."""
        for named in _distinct(self._plan):
            name = named.name
            before = self.record.hashes.get(self._tags.get(name, ABSENT), {})
            record = _with_writes(self.record, named, before, written)
            now = _hashes(named, record) or {}
            if now and not before:  # The run began without it, so it is no input.
                record = replace(record, written=record.written | {name: []})
            after = {f: now[f] if before.get(f) == now.get(f) else CHANGED for f in before | now}
            self.record, self._tags[name] = record.tagged(name, after)
        shared = {
            key: {one.name: self._tags[one.name] for one in named}
            for key, named in self._plan.files.items()
            if not key.startswith("methods.")
        }
        self.record = replace(self.record, seen=joined_tags(self.record.seen, shared))

    def stamped(self, code: str, method: Part) -> str:
        """A cell's `code` with the tags of its method's files."""
        return with_tags(code, [self._tags[named.name] for named in method.files])


def _distinct(plan: Plan) -> Iterable[Named]:
    return {one.name: one for named in plan.files.values() for one in named}.values()


def _hashes(named: Named, record: FileRecord) -> Hashes | None:
    return {} if record.is_ignored(named.name) else named.hashes(record.written.get(named.name))


def _with_writes(
    record: FileRecord, named: Named, hashes: Hashes, written: Collection[str]
) -> FileRecord:
    """Once a part writes into a folder, only the files that it had before can count."""
    root = Path(os.path.realpath(named.root))
    paths = [Path(os.path.realpath(path)) for path in written]
    inside = {path.relative_to(root) for path in paths if path.is_relative_to(root)}
    inside = {path for path in inside if not any(map(is_hidden, path.parts))}
    if not inside:
        return record
    kept = [file for file in record.counted(named.name, hashes) if Path(file) not in inside]
    return replace(record, written=record.written | {named.name: kept})
