import asyncio
import os
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from cluster.backends import host
from cluster.backends.child import Child
from cluster.backends.control import ControlClient
from cluster.errors import ClusterError
from tests.cluster.conftest import wait_until
from tests.conftest import require


def test_claimed_and_busy_ports_are_passed_over():
    with ExitStack() as first, ExitStack() as second, socket.socket(type=socket.SOCK_DGRAM) as busy:
        claimed = host.claim_ports(3, first)
        with ExitStack() as brief:
            busy.bind((host.LOOPBACK, *host.claim_ports(1, brief)))
        ports = [*claimed, busy.getsockname()[1], *host.claim_ports(3, second)]
    assert len(set(ports)) == 7


def test_free_memory_heeds_a_container_limit(tmp_path):
    assert host.free_memory(tmp_path) is None
    group = tmp_path / "sys/fs/cgroup"
    group.mkdir(parents=True)
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemTotal: 9000 kB\nMemAvailable: 1000 kB\n")
    (group / "memory.stat").write_text("anon 100\nfile 300\n")
    (group / "memory.max").write_text("max\n")
    assert host.free_memory(tmp_path) == 1_024_000
    (group / "memory.max").write_text("500\n")
    assert host.free_memory(tmp_path) == 400


def test_too_little_memory_is_refused(monkeypatch):
    monkeypatch.setattr(host, "free_memory", lambda: 10**9)
    with pytest.raises(ClusterError, match=r"needs about 2\.0 GB .* 1\.0 GB is free"):
        host.need_memory(2 * 10**9)


def test_reason_has_the_exit_status_and_this_runs_last_lines(tmp_path):
    log = tmp_path / "log"
    log.write_text("an earlier run\n")
    child = Child([sys.executable, "-c", "raise SystemExit('cannot listen')"], os.environ, log)
    assert wait_until(child.died) == "exit status 1; its log ends: cannot listen"
    child.reap()
    assert log.read_text() == "an earlier run\ncannot listen\n"


def test_a_child_that_ignores_its_lifeline_dies_with_it(tmp_path):
    require(sys.platform == "linux", "needs Linux")
    child = Child(["sleep", "100"], os.environ, tmp_path / "log")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), child._lifeline)  # closes it, as the runner's death would
    try:
        assert wait_until(child.died, 20) == "killed by SIGKILL"
    finally:
        child.kill()
        child.reap()


async def test_connection_is_kept_and_a_late_answer_is_never_used():
    connections = []
    release = asyncio.Event()

    async def serve(reader, writer):
        connections.append(writer)
        while line := await reader.readline():
            if b"slow" in line:
                await release.wait()
            writer.write(b'{"error": "no"}\n' if b"wrong" in line else line)
        writer.close()

    with host.socket_directory() as directory:
        client = ControlClient(Path(directory, "s"), timeout=2)
        assert await client.ask("early") is None
        async with await asyncio.start_unix_server(serve, client.path):
            answers = await asyncio.gather(*map(client.ask, ["a", "wrong", "b"]))
            assert answers == [{"command": "a"}, None, {"command": "b"}]
            assert len(connections) == 1
            assert await client.ask("slow") is None
            release.set()
            assert await client.ask("c") == {"command": "c"}
            client.close()
