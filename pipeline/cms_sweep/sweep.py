"""The steps of a sweep, in order."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cms_sweep.clusters import cancel_leftovers
from cms_sweep.config.plan import Plan
from cms_sweep.console import say
from cms_sweep.execution.backlog import Backlog
from cms_sweep.execution.driver import execute
from cms_sweep.execution.example import save_example, save_own_profiles
from cms_sweep.report import warm_up, write_report
from cms_sweep.store.lock import locked
from cms_sweep.store.prepare import finish, prepare
from cms_sweep.store.results import Store
from cms_sweep.store.unmeasured import in_words

if TYPE_CHECKING:
    from distributed import Client


class Completed(NamedTuple):
    """How a sweep ended."""

    failed: int
    """The cells that failed."""
    verdict: str
    """The results in a few lines."""


def complete(plan: Plan, folder: Path, client: "Client | None" = None) -> Completed:
    """Run the cells of a plan that a folder lacks, and report on all that it has."""
    with locked(folder):
        failed = compute(plan, folder, client)
        return Completed(failed, write_report(Store.open(folder), folder))


def compute(plan: Plan, folder: Path, client: "Client | None" = None) -> int:
    """Run the cells that a folder lacks, and return how many failed. Needs the folder's lock."""
    for warning in plan.warnings:
        say(f"warning: {warning}")
    cancel_leftovers(folder)
    store = prepare(folder, plan)
    backlog = Backlog(plan, store)

    def prepare_report() -> None:  # While the workers start.
        _save_example(plan, folder)
        warm_up(folder)

    if backlog.left:
        most = "up to " if plan.config.sweep.stop_half_width else ""
        if count := backlog.stored.count:
            metrics = in_words(backlog.stored.metrics)
            say(f"{folder}: {metrics} to measure on {count:,} stored cells, from their paths")
        if new := backlog.left - count:
            say(f"{folder}: {most}{new:,} cells to run, of {', '.join(plan.methods)}")
        if profiles := execute(plan, store, backlog, client, meanwhile=prepare_report):
            save_own_profiles(plan, folder, profiles)
    else:
        say(f"{folder}: nothing to do, all cells are done")
        _save_example(plan, folder)
    finish(folder)
    return backlog.failed


def _save_example(plan: Plan, folder: Path) -> None:
    try:
        save_example(plan, folder)
    except ValueError as error:
        say(f"warning: there is no profile to draw: {error}")
