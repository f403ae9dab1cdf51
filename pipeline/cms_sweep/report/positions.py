"""A map of the receiver, the user and the scatterers."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from admm_cms import Pose
from admm_cms.model.arrays import Array
from admm_cms.model.geometry import polar
from cms_sweep.report import canvas
from cms_sweep.report.style import styled

USER, SCATTERER = "#d55e00", "#0072b2"


def draw_positions(pose: Pose, columns: Mapping[str, Array], folder: Path) -> None:
    """Write the map of a table of `admm-cms estimate`, seen from above.

    Each place is numbered as its row, with its z if there is one, and joined up as its path ran.
    Bars reach two deviations to either side.
    """
    receiver, places = complex(pose.x_m, pose.y_m), columns["x_m"] + 1j * columns["y_m"]
    is_user, z_m = columns["role"] == "user", columns.get("z_m")
    reach = np.nanmax(np.abs(places - receiver), initial=1)
    broadside = receiver + polar(np.array([0, reach / 5]), np.array(pose.heading_deg))
    users = _users(columns, places, is_user)
    with styled():
        figure = canvas.new_figure()
        figure.set_size_inches(5, 5)
        axes = figure.add_axes((0.14, 0.17, 0.82, 0.8))
        labelled: list[complex] = []
        for row in np.flatnonzero(np.isfinite(places)):
            place = places[row]
            route = np.array([users[row], place, receiver])
            axes.plot(route.real, route.imag, color="0.75", linewidth=0.6)
            label = str(row + 1) if z_m is None else f"{row + 1} (z {z_m[row]:.1f} m)"
            line = sum(abs(place - other) < reach / 12 for other in labelled) % 4
            offset = 5, 5 - 10 * line
            axes.annotate(label, (place.real, place.imag), offset, textcoords="offset points")
            labelled.append(place)
        axes.plot(broadside.real, broadside.imag, "k--", label="broadside")
        axes.plot(pose.x_m, pose.y_m, "ks", markersize=7, label="receiver")
        axes.plot(users.real, users.imag, "*", color=USER, markersize=13, label="user")
        others = places[~is_user]
        axes.plot(others.real, others.imag, "o", color=SCATTERER, label="scatterers")
        if "user_x_m" in columns:
            _draw_deviations(axes, columns, reach)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.margins(0.05 if z_m is None else 0.2)  # Room for the labels
        axes.set_aspect("equal", "datalim")
        figure.legend(loc="lower center", ncols=4, handlelength=2)
        canvas.save(figure, folder, "positions")


def _users(columns: Mapping[str, Array], places: Array, is_user: Array) -> Array:
    """For each row, the place of its snapshot's user."""
    if "user_x_m" in columns:
        return np.asarray(columns["user_x_m"] + 1j * columns["user_y_m"])
    snapshot = columns.get("snapshot", np.zeros(places.size))
    of_snapshot = dict(zip(snapshot[is_user], places[is_user], strict=True))
    return np.array([of_snapshot[number] for number in snapshot], complex)


def _draw_deviations(axes: Axes, columns: Mapping[str, Array], reach: float) -> None:
    """The bars, and the way that the user faces."""
    if not np.isfinite(columns["user_x_m"]).any():
        axes.text(0.5, 0.9, "The paths give no position.", ha="center", transform=axes.transAxes)
        return
    for start, color in ("", SCATTERER), ("user_", USER):
        x, y, x_std, y_std = (columns[f"{start}{n}_m"] for n in ("x", "y", "x_std", "y_std"))
        x_bar, y_bar = (np.minimum(2 * std, reach) for std in (x_std, y_std))
        axes.errorbar(x, y, y_bar, x_bar, "none", ecolor=color, elinewidth=0.8)
    user = columns["user_x_m"] + 1j * columns["user_y_m"]
    facing = np.array([user, user + polar(np.array(reach / 8), columns["user_heading_deg"])])
    axes.plot(facing.real, facing.imag, "--", color=USER)
