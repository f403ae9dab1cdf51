"""Sphinx's settings for `make docs`. The sources are the README, `docs/` and the notebooks."""

import importlib
import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "admm-cms"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The notebooks hold their outputs, and CI runs them.

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False

PACKAGES = "admm_cms", "cms_sweep"


def complete_page(app, name, source):
    """Add what only the site has, so that the Markdown stays plain."""
    if name == root_doc:
        source[0] += contents(source[0])
    if name == "docs/reference":
        source[0] += "".join(map(entries, PACKAGES))


def contents(readme):
    """The sidebar: a section for each row of the README's table of pages."""
    table = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    sections = ""
    for caption, links in re.findall(r"(?m)^\| ([^|]+) \| (\[.*) \|$", table):
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.\w+\)", links))
        sections += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return sections


def entries(package):
    """A section with the docstring of each public name."""
    module = importlib.import_module(package)
    text = f"\n## `{package}`\n\n```{{eval-rst}}\n"
    for name in sorted(module.__all__, key=str.lower):
        if inspect.isclass(getattr(module, name)):
            text += f".. autoclass:: {package}.{name}\n   :members:\n\n"
        else:
            text += f".. autofunction:: {package}.{name}\n\n"
    return text + "```\n"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, so the site needs no script or font from elsewhere."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    if is_block:  # Without the padding, a tall symbol gives its formula a scroll bar.
        mathml = f'<div class="math" style="padding: 0.5em 0">{mathml}</div>'
    writer.body.append(mathml)
    raise nodes.SkipNode


def write_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", complete_page)
    app.connect("build-finished", write_index)
