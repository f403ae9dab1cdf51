"""Results that the tasks of a job array hold, and that the store does not have yet."""

from pathlib import Path

SHARES = "array-parts"


def unmerged_shares(folder: Path) -> list[Path]:
    """Each task's own result folder."""
    return sorted((folder / SHARES).glob("trials-*"))


def unmerged_notes(folder: Path) -> list[str]:
    """What to tell a reader of the store, if there are any."""
    if not (shares := unmerged_shares(folder)):
        return []
    return [
        f"The results of {len(shares)} array task(s), in {SHARES}, are not counted until they are "
        "merged. If squeue shows no job of this sweep, give its command again."
    ]
