import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from admm_cms import AdmmSettings, System, cms, simulate
from admm_cms.estimators.cms.tuned import compiled

NO_LOCKS = """
import errno, sys
if sys.platform != "win32":
    import fcntl
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")
    fcntl.flock = fcntl.lockf = refuse
"""


@pytest.mark.slow
@pytest.mark.parametrize("register_bytes", [32, 64])
def test_other_processors_give_the_same_profile(tmp_path, register_bytes):
    script = f"""
import sys, numpy, admm_cms as a
from admm_cms.estimators.cms.tuned import simd
simd.REGISTER_BYTES = {register_bytes}
capture, _ = a.simulate(a.System(qam_order=16), power_dbm=-50)
numpy.save(sys.argv[1], a.cms(capture, admm=a.AdmmSettings(max_iterations=300)).profile)
"""
    # The cache is a file here, so this also takes the way round an unusable cache.
    (tmp_path / "file").touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file")}
    if register_bytes == 32:
        environment["NUMBA_CPU_NAME"] = "generic"
    subprocess.run([sys.executable, "-c", script, tmp_path / "x.npy"], env=environment, check=True)
    capture, _ = simulate(System(qam_order=16), power_dbm=-50)
    expected = cms(capture, admm=AdmmSettings(max_iterations=300)).profile
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), expected, atol=1e-4)


CHANGED_NUMBA = """
import numba
from numba.core import caching, codegen
{change}
from admm_cms.estimators.cms.tuned import compiled
compiled.iterate = lambda x: x + 1  # The real one takes half a minute to compile.
print(compiled.compiled_iterate(float, (1.0,))(1.0))
"""


@pytest.mark.parametrize(
    ("change", "is_cached"),
    [
        ("", True),
        ("del caching._CacheLocator", False),
        pytest.param("del codegen.CPUCodegen.magic_tuple", False, marks=pytest.mark.slow),
        pytest.param("caching.Cache.save_overload = lambda self: 0", False, marks=pytest.mark.slow),
    ],
)
def test_a_numba_that_has_changed_costs_only_the_cache(tmp_path, change, is_cached):
    script = tmp_path / "script.py"
    script.write_text(CHANGED_NUMBA.format(change=change))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, check=False
    )
    assert result.stdout == "2.0\n", result.stderr
    assert any(tmp_path.rglob("*.nbc")) == is_cached
    assert ("compiled anew in each process" in result.stderr) != is_cached


@pytest.mark.slow
def test_processes_that_start_together_compile_once_without_locks(tmp_path):
    script = NO_LOCKS + "import admm_cms as a; a.cms(a.simulate(power_dbm=-20)[0])"
    cache = tmp_path / "Zoë's cache"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    processes = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    log = b"".join(process.communicate()[0] for process in processes)
    assert [process.returncode for process in processes] == [0, 0, 0]
    assert (log.count(b"data saved"), log.count(b"data loaded")) == (1, 2)


def test_a_dead_process_does_not_keep_its_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "SILENCE_S", 0.3)
    marker = tmp_path / "compiling"
    marker.touch()
    with compiled.taking_turns(marker):
        assert marker.exists()
    assert not marker.exists()


def test_a_live_process_keeps_its_turn(tmp_path):
    marker, order = tmp_path / "compiling", []

    def second():
        with compiled.taking_turns(marker):
            order.append("second")

    with compiled.taking_turns(marker):
        thread = threading.Thread(target=second)
        thread.start()
        time.sleep(0.6)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]
