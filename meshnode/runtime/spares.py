"""Sockets to send from while the node's own is full.

A datagram counts against its socket's buffer until it has left the host. So one interface whose
queue does not drain fills the socket, and would silence the node on all others. While it is full,
each destination gets a socket of its own, and a stuck one can fill only that.

A spare has the node's port, but is bound to a multicast address that nobody sends to. It thus
receives nothing, and Linux does not use that address as the source.
"""

import socket
from collections.abc import Callable

from meshnode.protocol import Address

UNUSED = {socket.AF_INET: "239.255.109.101", socket.AF_INET6: "ff15::6d65:7368"}

MAX_SPARES = 256
"""A quarter of the usual limit on descriptors. One more replaces the one unused for longest."""


class Spares:
    def __init__(self, main: socket.socket, prepare: Callable[[socket.socket], None]) -> None:
        self._main = main
        self._prepare = prepare
        self._sockets: dict[Address, socket.socket] = {}

    def toward(self, to: Address) -> socket.socket:
        spare = self._sockets.pop(to, None)
        if spare is None:
            if len(self._sockets) >= MAX_SPARES:
                self._sockets.pop(next(iter(self._sockets))).close()
            spare = self._open(socket.AF_INET6 if ":" in to.host else socket.AF_INET)
        self._sockets[to] = spare
        return spare

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

    def _open(self, family: socket.AddressFamily) -> socket.socket:
        spare = socket.socket(family, socket.SOCK_DGRAM)
        try:
            # The port is shared only for this moment, and only with the same user.
            for each in (self._main, spare):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            spare.bind((UNUSED[family], self._main.getsockname()[1]))
            if family == socket.AF_INET6:
                spare.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
            spare.setblocking(False)
            self._prepare(spare)
        except OSError:
            spare.close()
            raise
        finally:
            self._main.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 0)
        return spare
