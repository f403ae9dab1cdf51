"""What a store knows of the files that users' parts read."""

import json
import posixpath
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from cms_sweep.config.data_files import Hashes
from cms_sweep.config.source_code import short_hash

ABSENT = ""
"""The tag of a name that holds no data."""
CHANGED = "changed during a run"
"""In place of the hash of such a file."""

Tags = dict[str, dict[str, str]]
"""By a part's key, and then by the name of a file or a folder."""


@dataclass(frozen=True)
class FileRecord:
    """A tag stands for the content of one named file or folder. A cell's `code` ends in its tags.

    Tags are compared by `version`, which leaves out what a part has since been seen to write.

    Attributes:
        names: Each tag's file or folder.
        hashes: Each tag's content.
        seen: What the latest run of each part saw.
        assumed: What is assumed of results that have no tag for a name.
        written: For each name that a part writes to, the files in it that still count.
        ignored: The latest run's `sweep.ignore_files`.
    """

    names: dict[str, str] = field(default_factory=dict)
    hashes: dict[str, Hashes] = field(default_factory=dict)
    seen: Tags = field(default_factory=dict)
    assumed: Tags = field(default_factory=dict)
    written: dict[str, list[str]] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)

    def tagged(self, name: str, hashes: Hashes) -> tuple["FileRecord", str]:
        """The record with this content of a name, and its tag."""
        if not (hashes := self.counted(name, hashes)):
            return self, ABSENT
        tag = short_hash(json.dumps([name, hashes], sort_keys=True).encode())
        return replace(
            self, names=self.names | {tag: name}, hashes=self.hashes | {tag: hashes}
        ), tag

    def counted(self, name: str, hashes: Hashes) -> Hashes:
        """Without the files that are written or ignored."""
        kept = set(self.written.get(name, hashes))
        return {
            file: digest
            for file, digest in hashes.items()
            if file in kept and not self.is_ignored(posixpath.join(name, file))
        }

    def is_ignored(self, path: str) -> bool:
        """Whether the user has said that a file or a folder does not count."""
        return any(f"{path}/".startswith(f"{ignored}/") for ignored in self.ignored)

    def version(self, tag: str) -> str:
        """What is equal for two tags of a name that agree in all that counts."""
        if tag not in self.names:
            return tag
        return self.tagged(self.names[tag], self.hashes[tag])[1]

    def changed_in_a_run(self, key: str) -> list[str]:
        """The names of a part whose files changed while the latest run was under way."""
        return [
            name
            for name, tag in self.seen.get(key, {}).items()
            if CHANGED in self.counted(name, self.hashes.get(tag, {})).values()
        ]

    def joined(self, new: "FileRecord") -> "FileRecord":
        """The record of the results of both. `new` is the later one."""
        written = self.written | new.written
        for name in self.written.keys() & new.written.keys():
            written[name] = sorted(set(self.written[name]) & set(new.written[name]))
        return FileRecord(
            self.names | new.names,
            self.hashes | new.hashes,
            joined_tags(self.seen, new.seen),
            joined_tags(new.assumed, self.assumed),
            written,
            new.ignored,
        )

    def without(self, keys: Collection[str]) -> "FileRecord":
        """Without what is known of these parts."""
        seen = {key: tags for key, tags in self.seen.items() if key not in keys}
        assumed = {key: tags for key, tags in self.assumed.items() if key not in keys}
        return replace(self, seen=seen, assumed=assumed)

    def pruned(self, in_cells: Iterable[str]) -> "FileRecord":
        """Without the tags that neither these cells nor the record itself have."""
        parts = [*self.seen.values(), *self.assumed.values()]
        used = {*in_cells, *(tag for tags in parts for tag in tags.values())}
        names = {tag: name for tag, name in self.names.items() if tag in used}
        return replace(self, names=names, hashes={tag: self.hashes[tag] for tag in names})


def joined_tags(first: Tags, second: Tags) -> Tags:
    """Where both have a name of a part, the second's tag."""
    return {key: first.get(key, {}) | second.get(key, {}) for key in first | second}
