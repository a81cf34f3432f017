"""The installed commands work far from the checkout. Needs pip's package index."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.api.test_docs import examples
from tests.conftest import require

ROOT = Path(__file__).resolve().parents[2]

UNRELATED_TEST = """
import sys

def test_the_plugin_is_there_and_has_loaded_little(launch_mesh):
    assert not {"cluster.lab", "networkx", "numpy", "pytest_asyncio"} & sys.modules.keys()
"""


def call(*command, cwd=None):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """One virtual environment for both tests, so the dependencies are installed once."""
    path = tmp_path_factory.mktemp("venv")
    call(sys.executable, "-m", "venv", "--without-pip", path)
    return path


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_copy_runs_a_topology(environment, tmp_path, monkeypatch, origin):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # pip compiles nothing below
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    else:
        require(shutil.which("git") and (ROOT / ".git").exists(), "needs git and a git checkout")
        package = f"git+{ROOT.as_uri()}"
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]
    call(*pip, "uninstall", "--yes", "meshnode")
    call(*pip, "install", "--no-compile", package)

    (tmp_path / "tie.edges").write_text("a b 0.1\nb c 0.2\na c 0.3\n")
    out = call(environment / "bin/meshcluster", "run", "tie.edges", "--json", cwd=tmp_path)
    assert json.loads(out)["nodes"]["b"]["betweenness"] == 0.5
    assert "--peer" in call(environment / "bin/meshnode", "start", "--help", cwd=tmp_path)
    if origin == "wheel":
        check_the_pytest_fixture(pip, environment / "bin/pytest", tmp_path)


def test_the_lowest_versions_allowed_work(tmp_path, monkeypatch):
    require(sys.version_info[:2] == (3, 11), "the lowest versions have wheels for Python 3.11")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in each for each in needs)
    python = tmp_path / "venv/bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    call(*install, "--only-binary=:all:", *(each.replace(">=", "==") for each in needs))

    def meshcluster(*arguments):
        return call(python, "-m", "cluster", *arguments, cwd=tmp_path)

    assert "TOPOLOGY" in meshcluster("run", "--help")
    assert json.loads(meshcluster("run", "ring:4", "--json"))["nodes"]["0"]["betweenness"] == 0.5
    assert "new link" in meshcluster("analyze", "ring:5", "--report", "ring.html")
    assert "--peer" in call(python, "-m", "meshnode", "start", "--help", cwd=tmp_path)


def check_the_pytest_fixture(pip, command, directory):
    call(*pip, "install", "--no-compile", "pytest")
    (directory / "test_plain.py").write_text(UNRELATED_TEST)
    assert "1 passed" in call(command, "-W", "error", "test_plain.py", cwd=directory)

    call(*pip, "install", "--no-compile", "pytest-asyncio")
    five_nodes = examples()[0]
    assert "ring:5" in five_nodes and len(five_nodes.splitlines()) < 10
    (directory / "test_ring.py").write_text(five_nodes)
    for flags in [], ["-p", "cluster.pytest_plugin"]:
        assert "1 passed" in call(command, *flags, "test_ring.py", cwd=directory)
