"""`admm-cms estimate`: the paths in a capture file."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from warnings import catch_warnings

import numpy as np

from admm_cms import Capture, Estimate, Grid, InputError, NompSettings, Pose, diagnose, nomp
from admm_cms.evaluation.diagnostics import doubts
from admm_cms.model.capture import as_shown
from admm_cms.model.errors import require
from admm_cms.model.estimate import EstimateWarning
from admm_cms.positioning.settings import array_warnings
from cms_sweep.cli.arguments import Arguments, split
from cms_sweep.cli.estimate_input import CAPTURE_KEYS, load_capture
from cms_sweep.cli.estimate_output import Columns, as_released, save_pictures, table
from cms_sweep.cli.estimate_places import places_of
from cms_sweep.config.compose import compose
from cms_sweep.config.methods import SHARED, Method, checked
from cms_sweep.config.schema import Config, parse
from cms_sweep.console import RunError, csv_text, say, stdout_to_stderr
from cms_sweep.outputs import write_output

_POSE_KEYS = tuple(f"pose.{field.name}" for field in fields(Pose))
_OWN_KEYS = ("method", "output", "axes", "snapshots", *_POSE_KEYS, *CAPTURE_KEYS)
_SIMULATION_ONLY = ("seed", "system", "scene", "sweep", "cluster", "tolerance", "impairments")
_MISTAKEN_KEYS = {
    "capture.axes": "axes",
    "capture.snapshots": "snapshots",
    "capture.known_path_count": "capture.n_paths",
    "coherent.phase_spread_deg": "+methods.coherent.phase_spread_deg",
    "robust.max_paths": "+methods.robust.max_paths",
    "robust.false_alarm": "+methods.robust.false_alarm",
}
_AT_LIMIT = {
    "admm": ". See admm.max_iterations",
    "nomp": ". See nomp.max_paths, and check that any noise_var in the file is not too small",
}


def main(arguments: list[str]) -> int:
    """Print the paths as CSV. With `output`, also save them, the profile and the pictures."""
    given = split("estimate", arguments, _OWN_KEYS)
    _refuse_unknown_keys(given)
    pose, folder, separately = _pose(given), given.output(), _is_each(given)
    job = compose(given.rest)
    config = parse(Config, job.config)
    with stdout_to_stderr():
        method = Method.from_config(given.options.get("method", "cms"), config, job.folders)
    _warn_of_idle_keys(given, method)
    grid = method.arguments.get("grid", config.grid)
    bands_ghz = method.arguments.get("bands_ghz") if method.is_builtin else None
    capture = load_capture(given, bands_ghz)
    method.check(capture, grid)
    if config.user.is_set:
        pose = pose or Pose()
        config.user.told()  # It refuses what only a sweep can know.
        for warning in array_warnings(capture):
            say(f"warning: {warning}")
    require(pose is None or capture.sees_delay, "pose.* needs delays, and a single tone gives none")
    for warning in diagnose(capture, grid):
        say(f"warning: {warning}")

    estimates: dict[int | None, Estimate] = {}
    remarks: dict[int | None, list[str]] = {}
    places: dict[int | None, Columns] = {}
    with _running(method):
        estimator: Callable[[Capture], Estimate] = method.estimator()
    for snapshot, part in _parts(capture, separately):
        with _running(method, snapshot):
            estimate = as_shown(part, checked(estimator(part)))
        remarks[snapshot] = _remarks(method, part, grid, estimate)
        if pose is not None:
            places[snapshot], lines = places_of(estimate, pose, config.user)
            remarks[snapshot] += lines
        estimate = as_released(estimate, method.target)
        estimates[snapshot] = replace(estimate, profile=None) if separately else estimate

    columns = table(estimates, places)
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    text = csv_text(list(columns), rows, digits=7)
    sys.stdout.write(text)
    sys.stdout.flush()
    _say_once_each(remarks)
    if folder is not None:
        write_output(folder, "paths.csv", text.encode())
        profile = None if separately else estimates[None].profile
        save_pictures(folder, method.name, profile, capture, grid, columns, pose)
        say(f"the paths, the profile and the pictures are in {folder}")
    return 0


def _refuse_unknown_keys(given: Arguments) -> None:
    for argument in given.rest:
        key = argument.split("=")[0]
        meant = _MISTAKEN_KEYS.get(key)
        require(meant is None, f"unknown key {key}: did you mean {meant}?")
        for section, keys in ("pose", _POSE_KEYS), ("capture", CAPTURE_KEYS):
            require(
                not re.match(rf"\+*{section}[.=]", argument),
                f"unknown key {key}: a {section} is {', '.join(keys)}",
            )
        for own in "snapshots", "axes", *CAPTURE_KEYS:
            is_near = key in (own.removeprefix("capture."), own.removesuffix("s"))
            require(not is_near, f"unknown key {key}: did you mean {own}?")


def _pose(given: Arguments) -> Pose | None:
    values = {key.split(".")[1]: given.number(key, 0) for key in _POSE_KEYS if key in given.options}
    return parse(Pose, values, "pose.") if values else None


def _is_each(given: Arguments) -> bool:
    mode = given.options.get("snapshots", "joint")
    require(mode in ("joint", "each"), f"snapshots must be joint or each, but is {mode!r}")
    return mode == "each"


def _warn_of_idle_keys(given: Arguments, method: Method) -> None:
    for argument in given.rest:
        section = re.split(r"[.=]", argument.lstrip("+"))[0]
        is_idle = section in (*SHARED, *_SIMULATION_ONLY) and section not in method.shared
        if "=" in argument and is_idle:
            say(f"warning: {argument.split('=')[0]} does not apply to {method.name} on a file")


def _parts(capture: Capture, separately: bool) -> Iterator[tuple[int | None, Capture]]:
    """What to estimate from, and its snapshot's number. Lost packets are left out."""
    if len({band.n_snapshots for band in capture.bands}) > 1:
        require(not separately, "snapshots=each needs as many snapshots in every band")
        yield None, capture
        return
    is_whole = np.all([band.has_snapshot for band in capture.bands], axis=0)
    require(is_whole.any(), "no snapshot has data in every band")
    kept, lost = np.flatnonzero(is_whole).tolist(), np.flatnonzero(~is_whole).tolist()
    if lost:
        say(f"warning: left out for being all zero or NaN in a band: {_named(lost)}")
    if separately:
        yield from ((number, capture.snapshot(number)) for number in kept)
    else:
        yield None, capture.snapshot(kept) if lost else capture


@contextmanager
def _running(method: Method, snapshot: int | None = None) -> Iterator[None]:
    """Keep a method's prints out of the table, and explain its errors."""
    where = "" if snapshot is None else f" on snapshot {snapshot}"
    try:
        with stdout_to_stderr(), catch_warnings(action="ignore", category=EstimateWarning):
            yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise RunError(f"{method.name} failed{where}: {method.explain(error)}") from None


def _remarks(method: Method, capture: Capture, grid: Grid, estimate: Estimate) -> list[str]:
    """The model that the method chose, and the reasons to doubt its estimate."""
    try:
        warnings = doubts(capture, grid, estimate)
    except InputError as error:
        warnings = [f"the estimate could not be checked: {error}"]
    if not estimate.converged:
        advice = "".join(text for key, text in _AT_LIMIT.items() if key in method.arguments)
        warnings.append(f"{method.name} stopped at a limit, not by its own rule{advice}")
    always_finds_paths = "threshold" in method.arguments or capture.n_paths is not None
    if not len(estimate):
        warnings.append("no path was found")
    elif always_finds_paths and _is_noise(capture, grid):
        warnings.append("in the grid no path stands out from the noise, so the peaks may be false")
    model = [] if estimate.model is None else [f"model: {estimate.model}"]
    return model + [f"warning: {warning}" for warning in warnings]


def _is_noise(capture: Capture, grid: Grid) -> bool:
    """A threshold is relative to the strongest peak, so it keeps peaks even of pure noise."""
    with suppress(InputError):  # The grid may be past nomp's limits.
        blind = replace(capture, n_paths=None)
        return not len(nomp(blind, grid=grid, nomp=NompSettings(max_paths=1)))
    return False


def _say_once_each(remarks: dict[int | None, list[str]]) -> None:
    """Say a remark once for all the snapshots in which it differs only by its numbers."""
    alike: dict[str, dict[int | None, str]] = {}
    for snapshot, lines in remarks.items():
        for line in lines:
            alike.setdefault(re.sub(r"[-+]?[0-9.]+", "", line), {})[snapshot] = line
    for said in alike.values():
        line = next(iter(said.values()))
        snapshots = [snapshot for snapshot in said if snapshot is not None]
        if len(set(said.values())) > 1:
            others = f"and with other numbers {_named(snapshots[1:])}"
            say(f"{line} ({_named(snapshots[:1])}, {others})")
        else:
            say(f"{line} ({_named(snapshots)})" if snapshots else line)


def _named(snapshots: list[int]) -> str:
    text = ", ".join(map(str, snapshots[:10]))
    if len(snapshots) > 10:
        text += f" and {len(snapshots) - 10} more"
    return f"snapshot {text}" if len(snapshots) == 1 else f"snapshots {text}"
