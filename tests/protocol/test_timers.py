from math import sqrt
from random import Random

import networkx as nx
import pytest

from cluster.model.faults import FailLink, FailNode, RestoreNode
from cluster.sim import Medium, Simulation
from cluster.topology import load_topology
from meshnode.protocol import Settings
from meshnode.protocol.timers import FASTEST, SLOWEST, SLOWEST_REPAIR, Standing, hello_rates
from tests.protocol.rig import exact
from tests.reference.helpers import network

RING_WITH_TAIL = "a b, b c, c d, d e, e f, f a, a g, g h, h i, g j"


def tuned(topology, timers="repair", **options):
    simulation = Simulation(topology, lambda node: Settings(node, timers=timers), **options)
    exact(simulation)
    simulation.run(20)
    return simulation


def intervals(simulation):
    return {key: node.schedule.interval for key, node in simulation.nodes().items()}


def test_centrality_timers_are_equation_2():
    simulation = tuned(network(RING_WITH_TAIL), "centrality")
    scores = {key: node.scores() for key, node in simulation.nodes().items()}
    b = {key: 2 * s.load + 2 * (len(scores) - 1) for key, s in scores.items()}
    d = {key: s.degree for key, s in scores.items()}
    scale = sum(sqrt(b[j] * d[j]) for j in b) / sum(d.values())
    assert intervals(simulation) == pytest.approx({i: sqrt(d[i] / b[i]) * scale for i in b})


def test_repair_timers_spend_nothing_on_what_cannot_be_repaired():
    found = intervals(tuned(network(RING_WITH_TAIL)))
    assert [found[node] for node in "ghij"] == [1 / SLOWEST_REPAIR] * 4
    assert found["b"] < found["d"] < 1


@pytest.mark.parametrize("source", ["topologies/village.edges", "ba:30", "grid:4x4"])
def test_over_all_link_failures_the_default_waits_no_longer_than_uniform_timers(source):
    topology = load_topology(source)
    simulation = tuned(topology)
    found, statuses = intervals(simulation), exact(simulation).statuses
    graph = nx.Graph(list(topology.links()))
    graph.remove_edges_from(list(nx.bridges(graph)))
    # What a sends to b is lost until a misses b's hello.
    at_stake = {(a, b): statuses[a]["neighbours"][b]["load"] for a in graph for b in graph[a]}
    assert sum(load * found[b] for (_, b), load in at_stake.items()) <= sum(at_stake.values())
    assert max(found.values()) <= 2


@pytest.mark.parametrize("source", ["tree:10", "ring:8", "line:2"])
def test_nothing_to_gain_means_about_uniform(source):
    assert all(0.6 < t < 1.7 for t in intervals(tuned(load_topology(source))).values())


@pytest.mark.parametrize("seed", range(50))
def test_rates_keep_their_bounds_and_their_total(seed):
    rng = Random(seed)
    nodes = [
        Standing(rng.randint(1, 30), load, load * rng.choice((0, 0.5, 1)), rng.choice((0.0, 1.0)))
        for load in (rng.choice((0.0, 1.0, 1e9)) * rng.random() for _ in range(rng.randint(1, 40)))
    ]
    for timers in ("repair", "centrality"):
        rates = hello_rates(nodes, timers)
        assert SLOWEST <= min(rates) <= max(rates) <= FASTEST
        total = sum(node.degree * rate for node, rate in zip(nodes, rates, strict=True))
        assert total == pytest.approx(sum(node.degree for node in nodes), rel=1e-3)


@pytest.mark.parametrize("timers", ["repair", "centrality", "uniform"])
def test_changing_intervals_keep_the_total_rate_and_every_neighbour(timers):
    topology = load_topology("ba:16,m=1", seed=2)
    for a, b in (("3", "9"), ("5", "14"), ("8", "12")):
        topology.add_link(a, b, topology.costs["0"]["1"])
    simulation = tuned(topology, timers, air=Medium(loss=0.1))
    assert (len(set(intervals(simulation).values())) == 1) == (timers == "uniform")
    before = simulation.counters()["hellos_sent"]
    simulation.run(60)
    sent = simulation.counters()["hellos_sent"] - before
    assert sent == pytest.approx(60 * 2 * topology.link_count, rel=0.05)
    for node in ("3", "5", "0"):
        simulation.apply(FailNode(node))
        simulation.apply(RestoreNode(node))
        simulation.run(15)
    assert simulation.counters()["neighbours_lost"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_with_equal_costs_stranded_load_is_the_pairs_cut_apart(seed):
    topology = load_topology("er:20,degree=2.4", seed=seed)
    graph = nx.Graph(list(topology.links()))
    statuses = exact(Simulation(topology)).statuses
    for node in graph:
        rest = graph.subgraph(nx.node_connected_component(graph, node) - {node})
        apart = sum(len(part) * (len(rest) - len(part)) for part in nx.connected_components(rest))
        assert statuses[node]["stranded_load"] == pytest.approx(apart / 2)


def test_a_neighbour_that_reaches_us_by_a_detour_is_no_way_round():
    statuses = exact(Simulation(network("a b, b v, a v 9, v x, x y"))).statuses
    assert statuses["v"]["stranded_load"] == pytest.approx(4)


def test_the_news_of_a_link_failure_does_not_slow_the_end_that_notices_it_last():
    for seed in range(4):
        simulation = tuned(load_topology("ring:6"), "uniform", seed=seed)
        simulation.apply(FailLink("0", "1", "silent"))
        simulation.run(1.4)
        assert simulation.counters()["neighbours_lost"] == 2
