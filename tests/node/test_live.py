"""Many nodes over real sockets, through each kind of failure."""

import asyncio
import random
import socket
from pathlib import Path

import pytest

from cluster.topology import load_topology
from meshnode.client import ask
from meshnode.cost import UNIT
from meshnode.values import HostPort, Peer
from tests.node.conftest import until
from tests.reference.helpers import network

TOPOLOGIES = Path(__file__).parents[2] / "topologies"


def shipped(name):
    return load_topology(str(TOPOLOGIES / f"{name}.edges"))


@pytest.mark.parametrize("name", ["village", "uphill", "decimal-tie", "islands"])
async def test_cold_start(mesh, name):
    await (await mesh(shipped(name))).verify()


async def test_load_and_betweenness_differ(mesh):
    # v carries s-x whole, and one of the three paths of both s-d and w-x. Load splits per hop,
    # so it gets 1/2 of each of those one way and 1/3 the other.
    nodes = await (await mesh(network("s v, s w, v x, w y, w z, x d, y d, z d"))).verify()
    assert nodes["v"]["load"] == pytest.approx(1 + 2 * (1 / 2 + 1 / 3) / 2)
    assert nodes["v"]["betweenness"] == pytest.approx(1 + 2 / 3)


async def test_a_node_weighs_load_by_its_traffic(mesh):
    net = await mesh(network("a b, b c"), start=False)
    for name, traffic in {"a": 5.0, "b": 1.0, "c": 0.0}.items():
        await net.start(name, traffic=traffic)
    nodes = await net.verify(traffic={"a": 5.0, "b": 1.0, "c": 0.0})
    assert (nodes["b"]["load"], nodes["b"]["betweenness"]) == (2.5, 1.0)


@pytest.mark.parametrize("score", ["volume", "size"])
async def test_local_mode_holds_no_routes(mesh, score):
    net = await mesh(shipped("village"), mode="local", score=score)
    nodes = await net.verify()
    assert net.total("route_records_sent") == 0
    assert any(len(status["critical_nodes"]) > 1 for status in nodes.values())
    for name in nodes:
        assert list(net.node(name).router.routes) == [name]
        assert not net.node(name).directory.entries


async def test_lost_repeated_and_reordered_datagrams(mesh):
    net = await mesh(load_topology("grid:4x4"), start=False)
    rng, loop = random.Random(1), asyncio.get_running_loop()

    def badly(send):
        for _ in range(rng.choice([0, 1, 1, 1, 2])):
            loop.call_later(rng.uniform(0, 0.02), send)

    net.carry = badly
    for name in net.wiring.nodes:
        await net.start(name)
    await net.verify()
    net.set_cut(("5", "6"), ("6", "5"))
    await net.verify()
    assert net.total("records_lost") > 0
    assert net.total("stale") > 0


async def test_split_and_merge(mesh):
    net = await mesh(shipped("village"))
    await net.verify()
    net.set_cut(("inn", "bridge"), ("bridge", "inn"))
    nodes = await net.verify()
    assert "mill" not in nodes["inn"]["routes"]
    net.set_cut()
    assert len((await net.verify())["inn"]["routes"]) == 19


async def test_a_link_that_works_one_way_is_not_used(mesh):
    net = await mesh(load_topology("ring:5"), start=False)
    net.set_cut(("0", "1"))
    for name in net.wiring.nodes:
        await net.start(name)
    assert (await net.verify())["0"]["routes"]["1"] == {"distance": 4.0, "next_hops": ["4"]}
    net.set_cut(("3", "2"))
    assert (await net.verify())["2"]["routes"]["3"] == {"distance": 4.0, "next_hops": ["1"]}


@pytest.mark.parametrize("goodbye", [True, False])
async def test_a_node_fails_and_returns(mesh, goodbye):
    net = await mesh(load_topology("grid:4x4"))
    await net.verify()
    await net.stop("5", goodbye)
    for status in (await net.verify()).values():
        assert "5" not in {*status["routes"], *status["network"], *status["neighbours"]}
    await net.start("5")
    await net.verify()


async def test_a_goodbye_needs_no_time_out(mesh):
    net = await mesh(network("a b"), hello=600)
    await net.verify()
    await net.stop("b")
    await net.verify(timeout=20)


async def test_a_restart_that_nobody_saw_coming_regains_its_seqno(mesh):
    net = await mesh(load_topology("ring:8"))
    await net.verify()
    for cost in (20, 1):  # the way round needs a new seqno
        request = {"command": "cost", "peer": str(net.address("0")), "cost": cost}
        await asyncio.to_thread(ask, net.config("1").control, request)
        net.topology.costs["1"]["0"] = cost * UNIT
        await net.verify()
    seqno = net.node("0").router.routes["0"].seqno
    assert seqno > 0
    await net.stop("0", goodbye=False)
    await net.start("0")
    await net.verify()
    assert net.node("0").router.routes["0"].seqno >= seqno


async def test_a_cost_changes(mesh):
    net = await mesh(load_topology("ring:6"))
    await net.verify()
    for cost in (5, 0.5, 3):  # 3 leaves a tie that is infeasible until a new seqno comes
        request = {"command": "cost", "peer": str(net.address("1")), "cost": cost}
        await asyncio.to_thread(ask, net.config("0").control, request)
        net.topology.costs["0"]["1"] = round(cost * UNIT)
        nodes = await net.verify()
    assert nodes["0"]["routes"]["2"] == {"distance": 4.0, "next_hops": ["1", "5"]}
    assert nodes["2"]["routes"]["0"] == {"distance": 2.0, "next_hops": ["1"]}


async def test_a_settled_mesh_sends_no_records(mesh):
    net = await mesh(shipped("village"))
    await net.verify()
    await until(lambda: all(net.node(name).settled for name in net.daemons))
    records, hellos = net.total("records_sent"), net.total("hellos_sent")
    await until(lambda: net.total("hellos_sent") > hellos + 250)
    assert net.total("records_sent") == records
    assert max(net.node(name).journal.counters["largest_hello"] for name in net.daemons) <= 30


async def test_a_malformed_datagram_is_counted_and_dropped(mesh):
    net = await mesh(network("a b, b c"))
    await net.verify()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for data in (b"", b"hello", b"\x92\x01\x00", b"\xdd\xff\xff\xff\xff", bytes(5000)):
            sender.sendto(data, net.address("b"))
    await until(lambda: net.node("b").journal.counters["malformed"] == 5)
    await net.verify()


async def test_the_collector_rejects_a_node_that_reports_a_wrong_value(mesh):
    net = await mesh(network("a b, b c"))
    await net.verify()
    net.node("b").router.routes["a"].load += 1e-6
    verdict = await net.verdict(timeout=0.5)
    assert not verdict.converged
    assert ("b", "load") in {(wrong.node, wrong.field) for wrong in verdict.mismatches}


async def test_a_peer_may_be_named(mesh):
    net = await mesh(network("a b"), start=False)
    await net.start("a", peer=(Peer(HostPort("localhost", net.ports["b"])),))
    await net.start("b")
    await net.verify()
