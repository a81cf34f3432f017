"""Decides what the node announces: `announce`, and the kernel's routes that `redistribute` names.

A route is announced only while it can carry packets out of the mesh. That rules out the node's own
routes, those that deliver nothing, those over a link without carrier, and those whose gateway is a
neighbour, which would send the packets straight back.
"""

import asyncio
import socket
from collections.abc import Iterable
from ipaddress import ip_address

from meshnode.config import Config
from meshnode.prefixes import format_prefix, is_default, is_routable
from meshnode.protocol.limits import MAX_ANNOUNCED
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.kernel.interfaces import IFF_LOWER_UP, Device, read_devices
from meshnode.runtime.kernel.listener import FORWARDING_EVENTS, Listener
from meshnode.runtime.kernel.lookup import chosen_routes, shortened
from meshnode.runtime.kernel.netlink import Netlink, attributes
from meshnode.runtime.kernel.routes import PROTOCOL, RTA_DST, RTMSG, Gateway
from meshnode.values import MAIN_TABLE, Redistribution

GATHER = 0.05
"""Seconds from a change until the tables are read. A route is often deleted and added again."""

MAX_CANDIDATES = 4 * MAX_ANNOUNCED
"""Matching prefixes that are looked at, so that too wide a rule cannot fill the memory."""

ADDRESS_SIZES: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 16}


class Rules:
    """The `redistribute` settings, indexed so that a thousand cost little more than one."""

    def __init__(self, rules: Iterable[Redistribution]) -> None:
        self._longest: dict[bytes, int] = {}
        self._lengths: dict[tuple[int, int], set[int]] = {}  # of rules, by a route's shape
        for prefix, longest in rules:
            self._longest[prefix] = max(longest, self._longest.get(prefix, 0))
            for length in range(prefix[-1], longest + 1):
                self._lengths.setdefault((len(prefix) - 1, length), set()).add(prefix[-1])

    def match(self, body: bytes) -> bytes | None:
        """Return the prefix of a route's message, if a rule names it."""
        size, length = ADDRESS_SIZES.get(body[0], 0), body[1]
        if not (lengths := self._lengths.get((size, length))):
            return None
        prefix = attributes(body, RTMSG.size).get(RTA_DST, bytes(size)) + bytes([length])
        named = any(self._longest.get(shortened(prefix, n), -1) >= length for n in lengths)
        return prefix if named and is_routable(prefix) else None


class Redistributor:
    def __init__(self, driver: Driver, config: Config) -> None:
        self._driver = driver
        self._config = config
        self._kernel: tuple[Netlink, Listener] | None = None
        self._pending: asyncio.Handle | None = None
        self._announced: tuple[bytes, ...] | None = None
        self._routes: dict[bytes, tuple[Gateway, ...]] = {}
        self._gateways: set[Gateway] = set()  # of those routes
        self._devices: dict[int, Device] = {}
        self._inward: set[Gateway] = set()  # gateways that are neighbours, or were when last seen
        self._unread = False  # more routes match than were looked at
        self._revision = -1
        self._warnings: list[str] = []
        self._open()
        driver.watchers.append(self._node_changed)

    def configure(self, config: Config) -> None:
        former, self._config = self._config, config
        if (config.redistribute, config.route_table) != (former.redistribute, former.route_table):
            self._close_kernel()
            self._open()
        elif config.announce != former.announce:
            self._announce()

    def warnings(self) -> list[str]:
        return list(self._warnings)

    def close(self) -> None:
        self._driver.watchers.remove(self._node_changed)
        if self._pending:
            self._pending.cancel()
        self._close_kernel()

    def _open(self) -> None:
        rules = self._config.redistribute
        self._rules = Rules(rules)
        self._tables = dict.fromkeys([MAIN_TABLE, self._config.route_table])
        if rules:
            listener = Listener(
                FORWARDING_EVENTS,
                self._read,
                GATHER,
                tables=self._tables,
                longest=max(rule.longest for rule in rules),
                matters=self._candidate,
            )
            self._kernel = Netlink(), listener
        self._read()

    def _close_kernel(self) -> None:
        for part in self._kernel or ():
            part.close()
        self._kernel = None

    def _candidate(self, body: bytes) -> bytes | None:
        return None if body[5] == PROTOCOL else self._rules.match(body)

    def _read(self) -> None:
        seen = set(self._announced or ())

        def keep(body: bytes) -> bool:
            if (prefix := self._candidate(body)) is None:
                return False
            if len(seen) < MAX_CANDIDATES or is_default(prefix):
                seen.add(prefix)
            self._unread |= prefix not in seen
            return prefix in seen

        self._routes, self._unread = {}, False
        if self._kernel:
            netlink = self._kernel[0]
            self._devices = read_devices(netlink)
            for table in self._tables:
                for prefix, route in chosen_routes(netlink, table, keep).items():
                    if route.gateways and not self._has_carrier(self._routes.get(prefix, ())):
                        self._routes[prefix] = route.gateways
        self._gateways = {g for gateways in self._routes.values() for g in gateways if g.address}
        self._inward = (self._inward & self._gateways) | self._neighbours()
        self._announce()

    def _node_changed(self) -> None:
        if self._gateways and self._revision != self._driver.node.revision:
            self._revision = self._driver.node.revision
            if found := self._neighbours() - self._inward:
                self._inward |= found
                self._pending = self._pending or asyncio.get_running_loop().call_soon(self._later)

    def _later(self) -> None:
        self._pending = None
        self._announce()

    def _neighbours(self) -> set[Gateway]:
        """Return the gateways that have a neighbour's address."""
        known: set[tuple[bytes, str]] = set()  # "" stands for any interface
        for _, links, addresses in self._driver.node.adjacencies():
            known.update((ip_address(link.host).packed, link.interface) for link in links)
            for address in addresses:
                scoped = ip_address(address).is_link_local
                known.update((address, link.interface if scoped else "") for link in links)
        return {
            gateway
            for gateway in self._gateways
            if (device := self._devices.get(gateway.interface))
            and known & {(gateway.address, device.name), (gateway.address, "")}
        }

    def _has_carrier(self, gateways: Iterable[Gateway]) -> bool:
        devices = (self._devices.get(gateway.interface) for gateway in gateways)
        return any(device and device.flags & IFF_LOWER_UP for device in devices)

    def _announce(self) -> None:
        config, former = self._config, set(self._announced or ())
        routes = {p: gateways for p, gateways in self._routes.items() if p not in config.announce}
        inward = {p for p, gateways in routes.items() if not self._inward.isdisjoint(gateways)}
        cut = {p for p, gateways in routes.items() if not self._has_carrier(gateways)}
        usable = sorted(  # at the limit, a newcomer displaces nothing unless it is a default route
            routes.keys() - inward - cut, key=lambda p: (not is_default(p), p not in former, p)
        )
        fixed = tuple(dict.fromkeys(config.announce))
        room = MAX_ANNOUNCED - len(fixed)
        announced = (*fixed, *sorted(usable[:room]))
        self._warn(inward, cut - inward, usable[room:], {*routes, *fixed})
        if announced != self._announced:
            for verb, prefixes in (
                ("announcing", {*announced} - former - {*fixed}),
                ("withdrawing", former - {*announced}),
            ):
                if prefixes:
                    log.info("%s %s", verb, _some(prefixes))
            self._announced = announced
            self._driver.node.set_prefixes(announced, self._driver.clock())
            self._driver.flush()

    def _warn(
        self, inward: set[bytes], cut: set[bytes], excess: list[bytes], present: set[bytes]
    ) -> None:
        rules = self._config.redistribute
        absent = {prefix for prefix, longest in rules if longest == prefix[-1]} - present
        no_carrier = "the route's link has no carrier"
        if self._config.install_routes:
            no_carrier += (
                "; the kernel still prefers it to the mesh's route, "
                "unless the sysctl ignore_routes_with_linkdown is 1"
            )
        warnings = [
            f"not announcing {_some(prefixes)}: {cause}"
            for prefixes, cause in (
                (absent, "the kernel has no usable route"),
                (cut, no_carrier),
                (inward, "the route's gateway is a neighbour, so it leads back into the mesh"),
                (excess, f"a node can announce {MAX_ANNOUNCED} prefixes; narrow --redistribute"),
            )
            if prefixes
        ]
        if self._unread:
            warnings.append(
                f"--redistribute matches over {MAX_CANDIDATES} routes, and the rest are not read"
            )
        for text in warnings:
            if text not in self._warnings:
                log.warning("%s", text)
        self._warnings = warnings


def _some(prefixes: Iterable[bytes]) -> str:
    ordered = sorted(prefixes)
    more = f" and {len(ordered) - 3} more" if len(ordered) > 3 else ""
    return ", ".join(map(format_prefix, ordered[:3])) + more
