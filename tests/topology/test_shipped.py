"""The files in topologies/ have the properties that their comments claim."""

from pathlib import Path

import networkx as nx
import pytest

from cluster.topology import load_topology

FOLDER = Path(__file__).resolve().parents[2] / "topologies"


def graph(name):
    costs = load_topology(str(FOLDER / f"{name}.edges")).costs
    return nx.DiGraph({a: {b: {"weight": c} for b, c in row.items()} for a, row in costs.items()})


def paths(network, a, b):
    return list(nx.all_shortest_paths(network, a, b, weight="weight"))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.edges")), ids=lambda path: path.name)
def test_loads_without_a_notice(path):
    assert load_topology(str(path)).notices == []


def test_village():
    village = graph("village")
    assert len(village) == 20
    assert len(paths(village, "church", "mill")) == len(paths(village, "inn", "station")) == 2
    village = village.to_undirected()
    assert {"mill", "bridge", "inn"} <= set(nx.articulation_points(village))
    near = {node: list(nx.ego_graph(village, node, 2)) for node in village}
    rank = {node: (sum(village.degree[other] for other in near[node]), node) for node in village}
    choice = {node: max(near[node], key=rank.get) for node in village}
    critical = [node for node in village if all(choice[other] == node for other in near[node])]
    assert sorted(critical) == ["library", "market"]


def test_load_and_betweenness_differ_on_the_uneven_split():
    network = graph("uneven-split").to_undirected()
    load = nx.load_centrality(network, normalized=False)["a"] / 2
    assert load != pytest.approx(nx.betweenness_centrality(network, normalized=False)["a"])


def test_the_way_up_is_not_the_way_down():
    assert paths(graph("uphill"), "valley", "summit") == [["valley", "hut", "ridge", "summit"]]
    assert paths(graph("uphill"), "summit", "valley") == [["summit", "valley"]]


def test_decimal_costs_tie():
    assert len(paths(graph("decimal-tie"), "a", "c")) == 2


def test_islands():
    assert sorted(map(len, nx.weakly_connected_components(graph("islands")))) == [1, 3, 5]


def test_the_direct_link_of_the_rooftops_is_the_worse_way():
    qualities = load_topology(str(FOLDER / "rooftops.edges")).qualities
    etx = [(a, b, 1 / (quality * qualities[b, a])) for (a, b), quality in qualities.items()]
    network = nx.DiGraph()
    network.add_weighted_edges_from(etx)
    assert paths(graph("rooftops"), "hall", "tower") == [["hall", "tower"]]
    assert paths(network, "hall", "tower") == [["hall", "school", "tower"]]
