"""The commands that repeat a run and its report."""

import json
import shlex
from pathlib import Path

from cms_sweep.report.options import Options
from cms_sweep.store.results import Store


def repeating_commands(store: Store, folder: Path, options: Options) -> list[tuple[str, str]]:
    """Each command with what it does, quoted for a POSIX shell."""
    commands = []
    if any("_target_=__main__." in word for word in store.manifest.command):
        purpose = "The latest run used functions from a script or a notebook: run that again."
        commands.append((purpose, "cms_sweep.run(...)"))
    elif store.manifest.command:
        purpose = "The latest run. Where earlier runs asked for more, the config below holds all."
        commands.append((purpose, shlex.join(["admm-cms", "run", *store.manifest.command])))

    keys: dict[str, object] = {"threshold": options.criteria.threshold}
    for name, value in options.criteria.tolerance.items():
        keys[f"tolerance.{name}"] = "null" if value is None else value
    for name, names in ("methods", options.methods), ("figures", options.figures):
        keys[name] = None if names is None else json.dumps(list(names), ensure_ascii=False)
    keys |= {f"labels.{name}": text for name, text in options.labels.items()}
    keys |= {"style": options.style, "x": options.x, "y": options.y}
    keys["output"] = None if folder == store.folder else folder
    arguments = [f"{key}={value}" for key, value in keys.items() if value is not None]
    report = shlex.join(["admm-cms", "report", str(store.folder), *arguments])
    return [*commands, ("This report, from the stored trials.", report)]
