"""An id that the release refuses, and gateway load, in a mesh that has released nodes."""

import pytest

from cluster.model.faults import FailNode, RestoreNode
from cluster.sim import Simulation
from meshnode.cost import UNIT
from tests.protocol.rig import exact
from tests.reference.helpers import network

RECENT = "\U0001f6dc"


@pytest.mark.parametrize("joins_later", [False, True])
def test_an_id_that_it_refuses_costs_neither_other_routes_nor_the_session(
    cores, monkeypatch, joins_later
):
    valid = cores.module("protocol.records")._valid_id  # as under Python 3.11, whichever runs this
    monkeypatch.setattr(
        cores.module("protocol.records"), "_valid_id", lambda text: text != RECENT and valid(text)
    )
    simulation = cores.mix(Simulation(network(f"old a, a b, b c, a {RECENT}")), {"old"})
    if joins_later:
        simulation.apply(FailNode(RECENT))
    simulation.run(2)
    simulation.apply(RestoreNode(RECENT))
    old, a = simulation.hosts["old"].node, simulation.hosts["a"].node
    session = a.neighbours["old"].link
    simulation.run(90)
    assert old.journal.counters["malformed"]
    assert a.neighbours["old"].link is session
    routes = {key: route.distance for key, route in old.router.reachable()}
    assert routes == {"a": UNIT, "b": 2 * UNIT, "c": 3 * UNIT}
    simulation.apply(FailNode(RECENT))
    simulation.run(10)
    exact(simulation, timeout=0)


def test_gateway_load_is_null_only_while_a_released_node_is_in_the_component(cores):
    topology = network("g a, a b, b old")
    topology.gateways = {"g"}
    simulation = cores.mix(Simulation(topology), {"old"})
    assert exact(simulation).statuses["a"]["gateway_load"] is None
    simulation.apply(FailNode("old"))
    assert exact(simulation).statuses["a"]["gateway_load"] == 1
