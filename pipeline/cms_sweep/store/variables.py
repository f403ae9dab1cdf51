"""The variables of a store, and the arrays that hold some of their cells."""

from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from admm_cms.evaluation.metrics import metrics_for
from admm_cms.model.arrays import Array
from admm_cms.model.parameters import DELAY, OPTIONAL, PARAMETERS, Parameter
from cms_sweep.store import released

NOT_RUN, DONE, FAILED = 0, 1, 2

Cells = dict[str, Array]
"""Variables at one point, as [methods x] trials [x targets or peaks].

A built-in variable is here under its own name, and a user's metric under its `metric_key`, so the
two never clash. `Layout.names` says what each is called on disk.
"""

_UNITS = {"deg": "degree", "ns": "ns", "hz": "Hz", "m": "m", "db": "dB", "dbi": "dBi", "dbm": "dBm"}


class Variable(NamedTuple):
    """A stored quantity. Its dimensions are [method,] the level, the axes, trial [, last]."""

    dtype: str
    units: str
    long_name: str
    last: str | None = None
    per_method: bool = True

    @property
    def fill(self) -> Any:
        """What a cell reads as until it is run."""
        return {"i1": NOT_RUN, "T": ""}.get(self.dtype, np.nan)


SCORED_THRESHOLD, SCORED_TARGETS = "scored_threshold", "scored_targets"
ZIV_ZAKAI = f"method_ziv_zakai_{DELAY.name}"
"""This and each `method_coherent_crb_*` are NaN unless a method declares the coherent bound."""


RETURNED, UNMEASURED = "returned", "unmeasured"
"""See `execution/stored_estimate.py` and `store/unmeasured.py`."""


def scored_tolerance(parameter: Parameter) -> str:
    """The variable with each cell's tolerance on a parameter. NaN means that there was none."""
    return f"scored_tolerance_{parameter.name}"


def _variables_of(parameter: Parameter) -> dict[str, Variable]:
    """What is stored of one parameter of the paths."""
    name, title = parameter.name, parameter.title
    units = _UNITS.get(parameter.unit, parameter.unit_text)
    bound = f"root Cramer-Rao bound on {title}"
    return {
        f"true_{name}": Variable("f8", units, f"true {title}", "target", False),
        f"crb_{name}": Variable("f4", units, bound, "target", False),
        f"floor_{name}": Variable("f4", units, f"distance to the {title} grid", "target", False),
        f"peak_{name}": Variable("f8", units, f"{title} of the peak", "peak"),
        parameter.named("error"): Variable("f8", units, f"{title} estimate minus truth", "target"),
        f"method_crb_{name}": Variable("f4", units, f"{bound}, on the used bands", "target"),
        f"method_coherent_crb_{name}": Variable("f4", units, f"coherent {bound}", "target"),
        f"peak_{parameter.std}": Variable("f8", units, f"reported {title} deviation", "peak"),
        scored_tolerance(parameter): Variable("f8", units, f"{title} tolerance of the score"),
    }


_OF_A_TRIAL = {
    "endfire_wraps": Variable("f4", "1", "-90 and +90 degrees are one direction", None, False),
    "peak_strength": Variable("f8", "1", "strength relative to the strongest peak", "peak"),
    "peak_floor": Variable("f8", "1", "strength of the strongest peak that is not stored"),
    "position_error_m": Variable("f8", "m", "distance from the true position", "target"),
    "n_detected": Variable("f4", "1", "number of estimated paths"),
    "n_found": Variable("f4", "1", "number of targets found within the tolerance"),
    "n_false": Variable("f4", "1", "number of false paths"),
    "iterations": Variable("f4", "1", "iterations of the estimator"),
    "converged": Variable("f4", "1", "the estimator met its stopping rule"),
    "seconds": Variable("f4", "s", "time in the estimator"),
    "error": Variable("T", "1", "message of a failed trial"),
    "success": Variable("f8", "1", "all targets recovered, and nothing else"),
    "status": Variable("i1", "1", "0 not run, 1 done, 2 failed"),
}
_OF_LATER_FORMATS = {
    "code": Variable("T", "1", "the estimator that computed the cell, and the version of its code"),
    ZIV_ZAKAI: Variable("f4", "ns", "root Ziv-Zakai bound on a coherent delay", "target"),
    RETURNED: Variable("T", "1", "what the estimate had, with ! before what is not stored"),
    UNMEASURED: Variable("T", "1", "the metrics that the cell still lacks"),
    "capped": Variable("f4", "1", "the estimator stopped at its cap on paths"),
    "transmit_power_dbm": Variable("f8", "dBm", "transmit power per subcarrier", None, False),
    SCORED_THRESHOLD: Variable("f8", "1", "peak threshold of the score"),
    SCORED_TARGETS: Variable("T", "1", "scene.scoring, which says what paths are targets"),
}

REQUIRED = {
    *_OF_A_TRIAL,
    *("true_angle_deg", "crb_angle_deg", "floor_angle_deg", "peak_angle_deg", "angle_error_deg"),
    *("true_delay_ns", "crb_delay_ns", "floor_delay_ns", "peak_delay_ns", "delay_error_ns"),
}
"""A store of any format has these. Any other variable that it lacks reads as its fill value."""


@cache
def variables_with(
    metrics: tuple[str, ...], parameters: tuple[str, ...], asked: tuple[str, ...] = ()
) -> dict[str, Variable]:
    """Every variable of a store with these metrics of the user's, and these optional parameters.

    `asked` has the sections of the config that ask for further built-in metrics.
    """
    of_paths = {
        name: variable
        for parameter in PARAMETERS
        for name, variable in _variables_of(parameter).items()
        if parameter.is_required or parameter.name in parameters or name in released.VARIABLES
    }
    measured = {
        name: Variable("f8", q.units, q.long_name, "target" if q.per_target else None)
        for metric in metrics_for(asked)
        for name, q in metric.quantities.items()
    }
    own = {metric_key(n): Variable("f8", units_of(n), n.replace("_", " ")) for n in metrics}
    return of_paths | _OF_A_TRIAL | _OF_LATER_FORMATS | measured | own


def metric_key(name: str) -> str:
    """Where `Cells` hold a user's metric."""
    return f"metrics.{name}"


def optional_among(names: Collection[str]) -> tuple[str, ...]:
    """Those names that belong to optional parameters, in the order of their declarations."""
    return tuple(parameter.name for parameter in OPTIONAL if parameter.name in names)


def units_of(name: str) -> str:
    """The unit that a name carries."""
    if name.endswith("_dbm_hz"):
        return "dBm/Hz"
    for parameter in PARAMETERS:
        if parameter.unit not in _UNITS and name.endswith(f"_{parameter.unit}"):
            return parameter.unit_text
    return _UNITS.get(name.rstrip("_0123456789").rpartition("_")[2], "1")


def peaks_to_keep(n_targets: int) -> int:
    """How many of an estimator's strongest peaks are stored."""
    return max(16, min(3 * n_targets, n_targets + 64))


def blank_cells(shape: Iterable[int], n_targets: int, variables: dict[str, Variable]) -> Cells:
    """Methods x trials that have not been run."""
    n_methods, n_trials = shape
    last = {None: [], "target": [n_targets], "peak": [peaks_to_keep(n_targets)]}
    cells = {}
    for name, variable in variables.items():
        first = [n_methods] if variable.per_method else []
        cells[name] = np.full(
            [*first, n_trials, *last[variable.last]], variable.fill, variable.dtype
        )
    return cells


def record(cells: Cells, index: tuple[int, ...], values: dict[str, Any]) -> None:
    """Set these variables of one cell. An array fills the first of its targets or peaks."""
    for name, value in values.items():
        if isinstance(value, np.ndarray) and value.ndim:
            cells[name][index][: value.size] = value
        else:
            cells[name][index] = value
