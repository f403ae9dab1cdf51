"""Real drivers and workers, killed and starved in mid-run."""

import os
import signal
import socket
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Security

from harness import SMALL, assert_same, count_done, finish, load, standin, wait_for

resource = pytest.importorskip("resource", reason="these tests send POSIX signals")


@pytest.fixture
def gate(tmp_path):
    return tmp_path / "gate"


@pytest.fixture
def slow(gate):
    """A sweep that would take a minute, and takes seconds once the gate file exists."""
    return [*standin("gated", gate=gate), "sweep.trials=200"]


def workers_of(driver):
    return [
        worker for child in psutil.Process(driver.pid).children() for worker in child.children()
    ]


def labels(data):
    return {dim: data[dim].values for dim in data.dims}


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("number", "send"),
    [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill), (signal.SIGHUP, os.killpg)],
)
@pytest.mark.slow
def test_a_signal_saves_stops_and_says_how_to_go_on(
    start, run, clean, out, slow, gate, number, send
):
    driver = start(*slow, "cluster.workers=2")
    wait_for(lambda: count_done(out), "a first result")
    workers = workers_of(driver)
    time.sleep(1)
    send(driver.pid, number)
    result = finish(driver)
    assert result.status == 128 + number
    assert "run the same command again" in result.err
    assert "Traceback" not in result.err
    assert f"{count_done(out)}/400 cells" in result.err.splitlines()[-2]
    assert len(workers) == 2
    wait_for(lambda: all(map(is_gone, workers)), "the workers to end")
    gate.touch()
    run(*slow)
    assert_same(load(out), clean(*slow))


@pytest.mark.slow
def test_a_running_sweep_is_private_readable_and_outlives_its_workers(
    start, run, cli, clean, out, slow, gate
):
    driver = start(*slow, "cluster.workers=2")
    wait_for(lambda: count_done(out), "a first result")
    assert "in use by another run" in run(*slow, status=2).err
    assert cli("status", out).status == cli("report", out).status == 0

    workers = workers_of(driver)
    sockets = [s for p in [psutil.Process(driver.pid), *workers] for s in p.net_connections()]
    listening = [s.laddr for s in sockets if s.status == psutil.CONN_LISTEN]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    joined = {s.raddr for s in workers[0].net_connections() if s.raddr}
    for address in joined & set(listening):
        with pytest.raises(OSError, match=r"Timed out|closed"):
            Client(f"tcp://127.0.0.1:{address.port}", timeout=0.5)
    assert joined & set(listening)
    assert workers[0].environ()["OPENBLAS_NUM_THREADS"] == "1"

    workers[0].kill()
    workers[1].terminate()
    gate.touch()
    result = finish(driver)
    assert result.status == 0, result.err
    assert_same(load(out), clean(*slow))


@pytest.mark.slow
def test_a_full_disk_loses_nothing(start, run, clean, shared_cluster, out, slow, gate):
    driver = start(*slow, *shared_cluster)
    saved = wait_for(lambda: count_done(out), "a first result")
    # From now on the larger chunks fail half way, as on a full disk, and the small ones succeed.
    resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (200, 200))
    result = finish(driver)
    assert result.status == 1
    assert "Free some disk space" in result.err
    assert "Traceback" not in result.err
    assert count_done(out) >= saved
    gate.touch()
    run(*slow)
    assert_same(load(out), clean(*slow))


@pytest.mark.slow
def test_a_trial_that_kills_its_worker_is_marked_failed(start, out):
    methods = *standin("fatal"), *standin("threads"), "sweep.methods=[fatal,threads]"
    result = finish(start(*methods, "sweep.trials=1", "sweep.power_dbm=[-30]", "cluster.workers=2"))
    assert result.status == 1
    data = load(out).squeeze()
    assert data.status.values.tolist() == [2, 1]
    assert "its worker died" in data.error.values[0]
    assert data.iterations.sel({"method": "threads"}) == 1


@pytest.mark.slow
def test_a_frozen_worker_is_replaced(cli, clean, out, tmp_path, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.watch.FROZEN_S", 6)
    method = standin("freezing", mark=tmp_path / "mark")
    result = cli("run", *SMALL, *method, "cluster.workers=1", f"output={out}")
    assert result.status == 0, result.err
    assert "is frozen or cut off" in result.err
    assert not psutil.pid_exists(int((tmp_path / "mark").read_text()))
    assert_same(load(out), clean(*method))


@pytest.mark.slow
def test_an_external_scheduler_with_tls(cli, out, tmp_path):
    security = Security.temporary()
    keys = security.get_tls_config_for_role("client")
    options = []
    for option, name in ("ca", "ca_file"), ("cert", "cert"), ("key", "key"):
        (tmp_path / option).write_text(keys[name])
        options.append(f"cluster.tls_{option}_file={tmp_path / option}")
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=1, host="127.0.0.1", security=security, **addresses) as cluster:
        options += "cluster=external", f"cluster.address={cluster.scheduler_address}"
        assert cli("run", *SMALL, f"output={out}", *options).status == 0
        assert len(cluster.scheduler.workers) == 1
    assert count_done(out) == 12


def test_an_absent_scheduler_gets_a_message(cli, monkeypatch):
    monkeypatch.setattr("cms_sweep.clusters.external.CONNECT_S", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = cli("run", "cluster=external", f"cluster.address={address}")
    assert result.status == 1
    assert f"cannot join a Dask scheduler at {address}" in result.err


@pytest.mark.slow
def test_kill_9_at_random_moments(start, run, clean, shared_cluster, out, request):
    """Each round asks for more, so the kills fall on creating, growing and writing the store."""
    rng, kills = np.random.default_rng(0), request.config.getoption("--kills")
    method = standin("steady", pause_s=0.01)

    def sweep(step):
        powers = [-30, -42, -36, -48][: 2 + 3 * step // kills]
        return [*method, f"sweep.trials={100 + 6 * step}", f"sweep.power_dbm={powers}"]

    final = clean(*sweep(2 * kills), "methods.steady.pause_s=0").drop_vars("seconds")
    store = out / "results.zarr"
    moments = [
        (lambda: (out / ".results.zarr.new").exists(), 0.4),
        (lambda: any(store.glob("*/.*.partial")), 0.02),
        (lambda: any(store.glob("status/c.*")), 7),
    ]
    before, killed = None, 0
    for step in range(2 * kills):  # A driver that finishes before its kill does not count.
        if killed == kills:
            break
        # Every fourth driver has workers of its own, which must not outlive it.
        driver = start(*sweep(step), *(["cluster.workers=2"] if step % 4 == 2 else shared_cluster))
        has_come, spread_s = moments[step % 3]
        wait_for(lambda: has_come() or driver.poll() is not None, "the moment", pause_s=5e-4)  # noqa: B023
        time.sleep(rng.uniform(0, spread_s))
        children = psutil.Process(driver.pid).children(True) if driver.poll() is None else []
        driver.kill()
        assert finish(driver).status in (-signal.SIGKILL, 0)
        killed += driver.returncode != 0
        wait_for(lambda: all(map(is_gone, children)), "the workers to end")  # noqa: B023
        if before is None and not store.exists():
            continue
        now = load(out)
        results = ["success", "peak_strength", "delay_error_ns", "true_delay_ns"]
        done = now.status == 1
        xr.testing.assert_equal(
            now[results].where(done), final.sel(labels(now))[results].where(done)
        )
        if before is not None:
            kept = before.status == 1
            numbers = [name for name in now.data_vars if now[name].dtype.kind in "biuf"]
            xr.testing.assert_equal(
                now.sel(labels(before))[numbers].where(kept), before[numbers].where(kept)
            )
        before = now
    assert killed == kills
    assert count_done(out)
    run(*sweep(2 * kills))
    xr.testing.assert_equal(load(out).drop_vars("seconds"), final)
    assert not [*out.glob(".results*"), *store.rglob("*.partial")]
