"""Which of the host's addresses a datagram is sent from.

A peer knows this node only by the address that it lists, and on a host with several the kernel
may choose another. So the node answers from the address at which it was called. If both ends call
from an address that the other does not list, neither is answered. So every second call comes from
an address at which somebody has lately called in vain.
"""

import socket
from collections.abc import Callable
from functools import lru_cache
from time import monotonic
from typing import TypeVar

from meshnode.protocol import Address
from meshnode.protocol.limits import MAX_LINKS

IP_PKTINFO = 8
MAPPED = bytes(10) + b"\xff\xff"
"""What precedes an IPv4 address on an IPv6 socket."""

SPACE = 64
"""Enough for the ancillary data that names a datagram's destination."""

ANSWER, RECENT = 1.0, 30.0
"""For how many seconds a call decides the source toward its sender, and suggests one to others."""

MAX_REMEMBERED = 2 * MAX_LINKS
"""Entries of each table, since anybody can send from any address."""

Ancillary = list[tuple[int, int, bytes]]
Key = TypeVar("Key")
Value = TypeVar("Value")


class Sources:
    def __init__(self, has_link: Callable[[Address], bool]) -> None:
        self._has_link = has_link
        self._called: dict[Address, tuple[bytes, float]] = {}  # where and when, by sender
        self._in_vain: dict[tuple[str, bytes], float] = {}  # when, by interface and own address
        self._turns: dict[Address, int] = {}

    def note(self, sender: Address, ancillary: Ancillary) -> None:
        """Call before the node gets the datagram. A link keeps the source that it began with."""
        linked = self._has_link(sender)
        if (linked and sender in self._called) or not ancillary:
            return
        level, _, info = ancillary[0]
        own = info[4:8] if level == socket.IPPROTO_IP else info[:16].removeprefix(MAPPED)
        if own[0] == 0xFF:  # multicast
            return
        now = monotonic()
        if len(self._called) >= MAX_REMEMBERED:
            self._called = {at: call for at, call in self._called.items() if self._has_link(at)}
        self._called[sender] = own, now
        if not linked:
            _put(self._in_vain, (sender.interface, own), now)

    def toward(self, to: Address) -> bytes | None:
        """None leaves the choice to the kernel."""
        call = self._called.get(to)
        if call and (self._has_link(to) or monotonic() - call[1] < ANSWER):
            return call[0]
        if to.host.startswith("ff"):
            return None
        self._called.pop(to, None)
        size, since = 16 if ":" in to.host else 4, monotonic() - RECENT
        choices = [
            own
            for (interface, own), at in self._in_vain.items()
            if at > since and interface == to.interface and len(own) == size
        ]
        turn = self._turns.get(to, 0)
        _put(self._turns, to, turn + 1)
        return choices[turn // 2 % len(choices)] if choices and turn % 2 else None


def ask_for_destinations(udp: socket.socket) -> None:
    if udp.family == socket.AF_INET6:
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
    else:
        udp.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)


@lru_cache(maxsize=256)
def sent_from(own: bytes | None) -> Ancillary:
    if own is None:
        return []
    if len(own) == 4:
        return [(socket.IPPROTO_IP, IP_PKTINFO, bytes(4) + own + bytes(4))]
    return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, own + bytes(4))]


def _put(table: dict[Key, Value], key: Key, value: Value) -> None:
    if len(table) >= MAX_REMEMBERED:
        table.clear()
    table[key] = value
