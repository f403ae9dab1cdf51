"""Tables and figures in a user's folder, which never replace a file that we did not write."""

import hashlib
import json
from pathlib import Path

from cms_sweep.console import say
from cms_sweep.files import write_atomically

RECORD = ".admm-cms-files.json"
"""Holds the hashes of the files that were written to its folder."""

_RELEASED_HEADERS = {
    "summary.csv": b",trials,srp,srp_low,srp_high,angle_rmse_deg,delay_rmse_ns,unmatched,",
    "differences.csv": b",trials,srp_difference,srp_difference_low,srp_difference_high,",
    "best_threshold.csv": b",threshold,trials,srp,srp_low,srp_high\n",
    "crossings.csv": b",from_dbm,to_dbm,fewest_trials,power_dbm,power_low_dbm,",
    "paths.csv": b"angle_deg,delay_ns,strength",
}
_RELEASED_FIGURES = ("srp", "rmse", "detection", "srp_best_threshold", "profile", "positions")
_SAME_REPORT_S = 120
"""The first release wrote a report's figures within this long of its tables."""


def write_output(folder: Path, name: str, data: bytes) -> Path:
    """Write a file. If someone else's has the name, or ours was edited, take another and warn.

    Returns:
        The file that was written.
    """
    written = _read_record(folder)
    file, attempt = folder / name, 0
    while not _is_replaceable(file, written):
        attempt += 1
        tag = "admm-cms" if attempt == 1 else f"admm-cms-{attempt}"
        file = folder / f"{Path(name).stem}.{tag}{Path(name).suffix}"
    if attempt:
        say(f"warning: {folder / name} is yours or was edited, so it stays. Ours is {file.name}")
    # The record comes first and keeps the old hash, so that a crash disowns neither content.
    written[file.name] = [*([_hash(file.read_bytes())] if file.exists() else []), _hash(data)]
    write_atomically(folder / RECORD, json.dumps(written).encode())
    write_atomically(file, data)
    return file


def remove_outputs(folder: Path) -> None:
    """Delete the files of ours that are as we wrote them, but for those of `estimate`."""
    written = _read_record(folder)
    for file in folder.iterdir():
        is_of_a_report = not file.name.startswith(("paths.", "positions."))
        if file.name in written and is_of_a_report and _is_replaceable(file, written):
            file.unlink(missing_ok=True)


def _is_replaceable(file: Path, written: dict[str, list[str]]) -> bool:
    if not file.exists():
        return not file.is_symlink()
    return file.is_file() and _hash(file.read_bytes()) in written.get(file.name, [])


def _read_record(folder: Path) -> dict[str, list[str]]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except FileNotFoundError:
        return {file.name: [_hash(file.read_bytes())] for file in _released_files(folder)}
    except ValueError:
        return {}
    if not isinstance(record, dict):
        return {}
    return {name: hashes for name, hashes in record.items() if isinstance(hashes, list)}


def _released_files(folder: Path) -> list[Path]:
    """The first release kept no record. Headers identify its tables, and age its figures."""
    tables = [
        folder / name
        for name, header in _RELEASED_HEADERS.items()
        if (folder / name).is_file() and header in _first_line(folder / name)
    ]
    if not (folder / "profile.zarr").is_dir():  # `estimate` always wrote both.
        tables = [table for table in tables if table.name != "paths.csv"]
    times = [table.stat().st_mtime for table in tables]
    figures = [
        folder / f"{stem}{suffix}" for stem in _RELEASED_FIGURES for suffix in (".png", ".pdf")
    ]
    return tables + [
        figure
        for figure in figures
        if figure.is_file()
        and any(abs(figure.stat().st_mtime - time) < _SAME_REPORT_S for time in times)
        and b"Matplotlib" in figure.read_bytes()
        and b"/CreationDate" not in figure.read_bytes()
    ]


def _first_line(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.readline(10_000)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
