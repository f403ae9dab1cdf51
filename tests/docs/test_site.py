"""The site has every public name, needs no network, and is not built with a broken link."""

import json
import re
import subprocess
import sys

import pytest

import admm_cms
import cms_sweep
from harness import ROOT

pytestmark = pytest.mark.slow


def build(source, output):
    pytest.importorskip("myst_nb")
    options = ["--conf-dir", ROOT / "docs", "--quiet", "--fail-on-warning"]
    command = [sys.executable, "-m", "sphinx", "-M", "html", source, output, *options]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def test_the_site_is_whole_and_works_without_a_network(tmp_path, browser):
    result = build(ROOT, tmp_path)
    assert result.returncode == 0, result.stderr
    site = tmp_path / "html"

    reference = (site / "docs" / "reference.html").read_text("utf-8")
    for package in admm_cms, cms_sweep:
        for name in package.__all__:
            assert f'id="{package.__name__}.{name}"' in reference
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        page = (site / "notebooks" / f"{notebook.stem}.html").read_text("utf-8")
        assert page.count("<img") >= notebook.read_text("utf-8").count('"image/png"')
    for page in site.rglob("*.html"):
        assert not re.search(r'(src=|<link[^>]*href=)"(https?:)?//', page.read_text("utf-8")), page

    browser.implicitly_wait(30)
    browser.get((site / "index.html").as_uri())
    browser.find_element("name", "q").send_keys("robust\n")
    assert browser.find_element("css selector", "ul.search a[href$='#admm_cms.robust']")
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [event["params"]["request"]["url"] for event in events if "request" in event["params"]]
    assert urls and not [url for url in urls if url.startswith("http")]


def test_broken_links_fail_the_build_and_maths_is_drawn(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    text = "# Title\n\n[Page](lost.md), [section](#gone), $\\frac{a}{b}$.\n"
    (source / "README.md").write_text(text, "utf-8")
    result = build(source, tmp_path)
    assert result.returncode != 0
    assert "lost.md" in result.stderr and "gone" in result.stderr
    assert "<mfrac>" in (tmp_path / "html" / "README.html").read_text("utf-8")
