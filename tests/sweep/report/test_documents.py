"""The page, the LaTeX file and the verdict, and when they are made again."""

import json
import shlex
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.figure import Figure

import cms_sweep
from cms_sweep.report import writing

NASTY = """[<img src=x onerror="document.title='ran'"> $\\x{&_#%^~|é中😀"""


def test_the_verdict_fits_a_screen_whatever_the_names(cli, study, cases):
    label = f"labels.nomp={'中' * 80}"
    for arguments in [study], [study, label], [cases]:
        lines = cli("report", *arguments, "output=new").out.splitlines()
        assert 3 <= len(lines) <= 24
        assert max(len(line) + line.count("中") for line in lines) <= 100


@pytest.mark.slow
def test_a_large_sweep_gets_a_short_verdict(run):
    separations = ",".join(str(1.125 + i) for i in range(17))
    sweep = "scene=pair", f"+sweep.over.scene.separation_ns=[{separations}]", "sweep.trials=1"
    lines = run(*sweep, "sweep.power_dbm=[-30]").out.splitlines()
    assert lines[0] == "SRP by delay separation (ns):"
    assert len(lines) == 4 and max(map(len, lines)) <= 100


def test_a_mean_that_lacks_points_is_marked(run):
    axes = "+sweep.over.system.n_rows=[1,2]", "+sweep.over.system.noise_figure_db=[5,6,7]"
    result = run(*axes, "sweep.methods=[nomp,esprit]", "sweep.trials=1", "sweep.power_dbm=[-30]")
    marks = {line.split()[0]: line.count("*") for line in result.out.splitlines()[:5]}
    assert (marks["nomp"], marks["esprit"], marks["*"]) == (0, 3, 1)


def test_a_crossing_of_few_trials_is_not_stated_as_certain(run):
    result = run("sweep.methods=[nomp]", "sweep.trials=2", "sweep.power_dbm=[-90,-20]")
    assert "dBm. That may be too low" in " ".join(result.out.split())


def test_a_mixed_method_is_marked_everywhere(run, cli, out, tmp_path):
    for version in 1, 2:
        source = f"import admm_cms\n\ndef mine(c):\n    return admm_cms.nomp(c) or {version}\n"
        (tmp_path / "edited.py").write_text(source + "#" * version)
        mine = "+methods.mine._target_=edited.mine", "sweep.methods=[mine,bartlett]"
        result = run(*mine, f"sweep.trials={version}", "sweep.power_dbm=[-30,-20]")
    assert "mine (mixed)" in result.out and "sweep.redo=[mine]" in result.err
    assert (out / "summary.csv").exists()
    for file in out.glob("*.csv"):
        table = pd.read_csv(file)
        assert table.mixed.tolist() == (table.method == "mine").astype(int).tolist(), file.name
    for name in "report.html", "summary.tex":
        assert "mine (mixed)" in (out / name).read_text("utf-8")
    for name in "srp", "roc":
        ax = cms_sweep.plot(cms_sweep.load(out), name, Figure().add_subplot())
        assert ax.get_legend().get_texts()[0].get_text() == "mine (mixed)"


def test_a_report_is_made_again_only_if_something_changed(cli, study, tmp_path, monkeypatch):
    folder = shutil.copytree(study, tmp_path / "copy")
    calls = []
    summarise = writing.summarise
    monkeypatch.setattr(writing, "summarise", lambda *args: calls.append(1) or summarise(*args))

    def is_remade(*options):
        calls.clear()
        assert "SRP reaches" in cli("report", folder, "figures=[srp]", *options, figures=True).out
        return bool(calls)

    assert is_remade() and not is_remade()
    (folder / "srp.pdf").unlink()
    assert is_remade()
    chunk = next((folder / "results.zarr" / "success").glob("c.*"))
    chunk.write_bytes(chunk.read_bytes()[::-1])
    assert is_remade()
    assert is_remade("threshold=0.5") and not is_remade("threshold=0.5")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_file_compiles_alone_and_inside_a_paper(cli, study, tmp_path):
    assert (
        cli("report", study, f"labels.nomp={NASTY}", "labels.narrow=*[λ]", "output=.").status == 0
    )
    paper = r"\documentclass{article}\begin{document}\input{summary}The end.\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in "summary", "paper":
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", f"{name}.tex"]
        result = subprocess.run(command, capture_output=True, cwd=tmp_path, check=False)
        assert result.returncode == 0, result.stdout[-1500:].decode(errors="replace")
    if not shutil.which("pdftotext"):
        pytest.skip("reading the PDF needs pdftotext")
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path).decode()
    assert "[<img src=x" in text and "The end." in text


@pytest.mark.slow
def test_the_page_stands_alone_sorts_and_shows_html_as_text(cli, study, tmp_path, browser):
    options = f"labels.flaky={NASTY}", "figures=[srp,roc]", "output=new"
    assert cli("report", study, *options, figures=True).status == 0
    page = (tmp_path / "new" / "report.html").rename(tmp_path / "alone.html")
    browser.get(page.as_uri())

    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return browser.execute_script(script, selector)

    assert browser.title == f"admm-cms: {study.name}"
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [e["params"]["request"]["url"] for e in events if "request" in e["params"]]
    assert page.as_uri() in urls and not [url for url in urls if url.startswith("http")]
    widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert len(widths) == 2 and min(widths) > 0
    name, message, first, _ = texts("#failures + details td")
    assert name == NASTY and "</td></table><script>" in message
    assert first.startswith("method=flaky snr_db=")
    assert shlex.split(texts("pre.command")[-1])[3:] == [
        *('figures=["srp", "roc"]', f"labels.flaky={NASTY}", "output=new")
    ]
    assert "numpy" in texts("#versions + p")[0] and "n_antennas: 12" in texts("#config + pre")[0]

    recovery = "details:nth-of-type(2)"
    column = texts(f"{recovery} th").index("GOSPA") + 1
    for descending in False, True:
        browser.find_element("css selector", f"{recovery} th:nth-child({column}) button").click()
        values = [float(text.split()[0]) for text in texts(f"{recovery} td:nth-child({column})")]
        assert len(values) == 12 and values == sorted(values, reverse=descending)
