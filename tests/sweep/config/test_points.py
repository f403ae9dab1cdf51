"""Settings at each point: cases, `${...}`, and what Hydra would do around a job."""

import pytest

from admm_cms import InputError
from cms_sweep.config.compose import compose, jobs
from cms_sweep.config.plan import make_plan
from harness import SMALL, assert_same, load

COUNTING = "scene=random", "methods.c=own_parts.counting", "sweep.methods=[c]"
FOLLOWS = "methods.c.n_paths=${scene.n_targets}"


def plan_of(*arguments):
    return make_plan(compose([*SMALL, *arguments]))


def iterations(folder):
    return load(folder).iterations.mean(["method", "power_dbm", "trial"]).values.tolist()


@pytest.mark.slow
def test_interpolations_follow_an_axis_also_as_it_grows(run, out):
    run(*COUNTING, FOLLOWS, "sweep.over.scene.n_targets=[2,3]")
    run(*COUNTING, FOLLOWS, "sweep.over.scene.n_targets=[5]", "scene.n_targets=1")
    assert iterations(out) == [2, 3, 5]
    fixed = run(*COUNTING, "methods.c.n_paths=1", "sweep.over.scene.n_targets=[2,3]", status=2)
    assert "methods.c.n_paths is 2 in the store and 1 now" in fixed.err


def test_interpolations_follow_in_every_section_and_through_cases():
    plan = plan_of(
        "system.n_subcarriers=${system.n_antennas}",
        "grid.max_delay_ns=${pick:${vars.size},100,120}",
        "sweep.over.vars.size=[0,1]",
        "sweep.cases.a.system.n_antennas=${pick:${vars.size},8,9}",
        "sweep.cases.b={}",
    )
    found = {key: (s.system.n_subcarriers, s.grid.max_delay_ns) for key, s in plan.setups.items()}
    assert found == {
        ("a", 0): (8, 100),
        ("a", 1): (9, 120),
        ("b", 0): (12, 100),
        ("b", 1): (12, 120),
    }


@pytest.mark.slow
def test_each_case_equals_a_run_of_its_own(run, clean, out):
    one_band = "system.carrier_hz=[7e9]", "system.subcarrier_spacing_hz=1.8e6"
    pair = "scene=pair", "scene.separation_ns=20", "tolerance.delay_ns=3"
    cases = {"two bands": (), "one": one_band, "pair": pair}
    settings = [f"sweep.cases.{name}.{key}" for name in cases for key in cases[name]]
    run("sweep.cases.two bands={}", *settings[:2])
    assert "12 cells to run" in run("sweep.cases.two bands={}", *settings).err
    assert load(out).case.values.tolist() == list(cases)
    for name, overrides in cases.items():
        assert_same(load(out).sel(case=name, drop=True), clean(*overrides))
    changed = run("sweep.cases.one.system.n_antennas=8", *settings[:2], status=2)
    assert "system.n_antennas is 12 in the store and 8 now" in changed.err
    assert "sweep.cases is set in the store alone" in run(status=2).err


def test_a_case_may_leave_methods_out(run, cli, out):
    cases = "sweep.cases.all=null", "sweep.cases.few.sweep.methods=[nomp]"
    assert "36 cells to run" in run(*cases, "sweep.methods=[nomp,bartlett]").err
    assert load(out).status.sel(case="few").sum(["power_dbm", "trial"]).values.tolist() == [12, 0]
    assert cli("status", out).out.splitlines()[-1].split()[1:4] == ["36", "0", "0"]


def test_a_ready_made_list_drops_the_methods_whose_band_is_absent():
    plan = make_plan(compose(["system.carrier_hz=[3.5e9,10e9]"]))
    assert plan.methods == ("cms", "cms_10ghz", "bartlett", "nomp")
    assert "method cms_7ghz does not run where there is no band at 7 GHz" in plan.warnings


def test_nomp_is_not_refused_over_steps_that_it_does_not_use(run, clean, out):
    run("sweep.methods=[nomp]", "grid.delay_step_ns=1e-6")
    assert load(out).peak_delay_ns.equals(clean("sweep.methods=[nomp]").peak_delay_ns)


def test_a_file_may_name_a_scene_and_quote_its_numbers(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "study_scene.py").write_text(
        "from admm_cms import Channel\n"
        "def draw(system, rng, angle_deg=7): return Channel([angle_deg], [40], [1])"
    )
    (tmp_path / "experiment" / "own.yaml").write_text(
        "Here is the config:\n```yaml\nscene: {_target_: study_scene.draw}\n"
        "sweep:\n\u00a0\u00a0trials: '5'\n  snr_db: [\"-3.5\", 0]\n  methods: [nomp]\n"
        "  over: {system.n_antennas: ['8', '16']}\n```\nGood luck!\n",
        "utf-8",
    )
    plan = make_plan(compose(["--config-dir", str(tmp_path), "experiment=own"]))
    assert (plan.config.sweep.trials, plan.levels) == (5, (-3.5, 0))
    assert plan.axes == {"system.n_antennas": (8, 16)}
    assert plan.first.simulate(0, 0)[1].angle_deg.tolist() == [7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep.cases.a.n_antennas=4", "Did you mean sweep.cases.a.system.n_antennas"),
        ("sweep.cases.a.system.n_antenas=4", "at case=a: .*did you mean n_antennas"),
        ("sweep.cases.a.seed=4", "a case can set"),
        ("sweep.cases.a.scene=forest", "choose from"),
        ("sweep.cases.a.threshold=0.1 sweep.over.threshold=[0.2]", "both set threshold"),
        ("sweep.first_trial=5 sweep.stop_half_width=0.1", "cannot be used with"),
        ("sweep.redo=[nomp]", "which sweep.methods does not run"),
        ("sweep.methods=[cms_7ghz] system.carrier_hz=[5e9,6e9]", "no band at 7 GHz"),
        ("scene.delay_ns=[4e-8,4.5e-8]", "seconds"),
        ("threshold=${nothing}", "threshold: .*'nothing' not found"),
        ("hydra/launcher=joblib", "choose cluster=local or cluster=slurm"),
        ("hydra/launcher=submitit_local", "choose cluster=local or cluster=slurm"),
        ("hydra.job.chdir=true", "choose a folder with output="),
        ("+hydra.job.env_set.A=1", "export the variables"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        plan_of(*arguments.split())


def test_multirun_writes_nothing_as_it_composes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    composed = jobs(["--multirun", "output=~/r", "seed=1,2", "+vars.n=${hydra:job.num}"])
    assert [(job.swept, job.config["vars"]) for job in composed] == [
        (("seed=1",), {"n": 0}),
        (("seed=2",), {"n": 1}),
    ]
    assert not list(tmp_path.iterdir())


def test_the_config_can_be_printed_resolved(cli):
    assert "- -69" in cli("run", "experiment=paper_srp", "--cfg", "job", "--resolve").out
