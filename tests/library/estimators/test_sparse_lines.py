"""Lines whose antennas are so far apart that several directions look the same."""

import numpy as np
import pytest

from admm_cms import Capture, robust
from builders import C, gaussian


@pytest.mark.parametrize("angle_deg", [-11.7, 11.0, 11.4, 11.7, 11.8])
def test_a_lobe_just_past_endfire_does_not_hold_the_path(angle_deg):
    cycles = np.add.outer(1.66 * np.sin(np.radians(angle_deg)) * np.arange(2), 0.03 * np.arange(4))
    y = np.exp(-2j * np.pi * cycles) + 0.03 * gaussian(np.random.default_rng(0), 2, 4)
    plan = {"carrier_hz": 866e6, "subcarrier_spacing_hz": 6e5}
    found = robust(Capture.from_arrays(y, antenna_spacing_m=1.66 * C / 866e6, **plan))
    assert found.angle_deg == pytest.approx([angle_deg], abs=0.5)
