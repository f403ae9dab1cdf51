"""The manual's commands and examples run, in a small form, and its links lead somewhere."""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest
from benchmark_output import assert_plausible

import admm_cms
import cms_sweep
from harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

SMALL_FORM = ["sweep.trials=1", "admm.max_iterations=5"]
SMALL_QUICK = {"sweep.trials": 2, "admm.max_iterations": 5}
# Bash runs a block, and these only note their arguments. CI itself runs `make`, and the installs.
NOTING = """
note() { "$PYTHON" -c 'import json, sys; print(json.dumps(sys.argv[1:]))' "$@" >>commands; }
admm-cms() { note "$@"; }
sbatch() { shift; note run "$@"; }
for tool in make pip pytest python python3 source .ci/slurm; do eval "$tool() { :; }"; done
"""


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def has_commands(page):
    return re.search(r"(?m)(^|\bdo |; |&& )\s*(admm-cms|sbatch) ", "\n".join(blocks(page, "sh")))


def python_examples(page):
    """Those that need a ray tracer have tests of their own."""
    return [example for example in blocks(page, "python") if "sionna" not in example]


def links(page):
    return re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8"))


def each_page(holds):
    """The pages that hold something to test. Without any, pytest fails as it collects."""
    return pytest.mark.parametrize("page", list(filter(holds, PAGES)), ids=lambda page: page.stem)


@pytest.fixture
def folder(page, tmp_path):
    """Holds the files that the page shows, each under the name that precedes it."""
    shown = r"`([\w/]+\.\w+)`:\n\n```\w+\n(.*?)```"
    for name, text in re.findall(shown, page.read_text("utf-8"), re.DOTALL):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text, "utf-8")
    return tmp_path


def in_small_form(command, cluster):
    """One trial at two levels at most. What would need SLURM is checked, and not submitted."""
    if command[0] not in ("run", "submit"):
        return command
    command = [re.sub(r"\$\{steps:([^,]+),([^,]+),.*\}", r"[\1,\2]", word) for word in command]
    text = " ".join(command)
    if not re.search("power_dbm=|snr_db=|experiment=(?!paper_|quick)", text):
        command.append("sweep.power_dbm=[-40,-30]")
    if command[0] == "submit" or re.search("cluster=(slurm|external)|--dry-run", text):
        return [
            "run",
            *command[1:],
            *SMALL_FORM,
            *["cluster=slurm"] * (command[0] == "submit"),
            "--dry-run",
        ]
    return [*command, *SMALL_FORM, *cluster]


@pytest.mark.slow
@each_page(has_commands)
def test_commands_run(page, folder, cli, shared_cluster):
    (folder / "commands").touch()
    script = "\n".join(["set -e", NOTING, *blocks(page, "sh")])
    subprocess.run(["bash", "-c", script], env=os.environ | {"PYTHON": sys.executable}, check=True)
    commands = [json.loads(line) for line in (folder / "commands").read_text().splitlines()]
    assert commands
    if any("results/quick" in command for command in commands):
        commands.insert(0, ["run"])
    for command in commands:
        result = cli(*in_small_form(command, shared_cluster))
        assert result.status == 0, f"{shlex.join(command)}\n{result.err}"


BENCHMARK = r"`python (benchmarks/(?!leaderboard)[^`]+)`"  # That one needs a run: see below.
BENCHMARKS = {
    command for page in PAGES for command in re.findall(BENCHMARK, page.read_text("utf-8"))
}


@pytest.mark.slow
@pytest.mark.parametrize("command", sorted(BENCHMARKS))
def test_benchmarks_print_plausible_figures(command):
    environment = os.environ | {"BENCHMARK_QUICK": "1"}
    call = [sys.executable, *command.split()]
    assert_plausible(subprocess.check_output(call, cwd=ROOT, env=environment, text=True))


TABLE = "method  srp  rmse/bound  ms\nnomp  0.9  1.1  20\nsage  0.8  1.4  50\n"


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        (TABLE, "", "nothing was printed"),
        (TABLE, "1 warning", "no figure"),
        ("1.1", "inf", "inf"),
        ("1.1", "-", "has gaps"),
        ("1.1", "110", "rmse/bound"),
        ("0.9", "90", "srp"),
        ("20", "0", "ms"),
        ("  50", "", "fits no table"),
    ],
)
def test_a_benchmark_can_fail(right, wrong, cause):
    assert_plausible(TABLE)
    with pytest.raises(AssertionError, match=cause):
        assert_plausible(TABLE.replace(right, wrong))


@pytest.mark.slow
def test_the_leaderboards_tables_are_printed_from_a_run(tmp_path, cli, shared_cluster):
    sweep = "experiment=leaderboard", "sweep.methods=[cms,robust]", "sweep.power_dbm=[-55]"
    assert (
        cli("run", *sweep, *SMALL_FORM, f"output={tmp_path / 'run'}", *shared_cluster).status == 0
    )
    call = [sys.executable, "benchmarks/leaderboard.py", tmp_path / "run"]
    tables = subprocess.check_output(call, cwd=ROOT, encoding="utf-8")
    assert "1 to 1 trials a point, 0 failed" in tables
    assert tables.count("| `robust` |") == 3, "its GOSPA, its errors on the panel, and its time"


@each_page(links)
def test_links_lead_somewhere(page):
    for target in links(page):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8"))
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]


@pytest.mark.parametrize("package", [admm_cms, cms_sweep])
def test_every_public_name_is_listed_and_explains_itself(package):
    manual = " ".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("library.md", "study.md")
    )
    for name in package.__all__:
        assert re.search(rf"`(cms_sweep\.)?{name}\b", manual), name
        if not name.endswith("Error"):
            assert re.search("Args:|Attributes:", getattr(package, name).__doc__), name


@pytest.mark.slow
@each_page(python_examples)
def test_python_examples_run(page, folder):
    """As one script for each page."""
    script = re.sub(r'"sweep.trials": \d+', '"sweep.trials": 2', "\n".join(python_examples(page)))
    if "results/quick" in script:
        script = f"import cms_sweep\ncms_sweep.run({SMALL_QUICK})\n{script}"
    (folder / "examples.py").write_text(script, "utf-8")
    environment = os.environ | {"MPLBACKEND": "Agg"}
    subprocess.run([sys.executable, "examples.py"], cwd=folder, env=environment, check=True)
