"""What computed each cell, and in which version of its code and of its files."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from admm_cms.model.arrays import Array
from cms_sweep.config.methods import Method
from cms_sweep.config.revisions import FIRST_RELEASE as FIRST_RELEASE
from cms_sweep.config.revisions import as_revision
from cms_sweep.config.source_code import module_file
from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.old_caps import OLD_CAP, had_lower_cap


class Subject(NamedTuple):
    """What has versions: a file or folder, or a function. Cases may give a method several."""

    name: str
    is_file: bool


Versions = dict[Subject, set[str]]


def label(target: str, digest: str) -> str:
    """A cell's `code`."""
    return f"{target} {digest}"


def with_tags(code: str, tags: Iterable[str]) -> str:
    """A cell's `code`, with what the method's files held. See `FileRecord`."""
    return "+".join([code, *sorted(filter(None, tags))])


def split(code: str) -> tuple[str, str, list[str]]:
    """The estimator, the version of its code, and the tags of its files."""
    target, _, end = code.rpartition(" ")
    digest, *tags = end.split("+")
    return target, digest, tags


def codes_in(manifest: Manifest, point: Point, name: str, codes: Array, capped: Array) -> set[str]:
    """The distinct values among a method's `code` at a point.

    Where an earlier release's lower cap on paths was reached, and only there, its results are not
    those of today's revision.
    """
    found = set(codes[capped != 1].tolist())
    for code in set(codes[capped == 1].tolist()):
        is_other = had_lower_cap(manifest, point, name, code)
        found.add(label(split(code)[0], OLD_CAP) if is_other else code)
    return found


def versions(manifest: Manifest, name: str, codes: Iterable[str]) -> Versions:
    """What made the cells of a method that have these values of `code`. "" is no result."""
    renamed, record = manifest.methods[name].get("renamed", {}), manifest.files
    found: Versions = defaultdict(set)
    for code in filter(None, map(str, codes)):
        target, digest, tags = split(renamed.get(code, code))
        found[Subject(target, False)].add(as_revision(target, digest))
        files = record.assumed.get(f"methods.{name}", {})
        # A dataset that was joined from several sweeps has tags that its attributes lack.
        files = files | {record.names.get(tag, "its files"): tag for tag in tags}
        for file, tag in files.items():
            found[Subject(file, True)].add(record.version(tag))
    return dict(found)


def mixed_in(found: Versions) -> list[Subject]:
    """What these cells have more than one version of."""
    return [subject for subject, seen in found.items() if len(seen) > 1]


def stale_in(manifest: Manifest, name: str, found: Versions) -> list[Subject]:
    """What some of these cells have in another version than the method's latest run saw."""
    record, code = manifest.files, manifest.methods[name].get("seen", {})
    now = {Subject(target, False): digest for target, digest in code.items()}
    for file, tag in record.seen.get(f"methods.{name}", {}).items():
        now[Subject(file, True)] = record.version(tag)
    return [subject for subject in found if subject in now and found[subject] != {now[subject]}]


def format_1_label(method: Method) -> str | None:
    """What format 1 would record for a user's method now: a hash of its whole file."""
    if method.is_builtin or method.target in method.origin.packed:
        return None
    file = module_file(getattr(method.function(), "__module__", ""))
    if file is None:
        return None
    return label(method.target, hashlib.sha256(file.read_bytes()).hexdigest()[:12])
