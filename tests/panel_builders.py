"""Captures on any array, written out from the conventions and not by the library's response."""

import numpy as np

from admm_cms import Band, Capture


def panel(n_rows, n_columns, across=0.5, up=0.5):
    """Antennas x 3, in wavelengths."""
    rows, columns = np.divmod(np.arange(n_rows * n_columns), n_columns)
    return np.column_stack([0 * rows, -across * columns, -up * rows])


def unit(angle_deg, elevation_deg):
    azimuth, elevation = np.radians(angle_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def capture_on(arrays, paths, noise=0.0, n_tones=24, seed=0, absent=()):
    """A band for each array. A path is its azimuth, elevation, delay and gain."""
    rng, bands = np.random.default_rng(seed), []
    for k, array in enumerate(arrays):
        carrier_hz, spacing_hz = 7e9 + 3e9 * k, 5e6 + 1e6 * k
        y = noise * (rng.normal(size=(len(array), n_tones, 2)) @ [1, 1j])
        for angle_deg, elevation_deg, delay_ns, gain in paths:
            turns = (array @ unit(angle_deg, elevation_deg))[:, None] + rng.uniform()
            turns = turns - spacing_hz * np.arange(n_tones) * delay_ns * 1e-9
            y += gain * np.exp(2j * np.pi * turns)
        y[list(absent)] = 0
        pilots = 1j ** rng.integers(4, size=n_tones)
        band = Band(
            y=y * pilots,
            pilots=pilots,
            carrier_hz=carrier_hz,
            subcarrier_spacing_hz=spacing_hz,
            antenna_position_m=array * 299_792_458 / carrier_hz,
        )
        bands.append(band)
    return Capture(bands)
