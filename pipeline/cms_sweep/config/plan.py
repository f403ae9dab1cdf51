"""The plan: every point of a sweep, checked before any work starts."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from admm_cms import Capture, Channel, Grid, InputError
from admm_cms.evaluation.diagnostics import ambiguities
from admm_cms.model.capture import same_carrier
from admm_cms.model.errors import require
from admm_cms.model.parameters import Parameter, parameters_of
from admm_cms.positioning.settings import array_warnings
from admm_cms.simulation.scenes.base import Scene
from cms_sweep.config.axes import Axes, ascending, axes_of, check_size
from cms_sweep.config.clusters import CLUSTERS, ClusterSettings
from cms_sweep.config.data_files import Named, noting_writes
from cms_sweep.config.job import Job
from cms_sweep.config.live_code import pack
from cms_sweep.config.methods import Method
from cms_sweep.config.overrides import key_of
from cms_sweep.config.parts import Origin, Part
from cms_sweep.config.schema import Config, idle_tolerances, parse, parse_kind
from cms_sweep.config.setup import Setup
from cms_sweep.config.snr import snr_warnings
from cms_sweep.config.tree import Tree, listed, suggest
from cms_sweep.config.units import assignment

OWN = "own"
"""In a list of methods, this stands for all that the user has defined."""
_SAME_DRAW = 1e-4
"""Relative to the largest sample. A ray tracer on a GPU may round differently each time."""


@dataclass(frozen=True)
class Plan:
    """A sweep that is ready to run."""

    job: Job
    config: Config
    cluster: ClusterSettings
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    """The powers or the SNRs, as `config.sweep.level` says."""
    axes: Axes
    setups: dict[tuple[Any, ...], Setup]
    """By the values of the axes."""
    configs: dict[tuple[Any, ...], Tree]
    """What each set-up was made from."""
    n_targets: int
    """The most that a first trial has. Later ones may have more."""
    parameters: frozenset[Parameter]
    """What the targets of the first trials have. Later ones may have more."""
    warnings: tuple[str, ...]
    written: frozenset[str] = frozenset()
    """The files that users' code wrote while it was loaded and tried."""

    @cached_property
    def files(self) -> dict[str, set[Named]]:
        """By the key of each part that may name files, those names at any point."""
        files: dict[str, set[Named]] = {}
        for setup in self.setups.values():
            for part in *setup.shared_parts, *setup.methods.values():
                files.setdefault(part.key, set()).update(part.files)
        return {key: named for key, named in files.items() if named}

    @property
    def first(self) -> Setup:
        """The set-up at the first value of every axis."""
        return next(iter(self.setups.values()))

    @property
    def folder(self) -> Path:
        """Where the results go."""
        return Path(self.config.output).expanduser()


def make_plan(job: Job, methods: Sequence[str] | None = None) -> Plan:
    """Check a job at each combination of its axes. `methods` replaces the sweep's."""
    with noting_writes() as written:
        plan = _checked_plan(job, methods)
    return replace(plan, written=frozenset(written))


def _checked_plan(job: Job, methods: Sequence[str] | None) -> Plan:
    config = parse(Config, job.config)
    sweep, given = config.sweep, set(map(key_of, job.arguments))
    require(
        sweep.snr_db is None or sweep.power_dbm is None or "sweep.power_dbm" not in given,
        "sweep.snr_db replaces sweep.power_dbm: give one, or set the other to null",
    )
    cluster = parse_kind(CLUSTERS, config.cluster, "cluster")
    origin = Origin(job.folders, {name: pack(f, name) for name, f in job.objects.items()})
    names = _method_names(listed(sweep.methods) if methods is None else methods, config, origin)
    everywhere = names
    if methods is None and "sweep.methods" not in given:
        names = _method_names([*names, *listed(sweep.case_methods)], config, origin)
    levels = ascending(round(value, 6) + 0.0 for value in listed(getattr(sweep, sweep.level)))
    axes = axes_of(job.config)
    check_size(len(names), len(levels), axes, sweep.trials)

    setups, configs, n_targets = {}, {}, 0
    scenes: dict[str, Scene] = {}
    warnings: list[str] = []
    parameters: set[Parameter] = set()
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        try:
            configs[values] = job.at(settings)
            allowed = job.cases.get(settings.get("case", ""), {}).get("sweep.methods", everywhere)
            chosen = [n for n in names if n in _method_names(listed(allowed), config, origin)]
            setup = Setup.from_config(configs[values], sweep.level, chosen, origin, scenes)
            unnamed = set(chosen) - set(listed(allowed))
            setups[values], targets, notes = _try_out(setup, levels[0], sweep.first_trial, unnamed)
        except InputError as error:
            place = "".join(f"at {assignment(key, value)}: " for key, value in settings.items())
            raise InputError(f"{place}{error}") from error.__cause__
        n_targets = max(n_targets, targets.delay_ns.size)
        parameters.update(parameters_of(targets))
        warnings += notes

    running = tuple(name for name in names if any(name in s.methods for s in setups.values()))
    for name in names:
        # A ready-made list may name a method that does not fit. The user's own list may not.
        require(
            name in running or (running and "sweep.methods" not in given),
            next((note for note in warnings if note.startswith(f"method {name} ")), None)
            or f"no case runs method {name}",
        )
    for name in _redone(config, origin) if methods is None else ():
        require(name in running, f"sweep.redo has {name}, which sweep.methods does not run")
    warnings += _unused_methods(job, names) + idle_tolerances(config.tolerance, parameters)
    if sweep.level == "snr_db":
        at = [(dict(zip(axes, values, strict=True)), configs[values]) for values in configs]
        warnings += snr_warnings(at).values()
    sweep = replace(sweep, redo=tuple(_redone(config, origin)))
    config = replace(config, sweep=sweep)
    found = n_targets, frozenset(parameters), tuple(dict.fromkeys(warnings))
    return Plan(job, config, cluster, running, levels, axes, setups, configs, *found)


def _method_names(asked: Sequence[str], config: Config, origin: Origin) -> list[str]:
    names = []
    for name in asked:
        if name == OWN and OWN not in config.methods:
            names += _own_methods(config, origin)
        else:
            require(
                name in config.methods, f"unknown method {name}: {suggest(name, config.methods)}"
            )
            names.append(name)
    return list(dict.fromkeys(names))


def _redone(config: Config, origin: Origin) -> list[str]:
    return _method_names(listed(config.sweep.redo), config, origin)


def _own_methods(config: Config, origin: Origin) -> list[str]:
    definitions = config.methods.items()
    parts = [Part.from_definition(f"methods.{name}", d, origin) for name, d in definitions]
    return [part.name for part in parts if not part.is_builtin]


def _unused_methods(job: Job, names: list[str]) -> list[str]:
    """Warnings about methods that the arguments define or change, but that do not run."""
    keys = [key_of(argument).split(".") for argument in job.arguments]
    touched = dict.fromkeys(key[1] for key in keys if key[0] == "methods" and len(key) > 1)
    return [
        f"methods.{name} is set, but does not run: add it to sweep.methods"
        for name in touched
        if names and name not in names
    ]


def _try_out(
    setup: Setup, level: float, trial: int, unnamed: set[str]
) -> tuple[Setup, Channel, list[str]]:
    """Simulate once, to meet every error now.

    Args:
        setup: With all methods that are asked for.
        level: The power or the SNR.
        trial: Its number.
        unnamed: The methods that a case takes in only as `own`.

    Returns:
        The set-up without the methods that do not fit it, the targets, and warnings.
    """
    notes = setup.scene.warnings(setup.system, setup.grid)
    capture, truth = setup.simulate(level, trial)
    if setup.draws_with_own_code:
        _require_same_draw(capture, setup.simulate(level, trial)[0])
    targets = setup.scene.targets(capture, truth)
    notes += ambiguities(capture, setup.grid)
    if setup.user.is_set:
        setup.user.told(truth)
        notes += array_warnings(capture)
    fitting, scored = {}, setup.tolerance.matched_on(parameters_of(targets))
    further = [parameter.name for parameter in scored if not parameter.is_required]
    for name, method in setup.methods.items():
        if absent := _absent_bands(method, capture):
            notes.append(f"method {name} does not run where there is no band at {absent} GHz")
        elif cause := method.misfit(capture, scored):
            notes.append(f"method {name} does not run where it does not fit: {cause}")
        elif further and name in unnamed and method.declaration is None:
            notes.append(
                f"method {name} does not run where paths are matched on {' and '.join(further)}. "
                f"If it estimates that, put @admm_cms.declare(gives={further}) above it"
            )
        else:
            _check_grid(method, capture, setup.grid)
            fitting[name] = method
    grid = setup.grid
    if coarse := [
        name
        for name, m in fitting.items()
        if m.is_too_coarse(capture, grid, targets, setup.tolerance)
    ]:
        notes.append(
            f"the grid limits the SRP of {', '.join(coarse)}: in the first trial, a target's "
            "nearest cell is outside the tolerance. Use smaller grid steps, or a wider tolerance"
        )
    earliest = getattr(setup.scene, "min_delay_ns", targets.delay_ns.min())
    latest = getattr(setup.scene, "max_delay_ns", targets.delay_ns.max())
    if latest > grid.max_delay_ns:
        notes.append(
            f"the scene reaches {latest:g} ns, beyond grid.max_delay_ns={grid.max_delay_ns:g}: "
            "such paths cannot be found"
        )
    if earliest < grid.min_delay_ns:
        notes.append(
            f"the scene starts at {earliest:g} ns, before grid.min_delay_ns="
            f"{grid.min_delay_ns:g}: such paths cannot be found"
        )
    return replace(setup, methods=fitting), targets, notes


def _require_same_draw(first: Capture, second: Capture) -> None:
    """Methods that run at different times must get the same capture, and be scored on its truth."""
    for one, other in zip(first.bands, second.bands, strict=False):
        require(
            one.y.shape == other.y.shape
            and np.allclose(one.y, other.y, rtol=0, atol=_SAME_DRAW * np.abs(one.y).max()),
            "your scene or impairment gave two different captures for one trial: draw all random "
            "numbers from its `rng`, not from np.random, and keep no state between calls",
        )


def _absent_bands(method: Method, capture: Capture) -> str:
    return ", ".join(
        f"{carrier:g}"
        for carrier in method.bands_ghz or ()
        if not any(same_carrier(carrier * 1e9, band.carrier_hz) for band in capture.bands)
    )


def _check_grid(method: Method, capture: Capture, grid: Grid) -> None:
    """A grid that a method cannot use is a mistake in any list, since another grid mends it."""
    try:
        method.check(capture, grid)
    except InputError as error:
        raise InputError(f"{error}. Or leave that method out of sweep.methods") from None
