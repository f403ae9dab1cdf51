"""Where a method of formats 1 and 2 stopped at its cap on paths, which those did not store."""

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.config.revisions import RELEASED
from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.variables import DONE, Cells

DERIVED_FROM = {"n_detected", "converged", "success"}
RAISED_CAP = 32
"""The default of the methods in `_RAISED`, in the releases."""
OLD_CAP = f"cap-{RAISED_CAP}"
"""Stands for the code of a cell that reached it."""
_RAISED = {f"admm_cms.{name}" for name in ("robust", "capon", "music", "esprit", "sage", "anm")}
_BY_NOMP = {"admm_cms.nomp", "admm_cms.cms_refined"}


def capped(manifest: Manifest, point: Point, cells: Cells) -> Array:
    """`capped`, from a block's `DERIVED_FROM`. It is not known for a user's method."""
    config = manifest.config_at(point)
    values = np.full(cells["status"].shape, np.nan, np.float32)
    for row, name in enumerate(manifest.layout.methods):
        method = config["methods"][name]
        target = str(method["_target_"])
        if target == "admm_cms.omp":
            values[row] = cells["converged"][row] == 0
        elif target.startswith("admm_cms."):
            cap = method.get("max_paths", RAISED_CAP) if target in _RAISED else np.inf
            if target in _BY_NOMP:
                cap = (config["nomp"] | method.get("nomp", {}))["max_paths"]
            is_told = config["system"].get("known_path_count") and target in _RAISED
            values[row] = (cells["n_detected"][row] >= cap) & (not is_told)
    return np.where(cells["status"] == DONE, values, np.float32("nan"))


def had_lower_cap(manifest: Manifest, point: Point, name: str, code: str) -> bool:
    """Whether a cell with this `code` had a lower cap than the same config gives today."""
    target, _, digest = code.rpartition(" ")
    is_default = "max_paths" not in manifest.config_at(point)["methods"][name]
    return target in _RAISED and digest in RELEASED[target][1] and is_default
