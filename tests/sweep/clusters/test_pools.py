"""Local and borrowed pools, as a user's own process meets them."""

import asyncio
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster, Security

from admm_cms import InputError
from cms_sweep.clusters import open_pool
from cms_sweep.clusters.external import is_exposed
from cms_sweep.clusters.local import usable_cpus
from cms_sweep.clusters.scheduler import LOOPBACK
from cms_sweep.config.clusters import LocalSettings
from cms_sweep.config.compose import compose
from cms_sweep.config.plan import make_plan
from harness import SMALL, count_done

UNGUARDED_SCRIPT = """
import asyncio, copy, logging, pathlib, threading
import dask, numpy
from cms_sweep.clusters import open_pool
from cms_sweep.config.clusters import LocalSettings

def state():
    loggers = [logging.getLogger(name) for name in ("", "distributed", "distributed.scheduler")]
    return copy.deepcopy(dask.config.config), [(log.level, log.handlers[:]) for log in loggers]

def draw():
    return numpy.random.random()

async def work():
    settings = LocalSettings(workers=8, host="127.0.0.1", tls=True)
    async with open_pool(settings, pathlib.Path(), most_workers=2) as pool:
        while await pool.tend() < 2:
            await asyncio.sleep(0.05)
        print(len(set((await pool.client.run(draw)).values())), "different draws")

print("the script runs")
before = state()
thread = threading.Thread(target=asyncio.run, args=(work(),))
thread.start()
thread.join()
print("unchanged" if state() == before else "changed")
"""


def test_a_script_without_a_guard_runs_once_and_keeps_its_settings(tmp_path):
    (tmp_path / "study.py").write_text(UNGUARDED_SCRIPT)
    result = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=240
    )
    assert result.stdout.splitlines() == ["the script runs", "2 different draws", "unchanged"]
    assert result.stderr == ""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it calls the C library")
def test_a_worker_that_holds_the_gil_is_replaced_only_if_it_does_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.watch.FROZEN_S", 6)

    def compute():
        sys.setswitchinterval(1000)
        end = time.monotonic() + 10
        while time.monotonic() < end:
            pass
        sys.setswitchinterval(0.005)
        return "done"

    def hang():
        import ctypes

        ctypes.PyDLL(None).sleep(1000)

    async def work():
        settings = LocalSettings(workers=1, host="127.0.0.1", tls=True)
        async with open_pool(settings, tmp_path) as pool:

            async def call(function):
                future = pool.client.submit(function, pure=False)
                while not future.done():
                    await pool.tend()
                    await asyncio.sleep(0.05)
                return await future

            assert await call(compute) == "done"
            with pytest.raises(KilledWorker, match="hang"):
                await call(hang)
            frozen = await call(os.getppid)
            os.kill(frozen, signal.SIGSTOP)
            while psutil.pid_exists(frozen):
                await pool.tend()
                await asyncio.sleep(0.05)
            await pool.client.wait_for_workers(1)
            assert await call(os.getppid) != frozen

    asyncio.run(asyncio.wait_for(work(), 240))


def test_a_users_client_is_joined_with_its_keys_and_stays_open(tmp_path, capsys):
    async def work(client):
        async with open_pool(client, tmp_path) as pool:
            return await pool.tend(), await pool.client.submit(abs, -3)

    addresses = {"dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    options = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "host": "127.0.0.1"}
    with (
        LocalCluster(security=Security.temporary(), **addresses, **options) as cluster,
        Client(cluster) as client,
    ):
        assert asyncio.run(work(client)) == (2, 3)
        assert client.submit(abs, -4).result() == 4
    assert "warning" not in capsys.readouterr().err
    with pytest.raises(InputError, match="client is closed"):
        asyncio.run(work(client))


@pytest.mark.slow
def test_an_adaptive_cluster_without_workers_is_woken(cli, out):
    addresses = {"dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", **addresses) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        external = "cluster=external", f"cluster.address={cluster.scheduler_address}"
        assert cli("run", *SMALL, *external, f"output={out}").status == 0
    assert count_done(out) == 12


@pytest.mark.parametrize(
    ("address", "exposed"),
    [
        ("tcp://127.0.0.1:8786", False),
        ("localhost:8786", False),
        ("tcp://[::1]:8786", False),
        ("inproc://node17/12/1", False),
        ("tls://node17:8786", False),
        ("node17:8786", True),
        ("tcp://10.77.0.1:8786", True),
    ],
)
def test_which_addresses_get_the_tls_warning(address, exposed):
    assert is_exposed(address, Security()) == exposed


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ({}, 64),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "32"}, 4),
        ({"SLURM_CPUS_ON_NODE": "32"}, 32),
        ({"SLURM_CPUS_PER_TASK": "128"}, 64),
    ],
)
def test_a_local_sweep_keeps_to_its_jobs_cpus(variables, cpus, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.local.CPU_COUNT", 64)
    for name in "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE":
        monkeypatch.setenv(name, variables.get(name, ""))
    assert usable_cpus() == cpus


@pytest.mark.parametrize(
    ("directive", "message"),
    [
        ("-J mine", "job name"),
        ("--array=0-3", "admm-cms submit"),
        ("--qos=long --wait", "cannot hold --wait"),
        ("qos=long", "must be options of sbatch"),
        ("-M a,b", "must name one cluster"),
    ],
)
def test_directives_that_would_lose_the_jobs_are_refused(directive, message):
    job = compose([*SMALL, "cluster=slurm", f"cluster.directives=['{directive}']"])
    with pytest.raises(InputError, match=message):
        make_plan(job)
