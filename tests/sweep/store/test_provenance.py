"""What computed each cell, and what happens when that changes."""

import sys
from types import SimpleNamespace

import pandas as pd
import pytest
import zarr

from cms_sweep.config.parts import Origin, Part
from cms_sweep.config.revisions import RELEASED, REVISIONS
from cms_sweep.config.source_code import fingerprint
from cms_sweep.store.file_record import FileRecord
from cms_sweep.store.provenance import label, mixed_in, versions
from harness import assert_same, load, standin

MINE = """
import helper
from admm_cms import Channel, Estimate

TABLE = {}
TABLE["angle"] = 0

def estimate(capture):
    "Finds one path."
    return Estimate([TABLE["angle"]], [helper.DELAY])

def scene(system, rng):
    return Channel([0], [40], [1e-3])

if __name__ == "__main__":
    TABLE = 1
"""
OWN = "methods.mine=mine.estimate", "sweep.methods=[mine]", "scene=mine.scene"


@pytest.fixture
def write(tmp_path):
    def call(old="", new="", helper="DELAY = 40\n"):
        (tmp_path / "mine.py").write_text(MINE.replace(old, new))
        (tmp_path / "helper.py").write_text(helper)

    call()
    return call


@pytest.mark.parametrize(
    ("edit", "is_noticed"),
    [
        (('["angle"] = 0', '["angle"] = 1'), True),
        (("[helper.DELAY]", "[-helper.DELAY]"), True),
        (("", "", "DELAY = 41"), True),
        (("Finds one path.", "Finds a path."), False),
        (("def estimate", "# A comment.\ndef estimate"), False),
        (("[1e-3]", "[1e-4]"), False),
        (("TABLE = 1", "TABLE = 2"), False),
    ],
)
def test_the_hash_covers_what_a_function_reaches(write, tmp_path, monkeypatch, edit, is_noticed):
    monkeypatch.syspath_prepend(tmp_path)
    for module in "mine", "helper":
        monkeypatch.delitem(sys.modules, module, raising=False)
    before = fingerprint("mine", "estimate").digest
    write(*edit)
    assert (fingerprint("mine", "estimate").digest != before) == is_noticed


@pytest.mark.parametrize(
    ("labels", "is_mixed"),
    [
        (["admm_cms.nomp d98a53ffe61e", "admm_cms.nomp 359b38d25dec", "nomp as released"], False),
        (["admm_cms.cms 0.1.0", "admm_cms.cms 95dfe6c007af", "cms as released", ""], False),
        (["admm_cms.nomp 0.1.0", "nomp as released"], True),
        (["admm_cms.nomp 0123456789ab", "nomp as released"], True),
        (["admm_cms.cms 0.1.0", "admm_cms.cms r2-01234567"], True),
        (["admm_cms.nomp d98a53ffe61e", "admm_cms.nomp r2-01234567"], True),
        (["mine.nomp d98a53ffe61e", "mine.nomp 359b38d25dec"], True),
    ],
)
def test_labels_of_earlier_releases_stand_for_their_revision(labels, is_mixed):
    first = {f"{t.partition('.')[2]} as released": label(t, r) for t, (r, _) in RELEASED.items()}
    manifest = SimpleNamespace(methods={"method": {}}, files=FileRecord())
    found = versions(manifest, "method", [first.get(code, code) for code in labels])
    assert bool(mixed_in(found)) == is_mixed


@pytest.mark.slow
def test_a_built_in_records_its_revision_and_is_mixed_by_another(run, cli, out):
    run()
    assert set(load(out).code.values.flat) == {
        f"admm_cms.bartlett {REVISIONS['admm_cms.bartlett']}"
    }
    codes = zarr.open_array(out / "results.zarr" / "code", mode="r+")
    codes[..., 0] = "admm_cms.bartlett r0-01234567"
    assert "bartlett (mixed)" in cli("status", out).out
    assert "the code of bartlett has changed" in run("sweep.trials=7").err


def test_a_built_in_without_a_revision_records_a_hash_of_its_source(monkeypatch):
    monkeypatch.delitem(REVISIONS, "admm_cms.nomp")
    part = Part("methods.nomp", "admm_cms.nomp", {}, Origin(()))
    assert part.code == fingerprint("admm_cms", "nomp").digest


@pytest.mark.slow
def test_an_edited_method_is_marked_until_it_is_redone(run, cli, clean, out, write):
    run(*OWN)
    write(helper="DELAY = 50.0\n")
    assert "the code of mine has changed" in run(*OWN, "sweep.trials=8").err
    assert load(out).success.mean() == 0.75
    assert "mine (mixed)" in cli("status", out).out
    run(*OWN, "sweep.redo=[mine]", "sweep.power_dbm=-30")
    assert "mine (mixed)" in cli("status", out).out
    run(*OWN, "sweep.redo=[mine]", "sweep.trials=8")
    assert "mixed" not in cli("status", out).out
    assert_same(load(out), clean(*OWN, "sweep.trials=8"))


def test_an_edited_method_is_stale_until_its_code_is_restored(run, cli, out, write):
    run(*OWN)
    write(helper="DELAY = 50.0\n")
    assert "mine (stale)" in run(*OWN).out
    write()  # Nothing but a run looks at the code.
    assert "mine (stale)" in cli("status", out).out
    for name in "report.html", "summary.tex":
        assert "mine (stale)" in (out / name).read_text("utf-8")
    tables = [pd.read_csv(file) for file in out.glob("*.csv")]
    assert any(map(len, tables)) and all(table.stale.all() for table in tables)
    assert "(stale)" not in "".join(run(*OWN)[1:]) + cli("status", out).out


def test_an_edited_scene_is_refused(run, write):
    run(*OWN)
    write("[0], [40]", "[10], [40]")
    assert "scene has changed" in run(*OWN, status=2).err


@pytest.mark.slow
def test_redo_keeps_other_methods_and_allows_new_settings(run, clean, out):
    both = "sweep.methods=[bartlett,nomp]"
    run(both)
    before = load(out).sel(estimator="nomp")
    assert "'sweep.redo=[bartlett]'" in run(both, "threshold=0.5", status=2).err
    partly = run(both, "threshold=0.5", "sweep.redo=[bartlett]", "sweep.trials=3", status=2)
    assert "over all their points and trials" in partly.err
    for _ in range(2):
        assert "12 cells to run" in run(both, "threshold=0.5", "sweep.redo=[bartlett]").err
    assert load(out).sel(estimator="nomp").equals(before)
    assert_same(load(out), clean(both, "threshold=0.5"))


@pytest.mark.slow
def test_an_interrupted_redo_resumes(run, monkeypatch):
    run(*standin("steady"))
    with monkeypatch.context() as patch:
        patch.setattr("cms_sweep.sweep.finish", lambda folder: None)
        run(*standin("steady"), "sweep.redo=[steady]")
    assert "nothing to do" in run(*standin("steady"), "sweep.redo=[steady]").err
