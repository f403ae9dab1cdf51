"""The places that `admm-cms estimate` gives: by `locate`, or with `user.*` by `locate_user`."""

import inspect
from typing import NamedTuple

import numpy as np

from admm_cms import Estimate, Fix, Pose, locate, locate_user
from admm_cms.model.arrays import Array
from admm_cms.model.geometry import clock_error_ns
from admm_cms.positioning.settings import UserSettings

AXES = "xyz"


class Places(NamedTuple):
    """Columns with a value for each path, and the lines to say about them."""

    columns: dict[str, Array]
    remarks: list[str]


def places_of(estimate: Estimate, pose: Pose, user: UserSettings) -> Places:
    """Each path's place and role. The direct path's place is the user's."""
    if not user.is_set:
        return Places(_located(estimate, pose), _clock_warnings(estimate))
    fix = locate_user(estimate, pose, **user.told()._asdict())
    is_direct = np.isin(fix.role, ["direct", "obstructed"])
    place_m = np.where(is_direct[:, None], fix.position_m, fix.scatterer_m)
    std_m = np.where(is_direct[:, None], fix.position_std_m, fix.scatterer_std_m)
    columns = {f"{axis}_m": place_m[:, k] for k, axis in enumerate(AXES)}
    columns["role"] = np.where(is_direct, "user", fix.role)
    columns |= {f"{axis}_std_m": std_m[:, k] for k, axis in enumerate(AXES)}
    columns |= {name: np.full(len(estimate), value) for name, value in _of_user(fix).items()}
    if fix.missing:
        return Places(columns, [f"warning: there is no position: {fix.missing}"])
    return Places(columns, [_in_words(fix), *(f"warning: {text}" for text in fix.warnings)])


def _of_user(fix: Fix) -> dict[str, float]:
    return {
        **{f"user_{axis}_m": fix.position_m[k] for k, axis in enumerate(AXES)},
        **{f"user_{axis}_std_m": fix.position_std_m[k] for k, axis in enumerate(AXES)},
        "clock_offset_ns": fix.clock_offset_ns,
        "clock_offset_std_ns": fix.clock_offset_std_ns,
        "user_heading_deg": fix.heading_deg,
        "user_heading_std_deg": fix.heading_std_deg,
    }


def _in_words(fix: Fix) -> str:
    rows = [
        *zip(AXES, fix.position_m, fix.position_std_m, "mmm", strict=True),
        ("clock offset", fix.clock_offset_ns, fix.clock_offset_std_ns, "ns"),
        ("heading", fix.heading_deg, fix.heading_std_deg, "degrees"),
    ]
    return "user: " + ", ".join(
        f"{name} {value:.3f}{f' +/- {std:.2g}' if std else ''} {unit}"
        for name, value, std, unit in rows
        if np.isfinite(value)
    )


def _located(estimate: Estimate, pose: Pose) -> dict[str, Array]:
    taken = inspect.signature(locate).parameters
    given = {name: values for name, values in estimate.columns().items() if name in taken}
    places = locate(pose=pose, **given)
    roles = np.full(len(estimate), "scatterer", "T")
    roles[np.argsort(estimate.delay_ns, kind="stable")[:1]] = "user"
    return {f"{axis}_m": m for axis, m in zip(AXES, places.T, strict=False)} | {"role": roles}


def _clock_warnings(estimate: Estimate) -> list[str]:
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
            "wrong: they need a receiver that is synchronised with the user, or "
            "user.clock_known=false"
        ]
    return []
