"""Shortest paths toward one destination, over integer costs that may differ by direction."""

from collections.abc import Iterator
from dataclasses import dataclass

from cluster.progress import tracked
from cluster.reference.inside import WORK
from cluster.topology.model import Topology


@dataclass(frozen=True)
class PathsTo:
    """Every shortest path that ends at `destination`."""

    destination: str
    distance: dict[str, int]
    next_hops: dict[str, list[str]]
    senders: list[str]
    """The other nodes of the component, nearest first, so each comes after its next hops."""


def all_paths(topology: Topology) -> Iterator[PathsTo]:
    """Yield the paths to each node in turn, so that only one set is in memory."""
    import networkx as nx  # slow to load, and most commands never need it

    # With every link turned round, a predecessor on the way out is a next hop on the way in.
    backward: nx.DiGraph[str] = nx.DiGraph()
    backward.add_nodes_from(topology.costs)
    backward.add_edges_from((b, a) for a, costs in topology.costs.items() for b in costs)

    def cost(head: str, tail: str, _attributes: object) -> int:
        return topology.costs[tail][head]

    for destination in tracked(topology.costs, WORK):
        next_hops, distance = nx.dijkstra_predecessor_and_distance(
            backward, destination, weight=cost
        )
        senders = sorted(distance, key=distance.__getitem__)[1:]
        yield PathsTo(destination, distance, next_hops, senders)  # type: ignore[arg-type]
