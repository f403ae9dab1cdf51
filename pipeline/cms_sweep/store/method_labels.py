"""Lets `sel` take both `method` and `estimator`, as `ds.sel(other.coords)` gives it.

`estimator` is a second coordinate of `method`, because `sel(method=...)` is an option of xarray's.
xarray refuses labels for two coordinates of one dimension, also where they agree. Its own ways to
change that break scripts: a shared index aligns with no plain `method` index, an index on
`estimator` alone is not reordered by `reindex`, and a subclass of `Dataset` never tests equal to a
dataset. So `sel` is wrapped, and only a call that xarray would refuse is changed.
"""

from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any

import numpy as np
import xarray as xr


@cache
def allow_both_labels() -> None:
    """Wrap `sel` of datasets and of arrays, once."""
    for kind in xr.Dataset, xr.DataArray:
        kind.sel = _taking_both(kind.sel)  # type: ignore[method-assign]


def _taking_both(sel: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(sel)
    def wrapped(self: Any, indexers: Any = None, *options: Any, **keys: Any) -> Any:
        if _says_it_twice(self, indexers):
            indexers = {name: indexers[name] for name in indexers if name != "estimator"}
        return sel(self, indexers, *options, **keys)

    return wrapped


def _says_it_twice(data: xr.Dataset | xr.DataArray, indexers: Any) -> bool:
    return (
        isinstance(indexers, Mapping)
        and all(name in indexers and name in data.coords for name in ("method", "estimator"))
        and data["estimator"].dims == ("method",)
        and np.array_equal(data["method"], data["estimator"])
        and np.array_equal(indexers["method"], indexers["estimator"])
    )
