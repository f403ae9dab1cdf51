"""The first promise: released calls keep working, and released seeds give the same captures."""

import json

import numpy as np
import pytest
from record import DATA, assert_still_binds, estimated, signature, simulated, trials

NUMBERS = np.load(DATA / "numbers.npz")
SIGNATURES = json.loads((DATA / "interface.json").read_text())["signatures"]
SCENES = sorted({key.split("/")[0] for key in NUMBERS})


@pytest.mark.parametrize("scene", SCENES)
def test_seeds_give_the_same_captures(scene):
    for name, value in simulated(*trials()[scene]).items():
        np.testing.assert_allclose(value, NUMBERS[f"{scene}/simulated/{name}"], 1e-9, err_msg=name)


@pytest.mark.parametrize("scene", SCENES)
def test_functions_give_the_same_numbers(scene):
    for name, value in estimated(*trials()[scene]).items():
        # The engine works in float32, and refinement ends within 6% of a standard deviation.
        slack = 2e-3 if name in ("cms", "nomp", "cms_refined") else 1e-9
        expected = NUMBERS[f"{scene}/estimated/{name}"]
        if (scene, name) == ("dense", "bound"):  # The release left dense multipath out of it.
            assert (np.array(value) > expected).all()
        else:
            np.testing.assert_allclose(value, expected, 1e-7, slack, err_msg=name)


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_calls_still_bind(name):
    assert_still_binds(SIGNATURES[name], signature(name))
