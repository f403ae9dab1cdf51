"""The threshold, the tolerances and the rule for targets of each cell.

They follow from the manifest. Each cell has them too, because a dataset that a user has joined
from several sweeps keeps the attributes of only the first.
"""

import json
from typing import Any

import numpy as np

from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.variables import (
    DONE,
    SCORED_TARGETS,
    SCORED_THRESHOLD,
    Cells,
    scored_tolerance,
)


def scored_with(manifest: Manifest, point: Point, status: np.ndarray, rows: list[int]) -> Cells:
    """Those variables of some methods x trials at a point. `rows` are the methods' indices."""
    tolerance = manifest.tolerance_at(point)
    values: dict[str, Any] = {SCORED_THRESHOLD: manifest.thresholds(point)[rows, None]}
    for parameter in manifest.layout.parameters:
        values[scored_tolerance(parameter)] = getattr(tolerance, parameter.name) or np.nan
    cells = {name: np.where(status == DONE, value, np.nan) for name, value in values.items()}
    rule = manifest.config_at(point)["scene"].get("scoring")
    text = np.array(json.dumps(_as_floats(rule), sort_keys=True) if rule else "", "T")
    return cells | {SCORED_TARGETS: np.where(status == DONE, text, "")}


def _as_floats(rule: Any) -> Any:
    """So that 20 and 20.0 are the same text."""
    if not isinstance(rule, dict):
        return rule
    return {key: float(value) if type(value) is int else value for key, value in rule.items()}
