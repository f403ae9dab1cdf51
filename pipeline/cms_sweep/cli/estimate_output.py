"""The table and the files that `admm-cms estimate` gives."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from admm_cms import Capture, Estimate, Grid, Pose, bartlett
from admm_cms.model.arrays import Array
from admm_cms.model.estimate import OPTIONAL_PER_PATH, PER_PATH
from admm_cms.model.grid import drawable, profile_shape
from admm_cms.model.parameters import parameters_of
from admm_cms.model.profiles import over_parameters, profile_axes

Columns = dict[str, Array]
_THREE_COLUMNS = "admm_cms.nomp", "admm_cms.cms_refined"


def table(estimates: dict[int | None, Estimate], places: dict[int | None, Columns]) -> Columns:
    """A row for each path. The keys are snapshots, or `None` for one estimate from all.

    A column that only some of the estimates have is NaN in the others' rows.
    """
    parts = [_columns(e, number) | places.get(number, {}) for number, e in estimates.items()]
    always = [name for name in PER_PATH if name not in OPTIONAL_PER_PATH]
    names = [
        *always,
        "snapshot",
        *OPTIONAL_PER_PATH,
        *(name for part in places.values() for name in part),
    ]
    return {
        name: np.concatenate([part.get(name, part["strength"] * np.nan) for part in parts])
        for name in names
        if any(name in part for part in parts)
    }


def as_released(estimate: Estimate, target: str) -> Estimate:
    """`nomp`'s paths on a line without their deviations: scripts count on those three columns."""
    found = parameters_of(estimate)
    if target not in _THREE_COLUMNS or any(not parameter.is_required for parameter in found):
        return estimate
    absent: dict[str, Any] = {parameter.std: None for parameter in found}
    return replace(estimate, **absent)


def _columns(estimate: Estimate, snapshot: int | None) -> Columns:
    columns = estimate.columns()
    if snapshot is not None:
        columns["snapshot"] = np.full(len(estimate), snapshot)
    return columns


def save_pictures(
    folder: Path,
    name: str,
    profile: Array | None,
    capture: Capture,
    grid: Grid,
    columns: Columns,
    pose: Pose | None,
) -> None:
    """Save and draw the method's profile, or else Bartlett's, with the paths on it."""
    # Matplotlib and Zarr would double the time of a plain estimate.
    from cms_sweep.report.positions import draw_positions
    from cms_sweep.report.profiles import draw_profiles
    from cms_sweep.store.profiles import Profiles, save_profiles

    grid, source = drawable(capture, grid), name
    if profile is None or np.shape(profile) != profile_shape(capture, grid):
        profile, source = bartlett(capture, grid=grid).profile, "bartlett"
    assert profile is not None
    axes = profile_axes(capture, grid)
    unknown = np.full(len(columns["strength"]), np.nan)  # For an axis that the method leaves out
    profiles = Profiles(
        np.array([source], "T"),
        axes,
        over_parameters(np.asarray(profile), capture, grid)[None],
        dict.fromkeys(axes, unknown) | dict(columns),
        {"paths": f"paths found by {name}"},
    )
    save_profiles(folder, profiles)
    draw_profiles(profiles, folder)
    if pose is not None:
        draw_positions(pose, columns, folder)
