"""The scripts of CI. A second real SLURM would need the first one's ports."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness import ROOT

pytestmark = pytest.mark.skipif(not Path("/proc/self").exists(), reason="they are for Linux")

# As munged does, it writes a file on its way out.
SLOW_DAEMON = """
import pathlib, signal, sys, time
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
print("ready", flush=True)
signal.sigwait({signal.SIGTERM})
time.sleep(0.5)
pathlib.Path(sys.argv[1]).touch()
"""


def stop(folder):
    return subprocess.run(["bash", ROOT / ".ci" / "slurm", "stop", folder], check=False).returncode


@pytest.mark.parametrize("name", ["slurmd", "slurmctld", "munged"])
def test_stop_returns_only_when_a_daemon_has_written_its_last_file(name, tmp_path):
    command = [sys.executable, "-c", SLOW_DAEMON, tmp_path / "seed"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as daemon:
        try:
            daemon.stdout.readline()
            (tmp_path / f"{name}.pid").write_text(f"{daemon.pid}\n")
            assert stop(tmp_path) == 0
            assert (tmp_path / "seed").exists()
            assert daemon.poll() == 0
        finally:
            daemon.kill()
    assert not (tmp_path / f"{name}.pid").exists()


def test_stop_succeeds_after_a_start_that_got_nowhere(tmp_path):
    (tmp_path / "slurmd.pid").touch()
    assert stop(tmp_path) == 0


@pytest.mark.parametrize("micromamba", [None, "false"])
def test_a_python_that_cannot_be_had_is_named_and_the_next_is_taken(tmp_path, micromamba):
    (tmp_path / "python3.12").symlink_to(sys.executable)
    if micromamba:
        (tmp_path / "micromamba").symlink_to(shutil.which(micromamba))

    def find(*versions):
        command = [shutil.which("bash"), ROOT / ".ci" / "python", tmp_path / "new", *versions]
        environment = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    found = find("3.14", "3.13", "3.12")
    assert (found.returncode, found.stdout) == (0, f"{tmp_path / 'python3.12'}\n")
    assert re.search("Python 3.14 is NOT TESTED.*Python 3.12 takes its place", found.stderr)
    assert find("3.12", "3.11").stderr == ""
    missing = find("3.11")
    assert (missing.returncode, missing.stdout) == (1, "")
