"""The node's HTTP endpoint, on daemons of the test's own."""

import asyncio
import contextlib
import json
import shutil
import subprocess
import sys
import time
from itertools import pairwise

import pytest

from cluster.topology import Topology
from meshnode.cost import UNIT
from meshnode.errors import NodeError
from meshnode.runtime import http, prometheus
from meshnode.values import HostPort
from tests.conftest import held_tcp_port, require
from tests.node.conftest import until

ODD = 'b"} 1 \\n 東'


def line(*ids):
    costs = {node: {} for node in ids}
    for a, b in pairwise(ids):
        costs[a][b] = costs[b][a] = 2 * UNIT
    return Topology(costs=costs)


async def send(address, request):
    reader, writer = await asyncio.open_connection(*address)
    with contextlib.closing(writer):
        writer.write(request)
        head, _, body = (await reader.read()).partition(b"\r\n\r\n")
    return int(head.split()[1]), body.decode()


async def get(address, path, host="localhost", method="GET"):
    return await send(address, f"{method} {path} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())


@pytest.fixture
async def served(mesh):
    """Return a line of three, of which only the middle runs, and its HTTP address."""
    net = await mesh(line("a", "m", ODD), start=False)
    with contextlib.ExitStack() as stack:
        address = HostPort("127.0.0.1", held_tcp_port(stack))
        await net.start("m", http=address)
    return net, address


async def test_health_and_status_follow_the_node(served):
    net, address = served
    assert (await get(address, "/health"))[0] == 503
    await net.start("a")
    await net.start(ODD)
    await net.verify()
    await until(lambda: net.node("m").settled)
    code, body = await get(address, "/health")
    assert (code, json.loads(body)) == (200, {"healthy": True, "neighbours": 2, "settled": True})
    status = json.loads((await get(address, "/status?x=1"))[1])
    assert status["network"] == (await net.status("m"))["network"]
    assert json.loads((await get(address, "/pulse"))[1]) == await net.pulse("m")
    assert await get(address, "/status", method="HEAD") == (200, "")
    lines = (await get(address, "/metrics"))[1].splitlines()
    escaped = f'neighbour="b\\"}} 1 \\\\n 東",address="{net.address(ODD)}"'
    assert {
        "meshnode_betweenness 1.0",
        "meshnode_destinations 2",
        f"meshnode_link_cost{{{escaped}}} 2.0",
        f'meshnode_link_info{{{escaped},type="wired",measured_by="unicast"}} 1',
        f"meshnode_link_configured_cost{{{escaped}}} 2.0",
        f"meshnode_link_quality_in_ratio{{{escaped}}} 1.0",
        f"meshnode_link_quality_out_ratio{{{escaped}}} 1.0",
        f"meshnode_link_doubted{{{escaped}}} 0",
    } <= set(lines)
    assert not any("routed_load" in text for text in lines)


@pytest.mark.parametrize("mode", ["full", "local"])
async def test_promtool_accepts_the_metrics(mesh, mode):
    require(shutil.which("promtool"), "needs promtool")
    net = await mesh(line("a", ODD), mode=mode)
    status = (await net.verify())["a"]
    status["neighbours"] |= {f"x\n{i}": status["neighbours"][ODD] for i in range(500)}
    status["routed_load"] = 1.5
    status["following"] = {key: [] for key in prometheus.FOLLOWED} | {"loops": ["p", "q"]}
    text = prometheus.exposition(status)
    assert text.count("meshnode_link_cost{") == prometheus.MAX_LINKS
    assert "\nmeshnode_following_loops 2\n" in text
    assert "\nmeshnode_routed_load 1.5\n" in text
    checked = await asyncio.to_thread(
        subprocess.run, ["promtool", "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, b"")


async def test_refusals(served):
    _, address = served
    for host in ("localhost:80", "LOCALHOST", "127.0.0.1:9", "[::1]:9"):
        assert (await get(address, "/pulse", host))[0] == 200
    for host in ("mesh.example", "localhost.example", "127.0.0.1.example:9", ""):
        assert (await get(address, "/pulse", host))[0] == 403
    assert (await get(address, "/status", method="POST"))[0] == 405
    assert (await get(address, "/nothing"))[0] == 404
    assert (await get(address, "/" + "x" * 9000))[0] == 431
    assert (await send(address, b"\xff\x00\r\n\r\n"))[0] == 400


async def test_the_target_and_host_are_read_as_rfc_9112_says():
    server = http.HttpServer(HostPort("127.0.0.1", 0), {"/": lambda: http.Reply("")})
    expected = {
        "http://localhost:9/?x HTTP/1.1\r\nHost: localhost": 200,
        "HTTP://[::1] HTTP/1.1\r\nHost: mesh.example": 200,
        "http://mesh.example/ HTTP/1.1\r\nHost: localhost": 403,
        "http://mesh.example/ HTTP/1.0": 403,
        "http://localhost/nothing HTTP/1.0": 404,
        "http://user@localhost/ HTTP/1.0": 400,
        "http:/// HTTP/1.0": 400,
        "http://localhost/ HTTP/1.1": 400,
        "/ HTTP/1.0": 200,
        "/ HTTP/1.1": 400,
        "/ HTTP/1.1\r\nHost: localhost\r\nhost: localhost": 400,
        "/ HTTP/1.1\r\nHost: local host": 400,
        "/ HTTP/1.0\r\nHost : mesh.example": 400,
    }
    found = {
        request: (await send(server.local, f"GET {request}\r\n\r\n".encode()))[0]
        for request in expected
    }
    await server.close()
    assert found == expected


async def test_a_port_in_use_is_one_line(served):
    net, address = served
    with pytest.raises(NodeError, match=f"^cannot serve HTTP on {address}: Address already in use"):
        await net.start("a", http=address)


async def test_idle_clients_lock_nobody_out_and_are_dropped(served, monkeypatch):
    _, address = served
    idle = [await asyncio.open_connection(*address) for _ in range(3 * http.MAX_CLIENTS)]
    assert (await get(address, "/pulse"))[0] == 200
    await until(lambda: sum(not reader.at_eof() for reader, _ in idle) < http.MAX_CLIENTS, 5)
    monkeypatch.setattr(http, "CLIENT_SECONDS", 0.05)
    idle.append(await asyncio.open_connection(*address))
    await until(idle[-1][0].at_eof, 5)
    for _, writer in idle:
        writer.close()


async def test_the_server_rests_after_costly_answers():
    starts = []

    def costly():
        starts.append(time.monotonic())
        until = time.thread_time() + 0.02
        while time.thread_time() < until:
            pass
        return http.Reply("")

    server = http.HttpServer(HostPort("127.0.0.1", 0), {"/": costly})
    await asyncio.gather(*(get(server.local, "/") for _ in range(4)))
    await server.close()
    assert starts[-1] - starts[0] >= 3 * 4 * 0.02


def test_a_node_without_http_does_not_import_it():
    code = "import sys, meshnode.runtime.process; sys.exit('meshnode.runtime.http' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
