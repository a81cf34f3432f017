"""What the questions share: the network's structure, and the words for its parts."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from cluster.analysis.uplinks import Loss, Uplinks
from cluster.reference.blocks import BlockTree, Graph, block_trees
from cluster.topology.model import Topology

LINES = 8
"""Entries in a finding's details. Its data has them all."""
NAMES = 5
"""Nodes named in one sentence."""


class Network:
    """The nodes that are online, and their links."""

    def __init__(
        self,
        topology: Topology,
        nodes: Mapping[str, Mapping[str, Any]],
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.labels = labels or topology.labels
        self._uses = Counter([*topology.costs, *self.labels.values()])
        self.offline = sorted(topology.offline)
        self.has_map = bool(topology.positions)
        self.uplinks = Uplinks(topology)
        topology = self.uplinks.topology
        # Sorted, so that ties fall the same way however a file is ordered.
        self.graph = {node: sorted(topology.costs[node]) for node in sorted(topology.costs)}
        self.values = nodes
        self.trees = sorted(block_trees(self.graph), key=lambda tree: -len(tree.nodes))
        """The components, largest first."""
        self.parts = [tree for tree in self.trees if tree.blocks]
        """Those that have a link."""
        self.lone = [node for node, near in self.graph.items() if not near]
        self.pieces = {node: sizes for tree in self.trees for node, sizes in tree.pieces().items()}
        """The sizes of the pieces that each cut point's failure leaves."""
        self.local = any(nodes.get(node, {}).get("betweenness") is None for node in self.graph)
        """Whether the fields that need whole paths are missing."""

    def value(self, node: str, field: str) -> float:
        """Return a field, rounded so that equal values tie; 0 if the node reported no number."""
        value = self.values.get(node, {}).get(field)
        return float(f"{value:.10g}") if isinstance(value, int | float) else 0.0

    def carried(self, node: str) -> float:
        return self.value(node, "ego_betweenness" if self.local else "betweenness")

    def busiest(self, node: str) -> tuple[float, str]:
        """A key that sorts the nodes that carry most first."""
        return -self.carried(node), node

    def cuts_off(self, node: str) -> int:
        return outside_largest(self.pieces.get(node, [0]))

    def bridges(self, tree: BlockTree) -> list[tuple[int, str, str]]:
        """Return how many nodes each bridge cuts off, its end on the larger side, and the other."""
        found = []
        for (head, members), below in zip(tree.blocks, tree.sizes()[1], strict=True):
            if len(members) == 1:
                above = len(tree.nodes) - below
                found.append(min((below, head, members[0]), (above, members[0], head)))
        return found

    def among(self, nodes: Collection[str]) -> Graph:
        inside = set(nodes)
        return {node: [n for n in self.graph[node] if n in inside] for node in sorted(inside)}

    def name(self, node: str) -> str:
        """Return the label, with the id only if the label could mean another node."""
        label = self.labels.get(node)
        if not label or label == node:
            return node
        return label if self._uses[label] == 1 else f"{label} ({node})"

    def names(self, nodes: Sequence[str]) -> str:
        return listed([self.name(node) for node in nodes])

    def link(self, a: str, b: str) -> str:
        return self.part((a, b))

    def part(self, ends: Collection[str]) -> str:
        """Name a node, given alone, or a link, given by both ends."""
        return " – ".join(map(self.name, ends))


def outside_largest(pieces: Collection[int]) -> int:
    """Return how many nodes count as cut off: those outside the largest piece."""
    return sum(pieces) - max(pieces, default=0)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def nodes_and_clients(loss: Loss) -> str:
    clients = f" ({counted(loss.clients, 'client')})" if loss.clients else ""
    return counted(loss.nodes, "node") + clients


def listed(words: Sequence[str]) -> str:
    if len(words) > NAMES:
        words = [*words[: NAMES - 1], f"{len(words) - NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def first(lines: Sequence[str], limit: int = LINES) -> list[str]:
    if len(lines) <= limit + 1:
        return list(lines)
    return [*lines[:limit], f"... and {len(lines) - limit:,} more"]
