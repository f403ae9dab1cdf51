"""What the columns of a summary mean, in the words of its tables and figures."""

from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

from admm_cms.evaluation.metrics import metrics_for
from admm_cms.model.parameters import PARAMETERS, Parameter
from cms_sweep.analysis.metric_errors import MetricError
from cms_sweep.store.layout import GIVING_WAY, Layout
from cms_sweep.store.variables import metric_key, units_of


class Measure(NamedTuple):
    """A column `stem` + `unit`. Its interval, if any, is `stem`_low + `unit` and so on.

    Attributes:
        title: Its name in words, with its unit.
        scale: The axis that suits it.
        covers: Which targets it is taken over, if not all.
        bound: The end of the names of its bound and floor columns.
        share: The column that says what share of those targets have a value, if not all need to.
        own_bound: The column of each method's bound, for a measure that has no other.
    """

    stem: str
    unit: str
    title: str
    scale: Literal["probability", "linear", "log"]
    covers: Literal["matched", "found", "answered"] | None = None
    bound: str | None = None
    share: str | None = None
    own_bound: str | None = None

    @property
    def name(self) -> str:
        """The column of the value."""
        return self.stem + self.unit

    @property
    def low(self) -> str:
        """The column of the interval's lower end."""
        return f"{self.stem}_low{self.unit}"

    @property
    def high(self) -> str:
        """The column of the interval's upper end."""
        return f"{self.stem}_high{self.unit}"


class ErrorKind(NamedTuple):
    """The errors in one parameter, or in position.

    Attributes:
        stored: Names its variables in the cells.
        shown: Names its columns and figures. It differs where a user has one of those names.
    """

    stored: Parameter
    shown: Parameter

    @property
    def variable(self) -> str:
        """Where the cells hold the errors."""
        return self.stored.named("error")

    @property
    def has_bound(self) -> bool:
        """Whether it has bounds, a grid floor and a tolerance, as all but position do."""
        return self.stored is not POSITION

    @property
    def share(self) -> str | None:
        """The column of the share of matched targets that have an error, if that can be below 1."""
        return None if self.stored.is_required else f"{self.shown.stem}_measured"

    def measures(self) -> list[Measure]:
        """Its RMSE first, and then its other columns that can be drawn."""
        shown = self.shown
        stem, unit, words, title = shown.stem, f"_{shown.unit}", shown.unit_text, shown.title
        bound, first = shown.name if self.has_bound else None, title.capitalize()
        rows: list[tuple[str, str, Literal["matched", "found"], str | None]] = [
            (f"{stem}_rmse", f"{first} RMSE", "matched", bound),
            (f"{stem}_median", f"Median {title} error", "matched", None),
            (f"{stem}_p90", f"{first} error, 90th percentile", "matched", None),
        ]
        if bound:
            rows.append((f"found_{stem}_rmse", f"{first} RMSE of found paths", "found", bound))
        return [
            Measure(name, unit, f"{text} ({words})", "log", covers, end, self.share)
            for name, text, covers, end in rows
        ]

    def names(self) -> set[str]:
        """All its columns and figures."""
        stem, name = self.shown.stem, self.shown.name
        return {
            *(column for m in self.measures() for column in (m.name, m.low, m.high)),
            *(f"{start}_{name}" for start in ("crb", "all_bands_crb", "floor", "tolerance")),
            *(f"{start}_{name}" for start in ("coherent_crb", "own_bound")),
            *(f"{stem}_rmse_ratio{end}" for end in ("", "_low", "_high")),
            *(f"{stem}_measured", self.shown.named("percentile"), f"{stem}_cdf", f"rmse_{stem}"),
        }


POSITION = Parameter("position", "m", "position", "m", is_required=True)
_IN_EVERY_SWEEP = [ErrorKind(p, p) for p in (*PARAMETERS, POSITION) if p.is_required]

BUILT_IN = (
    Measure("srp", "", "Successful recovery probability", "probability"),
    *(measure for kind in _IN_EVERY_SWEEP for measure in kind.measures()),
    Measure("detection_probability", "", "Detection probability", "probability"),
    Measure("false_paths", "", "False paths per trial", "linear"),
    Measure("position_error", "_m", "Mean position error (m)", "log"),
    Measure("gospa", "", "GOSPA (tolerances)", "log"),
    Measure("gospa_localisation", "", "Squared GOSPA: localisation", "linear"),
    Measure("gospa_missed", "", "Squared GOSPA: missed targets", "linear"),
    Measure("gospa_false", "", "Squared GOSPA: false paths", "linear"),
    Measure("nmse", "_db", "Channel NMSE (dB)", "linear"),
    Measure("iterations", "", "Iterations per trial", "log"),
    Measure("seconds", "", "Time per trial (s)", "log"),
)
_TAKEN = {
    *(column for measure in BUILT_IN for column in (measure.name, measure.low, measure.high)),
    *("trials", "failed", "matched", "unmatched", "threshold", "rank", "mixed", "versus"),
    *(
        f"{a}_{b}"
        for a in ("tolerance", "floor", "all_bands_crb")
        for b in ("angle_deg", "delay_ns")
    ),
}


def error_kinds(layout: Layout) -> list[ErrorKind]:
    """Those of every sweep, then those of this one's optional parameters."""
    taken, kinds = _users_names(layout), list(_IN_EVERY_SWEEP)
    for parameter in layout.parameters:
        if not parameter.is_required:
            kind = ErrorKind(parameter, parameter)
            while kind.names() & taken:
                kind = ErrorKind(parameter, replace(parameter, stem=GIVING_WAY + kind.shown.stem))
            kinds.append(kind)
    return kinds


def averaged(layout: Layout) -> dict[str, Measure]:
    """For each metric in the cells, the library's or a user's, the measure of its mean."""
    known = {measure.name: measure for measure in BUILT_IN}
    measures = {}
    for metric in metrics_for(layout.asked):
        for name, quantity in metric.quantities.items():
            title = _with_unit(quantity.long_name, quantity.units)
            if quantity.averaged:
                measures[name] = known.get(name, Measure(layout.names[name], "", title, "linear"))
    measures |= {error.variable: _measures_of_error(error)[0] for error in metric_errors(layout)}
    return measures | _own_measures(layout)


def metric_errors(layout: Layout) -> list[MetricError]:
    """The built-in metrics that are errors with a bound. Their columns give way to a user's."""
    taken, errors = _users_names(layout), []
    for metric in metrics_for(layout.asked):
        for name, quantity in metric.quantities.items():
            if quantity.bound:
                stem, _, unit = name.partition("_error_")
                error = MetricError(name, quantity.bound, stem, unit, quantity.long_name)
                while error.names() & taken:
                    error = error._replace(stem=GIVING_WAY + error.stem)
                errors.append(error)
    return errors


def _measures_of_error(error: MetricError) -> list[Measure]:
    """Its mean first."""
    stem, unit, words = error.stem, f"_{error.unit}", f"({error.unit})"
    first = error.title.capitalize()
    of_answers = partial(Measure, scale="log", covers="answered", share=error.share)
    of_all = partial(Measure, unit=unit, scale="log", share=error.share)
    return [
        of_answers(error.named("error"), "", f"{first}, mean {words}"),
        of_answers(f"{stem}_rmse", unit, f"{first}, RMS {words}", own_bound=error.named("bound")),
        of_all(
            f"{stem}_median",
            title=f"{first}, median {words}",
            own_bound=error.named("median_bound"),
        ),
        of_all(f"{stem}_p90", title=f"{first}, 90th percentile {words}"),
        Measure(error.share, "", "Share of trials with an answer", "probability"),
    ]


def _users_names(layout: Layout) -> set[str]:
    own = _own_measures(layout).values()
    return {*layout.dims, *(column for m in own for column in (m.name, m.low, m.high))}


def _own_measures(layout: Layout) -> dict[str, Measure]:
    measures = {}
    for name in layout.metrics:
        stem = f"metric_{name}" if name in _TAKEN else name
        unit = units_of(name)
        words = name.removesuffix(f"_{unit.lower()[:3]}").replace("_", " ").strip()
        title = _with_unit(words[:1].upper() + words[1:], unit)
        measures[metric_key(name)] = Measure(stem, "", title, "linear")
    return measures


def measures_of(layout: Layout) -> dict[str, Measure]:
    """All measures of a sweep, by the name of their column."""
    of_errors = [measure for kind in error_kinds(layout) for measure in kind.measures()]
    of_errors += [m for error in metric_errors(layout) for m in _measures_of_error(error)]
    return {m.name: m for m in (*BUILT_IN, *of_errors, *averaged(layout).values())}


def _with_unit(title: str, unit: str) -> str:
    return title if unit == "1" else f"{title} ({unit})"
