"""However a launch ends, nothing of it stays."""

import asyncio
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import cluster
from cluster.backends import BACKENDS, ProcessBackend


@pytest.fixture
def spy(monkeypatch):
    """The process backend, with a removal that waits for leave. Checks that all of it goes."""

    class Spy(ProcessBackend):
        launched, stopping, may_stop = asyncio.Event(), asyncio.Event(), asyncio.Event()

        def _launch(self, node):
            super()._launch(node)
            processes.append(psutil.Process(self.children[node].pid))
            directories.add(self.controls[node].path.parent)
            self.launched.set()

        async def stop(self):
            self.stopping.set()
            await self.may_stop.wait()
            await super().stop()

    processes, directories = [], set()
    monkeypatch.setitem(BACKENDS, "process", Spy)
    Spy.may_stop.set()
    yield Spy
    assert processes and not any(process.is_running() for process in processes)
    assert not any(directory.exists() for directory in directories)


async def stay():
    async with cluster.launch("ring:3"):
        await asyncio.Event().wait()


async def test_an_error_in_the_block(spy):
    with pytest.raises(ZeroDivisionError):
        async with cluster.launch("ring:3"):
            raise ZeroDivisionError


async def test_a_node_that_does_not_start(spy, launch_mesh):
    with pytest.raises(cluster.ClusterError, match="did not start: exit status"):
        await launch_mesh("ring:3", node_flags=["--traffic=-1"])


async def test_a_start_that_takes_too_long(spy, launch_mesh):
    with pytest.raises(cluster.ClusterError, match="did not start in 0 s"):
        await launch_mesh("ring:3", timeout=0)


@pytest.mark.parametrize("everything", [False, True])
async def test_cancelled_during_the_start_and_again_during_the_removal(spy, everything):
    spy.may_stop.clear()
    task = asyncio.create_task(stay())
    await spy.launched.wait()
    task.cancel()
    await spy.stopping.wait()
    for _ in range(3):
        for each in asyncio.all_tasks() - {asyncio.current_task()} if everything else [task]:
            each.cancel()
        await asyncio.sleep(0)
    assert not task.done()
    spy.may_stop.set()
    with pytest.raises(asyncio.CancelledError):
        await task


USERS_TESTS = """
import psutil, pytest

@pytest.mark.asyncio(loop_scope="function")
async def test_own_loop(launch_mesh):
    await launch_mesh("ring:3")
    raise KeyError("meant")

@pytest.mark.asyncio(loop_scope="module")
async def test_shared_loop(launch_mesh):
    await launch_mesh("ring:3")
    raise KeyError("meant")

def test_nothing_is_left():
    assert not psutil.Process().children()
"""


def test_the_fixture_cleans_up_after_failed_tests(tmp_path):
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    plugins = ["-p", "pytest_asyncio.plugin", "-p", "cluster.pytest_plugin"]
    root = str(Path(cluster.__file__).parents[1])
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *plugins, "-W", "error::ResourceWarning", "--tb=line"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": root},
        capture_output=True,
        text=True,
    )
    assert "2 failed, 1 passed in" in result.stdout, result.stdout + result.stderr
    assert "test_nothing_is_left" not in result.stdout and "KeyError: 'meant'" in result.stdout
