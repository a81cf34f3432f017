"""Old and new daemons as processes, linked by UDP on loopback."""

import asyncio
import json
import re
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import pytest

from cluster.backends import host
from cluster.backends.control import ControlClient
from cluster.topology import load_topology
from cluster.verify.collector import collect
from meshnode.client import ask
from meshnode.cost import UNIT
from tests.conftest import held_tcp_port
from tests.release.compare import lost_fields
from tests.release.trees import NEW, ROOT

OLD = ("0", "1")
"""In a ring of four, that makes a link of each kind: old to old, new to new, and mixed."""


class Mesh:
    def __init__(self, old, stack, flags):
        self.topology = load_topology("ring:4")
        nodes, self.flags, self.stack = self.topology.nodes, flags, stack
        self.trees = {node: old if node in OLD else NEW for node in nodes}
        folder = Path(stack.enter_context(host.socket_directory()))
        ports = host.claim_ports(len(nodes), stack)
        self.udp = {node: f"127.0.0.1:{port}" for node, port in zip(nodes, ports, strict=True)}
        self.http = {node: held_tcp_port(stack) for node in nodes}
        self.sockets = {node: str(folder / f"{node}.sock") for node in nodes}
        self.processes = {}
        for node in nodes:
            self.start(node)

    def start(self, node):
        self.processes[node] = process = self.trees[node].start(
            *("meshnode", "start", "--id", node, "--listen", self.udp[node], "--hello", 0.3),
            *("--control", self.sockets[node], "--http", self.http[node]),
            *("--announce", f"fd00::{node}/128", "--exit-on-eof", *self.flags),
            *(f"--peer={self.udp[peer]}" for peer in self.topology.costs[node]),
            stdin=-1,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)

    def kill(self, node):
        self.processes[node].kill()
        self.processes[node].wait()

    async def pulse(self, node):
        return await self.controls[node].ask({"command": "pulse"})

    async def status(self, node):
        return await self.controls[node].ask({"command": "status"})

    def died(self, node):
        return None if self.processes[node].poll() is None else "it has ended"

    def verify(self, topology=None):
        async def run():
            self.controls = {node: ControlClient(Path(p)) for node, p in self.sockets.items()}
            try:
                return await collect(self, topology or self.topology, timeout=60, hold=0.3)
            finally:
                for control in self.controls.values():
                    control.close()

        verdict = asyncio.run(run())
        assert verdict.converged, verdict.mismatches[:5]
        return verdict.statuses

    def get(self, node, path, method="GET"):
        connection = HTTPConnection("127.0.0.1", self.http[node], timeout=30)
        try:
            connection.request(method, path)
            reply = connection.getresponse()
            return reply.status, reply.headers["Content-Type"], reply.read().decode()
        finally:
            connection.close()


@contextmanager
def running(old, *flags):
    with ExitStack() as stack:
        yield Mesh(old, stack, flags)


@pytest.fixture(scope="module")
def mesh(old):
    with running(old) as mesh:
        mesh.verify()
        yield mesh


@pytest.mark.parametrize("keyed", [False, True], ids=["open", "key"])
def test_a_mixed_mesh_is_exact_before_and_after_a_failure(old, keyed, tmp_path):
    if keyed:
        old.run("meshnode", "keygen", tmp_path / "key")
    with running(old, *(["--key-file", tmp_path / "key"] if keyed else [])) as mesh:
        for node in "0", "2":
            mesh.verify()
            mesh.kill(node)
            left = mesh.topology.copy()
            left.remove_node(node)
            mesh.verify(left)
            mesh.start(node)
        for status in mesh.verify().values():
            assert status["keys"] == keyed
            assert status["counters"]["malformed"] == status["counters"]["bad_mac"] == 0
            for node, summary in status["network"].items():
                assert summary["prefixes"] == [f"fd00::{node}/128" if int(node) else "fd00::/128"]


def as_seen_from_the_other_side(status):
    """Turning the ring by half puts the new node 2 where the old node 0 is."""
    turned = {
        table: {str((int(node) + 2) % 4): row for node, row in status[table].items()}
        for table in ("neighbours", "routes", "network")
    }
    return status | turned


def steady(status, cores):
    """Without the counters that appear only once they have counted something."""
    always = cores.module("protocol.journal").ALWAYS_SHOWN
    return status | {"warnings": [], "counters": {n: status["counters"][n] for n in always}}


def test_status_has_its_fields_through_either_command(mesh, old, cores):
    mesh.verify()
    was = steady(NEW.json("meshnode", "status", "--control", mesh.sockets["0"]), cores)
    for tree in old, NEW:
        now = tree.json("meshnode", "status", "--control", mesh.sockets["2"])
        assert not list(lost_fields(was, as_seen_from_the_other_side(now)))
        assert now["format"] == was["format"]
    for tree, node in (old, "2"), (NEW, "0"):
        assert "betweenness" in tree.run("meshnode", "status", "--control", mesh.sockets[node])


def test_every_http_route_answers_as_it_did(mesh, cores):
    mesh.verify()
    paths = re.findall(r"/\w+", mesh.get("0", "/no-such-page")[2])
    assert len(paths) == 4
    for path in paths:
        assert mesh.get("2", path, "HEAD") == mesh.get("0", path, "HEAD")
        was, now = mesh.get("0", path), mesh.get("2", path)
        assert now[:2] == was[:2]
        if was[1] == "application/json":
            was, now = json.loads(was[2]), json.loads(now[2])
            if path == "/status":
                was, now = steady(was, cores), as_seen_from_the_other_side(now)
            assert not list(lost_fields(was, now))


def series(text):
    """Each metric's type, and the names of its labels."""
    found = {name: {"type": kind} for name, kind in re.findall(r"(?m)^# TYPE (\S+) (\S+)", text)}
    for name, labels in re.findall(r"(?m)^(\w+)\{(.*)\}", text):
        found[name] |= dict.fromkeys(re.findall(r'(\w+)="', labels), "label")
    return found


def test_every_metric_has_its_name_type_and_labels(mesh, cores):
    from meshnode.runtime.prometheus import exposition

    released = cores.module("runtime.metrics")
    status = steady(mesh.verify()["0"], cores)
    was = series(released.exposition(status))
    assert len(was) > 30 and "neighbour" in was["meshnode_link_cost"]
    assert not list(lost_fields(was, series(mesh.get("2", "/metrics")[2]), values=True))

    following = {"routed_load": 1.0, "following": {name: [] for name in released.FOLLOWED}}
    was = series(released.exposition(status | following))
    now = series(exposition(json.loads(mesh.get("2", "/status")[2]) | following))
    assert not list(lost_fields(was, now, values=True))


def test_the_counters_of_rare_events_keep_their_names(released):
    def source(root):
        return "".join(path.read_text() for path in (root / "meshnode").rglob("*.py"))

    names, now = set(re.findall(r'(?:counters\[|refuse\()"(\w+)"', source(released))), source(ROOT)
    assert len(names) > 20
    assert not [name for name in names if f'"{name}"' not in now]


def test_either_collect_verifies_the_mixed_mesh(mesh, old):
    addresses = [mesh.sockets["0"], mesh.sockets["2"], *(f"127.0.0.1:{mesh.http[n]}" for n in "13")]
    was, now = (tree.json("cluster", "collect", *addresses) for tree in (old, NEW))
    assert was["converged"] and now["converged"] and now["links"] == 4
    assert not list(lost_fields(was | {"warnings": {}}, now))


def test_every_control_command_works(mesh):
    with pytest.raises(Exception, match=r"one of pulse, status, cost, impair$"):
        ask(mesh.sockets["0"], {"command": "?"})
    was, now = (ask(mesh.sockets[node], {"command": "pulse"}) for node in "02")
    assert not list(lost_fields(was, now))

    def tell(command, **fields):
        request = {"command": command, "peer": mesh.udp["1"], **fields}
        assert ask(mesh.sockets["2"], request) == {}

    dearer, cut = mesh.topology.copy(), mesh.topology.copy()
    dearer.costs["2"]["1"] = 5 * UNIT
    cut.remove_link("1", "2")
    tell("cost", cost="5")
    mesh.verify(dearer)
    tell("cost", cost="1")
    for fault, repair in ({"carrier": False}, {"carrier": True}), ({"loss": 1}, {"loss": 0}):
        tell("impair", **fault)
        mesh.verify(cut)
        tell("impair", **repair)
        mesh.verify()
