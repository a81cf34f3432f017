"""The node's UDP socket.

It is a plain non-blocking socket, not a transport, so that everything waiting can be read in one
go before a timer judges a neighbour silent. sources.py picks the address that a datagram comes
from, and spares.py keeps one stuck interface from blocking the others.
"""

import errno
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from meshnode.config import PORT
from meshnode.errors import NodeError
from meshnode.protocol import BEACON_GROUP, Address
from meshnode.protocol.limits import MAX_DATAGRAM
from meshnode.runtime.sources import MAPPED, SPACE, Sources, ask_for_destinations, sent_from
from meshnode.runtime.spares import Spares
from meshnode.values import HostPort

GROUP = "ff12::6d65:7368"
"""Link-local scope, not assigned by IANA; the last four bytes spell "mesh"."""

LINUX = sys.platform == "linux"

MSG_CONFIRM = 0x800
"""Tells the kernel that the neighbour's MAC is still right, which spares its own probes. Said of
a neighbour that does not answer, it would keep a wrong MAC for good."""

CS6 = 0xC0
"""The traffic class of network control (RFC 4594), for the queues of radios and other routers."""

PRIORITY = 6
"""For this host's queues: the highest that needs no privilege, and `pfifo_fast`'s first band."""

BATCH = 256
"""Datagrams read in one go. A flood must not keep the node from sending its hellos."""

RECEIVE_BUFFER = 1 << 21
"""A hub hears from all its neighbours at once. The kernel may grant less."""


class Udp:
    def __init__(self, listen: HostPort | None, inherited: int | None = None) -> None:
        """Bind to `listen`, or take over the descriptor `inherited` and ignore `listen`.

        A restart hands on `socket.fileno()` and nothing else: every datagram arrives there, and
        those that come meanwhile wait in it. Make it inheritable, and do not `close` or `leave`
        first. The new process joins its interfaces as usual.
        """
        try:
            if inherited is None:
                self.socket = _bind(listen or everywhere())
            else:
                self.socket = _adopt(inherited)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise NodeError(f"cannot listen on {listen or f'port {PORT}'}: {cause}") from None
        self.local = HostPort(*self.socket.getsockname()[:2])
        self._six = self.socket.family == socket.AF_INET6
        self.family = socket.AF_UNSPEC if self.local.host == "::" else self.socket.family
        """Of the addresses that it can reach."""
        self.indexes: dict[str, int] = {}
        """Of the interfaces that link-local addresses can be on: those joined, and peers'."""
        self.joined: dict[str, int] = {}
        self._scopes: dict[str, int] = {}
        self.address_of = lru_cache(maxsize=8192)(self._address_of)
        self.has_link: Callable[[Address], bool] = lambda _: False
        self.hears_us: Callable[[Address], bool] = lambda _: False
        """These two are the node's, once it has a driver."""
        self._spares = Spares(self.socket, _prioritise)
        self._bound: bytes | None = None
        self._sources: Sources | None = None
        if self.local.host not in ("::", "0.0.0.0"):
            self._bound = socket.inet_pton(self.socket.family, self.local.host).removeprefix(MAPPED)
        elif LINUX:
            ask_for_destinations(self.socket)
            self._sources = Sources(lambda address: self.has_link(address))

    def drain(self, deliver: Callable[[bytes, Address], None]) -> None:
        sources = self._sources
        for _ in range(BATCH):
            try:
                if sources:
                    data, ancillary, _, source = self.socket.recvmsg(MAX_DATAGRAM + 1, SPACE)
                else:
                    data, source = self.socket.recvfrom(MAX_DATAGRAM + 1)
            except OSError:  # nothing left, or news of an earlier send
                return
            sender = self.address_of(source)
            if sources:
                sources.note(sender, ancillary)
            deliver(data, sender)

    def send(self, data: bytes, to: Address) -> None:
        own = self._sources.toward(to) if self._sources else None
        try:
            self._send(data, to, own)
        except OSError as error:
            if own is None or isinstance(error, BlockingIOError):
                raise
            self._send(data, to, None)  # the host may no longer have that address

    def _send(self, data: bytes, to: Address, own: bytes | None) -> None:
        flags = 0
        where: tuple[Any, ...]
        if not to.interface:
            where = (f"::ffff:{to.host}" if self._six and ":" not in to.host else to.host, to.port)
        elif index := self.indexes.get(to.interface):
            where = (to.host, to.port, 0, index)
            flags = MSG_CONFIRM if self.hears_us(to) else 0
        else:
            return
        try:
            if own is None:
                self.socket.sendto(data, flags, where)
            else:
                self.socket.sendmsg((data,), sent_from(own), flags, where)
        except BlockingIOError:
            if not LINUX:
                raise
            where = (to.host, *where[1:])
            self._spares.toward(to).sendmsg((data,), sent_from(own or self._bound), flags, where)

    def group(self, interface: str) -> Address:
        return Address(GROUP, self.local.port, interface)

    def join(self, interface: str, index: int) -> None:
        self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        for membership in _memberships(index):
            try:
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, membership)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:  # an inherited socket is a member already
                    self._leave_groups(index)
                    raise
        self.joined[interface] = index
        self._reindex()

    def leave(self, interface: str) -> None:
        self._leave_groups(self.joined.pop(interface))
        self._reindex()

    def set_scopes(self, indexes: dict[str, int]) -> None:
        """Reach link-local addresses on these interfaces too, without their multicast."""
        self._scopes = indexes
        self._reindex()

    def close(self) -> None:
        self._spares.close()
        self.socket.close()

    def _reindex(self) -> None:
        self.indexes = self._scopes | self.joined
        self.address_of.cache_clear()

    def _leave_groups(self, index: int) -> None:
        for membership in _memberships(index):
            with suppress(OSError):  # the interface may be gone
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_LEAVE_GROUP, membership)

    def _address_of(self, source: tuple[Any, ...]) -> Address:
        host = source[0].removeprefix("::ffff:") if "." in source[0] else source[0]
        scope = source[3] if len(source) == 4 else 0  # only a link-local address has one
        interface = next((name for name, index in self.indexes.items() if index == scope), "")
        return Address(host, source[1], interface)


def _memberships(index: int) -> list[bytes]:
    return [
        socket.inet_pton(socket.AF_INET6, group) + index.to_bytes(4, sys.byteorder)
        for group in (GROUP, BEACON_GROUP)
    ]


def _prioritise(udp: socket.socket) -> None:
    """Go ahead of the traffic on a full link, where lost hellos would drop a live neighbour."""
    if udp.family == socket.AF_INET6:
        with suppress(OSError):
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CS6)
    with suppress(OSError):  # on an IPv6 socket, Linux applies this to IPv4 peers
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CS6)
    with suppress(OSError, AttributeError):  # last, since IP_TOS resets it
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, PRIORITY)


def _adopt(descriptor: int) -> socket.socket:
    udp = socket.socket(fileno=descriptor)
    if udp.type != socket.SOCK_DGRAM or udp.family not in (socket.AF_INET, socket.AF_INET6):
        udp.detach()
        raise OSError(f"descriptor {descriptor} is not a UDP socket")
    udp.set_inheritable(False)
    udp.setblocking(False)
    return udp


def everywhere() -> HostPort:
    try:
        socket.socket(socket.AF_INET6, socket.SOCK_DGRAM).close()
    except OSError:
        return HostPort("0.0.0.0", PORT)
    return HostPort("::", PORT)


def _bind(listen: HostPort) -> socket.socket:
    host = listen.host.encode() if listen.host.isascii() else listen.host  # spares loading IDNA
    family, *_, address = socket.getaddrinfo(host, listen.port, type=socket.SOCK_DGRAM)[0]
    udp = socket.socket(family, socket.SOCK_DGRAM)
    try:
        if family == socket.AF_INET6:
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        _prioritise(udp)
        udp.bind(address)
        udp.setblocking(False)
    except OSError:
        udp.close()
        raise
    return udp
