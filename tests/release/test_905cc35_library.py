"""Release 905cc35: its calls and configs keep working, and its seeds give the same captures."""

import json

import numpy as np
import pytest
from record import assert_still_binds, parameters
from record_905cc35 import DATA, diagnoses, live_hashes, numbers, public

import admm_cms
from cms_sweep.config.compose import compose
from cms_sweep.config.live_code import pack
from cms_sweep.config.tree import flatten

NUMBERS = json.loads((DATA / "numbers.json").read_text(encoding="utf-8"))
INTERFACE = json.loads((DATA / "interface.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("scene", NUMBERS)
def test_captures_bounds_and_scores_are_the_same(scene):
    now = numbers(scene)
    for name, released in NUMBERS[scene].items():
        # A bound and a fit invert a matrix, which magnifies rounding.
        part = 1e-5 if name.startswith(("bound", "nmse")) else 1e-9
        floor = 1e-12 * np.abs(np.nan_to_num(released, posinf=0)).max(initial=0)
        np.testing.assert_allclose(now[name], released, part, floor, err_msg=name)


def test_diagnose_finds_the_same_faults():
    """The advice after a finding's colon may be reworded, and a fault may get further findings."""
    for fault, now in diagnoses().items():
        released = INTERFACE["diagnoses"][fault]
        assert bool(now) == bool(released), fault
        for finding in released:
            assert any(note.startswith(finding.partition(":")[0]) for note in now), (finding, now)


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_released_calls_still_bind(name):
    released = INTERFACE["signatures"][name]
    if released is None:
        owner, _, member = name.rpartition(".")
        assert member in [*dir(public(owner)), *getattr(public(owner), "__dataclass_fields__", ())]
    else:
        assert_still_binds(released, parameters(public(name)))


def test_a_users_function_keeps_its_hash_whatever_it_uses_of_the_library():
    now, released = live_hashes(), INTERFACE["live_hashes"]
    assert {name: now[name] for name in released} == released


def test_a_field_that_the_release_lacked_counts_in_that_hash_once_it_is_set():
    digests = {pack(admm_cms.System(n_rows=n_rows), "scene").digest for n_rows in (1, 2, 3)}
    assert len(digests) == 3


@pytest.mark.parametrize("choice", INTERFACE["configs"])
def test_released_keys_keep_their_values(choice):
    released, now = flatten(INTERFACE["configs"][choice]), flatten(compose([choice]).config)
    assert {key: now[key] for key in released} == released
