"""Follows the configured interfaces as they appear, vanish, and gain or lose carrier."""

import asyncio
import socket
import struct
from collections.abc import Callable

from meshnode.prefixes import contains, parse_prefix
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.kernel.netlink import Netlink, attributes
from meshnode.runtime.kernel.wireless import is_wireless
from meshnode.values import Interface, TypedInterface

RTM_GETLINK, RTM_GETADDR = 18, 22
LINK_EVENTS = 0x1 | 0x10 | 0x100  # links, IPv4 addresses, IPv6 addresses
IFINFO = struct.Struct("=BxHiII")  # family, type, index, flags, change
IFADDR = struct.Struct("=BBBBI")  # family, prefix length, flags, scope, index
IFLA_IFNAME, IFA_ADDRESS, IFA_LOCAL = 3, 1, 2
IFF_UP, IFF_LOWER_UP = 0x1, 0x10000
IFA_F_OPTIMISTIC, IFA_F_TENTATIVE = 0x04, 0x40
SCOPE_LINK = 253

RETRY = 1.0
"""Seconds until an interface that could not be joined is tried again."""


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
            return self.name == wanted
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
        self._costs = {each.name: each.cost for each in wanted}
        self._kinds = {e.name: e.kind if isinstance(e, TypedInterface) else None for e in wanted}
        self._on_change = on_change
        self._loop = asyncio.get_running_loop()
        self._events, self._netlink = Netlink(LINK_EVENTS), Netlink()
        self._in_use: dict[str, tuple[int, str]] = {}  # by name: the index, and how it was named
        self._troubles: dict[str, str | None] = {}
        self._retry: asyncio.TimerHandle | None = None
        self._loop.add_reader(self._events.socket, self._refresh)
        self._refresh()

    def set_cost(self, wanted: str, cost: int) -> None:
        self._costs[wanted] = cost
        for name, (_, named) in self._in_use.items():
            if named == wanted:
                self._add(name)

    def wanted_as(self, name: str) -> str | None:
        return self._in_use[name][1] if name in self._in_use else None

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
        self._loop.remove_reader(self._events.socket)
        self._events.close()
        self._netlink.close()

    def _add(self, name: str) -> None:
        driver, (index, wanted) = self._driver, self._in_use[name]
        kind = self._kinds[wanted] or ("wireless" if is_wireless(name, index) else "wired")
        driver.node.add_interface(driver.udp.group(name), self._costs[wanted], driver.clock(), kind)
        driver.flush()

    def _refresh(self) -> None:
        self._events.discard_events()
        driver, devices = self._driver, read_devices(self._netlink).values()
        ready: dict[str, tuple[int, str]] = {}
        troubles: dict[str, str | None] = {}
        for wanted in self._costs:
            matching = [device for device in devices if device.matches(wanted)]
            usable = {d.name: (d.index, wanted) for d in matching if not d.trouble}
            ready = usable | ready
            troubles[wanted] = None if usable else matching[0].trouble if matching else "is missing"
        for name, (index, wanted) in list(self._in_use.items()):
            if ready.get(name) != (index, wanted):
                del self._in_use[name]
                driver.udp.leave(name)
                why = f"its interface {troubles[wanted] or 'changed'}"
                driver.node.remove_interface(name, driver.clock(), why)
        for name, (index, wanted) in ready.items():
            if name not in self._in_use:
                try:
                    driver.udp.join(name, index)
                except OSError as error:
                    troubles[wanted] = f"cannot be used: {error.strerror}"
                    if self._retry:
                        self._retry.cancel()
                    self._retry = self._loop.call_later(RETRY, self._refresh)
                else:
                    self._in_use[name] = (index, wanted)
                    self._add(name)
        for wanted, trouble in troubles.items():
            if trouble != self._troubles.get(wanted, ""):
                (log.warning if trouble else log.info)(
                    "interface %s %s", wanted, trouble or "is up"
                )
        self._troubles = troubles
        driver.flush()
        self._on_change()

    def warnings(self) -> list[str]:
        return [
            f"interface {name} {trouble}" for name, trouble in self._troubles.items() if trouble
        ]
