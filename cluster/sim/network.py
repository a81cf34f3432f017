"""The event loop of a simulation, and what can be done to its nodes and links."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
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
    SetDelay,
    SetLoss,
    check_link,
    link_key,
)
from cluster.sim.pool import WORTH_POOLING, Pool
from cluster.sim.weather import Path, Weather
from cluster.sim.wiring import Host, Wire, connect
from cluster.topology import Topology
from cluster.topology.radio import on_the_air
from meshnode.prefixes import DEFAULT_ROUTES
from meshnode.protocol import BEACON_GROUP, Address, LinkType, Node, Settings
from meshnode.protocol.journal import Event
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.settings import NEVER
from meshnode.protocol.status import status

__all__ = ["Air", "Host", "Medium", "Simulation", "Wire"]

SOCKET_BUFFER = 256
"""Datagrams that wait for a frozen node. Further ones are lost."""

WIRELESS: tuple[LinkType, ...] = ("wireless",)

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


class Simulation:
    """Nodes start at random times within `spread` seconds.

    A node gets `settings(id)` and its own links, as a daemon does. They are peers, or with
    `interfaces` found by discovery. With `wires` above 1, each link is that many parallel ones.

    With `radio`, links have the topology's types and qualities; without, all are clean and wired.
    A node's links of a type in `channels` share one interface.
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
        radio: bool = False,
        channels: Collection[LinkType] = WIRELESS,
    ) -> None:
        self.radio = radio
        self.topology = topology = (
            on_the_air(topology) if radio and topology.qualities else topology
        )
        self.conditions = Conditions()
        self.settings = _with_gateways(settings, topology.gateways)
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
        self._pool = Pool()
        self._links = connect(
            topology if radio else Topology(costs=topology.costs),
            self.hosts,
            loss=self.air.loss,
            parallel=wires,
            interfaces=interfaces,
            channels=channels,
        )
        self._paths: dict[tuple[str, str], Path] = {}
        for way, quality in topology.qualities.items() if radio else ():
            self._path(*way).drift(quality, self.now, 0.0)
        for host in self.hosts.values():
            self.at(self.rng.random() * spread, self._starter(host))

    def nodes(self) -> dict[str, Node]:
        """The nodes that are running."""
        return {key: h.node for key, h in self.hosts.items() if h.node and h.waiting is None}

    def current(self) -> Topology:
        """The network that the working nodes should now see, with the qualities of this moment."""
        current = self.conditions.current(self.topology)
        current.gateways.update(filter(self._announces_default, current.costs))
        if self.radio:
            current.qualities = {
                way: path.quality(self.now)
                for way, path in self._paths.items()
                if current.types.get(way) == "wireless"
            }
        return current

    def wires(self, a: str, b: str) -> list[Wire]:
        """The parallel wires from a to b."""
        return self._links[a, b]

    def weather(self, a: str, b: str, one_way: bool = False) -> Weather:
        """Return the controls of a link, or of its direction from a to b."""
        check_link(self.topology, a, b)
        ways = [(a, b)] if one_way else [(a, b), (b, a)]
        return Weather([self._path(*way) for way in ways], lambda: self.now)

    def chance(self, wire: Wire) -> float:
        """That a unicast packet, sent on this wire now, arrives."""
        through = 0.0 if wire.silent else 1 - wire.loss
        return through * wire.path.chance(self.now) if wire.path else through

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
            case SetCost(a, b, cost, one_way):
                for here, there in [(a, b)] if one_way else [(a, b), (b, a)]:
                    self._set_channel_cost(here, there, cost)
                self._set_link(a, b)
            case SetDelay(a, b, seconds, one_way):
                self.weather(a, b, one_way).delay(seconds)
            case FailLink(a, b) | RestoreLink(a, b) | SetLoss(a, b):
                self._set_link(a, b)

    def lay_cable(self, a: str, b: str) -> None:
        """Wire a link that is new in the topology. It has no carrier until it is restored."""
        for here, there in ((a, b), (b, a)):
            cost, ends = self.topology.costs[here][there], (Address(there, 0), Address(here, 0))
            wire = Wire(self.hosts[there], *ends, cost, self.air.loss, carrier=False)
            self.hosts[here].wires[wire.target] = wire
            self._links[here, there] = [wire]
            self._paths.pop((here, there), None)

    def announce(self, key: str, prefixes: Collection[bytes]) -> None:
        """Replace what a running node announces."""
        node = self.nodes()[key]
        node.set_prefixes(prefixes, self.now)
        self._step(self.hosts[key], node)

    def flush(self, key: str) -> None:
        """Send what a node has to say after a call from outside the simulation."""
        host = self.hosts[key]
        if host.node:
            self._send_all(host, host.node)

    def set_wire(self, a: str, b: str, number: int, broken: bool = False) -> None:
        """Bring one of a link's parallel wires into line with `conditions`, or make it silent."""
        conditions, fault = self.conditions, self.conditions.links.get(link_key(a, b))
        for here, there in ((a, b), (b, a)):
            host, wire = self.hosts[here], self._links[here, there][number]
            before = wire.carrier, wire.cost
            wire.carrier = fault != "down" or bool(wire.interface and wire.interface.shared)
            wire.silent = broken or fault is not None
            wire.cost = conditions.costs.get((here, there), self.topology.costs[here][there])
            wire.loss = conditions.losses.get((here, there), self.air.loss)
            if host.node and host.waiting is None and before != (wire.carrier, wire.cost):
                self._plug(host.node, wire)
                self._step(host, host.node)

    def _announces_default(self, key: str) -> bool:
        node, settings = self.hosts[key].node, self.settings(key)
        given = settings.prefixes if node is None or is_released(node) else node.tables.prefixes
        return settings.mode == "full" and any(prefix in given for prefix in DEFAULT_ROUTES)

    def _set_link(self, a: str, b: str) -> None:
        for number in range(len(self._links[a, b])):
            self.set_wire(a, b, number)

    def _set_channel_cost(self, here: str, there: str, cost: int) -> None:
        """A cost belongs to an interface, so it changes toward all the neighbours there."""
        for wire in self._links[here, there]:
            for other in wire.interface.wires if wire.interface else ():
                if other is not wire:
                    other.cost = cost
                    change = SetCost(here, other.to.id, cost, one_way=True)
                    self.conditions.apply(change, self.topology)

    def _path(self, a: str, b: str) -> Path:
        if (a, b) not in self._paths:
            self._paths[a, b] = Path(self.rng)
            for wire in self._links[a, b]:
                wire.path = self._paths[a, b]
        return self._paths[a, b]

    def _starter(self, host: Host) -> Callable[[], None]:
        return lambda: None if host.id in self.conditions.nodes else self._revive(host)

    def _make_node(self, key: str) -> Node:
        node = Node(self.settings(key), self.now, self.rng)
        node.keys = self.keys
        if len(self.hosts) >= WORTH_POOLING:
            node.intern = self._pool.intern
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
        # On a cable, the multicast group and the far end are one address.
        address = wire.interface.group if wire.interface else wire.target
        if wire.carrier:
            add = node.add_interface if address.interface else node.add_peer
            if wire.kind == "wired" or is_released(node):
                add(address, wire.cost, self.now)
            else:
                add(address, wire.cost, self.now, wire.kind)
        elif address.interface:
            node.remove_interface(address.interface, self.now)
        else:
            node.remove_peer(address, self.now)

    def _step(self, host: Host, node: Node) -> None:
        now, deadline = self.now, node.deadline()
        if deadline <= now:
            node.tick(now)
            deadline = max(now, node.deadline())
        if deadline < host.timer:  # a timer that fires early finds nothing due and is set again
            host.timer = deadline
            heappush(self._queue, (deadline, next(self._order), host, None, None))
        self._send_all(host, node)
        if node.journal.events:
            for event in node.events():
                if self.on_event:
                    self.on_event(host, event)
        if self.on_step:
            self.on_step(host)

    def _send_all(self, host: Host, node: Node) -> None:
        for data, target in node.datagrams():
            if wire := host.wires.get(target):
                self._send(host, data, wire)
            else:
                self._multicast(host, data, target)

    def _multicast(self, host: Host, data: bytes, group: Address) -> None:
        for wire in host.groups[group].wires:
            if group.host != BEACON_GROUP or not is_released(wire.to.node):
                self._send(host, data, wire, multicast=True)

    def _send(self, host: Host, data: bytes, wire: Wire, multicast: bool = False) -> None:
        if self.on_send:
            self.on_send(host, data, wire)
        air, random = self.air, self.rng.random
        if wire.silent or (wire.loss and random() < wire.loss):
            return
        arrival = self.now + air.delay + air.jitter * random()
        if path := wire.path:
            if random() >= path.chance(self.now, multicast):
                return
            arrival += path.extra_delay(self.now)
        arrival = wire.busy_until = max(wire.busy_until, arrival)
        if air.duplicate and random() < air.duplicate:
            again = arrival + REORDER_BY * random()
            heappush(self._queue, (again, next(self._order), wire.to, data, wire.source))
        if air.reorder and random() < air.reorder:
            arrival += REORDER_BY * random()
        heappush(self._queue, (arrival, next(self._order), wire.to, data, wire.source))


def _with_gateways(
    settings: Callable[[str], Settings], gateways: Collection[str]
) -> Callable[[str], Settings]:
    def of(node: str) -> Settings:
        given = settings(node)
        if node not in gateways:
            return given
        return given._replace(prefixes=tuple(dict.fromkeys((*DEFAULT_ROUTES, *given.prefixes))))

    return of


def is_released(node: object) -> bool:
    """The core of another release knows no link types, and does not listen for beacons."""
    return node is not None and not isinstance(node, Node)
