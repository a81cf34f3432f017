"""The parts of a simulated network: hosts, the wires between them, and their interfaces."""

from collections.abc import Collection
from dataclasses import dataclass, field

from cluster.sim.weather import Path
from cluster.topology import Topology
from meshnode.protocol import BEACON_GROUP, Address, LinkType, Node
from meshnode.protocol.settings import NEVER

GROUP = "(everyone)"
"""The multicast address at which a node looks for neighbours."""


@dataclass(slots=True, eq=False)
class Wire:
    """One direction of one path between two nodes."""

    to: "Host"
    target: Address
    """The far end, as the sender knows it."""
    source: Address
    """The sender, as the far end knows it."""
    cost: int
    loss: float
    carrier: bool = True
    silent: bool = False
    busy_until: float = 0.0
    kind: LinkType = "wired"
    path: Path | None = None
    """Its quality and weather, if it has any."""
    interface: "Interface | None" = None
    """Where the sender's multicasts for it leave, if they differ from its unicasts."""


@dataclass(slots=True, eq=False)
class Interface:
    """A multicast that leaves here takes each of the wires, with a chance of its own."""

    group: Address
    shared: bool
    """A channel: it keeps its carrier whatever becomes of a neighbour."""
    wires: list[Wire] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Host:
    id: str
    node: Node | None = None
    wires: dict[Address, Wire] = field(default_factory=dict)
    timer: float = NEVER
    waiting: list[tuple[bytes, Address]] | None = None
    """The socket's buffer, while frozen."""
    groups: dict[Address, Interface] = field(default_factory=dict)
    """By multicast address."""


def connect(
    topology: Topology,
    hosts: dict[str, Host],
    *,
    loss: float,
    parallel: int,
    interfaces: bool,
    channels: Collection[LinkType],
) -> dict[tuple[str, str], list[Wire]]:
    """Wire the hosts, and return the parallel wires by (sender, receiver).

    An interface has one type and one cost, so a node has a channel for each such pair.
    """

    def address(here: str, there: str, number: int) -> Address:
        kind = topology.types.get((here, there), "wired")
        if kind in channels:
            return Address(there, number, f"{kind}{number}:{topology.costs[here][there]}")
        return Address(there, number, f"{number}/{there}" if interfaces else "")

    wires: dict[tuple[str, str], list[Wire]] = {}
    for a, host in hosts.items():
        for b, cost in topology.costs[a].items():
            kind = topology.types.get((a, b), "wired")
            for number in range(parallel):
                target = address(a, b, number)
                wire = Wire(hosts[b], target, address(b, a, number), cost, loss, kind=kind)
                host.wires[target] = wire
                wires.setdefault((a, b), []).append(wire)
                if kind in channels or (interfaces and kind == "wireless"):
                    _join(host, wire, shared=kind in channels)
    return wires


def _join(host: Host, wire: Wire, shared: bool) -> None:
    group = wire.target._replace(host=GROUP)
    wire.interface = host.groups.setdefault(group, Interface(group, shared))
    wire.interface.wires.append(wire)
    host.groups[group._replace(host=BEACON_GROUP)] = wire.interface
