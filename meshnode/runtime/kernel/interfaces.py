"""Follows the configured interfaces as they come, go, are renamed, and gain or lose carrier."""

import asyncio
import socket
import struct
from collections.abc import Callable
from fnmatch import fnmatchcase

from meshnode.prefixes import contains, parse_prefix
from meshnode.protocol import LinkType
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.kernel.listener import LINK_EVENTS as LINK_EVENTS
from meshnode.runtime.kernel.listener import Listener
from meshnode.runtime.kernel.netlink import Netlink, attributes
from meshnode.runtime.kernel.wireless import is_wireless
from meshnode.values import Interface, TypedInterface, is_pattern

RTM_GETLINK, RTM_GETADDR = 18, 22
IFINFO = struct.Struct("=BxHiII")  # family, type, index, flags, change
IFADDR = struct.Struct("=BBBBI")  # family, prefix length, flags, scope, index
IFLA_IFNAME, IFA_ADDRESS, IFA_LOCAL = 3, 1, 2
IFF_UP, IFF_LOWER_UP = 0x1, 0x10000
IFA_F_OPTIMISTIC, IFA_F_TENTATIVE = 0x04, 0x40
SCOPE_LINK = 253

RETRY = 1.0
"""Seconds until an interface that could not be joined is tried again."""

ALONE = 20
"""Hellos after which an interface on which nobody has been found earns a warning."""


class Device:
    def __init__(self, index: int, name: str, flags: int) -> None:
        self.index = index
        self.name = name
        self.flags = flags
        self.link_local = False
        self.addresses: list[bytes] = []
        """As prefixes of full length."""

    @property
    def trouble(self) -> str | None:
        if not self.flags & IFF_UP:
            return "is down"
        if not self.flags & IFF_LOWER_UP:
            return "has no carrier"
        return None if self.link_local else "has no IPv6 link-local address yet"

    def matches(self, wanted: str) -> bool:
        if "/" not in wanted:
            return self.name == wanted or (is_pattern(wanted) and fnmatchcase(self.name, wanted))
        subnet = parse_prefix(wanted)
        return any(contains(subnet, address) for address in self.addresses)


def read_devices(netlink: Netlink) -> dict[int, Device]:
    devices = {}
    for body in netlink.dump(RTM_GETLINK, bytes(IFINFO.size)):
        _, _, index, flags, _ = IFINFO.unpack_from(body)
        name = attributes(body, IFINFO.size)[IFLA_IFNAME].rstrip(b"\0").decode(errors="replace")
        devices[index] = Device(index, name, flags)
    for body in netlink.dump(RTM_GETADDR, bytes(IFADDR.size)):
        family, _, flags, scope, index = IFADDR.unpack_from(body)
        found = attributes(body, IFADDR.size)
        if index in devices and (address := found.get(IFA_LOCAL) or found.get(IFA_ADDRESS)):
            devices[index].addresses.append(address + bytes([8 * len(address)]))
            usable = not flags & IFA_F_TENTATIVE or flags & IFA_F_OPTIMISTIC
            if family == socket.AF_INET6 and scope == SCOPE_LINK and usable:
                devices[index].link_local = True
    return devices


class Interfaces:
    def __init__(
        self,
        driver: Driver,
        wanted: tuple[Interface | TypedInterface, ...],
        on_change: Callable[[], None],
    ) -> None:
        self._driver = driver
        self._on_change = on_change
        self._loop = asyncio.get_running_loop()
        self._wanted: dict[str, Interface | TypedInterface] = {}  # the first that matches counts
        self._costs: dict[str, int] = {}  # set by command: for a setting, or for one interface
        self._in_use: dict[str, tuple[int, str]] = {}  # by name: the index, and how it was named
        self._given: dict[str, tuple[int, LinkType | None]] = {}  # the cost and type in force
        self._searching: dict[str, asyncio.TimerHandle] = {}  # nobody has been found on these
        self._alone: set[str] = set()  # and on these for too long
        self._revision = -1
        self._troubles: dict[str, str | None] = {}
        self._retry: asyncio.TimerHandle | None = None
        self._netlink, self._listener = Netlink(), Listener(LINK_EVENTS, self._refresh)
        self.configure(wanted)
        driver.watchers.append(self._node_changed)

    def configure(self, wanted: tuple[Interface | TypedInterface, ...]) -> None:
        """Replace the settings. An interface that is still wanted keeps its links."""
        former = self._wanted
        self._wanted = {e.name: e for e in sorted(wanted, key=lambda e: is_pattern(e.name))}
        for name in list(self._costs):
            setting = name if name in former else self.wanted_as(name) or name
            if former.get(setting) != self._wanted.get(name, self._wanted.get(setting)):
                del self._costs[name]
        self._refresh()

    def knows(self, name: str) -> bool:
        """Whether it is a setting, or an interface that is in use through one."""
        return name in self._wanted or name in self._in_use

    def set_cost(self, wanted: str, cost: int) -> None:
        for name, (_, named) in self._in_use.items():
            if named == wanted:
                self._costs.pop(name, None)
        self._costs[wanted] = cost
        for name in self._in_use:
            self._add(name)
        self._driver.flush()

    def wanted_as(self, name: str) -> str | None:
        return self._in_use[name][1] if name in self._in_use else None

    def warnings(self) -> list[str]:
        self._note_neighbours()
        return [
            *(f"interface {name} {trouble}" for name, trouble in self._troubles.items() if trouble),
            *map(self._alone_warning, sorted(self._alone)),
        ]

    def close(self) -> None:
        self._driver.watchers.remove(self._node_changed)
        for timer in filter(None, (self._retry, *self._searching.values())):
            timer.cancel()
        self._listener.close()
        self._netlink.close()

    def _refresh(self) -> None:
        torn = self._netlink.torn_dumps
        devices = read_devices(self._netlink)
        ready: dict[str, tuple[int, str]] = {}
        troubles: dict[str, str | None] = {}
        for wanted in self._wanted:
            matching = [device for device in devices.values() if device.matches(wanted)]
            usable = {d.name: (d.index, wanted) for d in matching if not d.trouble}
            ready = usable | ready
            troubles[wanted] = None if usable else matching[0].trouble if matching else "is missing"
        if self._netlink.torn_dumps != torn:  # what a dump with gaps leaves out may still be there
            self._retry_later()
            for name, (index, wanted) in self._in_use.items():
                seen = devices.get(index)
                gone = seen and (seen.name != name or not seen.flags & IFF_LOWER_UP)
                if wanted in self._wanted and not gone:
                    ready.setdefault(name, (index, wanted))
                    troubles[wanted] = None
        present = {device.name for device in devices.values()}
        for name in self._costs.keys() - {*self._wanted, *ready, *present}:
            del self._costs[name]  # a name that a pattern matched may never return
        for name, (index, wanted) in list(self._in_use.items()):
            if name not in ready or ready[name][0] != index:
                trouble = troubles.get(wanted, "is no longer wanted")
                self._leave(name, f"its interface {trouble or 'changed'}")
        for name, (index, wanted) in ready.items():
            try:
                if name not in self._in_use:
                    self._join(name, index, wanted)
            except OSError as error:
                troubles[wanted] = f"cannot be used: {error.strerror}"
                self._retry_later()
            else:
                self._in_use[name] = (index, wanted)
                self._add(name)
        for wanted, trouble in troubles.items():
            if trouble != self._troubles.get(wanted, ""):
                (log.warning if trouble else log.info)(
                    "interface %s %s", wanted, trouble or "is up"
                )
        self._troubles = troubles
        self._driver.flush()
        self._on_change()

    def _retry_later(self) -> None:
        if self._retry:
            self._retry.cancel()
        self._retry = self._loop.call_later(RETRY, self._refresh)

    def _join(self, name: str, index: int, wanted: str) -> None:
        self._driver.udp.join(name, index)
        patience = ALONE * self._driver.node.settings.timing.hello
        self._searching[name] = self._loop.call_later(patience, self._found_nobody, name)
        if name != wanted:
            log.info("using interface %s, which matches %s", name, wanted)

    def _add(self, name: str) -> None:
        driver, (index, wanted) = self._driver, self._in_use[name]
        setting = self._wanted[wanted]
        cost = self._costs.get(name, self._costs.get(wanted, setting.cost))
        kind = setting.kind if isinstance(setting, TypedInterface) else None
        if self._given.get(name) != (cost, kind):
            self._given[name] = cost, kind
            kind = kind or ("wireless" if is_wireless(name, index) else "wired")
            driver.node.add_interface(driver.udp.group(name), cost, driver.clock(), kind)

    def _leave(self, name: str, why: str) -> None:
        del self._in_use[name], self._given[name]
        self._stop_searching(name)
        self._driver.node.remove_interface(name, self._driver.clock(), why)
        self._driver.udp.leave(name)

    def _node_changed(self) -> None:
        if self._searching and self._revision != self._driver.node.revision:
            self._revision = self._driver.node.revision
            self._note_neighbours()

    def _note_neighbours(self) -> None:
        for adjacency in self._driver.node.adjacencies():
            for link in adjacency.links:
                self._stop_searching(link.interface)

    def _stop_searching(self, name: str) -> None:
        if timer := self._searching.pop(name, None):
            timer.cancel()
            self._alone.discard(name)

    def _found_nobody(self, name: str) -> None:
        self._note_neighbours()
        if name in self._searching:
            self._alone.add(name)
            log.warning("%s", self._alone_warning(name))

    def _alone_warning(self, name: str) -> str:
        return (
            f"nobody has been found on interface {name}; if it drops multicast, as some tunnels "
            f"do, give each end the other's link-local address, as in "
            f"--peer '[fe80::1%{name}]:{self._driver.udp.local.port}'"
        )
