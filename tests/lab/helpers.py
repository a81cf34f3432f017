import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from cluster.cli import main
from tests.conftest import require

KITE = "a hub\nb hub\nc hub\na b 3\nb c 3\nc tail\n"
"""The hub is central and can be spared. c is as central, and a cut point."""


def need_netns():
    tools = all(map(shutil.which, ["ip", "nft", "ping"]))
    require(os.geteuid() == 0 and tools, "needs root, iproute2, nftables and ping")


def _main(arguments, out, err):
    os.dup2(out.fileno(), 1)
    os.dup2(err.fileno(), 2)
    sys.stdout, sys.stderr = out, err
    sys.argv = ["meshcluster", *map(str, arguments)]
    main()


class Shell:
    """Runs `meshcluster` as a user does, with a state directory of its own."""

    def __init__(self, state):
        self.state = state

    def start(self, *arguments):
        command = [sys.executable, "-P", "-m", "cluster", *map(str, arguments)]
        return subprocess.Popen(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def __call__(self, *arguments, status=0):
        """Run a command in a fork, which spares each the second that the imports take."""
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            child = multiprocessing.get_context("fork").Process(
                target=_main, args=(arguments, out, err)
            )
            child.start()
            child.join(120)
            child.kill()
            out.seek(0)
            err.seek(0)
            process = SimpleNamespace(returncode=child.exitcode, out=out.read(), err=err.read())
        assert "Traceback" not in process.err and "internal error" not in process.err, process.err
        assert status in (None, process.returncode), process.out + process.err
        return process

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").out)

    def record(self, name):
        return json.loads((self.state / name / "record.json").read_text())


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.delenv("MESHCLUSTER_LAB", raising=False)
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))
    Path("kite.edges").write_text(KITE)
    shell = Shell(tmp_path / "state")
    yield shell
    for lab in shell.state.glob("*"):
        shell("down", lab.name, status=None)


def processes(token):
    """Return the lab's live nodes by id."""
    found = {}
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            if any(f"meshcluster-{token}/" in word for word in words):
                found |= {word[5:]: process for word in words if word.startswith("--id=")}
    return found


def namespaces(token):
    return sorted(Path("/run/netns").glob(f"*{token}*"))


def traces(record):
    token = record["token"]
    sockets = Path(record["made"]["sockets_in"]).glob(f"*{token}*")
    return [*processes(token), *namespaces(token), *sockets]
