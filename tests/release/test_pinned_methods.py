"""Each built-in method gives the results of its revision, which changes only when they do."""

import shutil
from dataclasses import replace

import pins
import pytest
from record_methods import record

import admm_cms
from cms_sweep.config.compose import compose
from cms_sweep.config.revisions import RELEASED, REVISIONS

NUMBERS = {
    target.removeprefix("admm_cms."): pins.number_of(revision)
    for target, revision in REVISIONS.items()
}
ADVICE = "run `python tests/release/record_methods.py {}`, and enter the line that it prints"


@pytest.mark.parametrize(
    ("name", "case"),
    [(name, case) for name in NUMBERS for case in pins.pinned(name, NUMBERS[name])],
)
def test_a_method_gives_its_pinned_results(name, case):
    pins.assert_holds(name, pins.result(name, case), pins.pinned(name, NUMBERS[name])[case])


def test_every_built_in_method_has_a_revision():
    for definition in compose([]).config["methods"].values():
        target = definition["_target_"]
        assert target in REVISIONS, ADVICE.format(target.removeprefix("admm_cms."))


@pytest.mark.parametrize(("name", "number"), NUMBERS.items())
def test_a_revision_names_its_pins(name, number):
    assert REVISIONS[f"admm_cms.{name}"] == pins.revision(name, number), "pins must not be edited"
    assert not pins.file_of(name, number + 1).exists(), ADVICE.format(name)
    assert not pins.present_results(name, skipped=pins.pinned(name, number)), ADVICE.format(name)
    for earlier in range(1, number):
        before, after = pins.pinned(name, earlier), pins.pinned(name, earlier + 1)
        assert not pins.all_hold(name, after, before), f"revision {earlier + 1} changes no result"


@pytest.mark.parametrize("target", RELEASED)
def test_the_pins_of_a_release_stay(target):
    assert RELEASED[target][0] == pins.revision(target.removeprefix("admm_cms."), 1)


@pytest.fixture
def copied_pins(tmp_path, monkeypatch):
    shutil.copytree(pins.FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(pins, "FOLDER", tmp_path)


@pytest.mark.parametrize(
    ("change", "is_raised"),
    [
        (lambda found: replace(found, delay_ns=found.delay_ns + 1e-6), False),
        (lambda found: replace(found, delay_ns=found.delay_ns + 0.02), True),
        (lambda found: replace(found, angle_deg=found.angle_deg + 0.05), True),
        (lambda found: admm_cms.Estimate(found.angle_deg[:2], found.delay_ns[:2]), True),
    ],
)
def test_recording_raises_a_revision_only_for_other_results(
    copied_pins, monkeypatch, change, is_raised
):
    nomp, number = admm_cms.nomp, NUMBERS["nomp"]
    monkeypatch.setattr(admm_cms, "nomp", lambda capture, grid: change(nomp(capture, grid=grid)))
    assert pins.number_of(record("nomp")) == number + is_raised
    assert pins.revision("nomp", number) == REVISIONS["admm_cms.nomp"]


def test_a_new_case_keeps_the_revision_and_a_new_method_gets_its_first(copied_pins, monkeypatch):
    more = pins.cases() | {"new": pins.cases()["ideal"]}
    monkeypatch.setattr(pins, "cases", lambda: more)
    assert record("nomp") == REVISIONS["admm_cms.nomp"]
    assert "new" in pins.pinned("nomp", NUMBERS["nomp"])
    monkeypatch.setattr(admm_cms, "newcomer", admm_cms.nomp, raising=False)
    assert record("newcomer").startswith("r1-")
    assert list(pins.pinned("newcomer", 1)) == list(more)
