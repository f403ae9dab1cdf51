"""`admm-cms run`: complete a sweep for each job that the arguments give."""

from pathlib import Path
from urllib.parse import quote

from cms_sweep.config.compose import jobs
from cms_sweep.config.plan import Plan, make_plan
from cms_sweep.console import say, stdout_to_stderr


def main(arguments: list[str]) -> int:
    """Run each job. All are checked before the first starts."""
    is_dry_run = "--dry-run" in arguments
    composed = jobs([argument for argument in arguments if argument != "--dry-run"])
    with stdout_to_stderr():
        plans = [make_plan(job) for job in composed]
    failed = 0
    for plan in plans:
        with stdout_to_stderr():
            count, text = (_describe if is_dry_run else _complete)(plan, _folder(plan, plans))
        print(text)
        failed += count
    if failed:
        say(
            f"error: {failed:,} cells failed. `admm-cms status` shows why, and the same command "
            "tries them again"
        )
    return 1 if failed else 0


def _folder(plan: Plan, plans: list[Plan]) -> Path:
    """A job of a --multirun gets a folder within the output, unless it has an output of its own."""
    if plan.job.swept and sum(other.folder == plan.folder for other in plans) > 1:
        return plan.folder / quote(",".join(plan.job.swept), safe="=,[]+")
    return plan.folder


def _complete(plan: Plan, folder: Path) -> tuple[int, str]:
    # A mistyped key need not wait for Dask and Zarr.
    from cms_sweep.job_array.shares import absorb_shares
    from cms_sweep.sweep import complete

    absorb_shares(folder)
    return complete(plan, folder)


def _describe(plan: Plan, folder: Path) -> tuple[int, str]:
    from cms_sweep.dry_run import describe

    return 0, describe(plan, folder)
