"""The trials that a summary covers, from an xarray dataset and whatever was selected of it."""

import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import xarray as xr

from admm_cms import InputError
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from cms_sweep.analysis.extending import labels_of, with_assigned_variables, with_joined_dimensions
from cms_sweep.analysis.source import Block, Source, rows_of
from cms_sweep.store import format_2
from cms_sweep.store.layout import Point
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.scored_with import scored_with
from cms_sweep.store.variables import Cells

_WANTED = "pass the dataset of cms_sweep.load or cms_sweep.run, after any .sel or .isel"


class DatasetSource(Source):
    """A store's dataset, of which the user may have selected methods, points and trials."""

    def __init__(self, ds: xr.Dataset, methods: Sequence[str] | None = None) -> None:
        require(isinstance(ds, xr.Dataset), f"this is a {type(ds).__name__}: {_WANTED}")
        require("status" in ds, f"this dataset has no `status` of single trials: {_WANTED}")
        try:
            manifest = Manifest.of_attributes(dict(ds.attrs))
        except InputError as error:
            raise InputError(f"this dataset {error}: {_WANTED}") from None
        if "estimator" in ds.dims:
            ds = ds.swap_dims(estimator="method")
        ds = ds.assign_coords({name: ds[name] for name in _unlabelled(ds, manifest)})
        manifest, on_joining = with_joined_dimensions(manifest, ds)
        manifest, on_variables = with_assigned_variables(manifest, ds)
        layout = manifest.layout
        labels = layout.coordinates()
        for name in "target", "peak":
            require(
                ds.sizes.get(name) == labels[name].size,
                f"a trial is scored on all of its {name}s: leave the dimension {name} whole",
            )
        needed = [*_NEEDED, *(f"{k}_{p.name}" for k in ("true", "peak") for p in layout.parameters)]
        needed += [
            p.named("error") for p in layout.parameters if p.is_required or manifest.version > 2
        ]
        missing = [layout.names[key] for key in needed if layout.names[key] not in ds]
        require(not missing, f"this dataset lacks {', '.join(missing)}: keep all its variables")

        stored = {name: _indices(ds, name, labels[name]) for name in ("method", *layout.dims)}
        self._numbers = labels["trial"][_indices(ds, "trial", labels["trial"])]
        present = [layout.methods[row] for row in stored["method"]]
        self._methods = rows_of(methods, present)
        rows = [stored["method"][i] for i in self._methods]
        indices = {name: stored[name] for name in layout.dims}
        super().__init__(manifest, rows, indices, self._numbers.size)
        self.notes = on_joining + on_variables
        self._keys = {name: key for key, name in layout.names.items() if name in ds}
        self._ds = ds[list(self._keys)]

    def blocks(self) -> Iterator[Block]:
        """Every point, in pieces of the store's own size. Points without trials are left out."""
        step = self.manifest.layout.block_trials
        for point in itertools.product(*(range(len(i)) for i in self.indices.values())):
            for start in range(0, self.n_trials, step):
                trials = slice(start, start + step)
                place = dict(zip(self.indices, point, strict=True))
                where = {**place, "method": self._methods, "trial": trials}
                part = self._ds.isel(where, missing_dims="ignore")
                if part.status.fillna(0).any():
                    positions = np.arange(self.n_trials)[trials]
                    cells = self._cells(part, point, trials)
                    yield Block(point, positions, self._numbers[trials], cells)

    def _cells(self, part: xr.Dataset, point: Point, trials: slice) -> Cells:
        """Plain arrays, with the dimensions that a selection dropped or moved put back."""
        layout = self.manifest.layout
        cells = layout.blank(len(self.rows), self._numbers[trials].size)
        for name, array in part.compute().data_vars.items():
            key = self._keys[str(name)]
            variable = layout.variables[key]
            # An assigned variable may be per target, or the same in all trials.
            last = [dim for dim in ("target", "peak") if dim in (variable.last, *array.dims)]
            sizes = {"trial": self._numbers[trials].size} | {d: self._ds.sizes[d] for d in last}
            if variable.per_method:
                sizes = {"method": len(self.rows)} | sizes
            elif "method" in array.dims:  # `where` spreads the truth over the methods.
                array = array.max("method")
            cells[key] = array.variable.set_dims(sizes).values
        if self.manifest.version == 2 and layout.optional:
            cells |= format_2.derived_variables(cells)
        stated = scored_with(self.manifest, self.in_sweep(point), cells["status"], self.rows)
        cells |= {key: values for key, values in stated.items() if key not in self._keys.values()}
        return cells


_NEEDED = (
    *("success", "n_detected", "n_found", "n_false", "seconds", "endfire_wraps", "peak_floor"),
    *("position_error_m", "peak_strength"),
)


def _unlabelled(ds: xr.Dataset, manifest: Manifest) -> list[Hashable]:
    """The new dimensions that have no coordinate, as `xr.concat(sweeps, "seed")` leaves them."""
    known = manifest.layout.coordinates()
    return [name for name in ds["status"].dims if name not in ds.coords and name not in known]


def _indices(ds: xr.Dataset, name: str, labels: Array) -> list[int]:
    """Where the dataset's coordinates along a dimension stand among the sweep's."""
    if name not in ds.coords:
        require(
            labels.size == 1,
            f"this dataset has lost its coordinate {name}: select with .sel or .isel, without "
            "drop=True, and do not average over it",
        )
        return [0]
    values = labels_of(ds, name)
    require(len(values) > 0, f"the selection along {name} is empty")
    # As text, so that the NaN of a null setting equals itself.
    known = {_key(label): i for i, label in enumerate(labels.tolist())}
    for value in values:
        require(
            _key(value) in known,
            f"{name}={value} is not in the sweep that this dataset's attributes describe: "
            "join sweeps with `admm-cms merge`, or along a new dimension if they have the same "
            "methods and axes. Rename methods with the option `labels`",
        )
    indices = [known[_key(value)] for value in values]
    require(len(set(indices)) == len(indices), f"the selection along {name} repeats a value")
    return indices


def _key(label: object) -> str:
    return repr(float(label)) if isinstance(label, int | float) else str(label)
