"""The test SLURM that `.ci/slurm` starts, and ways to give it the habits of real sites.

PYTEST_DONT_REWRITE, as tests import it before they load it as a plug-in.
"""

import os
import shutil
import subprocess

import pytest

from cms_sweep.clusters.commands import job_name
from harness import output_of


@pytest.fixture(scope="session")
def slurm():
    if not shutil.which("sinfo") or "SLURM_CONF" not in os.environ:
        pytest.skip("no test SLURM: see docs/development.md")
    try:
        listing = subprocess.check_output(["sinfo", "-hNo", "%o"], text=True, timeout=30)
    except subprocess.SubprocessError:
        pytest.skip("no SLURM controller answers: start one with .ci/slurm")
    if set(listing.split()) - {"127.0.0.1", "localhost"}:
        pytest.skip(
            "this SLURM has other nodes, and the tests only use a one-node SLURM on loopback"
        )


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Put a shell script before a command. In it `real` is the command, and $call counts calls."""
    folder = tmp_path / "bin"
    folder.mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{path}")

    def install(command, body='real "$@"'):
        calls = folder / f"{command}.calls"
        calls.touch()
        (folder / command).write_text(
            f'#!/bin/bash\nreal() {{ {shutil.which(command, path=path)} "$@"; }}\n'
            f'echo "$*" >>{calls}\ncall=$(wc -l <{calls})\n{body}\n'
        )
        (folder / command).chmod(0o755)
        return lambda: calls.read_text().splitlines()

    return install


def jobs(folder, fields="%i", states="pending,running", suffix=""):
    """A line for each of a result folder's jobs."""
    options = f"--name={job_name(folder)}{suffix}", f"--states={states}", f"--format={fields}"
    return output_of("squeue", "--all", "--noheader", *options).splitlines()
