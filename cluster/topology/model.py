"""The one graph type that readers produce and everything else consumes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

LinkType: TypeAlias = Literal["wired", "wireless", "tunnel"]
"""The protocol's own, spelled again because the reference may import nothing of the protocol."""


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
    qualities: dict[tuple[str, str], float] = field(default_factory=dict)
    """By (a, b): the share of a's multicast frames that reach b. Absent where it is not known."""
    types: dict[tuple[str, str], LinkType] = field(default_factory=dict)
    """By (a, b), for both directions. Absent where it is not known."""
    gateways: set[str] = field(default_factory=set)
    """The nodes that announce a default route. None of them is offline."""
    offline: set[str] = field(default_factory=set)
    """The nodes that the source lists, but as not running."""
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude in degrees, where they are known."""
    clients: dict[str, int] = field(default_factory=dict)
    """How many users' devices a node serves, where that is known."""
    numbers: dict[str, int] = field(default_factory=dict)
    """Only in a lab that was edited: the number of each node that it has or has had."""
    link_numbers: dict[tuple[str, str], int] = field(default_factory=dict)
    """The same for its links, the lesser id first."""

    @property
    def nodes(self) -> list[str]:
        return list(self.costs)

    @property
    def link_count(self) -> int:
        return sum(map(len, self.costs.values())) // 2

    def links(self) -> Iterator[tuple[str, str]]:
        """Yield each link once, the lesser id first."""
        return ((a, b) for a, neighbours in self.costs.items() for b in neighbours if a < b)

    def link_type(self, a: str, b: str) -> LinkType:
        """Return what the link is run as with `--radio`: wireless if it has a quality."""
        if (a, b) in self.qualities or (b, a) in self.qualities:
            return "wireless"
        return self.types.get((a, b), "wired")

    def add_node(self, node: str) -> None:
        self.costs.setdefault(node, {})

    def add_link(self, a: str, b: str, cost: int, reverse_cost: int | None = None) -> None:
        """Add or replace a link. The way back costs the same unless given."""
        self.costs.setdefault(a, {})[b] = cost
        self.costs.setdefault(b, {})[a] = cost if reverse_cost is None else reverse_cost

    def remove_link(self, a: str, b: str) -> None:
        del self.costs[a][b], self.costs[b][a]
        for way in ((a, b), (b, a)):
            self.qualities.pop(way, None)
            self.types.pop(way, None)

    def remove_node(self, node: str) -> None:
        for neighbour in list(self.costs[node]):
            self.remove_link(node, neighbour)
        del self.costs[node]
        self.labels.pop(node, None)
        self.gateways.discard(node)
        self.offline.discard(node)
        self.positions.pop(node, None)
        self.clients.pop(node, None)

    def copy(self) -> "Topology":
        return replace(
            self,
            costs={node: dict(neighbours) for node, neighbours in self.costs.items()},
            labels=dict(self.labels),
            notices=list(self.notices),
            qualities=dict(self.qualities),
            types=dict(self.types),
            gateways=set(self.gateways),
            offline=set(self.offline),
            positions=dict(self.positions),
            clients=dict(self.clients),
            numbers=dict(self.numbers),
            link_numbers=dict(self.link_numbers),
        )
