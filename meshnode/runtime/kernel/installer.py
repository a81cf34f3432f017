"""Keeps the kernel's routes equal to the node's forwarding table, and touches no other route.

protocol/forwarding.py decides what the table holds. This writes the differences, in one batch for
each step of the node, and reads the routes back whenever someone else may have changed them.
"""

import asyncio
import errno
import socket
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import lru_cache, partial
from ipaddress import ip_address

from meshnode.config import Config
from meshnode.errors import NodeError
from meshnode.prefixes import accepts, format_prefix, is_default, parse_prefix
from meshnode.protocol.forwarding import Forwarding, Hops
from meshnode.protocol.settings import NEVER
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.kernel import own_routes
from meshnode.runtime.kernel.listener import LINK_EVENTS, ROUTE_EVENTS, Listener
from meshnode.runtime.kernel.netlink import Message, Netlink
from meshnode.runtime.kernel.own_routes import THROW, UNREACHABLE, Entry
from meshnode.runtime.kernel.routes import PROTOCOL, RTM_DELROUTE, Gateway, route_body
from meshnode.values import MAIN_TABLE

AUDIT = 30.0
"""Seconds between checks for changes that the kernel did not announce."""

RETRY = 2.0
MAX_GATEWAYS = 32
"""Next hops per kernel route, so that a request stays small."""

GATHER = (0.1, 0.002)
"""Seconds from a change of our routes, and of a link, to the audit.

`ip route flush` goes on until it finds the table empty, so it gets time to finish.
"""

AUDIT_SHARE, MAX_GATHER = 0.1, 0.5
"""While changes keep coming, they are gathered until audits take this share of the time."""

FORWARDING = {5: "net.ipv4.ip_forward", 17: "net.ipv6.conf.all.forwarding"}
"""By the size of a prefix."""


class Installer:
    def __init__(self, driver: Driver, config: Config) -> None:
        self._driver = driver
        self._config = config
        self._table = config.route_table
        check_permission(self._table)
        self._netlink = Netlink()
        self._forwarding = Forwarding(driver.node, _filter(config))
        self._installed: dict[bytes, Entry] = {}
        self._sources: dict[int, bytes] = {}
        self._sources_of: frozenset[bytes] = frozenset()
        self._route = lru_cache(maxsize=1024)(self._route_uncached)
        self._timer: asyncio.TimerHandle | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._audit_at = self._expiry_at = NEVER
        self._listeners = self._listen()
        self._forwarding.update(driver.clock())
        if driver.node.network_size > 1:  # it was resumed, and its neighbours noticed nothing
            self._forwarding.hold(own_routes.read(self._netlink, self._table)[0], driver.now)
        self.audit()
        driver.before_sending = self._follow
        self._follow()
        for text in _forwarding_off({len(prefix) for prefix in config.announce} or FORWARDING):
            log.warning("%s", text)

    def configure(self, config: Config) -> None:
        """Apply other filters or another table. Routes that stay the same are not touched."""
        former, self._config = self._config, config
        if (config.accept, config.accept_default) != (former.accept, former.accept_default):
            self._forwarding.set_filter(_filter(config))
            self._follow()
        if config.route_table != self._table:
            table, self._table, self._installed = self._table, config.route_table, {}
            for listener in self._listeners:
                listener.close()
            self._listeners = self._listen()
            self.audit()
            own_routes.remove_all(self._netlink, table)

    def audit(self) -> None:
        """Read our routes back, and put right what differs. This clears what a crash left."""
        self._plan_audit(AUDIT, replace=True)
        self._choose_sources()
        self._route.cache_clear()  # interfaces may have new indexes
        former, (found, strays) = self._installed, own_routes.read(self._netlink, self._table)
        self._netlink.execute(strays)
        self._installed = {p: _as_asked(entry, self._wanted(p)) for p, entry in found.items()}
        harmed = [p for p, entry in former.items() if self._installed.get(p) != entry]
        self._write({*self._installed, *self._forwarding.table})
        if restored := [p for p in harmed if self._installed.get(p) == former[p]]:
            text = (
                f"put back {len(restored)} route(s) that had been removed or changed, "
                f"such as {format_prefix(restored[0])}"
            )
            journal = self._driver.node.journal
            journal.counters["routes_restored"] += len(restored)
            journal.log("warning", text, self._driver.clock())

    def warnings(self) -> list[str]:
        return _forwarding_off({len(p) for p in (*self._forwarding.table, *self._forwarding.own)})

    def close(self, keep: bool = False) -> None:
        """With `keep`, the routes stay for the next Installer to adopt."""
        if self._driver.before_sending != self._follow:
            return
        self._driver.before_sending = None
        for listener in self._listeners:
            listener.close()
        for timer in filter(None, (self._timer, self._expiry)):
            timer.cancel()
        if not keep:
            own_routes.remove_all(self._netlink, self._table)
        self._netlink.close()

    def _listen(self) -> list[Listener]:
        """IPv4 routes go unannounced with their interface or their source address."""
        routes = Listener(
            ROUTE_EVENTS,
            self._disturbed,
            GATHER[0],
            tables=[self._table],
            ignore=self._netlink,
            matters=lambda body: body[5] == PROTOCOL,
        )
        return [routes, Listener(LINK_EVENTS, self._disturbed, GATHER[1])]

    def _disturbed(self) -> None:
        start = self._driver.clock()
        self.audit()
        pause = (self._driver.clock() - start) / AUDIT_SHARE
        for listener, least in zip(self._listeners, GATHER, strict=True):
            listener.gather = min(max(pause, least), MAX_GATHER)
        self._driver.flush()  # which writes the log

    def _plan_audit(self, delay: float, replace: bool = False) -> None:
        at = self._driver.now + delay
        if replace or at < self._audit_at:
            if self._timer:
                self._timer.cancel()
            self._audit_at = at
            self._timer = asyncio.get_running_loop().call_later(delay, self.audit)

    def _follow(self) -> None:
        forwarding, now = self._forwarding, self._driver.now
        changed = forwarding.update(now)
        if forwarding.own is not self._sources_of and self._choose_sources():
            changed.update(forwarding.table)
        if changed:
            self._write(changed)
        if (due := forwarding.deadline()) < self._expiry_at:
            if self._expiry:
                self._expiry.cancel()
            self._expiry_at = due
            self._expiry = asyncio.get_running_loop().call_later(due - now, self._expire)

    def _expire(self) -> None:
        self._expiry_at = NEVER
        self._driver.clock()
        self._follow()

    def _choose_sources(self) -> bool:
        """Return whether they changed."""
        former, own = self._sources, self._forwarding.own
        self._sources_of = own
        self._sources = own_routes.sources(self._netlink, own, self._config.announce)
        if self._sources != former:
            self._route.cache_clear()
        return self._sources != former

    def _wanted(self, prefix: bytes) -> Entry | None:
        hops = self._forwarding.table.get(prefix)
        if hops is None:
            return None
        if not hops:
            # The routes to the node's own networks are in the main table.
            elsewhere = self._table != MAIN_TABLE and prefix in self._forwarding.own
            return THROW if elsewhere else UNREACHABLE
        if route := self._route(hops, len(prefix)):
            return route
        self._complain(prefix, "its next hop is on loopback, or IPv4 under an IPv6 prefix")
        return None

    def _route_uncached(self, hops: Hops, size: int) -> Entry | None:
        gateways, vanished = set(), False
        for hop in hops:
            host = ip_address(hop.host)
            if len(host.packed) >= size - 1 and not host.is_loopback:  # no IPv6 over IPv4
                try:
                    gateways.add(Gateway(host.packed, self._index(hop.interface)))
                except OSError:
                    vanished = True
        if not gateways:
            return UNREACHABLE if vanished else None
        return own_routes.via(tuple(sorted(gateways)[:MAX_GATEWAYS]), self._sources.get(size, b""))

    def _index(self, interface: str) -> int:
        """A resumed node has routes before its interfaces are read."""
        if not interface:
            return 0
        return self._driver.udp.indexes.get(interface) or socket.if_nametoindex(interface)

    def _write(self, prefixes: Iterable[bytes]) -> None:
        """A new route goes in before the one that it relieves comes out."""
        additions: list[Message] = []
        removals: list[Message] = []
        added: list[tuple[bytes, Entry | None]] = []
        for prefix in prefixes:
            wanted, installed = self._wanted(prefix), self._installed.get(prefix)
            if wanted == installed:
                continue
            replaces = bool(wanted and installed and wanted.metric == installed.metric)
            if wanted:
                additions.append(own_routes.add(prefix, self._table, wanted, replaces))
                added.append((prefix, installed if replaces else None))
                self._installed[prefix] = wanted
            else:
                del self._installed[prefix]
            if installed and not replaces:
                removals.append(own_routes.remove(prefix, self._table, installed))
        self._driver.node.journal.counters["kernel_changes"] += len(additions) + len(removals)
        # A removal fails if the kernel has deleted the route itself, as it does over a dead link.
        errors = self._netlink.execute(additions + removals)
        if refused := [(*added[at], error) for at, error in errors.items() if at < len(added)]:
            self._make_do(refused)

    def _make_do(self, refused: list[tuple[bytes, Entry | None, OSError]]) -> None:
        """A prefix whose route the kernel refuses must not follow a covering route meanwhile."""
        self._plan_audit(RETRY)
        stopgaps = []
        for prefix, remaining, error in refused:
            wanted = self._installed.pop(prefix)
            if error.errno != errno.ENETDOWN:  # the node is about to hear of that
                self._complain(prefix, str(error.strerror))
            if remaining:
                self._installed[prefix] = remaining
            elif wanted.gateways and error.errno != errno.EEXIST and not is_default(prefix):
                self._installed[prefix] = UNREACHABLE
                stopgaps.append(own_routes.add(prefix, self._table, UNREACHABLE, False))
        self._netlink.execute(stopgaps)

    def _complain(self, prefix: bytes, cause: str) -> None:
        text = f"cannot install the route to {format_prefix(prefix)}: {cause}"
        self._driver.node.journal.refuse("kernel_errors", text, self._driver.clock())


def check_permission(table: int) -> None:
    request = (RTM_DELROUTE, 0, route_body(parse_prefix("127.0.0.1/32"), table))
    with closing(Netlink()) as netlink:
        if isinstance(netlink.execute([request]).get(0), PermissionError):
            raise NodeError("--install-routes needs root or the capability CAP_NET_ADMIN")


def _filter(config: Config) -> Callable[[bytes], bool]:
    return partial(accepts, accept=config.accept, accept_default=config.accept_default)


def _as_asked(found: Entry, asked: Entry | None) -> Entry:
    """The kernel fills in the interface of a gateway that was given without one."""
    if asked is None or found == asked:
        return asked or found
    unplaced = {gateway.address for gateway in asked.gateways if not gateway.interface}
    gateways = (Gateway(g.address, 0) if g.address in unplaced else g for g in found.gateways)
    found = found._replace(gateways=tuple(sorted(gateways)))
    return asked if found == asked else found


def _forwarding_off(sizes: Iterable[int]) -> list[str]:
    texts = []
    for switch in (FORWARDING[size] for size in sorted(sizes)):
        try:
            with open("/proc/sys/" + switch.replace(".", "/")) as file:
                if file.read().strip() == "0":
                    texts.append(f"forwarding is off; to carry traffic: sysctl -w {switch}=1")
        except OSError:
            pass
    return texts
