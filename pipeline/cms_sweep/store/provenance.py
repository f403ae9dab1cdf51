"""What computed each cell, and which methods pool the results of different code."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping

from cms_sweep.config.methods import Method
from cms_sweep.config.revisions import FIRST_RELEASE as FIRST_RELEASE
from cms_sweep.config.revisions import as_revision
from cms_sweep.config.source_code import module_file
from cms_sweep.store.manifest import Manifest


def label(target: str, digest: str) -> str:
    """A cell's `code`."""
    return f"{target} {digest}"


def mixed_methods(manifest: Manifest, codes: Mapping[str, Iterable[str]]) -> list[str]:
    """The methods that have cells from more than one version of their code.

    `codes` gives each method's values of the variable `code`, in which "" stands for no result.
    """
    mixed = []
    for name, labels in codes.items():
        versions = defaultdict(set)  # Cases may give one name to several functions.
        for code in distinct_codes(manifest, name, labels):
            versions[code.rpartition(" ")[0]].add(code)
        if any(len(found) > 1 for found in versions.values()):
            mixed.append(name)
    return mixed


def distinct_codes(manifest: Manifest, name: str, labels: Iterable[str]) -> set[str]:
    """A method's values of `code`, with those of earlier releases as they are written today."""
    renamed = manifest.methods[name].get("renamed", {})
    codes = set()
    for code in filter(None, map(str, labels)):
        target, _, digest = renamed.get(code, code).rpartition(" ")
        codes.add(label(target, as_revision(target, digest)))
    return codes


def format_1_label(method: Method) -> str | None:
    """What format 1 would record for a user's method now: a hash of its whole file."""
    if method.is_builtin or method.target in method.origin.packed:
        return None
    file = module_file(getattr(method.function(), "__module__", ""))
    if file is None:
        return None
    return label(method.target, hashlib.sha256(file.read_bytes()).hexdigest()[:12])
