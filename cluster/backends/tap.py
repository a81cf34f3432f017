"""A packet socket on one link of a live network, and the thread that copies from it to a file."""

import ctypes
import errno
import os
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from cluster.backends.namespaces import inside
from cluster.capture.pcap import MAX_FRAME, writing
from cluster.errors import ClusterError

ALL_PROTOCOLS = 3
SO_ATTACH_FILTER, SO_RCVBUFFORCE = 26, 33
SOL_PACKET, PACKET_STATISTICS = 263, 6
BUFFER_BYTES = 8 * 2**20
POLL_SECONDS = 0.05

LOAD_WORD, LOAD_HALF, LOAD_BYTE, IF_EQUAL, RETURN = 0x20, 0x28, 0x30, 0x15, 0x06
PACKET_TYPE = 0xFFFFF004
"""Not a place in the packet: a filter that loads it gets the packet's direction."""


def tap_interface(namespace: Path, interface: str) -> socket.socket:
    """Return a socket that gets every frame of an interface in another network namespace."""
    with _explained(), inside(namespace):
        return _open(interface)


def tap_ports(one: int, other: int) -> socket.socket:
    """Return a socket that gets the datagrams between two UDP ports of loopback, and no others."""
    program = [  # (operation, lines to skip if true, if false, operand), as in bpf(4)
        (LOAD_WORD, 0, 0, PACKET_TYPE),
        (IF_EQUAL, 0, 8, 0),  # arriving: loopback shows each packet as it leaves too
        (LOAD_HALF, 0, 0, 12),
        (IF_EQUAL, 0, 6, 0x0800),
        (LOAD_BYTE, 0, 0, 23),
        (IF_EQUAL, 0, 4, socket.IPPROTO_UDP),
        (LOAD_WORD, 0, 0, 34),
        (IF_EQUAL, 1, 0, one << 16 | other),
        (IF_EQUAL, 0, 1, other << 16 | one),
        (RETURN, 0, 0, MAX_FRAME),
        (RETURN, 0, 0, 0),
    ]
    with _explained():
        return _open("lo", [struct.pack("HBBI", *line) for line in program])


def _open(interface: str, program: list[bytes] | None = None) -> socket.socket:
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # hears nothing until it is bound
    try:
        if program:
            code = ctypes.create_string_buffer(b"".join(program))
            where = struct.pack("HP", len(program), ctypes.addressof(code))
            tap.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, where)
        room = socket.SO_RCVBUF if os.geteuid() else SO_RCVBUFFORCE
        tap.setsockopt(socket.SOL_SOCKET, room, BUFFER_BYTES)
        tap.bind((interface, ALL_PROTOCOLS))
    except OSError:
        tap.close()
        raise
    return tap


@contextmanager
def _explained() -> Iterator[None]:
    if sys.platform != "linux":
        raise ClusterError("capturing live nodes needs Linux; the sim backend captures anywhere")
    try:
        yield
    except PermissionError:
        raise ClusterError(
            "capturing live nodes needs root; the sim backend captures without it"
        ) from None
    except OSError as error:
        raise ClusterError(f"cannot capture the link: {error.strerror}") from None


@contextmanager
def copying(tap: socket.socket, path: Path) -> Iterator[None]:
    """Write the tap's frames to `path` during the block, and then close it."""
    with tap, writing(path) as writer, ThreadPoolExecutor(1) as thread:
        tap.settimeout(POLL_SECONDS)
        ending = threading.Event()

        def copy() -> None:
            deadline = None
            while deadline is None or time.monotonic() < deadline:
                if ending.is_set() and deadline is None:  # what is queued still belongs in the file
                    deadline = time.monotonic() + 4 * POLL_SECONDS
                try:
                    frame = tap.recv(MAX_FRAME)
                except OSError as error:
                    if error.errno not in (None, errno.ENETDOWN):  # a failed link may come back
                        raise
                else:
                    writer.write(time.time(), frame)

        copier = thread.submit(copy)
        try:
            yield
        finally:
            ending.set()
        try:
            copier.result()
        except OSError as error:
            raise ClusterError(f"cannot write {path}: {error.strerror}") from None
        if dropped := struct.unpack("II", tap.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))[1]:
            raise ClusterError(f"{path} lacks {dropped:,} packet(s), which came too fast")
