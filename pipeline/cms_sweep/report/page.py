"""report.html: everything about a run in one file that needs no network.

`page.html` is its template, which escapes all text. The page's policy also lets no script run but
ours.
"""

import base64
import hashlib
import json
import struct
from importlib.resources import files
from typing import NamedTuple

import jinja2
import yaml
from markupsafe import Markup

from cms_sweep.analysis.summary import Summary
from cms_sweep.console import printable
from cms_sweep.report.display_names import Names
from cms_sweep.report.readable_tables import Cell, Table

_CSS_PIXELS_PER_INCH = 112


class Picture(NamedTuple):
    """A figure, as the bytes of its PNG."""

    name: str
    caption: str
    png: bytes

    @property
    def source(self) -> str:
        """The PNG as an address, so that the page needs no other file."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def width(self) -> int:
        """In CSS pixels, from the PNG's width and density."""
        pixels = struct.unpack(">I", self.png[16:20])[0]
        density = self.png.find(b"pHYs", 0, 1000) + 4
        inches = pixels / struct.unpack(">I", self.png[density : density + 4])[0] / 0.0254
        return round(inches * _CSS_PIXELS_PER_INCH)


class Page(NamedTuple):
    """What the page shows."""

    title: str
    verdict: str
    notes: list[str]
    pictures: list[Picture]
    tables: list[Table]
    failures: Table
    commands: list[tuple[str, str]]
    """Each with what it does."""
    config: dict[str, object]
    versions: str
    """As JSON."""


def failure_table(summary: Summary, names: Names) -> Table:
    """Each message of a failed trial, with the keys that `admm-cms replay` takes to show it."""
    rows = []
    for failure in summary.failures:
        keys = {"method": failure.method, **summary.labels(failure.point), "trial": failure.trial}
        first = " ".join(f"{key}={'null' if v is None else v}" for key, v in keys.items())
        count = Cell(str(failure.count), failure.count)
        rows.append([Cell(names.method(failure.method)), Cell(failure.message), Cell(first), count])
    note = "Failed trials are in no statistic. To rerun one, give a row's keys to admm-cms replay."
    return Table("Failed trials", ["Method", "Message", "First at", "Trials"], rows, 3, note)


def page_source(page: Page) -> str:
    """The HTML."""
    template, css, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True,
        finalize=_without_control_characters,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.from_string(template).render(
        page=page,
        css=Markup(css),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        config=yaml.dump(page.config, Dumper=_Dumper, sort_keys=False, allow_unicode=True),
        versions=_versions(page.versions),
    )


def _without_control_characters(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line, as the config's own files do."""

    def represent_list(self, data: object) -> yaml.Node:
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)

    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_representer(list, _Dumper.represent_list)


def _versions(text: str) -> str:
    try:
        return ", ".join(f"{name} {version}" for name, version in json.loads(text).items())
    except (ValueError, AttributeError):
        return text
