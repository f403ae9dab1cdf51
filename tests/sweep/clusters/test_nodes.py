"""A driver and two nodes, each in a network namespace of its own."""

import shutil
import subprocess
import sys
import tempfile

import pytest

from harness import ROOT, SMALL, assert_same, count_done, load, output_of, standin, wait_for

pytestmark = pytest.mark.slow

SCRIPT = "bash", ROOT / ".ci" / "slurm"
IMPATIENT_COMMAND = """
import sys
import cms_sweep.clusters.watch
from cms_sweep.cli import main
cms_sweep.clusters.watch.FROZEN_S = 24
sys.exit(main())
"""


@pytest.fixture
def site():
    """The start of a command line that runs on the site's login node."""
    if sys.platform != "linux" or not shutil.which("sbatch"):
        pytest.skip("SLURM is not installed: see docs/development.md")
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        try:
            started = subprocess.run(
                [*SCRIPT, "start-nodes", folder], capture_output=True, text=True, check=False
            )
            if started.returncode != 0:
                pytest.skip(f"no SLURM in network namespaces: {started.stderr.strip()}")
            yield *SCRIPT, "on", folder, "login"
        finally:
            subprocess.run([*SCRIPT, "stop", folder], check=False)


def test_a_node_is_cut_off_and_comes_back(site, clean, out, tmp_path):
    gate, log = tmp_path / "gate", tmp_path / "log"
    sweep = *standin("gated", gate=gate), "sweep.trials=800"
    cluster = "cluster=slurm", "cluster.workers=2", "cluster.scheduler_interface=site0"
    command = [sys.executable, "-c", IMPATIENT_COMMAND, "run", *SMALL, f"output={out}"]

    with log.open("w") as file:
        driver = subprocess.Popen([*site, *command, *sweep, *cluster], stderr=file, cwd=tmp_path)
    try:
        wait_for(lambda: "2 workers" in log.read_text(), "workers on both nodes")
        first = output_of(*site, "squeue", "--noheader", "--format=%i", "--nodelist=node2")
        wait_for(lambda: count_done(out), "a first result")

        output_of(*site, "ip", "link", "set", "port2", "down")
        wait_for(lambda: f"job {first} ended" in log.read_text(), "the loss to be noticed")
        saved = count_done(out)
        wait_for(lambda: count_done(out) > saved, "the other node to go on", pause_s=1)

        output_of(*site, "ip", "link", "set", "port2", "up")
        seen = len(log.read_text())
        wait_for(lambda: "2 workers" in log.read_text()[seen:], "the node's return", timeout_s=300)
        running = output_of(*site, "squeue", "--noheader", "--format=%N", "--states=running")
        assert sorted(running.split()) == ["node1", "node2"]
        gate.touch()
        assert driver.wait(600) == 0, log.read_text()
    finally:
        driver.kill()
        print(log.read_text())
    assert not output_of(*site, "squeue", "--noheader", "--states=pending,running")
    assert_same(load(out), clean(*sweep))
