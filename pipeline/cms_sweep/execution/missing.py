"""Which cells of a plan a store lacks. It only reads, so the store need not have room for them."""

from typing import Any

import numpy as np

from admm_cms.model.arrays import Array
from cms_sweep.config.plan import Plan
from cms_sweep.store.copying import Dropped
from cms_sweep.store.manifest import setup_key
from cms_sweep.store.request import manifest_of
from cms_sweep.store.results import Store
from cms_sweep.store.unmeasured import lacks_any
from cms_sweep.store.variables import DONE, UNMEASURED

PlanPoint = tuple[tuple[Any, ...], float]
"""The values of a plan's axes, and the power or SNR."""


def missing_cells(
    plan: Plan, store: Store | None, dropped: Dropped | None = None
) -> dict[PlanPoint, Array]:
    """At each point, which of the plan's methods x trials are not complete, or are `dropped`."""
    missing = {}
    for values, setup in plan.setups.items():
        runs = np.array([name in setup.methods for name in plan.methods])
        for level in plan.levels:
            missing[values, level] = np.repeat(runs[:, None], plan.config.sweep.trials, axis=1)
    if store is not None:
        _clear_done_cells(missing, plan, store, dropped)
    return missing


def _clear_done_cells(
    missing: dict[PlanPoint, Array], plan: Plan, store: Store, dropped: Dropped | None
) -> None:
    stored, sweep = store.layout, plan.config.sweep
    keys = [*stored.axes, *plan.axes]
    fixed_in_plan = manifest_of(plan).fixed_values(keys)
    fixed_in_store = store.manifest.fixed_values(keys)
    values_by_key = {
        setup_key(dict(zip(plan.axes, values, strict=True)) | fixed_in_plan): values
        for values in plan.setups
    }
    for point, block in store.blocks():
        values = values_by_key.get(setup_key(stored.settings(point) | fixed_in_store))
        level = stored.levels[point[0]]
        if values is None or level not in plan.levels:
            continue
        cells = store.read(point, block, [UNMEASURED])
        done = cells["status"] == DONE
        done &= ~lacks_any(cells[UNMEASURED], plan.setups[values].metric_keys)
        if dropped is not None:
            done &= ~dropped(point, block)
        trials = np.array(stored.block_range(block)) + stored.first_trial - sweep.first_trial
        is_asked = (trials >= 0) & (trials < sweep.trials)
        for row, name in enumerate(plan.methods):
            if name in stored.methods:
                is_done = done[stored.methods.index(name)]
                missing[values, level][row, trials[is_asked & is_done]] = False
