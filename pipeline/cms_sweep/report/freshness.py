"""Whether a folder's report is still that of its store, so that it need not be made again."""

import hashlib
import json
import os
from pathlib import Path
from typing import NamedTuple

import admm_cms.evaluation
import cms_sweep.analysis
from cms_sweep.files import write_atomically
from cms_sweep.outputs import remove_outputs
from cms_sweep.report.options import Options

_CODE = admm_cms.evaluation.__file__, cms_sweep.analysis.__file__, __file__


class Written(NamedTuple):
    """A report: what it says on the terminal, and its files."""

    verdict: str
    notes: list[str]
    files: list[Path]


def fingerprint(sources: list[Path], options: Options, attributes: object = None) -> str:
    """A hash of the files in these Zarr folders, the options, the style and our code."""
    import matplotlib  # Without its figures, this is quick to import.

    from cms_sweep.report.style import style_settings

    settings = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    inputs = attributes, options, settings, style_settings(options.style), matplotlib.__version__
    digest = hashlib.sha256(ascii(inputs).encode())
    for folder in *sources, *(Path(str(file)).parent for file in _CODE):
        for parent, subfolders, names in os.walk(folder):
            subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
            # Each run writes the store's attributes anew, also if they stay the same.
            for name in sorted(set(names) - {"zarr.json"}):
                digest.update(
                    ascii(
                        (os.path.relpath(parent, folder), name, _stamp(Path(parent, name)))
                    ).encode()
                )
    return digest.hexdigest()


def recall(folder: Path, part: str, inputs: str) -> Written | None:
    """The part that was made from these inputs, if its files are all there and untouched."""
    try:
        record = json.loads(_record(folder, part).read_bytes())
        stamps = {name: _stamp(folder / name) for name in record["files"]}
        if record["inputs"] == inputs and record["files"] == stamps:
            notes = [str(note) for note in record["notes"]]
            return Written(str(record["verdict"]), notes, [folder / name for name in stamps])
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return None


def remember(folder: Path, part: str, inputs: str, written: Written) -> None:
    """Record what a part of a report was made from."""
    stamps = {file.name: _stamp(file) for file in written.files}
    record = {"inputs": inputs, "files": stamps, "verdict": written.verdict, "notes": written.notes}
    write_atomically(_record(folder, part), json.dumps(record).encode())


def discard_report(folder: Path) -> None:
    """Delete the files of a folder's reports, but for those that the user has edited."""
    for part in "report", "profile":
        _record(folder, part).unlink(missing_ok=True)
    remove_outputs(folder)


def _record(folder: Path, part: str) -> Path:
    return folder / f".admm-cms-{part}.json"


def _stamp(file: Path) -> list[int] | None:
    try:
        status = file.stat()
    except FileNotFoundError:  # A run may be replacing it.
        return None
    return [status.st_size, status.st_mtime_ns, status.st_ino]
