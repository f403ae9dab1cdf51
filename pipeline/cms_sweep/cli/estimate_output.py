"""The table and the files that `admm-cms estimate` gives."""

import inspect
from pathlib import Path

import numpy as np

from admm_cms import Capture, Estimate, Grid, Pose, bartlett, locate
from admm_cms.model.arrays import Array
from admm_cms.model.estimate import OPTIONAL_PER_PATH, PER_PATH
from admm_cms.model.geometry import clock_error_ns
from admm_cms.model.grid import drawable, profile_shape
from admm_cms.model.profiles import over_parameters, profile_axes

Columns = dict[str, Array]
_COORDINATES = ("x_m", "y_m", "z_m")


def table(estimates: dict[int | None, Estimate], pose: Pose | None) -> Columns:
    """A row for each path. The keys are snapshots, or `None` for one estimate from all.

    A column that only some of the estimates have is NaN in the others' rows.
    """
    parts = [_columns(estimate, number, pose) for number, estimate in estimates.items()]
    always = [name for name in PER_PATH if name not in OPTIONAL_PER_PATH]
    names = [*always, "snapshot", *OPTIONAL_PER_PATH, *_COORDINATES, "role"]
    return {
        name: np.concatenate([part.get(name, part["strength"] * np.nan) for part in parts])
        for name in names
        if any(name in part for part in parts)
    }


def _columns(estimate: Estimate, snapshot: int | None, pose: Pose | None) -> Columns:
    columns = estimate.columns()
    if snapshot is not None:
        columns["snapshot"] = np.full(len(estimate), snapshot)
    if pose is not None:
        taken = inspect.signature(locate).parameters
        places = locate(pose=pose, **{name: columns[name] for name in columns if name in taken})
        columns |= dict(zip(_COORDINATES, places.T, strict=False))
        roles = np.full(len(estimate), "scatterer", "T")
        roles[np.argsort(estimate.delay_ns, kind="stable")[:1]] = "user"
        columns["role"] = roles
    return columns


def position_warnings(estimate: Estimate) -> list[str]:
    """Signs that the delays are not times of flight, as positions need."""
    if not len(estimate):
        return []
    first = estimate.delay_ns.argmin()
    delay_ns = estimate.delay_ns[first]
    range_m = np.inf if estimate.range_m is None else estimate.range_m[first]
    delay_std_ns, range_std_m = (
        0.0 if values is None else values[first]
        for values in (estimate.delay_std_ns, estimate.range_std_m)
    )
    early_ns, _ = clock_error_ns(delay_ns, delay_std_ns, range_m, range_std_m)
    if early_ns:
        return [
            f"warning: the earliest path's range and delay disagree by {abs(early_ns):.3g} ns. The "
            "positions believe the range, and take the difference for an error of the clock"
        ]
    if delay_ns <= 0:
        return [
            f"warning: a delay of {delay_ns:.3g} ns is no time of flight, so the positions are "
            "wrong: they need a receiver that is synchronised with the user"
        ]
    return []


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
        x_m, y_m, is_user = columns["x_m"], columns["y_m"], columns["role"] == "user"
        draw_positions(pose, x_m, y_m, is_user, folder, columns.get("z_m"))
