"""One manifest for the cells of two, unless they were computed with different settings."""

from dataclasses import replace
from typing import Any

from admm_cms.model.errors import require
from cms_sweep.config.axes import ascending, check_size
from cms_sweep.config.tree import Tree, flatten, has, is_under, with_changes
from cms_sweep.config.units import with_unit
from cms_sweep.store.file_record import FileRecord
from cms_sweep.store.layout import FORMAT_VERSION
from cms_sweep.store.manifest import Manifest, setup_key
from cms_sweep.store.variables import optional_among

_DECISIVE = (
    *("seed", "system", "scene", "grid", "tolerance"),
    *("user", "impairments", "metrics", "code"),
)
"""The parts of the config that every stored cell depends on."""
_COUNTING_LISTS = ("system.carrier_hz", "scene.angle_deg", "scene.delay_ns", "scene.file")

Results = dict[str, set[str]]
"""By `setup_key`, the methods that have results."""


def join(
    old: Manifest,
    new: Manifest,
    results: Results,
    places: tuple[str, str] = ("in the store", "now"),
) -> Manifest:
    """What holds both. A key that only one sweeps becomes an axis with the other's single value.

    Args:
        old: Describes stored cells.
        new: Describes further cells. Where nothing stored depends on a setting, this one's counts.
        results: What `old` has.
        places: Where the two values of a setting are, for the message.

    Raises:
        InputError: A setting differs that those results depend on.
    """
    require(
        old.layout.level == new.layout.level,
        f"the sweep is over {old.layout.level} {places[0]} and over {new.layout.level} {places[1]}",
    )
    require(
        ("case" in old.layout.axes) == ("case" in new.layout.axes),
        f"sweep.cases is set {places[0] if 'case' in old.layout.axes else places[1]} alone",
    )
    keys = list(dict.fromkeys([*new.layout.axes, *old.layout.axes]))
    keys = list(old.layout.axes) if set(keys) == set(old.layout.axes) else keys
    changes = _Comparison(old, new, keys, results).changes()
    require(not changes, "; ".join(_describe(key, *pair, places) for key, pair in changes.items()))
    files = old.files.joined(new.files)
    if results:
        _require_same_files(old.files, new.files, files, places)

    kept = {name: old.config["methods"][name] for name in _only_in(old, new)}
    methods = new.config["methods"] | kept
    joined = replace(
        new,
        config=new.config | {"methods": methods, "sweep": _joined_sweep(old, new, keys)},
        n_targets=max(old.n_targets, new.n_targets),
        optional=optional_among(old.optional + new.optional),
        methods={name: _joined_method(old, new, name) for name in old.methods | new.methods},
        files=files,
        version=FORMAT_VERSION,
    )
    layout = joined.layout
    check_size(len(layout.methods), len(layout.levels), layout.axes, layout.trials)
    return joined.with_configs(_joined_configs(old, new, keys, methods))


def _require_same_files(
    old: FileRecord, new: FileRecord, joined: FileRecord, places: tuple[str, str]
) -> None:
    """Every cell depends on what a scene, an impairment or a metric reads."""
    for key, tags in old.seen.items():
        for name, tag in tags.items() if not key.startswith("methods.") else ():
            before, after = (
                joined.version(tag),
                joined.version(new.seen.get(key, {}).get(name, tag)),
            )
            require(
                before == after,
                f"{key} names {name}, which has changed: its hash is {before or 'not set'} "
                f"{places[0]} and {after or 'not set'} {places[1]} (if it is no input, list it in "
                "sweep.ignore_files)",
            )


def _only_in(first: Manifest, second: Manifest) -> list[str]:
    return [name for name in first.layout.methods if name not in second.layout.methods]


def _setups(manifest: Manifest, keys: list[str]) -> dict[str, tuple[Tree, Tree]]:
    """A manifest's own settings and those of the joined store, by the key of the latter."""
    fixed = manifest.fixed_values(keys)
    return {setup_key(own | fixed): (own, own | fixed) for own in manifest.layout.all_settings()}


def _joined_sweep(old: Manifest, new: Manifest, keys: list[str]) -> Tree:
    before, after = old.layout, new.layout
    methods = dict.fromkeys(before.methods + after.methods)
    first_trial = min(before.first_trial, after.first_trial)
    end = max(before.first_trial + before.trials, after.first_trial + after.trials)
    over = {key: _values(old, key) + _values(new, key) for key in keys if key != "case"}
    return new.config["sweep"] | {
        "methods": list(methods if _only_in(old, new) else after.methods),
        before.level: list(ascending(before.levels + after.levels)),
        "first_trial": first_trial,
        "trials": end - first_trial,
        "over": {key: list(ascending(values)) for key, values in over.items()},
        "cases": _joined_cases(old, new),
    }


def _joined_cases(old: Manifest, new: Manifest) -> Tree:
    before, after = (manifest.config["sweep"]["cases"] or {} for manifest in (old, new))
    return after if set(after) >= set(before) else before | after


def _values(manifest: Manifest, key: str) -> list[Any]:
    if key in manifest.layout.axes:
        return list(manifest.layout.axes[key])
    value = manifest.fixed_values([key])[key]
    require(
        has(manifest.config, key) and not isinstance(value, list | dict),
        f"{key} is swept in one run and {'not set' if value is None else value} in the other, "
        "which is not a single value",
    )
    return [value]


def _joined_method(old: Manifest, new: Manifest, name: str) -> Tree:
    before, after = old.methods.get(name, {}), new.methods.get(name, {})
    joined = before | after | {"seen": before.get("seen", {}) | after.get("seen", {})}
    if renamed := after.get("renamed", {}) | before.get("renamed", {}):
        joined["renamed"] = renamed
    return joined


def _joined_configs(
    old: Manifest, new: Manifest, keys: list[str], methods: Tree
) -> list[tuple[Tree, Tree]]:
    configs: dict[str, tuple[Tree, Tree]] = {}
    for manifest in old, new:
        for key, (own, settings) in _setups(manifest, keys).items():
            config = manifest.config_for(own)
            earlier = configs[key][1] if key in configs else {"methods": methods, "skipped": []}
            skipped = [name for name in earlier["skipped"] if name not in manifest.layout.methods]
            changes = {
                "methods": earlier["methods"] | config["methods"],
                "skipped": sorted(skipped + config["skipped"]),
            }
            configs[key] = settings, config | changes
    return list(configs.values())


class _Comparison:
    """The settings in which two manifests differ, of those that the first one's results used."""

    def __init__(self, old: Manifest, new: Manifest, keys: list[str], results: Results) -> None:
        self._old, self._new, self._keys, self._results = old, new, keys, results
        self._changes: dict[str, tuple[Any, Any]] = {}

    def changes(self) -> dict[str, tuple[Any, Any]]:
        old, new = self._old, self._new
        everywhere = set().union(*self._results.values())
        # What follows from a swept key is compared at each point, below.
        derived = [
            key
            for key, text in new.formulas.items()
            if old.formulas.get(key) == text and any(swept in text for swept in self._keys)
        ]
        self._compare(old.config, new.config, everywhere, [*self._keys, *derived])

        requested = _setups(new, self._keys)
        first_of_case = {own.get("case"): own for own, _ in reversed(requested.values())}
        for key, (own, _) in _setups(old, self._keys).items():
            methods = self._results.get(setup_key(own))
            if methods and key in requested:
                self._compare(old.config_for(own), new.config_for(requested[key][0]), methods, [])
            elif methods and own.get("case") in first_of_case:
                self._compare_apart(own, first_of_case[own.get("case")])
        if "scene.kind" in self._changes:
            return {"scene.kind": self._changes["scene.kind"]}
        return self._changes

    def _compare_apart(self, before: Tree, after: Tree) -> None:
        """For two points of one case: its definition, and the users' code."""
        sides = []
        for manifest, settings in (self._old, before), (self._new, after):
            case = (manifest.config["sweep"]["cases"] or {}).get(settings.get("case"), {})
            code = manifest.config_for(settings)["code"]
            sides.append(case | {"code": code})
        free = ["code.scene.file"] if any(is_under(key, ["scene"]) for key in self._keys) else []
        self._compare(sides[0], sides[1], self._results[setup_key(before)], free)

    def _compare(self, old: Tree, new: Tree, methods: set[str], free: list[str]) -> None:
        shared = [name for name in methods if name in self._new.layout.methods]
        parts = [*_DECISIVE, *(f"methods.{name}" for name in shared)]
        parts += [part for name in methods for part in self._old.methods[name]["takes"]]
        before, after = _comparable(old, free), _comparable(new, free)
        for key in before | after:
            # A file may move: only its content matters, which `code` holds.
            matters = is_under(key, parts) and not is_under(key, [*free, "scene.file"])
            if matters and before.get(key) != after.get(key):
                self._changes.setdefault(key, (before.get(key), after.get(key)))


def _comparable(config: Tree, free: list[str]) -> Tree:
    """Dotted keys with the free ones blanked, and [60, 60] as the 60 that it means."""
    flat = flatten(with_changes(config, {key: None for key in free if has(config, key)}))
    for key, value in flat.items():
        per_band = is_under(key, ["system", "scene"]) and key not in _COUNTING_LISTS
        is_own_argument = key.startswith("scene.") and "scene._target_" in flat
        if per_band and not is_own_argument and isinstance(value, list) and value:
            flat[key] = value[0] if value == value[:1] * len(value) else value
    impairments = config.get("impairments") or {}
    flat["impairments.order"] = [name for name, part in impairments.items() if part]
    return flat


def _describe(key: str, before: Any, after: Any, places: tuple[str, str]) -> str:
    before, after = ("not set" if v is None else with_unit(key, v) for v in (before, after))
    if key.startswith("code."):
        key = f"{key.removeprefix('code.')} has changed: its hash"
    return f"{key} is {before} {places[0]} and {after} {places[1]}"
