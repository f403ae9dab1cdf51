"""Estimators by name: any callable from a capture to an estimate."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, is_dataclass, replace
from typing import Any

from admm_cms import Capture, Channel, Estimate, Grid, InputError
from admm_cms.evaluation.tolerance import Tolerance, in_tolerances, is_within
from admm_cms.model.declaration import Declaration, declaration_of
from admm_cms.model.errors import require
from admm_cms.model.grid import nearest_cells
from admm_cms.model.parameters import Parameter, values_of
from cms_sweep.config.parts import Origin, Part
from cms_sweep.config.schema import Settings, parse
from cms_sweep.config.tree import Tree, listed, suggest

SHARED = ("grid", "threshold", "admm", "nomp")
"""The parts of the config that a method gets if it has a parameter of that name."""
_OF_THE_GRID = frozenset({"grid_cells", "delay_window"})
"""The needs that a choice of grid can meet."""


@dataclass(frozen=True, eq=False)
class Method(Part):
    """An estimator with its arguments."""

    shared: tuple[str, ...] = ()
    """Which of `SHARED` its results depend on."""
    bands_ghz: tuple[float, ...] | None = None
    """The bands that it uses, or `None` for all."""

    @classmethod
    def from_config(cls, name: str, config: Settings, origin: Origin | tuple[str, ...]) -> "Method":
        """Look the method up, import it, and check that it takes its arguments.

        In place of an `Origin`, the folders alone will do.
        """
        require(name in config.methods, f"unknown method {name}: {suggest(name, config.methods)}")
        origin = origin if isinstance(origin, Origin) else Origin(origin)
        part = Part.from_definition(f"methods.{name}", config.methods[name], origin)
        parameters, arguments, shared = part.parameters().parameters, dict(part.arguments), []
        for key in SHARED:
            if isinstance(arguments.get(key), dict):  # One method's changes to a shared section.
                arguments[key] = _changed(getattr(config, key), arguments[key], f"{part.key}.{key}")
                shared.append(key)
            elif key in parameters and key not in arguments:
                arguments[key] = getattr(config, key)
                shared.append(key)
        bands_ghz = _carriers(arguments.get("bands_ghz"), part.key)
        if bands_ghz and part.is_builtin:
            arguments["bands_ghz"] = bands_ghz
        if not any(p.name == "bands_ghz" or p.kind == p.VAR_KEYWORD for p in parameters.values()):
            arguments.pop("bands_ghz", None)
        method = cls(part.key, part.target, arguments, origin, tuple(shared), bands_ghz)
        method.check_call(["capture"])
        return method

    @property
    def declaration(self) -> Declaration | None:
        """What it says that it needs and gives, if it says so."""
        return declaration_of(self.function())

    @property
    def is_coherent(self) -> bool:
        """Whether it declares the coherent bound as its own."""
        return self.declaration is not None and self.declaration.bound == "coherent"

    def check(self, capture: Capture, grid: Grid) -> None:
        """Refuse it, by name, if its bands of a capture or the grid do not meet its needs.

        A grid among its own arguments takes the place of `grid`.
        """
        try:
            if declaration := self.declaration:
                declaration.check(capture.select(self.bands_ghz), self._grid(grid))
        except InputError as error:
            raise InputError(f"method {self.name}: {error}") from None

    def misfit(self, capture: Capture, scored: Iterable[Parameter]) -> str | None:
        """Why no grid lets it estimate these parameters from a capture, if that is so."""
        declaration, own = self.declaration, capture.select(self.bands_ghz)
        try:
            if declaration:
                replace(declaration, needs=declaration.needs - _OF_THE_GRID).check(own, Grid())
        except InputError as error:
            return str(error)
        for parameter in scored:
            name = parameter.name
            advice = f"on which paths are matched. tolerance.{name}=null scores without it"
            if declaration and name not in declaration.gives:
                return f"it does not give {name}, {advice}"
            if parameter in capture.parameters and parameter not in own.parameters:
                return f"its bands do not show {name}, {advice}"
        return None

    def is_too_coarse(
        self, capture: Capture, grid: Grid, targets: Channel, tolerance: Tolerance
    ) -> bool:
        """Whether it answers on a grid whose nearest cells miss some of these targets."""
        if self.declaration is None or "grid_points" not in self.declaration.gives:
            return False
        nearest = nearest_cells(self.declaration.seen(capture), self._grid(grid), targets)
        true = {name: values for name, values in values_of(targets).items() if name in nearest}
        return not is_within(in_tolerances(nearest, true, tolerance, capture.endfire_wraps)).all()

    def _grid(self, shared: Grid) -> Grid:
        own = self.arguments.get("grid")
        return own if isinstance(own, Grid) else shared

    def estimator(self) -> Callable[[Capture], Estimate]:
        """The callable itself. One that cannot choose its bands gets only those in `bands_ghz`."""
        function = self.build()
        if self.bands_ghz is None or "bands_ghz" in self.arguments:
            return function
        return lambda capture: function(capture.select(self.bands_ghz))


def checked(result: object) -> Estimate:
    """What an estimator returned, if it is an estimate."""
    if not isinstance(result, Estimate):
        raise TypeError(f"an estimator must return admm_cms.Estimate, not {type(result).__name__}")
    return result


def _carriers(value: Any, key: str) -> tuple[float, ...] | None:
    if value is None:
        return None
    carriers = listed(value)
    require(
        carriers and all(isinstance(carrier, int | float) for carrier in carriers),
        f"{key}.bands_ghz must list carriers in GHz, but is {value!r}",
    )
    return tuple(carriers)


def _changed(section: Any, changes: Tree, key: str) -> Any:
    require(is_dataclass(section), f"{key} must be a number")
    return parse(type(section), asdict(section) | changes, f"{key}.")
