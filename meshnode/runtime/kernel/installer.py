"""Keeps the kernel's routes equal to the node's, and touches no route that it did not make.

A lost route lingers in the kernel for a few hellos. Most come back by the same next hop, so the
kernel is spared two changes, and packets flow as soon as the nodes near the failure have found a
way round. It cannot close a loop: the next hop was feasible, and feasibility distances only fall.
"""

import asyncio
import errno
from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address

from meshnode.config import Config
from meshnode.errors import NodeError
from meshnode.prefixes import accepts, format_prefix, parse_prefix
from meshnode.protocol import Address
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.kernel import routes as kernel
from meshnode.runtime.kernel.netlink import CREATE, EXCLUSIVE, REPLACE, Message, Netlink
from meshnode.runtime.kernel.routes import METRIC, PROTOCOL, RTM_DELROUTE, RTM_NEWROUTE, Gateway

AUDIT = 30.0
"""Seconds between checks that nobody has removed or changed our routes."""

RETRY = 2.0
MAX_GATEWAYS = 32
"""Next hops per kernel route, so that a request stays small."""


class Installer:
    def __init__(self, driver: Driver, config: Config) -> None:
        self._driver = driver
        self._config = config
        self._table = config.route_table
        self._netlink = Netlink()
        self._prefixes: dict[str, tuple[bytes, ...]] = {}  # accepted, by origin
        self._origins: dict[bytes, list[str]] = {}
        self._contested: set[bytes] = set()  # prefixes with several origins
        self._installed: dict[bytes, tuple[Gateway, ...]] = {}
        self._lingering: dict[str, float] = {}  # until when, by lost origin, soonest first
        self._expiry: asyncio.TimerHandle | None = None
        self._filter = lru_cache(maxsize=4096)(self._filter_uncached)
        self._gateways = lru_cache(maxsize=1024)(self._gateways_uncached)
        self._revision = -1
        self._timer: asyncio.TimerHandle | None = None
        self._audit_at = 0.0
        self._check_permission()
        self.audit()
        _warn_unless_forwarding(config)
        driver.watchers.append(self._follow)

    def audit(self) -> None:
        """Read our routes back, and put right what differs. This clears what a crash left."""
        self._plan_audit(AUDIT, replace=True)
        self._gateways.cache_clear()  # interfaces may have new indexes
        former = self._installed
        self._installed = {
            route.prefix: _as_asked(route.gateways, former.get(route.prefix, ()))
            for route in kernel.read_routes(self._netlink, self._table)
            if route.protocol == PROTOCOL and route.metric == METRIC
        }
        self._write({*self._installed, *self._origins})

    def close(self) -> None:
        self._driver.watchers.remove(self._follow)
        self._origins.clear()
        self.audit()
        for timer in filter(None, (self._timer, self._expiry)):
            timer.cancel()
        self._netlink.close()

    def _plan_audit(self, delay: float, replace: bool = False) -> None:
        at = self._driver.now + delay
        if replace or at < self._audit_at:
            if self._timer:
                self._timer.cancel()
            self._audit_at = at
            self._timer = asyncio.get_running_loop().call_later(delay, self.audit)

    def _check_permission(self) -> None:
        request = (RTM_DELROUTE, 0, kernel.route_body(parse_prefix("127.0.0.1/32"), self._table))
        if isinstance(self._netlink.execute([request]).get(0), PermissionError):
            self._netlink.close()
            raise NodeError("--install-routes needs root or the capability CAP_NET_ADMIN")

    def _follow(self) -> None:
        node = self._driver.node
        if node.revision == self._revision:
            return
        self._revision = node.revision
        changed = set(self._contested)  # the nearest origin can change while next hops do not
        for origin in node.moved():
            if node.way_to(origin):
                self._lingering.pop(origin, None)
                former, prefixes = self._prefixes.get(origin, ()), self._accepted(origin)
                if prefixes != former:
                    self._reassign(origin, prefixes)
                changed.update(former, prefixes)
            elif origin in self._prefixes and origin not in self._lingering:
                self._lingering[origin] = self._driver.now + node.settings.timing.linger
        if changed:
            self._write(changed)
        if self._lingering and self._expiry is None:
            self._expire()

    def _expire(self) -> None:
        now, self._expiry = self._driver.clock(), None
        changed: set[bytes] = set()
        for origin, until in list(self._lingering.items()):
            if until > now:
                self._expiry = asyncio.get_running_loop().call_later(until - now, self._expire)
                break
            del self._lingering[origin]
            changed.update(self._prefixes[origin])
            self._reassign(origin, ())
        self._write(changed)

    def _accepted(self, origin: str) -> tuple[bytes, ...]:
        return self._filter(self._driver.node.prefixes_of(origin) or ())

    def _filter_uncached(self, prefixes: tuple[bytes, ...]) -> tuple[bytes, ...]:
        config = self._config
        accepted = [
            p for p in dict.fromkeys(prefixes) if accepts(p, config.accept, config.accept_default)
        ]
        self._driver.node.journal.counters["prefixes_filtered"] += len(set(prefixes)) - len(
            accepted
        )
        return tuple(prefix for prefix in accepted if prefix not in config.announce)

    def _reassign(self, origin: str, prefixes: tuple[bytes, ...]) -> None:
        for prefix in self._prefixes.pop(origin, ()):
            self._origins[prefix].remove(origin)
            if len(self._origins[prefix]) < 2:
                self._contested.discard(prefix)
            if not self._origins[prefix]:
                del self._origins[prefix]
        if prefixes:
            self._prefixes[origin] = prefixes
        for prefix in prefixes:
            self._origins.setdefault(prefix, []).append(origin)
            if len(self._origins[prefix]) > 1:
                self._contested.add(prefix)

    def _wanted(self, prefix: bytes) -> tuple[Gateway, ...]:
        """Return the next hops toward the nearest nodes that announce the prefix."""
        origins = self._origins.get(prefix)
        if not origins:
            return ()
        routes = [way for origin in origins if (way := self._driver.node.way_to(origin))]
        if not routes:
            return self._installed.get(prefix, ())
        if len(routes) > 1:
            nearest = min(route.distance for route in routes)
            routes = [route for route in routes if route.distance == nearest]
        addresses = tuple([hop for route in routes for hop in route.next_hops])
        gateways = self._gateways(addresses, len(prefix) - 1)
        if not gateways:
            self._complain(prefix, "its next hop is on loopback, or IPv4 under an IPv6 prefix")
        return gateways

    def _gateways_uncached(self, addresses: tuple[Address, ...], size: int) -> tuple[Gateway, ...]:
        indexes = self._driver.udp.indexes
        gateways = {
            Gateway(host.packed, indexes.get(address.interface, 0))
            for address in addresses
            if len((host := ip_address(address.host)).packed) >= size  # no IPv6 over IPv4
            and not host.is_loopback
            and (not address.interface or address.interface in indexes)
        }
        return tuple(sorted(gateways)[:MAX_GATEWAYS])

    def _write(self, prefixes: Iterable[bytes]) -> None:
        changed: list[bytes] = []
        requests: list[Message] = []
        for prefix in prefixes:
            wanted, installed = self._wanted(prefix), self._installed.get(prefix)
            if wanted and wanted != installed:
                flags = CREATE | (EXCLUSIVE if installed is None else REPLACE)
                requests.append(
                    (RTM_NEWROUTE, flags, kernel.route_body(prefix, self._table, wanted))
                )
                self._installed[prefix] = wanted
                changed.append(prefix)
            elif not wanted and installed is not None:
                requests.append((RTM_DELROUTE, 0, kernel.route_body(prefix, self._table)))
                del self._installed[prefix]
                changed.append(prefix)
        self._driver.node.journal.counters["kernel_changes"] += len(requests)
        for position, error in self._netlink.execute(requests).items():
            if error.errno != errno.ESRCH:  # the kernel deletes routes over a dead link itself
                if requests[position][1] & EXCLUSIVE:
                    del self._installed[changed[position]]
                self._complain(changed[position], str(error.strerror))
                self._plan_audit(RETRY)

    def _complain(self, prefix: bytes, cause: str) -> None:
        text = f"cannot install the route to {format_prefix(prefix)}: {cause}"
        self._driver.node.journal.refuse("kernel_errors", text, self._driver.clock())


def _as_asked(found: tuple[Gateway, ...], asked: tuple[Gateway, ...]) -> tuple[Gateway, ...]:
    """The kernel fills in the interface of a gateway that was given without one."""
    unplaced = {gateway.address for gateway in asked if not gateway.interface}
    return tuple(sorted(Gateway(g.address, 0) if g.address in unplaced else g for g in found))


def _warn_unless_forwarding(config: Config) -> None:
    switches = {5: "net.ipv4.ip_forward", 17: "net.ipv6.conf.all.forwarding"}
    for size in sorted({len(prefix) for prefix in config.announce} or switches):
        try:
            with open("/proc/sys/" + switches[size].replace(".", "/")) as file:
                if file.read().strip() == "0":
                    log.warning(
                        "forwarding is off; to carry traffic: sysctl -w %s=1", switches[size]
                    )
        except OSError:
            pass
