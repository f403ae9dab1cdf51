"""`admm-cms simulate`: the very capture that a sweep solves at one point and trial.

With a count, it writes a training set.
"""

from pathlib import Path

from admm_cms import InputError, write_capture
from admm_cms.formats.containers import load_variables
from admm_cms.model.errors import require, require_range
from admm_cms.model.parameters import values_of
from cms_sweep.cli.arguments import Arguments, split
from cms_sweep.config.compose import compose
from cms_sweep.config.overrides import key_of
from cms_sweep.config.parts import Origin
from cms_sweep.config.schema import Config, Sweep, parse
from cms_sweep.config.setup import Setup
from cms_sweep.config.tree import Tree, listed, suggest
from cms_sweep.console import say, stdout_to_stderr

DEFAULT_POWER_DBM = -57
_UNITS = {"power_dbm": "dBm", "snr_db": "dB SNR"}


def main(arguments: list[str]) -> int:
    """Write the capture with the true paths beside it, or a training set of many."""
    given = split("simulate", arguments, ("power_dbm", "snr_db", "case", "trial", "count"))
    require(
        "split" not in map(key_of, given.rest),
        "leave split out: with a count, as in train.zarr count=5000, simulate writes the training "
        "split, and without one a capture that a sweep tests on",
    )
    level = "snr_db" if "snr_db" in given.options else "power_dbm"
    require(not {"snr_db", "power_dbm"} <= set(given.options), "give power_dbm or snr_db, not both")
    trial = given.number("trial", 0)
    require(trial.is_integer(), f"trial must be an integer, but is {trial}")
    for key in "power_dbm", "snr_db":
        require(
            f"sweep.{key}" not in map(key_of, given.rest),
            f"simulate takes its one value as {key}, not as sweep.{key}",
        )
    if "count" in given.options or given.path.suffix.lower() == ".zarr":
        _write_set(given, level, int(trial))
    else:
        _write_capture(given, level, int(trial))
    return 0


def _set_up(given: Arguments, level: str, overrides: list[str]) -> tuple[Setup, Tree, Sweep]:
    """The set-up of the one point that the arguments choose, its config, and the sweep's keys."""
    job = compose([*overrides, *given.rest])
    sweep = parse(Config, job.config).sweep
    require(
        level in given.options or sweep.level == level,
        "this config sweeps sweep.snr_db: choose one value with snr_db=",
    )
    if sweep.over:
        say("note: sweep.over is not applied: choose a value of each swept key with KEY=VALUE")
    settings = {"case": given.options["case"]} if "case" in given.options else {}
    if job.cases or settings:
        require(job.cases, "case needs a config with sweep.cases")
        case = settings.get("case", "")
        require(case in job.cases, f"name one case with case=: {suggest(case, job.cases)}")
    config = job.at(settings)
    with stdout_to_stderr():
        return Setup.from_config(config, level, [], Origin(job.folders), {}), config, sweep


def _write_set(given: Arguments, level: str, first_trial: int) -> None:
    from cms_sweep.training.writing import write_training_set  # Dask is slow to import.

    require(
        "count" in given.options and given.path.suffix.lower() == ".zarr",
        "a training set needs both a name that ends in .zarr and a count: train.zarr count=5000",
    )
    count = given.number("count", 0)
    require(count.is_integer(), f"count must be an integer, but is {count}")
    require_range("trial", first_trial, 0, 2**32 - 1)
    require_range("count", count, 1, 2**32 - first_trial)
    text = given.options.get(level, DEFAULT_POWER_DBM)
    overrides = [f"sweep.{level}={text}"]
    if level == "power_dbm" and level in given.options:
        overrides.append("sweep.snr_db=null")
    setup, config, sweep = _set_up(given, level, overrides)
    levels = [round(value, 6) for value in listed(getattr(sweep, level))]
    trials = range(first_trial, first_trial + int(count))
    write_training_set(given.path, setup, config, levels, trials)
    span = " to ".join(dict.fromkeys(f"{value:g}" for value in (min(levels), max(levels))))
    say(
        f"wrote {given.path}: {count:,.0f} captures of the training split at {span} {_UNITS[level]}"
    )


def _write_capture(given: Arguments, level: str, trial: int) -> None:
    value = round(given.number(level, DEFAULT_POWER_DBM), 6)
    require(
        _is_replaceable(given.path),
        f"{given.path} exists, and is no simulated capture: choose another name, or remove it",
    )
    setup, _, _ = _set_up(given, level, [])
    with stdout_to_stderr():
        capture, truth = setup.simulate(value, trial)
        warnings = setup.scene.warnings(setup.system, setup.grid)
    for warning in warnings:
        say(f"warning: {warning}")
    columns = values_of(truth) | {"gain": truth.gain}
    user = {name: getattr(truth, name) for name in ("user_position_m", "user_heading_deg")}
    columns |= {name: value for name, value in user.items() if value is not None}
    extra = {f"true_{name}": values for name, values in columns.items()}
    given.path.parent.mkdir(parents=True, exist_ok=True)
    write_capture(given.path, setup.as_seen(capture), **extra)
    say(f"wrote {given.path}: trial {trial} at {value:g} {_UNITS[level]}")


def _is_replaceable(file: Path) -> bool:
    """A measurement is not, since it cannot be made again."""
    try:
        empty = not file.exists() or not file.stat().st_size
        return empty or "true_gain" in load_variables(file, lambda _: False)[1]
    except InputError:
        return False
