"""From a graph in memory to a topology, by the same rules as a file."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import Source

if TYPE_CHECKING:
    import networkx as nx


def from_networkx(graph: "nx.Graph[Any]", cost: str | None = None) -> Topology:
    """Convert any networkx graph. The id of a node is `str(node)`, trimmed.

    `cost` names the edge attribute that holds the costs, or is `hops` to ignore them.
    Raises `InputError`.
    """
    source = Source("the graph", "")
    builder = Builder(source, cost)
    owners: dict[str, Hashable] = {}
    for node, data in graph.nodes(data=True):
        label = data.get("label") or data.get("name")
        name = builder.node(str(node), f"node {node!r}", label, data)
        if owners.setdefault(name, node) != node:
            raise source.error(f"the nodes {owners[name]!r} and {node!r} have the same id as text")
    ids = {node: name for name, node in owners.items()}
    directed = graph.is_directed()
    for a, b, data in graph.edges(data=True):
        attributes = {str(name): _plain(value) for name, value in data.items()}
        builder.link(ids[a], ids[b], f"link {a!r} to {b!r}", attributes, directed=directed)
    return replace(builder.finish(lists_nodes=True), name=str(graph.name or "graph"))


def _plain(value: Any) -> object:
    """Turn numpy's numbers, fractions and decimals into floats."""
    if isinstance(value, bool) or type(value) is int or not hasattr(value, "__float__"):
        return value
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return value
