"""The one capture of a sweep whose profiles are drawn."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from admm_cms import Capture, Estimate, bartlett
from admm_cms.model.arrays import Array
from admm_cms.model.grid import drawable, profile_shape
from admm_cms.model.parameters import values_of
from admm_cms.model.profiles import over_parameters, profile_axes
from cms_sweep.config.plan import Plan
from cms_sweep.store.profiles import Profiles, load_profiles, save_profiles

MAX_METHODS = 6


def save_example(plan: Plan, folder: Path) -> None:
    """Solve trial 0 with the plan's built-in grid methods, where that is not stored.

    The capture is at `profile_power_dbm`, or at the highest SNR. Other methods' stored profiles of
    it are kept. Users' estimators stay on the workers, where a crash does not end the run.
    """
    setup, config = plan.first, next(iter(plan.configs.values()))
    level = plan.config.profile_power_dbm if setup.level == "power_dbm" else plan.levels[-1]
    sections = [config[name] for name in ("seed", "system", "scene", "grid", "impairments")]
    files = [hashes for part in setup.shared_parts for n in part.files if (hashes := n.hashes())]
    source = _digest(sections, setup.code(), setup.level, level, *files)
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
        profile = estimator(blind).profile
        # A method whose own bands see less than the capture does has other cells.
        if profile is not None and profile.shape == profile_shape(capture, grid):
            solved[name] = over_parameters(profile.astype(np.float32), capture, grid)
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


def _digest(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=repr).encode()).hexdigest()
