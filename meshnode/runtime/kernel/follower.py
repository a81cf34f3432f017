"""Reads the routes that another daemon puts into the kernel, in terms of nodes. It writes none."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable
from ipaddress import ip_address
from typing import Any

from meshnode.prefixes import is_default
from meshnode.runtime.driver import Driver
from meshnode.runtime.kernel.interfaces import read_devices
from meshnode.runtime.kernel.listener import FORWARDING_EVENTS, Listener
from meshnode.runtime.kernel.listener import ROUTE_EVENTS as ROUTE_EVENTS
from meshnode.runtime.kernel.lookup import chosen_routes, covering_route
from meshnode.runtime.kernel.netlink import Netlink
from meshnode.runtime.kernel.routes import Gateway, KernelRoute

GATHER = 0.3
"""Seconds from a change until the table is read. A daemon changes many routes in a row."""


class Follower:
    def __init__(self, driver: Driver, table: int) -> None:
        self._driver = driver
        self._shares: dict[str, dict[str, float]] = {}
        self._table = table
        self._loop = asyncio.get_running_loop()
        self._netlink = Netlink()
        self._listener = Listener(FORWARDING_EVENTS, self._kernel_changed, GATHER, tables=[table])
        self._timer: asyncio.TimerHandle | None = None
        self._routes: dict[bytes, KernelRoute] | None = None  # None: read them again
        self._names: dict[int, str] = {}
        self._prefixes: dict[str, tuple[bytes, ...]] = {}
        self._seen = (-1, -1)
        self._no_route: list[str] = []
        self._no_prefix: list[str] = []
        self._foreign: list[str] = []
        self._refresh()
        driver.watchers.append(self._node_changed)

    def report(self) -> dict[str, Any]:
        return {
            "table": self._table,
            "next_hops": {key: sorted(s) for key, s in sorted(self._shares.items())},
            "no_route": self._no_route,
            "no_prefix": self._no_prefix,
            "foreign_next_hops": self._foreign,
            "loops": self._driver.node.followed_loops,
        }

    def warnings(self) -> list[str]:
        return [
            f"{text}: {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}"
            for text, names in (
                ("the kernel's routes loop toward", self._driver.node.followed_loops),
                ("the kernel has no route to", self._no_route),
                ("routed_load leaves out nodes that announce no prefix", self._no_prefix),
                ("next hops that run no meshnode", self._foreign),
            )
            if names
        ]

    def close(self) -> None:
        self._driver.watchers.remove(self._node_changed)
        if self._timer:
            self._timer.cancel()
        self._listener.close()
        self._netlink.close()

    def _kernel_changed(self) -> None:
        self._routes = None
        self._refresh()

    def _node_changed(self) -> None:
        node = self._driver.node
        if (seen := (node.revision, node.adjacency_revision)) == self._seen:
            return
        changed, self._seen = seen[1] != self._seen[1], seen
        for key in node.moved():
            former = self._prefixes.pop(key, None)
            if node.way_to(key) and (prefixes := node.prefixes_of(key)) is not None:
                self._prefixes[key] = prefixes
            changed |= self._prefixes.get(key) != former
        if changed:
            self._soon()

    def _soon(self) -> None:
        self._timer = self._timer or self._loop.call_later(GATHER, self._refresh)

    def _refresh(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        if self._routes is None:
            self._routes = self._read_kernel()
        routes, neighbour_at = self._routes, self._neighbour_finder()
        announced = Counter(p for prefixes in self._prefixes.values() for p in set(prefixes))
        announced.update(self._driver.node.prefixes_of(self._driver.node.id) or ())
        self._no_route, self._no_prefix, foreign = [], [], set()
        self._shares = {}
        for key, prefixes in sorted(self._prefixes.items()):
            own = [p for p in prefixes if announced[p] == 1 and not is_default(p)]
            gateways = _gateways(own, routes)
            if not gateways:
                (self._no_route if own else self._no_prefix).append(key)
            shares: dict[str, float] = {}
            for gateway in gateways:
                if neighbour := neighbour_at(gateway, key):
                    shares[neighbour] = shares.get(neighbour, 0) + 1 / len(gateways)
                else:
                    foreign.add(self._describe(gateway))
            self._shares[key] = shares
        self._foreign = sorted(foreign)
        self._driver.node.follow(self._shares, self._driver.clock())
        self._driver.flush()

    def _read_kernel(self) -> dict[bytes, KernelRoute]:
        devices = read_devices(self._netlink).values()
        self._names = {device.index: device.name for device in devices}
        addresses = {address[:-1] for device in devices for address in device.addresses}
        self._driver.node.set_addresses([a for a in addresses if not ip_address(a).is_loopback])
        return chosen_routes(self._netlink, self._table)

    def _neighbour_finder(self) -> Callable[[Gateway, str], str | None]:
        """Return what names the neighbour at a gateway, on the way to a destination."""
        by_address: dict[tuple[bytes, str], str] = {}  # "" stands for any interface
        by_interface: dict[str, set[str]] = {}
        for key, links, addresses in self._driver.node.adjacencies():
            interfaces = {link.interface for link in links}
            for address in addresses:
                for name in interfaces if ip_address(address).is_link_local else [""]:
                    by_address[address, name] = key
            for link in links:
                by_address[ip_address(link.host).packed, link.interface] = key
                by_interface.setdefault(link.interface, set()).add(key)

        def find(gateway: Gateway, destination: str) -> str | None:
            name = self._names.get(gateway.interface, "")
            if gateway.address:
                return by_address.get((gateway.address, name)) or by_address.get(
                    (gateway.address, "")
                )
            there = by_interface.get(name, set())  # a route to a device, as over a tunnel
            if destination in there or destination in by_interface.get("", ()):
                return destination
            return next(iter(there)) if len(there) == 1 else None

        return find

    def _describe(self, gateway: Gateway) -> str:
        name = self._names.get(gateway.interface, "?")
        return f"{ip_address(gateway.address)}%{name}" if gateway.address else name


def _gateways(prefixes: Iterable[bytes], routes: dict[bytes, KernelRoute]) -> tuple[Gateway, ...]:
    """Return the way to the first prefix with a route of its own, or else with a covering one."""
    uncovered = []
    for prefix in prefixes:
        if prefix not in routes:
            uncovered.append(prefix)
        elif routes[prefix].gateways:
            return routes[prefix].gateways
    for prefix in uncovered:
        if (route := covering_route(prefix, routes)) and route.gateways:
            return route.gateways
    return ()
