"""The fields of a whole network, without starting a node."""

import math
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cluster.analysis.finding import Finding
from cluster.analysis.new_link import MAX_DISTANCE
from cluster.analysis.questions import find
from cluster.analysis.uplinks import Loss, Uplinks
from cluster.errors import InputError
from cluster.reference import BlockCache, reference
from cluster.reference.expected import add_path_fields, by_brandes
from cluster.reference.link_load import link_loads
from cluster.reference.puzis import by_blocks
from cluster.reference.sent import to_gateways
from cluster.topology.model import Topology
from meshnode.cost import UNIT

if TYPE_CHECKING:
    import networkx as nx

METHODS = ("blocks", "brandes")


@dataclass
class Analysis:
    topology: Topology = field(repr=False)
    """A copy of the network as it was analysed."""
    nodes: dict[str, dict[str, Any]] = field(repr=False)
    """Each node's ten fields, `eigenvector`, those about gateways, and the variants asked for."""
    critical_nodes: list[str]
    _cache: BlockCache = field(repr=False, compare=False)
    max_distance: float = MAX_DISTANCE
    """The longest link to propose, in kilometres."""

    @cached_property
    def findings(self) -> list[Finding]:
        """The answers to the operator's questions, worked out on first use."""
        return find(self.topology, self.nodes, self.max_distance)

    @cached_property
    def links(self) -> dict[tuple[str, str], dict[str, float]]:
        """Each link's fields, with the lesser id first, worked out on first use."""
        topology, loads = self.topology, link_loads(self.topology.costs, copy(self._cache))
        links = {link: {"load": loads[link]} for link in topology.links()}
        if topology.gateways:
            traffic = dict.fromkeys(topology.costs, 1.0)
            _, sent = to_gateways(topology.costs, traffic, topology.gateways)
            uplinks = Uplinks(topology)
            for (a, b), values in links.items():
                values["gateway_load"] = sent[a][b] + sent[b][a]
                values["uplink_cut"], clients = uplinks.link_loss(a, b)
                if topology.clients:
                    values["clients_cut"] = clients
        return links

    @property
    def blocks_computed(self) -> int:
        """How many blocks of three or more nodes had to be solved."""
        return self._cache.computed


def analyze(
    network: "Topology | nx.Graph[Any]",
    *,
    method: str = "blocks",
    endpoints: bool = False,
    relative: bool = False,
    score: str = "volume",
    cost: str | None = None,
    previous: Analysis | None = None,
    max_distance: float = MAX_DISTANCE,
) -> Analysis:
    """Compute every field of a topology or a networkx graph.

    `endpoints` adds the field `betweenness_endpoints`, and `relative` adds `betweenness_relative`,
    which counts endpoints if both are set. `cost` is a graph's link attribute, or "hops". Blocks
    that are as they were in `previous` are not solved again.
    """
    from cluster.analysis.eigenvector import eigenvector  # loads numpy

    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose {' or '.join(METHODS)}")
    if not 0 < max_distance < math.inf:
        raise InputError(
            f"the longest link must be a number of kilometres above 0, not {max_distance}"
        )
    topology = _topology(network, cost)
    expected = reference(topology, "local", score)
    cache = copy(previous._cache) if previous and method == "blocks" else BlockCache()
    if method == "blocks":
        centrality = by_blocks(topology.costs, expected.traffic, cache=cache)
    else:
        centrality = by_brandes(topology, expected.traffic)
    add_path_fields(expected.nodes, centrality)
    if topology.gateways:
        loads, _ = to_gateways(topology.costs, expected.traffic, topology.gateways)
        losses = Uplinks(topology).of_node
        for node, values in expected.nodes.items():
            values["gateway_load"] = loads[node]
            values["uplink_cut"], clients = losses.get(node, Loss())
            if topology.clients:
                values["clients_cut"] = clients

    for node, value in eigenvector(topology.costs).items():
        values, others = expected.nodes[node], len(expected.component[node].nodes) - 1
        values["eigenvector"] = value
        # `most` is what the centre of a star has.
        paths, most = values["betweenness"], others * (others - 1) / 2
        if endpoints:
            paths, most = paths + others, most + others
            values["betweenness_endpoints"] = paths
        if relative:
            values["betweenness_relative"] = paths / most if most else 0.0
    return Analysis(topology, expected.nodes, expected.critical_nodes, cache, max_distance)


def _topology(network: "Topology | nx.Graph[Any]", cost: str | None) -> Topology:
    if not isinstance(network, Topology):
        import networkx as nx

        from cluster.topology.convert import from_networkx

        if not isinstance(network, nx.Graph):
            raise InputError(
                f"cannot analyse a {type(network).__name__}: give a networkx graph, "
                "or what load_topology returns for a file"
            )
        return from_networkx(network, cost=cost)
    if cost not in (None, "hops"):
        raise InputError(f"a Topology has its costs already: give cost={cost!r} to load_topology")
    topology = network.copy()
    if cost == "hops":
        topology.costs = {node: dict.fromkeys(near, UNIT) for node, near in topology.costs.items()}
    return topology
