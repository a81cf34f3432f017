"""Tells a part of the node that the kernel has changed, so that it reads afresh what it needs.

Notifications are only a reason to look, so those that a burst pushes out of the socket cost
nothing. The kernel is told not to report such a loss as an error, since uvloop stops watching a
socket that has one. A socket filter drops news of routes that are of no interest, so that a busy
table elsewhere never wakes the node.
"""

import asyncio
import socket
import struct
from array import array
from collections.abc import Callable, Collection
from itertools import islice
from time import monotonic, thread_time

from meshnode.runtime.kernel.netlink import HEADER, SOL_NETLINK, U32, Netlink, messages
from meshnode.runtime.kernel.routes import RTA_TABLE, RTM_DELROUTE, RTM_NEWROUTE, RTMSG

LINK_EVENTS = 0x1 | 0x10 | 0x100  # links, IPv4 addresses, IPv6 addresses
ROUTE_EVENTS = 0x40 | 0x400  # IPv4, IPv6
NEXTHOP_EVENTS = 1 << 31
SYSCTL_EVENTS = 1 << 23 | 1 << 24  # IPv4, IPv6: forwarding, ignore_routes_with_linkdown
FORWARDING_EVENTS = LINK_EVENTS | ROUTE_EVENTS | NEXTHOP_EVENTS | SYSCTL_EVENTS
"""All that can change a route. IPv4 routes go unannounced with their link, address or nexthop."""

NETLINK_NO_ENOBUFS, SO_ATTACH_FILTER, SO_MEMINFO = 5, 26, 55
MEMINFO_DROPS = struct.Struct("=32xI")
INSTRUCTION = struct.Struct("=HBBI")  # classic BPF: code, jump if true, jump if false, operand
LOAD_WORD, LOAD_HALF, LOAD_BYTE, IF_EQUAL, IF_GREATER, RETURN = 0x20, 0x28, 0x30, 0x15, 0x25, 0x06

BATCH = 1024
"""Notifications read in one go. A flood must not keep the node from sending its hellos."""

REST = 4
"""Times as long as a reading took, before the next: endless changes get a fifth of the CPU."""


class Listener:
    """Calls `on_change` once for a burst, `gather` seconds after it begins.

    Make it before the first reading, so that no change falls between the two. The other arguments
    narrow the news of routes: to these `tables`, to prefixes no longer than `longest`, to changes
    that were not made through the socket `ignore`, and to messages whose body `matters`.
    """

    def __init__(
        self,
        groups: int,
        on_change: Callable[[], None],
        gather: float = 0.0,
        *,
        tables: Collection[int] = (),
        longest: int = 128,
        ignore: Netlink | None = None,
        matters: Callable[[bytes], object] | None = None,
    ) -> None:
        self.gather, self._rest_until = gather, 0.0
        self._on_change, self._matters = on_change, matters
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._drops = 0
        self._netlink = Netlink(groups)
        self._socket = self._netlink.socket
        self._socket.setsockopt(SOL_NETLINK, NETLINK_NO_ENOBUFS, 1)
        if tables:
            port = ignore.socket.getsockname()[0] if ignore else None
            _attach(self._socket, _route_filter(tables, longest, port))
        self._netlink.discard_events()  # and any error from before the options were set
        self._loop.add_reader(self._socket, self._readable)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._loop.remove_reader(self._socket)
        self._netlink.close()

    def _readable(self) -> None:
        if self._matters is None or self._has_news(self._matters):
            self._loop.remove_reader(self._socket)
            delay = max(self.gather, self._rest_until - monotonic())
            self._timer = self._loop.call_later(delay, self._report)

    def _has_news(self, matters: Callable[[bytes], object]) -> bool:
        for data in islice(self._netlink.waiting(), BATCH):
            for kind, _, body in messages(data):
                if kind not in (RTM_NEWROUTE, RTM_DELROUTE) or matters(body):
                    return True
        return self._overflowed()

    def _overflowed(self) -> bool:
        try:
            counts = self._socket.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, MEMINFO_DROPS.size)
        except OSError:  # before Linux 4.12 there is no telling
            return True
        former, (self._drops,) = self._drops, MEMINFO_DROPS.unpack(counts)
        return bool(self._drops != former)

    def _report(self) -> None:
        self._timer = None
        for _ in islice(self._netlink.waiting(), BATCH):
            pass
        self._overflowed()  # the reading that follows makes up for it
        self._loop.add_reader(self._socket, self._readable)
        began = thread_time()
        self._on_change()
        self._rest_until = monotonic() + REST * (thread_time() - began)


def _route_filter(tables: Collection[int], longest: int, port: int | None) -> bytes:
    """Return the program. It loads in network order what netlink writes in the host's."""

    def word(number: int) -> int:
        return int.from_bytes(U32.pack(number))

    first_attribute = HEADER.size + RTMSG.size  # in IPv4 and IPv6 alike, it is the table
    steps: list[tuple[int, int | str, int | str, int]] = [
        (LOAD_HALF, 0, 0, 4),  # the message's type
        (IF_EQUAL, 1, 0, socket.htons(RTM_NEWROUTE)),
        (IF_EQUAL, 0, "pass", socket.htons(RTM_DELROUTE)),
        (LOAD_BYTE, 0, 0, HEADER.size + 1),  # the prefix's length
        (IF_GREATER, "drop", 0, longest),
    ]
    if port is not None:
        steps += [(LOAD_WORD, 0, 0, 12), (IF_EQUAL, "drop", 0, word(port))]
    steps += [
        (LOAD_HALF, 0, 0, first_attribute + 2),
        (IF_EQUAL, 0, "pass", socket.htons(RTA_TABLE)),
        (LOAD_WORD, 0, 0, first_attribute + 4),
        *((IF_EQUAL, "pass", 0, word(table)) for table in tables),
    ]
    labels = {"drop": len(steps), "pass": len(steps) + 1}
    steps += [(RETURN, 0, 0, 0), (RETURN, 0, 0, 0xFFFFFFFF)]
    return b"".join(
        INSTRUCTION.pack(
            code, *(labels[to] - at - 1 if isinstance(to, str) else to for to in (yes, no)), operand
        )
        for at, (code, yes, no, operand) in enumerate(steps)
    )


def _attach(listener: socket.socket, program: bytes) -> None:
    held = array("B", program)  # the kernel takes its address
    reference = struct.pack("HP", len(program) // INSTRUCTION.size, held.buffer_info()[0])
    listener.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, reference)
