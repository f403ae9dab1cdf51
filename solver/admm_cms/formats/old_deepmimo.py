"""Tell the files of DeepMIMO's earlier versions, which are not read, and say what to do."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from admm_cms.formats.containers import open_container
from admm_cms.formats.text import reading
from admm_cms.model import limits
from admm_cms.model.errors import InputError, require

_FILES = r"BS[0-9]+_(UE_[0-9]+-[0-9]+|BS)\.mat|.+\.[0-9]+\.(CIR|DoA|DoD)\.mat"
_ADVICE = (
    "and only DeepMIMO 4's scenarios are read. With its Python package, get this one again by "
    "deepmimo.download(NAME), or make it from the ray tracer's output by deepmimo.convert(FOLDER). "
    "Then give the scenario's folder as scene.file"
)


def refuse_old_arrays(names: Iterable[str]) -> None:
    """Refuse a file that holds the arrays of a ray trace of DeepMIMO 1, 2 or 3."""
    tops = {name.partition("/")[0] for name in names}
    is_third = {"channels", "rx_locs"} <= tops or {"carrier_freq", "user_grids"} <= tops
    require(not is_third, f"is a ray trace of DeepMIMO 3 or 2, {_ADVICE}")
    is_first = any(re.fullmatch("(CIR|DoA|DoD|Loc|PL)_array_full", name) for name in tops)
    require(not is_first, f"is a ray trace of DeepMIMO 1 or 2, {_ADVICE}")


def refuse_old_deepmimo(source: Path) -> None:
    """Refuse such a file, or a folder that has only such files."""
    if source.is_dir():
        is_old = any(re.fullmatch(_FILES, file.name) for file in source.glob("*.mat"))
        require(
            not is_old or any(source.glob("power_t*")),
            f"{source}: is a scenario of DeepMIMO 3 or earlier, {_ADVICE}",
        )
    elif source.suffix.lower() == ".mat":
        with reading(source, limits.CAPTURE_FILE_BYTES):
            names = []
            with suppress(InputError), open_container(source) as container:
                names = list(container.entries)
            refuse_old_arrays(names)
