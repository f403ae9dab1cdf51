"""`make install` on machines with other Pythons, and what pyproject.toml declares."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from harness import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
TOOLS = "make", "sh", "sed", "tr", "rm", "find", "touch", "mkdir", "cp", "ln"
NEEDED = "needs Python 3.11 to 3.14"

# The real Python under another version. Its venv gets a pip that needs no network.
PYTHON = """#!/bin/sh
case $1 in
    --version) echo Python 3.{minor}.0 ;;
    -c) exec {real} -S -c "import sys; sys.version_info = (3, {minor}, 0); $2" ;;
    -m) [ "$2" = venv ] || exit 0
        mkdir -p "$3/bin" "$3/lib/python3.{minor}/site-packages/pip"
        cp "$0" "$3/bin/python"
        {ensurepip} && ln -s {pip} "$3/bin/pip" ;;
esac
"""


class Machine:
    """A checkout, and a PATH with no Python but those that a test adds."""

    def __init__(self, folder):
        self.folder, self.bin, self.venv = folder, folder / "my bin", folder / ".venv"
        self.bin.mkdir()
        for tool in TOOLS:
            (self.bin / tool).symlink_to(shutil.which(tool))
        shutil.copytree(ROOT / "scripts", folder / "scripts")
        for name in "Makefile", "pyproject.toml":
            shutil.copy(ROOT / name, folder)

    def add(self, name, minor, ensurepip="true", pip="true"):
        real, path = shlex.quote(sys.executable), self.bin / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pip = shutil.which(pip)
        path.write_text(PYTHON.format(minor=minor, real=real, ensurepip=ensurepip, pip=pip))
        path.chmod(0o755)
        return path

    def make(self, *arguments):
        """The error, or else the version that was installed for."""
        result = subprocess.run(
            [self.bin / "make", "install", *arguments],
            cwd=self.folder,
            env={"PATH": str(self.bin), "HOME": str(self.folder)},
            capture_output=True,
            text=True,
        )
        if result.returncode:
            return result.stderr
        assert (self.venv / "installed").exists()
        return next((self.venv / "lib").iterdir()).name


@pytest.fixture
def machine(tmp_path):
    if os.name != "posix" or not all(map(shutil.which, TOOLS)):
        pytest.skip("it needs make")
    machine = Machine(tmp_path)
    machine.add("python3", 6)
    return machine


@pytest.mark.parametrize("name", ["python3.12", "python", "../.pyenv/versions/3.12.1/bin/python3"])
def test_a_suitable_python_is_found_beside_an_old_one(machine, name):
    machine.add("python3.13", 13, ensurepip="false")
    machine.add(name, 12)
    assert machine.make() == "python3.12"


def test_a_suitable_python3_is_preferred(machine):
    machine.add("python3", 11)
    machine.add("python3.14", 14)
    assert machine.make() == "python3.11"


@pytest.mark.parametrize("minor", [10, 15])
def test_without_a_suitable_python_it_says_which_and_leaves_nothing(machine, minor):
    machine.add("python3", minor)
    assert re.search(f"{NEEDED}.*python3 is Python 3.{minor}.0", machine.make())
    assert not machine.venv.exists()
    machine.add("mine", 14)
    assert machine.make("PYTHON=mine") == "python3.14"


@pytest.mark.parametrize("name", ["python3", "nowhere"])
def test_a_chosen_python_is_never_replaced_by_another(machine, name):
    machine.add("python3.12", 12)
    assert f"{NEEDED}, but PYTHON={name} is" in machine.make(f"PYTHON={name}")
    assert not machine.venv.exists()


def test_a_failed_install_removes_only_a_venv_that_it_made(machine):
    python = machine.add("python3.12", 12, pip="false")
    assert "Error" in machine.make()
    assert not machine.venv.exists()
    subprocess.run([python, "-m", "venv", machine.venv], check=True)
    assert "Error" in machine.make()
    assert machine.venv.exists()


@pytest.mark.parametrize("is_link", [False, True])
def test_an_old_pythons_venv_is_replaced_only_if_it_holds_nothing(machine, is_link):
    if is_link:
        (machine.folder / "scratch").mkdir()
        machine.venv.symlink_to("scratch")
    subprocess.run([machine.bin / "python3", "-m", "venv", machine.venv], check=True)
    machine.add("python3.12", 12)
    package = machine.venv / "lib" / "python3.6" / "site-packages" / "pipeline.py"
    package.touch()
    assert "rm -rf .venv" in machine.make()
    package.unlink()
    assert machine.make() == "python3.12"
    assert machine.venv.is_symlink() == is_link


def test_every_imported_package_is_declared():
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    declared = {*map(plain, PROJECT["dependencies"]), "distributed"}  # That is Dask's extra.
    imported = set()
    for file in [*ROOT.glob("solver/**/*.py"), *ROOT.glob("pipeline/**/*.py")]:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    imported -= {*sys.stdlib_module_names, "admm_cms", "cms_sweep"}
    assert "llvmlite" in imported
    providers = packages_distributions()
    assert not {name for name in imported if not declared & {*map(plain, providers.get(name, []))}}
