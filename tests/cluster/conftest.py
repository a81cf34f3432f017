import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Runner(subprocess.Popen):
    """A `meshcluster` command under way."""

    seen = ()

    def nodes(self, count):
        """Wait until `count` nodes exist, and return their processes by id."""

        def found():
            assert self.poll() is None, self.communicate()
            nodes = {
                word.removeprefix("--id="): child
                for child in psutil.Process(self.pid).children()
                for word in child.cmdline()
                if word.startswith("--id=")
            }
            return nodes if len(nodes) == count else None

        nodes = wait_until(found)
        self.seen = list(nodes.values())
        return nodes

    def finish(self):
        self.out, self.err = self.communicate(timeout=240)
        assert "Traceback" not in self.err
        assert "internal error" not in self.err
        return self


@pytest.fixture
def meshcluster(tmp_path, monkeypatch):
    """Start `meshcluster` with the given arguments, in an empty directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each node compiles anew
    runners = []

    def start(*arguments, **options):
        command = [sys.executable, "-P", "-m", "cluster", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        runners.append(Runner(command, text=True, **pipes | options))
        return runners[-1]

    yield start
    for runner in runners:
        with runner:
            runner.kill()
        for node in runner.seen:
            with suppress(psutil.NoSuchProcess):
                node.kill()
