"""`admm-cms report`: tables and figures from a store, which it only reads. It solves nothing."""

from admm_cms.model.parameters import PARAMETERS
from cms_sweep.analysis.rescoring import Criteria
from cms_sweep.cli.arguments import Arguments, split
from cms_sweep.console import say
from cms_sweep.report import write_report
from cms_sweep.report.options import Options
from cms_sweep.store.results import Store
from cms_sweep.store.unmerged import unmerged_notes

_TOLERANCES = tuple(f"tolerance.{parameter.name}" for parameter in PARAMETERS)
KEYS = ("threshold", *_TOLERANCES, "methods", "labels.NAME", "style", "figures", "x", "y", "output")


def main(arguments: list[str]) -> int:
    """Report on a folder, at its own threshold and tolerance unless others are given."""
    keys = [argument.lstrip("+").partition("=")[0] for argument in arguments]
    labelled = [key for key in keys if key.startswith("labels.")]
    given = split("report", arguments, [*KEYS, *labelled])
    options = Options(
        criteria=_criteria(given),
        methods=given.names("methods"),
        labels={key.removeprefix("labels."): given.options.get(key, "") for key in labelled},
        style=given.options.get("style"),
        figures=given.names("figures"),
        x=given.options.get("x"),
        y=given.options.get("y"),
    )
    store = Store.open(given.path)
    print(write_report(store, given.output() or store.folder, options))
    for note in unmerged_notes(store.folder):
        say(f"note: {note}")
    return 0


def _criteria(given: Arguments) -> Criteria:
    threshold = given.number("threshold", 0) if "threshold" in given.options else None
    tolerance = {
        key.removeprefix("tolerance."): None
        if given.options[key] == "null"
        else given.number(key, 0)
        for key in _TOLERANCES
        if key in given.options
    }
    return Criteria.of(threshold, tolerance)
