"""Marks: what a reader must be told wherever a method's results are shown."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from cms_sweep.store.file_record import ABSENT
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.old_caps import OLD_CAP, RAISED_CAP
from cms_sweep.store.provenance import Subject, mixed_in, stale_in, versions

MIXED, STALE, CAPPED, BELOW_BOUND, THIN = "mixed", "stale", "capped", "below_bound", "few_trials"
KINDS = MIXED, STALE, CAPPED, BELOW_BOUND, THIN
"""Each names a column of the tables. The last two take a summary to find."""


class Mark(NamedTuple):
    """One of `KINDS` on a method, and the sentence that explains it."""

    method: str
    kind: str
    note: str


def suffix(kinds: Iterable[str]) -> str:
    """What follows a method's name, such as " (stale, capped)"."""
    words = [kind.replace("_", " ") for kind in kinds]
    return f" ({', '.join(words)})" if words else ""


def split_suffix(text: str) -> tuple[str, str]:
    """A name, and the `suffix` that follows it."""
    word = "|".join(kind.replace("_", " ") for kind in KINDS)
    found = re.search(rf" \(({word})(, ({word}))*\)$", text)
    return (text[: found.start()], found[0]) if found else (text, "")


def stored_marks(
    manifest: Manifest, codes: Mapping[str, Iterable[str]], capped: Mapping[str, int]
) -> list[Mark]:
    """The marks that follow from the cells alone.

    Args:
        manifest: That of their store.
        codes: Each method's values of `code`.
        capped: Each method's number of trials that reached its cap on paths.
    """
    marks = []
    for name, labels in codes.items():
        found = versions(manifest, name, labels)
        redo = f"Run the sweep again with 'sweep.redo=[{name}]'"
        if subjects := mixed_in(found):
            cause = f"its trials come from more than one version of {in_words(subjects)}"
            marks.append(Mark(name, MIXED, f"{name} is mixed: {cause}. {redo}"))
        elif subjects := stale_in(manifest, name, found):
            cause = f"the last run saw another version of {in_words(subjects)} than its trials had"
            marks.append(Mark(name, STALE, f"{name} is stale: {cause}. {redo}, or restore that"))
        if capped.get(name):
            advice = f"Raise {_cap_key(manifest, name)}, and redo it"
            if any(OLD_CAP in seen for seen in found.values()):
                advice = f"An earlier release stopped at {RAISED_CAP}, so redo it"
            note = (
                f"{name} is capped: in {capped[name]:,} trial(s) it stopped at the most paths that "
                f"it may return, so targets may be missing. {advice}"
            )
            marks.append(Mark(name, CAPPED, note))
    return marks


def in_words(subjects: Iterable[Subject]) -> str:
    """Such as "its code and w.npy"."""
    return " and ".join(dict.fromkeys(s.name if s.is_file else "its code" for s in subjects))


def notes_on_files(manifest: Manifest, methods: Iterable[str]) -> list[str]:
    """Where it is not known which files the results of these methods were made with."""
    record, own = manifest.files, {f"methods.{name}" for name in methods}
    notes = [
        f"some results are from before {name}, which {key} names, was hashed. They are taken to "
        "have had the version that was first seen: if they did not, use sweep.redo"
        for key, tags in record.assumed.items()
        for name, tag in tags.items()
        if record.version(tag) != ABSENT and (key in own or not key.startswith("methods."))
    ]
    return notes + [
        f"{name}, which {key} names, changed while the sweep ran, so the trials of all methods "
        "may come from two versions. Redo them, or list it in sweep.ignore_files if it is no input"
        for key in record.seen
        for name in record.changed_in_a_run(key)
    ]


def _cap_key(manifest: Manifest, name: str) -> str:
    if "nomp" in manifest.methods[name]["takes"]:
        return "nomp.max_paths"
    if manifest.target(name) == "admm_cms.omp":
        return f"methods.{name}.max_atoms"
    is_builtin = manifest.target(name).startswith("admm_cms.")
    return f"methods.{name}.max_paths" if is_builtin else "its limit"
