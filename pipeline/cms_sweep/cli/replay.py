"""`admm-cms replay`: one stored trial again, with the full traceback of any error."""

import sys
import traceback

import numpy as np

from admm_cms.model.errors import require
from admm_cms.model.parameters import values_of
from cms_sweep.cli import USAGE
from cms_sweep.console import cell_text, csv_text, say, stdout_to_stderr
from cms_sweep.replaying import REPLAYED, replay

_NOT_SHOWN = ("peak_", "method_", "status", "code")


def main(arguments: list[str]) -> int:
    """Print the paths as CSV, and on stderr the truth and the score."""
    config_dir = None
    if "--config-dir" in arguments[:-1]:
        at = arguments.index("--config-dir")
        config_dir, arguments = arguments[at + 1], arguments[:at] + arguments[at + 2 :]
    require(
        arguments and all("=" in argument for argument in arguments[1:]),
        f"the usage is admm-cms replay {USAGE['replay']}",
    )
    where = dict(argument.split("=", 1) for argument in arguments[1:])
    try:
        with stdout_to_stderr():
            estimate, truth, _, values = replay(arguments[0], None, config_dir, **where)
    except (Exception, SystemExit) as error:
        if REPLAYED not in getattr(error, "__notes__", ()):
            raise
        traceback.print_exception(error)
        return 1
    true = values_of(truth)
    columns = {n: v for n, v in estimate.columns().items() if n in true or n == "strength"}
    rows = np.column_stack(list(columns.values())).tolist()
    sys.stdout.write(csv_text(list(columns), rows, digits=7))
    values = {f"true_{name}": column for name, column in true.items()} | values
    for name, value in values.items():
        if not name.startswith(_NOT_SHOWN):
            say(f"{name}: {' '.join(cell_text(v, 5) or '-' for v in np.ravel(value).tolist())}")
    return 0
