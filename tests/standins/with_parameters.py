"""Users' methods whose errors are known, for the scene `TRUTH`."""

from dataclasses import replace

import numpy as np

from admm_cms import Channel, Estimate, declare

ANGLE_DEG, DELAY_NS = np.array([-20.0, 30]), np.array([30.0, 70])
ELEVATION_DEG, RANGE_M = np.array([10.0, -25]), np.array([3.0, 6])


def scene(system, rng):
    phases = np.exp(2j * np.pi * rng.random(2))
    return Channel(ANGLE_DEG, DELAY_NS, phases, RANGE_M, elevation_deg=ELEVATION_DEG)


def seen(capture):
    """The true directions, as this capture's array reports them."""
    angle_deg, elevation_deg = capture.view.seen(ANGLE_DEG, ELEVATION_DEG)
    return Estimate(angle_deg, DELAY_NS, [1, 0.5], elevation_deg=elevation_deg)


@declare(gives=["elevation_deg", "range_m"])
def off(capture, elevation_deg=0.5, ranges_m=(3.25, np.inf)):
    """Wrong by `elevation_deg`, and by a quarter of a metre in the one range that it measures."""
    paths = replace(seen(capture), range_m=ranges_m)
    if paths.elevation_deg is None:
        return paths
    return replace(paths, elevation_deg=paths.elevation_deg + elevation_deg)


def level(capture):
    return replace(seen(capture), elevation_deg=None)


@declare(needs=["uniform_line"])
class ForLines:
    def __call__(self, capture):
        return level(capture)


@declare()
def declared_level(capture):
    return level(capture)


def top_row(capture, rng, chance=1):
    """Leaves a line of a panel."""
    if rng.random() >= chance:
        return capture
    bands = []
    for band in capture.bands:
        is_top = band.position_m[:, 2] == band.position_m[:, 2].max()
        bands.append(replace(band, y=band.y * is_top[:, None]))
    return replace(capture, bands=bands)


def hundred(estimate, truth, capture):
    return 100.0
