"""The threshold and the tolerances of each cell.

They follow from the manifest. Each cell has them too, because a dataset that a user has joined
from several sweeps keeps the attributes of only the first.
"""

import numpy as np

from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.variables import DONE, SCORED_THRESHOLD, Cells, scored_tolerance


def scored_with(manifest: Manifest, point: Point, status: np.ndarray, rows: list[int]) -> Cells:
    """Those variables of some methods x trials at a point. `rows` are the methods' indices."""
    tolerance = manifest.tolerance_at(point)
    values = {SCORED_THRESHOLD: manifest.thresholds(point)[rows, None]}
    for parameter in manifest.layout.parameters:
        values[scored_tolerance(parameter)] = getattr(tolerance, parameter.name) or np.nan
    return {name: np.where(status == DONE, value, np.nan) for name, value in values.items()}
