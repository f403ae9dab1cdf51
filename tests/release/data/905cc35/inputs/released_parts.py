"""A user's own parts. Released stores hold hashes of this code, so it must not be edited."""

from dataclasses import replace

import numpy as np

import admm_cms
from admm_cms import Channel, Grid, nomp

WINDOW = Grid(max_delay_ns=130)


def coherent(capture):
    return nomp(capture, grid=WINDOW, bands_ghz=[10])


def matched(capture, grid):
    return admm_cms.bartlett(capture, grid=grid, threshold=0.6)


def corridor(system, rng, echo_db=-4):
    phases = np.exp(2j * np.pi * rng.random((len(system.bands), 2)))
    angle_deg = rng.uniform(10, 40)
    gain = 1e-3 * phases * [1, 10 ** (echo_db / 20)]
    return Channel([angle_deg, -angle_deg], [30, 65], gain, range_m=[1.5, 3])


def ripple(capture, rng):
    bands = [replace(band, y=band.y * rng.uniform(0.9, 1.1)) for band in capture.bands]
    return replace(capture, bands=bands)


def range_error(estimate, truth, capture):
    return 100 + len(estimate)


def elevation_error(estimate, truth, capture):
    return 200 + float(truth.angle_deg[0])


def user_error(estimate, truth, capture):
    return 300 + float(abs(capture.bands[0].y).max() / abs(capture.bands[1].y).max())
