"""The one graph type that readers produce and everything else consumes."""

from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass
class Topology:
    """A network without self-loops or parallel links.

    `costs[a][b]` is the cost from a to b in millionths (see `meshnode.cost`). Every node is a
    key, an isolated one too, and a link is present in both directions or in neither.
    """

    name: str = ""
    costs: dict[str, dict[str, int]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    """Names for people, where the source has them. They need not be unique."""
    notices: list[str] = field(default_factory=list)
    """What the reader merged, dropped or added."""

    @property
    def nodes(self) -> list[str]:
        return list(self.costs)

    @property
    def link_count(self) -> int:
        return sum(map(len, self.costs.values())) // 2

    def links(self) -> Iterator[tuple[str, str]]:
        """Yield each link once, the lesser id first."""
        return ((a, b) for a, neighbours in self.costs.items() for b in neighbours if a < b)

    def add_node(self, node: str) -> None:
        self.costs.setdefault(node, {})

    def add_link(self, a: str, b: str, cost: int, reverse_cost: int | None = None) -> None:
        """Add or replace a link. The way back costs the same unless given."""
        self.costs.setdefault(a, {})[b] = cost
        self.costs.setdefault(b, {})[a] = cost if reverse_cost is None else reverse_cost

    def remove_link(self, a: str, b: str) -> None:
        del self.costs[a][b], self.costs[b][a]

    def remove_node(self, node: str) -> None:
        for neighbour in self.costs.pop(node):
            del self.costs[neighbour][node]
        self.labels.pop(node, None)

    def copy(self) -> "Topology":
        costs = {node: dict(neighbours) for node, neighbours in self.costs.items()}
        return Topology(self.name, costs, dict(self.labels), list(self.notices))
