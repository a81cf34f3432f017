"""What can be done to a network, as plain data, and what the network is like afterwards."""

import sys
import warnings
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar, get_args

from cluster.errors import InputError
from cluster.model.units import check_delay, check_rate, format_rate
from cluster.topology import Topology
from cluster.topology.names import some_nodes
from meshnode.cost import MAX_COST, UNIT, format_cost, parse_cost

T = TypeVar("T")

SUSPECT_COST = UNIT // 100
"""Fewer millionths than this were probably meant as whole units."""

NodeFault: TypeAlias = Literal["killed", "frozen"]
"""A frozen node keeps its state and its sockets, and does nothing."""
LinkFault: TypeAlias = Literal["down", "silent"]
"""Both ends of a link that is down see the carrier go. A silent one just carries nothing."""


@dataclass(frozen=True)
class FailNode:
    """The whole router stops, forwarding too, unless `daemon_only`."""

    node: str
    how: NodeFault = "killed"
    daemon_only: bool = False


@dataclass(frozen=True)
class RestoreNode:
    node: str


@dataclass(frozen=True)
class FailLink:
    a: str
    b: str
    how: LinkFault = "down"


@dataclass(frozen=True)
class RestoreLink:
    a: str
    b: str


@dataclass(frozen=True)
class SetCost:
    """The cost from a to b, in millionths, and from b to a unless `one_way`.

    `SetCost.of` takes the units of a topology file instead.
    """

    a: str
    b: str
    cost: int
    one_way: bool = False

    def __post_init__(self) -> None:
        # This package's own modules pass on costs that are parsed already, however small.
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if 0 < self.cost < SUSPECT_COST and not caller.startswith("cluster."):
            warnings.warn(
                f"SetCost counts in millionths, so {self.cost} is a cost of {self.cost / UNIT:f}. "
                f"For a cost of {self.cost}, write SetCost.of({self.a!r}, {self.b!r}, {self.cost})",
                stacklevel=3,
            )

    @classmethod
    def of(cls, a: str, b: str, cost: float | str, one_way: bool = False) -> "SetCost":
        """Take a cost as a topology file has it, such as 2.5, or raise InputError."""
        try:
            return cls(a, b, parse_cost(cost), one_way)
        except ValueError as error:
            raise InputError(str(error)) from None


@dataclass(frozen=True)
class SetLoss:
    """The share of packets that is lost from a to b, and from b to a unless `one_way`.

    One way it may be 1, which leaves a link that works only the other way and is not used.
    """

    a: str
    b: str
    loss: float
    one_way: bool = False


@dataclass(frozen=True)
class SetRate:
    """The most bits a second from a to b, and from b to a unless `one_way`. 0 is no limit."""

    a: str
    b: str
    bits: float
    one_way: bool = False


@dataclass(frozen=True)
class SetDelay:
    """The time added from a to b, and from b to a unless `one_way`."""

    a: str
    b: str
    seconds: float
    one_way: bool = False


Change: TypeAlias = (
    FailNode | RestoreNode | FailLink | RestoreLink | SetCost | SetLoss | SetRate | SetDelay
)


def failure(a: str, b: str | None, silent: bool, one_way: bool, daemon: bool = False) -> Change:
    """Return what `fail` means, as a command and in a scenario."""
    if b is None:
        if one_way:
            raise InputError("--one-way needs the two ends of a link")
        return FailNode(a, "frozen" if silent else "killed", daemon)
    if daemon:
        raise InputError("--daemon is for a node, not a link")
    if one_way:
        return SetLoss(a, b, 1.0, one_way=True)
    return FailLink(a, b, "silent" if silent else "down")


def describe(change: Change) -> str:
    match change:
        case FailNode(node, how, True):
            return f"The daemon of node {node} is {how}."
        case FailNode(node, how):
            return f"Node {node} is {how}."
        case RestoreNode(node):
            return f"Node {node} is restored."
        case FailLink(a, b, fault):
            return f"Link {a} <-> {b} is {fault}."
        case RestoreLink(a, b):
            return f"Link {a} <-> {b} is restored."
        case SetCost(a, b, cost, one_way):
            return f"Link {a} {'->' if one_way else '<->'} {b} costs {format_cost(cost)}."
        case SetLoss(a, b, 1, True):
            return f"Link {a} -> {b} carries nothing."
        case SetLoss(a, b, loss, one_way):
            return f"Link {a} {'->' if one_way else '<->'} {b} has loss {loss:g}."
        case SetRate(a, b, bits, one_way):
            limit = f"carries {format_rate(bits)}" if bits else "has no rate limit"
            return f"Link {a} {'->' if one_way else '<->'} {b} {limit}."
        case SetDelay(a, b, seconds, one_way):
            return f"Link {a} {'->' if one_way else '<->'} {b} has delay {seconds * 1000:g} ms."


def link_key(a: str, b: str) -> tuple[str, str]:
    return (a, b) if a < b else (b, a)


def check_node(topology: Topology, node: str) -> None:
    if node not in topology.costs:
        raise InputError(f"there is no node {node!r}; {some_nodes(topology)}")


def check_link(topology: Topology, a: str, b: str) -> None:
    check_node(topology, a)
    check_node(topology, b)
    if b not in topology.costs[a]:
        others = ", ".join(map(repr, topology.costs[a])) or "none"
        raise InputError(f"there is no link from {a!r} to {b!r}; its neighbours are {others}")


def check_loss(loss: float) -> float:
    if not 0 <= loss < 1:
        raise InputError(f"loss {loss:g} is not a fraction from 0 to below 1, such as 0.2")
    return loss


@dataclass
class Conditions:
    """How a network differs from the topology it was built from."""

    nodes: dict[str, NodeFault] = field(default_factory=dict)
    links: dict[tuple[str, str], LinkFault] = field(default_factory=dict)
    """By `link_key`."""
    costs: dict[tuple[str, str], int] = field(default_factory=dict)
    """By (sender, receiver), as is `losses`."""
    losses: dict[tuple[str, str], float] = field(default_factory=dict)
    rates: dict[tuple[str, str], float] = field(default_factory=dict)
    delays: dict[tuple[str, str], float] = field(default_factory=dict)
    forwarding: set[str] = field(default_factory=set)
    """Those of `nodes` of which only the daemon has failed."""

    def is_dark(self, node: str) -> bool:
        """Whether the node has failed as a whole, so that no packet enters or leaves it."""
        return node in self.nodes and node not in self.forwarding

    def apply(self, change: Change, topology: Topology) -> None:
        """Take in a change, or raise InputError and stay the same. Repeating one is harmless."""
        if isinstance(change, FailNode | RestoreNode):
            check_node(topology, change.node)
        else:
            check_link(topology, change.a, change.b)
        match change:
            case FailNode(node, how, daemon_only):
                if daemon_only and self.is_dark(node):
                    raise InputError(f"node {node!r} has failed as a whole; restore it first")
                if how == "frozen" and self.nodes.get(node) == "killed":
                    raise InputError(f"node {node!r} is killed; restore it before freezing it")
                self.nodes[node] = _one_of(how, get_args(NodeFault))
                (self.forwarding.add if daemon_only else self.forwarding.discard)(node)
            case RestoreNode(node):
                self.nodes.pop(node, None)
                self.forwarding.discard(node)
            case FailLink(a, b, fault):
                self.links[link_key(a, b)] = _one_of(fault, get_args(LinkFault))
            case RestoreLink(a, b):
                self.links.pop(link_key(a, b), None)
            case SetCost(a, b, cost, one_way):
                if not 0 < cost <= MAX_COST:
                    raise InputError(f"a cost of {cost} millionths is out of range")
                for sender, receiver in _directions(a, b, one_way):
                    self.costs[sender, receiver] = cost
                    if cost == topology.costs[sender][receiver]:
                        del self.costs[sender, receiver]
            case SetLoss(a, b, loss, one_way):
                share = loss if loss == 1 and one_way else check_loss(loss)
                self.losses.update(dict.fromkeys(_directions(a, b, one_way), share))
            case SetRate(a, b, bits, one_way):
                _set_or_clear(self.rates, _directions(a, b, one_way), check_rate(bits))
            case SetDelay(a, b, seconds, one_way):
                _set_or_clear(self.delays, _directions(a, b, one_way), check_delay(seconds))

    def changes(self) -> list[Change]:
        """Return changes that lead from the topology to these conditions."""
        lossy = {way: loss for way, loss in self.losses.items() if loss < 1}
        return [
            *(FailNode(node, how, node in self.forwarding) for node, how in self.nodes.items()),
            *(FailLink(a, b, how) for (a, b), how in self.links.items()),
            *(SetCost(*entry) for entry in _paired(self.costs)),
            *(SetLoss(*entry) for entry in _paired(lossy)),
            *(SetLoss(a, b, 1.0, one_way=True) for a, b in self._dead_ways()),
            *(SetRate(*entry) for entry in _paired(self.rates)),
            *(SetDelay(*entry) for entry in _paired(self.delays)),
        ]

    def _dead_ways(self) -> list[tuple[str, str]]:
        return [way for way, loss in self.losses.items() if loss == 1]

    def link_repairs(self, loss: float, link: tuple[str, str] | None = None) -> list[Change]:
        """Return what mends a link, or all failed ones. A dead direction gets `loss` back."""
        ways = [way for way in self._dead_ways() if link in (None, way, way[::-1])]
        return [
            *(RestoreLink(a, b) for a, b in ([link] if link else self.links)),
            *(SetLoss(a, b, loss, one_way=True) for a, b in ways),
        ]

    def current(self, topology: Topology) -> Topology:
        """Return the network that the working nodes should now see."""
        current = topology.copy()
        for (sender, receiver), cost in self.costs.items():
            current.costs[sender][receiver] = cost
        deaf = [link_key(*link) for link in self._dead_ways()]
        for a, b in {*self.links, *deaf}:
            current.remove_link(a, b)
        for node in self.nodes:
            current.remove_node(node)
        return current


def _set_or_clear(values: dict[T, float], keys: list[T], value: float) -> None:
    for key in keys:
        values[key] = value
        if not value:
            del values[key]


def _one_of(fault: T, known: tuple[str, ...]) -> T:
    if fault not in known:
        raise InputError(f"there is no fault {fault!r}; choose from: {', '.join(known)}")
    return fault


def _paired(values: dict[tuple[str, str], T]) -> list[tuple[str, str, T, bool]]:
    """Return (a, b, value, one_way), once for a link whose two directions agree."""
    entries = [(a, b, value, values.get((b, a)) != value) for (a, b), value in values.items()]
    return [(a, b, value, one_way) for a, b, value, one_way in entries if one_way or a < b]


def _directions(a: str, b: str, one_way: bool) -> list[tuple[str, str]]:
    return [(a, b)] if one_way else [(a, b), (b, a)]
