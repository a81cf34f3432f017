"""Decides what the node announces: `announce`, and the kernel's routes that `redistribute` names.

A route is announced only while it can carry packets out of the mesh. That rules out the node's own
routes, those that deliver nothing, those over a link without carrier, and those whose gateway is a
neighbour, which would send the packets straight back.
"""

import asyncio
from collections.abc import Iterable
from ipaddress import ip_address

from meshnode.config import Config
from meshnode.errors import NodeError
from meshnode.prefixes import format_prefix, is_default
from meshnode.protocol.limits import MAX_ANNOUNCED
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.kernel.candidates import MAX_CANDIDATES, Candidates, Rules, read_candidates
from meshnode.runtime.kernel.listener import FORWARDING_EVENTS, Listener
from meshnode.runtime.kernel.routes import Gateway
from meshnode.values import MAIN_TABLE

GATHER = 0.05
"""Seconds from a change until the tables are read. A route is often deleted and added again."""

SLOW = 0.1
"""Seconds of reading beyond which a thread does it, as beside a full Internet table."""


class Redistributor:
    def __init__(self, driver: Driver, config: Config) -> None:
        self._driver = driver
        self._config = config
        self._listener: Listener | None = None
        self._reading: asyncio.Task[None] | None = None
        self._stale = False  # the kernel has changed since that reading began
        self._pending: asyncio.Handle | None = None
        self._announced: tuple[bytes, ...] | None = None
        self._found = Candidates({}, {})
        self._gateways: set[Gateway] = set()  # of those routes
        self._inward: set[Gateway] = set()  # gateways that are neighbours, or were when last seen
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
            self._listener = Listener(
                FORWARDING_EVENTS,
                self._read,
                GATHER,
                tables=self._tables,
                longest=max(rule.longest for rule in rules),
                matters=self._rules.match,
            )
            self._read()
        else:
            self._take(Candidates({}, {}))

    def _close_kernel(self) -> None:
        if self._listener:
            self._listener.close()
        if self._reading:
            self._reading.cancel()
        self._listener = self._reading = None

    def _read(self) -> None:
        if self._reading or self._found.seconds > SLOW:
            self._stale = True
            self._reading = self._reading or asyncio.create_task(self._read_in_thread())
        else:
            self._take(read_candidates(self._rules, self._tables, self._announced or ()))

    async def _read_in_thread(self) -> None:
        while self._stale:
            self._stale = False
            question = self._rules, self._tables, self._announced or ()
            try:
                self._take(await asyncio.to_thread(read_candidates, *question))
            except (OSError, NodeError) as error:
                log.warning("cannot read the kernel's routes: %s", error)
                self._stale = True
            if self._stale:  # endless changes get half of a core at most
                await asyncio.sleep(self._found.seconds)
        self._reading = None

    def _take(self, found: Candidates) -> None:
        self._found = found
        self._gateways = {g for gateways in found.routes.values() for g in gateways if g.address}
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
            if (device := self._found.devices.get(gateway.interface))
            and known & {(gateway.address, device.name), (gateway.address, "")}
        }

    def _announce(self) -> None:
        config, former = self._config, set(self._announced or ())
        routes = {p: way for p, way in self._found.routes.items() if p not in config.announce}
        inward = {p for p, gateways in routes.items() if not self._inward.isdisjoint(gateways)}
        cut = {p for p in routes if not self._found.has_carrier(p)}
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
        if self._found.partial:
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
