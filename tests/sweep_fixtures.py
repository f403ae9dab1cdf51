"""Ways to run the command, on real worker processes."""

import logging
import os
import signal
import subprocess
from contextlib import suppress

import dask
import pytest
from distributed import LocalCluster

from cms_sweep.cli import main
from cms_sweep.clusters.scheduler import LOOPBACK, SCHEDULER_CONFIG, WORKER_ENVIRONMENT
from harness import COMMAND, SMALL, Result, load


@pytest.fixture(scope="session")
def shared_cluster():
    """Overrides that join two real worker processes, which most tests share to save their start."""
    settings = {key: value for key, value in SCHEDULER_CONFIG.items() if "scheduler" not in key}
    settings["distributed.nanny.pre-spawn-environ"] = WORKER_ENVIRONMENT
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=LOOPBACK,
            worker_dashboard_address=LOOPBACK,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield ["cluster=external", f"cluster.address={cluster.scheduler_address}"]


def _skip_figures(patch):
    patch.setattr("cms_sweep.report.figures.draw_figures", lambda *_: [])
    patch.setattr("cms_sweep.report.profiles.draw_profiles", lambda *_: None)


@pytest.fixture
def no_figures(monkeypatch):
    _skip_figures(monkeypatch)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Call the command in this process. Figures take seconds, so they are drawn only on request."""
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def call(*arguments, figures=False):
        with monkeypatch.context() as patch:
            if not figures:
                _skip_figures(patch)
            capsys.readouterr()
            return Result(main(list(map(str, arguments))), *capsys.readouterr())

    yield call
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(cli, shared_cluster, out):
    """Run a small sweep on the shared workers, and check its exit status."""

    def call(*overrides, status=0, output=out, **options):
        result = cli("run", *SMALL, *shared_cluster, f"output={output}", *overrides, **options)
        assert result.status == status, result.err
        return result

    return call


@pytest.fixture
def clean(run, tmp_path_factory):
    """The dataset of one undisturbed run."""

    def call(*overrides):
        folder = tmp_path_factory.mktemp("clean")
        run(*overrides, output=folder)
        return load(folder)

    return call


@pytest.fixture
def start(tmp_path, out):
    """Start a small sweep as a process group of its own, as a shell does."""
    processes = []

    def call(*overrides, output=out):
        command = [*COMMAND, "run", *SMALL, f"output={output}", *overrides]
        pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, text=True, process_group=0, **pipes)
        )
        return processes[-1]

    yield call
    for process in processes:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()
