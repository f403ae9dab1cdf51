"""What an estimator says of itself: what it needs of a capture, and what it gives."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from admm_cms.model.band import Band
from admm_cms.model.capture import Capture, list_ghz
from admm_cms.model.directions import View
from admm_cms.model.errors import InputError, require
from admm_cms.model.grid import Grid, check_cells, check_window, without_delays
from admm_cms.model.parameters import DEPARTURE, PARAMETERS, SPEED

Estimator = TypeVar("Estimator", bound=Callable[..., Any])
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
SINGLE_TONE = "single_tone"
_ANY_ARRAY = "nomp, robust and sage take any array"


def _check_line(capture: Capture, grid: Grid) -> None:
    require(
        not capture.view.sees_elevation,
        f"the antennas must lie on a level line along y, and these do not. {_ANY_ARRAY}",
    )


def _check_uniform_line(capture: Capture, grid: Grid) -> None:
    for band in capture.bands:
        is_line = band.layout is not None and len(band.layout.index) == 1
        require(is_line, f"it needs a uniform line of antennas, but {_array_of(band)}")


def _check_uniform_panel(capture: Capture, grid: Grid) -> None:
    for band in capture.bands:
        require(band.layout, f"it needs a uniform line or panel of antennas, but {_array_of(band)}")
    require(
        _faces_x(capture.view),
        "it needs a uniform line or panel of antennas, but those that hold data lie neither along "
        f"y or z nor in their plane. {_ANY_ARRAY}",
    )
    if capture.tx_view is not None:
        require(
            all(band.tx_layout for band in capture.bands) and _faces_x(capture.tx_view),
            "it needs the user's antennas on a uniform line along y or z, or on a uniform panel in "
            "their plane, and these are not. nomp and robust take any array",
        )


def _faces_x(view: View) -> bool:
    axes = abs(view.axes)
    return bool(axes[:, 0].max() < 0.05 and (len(axes) == 2 or axes.max() > 0.999))


def _array_of(band: Band) -> str:
    shape = "an irregular array"
    if band.layout is not None:
        shape = "a panel of {} rows x {} antennas".format(*band.layout.index.shape)
    return f"the band at {list_ghz([band.carrier_hz])} has {shape}. {_ANY_ARRAY}"


NEEDS: dict[str, Callable[[Capture, Grid], None]] = {
    "line": _check_line,
    "uniform_line": _check_uniform_line,
    "uniform_panel": _check_uniform_panel,
    "grid_cells": check_cells,
    "delay_window": check_window,
}
"""Each need, and the check that refuses a capture or a grid that does not meet it."""
GIVES = (*(parameter.name for parameter in PARAMETERS), "grid_points", "profile", SINGLE_TONE)
BOUNDS = ("free", "coherent")


@dataclass(frozen=True)
class Declaration:
    """The arguments of `declare`. `gives` includes the parameters that every estimate has."""

    needs: frozenset[str]
    gives: frozenset[str]
    bound: str = "free"

    def check(self, capture: Capture, grid: Grid) -> None:
        """Refuse a capture or a grid that does not meet the needs."""
        capture = self.seen(capture)
        if not capture.sees_delay:
            require(
                SINGLE_TONE in self.gives,
                "it needs two or more subcarriers, and this capture has a single tone: nomp, "
                "robust, music and bartlett give the angles",
            )
            grid = without_delays(grid)
        for need, check in NEEDS.items():
            if need in self.needs:
                check(capture, grid)

    def seen(self, capture: Capture) -> Capture:
        """The capture with plain snapshots along each axis whose parameter is not given."""
        if SPEED.name in self.gives:
            return capture
        if DEPARTURE.name not in self.gives or capture.tx_view is None:
            return capture.flattened()
        if capture.bands[0].snapshot_time_s is None:
            return capture
        bands = tuple(replace(band, snapshot_time_s=None) for band in capture.bands)
        return replace(capture, bands=bands)


def declare(
    *,
    needs: Iterable[str] = (),
    gives: Iterable[str] = (),
    reads: Paths = (),
    writes: Paths = (),
    bound: str = "free",
) -> Callable[[Estimator], Estimator]:
    """A decorator by which an estimator says what it needs and gives.

    A sweep and `admm-cms estimate` then refuse it, by name and before any work, where it does not
    fit. The function or class itself is not changed.

    Args:
        needs: Any of `line` (antennas on a level line, at any distances), `uniform_line`,
            `uniform_panel` (which a uniform line is too), `grid_cells` (a grid whose cells are few
            enough to search) and `delay_window` (a grid whose delays do not alias).
        gives: The columns that it estimates besides angle and delay, such as `elevation_deg` and
            `range_m`. Add `grid_points` if its answers are cells of the grid, and `profile` if its
            profile is worth a figure. Add `single_tone` if it gives the angles of a capture that
            has only one tone.
        reads: Files, folders or patterns such as `weights/*.npy` that its results depend on. A
            sweep hashes them with its code, as it does those among its arguments. A scene, an
            impairment or a metric may declare this and `writes` too.
        writes: Files or folders among its arguments that are no input, by their paths or by the
            arguments' names. A sweep itself notices what Python code writes.
        bound: The bound that figures draw for it: that of a `free` gain in each band, or the
            `coherent` one if it ties the bands' phases. See `bounds`.

    Returns:
        The decorator.
    """
    required = {parameter.name for parameter in PARAMETERS if parameter.is_required}
    _known("bound", [bound], BOUNDS)
    declaration = Declaration(
        _known("needs", needs, NEEDS), _known("gives", gives, GIVES) | required, bound
    )

    files = _paths("reads", reads), _paths("writes", writes)

    def decorate(estimator: Estimator) -> Estimator:
        if any(files):
            estimator.declared_files = files  # type: ignore[attr-defined]
        if (
            needs or gives or bound != "free" or not any(files)
        ):  # Files alone say nothing of what it gives.
            estimator.declaration = declaration  # type: ignore[attr-defined]
        return estimator

    return decorate


def _paths(argument: str, paths: Paths) -> tuple[str, ...]:
    listed = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    for path in listed:
        require(isinstance(path, str | os.PathLike), f"{argument} must list paths, not {path!r}")
    return tuple(map(os.fspath, listed))  # type: ignore[arg-type]


def declared_files(part: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What a function, a class, its instance or a `functools.partial` `reads` and `writes`."""
    found = getattr(getattr(part, "func", part), "declared_files", None)
    return found if isinstance(found, tuple) else ((), ())


def _known(argument: str, names: Iterable[str], choices: Iterable[str]) -> frozenset[str]:
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        require(name in choices, f"{argument} has {name!r}: choose from {', '.join(choices)}")
    return frozenset(names)


def declaration_of(estimator: object) -> Declaration | None:
    """What a function, a class, its instance or a `functools.partial` has declared, if anything."""
    found = getattr(getattr(estimator, "func", estimator), "declaration", None)
    return found if isinstance(found, Declaration) else None


def accepted(
    estimator: Callable[..., Any], capture: Capture, grid: Grid, bands_ghz: Sequence[float] | None
) -> Capture:
    """The chosen bands of a capture, if they and the grid meet an estimator's needs.

    They are as `Declaration.seen` gives them.
    """
    capture, declaration = capture.select(bands_ghz), declaration_of(estimator)
    assert declaration is not None
    capture = declaration.seen(capture)
    try:
        declaration.check(capture, grid)
    except InputError as error:
        raise InputError(f"{estimator.__name__}: {error}") from None
    return capture
