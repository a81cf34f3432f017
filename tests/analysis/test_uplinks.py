"""The fields and advice about gateways, the what-if and the comparison, against brute force."""

import math
import random
from collections import Counter
from itertools import combinations

import networkx as nx
import pytest

from cluster.analysis import analyze, compare, what_if
from meshnode.cost import UNIT
from tests.analysis.graphs import random_graph, topology_of

SEEDS = range(120)


def city(seed, *, gateways=True, placed=False, offline=True, most=14):
    rng = random.Random(seed)
    topology = topology_of(random_graph(seed, most), rng, (1, 1, 2, 3))
    nodes = sorted(topology.costs)
    if gateways:
        topology.gateways = set(rng.sample(nodes, rng.randint(1, min(3, len(nodes)))))
    topology.clients = {node: rng.randint(0, 9) for node in nodes}
    if offline:
        topology.offline = {n for n in nodes if rng.random() < 0.1} - topology.gateways
    for a, b in topology.links():
        if rng.random() < 0.3:
            topology.types[a, b] = topology.types[b, a] = "tunnel"
    if placed:  # along the equator, where a degree is a known length
        some = [nodes[0], *(node for node in nodes if rng.random() < 0.8)]
        topology.positions = {node: (0.0, rng.uniform(1, 1.06)) for node in some}
    return topology


def km(topology, a, b):
    places = topology.positions
    return abs(places[a][1] - places[b][1]) * 111.19508 if {a, b} <= places.keys() else math.inf


def running(topology, nodes=(), links=(), added=()):
    graph = nx.Graph([*topology.links(), *added])
    graph.add_nodes_from(topology.costs)
    graph.remove_edges_from(links)
    graph.remove_nodes_from([*nodes, *topology.offline])
    return graph


def served(topology, *args, **changes):
    parts = nx.connected_components(running(topology, *args, **changes))
    return {node for part in parts if part & topology.gateways for node in part}


def lost(topology, nodes=(), links=(), added=()):
    return served(topology) - served(topology, nodes, links, added) - set(nodes)


def is_vpn(topology, link):
    return topology.types.get(tuple(link)) == "tunnel" and bool(topology.gateways & set(link))


def flows(topology, to_gateways):
    """Follow each unit hop by hop. Return amounts by (node,) and by link."""
    back = nx.DiGraph()
    back.add_nodes_from(topology.costs)
    for a, near in topology.costs.items():
        back.add_weighted_edges_from((b, a, cost) for b, cost in near.items())
    total = Counter()

    def send(node, amount, far):
        hops = [n for n, cost in topology.costs[node].items() if cost + far[n] == far[node]]
        for hop in hops:
            total[tuple(sorted((node, hop)))] += amount / len(hops)
            total[hop,] += amount / len(hops) if far[hop] else 0
            send(hop, amount / len(hops), far)

    for ends in filter(None, [topology.gateways] if to_gateways else [{n} for n in back]):
        far = nx.multi_source_dijkstra_path_length(back, ends)
        for node in far:
            send(node, 1 if to_gateways else 0.5, far)
    return total


def by_key(findings):
    return {finding.key: finding for finding in findings}


def test_the_fields_of_nodes_and_links():
    for topology in [*map(city, SEEDS), *(city(seed, most=70) for seed in range(9))]:
        result = analyze(topology)
        load, upward = flows(topology, False), flows(topology, True)
        rows = {(node,): values for node, values in result.nodes.items()} | result.links
        assert len(rows) == len(topology.costs) + topology.link_count
        for ends, values in rows.items():
            cut = lost(topology, ends) if len(ends) == 1 else lost(topology, links=[ends])
            assert values["uplink_cut"] == len(cut)
            assert values["clients_cut"] == sum(topology.clients[node] for node in cut)
            assert values["load"] == pytest.approx(load[ends])
            assert values["gateway_load"] == pytest.approx(upward[ends])


def test_gateways_and_their_vpn_links_are_listed_apart():
    for topology in map(city, SEEDS):
        found = by_key(analyze(topology).findings)
        nodes = {n for n in topology.costs if lost(topology, [n])}
        links = {link for link in topology.links() if lost(topology, links=[link])}
        vpn = {link for link in links if is_vpn(topology, link)}
        assert set(found["uplink_nodes"].nodes) == nodes - topology.gateways
        assert {tuple(sorted(link)) for link in found["uplink_links"].links} == links - vpn
        assert {tuple(sorted(link)) for link in found["gateways"].links} == vpn
        assert {r["node"] for r in found["gateways"].data["gateways"]} == nodes & topology.gateways
        cuts = [len(lost(topology, [node])) for node in found["uplink_nodes"].nodes]
        assert cuts == sorted(cuts, reverse=True)


def test_the_reboot_order_keeps_uplinks():
    for topology in (city(seed, most=30) for seed in SEEDS):
        batches = by_key(analyze(topology).findings)["reboot_order"].data["batches"]
        graph, up = running(topology), served(topology)
        assert sorted(n for b in batches for n in b["nodes"]) == sorted(
            n for n in graph if graph[n]
        )
        for batch in batches:
            cut = lost(topology, batch["nodes"])
            assert cut == up.intersection(batch["cut_off"])
            assert cut <= {n for node in batch["nodes"] for n in lost(topology, [node])}
            assert len(batch["nodes"]) == 1 or topology.gateways.isdisjoint(batch["nodes"])


def saved(topology, link):
    """Return how many nodes a link brings online, and the most that it keeps in one failure."""
    failures = [([n], []) for n in topology.costs if n not in topology.gateways]
    failures += [([], [old]) for old in topology.links() if not is_vpn(topology, old)]
    kept = (lost(topology, *f) - lost(topology, *f, [link]) for f in failures)
    return len(served(topology, added=[link]) - served(topology)), max(map(len, kept), default=0)


@pytest.mark.parametrize("placed", [False, True])
def test_proposed_links_save_what_they_say_and_the_first_is_the_best(placed):
    seen = set()
    for topology in (city(seed, placed=placed, most=10) for seed in SEEDS):
        rows = by_key(analyze(topology).findings)["new_link"].data["proposals"]
        graph = running(topology)
        remote = {g for g in topology.gateways if any(is_vpn(topology, (g, n)) for n in graph[g])}
        ends = [node for node in graph if graph[node] and node not in remote]
        possible = [
            link
            for link in combinations(ends, 2)
            if not graph.has_edge(*link) and (not placed or km(topology, *link) <= 2)
        ]
        online, kept = max((saved(topology, link) for link in possible), default=(0, 0))
        rows = [row for row in rows if row["measure"].startswith("uplinks")]
        assert (rows[0]["gain"] if rows else 0) == (online or kept)
        for row in rows:
            seen.add(row["measure"])
            link = tuple(row["link"])
            assert link in possible or link[::-1] in possible
            assert row["km"] == (pytest.approx(km(topology, *link), abs=1e-5) if placed else None)
            assert row["gain"] == saved(topology, link)[row["measure"] == "uplinks_kept"]
    assert seen == {"uplinks_gained", "uplinks_kept"}


def test_proposed_links_on_a_map_without_gateways():
    def pairs(graph):
        return sum(math.comb(len(part), 2) for part in nx.connected_components(graph))

    def kept_pairs(graph, old):
        rests = [nx.restricted_view(graph, [n], []) for n in nx.articulation_points(old)]
        return sum(
            map(pairs, rests + [nx.restricted_view(graph, [], [b]) for b in nx.bridges(old)])
        )

    measures = {
        "connected_pairs": lambda graph, old: pairs(graph),
        "separated_pairs": kept_pairs,
        "mean_hops": lambda graph, old: -nx.average_shortest_path_length(graph),
    }
    seen = set()
    for topology in (city(seed, gateways=False, placed=True, most=11) for seed in SEEDS):
        found = by_key(analyze(topology, max_distance=3).findings).get("new_link")
        for row in found.data["proposals"] if found else ():
            seen.add(row["measure"])
            graph, worth = running(topology), measures[row["measure"]]
            graph.remove_nodes_from(list(nx.isolates(graph)))
            if row["measure"] != "connected_pairs":
                graph = graph.subgraph(nx.node_connected_component(graph, row["link"][0])).copy()
            gains = {
                frozenset(link): worth(nx.Graph([*graph.edges, link]), graph) - worth(graph, graph)
                for link in nx.non_edges(graph)
                if km(topology, *link) <= 3
            }
            assert row["gain"] == pytest.approx(gains[frozenset(row["link"])])
            if row in found.data["options"]:
                assert row["gain"] == pytest.approx(max(gains.values()))
    assert seen == set(measures)


@pytest.mark.parametrize("gateways", [True, False])
def test_what_if_and_compare(gateways):
    for seed in SEEDS:
        topology, rng = city(seed, gateways=gateways, offline=False), random.Random(seed)
        nodes = rng.sample(topology.nodes, rng.randint(0, min(2, len(topology.nodes))))
        links = rng.sample(list(topology.links()), min(topology.link_count, rng.randint(0, 2)))
        free = sorted(map(sorted, nx.non_edges(running(topology, nodes))))
        added = [tuple(link) for link in rng.sample(free, min(len(free), seed % 2))]
        after = topology.copy()
        for link in links:
            after.remove_link(*link)
        for node in nodes:
            after.remove_node(node)
        for link in added:
            after.add_link(*link, UNIT)
        found = by_key(what_if(topology, nodes, links, [(*link, UNIT) for link in added]))

        cut = set(found["cut_off"].data["cut_off"])
        if gateways:
            assert cut == lost(topology, nodes, links, added)
            assert set(found["cut_off"].data["connected"]) == served(after) - served(topology)
        else:
            for part in nx.connected_components(running(topology)):
                pieces = [part & piece for piece in nx.connected_components(running(after))]
                assert not pieces or part - cut - set(nodes) in pieces
                assert len(part - cut - set(nodes)) == max(map(len, pieces), default=0)

        old, new = flows(topology, gateways), flows(after, gateways)
        rows = {tuple(r.get("link") or [r["node"]]): r for r in found["load"].data["changes"]}
        assert rows.keys() == {e for e in {*old, *new} if abs(old[e] - new[e]) > 1e-6}
        for ends, row in rows.items():
            assert (row["before"], row["after"]) == pytest.approx((old[ends], new[ends]))

        fresh = weak_points(after, gateways) - weak_points(topology, gateways)
        points = found["single_points"]
        assert {*points.nodes, *points.links} == fresh
        compared = by_key(compare(topology, after))
        assert compared["single_points"] == points
        assert compared["vanished"].nodes == sorted(nodes)
        assert set(compared["vanished"].links) == set(topology.links()) - set(after.links())
        assert compared["appeared"].links == added


def weak_points(topology, gateways):
    if not gateways:
        graph = running(topology)
        return {*nx.articulation_points(graph), *(tuple(sorted(b)) for b in nx.bridges(graph))}
    nodes = {n for n in topology.costs if n not in topology.gateways and lost(topology, [n])}
    links = (link for link in topology.links() if not is_vpn(topology, link))
    return nodes | {link for link in links if lost(topology, links=[link])}
