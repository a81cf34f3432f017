"""The event loop of a simulation, the wires between its nodes, and what can be done to them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any

from cluster.model.faults import (
    Change,
    Conditions,
    FailLink,
    FailNode,
    RestoreLink,
    RestoreNode,
    SetCost,
    SetLoss,
    link_key,
)
from cluster.topology import Topology
from meshnode.protocol import Address, Node, Settings
from meshnode.protocol.journal import Event
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.settings import NEVER
from meshnode.protocol.status import status

SOCKET_BUFFER = 256
"""Datagrams that wait for a frozen node. Further ones are lost."""

REORDER_BY = 0.05
"""Most seconds by which a repeated or reordered datagram falls behind."""


@dataclass(frozen=True)
class Medium:
    """What every link does to a datagram. Times are in seconds, the rest are shares."""

    delay: float = 0.002
    jitter: float = 0.001
    """Added to the delay, evenly from 0 to this. It does not reorder."""
    loss: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0


Air = Medium  # its released name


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


@dataclass(slots=True, eq=False)
class Host:
    id: str
    node: Node | None = None
    wires: dict[Address, Wire] = field(default_factory=dict)
    timer: float = NEVER
    waiting: list[tuple[bytes, Address]] | None = None
    """The socket's buffer, while frozen."""


class Simulation:
    """Nodes start at random times within `spread` seconds.

    A node gets `settings(id)` and its own links, as a daemon does. They are peers, or with
    `interfaces` found by discovery. With `wires` above 1, each link is that many parallel ones.
    """

    def __init__(
        self,
        topology: Topology,
        settings: Callable[[str], Settings] = Settings,
        air: Medium | None = None,
        seed: int = 0,
        *,
        keys: Keys | None = None,
        spread: float = 0.05,
        interfaces: bool = False,
        wires: int = 1,
    ) -> None:
        self.topology = topology
        self.conditions = Conditions()
        self.settings = settings
        self.air = air or Medium()
        self.keys = keys
        self.rng = Random(seed)
        self.now = 0.0
        self.hosts = {node: Host(node) for node in topology.nodes}
        self.on_step: Callable[[Host], None] | None = None
        """Called after each thing that a node does."""
        self.on_send: Callable[[Host, bytes, Wire], None] | None = None
        self.on_event: Callable[[Host, Event], None] | None = None
        self.make_node: Callable[[str], Node] = self._make_node
        """Called at each start of a host. Replace it and `status` to run another release there."""
        self.status: Callable[[Node, float], dict[str, Any]] = status
        self._queue: list[tuple[float, int, Host | None, Any, Address | None]] = []
        self._order = count()
        self._interfaces = interfaces
        self._wires = wires
        for a, host in self.hosts.items():
            for b, cost in topology.costs[a].items():
                for number in range(wires):
                    target, source = self._address(b, number), self._address(a, number)
                    host.wires[target] = Wire(self.hosts[b], target, source, cost, self.air.loss)
            self.at(self.rng.random() * spread, self._starter(host))

    def nodes(self) -> dict[str, Node]:
        """The nodes that are running."""
        return {key: h.node for key, h in self.hosts.items() if h.node and h.waiting is None}

    def current(self) -> Topology:
        return self.conditions.current(self.topology)

    def counters(self) -> Counter[str]:
        """Summed over the running nodes."""
        total: Counter[str] = Counter()
        for node in self.nodes().values():
            total.update(node.journal.counters)
        return total

    def at(self, time: float, action: Callable[[], object]) -> None:
        heappush(self._queue, (time, next(self._order), None, action, None))

    def run(self, seconds: float) -> None:
        end, queue = self.now + seconds, self._queue
        while queue and queue[0][0] <= end:
            self.now, _, host, payload, source = heappop(queue)
            if host is None:
                payload()
            elif host.node is None:
                pass
            elif source is None:
                if host.timer == self.now and host.waiting is None:
                    host.timer = NEVER
                    self._step(host, host.node)
            elif host.waiting is None:
                host.node.receive(payload, source, self.now)
                self._step(host, host.node)
            elif len(host.waiting) < SOCKET_BUFFER:
                host.waiting.append((payload, source))
        self.now = end

    def apply(self, change: Change) -> None:
        self.conditions.apply(change, self.topology)
        match change:
            case FailNode(node, "killed"):
                self.hosts[node].node = self.hosts[node].waiting = None
            case FailNode(node, "frozen"):
                self.hosts[node].waiting = self.hosts[node].waiting or []
            case RestoreNode(node):
                self._revive(self.hosts[node])
            case FailLink(a, b) | RestoreLink(a, b) | SetCost(a, b) | SetLoss(a, b):
                for number in range(self._wires):
                    self.set_wire(a, b, number)

    def set_wire(self, a: str, b: str, number: int, broken: bool = False) -> None:
        """Bring one of a link's parallel wires into line with `conditions`, or make it silent."""
        conditions, fault = self.conditions, self.conditions.links.get(link_key(a, b))
        for here, there in ((a, b), (b, a)):
            host = self.hosts[here]
            wire = host.wires[self._address(there, number)]
            before = wire.carrier, wire.cost
            wire.carrier, wire.silent = fault != "down", broken or fault is not None
            wire.cost = conditions.costs.get((here, there), self.topology.costs[here][there])
            wire.loss = conditions.losses.get((here, there), self.air.loss)
            if host.node and host.waiting is None and before != (wire.carrier, wire.cost):
                self._plug(host.node, wire)
                self._step(host, host.node)

    def _address(self, node: str, number: int) -> Address:
        return Address(node, number, f"{number}/{node}" if self._interfaces else "")

    def _starter(self, host: Host) -> Callable[[], None]:
        return lambda: None if host.id in self.conditions.nodes else self._revive(host)

    def _make_node(self, key: str) -> Node:
        node = Node(self.settings(key), self.now, self.rng)
        node.keys = self.keys
        return node

    def _revive(self, host: Host) -> None:
        if host.node is None:
            host.node = self.make_node(host.id)
        elif host.waiting is None:
            return
        waiting, host.waiting, host.timer = host.waiting or [], None, NEVER
        for data, source in waiting:
            host.node.receive(data, source, self.now)
        for wire in host.wires.values():
            self._plug(host.node, wire)
        self._step(host, host.node)

    def _plug(self, node: Node, wire: Wire) -> None:
        # On a wire of two ends, the multicast group and the far end are one address.
        if wire.carrier:
            (node.add_interface if self._interfaces else node.add_peer)(
                wire.target, wire.cost, self.now
            )
        elif self._interfaces:
            node.remove_interface(wire.target.interface, self.now)
        else:
            node.remove_peer(wire.target, self.now)

    def _step(self, host: Host, node: Node) -> None:
        now, deadline = self.now, node.deadline()
        if deadline <= now:
            node.tick(now)
            deadline = max(now, node.deadline())
        if deadline < host.timer:  # a timer that fires early finds nothing due and is set again
            host.timer = deadline
            heappush(self._queue, (deadline, next(self._order), host, None, None))
        for data, target in node.datagrams():
            self._send(host, data, host.wires[target])
        if node.journal.events:
            for event in node.events():
                if self.on_event:
                    self.on_event(host, event)
        if self.on_step:
            self.on_step(host)

    def _send(self, host: Host, data: bytes, wire: Wire) -> None:
        if self.on_send:
            self.on_send(host, data, wire)
        air, random = self.air, self.rng.random
        if wire.silent or (wire.loss and random() < wire.loss):
            return
        arrival = wire.busy_until = max(
            wire.busy_until, self.now + air.delay + air.jitter * random()
        )
        if air.duplicate and random() < air.duplicate:
            again = arrival + REORDER_BY * random()
            heappush(self._queue, (again, next(self._order), wire.to, data, wire.source))
        if air.reorder and random() < air.reorder:
            arrival += REORDER_BY * random()
        heappush(self._queue, (arrival, next(self._order), wire.to, data, wire.source))
