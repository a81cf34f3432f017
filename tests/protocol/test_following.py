"""Load along routes that the test supplies, as the kernel would."""

from random import Random

import pytest

from cluster.model.faults import FailNode, RestoreNode
from cluster.reference.routed import routed_load
from cluster.sim import Medium, Simulation
from cluster.topology import load_topology
from meshnode.protocol import Settings
from tests.protocol.rig import exact


def following(source, seed=0, **air):
    topology = load_topology(source, seed=seed)
    simulation = Simulation(topology, lambda node: Settings(node, follow=True), Medium(**air), seed)
    exact(simulation)
    return simulation


def route(simulation, node, destination, hops):
    core = simulation.hosts[node].node
    core.following.follow(destination, dict.fromkeys(hops, 1 / len(hops)))
    core.followed_routes_changed(simulation.now)


def random_tables(simulation, rng):
    """Loop-free routes that are not the shortest, some of them multipath."""
    links = simulation.topology.costs
    tables = {node: {} for node in links}
    for destination in links:
        reached = [destination]
        while edge := [n for n in links if n not in reached and links[n].keys() & {*reached}]:
            node = rng.choice(edge)
            options = [other for other in reached if other in links[node]]
            tables[node][destination] = rng.sample(options, rng.randint(1, len(options)))
            reached.append(node)
    return tables


@pytest.mark.parametrize("seed", range(4))
def test_routed_load_follows_changing_routes_under_loss(seed):
    simulation, rng = following("ba:9", seed, loss=0.2, reorder=0.1), Random(seed)
    for _ in range(2):
        tables = random_tables(simulation, rng)
        for node, table in tables.items():  # one node at a time, so there are loops on the way
            for destination, hops in table.items():
                route(simulation, node, destination, hops)
            simulation.run(0.3)
        exact(simulation)
        for node in simulation.nodes().values():
            seen = {key: node.directory.get(key).scores.routed_load for key in tables}
            assert seen == pytest.approx(routed_load(tables), rel=1e-9)
            assert not node.following.loops
        simulation.apply(FailNode("0"))
        simulation.apply(RestoreNode("0"))


@pytest.mark.parametrize("size", [3, 4, 7, 20])
def test_a_loop_is_flagged_and_then_silent(size):
    simulation = following(f"ring:{size}")
    nodes, highest = simulation.nodes().values(), 0
    for number in range(size):
        route(simulation, str(number), "elsewhere", [str((number + 1) % size)])
    for _ in range(100):
        simulation.run(0.1)
        highest = max(highest, *(node.following.load for node in nodes))
    assert highest <= 2 * size
    assert all(node.following.loops == ["elsewhere"] and not node.following.load for node in nodes)
    records = simulation.counters()["records_sent"]
    simulation.run(30)
    assert simulation.counters()["records_sent"] == records

    simulation.hosts["0"].node.following.follow("elsewhere", {})
    simulation.run(10)
    assert not any(node.following.loops for node in nodes)
    assert simulation.hosts["0"].node.following.load == (size - 1) / 2
