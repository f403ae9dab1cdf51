"""The files that users' parts read are hashed with their code. Those that they write are not."""

import json
import os
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import zarr

import cms_sweep
from admm_cms import InputError, declare
from admm_cms.model.declaration import declaration_of
from cms_sweep.config import data_files
from cms_sweep.config.data_files import named_by, noting_writes
from cms_sweep.store.file_record import FileRecord
from cms_sweep.store.file_watch import FileWatch, look, warnings_on
from harness import load

LEARNED = """
from pathlib import Path
from admm_cms import Channel, Estimate

def estimate(capture, model, log):
    for file in Path(log), Path(model, "calls.txt"):
        with file.open("a") as stream:
            stream.write("called")
    return Estimate([0], [float(Path(model, "w.txt").read_text())])

def scene(system, rng, table):
    return Channel([0], [float(Path(table).read_text())], [1e-3])
"""


@pytest.fixture
def learned(tmp_path):
    (tmp_path / "learned.py").write_text(LEARNED)
    (tmp_path / "model").mkdir()
    for name in "model/w.txt", "table.txt", "log.txt":
        (tmp_path / name).write_text("40")
    return [
        *("methods.mine=learned.estimate", "sweep.methods=[mine]", "sweep.power_dbm=[-30]"),
        *(f"+methods.mine.model={tmp_path}/model", f"+methods.mine.log={tmp_path}/log.txt"),
        *("scene=learned.scene", f"scene.table={tmp_path}/table.txt"),
    ]


def test_retraining_is_marked_and_logging_is_not(run, cli, out, learned, tmp_path):
    run(*learned, "sweep.trials=2")
    assert "changed" not in run(*learned, "sweep.trials=3").err
    assert len(set(load(out).code.values.flat)) == 1
    (tmp_path / "model/w.txt").write_text("50")
    result = run(*learned, "sweep.trials=4")
    assert "model, which mine reads, has changed" in result.err and "mine (mixed)" in result.out
    assert "more than one version of model" in cli("status", out).out
    (tmp_path / "table.txt").write_text("50")
    assert "scene names table.txt, which has changed" in run(*learned, status=2).err


@pytest.mark.slow
def test_a_store_without_hashes_grows_with_a_note(run, cli, out, learned, tmp_path):
    run(*learned, "sweep.trials=2")
    codes = zarr.open_array(out / "results.zarr" / "code", mode="r+")
    codes[...] = str(codes[0, 0, 0]).partition("+")[0]
    file = out / "results.zarr" / "zarr.json"
    metadata = json.loads(file.read_text())
    metadata["attributes"] |= {"format_version": 2, "files": None}
    file.write_text(json.dumps(metadata))
    result = run(*learned, "sweep.trials=3")
    assert "from before model, which methods.mine names, was hashed" in result.err
    assert "mixed" not in result.out and (load(out).status == 1).all()
    (tmp_path / "model/w.txt").write_text("50")
    assert "mine (stale)" in run(*learned, "sweep.trials=3").out
    other = tmp_path / "other"
    run(*learned, "sweep.first_trial=3", "sweep.trials=1", output=other)
    with pytest.raises(InputError, match="mine was computed with another model"):
        cms_sweep.merge(tmp_path / "both", [out, other])
    result = run(*learned, "sweep.trials=3", "sweep.redo=[mine]")
    assert "stale" not in result.out and "methods.mine names" not in result.err


@pytest.mark.slow
def test_an_axis_of_files_is_not_mixed(run, learned, tmp_path):
    (tmp_path / "second").mkdir()
    (tmp_path / "second/w.txt").write_text("50")
    result = run(*learned, f"sweep.over.methods.mine.model=[{tmp_path}/model,{tmp_path}/second]")
    assert "is mixed" not in result.err and "is stale" not in result.err


def plain(capture, weights="default.npy", separator="/", window="hann"):
    pass


@declare(reads=["data/*.npy", "missing.npy"], writes="log")
def declared(capture, log):
    pass


class Holder:
    def __init__(self):
        self.weights = Path("a.npy")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "default.npy", "a.npy", "data/b.npy", "data/c.txt", "data/.hidden":
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(name)
    Path("data/out/results.zarr").mkdir(parents=True)
    Path("data/out/summary.csv").write_text("srp")


@pytest.mark.parametrize(
    ("function", "arguments", "expected"),
    [
        (plain, {}, {"default.npy": [""]}),
        (plain, {"weights": [{"x": "./a.npy"}, "x" * 500, "~nobody_at_all"]}, {"a.npy": [""]}),
        (partial(plain, weights="data/"), {}, {"data": ["b.npy", "c.txt"]}),
        (Holder(), {}, {"a.npy": [""]}),
        (declared, {"log": "a.npy"}, {"data/*.npy": ["b.npy"]}),
    ],
)
def test_what_a_part_names(folder, function, arguments, expected):
    found = {named.name: list(named.hashes()) for named in named_by(function, arguments, [])}
    assert {name: files for name, files in found.items() if files} == expected


def test_files_alone_declare_nothing_else():
    assert declaration_of(declared) is None


def plan_of(function, key="methods.mine", ignored=(), **arguments):
    config = SimpleNamespace(sweep=SimpleNamespace(ignore_files=ignored))
    return SimpleNamespace(
        files={key: named_by(function, arguments, [])}, config=config, written=()
    )


def test_only_content_counts_and_only_that_which_is_not_ignored(folder):
    def seen():
        return look(plan_of(plain, ignored=["./data/c.txt"], weights="data"), FileRecord()).seen

    before = seen()
    Path("data/b.npy").touch()
    Path("data/c.txt").write_text("other")
    assert seen() == before
    Path("data/b.npy").write_text("data/B.npy")
    assert seen() != before


def test_what_cannot_be_hashed_gets_a_warning(folder, monkeypatch):
    monkeypatch.setattr(data_files, "MOST_FILES", 1)
    for plan, words in [
        (plan_of(plain, weights="data"), "a change in it is not noticed"),
        (plan_of(declared, log="log"), "reads missing.npy, which is not there"),
    ]:
        (warning,) = warnings_on(plan, look(plan, FileRecord()))
        assert words in warning


def test_a_file_that_changes_under_a_run_is_no_known_version(folder):
    plan = plan_of(plain, "scene", weights="a.npy", window="made.h5")
    watch = FileWatch(plan, look(plan, FileRecord()))
    Path("made.h5").write_text("by a C library")
    watch.update([])
    assert watch.record.changed_in_a_run("scene") == []
    Path("a.npy").write_text("retrained")
    watch.update([])
    assert watch.record.changed_in_a_run("scene") == ["a.npy"]


def test_reading_is_not_writing(folder):
    with noting_writes() as written:
        Path("a.npy").read_bytes()
        Path("a.npy").open("r+b").close()
        Path("new").write_text("x")
        Path("new").replace("default.npy")
    Path("later").write_text("x")
    assert {os.path.relpath(path) for path in written} == {"new", "default.npy"}
