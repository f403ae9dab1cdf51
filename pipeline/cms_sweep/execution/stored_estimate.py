"""An estimate rebuilt from its stored peaks, which says so when it is asked for more.

The variable `returned` names the attributes that an estimate had, with a `!` before each that the
cell does not hold in full. An attribute that it does not name had its default.
"""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

import numpy as np

from admm_cms import Estimate
from admm_cms.model.arrays import Array
from admm_cms.model.estimate import OPTIONAL_PER_PATH, PER_PATH
from admm_cms.model.parameters import PARAMETERS
from cms_sweep.config.methods import Method
from cms_sweep.store.variables import RETURNED

MISSING = "!"
PROFILE = f"{MISSING}profile"
"""In `returned`, for an estimate that had a profile."""
_SCALARS = "iterations", "converged", "capped"
_NEVER_STORED = {
    field.name: field.default
    for field in fields(Estimate)
    if field.name not in (*PER_PATH, *_SCALARS, "candidates")
}
_MODEL = "model", "beam_squint", "timing_offset_ns", "warnings"
_DEVIATIONS = tuple(parameter.std for parameter in PARAMETERS if parameter.is_required)
_LOST_IN_OLD_FORMATS = {
    **{f"admm_cms.{name}": ("profile",) for name in ("cms", "bartlett", "omp", "capon", "music")},
    **{f"admm_cms.{name}": () for name in ("esprit", "sage", "anm")},
    "admm_cms.nomp": _DEVIATIONS,
    "admm_cms.cms_refined": ("profile", *_DEVIATIONS),
}
"""What these methods give, and formats 1 and 2 lack. Any other method may have given anything."""


class NotStored(BaseException):
    """A metric has read what a cell does not hold. Its `except Exception` must not hide that."""


class StoredEstimate(Estimate):
    """Reading an attribute that is not stored raises `NotStored`, and is noted in `missed`."""

    _known: dict[str, Any]
    _missing: Collection[str] = ()
    missed: list[str]

    @classmethod
    def of(
        cls, known: dict[str, Any], missing: Collection[str], missed: list[str]
    ) -> "StoredEstimate":
        """From attributes that are already checked and sorted. Others have their defaults."""
        estimate = object.__new__(cls)
        own = {"_known": known, "_missing": missing, "missed": missed}
        for name, value in (known | own).items():
            object.__setattr__(estimate, name, value)
        return estimate

    def __getattribute__(self, name: str) -> Any:
        missing = object.__getattribute__(self, "_missing")
        if name in missing or (name == "__dict__" and missing):
            self.missed.append(name if name in missing else min(missing))
            raise NotStored
        return object.__getattribute__(self, name)

    def subset(self, paths: Array | slice) -> Estimate:
        """As `Estimate.subset`, which would read every attribute."""
        if not self._missing:
            return super().subset(paths)
        self.angle_deg  # noqa: B018  Without all paths, `paths` may not fit.
        known = {k: v[paths] if k in PER_PATH else v for k, v in self._known.items()}
        return StoredEstimate.of(known, self._missing, self.missed)


def describe(estimate: Estimate, scored: Estimate, kept: int, variables: Collection[str]) -> str:
    """The value of `returned`.

    Args:
        estimate: What a method returned.
        scored: That without the true paths that are no targets. Its peaks are stored.
        kept: How many of them.
        variables: Those of the cell.
    """
    peaks = scored if scored.candidates is None else scored.candidates
    stored = {name: v[:kept] for name, v in peaks.columns().items() if f"peak_{name}" in variables}
    is_held = {
        name: name in stored and np.array_equal(values, stored[name][: len(scored)], equal_nan=True)
        for name, values in estimate.columns().items()
    }
    if estimate.candidates is not None:
        is_held["candidates"] = len(estimate.candidates) == len(peaks) <= kept
    for name, default in _NEVER_STORED.items():
        if getattr(estimate, name) is not default:
            is_held[name] = False
    return " ".join(name if held else MISSING + name for name, held in is_held.items())


def restore(cell: dict[str, Any], method: Method, has_other_paths: bool) -> StoredEstimate:
    """The estimate of a cell. `has_other_paths` says whether some true paths are no targets."""
    words = cell[RETURNED].split() or _inferred(cell, method, has_other_paths)
    missing = {word.removeprefix(MISSING) for word in words if word.startswith(MISSING)}
    missed: list[str] = []
    count = int(cell["n_detected"])
    known = {name: cell[f"peak_{name}"][:count].copy() for name in PER_PATH if name in words}
    known["iterations"] = int(cell["iterations"])
    known |= {name: bool(cell[name] == 1) for name in ("converged", "capped")}
    if "candidates" in words:
        peaks = _peaks(cell)
        unknown = {field.name for field in fields(Estimate)} - set(peaks)
        known["candidates"] = StoredEstimate.of(peaks, unknown, missed)
    return StoredEstimate.of(known, missing, missed)


def _peaks(cell: dict[str, Any]) -> dict[str, Array]:
    """The columns that have a value for every stored peak."""
    count = (~np.isnan(cell["peak_strength"])).sum()
    columns = {n: cell[f"peak_{n}"][:count].copy() for n in PER_PATH if f"peak_{n}" in cell}
    return {
        name: values
        for name, values in columns.items()
        if name not in OPTIONAL_PER_PATH or (count and not np.isnan(values).any())
    }


def _inferred(cell: dict[str, Any], method: Method, has_other_paths: bool) -> list[str]:
    """`returned` for a cell of format 1 or 2. What it leaves open counts as not stored."""
    peaks, count = _peaks(cell), cell["n_detected"]
    lost = _LOST_IN_OLD_FORMATS.get(method.target, ("profile", *_MODEL, *_DEVIATIONS))
    held, missing = list(peaks), [name for name in lost if name not in peaks]
    if has_other_paths or count > peaks["strength"].size:
        held, missing = [], [*missing, *PER_PATH]
    elif not count and method.target not in _LOST_IN_OLD_FORMATS:
        missing += [name for name in OPTIONAL_PER_PATH if name not in peaks]
    if not np.isnan(cell["peak_floor"]):
        (missing if has_other_paths or cell["peak_floor"] else held).append("candidates")
    return [*held, *(MISSING + name for name in missing)]
