"""A method that a user's file defines wins over a built-in one of its name, in any order."""

from collections.abc import Sequence

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.types import RunMode
from omegaconf import OmegaConf

from cms_sweep.config.overrides import key_of
from cms_sweep.config.tree import Tree, flatten


def restore_own_methods(
    methods: Tree, loader: ConfigLoaderImpl, config_name: str, overrides: Sequence[str]
) -> None:
    """Give back their `_target_` to the methods that Hydra has merged a built-in one over.

    A user's file that is merged before `methods/builtin` would else lose a method, without a word,
    as soon as a release has one of the same name.
    """
    keys = set(map(key_of, overrides))
    if config_name == "config" and "methods" not in keys:
        return  # Nothing of the user's comes before the built-in methods.
    defaults = loader.compute_defaults_list(config_name, list(overrides), RunMode.RUN).defaults
    earlier: Tree = {}
    for default in defaults:
        if default.config_path == "methods/builtin":
            break
        loaded = loader.repository.load_config(str(default.config_path))
        if loaded is not None:
            tree = OmegaConf.to_container(loaded.config, resolve=False)
            earlier |= flatten({default.package: tree} if default.package else tree)  # type: ignore[arg-type]
    for name, method in methods.items():
        key = f"methods.{name}._target_"
        target = earlier.get(key, earlier.get(f"methods.{name}"))
        is_built_in = isinstance(method, dict) and method.get("_target_") == f"admm_cms.{name}"
        if is_built_in and isinstance(target, str) and key not in keys:
            method["_target_"] = target
