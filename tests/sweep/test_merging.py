import pandas as pd
import pytest

from harness import assert_same, load, standin

BOTH = "sweep.methods=[bartlett,nomp]", "scene=random"


@pytest.mark.slow
def test_parts_merge_into_one_clean_run(run, cli, tmp_path):
    axis = "sweep.over.scene.n_targets"
    run(*BOTH, f"{axis}=[2]", "sweep.first_trial=4", "sweep.trials=5", output="late")
    run(*BOTH, "scene.n_targets=2", "sweep.trials=5", output="early")
    run(*BOTH, f"{axis}=[5]", "sweep.trials=9", "sweep.methods=[nomp]", output="nomp")
    run(*BOTH, f"{axis}=[5]", "sweep.trials=9", "sweep.methods=[bartlett]", output="bartlett")
    assert load(tmp_path / "late").trial.values.tolist() == [4, 5, 6, 7, 8]
    assert cli("merge", "all", "late", "early").status == 0
    assert cli("merge", "all", "nomp", "bartlett").status == 0
    whole = *BOTH, f"{axis}=[2,5]", "sweep.trials=9"
    run(*whole, output="clean")
    assert_same(load(tmp_path / "all"), load(tmp_path / "clean"))
    merged, clean = (pd.read_csv(f"{name}/summary.csv") for name in ("all", "clean"))
    pd.testing.assert_frame_equal(merged.drop(columns="seconds"), clean.drop(columns="seconds"))
    assert "nothing to do" in run(*whole, output="all").err


@pytest.mark.slow
def test_a_store_grows_toward_earlier_trials(run, clean, out):
    run("sweep.first_trial=4", "sweep.trials=2")
    assert "8 cells to run" in run().err
    assert_same(load(out), clean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["seed=1"], "seed is 1 in b and 0 in a"),
        (["threshold=0.5"], "threshold is 0.5 in b and 0.4 in a"),
        (["sweep.power_dbm=null", "sweep.snr_db=0"], "over snr_db in b and over power_dbm in a"),
    ],
)
def test_other_settings_are_refused(run, cli, tmp_path, change, message):
    run(output="a")
    run(*change, "sweep.first_trial=6", output="b")
    result = cli("merge", "all", "a", "b")
    assert (result.status, message in result.err) == (2, True), result.err
    assert not (tmp_path / "all").exists()


@pytest.mark.slow
def test_other_code_or_other_answers_are_refused(run, cli, tmp_path):
    source = "import os, admm_cms\ndef f(c): return admm_cms.Estimate([0], [os.urandom(1)[0]])\n"
    method = "methods.m=unseeded.f", "sweep.methods=[m]"
    (tmp_path / "unseeded.py").write_text(source)
    run(*method, output="a")
    run(*method, output="b")
    before = load(tmp_path / "a")
    assert "m has another result in b" in cli("merge", "a", "b").err
    assert load(tmp_path / "a").identical(before)
    (tmp_path / "unseeded.py").write_text(source.replace("[0], [", "[10], ["))
    run(*method, "sweep.first_trial=6", output="c")
    assert "m was computed by other code in a than in c" in cli("merge", "all", "a", "c").err


@pytest.mark.slow
def test_an_unfinished_part_is_merged_but_is_no_success(run, cli, tmp_path):
    method = standin("flaky", cure=tmp_path / "cure")
    run(*method, output="a", status=1)
    assert cli("merge", "all", "a").status == 1
    (tmp_path / "cure").touch()
    run(*method, output="b")
    assert cli("merge", "all", "b").status == 0
    assert_same(load(tmp_path / "all"), load(tmp_path / "b"))
