"""Every namespace's IPv6 routes over time, from the kernel's own notifications."""

import select
import socket
import time
from collections import deque
from typing import NamedTuple

from cluster.backends.wiring import Wiring
from meshnode.runtime.kernel import routes as kernel
from meshnode.runtime.kernel.netlink import Netlink, messages
from meshnode.values import MAIN_TABLE

IPV6_ROUTE_EVENTS = 0x400
SO_RCVBUFFORCE = 33

LULL = 0.5
BACKLOG = 12.0
"""Notifications are timed at once, but decoded only in a lull or when they are this old, so that
the scorer takes little processor time from the daemon that it is timing."""


class Change(NamedTuple):
    time: float
    node: str
    destination: str
    next_hops: frozenset[str]


class RouteWatch:
    lull, backlog = LULL, BACKLOG

    def __init__(self, wiring: Wiring) -> None:
        self.changes: list[Change] = []
        self.last_event = time.monotonic()
        self._owners = {wiring.plan.ipv6(n).packed + b"\x80": n for n in wiring.topology.nodes}
        self._raw: deque[tuple[float, str, bytes]] = deque()
        self._tables: dict[tuple[str, str], dict[int, frozenset[str]]] = {}  # by metric
        self._listeners: dict[int, tuple[str, Netlink]] = {}
        self._askers: dict[str, Netlink] = {}
        self._neighbours: dict[str, dict[int, str]] = {}
        self._poll = select.epoll()

        def enter(node: str) -> None:
            listener, self._askers[node] = Netlink(IPV6_ROUTE_EVENTS), Netlink()
            listener.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
            self._listeners[listener.socket.fileno()] = node, listener
            self._poll.register(listener.socket, select.EPOLLIN)
            self._neighbours[node] = {
                socket.if_nametoindex(wiring.interface(n)): n for n in wiring.topology.costs[node]
            }

        wiring.in_each(wiring.topology.nodes, enter)

    @property
    def known_until(self) -> float:
        """Every notification from before this time has been decoded."""
        return self._raw[0][0] if self._raw else time.monotonic()

    def listen(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            due = self._raw and (
                now - self.last_event > self.lull or now - self._raw[0][0] > self.backlog
            )
            for descriptor, _ in self._poll.poll(0 if due else min(end - now, 0.1)):
                node, listener = self._listeners[descriptor]
                self.last_event = time.monotonic()
                self._raw.extend((self.last_event, node, data) for data in listener.waiting())
            for _ in range(min(len(self._raw), 50) if due else 0):
                self._decode(*self._raw.popleft())
            if not due:
                time.sleep(0.005)  # times are good to this, and the scorer wakes far less

    def catch_up(self) -> None:
        while self._raw:
            self._decode(*self._raw.popleft())

    def next_hops(self, node: str, destination: str) -> frozenset[str]:
        table = self._tables.get((node, destination))
        return table[min(table)] if table else frozenset()

    def agrees_with_kernels(self) -> bool:
        """Whether the notifications added up to what a fresh dump of each table shows."""
        return self._dump() == {key: table for key, table in self._tables.items() if table}

    def reread(self) -> None:
        """Start from a fresh dump, as the kernel drops and revives next hops without notice."""
        self.catch_up()
        self._tables = self._dump()

    def _dump(self) -> dict[tuple[str, str], dict[int, frozenset[str]]]:
        dumped: dict[tuple[str, str], dict[int, frozenset[str]]] = {}
        for node, netlink in self._askers.items():
            for route in kernel.read_routes(netlink, MAIN_TABLE):
                if self._owners.get(route.prefix, node) != node:
                    table = dumped.setdefault((node, self._owners[route.prefix]), {})
                    table[route.metric] = self._hops(node, route)
        return dumped

    def close(self) -> None:
        self._poll.close()
        for netlink in (*self._askers.values(), *(n for _, n in self._listeners.values())):
            netlink.close()

    def _hops(self, node: str, route: kernel.KernelRoute) -> frozenset[str]:
        return frozenset(self._neighbours[node][gateway.interface] for gateway in route.gateways)

    def _decode(self, when: float, node: str, data: bytes) -> None:
        for kind, _, body in messages(data):
            route = kernel.parse_route(body, MAIN_TABLE)
            if route is None or (destination := self._owners.get(route.prefix, node)) == node:
                continue
            table, hops = self._tables.setdefault((node, destination), {}), self._hops(node, route)
            if kind == kernel.RTM_NEWROUTE:
                table[route.metric] = hops
            elif left := table.pop(route.metric, frozenset()) - hops:
                table[route.metric] = left
            self.changes.append(Change(when, node, destination, self.next_hops(node, destination)))
