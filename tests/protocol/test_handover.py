"""A node that pauses and resumes leaves no trace in the network."""

from random import Random

import pytest

from cluster.model.faults import FailLink, SetCost
from cluster.sim import Simulation
from cluster.sim.invariants import LoopWatch
from cluster.sim.network import Medium
from cluster.sim.node_faults import hand_over
from cluster.topology import load_topology
from meshnode.cost import UNIT
from meshnode.protocol import Node, Settings
from meshnode.protocol.session.auth import Keys
from tests.protocol.rig import exact, settled
from tests.protocol.test_prefixes import prefixes


def others(simulation, key):
    return {
        name: (node.tables.router.changes, node.directory.changes, len(node.prefixes_of(key)))
        for name, node in simulation.nodes().items()
        if name != key
    }


@pytest.mark.parametrize("kind", ["wired", "wireless", "tunnel"])
def test_nothing_changes_elsewhere(kind):
    topology = load_topology("grid:3x3")
    for a, b in topology.links():
        topology.types[a, b] = topology.types[b, a] = kind
        if kind == "wireless":
            topology.qualities[a, b] = topology.qualities[b, a] = 1.0
    key = topology.nodes[4]
    simulation = Simulation(
        topology,
        lambda node: Settings(node, prefixes=prefixes(100) if node == key else ()),
        keys=Keys([bytes(32)]),
        radio=True,
    )
    exact(simulation)
    simulation.run(10)
    before, boot = others(simulation, key), simulation.hosts[key].node.boot
    hand_over(simulation, key, seconds=8)
    simulation.run(20)
    assert others(simulation, key) == before
    assert simulation.hosts[key].node.boot == boot
    assert simulation.counters()["neighbours_lost"] == simulation.counters()["links_doubted"] == 0
    assert exact(simulation).seconds == 0


@pytest.mark.parametrize("seed", range(12))
def test_a_restart_in_the_middle_of_a_repair_makes_no_loop(seed):
    rng, topology = Random(seed), load_topology("ba:10", seed=seed)
    simulation = Simulation(topology, air=Medium(loss=0.1 * (seed % 2)), seed=seed)
    LoopWatch(simulation)
    exact(simulation)
    for _ in range(3):
        a, b = rng.choice(list(topology.links()))
        simulation.apply(rng.choice((FailLink(a, b, "down"), SetCost(a, b, 3 * UNIT))))
        simulation.run(rng.choice((0.001, 0.004, 0.01, 0.3)))
        hand_over(simulation, rng.choice((a, b, *topology.nodes[:2])), rng.choice((0.1, 2.0)))
    exact(simulation)


def test_a_peer_that_is_not_added_again_is_dropped():
    simulation = settled("a b")
    node, now = Node(Settings("a"), simulation.now, Random(0)), simulation.now
    node.resume(simulation.hosts["a"].node.pause(now), now)
    assert node.way_to("b")
    node.tick(now + 5)
    assert not node.sensing.endpoints


def test_a_state_that_does_not_fit_is_refused_and_leaves_a_new_node():
    simulation = settled("a b")
    state = simulation.hosts["a"].node.pause(simulation.now)
    for name, data, reason in (
        ("b", state, "id has changed"),
        ("a", state.replace(b"format\x01", b"format\x02"), "its format is 2"),
        ("a", state.replace(b"summaries", b"summariez"), "damaged"),
        ("a", b"\x01", "no saved node"),
    ):
        node = Node(Settings(name), 0.0, Random(0))
        boot = node.boot
        with pytest.raises(ValueError, match=reason):
            node.resume(data, 0.0)
        assert (node.boot, node.degree) == (boot, 0)
