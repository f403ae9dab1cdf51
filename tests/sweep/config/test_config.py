import itertools

import pytest

from admm_cms import AdmmSettings, FixedScene, Grid, InputError, NompSettings, System
from cms_sweep.config.compose import compose
from cms_sweep.config.plan import make_plan
from harness import COMMAND, ROOT, output_of


def plan_of(*arguments):
    return make_plan(compose(list(map(str, arguments))))


@pytest.mark.parametrize(
    ("name", "xi", "threshold"), [("paper_srp", (1, 5), 0.2), ("paper_rmse", (1, 1), 0.02)]
)
def test_the_papers_experiments_hold_table_1(name, xi, threshold):
    plan = plan_of(f"experiment={name}")
    config = plan.config
    assert (plan.levels, config.sweep.trials) == (tuple(range(-70, -19)), 900)
    assert (plan.first.scene, config.threshold) == (FixedScene(xi=xi), threshold)
    defaults = System(), Grid(), AdmmSettings(), NompSettings()
    assert (config.system, config.grid, config.admm, config.nomp) == defaults


@pytest.mark.parametrize(
    "file", sorted((ROOT / "conf" / "experiment").iterdir()), ids=lambda f: f.stem
)
def test_every_experiment_plans_without_a_needless_warning(file):
    plan = plan_of(f"experiment={file.stem}")
    assert plan.config.output == f"results/{file.stem}"
    # The closest pairs are nearer than the grid's step, and the reader should be told so.
    expected = ["the grid limits the SRP of cms, bartlett"] * (file.stem == "resolution")
    assert [warning.partition(":")[0] for warning in plan.warnings] == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep.trails=5", "did you mean sweep.trials"),
        ("trials=5", "did you mean sweep.trials"),
        ("system.trials=5", "did you mean sweep.trials"),
        ("snr=5", "did you mean sweep.snr_db"),
        ("+system.n_antenas=5", "did you mean n_antennas"),
        ("sweep.trials=-1", "sweep.trials must be at least 1"),
        ("sweep.trials=2.5", "sweep.trials must be an integer"),
        ("sweep.methods=[cmz]", "did you mean cms"),
        ("sweep.power_dbm=[]", "at least one value"),
        ("sweep.power_dbm=-50,-40", "write a list as"),
        ("sweep.power_dbm=${steps:0,-5,1}", "steps cannot get from"),
        ("threshold=1", "threshold must be below 1"),
        ("threshold=nan", "threshold must be"),
        (
            "experiment=paper",
            "'experiment/paper': choose from band_plan, leaderboard, many_targets, paper_rmse",
        ),
        ("--seed 1", "written as seed=VALUE"),
        ("admm.engine=fast", "admm.engine must be"),
        ("grid.max_delay_ns=400", "method cms_10ghz: grid.max_delay_ns is 400"),
        ("scene.delay_ns=[40,30]", "before or with the direct path"),
        ("system.carrier_hz=[7,10]", "looks like GHz"),
        ("system.n_antennas=[4,5,6]", "3 values for 2 bands"),
        ("scene.file=a.csv", "add scene=paths"),
        ("sweep.power_dbm=-70:2:-50", "write a range as"),
        ("+sweep.over.n_antennas=[8]", "sweep.over.system.n_antennas"),
        ("scene=paths", "scene.file is not set"),
        ("scene=paths scene.file=none.csv", "none.csv: no such file"),
        ("+sweep.over.system.n_antennas=[8,0]", "at system.n_antennas=0"),
        ("+sweep.over.system.n_antenas=[8]", "did you mean n_antennas"),
        ("+methods.x._target_=no.such sweep.methods=[x]", "Put its file in your --config-dir"),
        ("+methods.x._target_=json.none sweep.methods=[x]", "has no attribute 'none')\n"),
        ("+methods.cms.speed=1", "unexpected keyword argument 'speed'"),
        ("cluster=slurm cluster.time_limit=soon", "time_limit must be"),
        ("grid.delay_step_ns=1e-6", "too many grid cells"),
        ("system.n_subcarriers=1e9", "must be at most 65,536"),
        ("sweep.trials=1e7", "too many sweep cells"),
        ("scene=random scene.n_targets=1e6", "must be at most 1,000"),
    ],
)
def test_mistakes_are_refused_before_any_work(cli, out, arguments, message):
    result = cli("run", f"output={out}", *arguments.split())
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith("error: ")
    assert message in result.err
    assert not out.exists()


CLEAN = """# @package _global_
threshold: 0.25
sweep:
  power_dbm: [-57.5, -56]
system:
  n_antennas: 16
"""
FORMS = [
    lambda text: text.replace("\nthreshold", "\nMy first experiment\nthreshold"),
    lambda text: text.replace("\n", "\n\t\n\n"),
    lambda text: text.replace("sweep", "Sweep").replace("n_antennas", "N_ANTENNAS"),
    lambda text: text.replace(",", ";").replace(".", ","),
    lambda text: text.replace("\n", "\r\n"),
]


@pytest.fixture
def experiment(tmp_path):
    def read(text, encoding="utf-8", *overrides):
        (tmp_path / "experiment").mkdir(exist_ok=True)
        (tmp_path / "experiment" / "own.yaml").write_bytes(text.encode(encoding))
        return plan_of("--config-dir", tmp_path, "experiment=own", *overrides)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_as_people_save_it(experiment, encoding):
    expected = experiment(CLEAN).config
    assert (expected.threshold, expected.sweep.power_dbm) == (0.25, (-57.5, -56))
    for count in 1, len(FORMS):
        for forms in itertools.combinations(FORMS, count):
            text = CLEAN
            for form in forms:
                text = form(text)
            assert experiment(text, encoding).config == expected, text


@pytest.mark.parametrize("head", ["", "---\n", "My first experiment\n# @package _global_\n"])
def test_an_experiment_needs_no_package_line(experiment, head):
    assert experiment(head + CLEAN.split("\n", 1)[1]).config == experiment(CLEAN).config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-57.5, -56]", "[-57,5, -56]", "line 4.*ambiguous"),
        pytest.param(CLEAN, "", "own.yaml: the file is empty", id="empty"),
        ("threshold: 0.25", "scene: random", "override /scene: random"),
        ("16", "1,024", "line 6.*ambiguous"),
        ("[-57.5, -56]", "[-57.5, -56", "own.yaml: line . is not valid YAML"),
    ],
)
def test_unclear_yaml_names_the_cause(experiment, old, new, message):
    with pytest.raises(InputError, match=message):
        experiment(CLEAN.replace(old, new))


def test_an_unquoted_time_limit_stays_a_time(experiment):
    plan = experiment(CLEAN + "cluster:\n  time_limit: 12:00:00\n", "utf-8", "cluster=slurm")
    assert plan.cluster.time_limit == "12:00:00"


def test_run_is_a_hydra_application():
    assert "experiment: band_plan, leaderboard, many_targets, paper_rmse" in output_of(
        *COMMAND, "run", "--help"
    )
    assert "trials: 7" in output_of(*COMMAND, "run", "sweep.trials=7", "--cfg", "job")


def test_help_imports_nothing_heavy():
    script = "import sys, cms_sweep.cli as c; c.main(['--help']); print(*sys.modules)"
    assert not {"numpy", "hydra"} & set(output_of(COMMAND[0], "-c", script).split())
