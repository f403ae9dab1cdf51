"""A map of the receiver, the user and the scatterers."""

from pathlib import Path

import numpy as np

from admm_cms import Pose
from admm_cms.model.arrays import Array
from admm_cms.model.geometry import polar
from cms_sweep.report import canvas
from cms_sweep.report.style import styled


def draw_positions(
    pose: Pose, x_m: Array, y_m: Array, is_user: Array, folder: Path, z_m: Array | None = None
) -> None:
    """Each place is numbered as its row of the table, and joined up as its path ran.

    The map is seen from above. With `z_m`, each place is labelled with its height above the array.
    """
    receiver, places = complex(pose.x_m, pose.y_m), x_m + 1j * y_m
    reach = np.abs(places - receiver).max(initial=1)
    broadside = receiver + polar(np.array([0, reach / 5]), np.array(pose.heading_deg))
    with styled():
        figure = canvas.new_figure()
        figure.set_size_inches(5, 5)
        axes = figure.add_axes((0.14, 0.17, 0.82, 0.8))
        for number, place in enumerate(places, 1):
            route = np.array([*places[is_user], place, receiver])
            axes.plot(route.real, route.imag, color="0.75", linewidth=0.6)
            label = str(number) if z_m is None else f"{number} ({z_m[number - 1]:+.1f} m)"
            axes.annotate(label, (place.real, place.imag), (5, 5), textcoords="offset points")
        axes.plot(broadside.real, broadside.imag, "k--", label="broadside")
        axes.plot(pose.x_m, pose.y_m, "ks", markersize=7, label="receiver")
        axes.plot(x_m[is_user], y_m[is_user], "*", color="#d55e00", markersize=13, label="user")
        axes.plot(x_m[~is_user], y_m[~is_user], "o", color="#0072b2", label="scatterers")
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", "datalim")
        figure.legend(loc="lower center", ncols=4, handlelength=2)
        canvas.save(figure, folder, "positions")
