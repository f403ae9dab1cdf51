"""`cms_sweep.load`: a store as an xarray dataset."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from cms_sweep.console import say
from cms_sweep.store.copying import moved
from cms_sweep.store.method_labels import allow_both_labels
from cms_sweep.store.results import Store, shapes
from cms_sweep.store.survey import marks_of
from cms_sweep.store.variables import units_of

IN_MEMORY_BYTES = 2**30


def load(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Every trial of a sweep, finished or not. No code from the folder is run.

    Args:
        folder: The sweep's `output`, or the `results.zarr` in it.

    Returns:
        A dataset over `method`, `power_dbm` or `snr_db`, any further axes, and `trial`. Select a
        method with `sel(estimator=NAME)`. Cells that were not run are NaN. Up to 1 GiB is read
        into memory, so that later runs do not change it. A larger store is read as it is used.
    """
    return Store.open(Path(folder).expanduser()).read_steadily(_dataset)


def _dataset(store: Store) -> xr.Dataset:
    layout = store.layout
    size = sum(8 * np.prod(shape) for _, shape, _ in shapes(layout).values())
    dataset = _in_memory(store) if size <= IN_MEMORY_BYTES else _lazy(store)
    dataset.coords["estimator"] = "method", dataset["method"].values
    allow_both_labels()
    for mark in marks_of(store):
        say(f"warning: {mark.note}")
    if store.damaged:
        say(f"warning: {len(store.damaged)} damaged chunk(s) hold no results: run the sweep again")
    return dataset


def _in_memory(store: Store) -> xr.Dataset:
    """Through the store's own reader, which knows every format and checks every chunk."""
    layout, variables = store.layout, {}
    for name, (dims, shape, _) in shapes(layout).items():
        variable = layout.variables[name]
        attributes = {"units": variable.units, "long_name": variable.long_name}
        variables[name] = dims, np.full(shape, variable.fill, variable.dtype), attributes
    for batch in moved(store, layout):
        index: tuple[Any, ...] = (*batch.point, slice(batch.trials[0], batch.trials[-1] + 1))
        for name, variable in layout.variables.items():
            values = variables[name][1]
            values[(slice(None), *index) if variable.per_method else index] = batch.cells[name]
    coordinates = {
        name: (name, _plain(labels), {"units": units_of(name), "long_name": name})
        for name, labels in layout.coordinates().items()
    }
    plain = {
        layout.names[name]: (dims, _plain(values), attrs)
        for name, (dims, values, attrs) in variables.items()
    }
    attributes = store.manifest.attributes() | {"versions": store.versions}
    del attributes["coordinates"]
    return xr.Dataset(plain, coordinates, attributes)


def _plain(values: np.ndarray) -> np.ndarray:
    """Text as Python strings, which pandas and netCDF take."""
    return values.astype(object) if values.dtype.kind == "T" else values


def _lazy(store: Store) -> xr.Dataset:
    return xr.open_zarr(LocalStore(store.path, read_only=True))
