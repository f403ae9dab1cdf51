"""A plan, in the terms of a store."""

from dataclasses import replace

from admm_cms.model.errors import require
from cms_sweep.config.plan import Plan
from cms_sweep.config.tree import Tree, flatten
from cms_sweep.store import released
from cms_sweep.store.layout import RESERVED
from cms_sweep.store.manifest import Manifest
from cms_sweep.store.provenance import format_1_label, label
from cms_sweep.store.variables import optional_among


def manifest_of(plan: Plan) -> Manifest:
    """The manifest of a store that holds this plan alone."""
    job, sweep = plan.job, plan.config.sweep
    widened = job.config["sweep"] | {
        "methods": list(plan.methods),
        "power_dbm": None,
        sweep.level: list(plan.levels),
        "trials": sweep.trials,
        "first_trial": sweep.first_trial,
        "redo": [],
        "over": {key: list(values) for key, values in plan.axes.items() if key != "case"},
    }
    formulas = {key: str(text) for key, text in flatten(job.template).items() if "${" in str(text)}
    manifest = Manifest(
        job.config | {"sweep": widened},
        plan.n_targets,
        {name: _describe(plan, name) for name in plan.methods},
        formulas={key: text for key, text in formulas.items() if not key.startswith("sweep.")},
        command=[argument for argument in job.arguments if not argument.startswith("sweep.redo=")],
        folders=list(job.folders),
        optional=optional_among([parameter.name for parameter in plan.parameters]),
    )
    _check_metric_names(manifest)
    configs = []
    for values, setup in plan.setups.items():
        skipped = sorted(set(plan.methods) - set(setup.methods))
        config = plan.configs[values] | {"skipped": skipped, "code": setup.code()}
        configs.append((dict(zip(plan.axes, values, strict=True)), config))
    redoing = {name: sorted(codes_of(plan, name)) for name in sweep.redo}
    return replace(manifest.with_configs(configs), redoing=redoing)


def codes_of(plan: Plan, name: str) -> set[str]:
    """The values of `code` that a method's cells would get now."""
    methods = [setup.methods[name] for setup in plan.setups.values() if name in setup.methods]
    return {label(method.target, method.code) for method in methods}


def _describe(plan: Plan, name: str) -> Tree:
    methods = [setup.methods[name] for setup in plan.setups.values() if name in setup.methods]
    described: Tree = {"takes": sorted({key for method in methods for key in method.shared})}
    declared = [method.declaration for method in methods if method.declaration]
    described["gives"] = sorted({name for d in declared for name in d.gives}) if declared else None
    described["seen"] = {method.target: method.code for method in methods}
    if earlier := format_1_label(methods[0]):
        described["renamed"] = {earlier: label(methods[0].target, methods[0].code)}
    return described


def _check_metric_names(manifest: Manifest) -> None:
    taken = {*released.VARIABLES, *RESERVED, "snr_db", "case", "threshold"}
    for name in manifest.layout.metrics:
        require(
            name.isidentifier() and name.isascii() and not name.startswith("_"),
            f"metrics.{name}: name it with letters, digits and underscores",
        )
        require(
            name.lower() not in taken,
            f"metrics.{name}: the results already have a {name}, so choose another name",
        )
