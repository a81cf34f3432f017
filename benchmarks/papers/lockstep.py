"""Nodes in lock-step rounds: all send, all receive, and then all compute.

The simulator would let a node act on each datagram as it comes, so these rounds have a loop of
their own. The nodes and their datagrams are the daemon's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isclose
from random import Random

import networkx as nx

from cluster.errors import ClusterError
from cluster.reference import reference
from cluster.topology import Topology
from cluster.verify.checks import TOLERANCE
from cluster.verify.collector import betweenness_error
from meshnode.protocol import Address, Node, Settings, Timing
from meshnode.protocol.session.sync import ROUTES

ROUND = 2**-7
"""In seconds. Its multiples are exact floats, so a timer of one round is never a hair late."""

UNPACED = Timing(
    hello=600,
    route_delay=0,
    route_gap=0,
    centrality_delay=0,
    repair_time=0,
    ack_delay=0,
    settle=ROUND,
)
MOST_ROUNDS = 600


@dataclass
class Trace:
    """Each time is the round from which a thing stayed exact."""

    diameter: int
    routes: int = 0
    """T_NH: all next hops and distances."""
    own_load: int = 0
    """T_sl: each node's own load."""
    all_loads: int = 0
    """T_l: each node's copy of every load."""
    exact_from: dict[str, int] = field(default_factory=dict)
    """A node's own betweenness, for those where it is above 0 or was ever wrong."""
    errors: list[float] = field(default_factory=list)
    """The relative L2 error of betweenness after each round, from round 0."""
    stalls: int = 0
    """How often a full window kept route records back for a round."""

    @property
    def own_betweenness(self) -> int:
        return max(self.exact_from.values(), default=0)


def diameter(topology: Topology) -> int:
    """Crescenzi et al.'s: the most hops between two nodes, by the cheapest path with fewest."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    size = len(topology.costs)
    for a, costs in topology.costs.items():
        graph.add_weighted_edges_from((a, b, cost * size + 1) for b, cost in costs.items())
    rows = nx.all_pairs_dijkstra_path_length(graph)
    return max((int(length) % size for _, row in rows for length in row.values()), default=0)


def rounds(topology: Topology, hold_back: bool = True) -> Iterator[dict[str, Node]]:
    """Yield the nodes when they know their neighbours alone, and after each round until settled.

    Without `hold_back` a node sends every draft of its amounts, as in the papers.
    """
    rng = Random(0)
    nodes = {key: Node(Settings(key, timing=UNPACED), 0, rng) for key in topology.nodes}

    def exchange(now: float) -> None:
        sent = [(key, node.datagrams()) for key, node in nodes.items()]
        for key, datagrams in sent:
            for data, target in datagrams:
                nodes[target.host].receive(data, Address(key, 0), now)

    def compute(now: float) -> None:
        for node in nodes.values():
            while node.deadline() <= now:
                node.tick(now)
            if not hold_back:
                node.router.update_flows(now, held_before=now)
                node.tick(now)

    for key, node in nodes.items():
        for neighbour, cost in topology.costs[key].items():
            node.add_peer(Address(neighbour, 0), cost, 0)
    compute(0)
    for _ in ("CALL", "OFFER", "ACCEPT"):
        exchange(0)
    for number in range(MOST_ROUNDS):
        compute(number * ROUND)
        yield nodes
        if all(node.settled for node in nodes.values()):
            return
        exchange((number + 1) * ROUND)
    raise ClusterError(f"{topology.name}: not settled after {MOST_ROUNDS} rounds")


def trace(topology: Topology, hold_back: bool = True) -> Trace:
    """The topology must be connected."""
    expected, result = reference(topology), Trace(diameter(topology))
    routes = {key: expected.routes(key) for key in topology.nodes}

    def exact(key: str, metric: str, value: float) -> bool:
        return isclose(value, expected.nodes[key][metric], rel_tol=TOLERANCE, abs_tol=TOLERANCE)

    def has_routes(node: Node) -> bool:
        return routes[node.id] == {
            key: (route.distance, sorted(hop.id for hop in route.next_hops))
            for key, route in node.router.reachable()
        }

    def has_loads(node: Node) -> bool:
        summaries = ((key, node.directory.get(key)) for key in routes[node.id])
        return all(s and s.scores and exact(key, "load", s.scores.load) for key, s in summaries)

    for next_round, nodes in enumerate(rounds(topology, hold_back), 1):
        if not all(map(has_routes, nodes.values())):
            result.routes = next_round
        if not all(exact(key, "load", node.router.load) for key, node in nodes.items()):
            result.own_load = next_round
        if not all(map(has_loads, nodes.values())):
            result.all_loads = next_round
        betweenness = {key: node.router.betweenness for key, node in nodes.items()}
        for key, value in betweenness.items():
            if not exact(key, "betweenness", value):
                result.exact_from[key] = next_round
        result.errors.append(betweenness_error(expected, betweenness))
        links = (link for node in nodes.values() for link in node.sensing.links.values())
        result.stalls += sum(bool(link.outbox.pending.get(ROUTES)) for link in links)
    last = max(result.routes, result.own_load, result.all_loads, result.own_betweenness)
    if last == len(result.errors):
        raise ClusterError(f"{topology.name}: the nodes settled on wrong values")
    return result
