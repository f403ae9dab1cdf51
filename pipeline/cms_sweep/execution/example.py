"""The one capture of a sweep whose profiles are drawn."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from admm_cms import Capture, Estimate, Grid, bartlett
from admm_cms.model.arrays import Array
from admm_cms.model.grid import drawable, profile_shape
from admm_cms.model.parameters import values_of
from admm_cms.model.profiles import over_parameters, profile_axes
from cms_sweep.config.methods import checked
from cms_sweep.config.plan import Plan
from cms_sweep.config.setup import Setup
from cms_sweep.console import say
from cms_sweep.store.profiles import Profiles, drop_profiles, load_profiles, save_profiles

MAX_METHODS = 6
_OWN = "own "
"""Stands before the digest of a user's method."""
OwnProfiles = dict[str, Array | str | None]
"""For some of the users' methods: the profile, why it cannot be drawn, or None without one."""


def example_of(plan: Plan) -> tuple[Setup, float]:
    """The set-up and the level: `profile_power_dbm`, or the highest SNR. The trial is number 0."""
    setup = replace(plan.first, scene=plan.first.scene.for_trials(np.array([0])))
    return setup, plan.config.profile_power_dbm if setup.level == "power_dbm" else plan.levels[-1]


def save_example(plan: Plan, folder: Path) -> None:
    """Solve trial 0 with the plan's built-in grid methods, where that is not stored.

    Other methods' stored profiles of that capture are kept.
    """
    (setup, level), source = example_of(plan), _source(plan)
    kept: dict[str, Array] = {}
    settings: dict[str, str] = {}
    stored = load_profiles(folder)
    if stored is not None and stored.attributes.get("source") == source:
        kept = dict(zip(stored.method.tolist(), stored.profile, strict=True))
        settings = stored.attributes.get("settings", {})
    methods = [
        method
        for method in setup.methods.values()
        if method.is_builtin
        and method.declaration is not None
        and "profile" in method.declaration.gives
        and method.arguments["grid"] == setup.grid
    ]
    shown = list(dict.fromkeys([*kept, *(method.name for method in methods)]))[:MAX_METHODS]
    estimators: dict[str, Callable[[Capture], Estimate]] = {}
    for method in methods:
        digest = _digest(method.target, method.arguments, method.code)
        if method.name in shown and settings.get(method.name) != digest:
            estimators[method.name], settings[method.name] = method.estimator(), digest
    if shown and not estimators:
        return

    capture, truth = setup.simulate(level, 0)
    targets, grid = setup.scene.targets(capture, truth), drawable(capture, setup.grid)
    estimators = estimators or {"bartlett": partial(bartlett, grid=grid)}
    blind = replace(setup.as_seen(capture), n_paths=None)
    solved = dict(kept)
    for name, estimator in estimators.items():
        # A method whose own bands see less than the capture does has other cells.
        if not isinstance(profile := _drawn(estimator(blind), capture, grid), str):
            solved[name] = profile
    if not solved:
        return
    axes, columns = profile_axes(capture, grid), values_of(targets)
    profiles = Profiles(
        np.array(list(solved), "T"),
        axes,
        np.array(list(solved.values()), np.float32),
        {name: columns[name] for name in axes},
        {"paths": "true paths", setup.level: level, "source": source, "settings": settings},
    )
    save_profiles(folder, profiles)


def is_stored(plan: Plan, folder: Path, name: str) -> bool:
    """Whether the folder has the profile that a user's method would give now."""
    stored = load_profiles(folder)
    settings = {} if stored is None else stored.attributes.get("settings", {})
    return bool(settings.get(name) == _own_digest(plan, name))


def own_profiles(setup: Setup, level: float, names: list[str]) -> OwnProfiles:
    """What a worker makes of the example with these methods."""
    capture, _ = setup.simulate(level, 0)
    blind, grid = replace(setup.as_seen(capture), n_paths=None), drawable(capture, setup.grid)
    profiles: OwnProfiles = {}
    for name in names:
        method = setup.methods[name]
        try:
            profiles[name] = _drawn(checked(method.estimator()(blind)), capture, grid)
        except (Exception, SystemExit) as error:
            profiles[name] = f"it failed on that capture, with {method.explain(error)}"
    return profiles


def save_own_profiles(plan: Plan, folder: Path, own: OwnProfiles) -> None:
    """Put them among the stored profiles. Where there are too many, the last of those give way."""
    if (stored := load_profiles(folder)) is None:
        return
    solved = {}
    for name, profile in own.items():
        if isinstance(profile, str):
            say(f"warning: the profile figure lacks {name}: {profile}")
        elif profile is not None and profile.shape == stored.profile.shape[1:]:
            solved[name] = profile
    before = dict(zip(stored.method.tolist(), stored.profile, strict=True))
    others = [name for name in before if name not in own]
    settings = stored.attributes.get("settings", {})
    by_rank = sorted(others, key=lambda name: not settings.get(name, "").startswith(_OWN))
    kept = by_rank[: MAX_METHODS - len(solved)]
    if not solved:
        drop_profiles(folder, list(own))
        return
    after = {name: before[name] for name in others if name in kept} | solved
    attributes = {key: value for key, value in stored.attributes.items() if key != "method"}
    attributes["settings"] = {name: settings[name] for name in settings if name in kept}
    attributes["settings"] |= {name: _own_digest(plan, name) for name in solved}
    method, profile = np.array(list(after), "T"), np.array(list(after.values()), np.float32)
    save_profiles(folder, stored._replace(method=method, profile=profile, attributes=attributes))


def _drawn(estimate: Estimate, capture: Capture, grid: Grid) -> Array | str:
    """An estimate's profile over the figure's axes, with a maximum of 1, or why it has none."""
    profile, shape = np.asarray(estimate.profile), profile_shape(capture, grid)
    if profile.shape != shape:
        return f"its profile has the shape {profile.shape}, and the sweep's grid has {shape}"
    if profile.dtype.kind == "c":
        profile = np.abs(profile)
    if not (np.isfinite(profile).all() and profile.min() >= 0):
        return "its profile must hold finite magnitudes, not dB"
    return over_parameters((profile / (profile.max() or 1)).astype(np.float32), capture, grid)


def _source(plan: Plan) -> str:
    """A digest of all that the example's capture depends on."""
    setup, config = replace(plan.first, metrics=()), next(iter(plan.configs.values()))
    sections = [config[name] for name in ("seed", "system", "scene", "grid", "impairments")]
    files = [hashes for part in setup.shared_parts for n in part.files if (hashes := n.hashes())]
    return _digest(sections, setup.code(), setup.level, example_of(plan)[1], *files)


def _own_digest(plan: Plan, name: str) -> str:
    method = plan.first.methods[name]
    files = [named.hashes() for named in method.files]
    settings = method.target, method.arguments, method.bands_ghz, method.code
    return _OWN + _digest(_source(plan), *settings, files)


def _digest(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=repr).encode()).hexdigest()
