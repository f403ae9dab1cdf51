"""Compile the iterations once per version and CPU, however many processes start together.

Numba's own cache sits beside the source, which may be read-only, and it misses changes to functions
in other files. So each combination of source, Numba, CPU and precision gets a folder of its own in
the user's cache. All who write there write the same files, each by a rename, so no lock is needed,
and some file systems have none. A marker only spares the others from compiling as well.
"""

import hashlib
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from admm_cms.estimators.cms.tuned.iterate import iterate
from admm_cms.estimators.cms.tuned.simd import KERNEL_OPTIONS, TARGET

HEARTBEAT_S = 0.25
SILENCE_S = 4.0
"""A marker that has not changed for this long was left by a process that died."""
LONGEST_WAIT_S = 90.0
LOCATOR = f"{__package__}.cache_locator.Locator"

_loaded: dict[type, Any] = {}
_loading = threading.Lock()


def compiled_iterate(dtype: type, arguments: tuple[Any, ...]) -> Any:
    """`iterate` as machine code, for arguments like these in this precision."""
    with _loading:
        if dtype not in _loaded:
            signature = tuple(numba.typeof(argument) for argument in arguments)
            try:
                _loaded[dtype] = _through_cache(signature, cache_folder(dtype))
            except Exception as error:  # No home folder, a full disk, or a Numba that has changed.
                _loaded[dtype] = numba.njit(signature, **KERNEL_OPTIONS)(iterate)
                logging.getLogger(__name__).warning(
                    "cms is compiled anew in each process, because Numba %s cannot cache it "
                    "(%s: %s). The results are the same",
                    numba.__version__,
                    type(error).__name__,
                    error,
                )
        return _loaded[dtype]


def cache_folder(dtype: type) -> Path:
    """This build's folder, under NUMBA_CACHE_DIR, XDG_CACHE_HOME or ~/.cache."""
    if TARGET is None:
        raise RuntimeError("the CPU that it compiles for is unknown")
    build = (TARGET, numba.__version__, sys.version, np.dtype(dtype).name)
    digest = hashlib.sha256(ascii(build).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(root).expanduser() / "admm-cms" / digest.hexdigest()[:20]


def _through_cache(signature: tuple[Any, ...], folder: Path) -> Any:
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.rglob("*.nbc")):
        with taking_turns(folder / "compiling"):
            return _load_or_compile(signature, folder)
    try:
        return _load_or_compile(signature, folder)
    except Exception:  # A damaged cache file can raise anything while it is unpickled.
        for file in folder.rglob("*.nb[ci]"):
            file.unlink(missing_ok=True)
        return _load_or_compile(signature, folder)


def _load_or_compile(signature: tuple[Any, ...], folder: Path) -> Any:
    config: Any = numba.config
    before = config.CACHE_DIR, getattr(config, "CACHE_LOCATOR_CLASSES", "")
    config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder), LOCATOR
    try:
        return numba.njit(signature, cache=True, **KERNEL_OPTIONS)(iterate)
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before


@contextmanager
def taking_turns(marker: Path) -> Iterator[None]:
    """Let the first process go ahead, and the others when it has finished or fallen silent."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        _wait_for(marker)
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(HEARTBEAT_S):
            with suppress(OSError):
                marker.write_bytes(os.urandom(8))

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        finished.set()
        heart.join()
        with suppress(OSError):
            marker.unlink()


def _wait_for(marker: Path) -> None:
    """Watch the marker's content, since the clocks of two machines may differ."""
    started = changed = time.monotonic()
    seen = b""
    while time.monotonic() < min(changed + SILENCE_S, started + LONGEST_WAIT_S):
        try:
            content = marker.read_bytes()
        except OSError:
            return
        if content != seen:
            seen, changed = content, time.monotonic()
        time.sleep(HEARTBEAT_S)
