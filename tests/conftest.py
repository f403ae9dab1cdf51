import gc
import os
import re
import shutil

import pytest

# Before NumPy loads: the tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# With all the libraries loaded, frequent collections would take a good part of the time.
gc.set_threshold(50_000)

pytest_plugins = ["sweep_fixtures"]


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="fail where a test would skip, unless it lacks only Sionna or DeepMIMO",
    )
    parser.addoption("--kills", type=int, default=6, help="kills in the crash test")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        *_, reason = report.longrepr
        if not re.search("import '(sionna|deepmimo)", reason):
            report.outcome, report.longrepr = "failed", f"--no-skips forbids this. {reason}"
    return report


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    flags = "headless", "no-first-run", "disable-gpu", "disable-quic", "disable-sync"
    for flag in *flags, "disable-background-networking", "disable-component-update":
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver
