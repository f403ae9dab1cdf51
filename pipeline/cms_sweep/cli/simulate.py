"""`admm-cms simulate`: the very capture that a sweep solves at one point and trial."""

from pathlib import Path

from admm_cms import InputError, write_capture
from admm_cms.formats.containers import load_variables
from admm_cms.model.errors import require
from admm_cms.model.parameters import values_of
from cms_sweep.cli.arguments import split
from cms_sweep.config.compose import compose
from cms_sweep.config.overrides import key_of
from cms_sweep.config.parts import Origin
from cms_sweep.config.schema import Config, parse
from cms_sweep.config.setup import Setup
from cms_sweep.config.tree import suggest
from cms_sweep.console import say, stdout_to_stderr

DEFAULT_POWER_DBM = -57


def main(arguments: list[str]) -> int:
    """Write the capture, with the true paths beside it."""
    given = split("simulate", arguments, ("power_dbm", "snr_db", "case", "trial"))
    level = "snr_db" if "snr_db" in given.options else "power_dbm"
    require(not {"snr_db", "power_dbm"} <= set(given.options), "give power_dbm or snr_db, not both")
    value, trial = round(given.number(level, DEFAULT_POWER_DBM), 6), given.number("trial", 0)
    require(trial.is_integer(), f"trial must be an integer, but is {trial}")
    for key in "power_dbm", "snr_db":
        require(
            f"sweep.{key}" not in map(key_of, given.rest),
            f"simulate takes its one value as {key}, not as sweep.{key}",
        )
    require(
        _is_replaceable(given.path),
        f"{given.path} exists, and is no simulated capture: choose another name, or remove it",
    )
    job = compose(given.rest)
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

    with stdout_to_stderr():
        setup = Setup.from_config(job.at(settings), level, [], Origin(job.folders), {})
        capture, truth = setup.simulate(value, int(trial))
        warnings = setup.scene.warnings(setup.system, setup.grid)
    for warning in warnings:
        say(f"warning: {warning}")
    columns = values_of(truth) | {"gain": truth.gain}
    extra = {f"true_{name}": values for name, values in columns.items()}
    given.path.parent.mkdir(parents=True, exist_ok=True)
    write_capture(given.path, setup.as_seen(capture), **extra)
    unit = "dBm" if level == "power_dbm" else "dB SNR"
    say(f"wrote {given.path}: trial {trial:.0f} at {value:g} {unit}")
    return 0


def _is_replaceable(file: Path) -> bool:
    """A measurement is not, since it cannot be made again."""
    try:
        empty = not file.exists() or not file.stat().st_size
        return empty or "true_gain" in load_variables(file, lambda _: False)[1]
    except InputError:
        return False
