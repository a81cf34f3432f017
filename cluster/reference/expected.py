"""Everything that the nodes of a topology should end up knowing."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cluster.errors import InputError
from cluster.reference import brandes, dance, lbc, load, sent
from cluster.reference.blocks import block_trees
from cluster.reference.cache import BlockCache
from cluster.reference.paths import all_paths
from cluster.reference.puzis import Centrality, by_blocks
from cluster.topology.model import Topology

LOCAL: dict[str, Callable[[lbc.Adjacency, str], Any]] = {
    "degree": lambda adjacent, node: len(adjacent[node]),
    "ego_betweenness": lbc.ego_betweenness,
    "bridging_coefficient": lbc.bridging_coefficient,
}
"""The reference of each metric that follows from the links around one node."""

_FIRST_FIELDS = (
    *("degree", "load", "betweenness", "ego_betweenness", "bridging_coefficient", "lbc"),
    *("bridging", "dance", "role", "critical_node"),
)
FIELDS = tuple(dict.fromkeys((*_FIRST_FIELDS, *LOCAL)))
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
    has_gateway: bool = False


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
    gateway_load: dict[str, float] = field(default_factory=dict)
    """Empty in local mode, as are the next two."""
    load_sent: sent.Sent = field(default_factory=dict)
    gateway_load_sent: sent.Sent = field(default_factory=dict)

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
    cache: BlockCache | None = None,
) -> Expected:
    """Compute the answers. `traffic` is what a node sends to each other node, 1 if not listed.

    With a `cache` the paths are found block by block, and unchanged blocks are taken from it.
    """
    traffic = traffic or {}
    if mode not in MODES:
        raise InputError(f"unknown mode {mode!r}: choose {' or '.join(MODES)}")
    if score not in dance.SCORES:
        raise InputError(f"unknown score {score!r}: choose {' or '.join(dance.SCORES)}")
    if strangers := traffic.keys() - topology.costs.keys():
        raise InputError(f"traffic is given for {min(strangers)!r}, which is not in the topology")
    if strangers := topology.gateways - topology.costs.keys():
        raise InputError(f"the gateway {min(strangers)!r} is not in the topology")

    expected = Expected(
        mode,
        score,
        {node: float(traffic.get(node, 1)) for node in topology.costs},
        topology.copy().costs,
    )
    _add_local_fields(expected)
    _add_components(expected, topology.gateways)
    if mode == "full":
        if cache is None:
            centrality = by_brandes(topology, expected.traffic, distances=True)
        else:
            centrality = by_blocks(topology.costs, expected.traffic, distances=True, cache=cache)
        expected._distances = centrality.distances
        add_path_fields(expected.nodes, centrality)
        _add_amounts_sent(expected, topology.gateways)
    return expected


def _add_amounts_sent(expected: Expected, gateways: set[str]) -> None:
    costs, traffic = expected.neighbours, expected.traffic
    expected.gateway_load, expected.gateway_load_sent = sent.to_gateways(costs, traffic, gateways)
    for node, component in expected.component.items():
        if node == component.nodes[0]:
            members = component.nodes
            expected.load_sent |= sent.to_everyone(costs, traffic, members, expected._distances)


def _add_local_fields(expected: Expected) -> None:
    adjacent = {node: set(costs) for node, costs in expected.neighbours.items()}
    scores = dance.scores(adjacent, expected.score)
    elected = dance.elect(adjacent, scores)
    for node in adjacent:
        values: dict[str, Any] = dict.fromkeys(FIELDS)
        expected.nodes[node] = values
        values |= {name: compute(adjacent, node) for name, compute in LOCAL.items()}
        values["lbc"] = values["ego_betweenness"] * values["bridging_coefficient"]
        values["dance"] = scores[node]
        values["role"], values["critical_node"] = elected[node]


def _add_components(expected: Expected, gateways: set[str]) -> None:
    for tree in block_trees(expected.neighbours):
        members = sorted(tree.nodes)
        critical = [node for node in members if expected.nodes[node]["role"] == "critical"]
        component = Component(members, critical, not gateways.isdisjoint(members))
        expected.component.update(dict.fromkeys(members, component))
        expected._position.update((node, place) for place, node in enumerate(members))


def by_brandes(
    topology: Topology, traffic: Mapping[str, float], *, distances: bool = False
) -> Centrality:
    """Return what `by_blocks` does, by one search of the whole network for each destination."""
    loads = dict.fromkeys(topology.costs, 0.0)
    shares = dict.fromkeys(topology.costs, 0.0)
    result = Centrality(shares, loads)
    for paths in all_paths(topology):
        if distances:
            column = [paths.distance[node] for node in sorted(paths.distance)]
            result.distances[paths.destination] = array("Q", column)
        for node, amount in load.forwarded(paths, traffic).items():
            loads[node] += amount / 2
        for node, share in brandes.dependencies(paths).items():
            shares[node] += share / 2
    return result


def add_path_fields(nodes: Mapping[str, dict[str, Any]], centrality: Centrality) -> None:
    """Fill in the three fields that local mode leaves null."""
    for node, values in nodes.items():
        values["load"] = centrality.load[node]
        values["betweenness"] = centrality.betweenness[node]
        values["bridging"] = values["betweenness"] * values["bridging_coefficient"]
