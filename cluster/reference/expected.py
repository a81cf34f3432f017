"""Everything that the nodes of a topology should end up knowing."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx

from cluster.errors import InputError
from cluster.reference import brandes, dance, lbc, load
from cluster.reference.paths import all_paths
from cluster.topology.model import Topology

FIELDS = (
    "degree",
    "load",
    "betweenness",
    "ego_betweenness",
    "bridging_coefficient",
    "lbc",
    "bridging",
    "dance",
    "role",
    "critical_node",
)
MODES = ("full", "local")


class Route(NamedTuple):
    distance: int
    """In millionths."""
    next_hops: list[str]
    """Sorted."""


@dataclass
class Component:
    nodes: list[str]
    """Sorted."""
    critical_nodes: list[str]
    """Sorted."""


@dataclass
class Expected:
    """The right answers for a topology as it was when `reference` was called."""

    mode: str
    score: str
    traffic: dict[str, float]
    neighbours: dict[str, dict[str, int]]
    """The cost, in millionths, from each node to each of its neighbours."""
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each node's `FIELDS`."""
    component: dict[str, Component] = field(default_factory=dict)
    _distances: dict[str, Sequence[int]] = field(default_factory=dict, repr=False)
    """To each destination, in the order of its component's nodes: 8 bytes a pair."""
    _position: dict[str, int] = field(default_factory=dict, repr=False)

    @property
    def critical_nodes(self) -> list[str]:
        """Those of all components, sorted."""
        return sorted(node for node, values in self.nodes.items() if values["role"] == "critical")

    def routes(self, node: str) -> dict[str, Route]:
        """Return the route to every other node of the component; none in local mode."""
        if self.mode == "local":
            return {}
        here = self._position[node]
        links = [(n, self._position[n], cost) for n, cost in sorted(self.neighbours[node].items())]
        routes = {}
        for destination in self.component[node].nodes:
            if destination != node:
                distance = self._distances[destination]
                hops = [n for n, there, cost in links if cost + distance[there] == distance[here]]
                routes[destination] = Route(distance[here], hops)
        return routes


def reference(
    topology: Topology,
    mode: str = "full",
    score: str = "volume",
    traffic: Mapping[str, float] | None = None,
) -> Expected:
    """Compute the answers. `traffic` is what a node sends to each other node, 1 if not listed."""
    traffic = traffic or {}
    if mode not in MODES:
        raise InputError(f"unknown mode {mode!r}: choose {' or '.join(MODES)}")
    if score not in dance.SCORES:
        raise InputError(f"unknown score {score!r}: choose {' or '.join(dance.SCORES)}")
    if strangers := traffic.keys() - topology.costs.keys():
        raise InputError(f"traffic is given for {min(strangers)!r}, which is not in the topology")

    expected = Expected(
        mode,
        score,
        {node: float(traffic.get(node, 1)) for node in topology.costs},
        topology.copy().costs,
    )
    _add_local_fields(expected)
    _add_components(expected)
    if mode == "full":
        _add_paths(expected, topology)
    return expected


def _add_local_fields(expected: Expected) -> None:
    adjacent = {node: set(costs) for node, costs in expected.neighbours.items()}
    scores = dance.scores(adjacent, expected.score)
    elected = dance.elect(adjacent, scores)
    for node in adjacent:
        ego = lbc.ego_betweenness(adjacent, node)
        coefficient = lbc.bridging_coefficient(adjacent, node)
        role, critical_node = elected[node]
        expected.nodes[node] = dict.fromkeys(FIELDS) | {
            "degree": len(adjacent[node]),
            "ego_betweenness": ego,
            "bridging_coefficient": coefficient,
            "lbc": ego * coefficient,
            "dance": scores[node],
            "role": role,
            "critical_node": critical_node,
        }


def _add_components(expected: Expected) -> None:
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(expected.neighbours)
    graph.add_edges_from((a, b) for a, near in expected.neighbours.items() for b in near if a < b)
    for members in map(sorted, nx.connected_components(graph)):
        critical = [node for node in members if expected.nodes[node]["role"] == "critical"]
        expected.component.update(dict.fromkeys(members, Component(members, critical)))
        expected._position.update((node, place) for place, node in enumerate(members))


def _add_paths(expected: Expected, topology: Topology) -> None:
    loads = dict.fromkeys(expected.nodes, 0.0)
    shares = dict.fromkeys(expected.nodes, 0.0)
    for paths in all_paths(topology):
        members = expected.component[paths.destination].nodes
        expected._distances[paths.destination] = array("Q", [paths.distance[n] for n in members])
        for node, amount in load.forwarded(paths, expected.traffic).items():
            loads[node] += amount
        for node, share in brandes.dependencies(paths).items():
            shares[node] += share
    for node, values in expected.nodes.items():
        values["load"] = loads[node] / 2
        values["betweenness"] = shares[node] / 2
        values["bridging"] = values["betweenness"] * values["bridging_coefficient"]
