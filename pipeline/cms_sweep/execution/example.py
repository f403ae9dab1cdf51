"""The one capture of a sweep whose profiles are drawn."""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np

from admm_cms import bartlett
from cms_sweep.config.plan import Plan
from cms_sweep.store.profiles import Profiles, load_profiles, save_profiles

_WITH_PROFILE = ("admm_cms.cms", "admm_cms.bartlett")
MAX_METHODS = 6


def save_example(plan: Plan, folder: Path) -> None:
    """Solve trial 0 at `profile_power_dbm` with the plan's grid methods, unless that is stored.

    Users' estimators stay on the workers, where a crash does not end the run.
    """
    setup, power_dbm = plan.first, plan.config.profile_power_dbm
    methods = [
        method
        for method in setup.methods
        if method.target in _WITH_PROFILE and method.arguments["grid"] == setup.grid
    ][:MAX_METHODS]
    inputs = setup.seed, setup.system, setup.scene, setup.grid, power_dbm
    source = hashlib.sha256(repr((inputs, [(m.name, m.arguments) for m in methods])).encode())
    stored = load_profiles(folder)
    if stored is not None and stored.attributes.get("source") == source.hexdigest():
        return
    capture, truth = setup.simulate(power_dbm, 0)
    estimators = {method.name: method.estimator() for method in methods}
    estimators = estimators or {"bartlett": partial(bartlett, grid=setup.grid)}
    profiles = Profiles(
        np.array(list(estimators), "T"),
        setup.grid.angle_deg,
        setup.grid.delay_ns,
        np.array([estimator(capture).profile for estimator in estimators.values()], np.float32),
        truth.angle_deg,
        truth.delay_ns,
        {"paths": "true paths", "power_dbm": power_dbm, "source": source.hexdigest()},
    )
    save_profiles(folder, profiles)
