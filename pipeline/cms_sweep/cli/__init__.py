"""The `admm-cms` command. Each subcommand is a module that is imported only when it is used."""

import errno
import importlib
import io
import os
import sys
import textwrap
from collections.abc import Sequence

from cms_sweep.console import Interrupted, RunError, raise_on_signals, say

USAGE = {
    "run": "[experiment=NAME] [output=DIR] [--dry-run] [OVERRIDES]",
    "status": "DIR",
    "report": "DIR [methods=[a,b]] [labels.a='My method'] [style=ieee|FILE.mplstyle] "
    "[figures=[srp,roc]] [x=DIMENSION] [y=DIMENSION] [threshold=0.4] [tolerance.angle_deg=1] "
    "[tolerance.delay_ns=1 ...] [output=DIR]",
    "replay": "DIR method=NAME power_dbm=-57|snr_db=0 trial=12 [DIMENSION=VALUE ...] "
    "[--config-dir DIR]",
    "merge": "OUT DIR [DIR ...]",
    "drop": "DIR [methods=[a,b]] [metrics=[c]]",
    "submit": "[cluster.workers=64 cluster.cores=8 cluster.partition=NAME ...] [OVERRIDES]",
    "simulate": "FILE [power_dbm=-57|snr_db=0] [trial=0] [count=5000] [case=NAME] [OVERRIDES]",
    "estimate": "FILE [method=cms] [output=DIR] [capture.y=NAME capture.carrier_hz=5.8e9 ...] "
    "[axes=[snapshot,band,antenna,subcarrier]] [snapshots=joint|each] [capture.reference=FILE] "
    "[pose.x_m=0 pose.y_m=0 pose.heading_deg=0] [OVERRIDES]",
}
PURPOSE = {
    "run": "Run a sweep, or resume or extend it.",
    "status": "Count a sweep's done, failed and missing cells, and the core-hours left.",
    "report": "Summarise and draw a sweep from its stored peaks, without solving.",
    "replay": "Run one trial of a sweep in the foreground, with the full traceback.",
    "merge": "Join result folders into one that equals a single run's.",
    "drop": "Remove methods or your own metrics from a result folder, and report on the rest.",
    "submit": "Run a sweep as a SLURM job array, and merge the parts.",
    "simulate": "Write the capture that a sweep solves at one point and trial, as .npz or .mat.\n"
    "    With count, write a training set as .zarr, of draws that no sweep uses.",
    "estimate": "Print the paths in a capture (.npz, .npy, .mat or HDF5) as CSV, strongest first.",
}
_GO_ON = "Finished trials are saved: run the same command again to resume"
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_OVERRIDES = "OVERRIDES are KEY=VALUE. `admm-cms run --help` lists the keys."


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for complete work, 2 for a mistake in the input, else 1."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or [""]
    if command == "--version":
        from importlib.metadata import version

        print(f"admm-cms {version('admm-cms')}")
        return 0
    if command in ("-h", "--help"):
        print("Evaluate multiband angle-delay estimators.", *map(_help, USAGE), sep="\n\n")
        print(f"\n{_OVERRIDES}")
        return 0
    if command not in USAGE:
        given = f"unknown command {command}" if command else "no command"
        say(f"error: {given}: choose from {', '.join(USAGE)}, or see admm-cms --help")
        return 2
    if command != "run" and {"-h", "--help"} & set(rest):
        print(_help(command))
        if "OVERRIDES" in USAGE[command]:
            print(f"\n{_OVERRIDES}")
        return 0
    # The matrices are small, and more threads only slow them. NumPy reads these as it loads.
    for name in _THREAD_SETTINGS:
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Users' names, whatever the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    raise_on_signals()
    try:
        return _dispatch(command, rest)
    except Interrupted as signal:
        say(f"stopped. {_GO_ON}" if command == "run" else "stopped")
        return 128 + signal.number


def _help(command: str) -> str:
    usage = f"admm-cms {command} {USAGE[command]}"
    lines = textwrap.wrap(usage, 100, subsequent_indent=" " * 8, break_on_hyphens=False)
    return "\n".join([*lines, f"    {PURPOSE[command]}"])


def _dispatch(command: str, arguments: list[str]) -> int:
    from admm_cms import InputError

    try:
        status = importlib.import_module(f"cms_sweep.cli.{command}").main(arguments)
        sys.stdout.flush()
        return status
    except (InputError, RunError) as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # As in `admm-cms estimate FILE | head -1`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        say("error: out of memory: use a smaller grid or capture")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = f". Free some disk space. {_GO_ON}" if full and command == "run" else ""
        if error.errno in (errno.EACCES, errno.EROFS) and "output=" in USAGE[command]:
            advice = ". Choose a folder that you can write to with output=DIR"
        say(f"error: {place}{error.strerror or error}{advice}")
    return 1
