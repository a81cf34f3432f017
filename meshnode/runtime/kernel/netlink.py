"""Just enough of Linux's rtnetlink. A general library would add half again to a node's memory."""

import errno
import os
import socket
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from meshnode.errors import NodeError

NETLINK_ROUTE = 0
NLMSG_ERROR, NLMSG_DONE = 2, 3
REQUEST, DUMP = 0x1, 0x300
DUMP_INTERRUPTED = 0x10
SOL_NETLINK, NETLINK_GET_STRICT_CHK = 270, 12
REPLACE, EXCLUSIVE, CREATE = 0x100, 0x200, 0x400

HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence, port
ATTRIBUTE = struct.Struct("=HH")  # length, type
U32 = struct.Struct("=I")

BATCH = 64
"""Requests per system call: few enough that their errors fit the socket's buffer."""

DUMP_TRIES = 5
"""A dump that a change interrupts may have gaps. Endless changes must not hold up the node."""

Message = tuple[int, int, bytes]
"""Type, flags, body."""


def attribute(kind: int, value: bytes) -> bytes:
    return ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes, offset: int) -> dict[int, bytes]:
    found = {}
    while offset + 4 <= len(data):
        length, kind = ATTRIBUTE.unpack_from(data, offset)
        found[kind & 0x3FFF] = data[offset + 4 : offset + length]
        offset += max(4, length + -length % 4)
    return found


def messages(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield type, sequence number and body."""
    offset = 0
    while offset < len(data):
        length, kind, _, sequence, _ = HEADER.unpack_from(data, offset)
        yield kind, sequence, data[offset + HEADER.size : offset + length]
        offset += length + -length % 4


class Netlink:
    """The kernel answers within the call that asks, so nothing here waits."""

    def __init__(self, groups: int = 0, protocol: int = NETLINK_ROUTE) -> None:
        try:
            self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
            self.socket.bind((0, groups))
        except (AttributeError, OSError) as error:
            raise NodeError(f"interfaces and kernel routes need Linux's netlink: {error}") from None
        if protocol == NETLINK_ROUTE:
            with suppress(OSError):  # before Linux 4.20 the kernel filters no dump
                self.socket.setsockopt(SOL_NETLINK, NETLINK_GET_STRICT_CHK, 1)
        self.torn_dumps = 0
        """Counts the dumps that were interrupted at every try, and so may have gaps."""

    def dump(
        self, kind: int, body: bytes, keep: Callable[[bytes], object] | None = None
    ) -> list[bytes]:
        """Return the answers' bodies. Those that `keep` turns down take no memory."""
        for _ in range(DUMP_TRIES):
            bodies, interrupted = self._dump_once(kind, body, keep)
            if not interrupted:
                return bodies
        self.torn_dumps += 1
        return bodies

    def _dump_once(
        self, kind: int, body: bytes, keep: Callable[[bytes], object] | None
    ) -> tuple[list[bytes], bool]:
        self.socket.send(HEADER.pack(HEADER.size + len(body), kind, REQUEST | DUMP, 0, 0) + body)
        bodies: list[bytes] = []
        seen_flags = 0
        while True:
            data, offset = self.socket.recv(1 << 16), 0
            while offset < len(data):
                length, answer, flags, _, _ = HEADER.unpack_from(data, offset)
                content = data[offset + HEADER.size : offset + length]
                offset += length + -length % 4
                seen_flags |= flags
                if answer == NLMSG_DONE:
                    return bodies, bool(seen_flags & DUMP_INTERRUPTED)
                if answer == NLMSG_ERROR:
                    if (error := _error(content)).errno == errno.ENOENT:  # no such table yet
                        return [], False
                    raise error
                if keep is None or keep(content):
                    bodies.append(content)

    def execute(self, requests: Sequence[Message]) -> dict[int, OSError]:
        """Carry out the requests, and return the errors by position."""
        errors = {}
        for first in range(0, len(requests), BATCH):
            self.socket.send(
                b"".join(
                    HEADER.pack(HEADER.size + len(body), kind, REQUEST | flags, position, 0) + body
                    for position, (kind, flags, body) in enumerate(
                        requests[first : first + BATCH], first
                    )
                )
            )
            for data in self.waiting():
                errors.update({position: _error(body) for _, position, body in messages(data)})
        return errors

    def discard_events(self) -> None:
        """Empty the socket. Events that it had no room for (ENOBUFS) are no error."""
        try:
            for _ in self.waiting():
                pass
        except OSError:
            pass

    def close(self) -> None:
        self.socket.close()

    def waiting(self) -> Iterator[bytes]:
        try:
            while True:
                yield self.socket.recv(1 << 16, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return


def _error(body: bytes) -> OSError:
    number = -struct.unpack_from("=i", body)[0]
    return OSError(number, os.strerror(number))
