import json
import math
import random

import igraph
import networkx as nx
import pytest

from cluster.errors import InputError
from cluster.reference import reference
from cluster.topology import Topology, load_topology
from meshnode.cost import UNIT
from tests.reference.helpers import network


def close(values):
    return {
        key: pytest.approx(value, rel=1e-11, abs=1e-11) if isinstance(value, float) else value
        for key, value in values.items()
    }


def column(expected, name):
    return {node: values[name] for node, values in expected.nodes.items()}


def random_network(seed, dearest, size=None):
    """Return a topology with a cost per direction, often split, and its networkx twin."""
    rng = random.Random(seed)
    size = size or rng.randint(8, 24)
    topology, graph = Topology(), nx.DiGraph()
    for node in range(size):
        topology.add_node(str(node))
    for a, b in nx.gnm_random_graph(size, rng.randint(size - 3, 2 * size), seed).edges:
        topology.add_link(str(a), str(b), *(rng.randint(1, dearest) * UNIT for _ in "ab"))
    graph.add_nodes_from(topology.costs)
    for a, costs in topology.costs.items():
        graph.add_weighted_edges_from((a, b, cost) for b, cost in costs.items())
    return topology, graph


@pytest.mark.parametrize("name", ["bank-wiring.edges", "ninux-126.edges", "zoo-Interoute.graphml"])
def test_real_networks_match_exact_arithmetic(shared, name):
    right = json.loads((shared / "expected" / name).with_suffix(".json").read_text())["nodes"]
    expected = reference(load_topology(str(shared / "topologies" / name)))
    assert expected.nodes == {node: close(values) for node, values in right.items()}


@pytest.mark.parametrize("seed", range(20))
def test_betweenness_and_routes_match_networkx_and_igraph(seed):
    topology, graph = random_network(seed, dearest=1 + seed % 3)
    expected = reference(topology)
    doubled = {node: 2 * value for node, value in column(expected, "betweenness").items()}
    assert doubled == close(nx.betweenness_centrality(graph, normalized=False, weight="weight"))
    by_igraph = igraph.Graph.from_networkx(graph).betweenness(weights="weight")
    assert doubled == close(dict(zip(graph, by_igraph, strict=True)))
    for source in graph:
        assert expected.routes(source) == {
            target: (nx.path_weight(graph, paths[0], "weight"), sorted({p[1] for p in paths}))
            for target, paths in nx.single_source_all_shortest_paths(graph, source, "weight")
            if target != source
        }


@pytest.mark.parametrize("seed", range(10))
def test_unweighted_load_is_half_of_networkx(seed):
    topology, graph = random_network(seed, dearest=1)
    right = nx.load_centrality(graph.to_undirected(), normalized=False)
    assert column(reference(topology), "load") == close({n: v / 2 for n, v in right.items()})


@pytest.mark.parametrize("seed", range(10))
def test_load_is_what_following_the_routes_gives(seed):
    topology, _ = random_network(seed, dearest=2)
    traffic = {node: int(node) % 4 / 2 for node in topology.nodes}
    expected = reference(topology, traffic=traffic)
    routes = {node: expected.routes(node) for node in topology.nodes}
    load = dict.fromkeys(routes, 0.0)

    def send(node, target, amount):
        hops = routes[node][target].next_hops
        for hop in set(hops) - {target}:
            load[hop] += amount / len(hops) / 2
            send(hop, target, amount / len(hops))

    for source in routes:
        for target in routes[source]:
            send(source, target, traffic[source])
    assert column(expected, "load") == close(load)
    assert column(expected, "betweenness") == column(reference(topology), "betweenness")


@pytest.mark.parametrize("score", ["volume", "size"])
def test_local_fields_match_a_literal_reading_of_the_definitions(score):
    roles = set()
    for seed in range(8):
        topology, graph = random_network(seed, dearest=3, size=12 if seed < 4 else 90)
        expected = reference(topology, mode="local", score=score)
        assert expected.nodes == literal_local_fields(nx.Graph(graph), score)
        assert expected.routes("0") == {}
        roles |= set(column(expected, "role").values())
    assert roles == {"critical", "semi-critical", "ordinary"}


def literal_local_fields(graph, score):
    near = {n: set(nx.single_source_shortest_path_length(graph, n, 2)) for n in graph}
    dance = {n: sum(graph.degree[m] if score == "volume" else 1 for m in near[n]) for n in graph}

    def best(nodes):
        return max(nodes, key=lambda n: (dance[n], n))

    def dissenters(node):
        return [n for n in near[node] if best(near[n]) != node]

    def follow(node):
        if best(near[node]) != node:
            return "ordinary", follow(best(near[node]))[1]
        if dissenters(node):
            return "semi-critical", follow(best(dissenters(node)))[1]
        return "critical", node

    def fields(node):
        ego = nx.betweenness_centrality(nx.ego_graph(graph, node), normalized=False)[node]
        degree = graph.degree[node]
        beta = degree and (1 / degree) / sum(1 / graph.degree[n] for n in graph[node])
        values = {"degree": degree, "ego_betweenness": ego, "bridging_coefficient": beta}
        values |= dict(zip(["role", "critical_node"], follow(node), strict=True))
        values |= dict.fromkeys(["load", "betweenness", "bridging"])
        return close(values | {"lbc": ego * beta, "dance": dance[node]})

    return {node: fields(node) for node in graph}


@pytest.mark.parametrize("links", ["a b 1, b c 1, a c 2", "a b 0.1, b c 0.2, a c 0.3"])
def test_a_direct_link_ties_with_a_longer_path(links):
    expected = reference(network(links))
    assert expected.nodes["b"]["load"] == expected.nodes["b"]["betweenness"] == 0.5
    assert expected.routes("a")["c"].next_hops == ["b", "c"]


def test_path_counts_beyond_64_bits():
    # 42 layers of three nodes give 3^41 > 2^64 paths from s to t.
    layers = [["s"], *([f"{i}.{j}" for j in range(3)] for i in range(42)), ["t"]]
    links = [(a, b) for i in range(43) for a in layers[i] for b in layers[i + 1]]
    expected = reference(network(",".join(f"{a} {b}" for a, b in links)))
    right = nx.betweenness_centrality(nx.Graph(links), normalized=False)
    assert column(expected, "betweenness") == close(right)


def test_each_component_has_its_own_values():
    expected = reference(network("a b, b c, 9 10", isolated="z"))
    assert expected.critical_nodes == ["9", "c", "z"]  # "9" > "10" in code-point order
    assert expected.component["a"].critical_nodes == ["c"]
    assert list(expected.routes("a")) == ["b", "c"]
    assert expected.nodes["z"]["bridging_coefficient"] == 0


def test_a_hub_in_local_mode():
    star = network(",".join(f"hub {leaf}" for leaf in range(5000)))
    hub = reference(star, mode="local").nodes["hub"]
    assert (hub["ego_betweenness"], hub["dance"]) == (math.comb(5000, 2), 10000)


def test_later_changes_to_the_topology_do_not_leak_in():
    topology = network("a b, b c")
    expected = reference(topology)
    topology.remove_node("b")
    assert expected.routes("a")["c"] == (2 * UNIT, ["b"])


@pytest.mark.parametrize("bad", [{"mode": "x"}, {"score": "x"}, {"traffic": {"x": 1}}])
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match="'x'"):
        reference(network("a b"), **bad)
