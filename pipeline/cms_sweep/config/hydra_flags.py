"""Hydra's own flags, such as --multirun and --cfg, on every supported Python."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from hydra._internal import utils

from admm_cms.model.errors import require


def parse_flags(arguments: Sequence[str]) -> argparse.Namespace:
    """The flags among `run`'s arguments. The settings are left in `overrides`."""
    with help_as_text():
        parser = utils.get_args_parser()
    parser.prog = "admm-cms run"
    for argument in arguments:
        flag = argument.partition("=")[0]
        if flag.startswith("--"):  # Hydra would answer `--KEY VALUE` with its own usage.
            known = flag in parser.format_usage()
            require(known, f"unknown option {flag}: a setting is written as {flag[2:]}=VALUE")
    return parser.parse_intermixed_args(arguments)


@contextmanager
def help_as_text() -> Iterator[None]:
    """Let Hydra build its parser. One flag's help is an object, which Python 3.14 rejects.

    Only Hydra's view of argparse changes, and only for this long.
    """
    names = vars(utils)
    before = names["argparse"]
    names["argparse"] = SimpleNamespace(**vars(argparse) | {"ArgumentParser": _Parser})
    try:
        yield
    finally:
        names["argparse"] = before


class _Parser(argparse.ArgumentParser):
    def add_argument(self, *names: Any, **options: Any) -> argparse.Action:
        if options.get("help") is not None:
            options["help"] = str(options["help"])
        return super().add_argument(*names, **options)
