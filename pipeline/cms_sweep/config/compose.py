"""The edge with Hydra: arguments go in, and plain data comes out."""

import argparse
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from admm_cms import InputError
from admm_cms.model.errors import require
from cms_sweep.config.hydra_flags import help_as_text, parse_flags
from cms_sweep.config.job import GROUPS, Job, register_resolvers
from cms_sweep.config.messages import explain
from cms_sweep.config.overrides import for_hydra, key_of
from cms_sweep.config.precedence import restore_own_methods
from cms_sweep.config.source import FileConfigSource
from cms_sweep.config.tree import Tree, flatten, is_under
from cms_sweep.console import say

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

_NO_PLUGINS = (
    "admm-cms spreads the trials itself: choose cluster=local or cluster=slurm, and sweep with "
    "sweep.over, sweep.cases or plain --multirun"
)
_FROM_OUTSIDE = re.compile(r"\$\{\s*(hydra|now|oc\.env)\s*:")


def jobs(arguments: Sequence[str]) -> list[Job]:
    """The configs that `run`'s arguments give: one, several with --multirun, or none.

    There are none where a flag such as --help or --cfg has printed its answer.
    """
    flags = parse_flags(arguments)
    with _hydra_set_up():
        overrides = for_hydra(flags.overrides, flags.multirun)
        asks = flags.help or flags.hydra_help or flags.cfg or flags.info or flags.shell_completion
        if asks or flags.resolve:
            _let_hydra_answer([a for a in arguments if a not in flags.overrides] + overrides)
            return []
        return _Composer(flags, tuple(arguments)).jobs(overrides)


def compose(arguments: Sequence[str]) -> Job:
    """The one config that these arguments give."""
    composed = jobs(arguments)
    if not composed:
        raise SystemExit(0)
    require(len(composed) == 1 and not composed[0].swept, "only `admm-cms run` takes --multirun")
    return composed[0]


class _Composer:
    """Hydra's loader, with the folders that the flags name."""

    def __init__(self, flags: argparse.Namespace, arguments: tuple[str, ...]) -> None:
        self._flags, self._arguments = flags, arguments
        self._name = flags.config_name or "config"
        main = Path(flags.config_path).expanduser().resolve() if flags.config_path else CONF
        search_path = create_config_search_path(str(main))
        if flags.config_dir:
            folder = Path(flags.config_dir).expanduser().resolve()
            require(folder.is_dir(), f"the config folder {folder} does not exist")
            search_path.prepend("command-line", f"file://{folder}", SearchPathQuery("schema"))
        self._loader = ConfigLoaderImpl(search_path)
        self._parser = OverridesParser.create(config_loader=self._loader)

    def jobs(self, overrides: list[str]) -> list[Job]:
        """A job for each combination of the values that --multirun lists."""
        # A case may set both `scene` and `scene.model`, which Hydra's tree cannot hold.
        cases = [o for o in overrides if key_of(o).startswith("sweep.cases.")]
        overrides = [o for o in overrides if o not in cases]
        for override in overrides:
            key = key_of(override)
            require(key not in ("hydra/launcher", "hydra/sweeper"), f"{key}: {_NO_PLUGINS}")
        if "scene._target_" in map(key_of, overrides):
            overrides = _with_own_scene(overrides)
        first = self._load(overrides, RunMode.MULTIRUN)
        _check_hydra_settings(first.hydra)
        if not self._flags.multirun and first.hydra.mode != RunMode.MULTIRUN:
            parsed = self._parser.parse_overrides(overrides)
            self._loader.validate_sweep_overrides_legal(parsed, RunMode.RUN, from_shell=True)
            return [self._job(first, overrides, cases, 0, [])]

        listed = [f"{key}={values}" for key, values in (first.hydra.sweeper.params or {}).items()]
        parsed = self._parser.parse_overrides([*listed, *overrides])
        swept_keys = {override.key_or_group for override in parsed if override.is_sweep_override()}
        composed = []
        for number, chosen in enumerate(BasicSweeper.split_arguments(parsed, None)[0]):
            swept = [override.lstrip("+") for override in chosen if key_of(override) in swept_keys]
            composed.append(self._job(self._load(chosen), chosen, cases, number, swept))
        return composed

    def _load(self, overrides: list[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        try:
            return self._loader.load_configuration(self._name, overrides, mode)
        except HydraException as error:
            raise InputError(explain(error, CONF, self._keys(overrides))) from None

    def _keys(self, overrides: list[str]) -> list[str]:
        """The keys that the chosen groups have."""
        groups = self._loader.list_groups("")
        choices = [o for o in overrides if key_of(o) in groups and "," not in o]
        try:
            config = self._loader.load_configuration(self._name, choices, RunMode.RUN)
        except HydraException:
            return []
        keys = [*flatten(_plain(config)), *groups, "sweep.over", "sweep.cases"]
        return [key for key in keys if not is_under(key, ["hydra"]) and "methods." not in key]

    def _job(
        self, config: DictConfig, chosen: list[str], cases: list[str], number: int, swept: list[str]
    ) -> Job:
        scene = _plain(config).get("scene")
        if isinstance(scene, dict) and "_target_" in scene and "kind" in scene:
            config = self._load(_with_own_scene(chosen))  # A file has set it over another scene.
        config.hydra.job.num, config.hydra.job.id = number, str(number)
        HydraConfig.instance().set_config(config)
        template = _frozen(_plain(config), config)
        for section in "methods", "impairments", "metrics":
            parts = template.get(section)
            for name, part in parts.items() if isinstance(parts, dict) else ():
                if isinstance(part, str) and "${" not in part:
                    parts[name] = {"_target_": part}
        if isinstance(template.get("methods"), dict):
            restore_own_methods(template["methods"], self._loader, self._name, chosen)
        sweep = template.get("sweep")
        require(isinstance(sweep, dict), "the config has no group of settings named sweep")
        template["sweep"]["cases"] = self._cases(template["sweep"].get("cases"), cases)
        options = {
            f"{group}={case[group]}": self._option(group, case[group])
            for case in template["sweep"]["cases"].values()
            for group in GROUPS
            if group in case
        }
        sources = [s.path for s in config.hydra.runtime.config_sources if s.schema == "file"]
        folders = [Path(folder).resolve() for folder in [*sources, "."] if Path(folder) != CONF]
        return Job(template, options, tuple(map(str, folders)), self._arguments, tuple(swept))

    def _cases(self, from_files: Any, overrides: list[str]) -> dict[str, Tree]:
        """Each case as dotted keys."""
        require(isinstance(from_files or {}, dict), "sweep.cases must map names to settings")
        entries = [(str(name), "", case) for name, case in (from_files or {}).items()]
        for override in overrides:
            name, _, key = key_of(override).removeprefix("sweep.cases.").partition(".")
            parsed = self._parser.parse_override("value=" + override.partition("=")[2])
            require(
                not parsed.is_sweep_override(),
                f"{key_of(override)} has several values: write a list as [1,2,3]",
            )
            entries.append((name, key, parsed.value()))
        cases: dict[str, Tree] = {}
        for name, key, value in entries:
            settings = {key: value} if key else value or {}
            require(
                isinstance(settings, dict),
                f"sweep.cases.{name} must hold settings, as in sweep.cases.{name}.threshold=0.3",
            )
            cases.setdefault(name, {}).update(flatten(settings))
        for case in cases.values():
            if "scene._target_" in case:
                case.setdefault("scene", "own")
        return cases

    def _option(self, group: str, name: Any) -> Tree:
        """The settings that `group=name` gives on its own."""
        names = self._loader.get_group_options(group)
        require(name in names, f"a case has {group}={name}: choose from {', '.join(names)}")
        option = _plain(self._loader.load_configuration(f"{group}/{name}", [], RunMode.RUN))
        return cast(Tree, option.get(group, {}))


def _with_own_scene(overrides: list[str]) -> list[str]:
    for override in overrides:
        require(
            key_of(override) != "scene" or override == "scene=own",
            f"{override} and scene._target_ both choose the scene: keep one",
        )
    return ["scene=own", *(override for override in overrides if override != "scene=own")]


def _check_hydra_settings(settings: DictConfig) -> None:
    """Refuse what Hydra would do around a job, since a sweep does not run inside one."""
    for name in "launcher", "sweeper":
        is_basic = str(settings[name]._target_).startswith("hydra._internal.core_plugins")
        require(is_basic, f"hydra/{name}: {_NO_PLUGINS}")
    require(
        not settings.job.chdir, "hydra.job.chdir is not supported: choose a folder with output="
    )
    require(
        not settings.job.env_set,
        "hydra.job.env_set is not supported: export the variables, or use cluster.setup",
    )
    require(
        not settings.callbacks,
        "hydra.callbacks are not supported: call cms_sweep.run from a script of your own",
    )
    written = _plain(settings)
    if (written["run"]["dir"], written["sweep"]["dir"]) != (".", "${output}"):
        say("warning: hydra.run.dir and hydra.sweep.dir have no effect: set output= instead")


def _plain(config: DictConfig) -> Tree:
    tree = cast(Tree, OmegaConf.to_container(config, resolve=False))
    return {key: value for key, value in tree.items() if key != "hydra"}


def _frozen(value: Any, node: Any) -> Any:
    """The config with the clock, the environment and Hydra's state read once and for all."""
    if not isinstance(value, dict | list):
        return value
    for key in value if isinstance(value, dict) else range(len(value)):
        if isinstance(value[key], str) and _FROM_OUTSIDE.search(value[key]):
            read = node[key]
            value[key] = OmegaConf.to_container(read) if OmegaConf.is_config(read) else read
        elif isinstance(value[key], dict | list):
            _frozen(value[key], node[key])
    return value


@contextmanager
def _hydra_set_up() -> Iterator[None]:
    """Hydra with our reader of files and short errors. A caller's own Hydra is left as it was."""
    Plugins.instance()
    setup_globals()
    register_resolvers()
    sources, state = SourcesRegistry.instance().types, HydraConfig.instance()
    reader, config = sources["file"], state.cfg
    sources["file"] = FileConfigSource
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explain(error, CONF)) from None
    finally:
        sources["file"], state.cfg = reader, config


def _let_hydra_answer(arguments: list[str]) -> None:
    @hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
    def application(_: DictConfig) -> None:
        """Never called, as the flags ask only for information."""

    require(
        "--resolve" not in arguments or {"--cfg", "-c", "--help", "-h"} & set(arguments),
        "--resolve needs --cfg job",
    )
    before, sys.argv = sys.argv, ["admm-cms run", *arguments]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with help_as_text():
            application()
    finally:
        sys.argv = before
