"""`admm-cms drop`: take methods or metrics out of a result folder."""

from admm_cms.model.errors import require
from cms_sweep.cli import USAGE
from cms_sweep.cli.arguments import split
from cms_sweep.console import printable
from cms_sweep.dropping import drop


def main(arguments: list[str]) -> int:
    """Drop them, print the results that are left, and say what was removed."""
    given = split("drop", arguments, ("methods", "metrics"))
    methods, metrics = (list(dict.fromkeys(given.names(k) or [])) for k in ("methods", "metrics"))
    require(methods or metrics, f"name what to drop: the usage is admm-cms drop {USAGE['drop']}")
    dropped = drop(given.path, methods, metrics)
    print(dropped.verdict, *map(printable, dropped.removed), sep="\n")
    return 0
