"""Misconfigured meshes say so."""

from random import Random

import pytest

from cluster.model.faults import FailNode, RestoreNode
from cluster.sim import Simulation
from meshnode.protocol import Settings
from meshnode.protocol.session import wire
from meshnode.protocol.status import status
from tests.protocol.rig import deliver, exact, settled
from tests.reference.helpers import network


def warnings(simulation, node):
    return "\n".join(status(simulation.hosts[node].node, simulation.now)["warnings"])


@pytest.mark.parametrize("links", ["x1 a, a x2", "x1 a, a b, b x2", "x1 a, a b, b c, c d, d x2"])
def test_every_node_hears_of_two_nodes_with_one_id(links):
    simulation = Simulation(network(links), lambda node: Settings(node[0]))
    simulation.run(20)
    for node in {*simulation.hosts} - {"x1", "x2"}:
        assert "two nodes use the id 'x'" in warnings(simulation, node)
    simulation.apply(FailNode("x2"))
    simulation.run(10)
    assert not any(warnings(simulation, node) for node in simulation.nodes())


def test_neighbours_with_one_id_refuse_each_other():
    simulation = Simulation(network("x1 x2"), lambda node: Settings("x"))
    simulation.run(2)
    for node in simulation.hosts:
        assert "has this node's id" in warnings(simulation, node)
        assert not simulation.hosts[node].node.neighbours


def test_a_restart_is_not_taken_for_a_twin():
    simulation = settled("a b, b c, c d, d a, d e")
    events = []
    simulation.on_event = lambda host, event: events.append(event)
    for _ in range(8):
        simulation.apply(FailNode("a"))
        simulation.apply(RestoreNode("a"))
        simulation.run(3)
    simulation.run(15)
    assert {event.level for event in events} == {"info"}


@pytest.mark.parametrize(("setting", "value"), [("score", "size"), ("mode", "local")])
def test_different_settings(setting, value):
    odd = Settings("c", **{setting: value})
    simulation = Simulation(
        network("a b, b c"), lambda node: odd if node == "c" else Settings(node)
    )
    simulation.run(5)
    for node in "bc":
        assert f"give all nodes the same --{setting}" in warnings(simulation, node)


def test_another_version():
    simulation = settled()
    deliver(simulation, "a", "b", wire.pack((2, 4, "anything")))
    assert "speaks protocol version 2, and this node speaks 1" in warnings(simulation, "b")


def test_a_link_that_passes_only_small_datagrams(monkeypatch):
    prefixes = tuple(Random(n).randbytes(16) + b"\x80" for n in range(20))  # they do not deflate
    simulation = Simulation(network("a b"), lambda n: Settings(n, prefixes=prefixes))
    send, events = simulation._send, []
    simulation._send = lambda host, data, path: len(data) > 300 or send(host, data, path)
    simulation.on_event = lambda host, event: events.append(event.text)
    simulation.run(40)
    assert any("is the MTU below 1280?" in text for text in events)
    simulation._send = send
    exact(simulation)
