"""Each answer against brute force."""

import json
import math
from dataclasses import asdict
from functools import cache
from itertools import combinations

import networkx as nx
import pytest

from cluster.analysis import analyze, cuts, find, new_link, resilience
from cluster.reference import reference
from cluster.topology import Topology
from tests.analysis.graphs import random_graph, topology_of
from tests.reference.helpers import network

SHAPES = [
    nx.petersen_graph(),
    nx.complete_graph(5),
    nx.cycle_graph(9),
    nx.star_graph(6),
    nx.path_graph(8),
    nx.empty_graph(3),
    nx.windmill_graph(3, 4),
    nx.complete_bipartite_graph(4, 5),
    nx.Graph([*nx.barbell_graph(5, 0).edges, (0, 9)]),
]
GRAPHS = [nx.relabel_nodes(g, str) for g in SHAPES] + [random_graph(s, 11) for s in range(60)]


def answers(topology):
    return {finding.key: finding for finding in analyze(topology).findings}


@cache
def cases(key):
    if key is None:
        return [(graph, answers(topology_of(graph))) for graph in GRAPHS]
    return [(graph, found[key].data) for graph, found in cases(None)]


def without(graph, nodes=(), links=()):
    rest = graph.copy()
    rest.remove_edges_from(links)
    rest.remove_nodes_from(nodes)
    return rest


def linked(graph):
    return without(graph, list(nx.isolates(graph)))


def sizes(graph):
    return sorted(map(len, nx.connected_components(graph)))


def part(graph, node):
    return graph.subgraph(nx.node_connected_component(graph, node)).copy()


def largest(graph):
    return part(graph, min(min(nx.connected_components(graph), key=lambda c: (-len(c), min(c)))))


def cut_off(graph, node):
    return sum(sizes(without(part(graph, node), [node]))[:-1])


def test_cut_points():
    for graph, data in cases("cut_points"):
        right = {node: lost for node in graph if (lost := cut_off(graph, node))}
        assert {row["node"]: row["cuts_off"] for row in data["cut_points"]} == right


def test_bridges():
    for graph, data in cases("bridges"):
        right = {
            frozenset(link): sizes(without(part(graph, link[0]), links=[link]))[0]
            for link in nx.bridges(graph)
        }
        assert {frozenset(row["link"]): row["cuts_off"] for row in data["bridges"]} == right


def test_next_cut_points():
    for graph, data in cases("next_cut_points"):
        after = [without(graph, [n]) for n in graph]
        after += [without(graph, links=[link]) for link in graph.edges]
        right = {node for rest in after for node in nx.articulation_points(rest)}
        rows = data["next_cut_points"]
        assert {row["node"] for row in rows} == right - set(nx.articulation_points(graph))
        for row in rows:
            node = row["node"]
            if "after_node" in row:
                assert cut_off(without(graph, [row["after_node"]]), node) == row["cuts_off"]
                worst = max(cut_off(without(graph, [n]), node) for n in graph if n != node)
                assert row["cuts_off"] == worst
            else:
                assert cut_off(without(graph, links=[row["after_link"]]), node) == row["cuts_off"]


def test_failures_to_split():
    def check(graph, data):
        splits = (
            count
            for count in range(1, len(graph) - 1)
            for nodes in combinations(graph, count)
            if not nx.is_connected(nx.restricted_view(graph, nodes, []))
        )
        assert data["node_failures"] == data["node_failures_at_least"] == next(splits, None)
        assert data["link_failures"] == data["link_failures_at_least"] == nx.stoer_wagner(graph)[0]
        assert len(sizes(without(graph, data["nodes"]))) > 1 or not data["node_failures"]
        assert len(sizes(without(graph, links=data["links"]))) > 1

    for graph, data in cases("failures_to_split"):
        assert data["components"] == len(sizes(graph))
        if graph.number_of_edges():
            main = largest(graph)
            check(main, data["largest_component"])
            core = max(map(len, nx.biconnected_components(main)))
            assert ("core" in data) == (2 < core < len(main))
            if "core" in data:
                assert data["core"]["size"] == core
                check(graph.subgraph(data["core"]["members"]), data["core"])


def test_new_link():
    def pairs(graph):
        return sum(math.comb(size, 2) for size in sizes(graph))

    def separated_pairs(graph):
        count = len(graph)
        by_nodes = (
            math.comb(count - 1, 2) - pairs(without(graph, [node]))
            for node in nx.articulation_points(graph)
        )
        by_links = (
            math.comb(count, 2) - pairs(without(graph, links=[link])) for link in nx.bridges(graph)
        )
        return sum(by_nodes) + sum(by_links)

    measures = {
        "connected_pairs": lambda graph: -pairs(graph),
        "separated_pairs": separated_pairs,
        "mean_hops": nx.average_shortest_path_length,
    }
    seen = set()
    for whole, data in cases("new_link"):
        assert bool(data["options"]) == any(nx.non_edges(linked(whole)))
        for option in data["options"]:
            seen.add(option["measure"])
            graph = linked(whole) if option["measure"] == "connected_pairs" else largest(whole)
            harm = measures[option["measure"]]
            before = harm(graph)
            gains = {
                frozenset(link): before - harm(nx.Graph([*graph.edges, link]))
                for link in nx.non_edges(graph)
            }
            assert option.get("before", before) == pytest.approx(before)
            assert option["gain"] == pytest.approx(max(gains.values()))
            assert option["gain"] == pytest.approx(gains[frozenset(option["link"])])
    assert seen == set(measures)


def test_reboot_order():
    larger = [random_graph(seed, 60) for seed in range(12)]
    more = [(graph, answers(topology_of(graph))["reboot_order"].data) for graph in larger]
    for graph, data in cases("reboot_order") + more:
        batches, points = data["batches"], set(nx.articulation_points(graph))
        assert sorted(node for batch in batches for node in batch["nodes"]) == sorted(linked(graph))
        lost = [node for batch in batches for node in batch["cut_off"]]
        assert len(lost) == len(set(lost))
        # Nobody is cut off whom rebooting one node at a time would spare.
        pieces = [
            list(nx.connected_components(without(part(graph, node), [node]))) for node in points
        ]
        minor = {
            node
            for split in pieces
            for piece in split
            if any(other is not piece and len(other) >= len(piece) for other in split)
            for node in piece
        }
        assert set(lost) <= minor
        for batch in batches:
            assert bool(batch["cut_off"]) <= (set(batch["nodes"]) <= points)
            for members in nx.connected_components(graph):
                running = graph.subgraph(members - set(batch["nodes"]))
                main = set(running) - set(batch["cut_off"])
                if running:
                    assert main in list(nx.connected_components(running))
                    assert len(main) == sizes(running)[-1]


def test_importance_and_bridging():
    for graph, found in cases(None):
        between = nx.betweenness_centrality(graph, normalized=False)
        ranked = [between[node] for node in found["most_important"].data["ranking"]]
        assert ranked == pytest.approx(sorted(between.values(), reverse=True))
        if idle := {node for node in graph if not between[node]} - set(nx.isolates(graph)):
            assert set(found["least_important"].data["least_important"]) == idle
        bridging = {
            n: round(between[n] / len(graph[n]) / sum(1 / len(graph[m]) for m in graph[n]), 8)
            for n in graph
            if between[n]
        }
        quarter = math.ceil(len(linked(graph)) / 4)
        top = {n for n in bridging if sum(v > bridging[n] for v in bridging.values()) < quarter}
        assert set(found["bridging_nodes"].nodes) == top


def test_a_bounded_search_says_so(monkeypatch):
    monkeypatch.setattr(cuts, "SEARCH_STEPS", 1)
    monkeypatch.setattr(resilience, "FLOW_STEPS", 1)
    monkeypatch.setattr(new_link, "SAMPLE", 3)
    found = answers(topology_of(nx.petersen_graph()))
    for key in ("next_cut_points", "failures_to_split", "new_link"):
        assert "bounded" in found[key].answer
    assert "2 to 3 nodes" in found["failures_to_split"].answer


def test_words_lead_with_names():
    topology = network("a b, b c, c a, c d, d e")
    topology.labels = {"c": "Church", "d": "d"}
    found = answers(topology)
    assert found["cut_points"].details == ["Church cuts off 2 nodes", "d cuts off 1 node"]
    assert found["most_important"].answer.startswith("Church carries 66.7% of the shortest")
    topology.labels["a"] = "Church"
    assert answers(topology)["cut_points"].details[0] == "Church (c) cuts off 2 nodes"


def test_findings_from_local_mode_and_from_missing_nodes():
    topology = network("a b, b c, c a, c d, d e")
    for nodes in (reference(topology, "local").nodes, {}):
        found = {finding.key: finding for finding in find(topology, nodes)}
        assert found["bridging_nodes"].data["field"] == "lbc"
        assert found["cut_points"].nodes == ["c", "d"]
    assert analyze(Topology()).findings == []


def test_findings_are_json_and_bounded():
    for _, found in cases(None):
        for finding in found.values():
            assert json.loads(json.dumps(asdict(finding), allow_nan=False))["data"] == finding.data
            assert len(finding.details) <= 21
