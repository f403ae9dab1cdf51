"""What a store says about itself."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from admm_cms import InputError, Tolerance
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require, require_range
from admm_cms.model.limits import PATHS
from cms_sweep.config.axes import check_size
from cms_sweep.config.schema import asked_in, completed, parse
from cms_sweep.config.tree import Tree, has, lookup, with_changes
from cms_sweep.store import format_2, released
from cms_sweep.store.file_record import FileRecord
from cms_sweep.store.layout import FORMAT_VERSION, Layout, Point
from cms_sweep.store.variables import optional_among

_PACKAGES = ("admm-cms", "numpy", "scipy", "numba", "distributed", "xarray", "zarr")
_NOT_PER_POINT = ("sweep", "cluster", "output", "profile_power_dbm")


@dataclass(frozen=True)
class Manifest:
    """A store's attributes. They are plain data: reading them imports and resolves nothing.

    Attributes:
        config: The resolved config, with `sweep` widened to all that the store has been asked for.
        n_targets: The size of the dimension `target`.
        methods: For each method, the shared settings that it `takes`, what it `gives` if it has
            declared that, and the version of its code that its latest run has `seen`.
        setups: By `setup_key`, the sections in which the config at a point differs from `config`
            with the swept keys set.
        formulas: The keys that `config` took from a `${...}`, with its text.
        command: The arguments of `admm-cms run` in the latest run.
        folders: Where that run looked for users' code.
        redoing: The code of each method that an unfinished `sweep.redo` has already cleared.
        optional: The optional parameters that the true paths have.
        files: What is known of the files that users' parts read.
        version: The format of the store that this was read from.
    """

    config: Tree
    n_targets: int
    methods: dict[str, Tree]
    setups: dict[str, Tree] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)
    command: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    redoing: dict[str, list[str]] = field(default_factory=dict)
    optional: tuple[str, ...] = ()
    files: FileRecord = field(default_factory=FileRecord)
    version: int = FORMAT_VERSION

    @cached_property
    def layout(self) -> Layout:
        """The coordinates."""
        sweep = self.config["sweep"]
        level = "power_dbm" if sweep["snr_db"] is None else "snr_db"
        axes = {"case": tuple(sweep["cases"])} if sweep["cases"] else {}
        axes |= {key: tuple(values) for key, values in sweep["over"].items()}
        swept = [{key.partition(".")[0]: {key: values}} for key, values in axes.items()]
        return Layout(
            tuple(sweep["methods"]),
            level,
            tuple(sweep[level]),
            axes,
            sweep["first_trial"],
            sweep["trials"],
            self.n_targets,
            tuple(name for name, metric in self.config["metrics"].items() if metric is not None),
            self.optional,
            asked_in(self.config, *self.setups.values(), *swept),
        )

    @property
    def tolerance(self) -> Tolerance:
        """What the stored trials were scored with, unless their case says otherwise."""
        return parse(Tolerance, self.config["tolerance"], "tolerance.")

    @property
    def stop_half_width(self) -> float | None:
        """The stopping rule of the latest run."""
        return self.config["sweep"]["stop_half_width"]

    def config_at(self, point: Point) -> Tree:
        """The resolved settings at a point. It must not be changed.

        Beside the config's sections, `skipped` lists the methods that do not run there, and `code`
        has the hashes of the user's scene, impairments, metrics and files.
        """
        return self.config_for(self.layout.settings(point))

    def config_for(self, settings: Tree) -> Tree:
        """`config_at`, for a case and values of the swept keys."""
        key = setup_key(settings)
        if key not in self._configs:
            self._configs[key] = completed(self._plain(settings) | self.setups.get(key, {}))
        return self._configs[key]

    def with_configs(self, configs: list[tuple[Tree, Tree]]) -> "Manifest":
        """The manifest in which `config_for` gives these configs for these settings."""
        setups = {}
        for settings, config in configs:
            plain = self._plain(settings)
            config = config | {"methods": {n: config["methods"][n] for n in self.layout.methods}}
            if sections := {name: config[name] for name in plain if config[name] != plain[name]}:
                setups[setup_key(settings)] = sections
        return replace(self, setups=setups)

    def tolerance_at(self, point: Point) -> Tolerance:
        """What the trials at a point were scored with."""
        return parse(Tolerance, self.config_at(point)["tolerance"], "tolerance.")

    def thresholds(self, point: Point) -> Array:
        """The threshold that each method ran with at a point, or NaN if none played a part."""
        config, values = self.config_at(point), []
        if config["system"].get("known_path_count"):
            return np.full(len(self.layout.methods), np.nan)
        for name in self.layout.methods:
            shared = config["threshold"] if "threshold" in self.methods[name]["takes"] else None
            value = config["methods"][name].get("threshold", shared)
            values.append(value if isinstance(value, int | float) else np.nan)
        return np.array(values, float)

    def target(self, name: str) -> str:
        """A method's `_target_`."""
        return str(self.config["methods"][name]["_target_"])

    def uses_grid(self, name: str) -> bool:
        """Whether a method's answers are points of the grid, as far as can be told."""
        if (gives := self.methods[name].get("gives")) is not None:
            return "grid_points" in gives
        if self.target(name).rpartition(".")[0] == "admm_cms":
            return self.target(name) in released.ANSWER_ON_GRID
        return "grid" in self.methods[name]["takes"]

    def fixed_values(self, keys: Any) -> Tree:
        """The single values of those of these keys that the store does not sweep."""
        values = {}
        for key in keys:
            if key not in self.layout.axes:
                values[key] = lookup(self.config, key) if has(self.config, key) else None
        return values

    def attributes(self) -> dict[str, Any]:
        """As Zarr attributes. Nested values are JSON text, so that they survive `to_netcdf`."""
        nested = "config", "methods", "setups", "formulas", "command", "folders", "redoing"
        return {name: json.dumps(getattr(self, name)) for name in nested} | {
            "format_version": FORMAT_VERSION,
            "versions": _versions(),
            "n_targets": self.n_targets,
            "optional": json.dumps(self.optional),
            "files": json.dumps(asdict(self.files)),
            "coordinates": "estimator",
        }

    @classmethod
    def of_attributes(cls, attributes: dict[str, Any]) -> "Manifest":
        """Read and check the attributes of a store, or of the dataset that it opens as."""
        found: Any = attributes.get("format_version")
        require(found is not None, "is not a result store of admm-cms")
        require(
            found in range(1, FORMAT_VERSION + 1),
            f"has format version {found}, and this admm-cms reads up to {FORMAT_VERSION}: "
            "upgrade it",
        )
        try:
            nested = ["config", "methods"]
            nested += ["setups", "formulas", "command", "folders", "redoing"] if found > 1 else []
            parts = {name: json.loads(attributes[name]) for name in nested}
            parts["config"] = completed(parts["config"])
            if found == 2:
                parts["optional"] = format_2.parameters_in(parts["config"], parts["setups"])
            elif found > 2:
                parts["optional"] = tuple(json.loads(attributes["optional"]))
                parts["files"] = FileRecord(**json.loads(attributes.get("files", "{}")))
            manifest = cls(n_targets=int(attributes["n_targets"]), version=int(found), **parts)
            manifest._check()
            if found == 1:
                manifest = manifest._with_path_lists(json.loads(attributes["path_lists"]))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"has damaged attributes ({error})") from None
        require(
            manifest.optional == optional_among(manifest.optional),
            f"has parameters that this admm-cms does not know, in {manifest.optional}: upgrade it",
        )
        return manifest

    @cached_property
    def _configs(self) -> dict[str, Tree]:
        return {}

    def _plain(self, settings: Tree) -> Tree:
        """The config with the swept keys set, and no case or `${...}` applied."""
        config = {name: part for name, part in self.config.items() if name not in _NOT_PER_POINT}
        config["methods"] = {name: config["methods"][name] for name in self.layout.methods}
        for key, value in settings.items():
            if has(config, key):
                config = with_changes(config, {key: value})
        return config | {"skipped": [], "code": {}}

    def _check(self) -> None:
        layout = self.layout
        require_range("n_targets", layout.n_targets, 1, PATHS)
        check_size(len(layout.methods), len(layout.levels), layout.axes, layout.trials)
        require_range(layout.level, layout.levels)
        require_range("first_trial", layout.first_trial, 0, 2**32)
        require_range("stop_half_width", self.stop_half_width or 0, 0)
        self.tolerance  # noqa: B018  Parsing checks it.
        require(all(name.isidentifier() for name in layout.metrics), "a metric's name")
        self.thresholds((0,) * len(layout.dims))

    def _with_path_lists(self, digests: dict[str, str]) -> "Manifest":
        """Format 1 kept the hashes of path lists by their file names."""
        setups = {}
        for settings in self.layout.all_settings() if digests else ():
            if digest := digests.get(str(self._plain(settings)["scene"].get("file"))):
                setups[setup_key(settings)] = {"code": {"scene.file": digest}}
        return replace(self, setups=setups)


def setup_key(settings: Tree) -> str:
    """A case and values of the swept keys as text, in which 4 and 4.0 are the same."""
    values = {key: float(value) if type(value) is int else value for key, value in settings.items()}
    return json.dumps(values, sort_keys=True)


@cache
def _versions() -> str:
    return json.dumps({package: version(package) for package in _PACKAGES})
