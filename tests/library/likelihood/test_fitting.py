from dataclasses import replace

import numpy as np
import pytest

from admm_cms import Band, Capture, Estimate, InputError
from admm_cms.likelihood.fitting import rebuild
from builders import C, gaussian, random_pilots

ANGLES, DELAYS = np.array([-31.0, 12.5]), np.array([-14.0, 47.3])


def traced(rng, ranges, squint, offsets_ns):
    """Three snapshots from distances measured antenna by antenna, and their channel."""
    x = 0.02 * (np.arange(12) - 5.5)
    tones = 7e9 + 8e6 * np.arange(-10, 10)
    channel = np.zeros((3, 12, 20), complex)
    for angle, delay, r in zip(np.radians(ANGLES), DELAYS, ranges, strict=True):
        extra = np.hypot(x + r * np.sin(angle), r * np.cos(angle)) - r
        cycles = extra[:, None] * (tones if squint else 7e9) / C
        cycles = cycles + tones * (delay + np.reshape(offsets_ns, (-1, 1, 1))) * 1e-9
        channel += gaussian(rng, 3, 1, 1) * np.exp(-2j * np.pi * cycles)
    pilots = 3 * random_pilots(rng, 20, "gaps") * rng.uniform(0.5, 1.5, 20)
    band = Band(
        y=channel * pilots,
        pilots=pilots,
        carrier_hz=7e9,
        subcarrier_spacing_hz=8e6,
        antenna_spacing_m=0.02,
        subcarrier_index=np.arange(-10, 10),
    )
    return Capture([band]), channel


@pytest.mark.parametrize("offsets", [None, [2.5], [[0, 3, -8]]])
@pytest.mark.parametrize("squint", [False, True])
@pytest.mark.parametrize("ranges", [None, [1.5, 4]])
def test_the_true_paths_give_the_channel(ranges, squint, offsets):
    capture, channel = traced(np.random.default_rng(0), ranges or [1e6] * 2, squint, offsets or 0)
    estimate = Estimate(
        ANGLES, DELAYS, range_m=ranges, beam_squint=squint, timing_offset_ns=offsets
    )
    np.testing.assert_allclose(rebuild(capture, estimate)[0], channel, atol=1e-4)


@pytest.mark.parametrize("squint", [False, True])
def test_no_path_and_coincident_paths(squint):
    capture, _ = traced(np.random.default_rng(1), [1e6] * 2, False, 0)
    assert not rebuild(capture, Estimate([], [], beam_squint=squint))[0].any()
    once, twice = (Estimate([12.5] * n, [47.3] * n, beam_squint=squint) for n in (1, 2))
    np.testing.assert_allclose(rebuild(capture, twice), rebuild(capture, once), atol=1e-3)
    with pytest.raises(InputError, match="offsets for 2 bands"):
        rebuild(capture, replace(once, timing_offset_ns=[0, 1]))
