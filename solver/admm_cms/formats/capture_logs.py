"""From the fields of a MATLAB log to a capture's arrays. The log's entries are the snapshots."""

from collections import Counter
from typing import Any

import numpy as np

from admm_cms.formats.containers.logs import Log
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.band_arrays import TIMES
from admm_cms.model.errors import InputError, require


def has_a_band_in_each(arrays: dict[str, Any]) -> bool:
    """Whether each entry of `y` is a matrix with a carrier of its own, and so is a band."""
    y, carriers = arrays["y"], arrays.get("carrier_hz", arrays.get("frequency_hz"))
    if not isinstance(y, Log) or carriers is None or not 1 < len(y) <= limits.BANDS:
        return False
    entries = carriers if isinstance(carriers, list) else np.ravel(carriers)
    is_own = isinstance(carriers, Log) or "carrier_hz" in arrays
    n_distinct = len({np.asarray(entry).tobytes() for entry in entries})
    return is_own and y[0].ndim == 2 and n_distinct == len(y)


def joined(role: str, log: Log) -> Array:
    """The one array that a log's field gives for a role."""
    stack = _stacked(role, log)
    if role == "y":
        return stack
    is_lost = np.array([not entry.size for entry in log])
    if role == TIMES:
        require(not is_lost.any(), f"{role} is empty in entry {is_lost.argmax()} of the log")
        return stack
    stack = stack[~is_lost]
    if role == "noise_var":
        return stack.mean(axis=0)
    require(
        np.array_equal(stack, np.broadcast_to(stack[0], stack.shape), equal_nan=True),
        f"{role} changes from one entry of the log to the next, but the snapshots must share it: "
        f"keep the entries of one kind, or give its value with capture.{role}",
    )
    return stack[0]


def _stacked(role: str, log: Log) -> Array:
    """The entries along a first axis. An empty one is a lost packet, and becomes NaN."""
    shapes = Counter(entry.shape for entry in log if entry.size)
    require(shapes, f"{role} is empty in every entry of the log")
    shape, count = shapes.most_common(1)[0]
    for k, entry in enumerate(log):
        if entry.size and entry.shape != shape:
            raise InputError(
                f"{role} has shape {shape} in {count} of the log's entries, but {entry.shape} in "
                f"entry {k}, counted from 0: keep the packets of one shape"
            )
    limits.within(f"values in {role}", len(log) * float(np.prod(shape)), limits.SAMPLES)
    lost = np.full(shape, np.nan)
    return np.array([entry if entry.size else lost for entry in log])
