"""UDP sockets at a lab's nodes, all held by this process."""

import asyncio
import errno
import selectors
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

from cluster.backends import Backend, host
from cluster.backends.namespaces import inside
from cluster.backends.network import Network
from cluster.errors import InputError

IP_FREEBIND = 15
SPARE_FILES = 128
WINDOW = 128
"""Packets on their way at a time: fewer than a socket's buffer or a link's queue holds."""
STALL_SECONDS = 0.05
"""When nothing has arrived for so long, the packets on their way no longer hold up others."""
LATE_SECONDS = 1.0
"""How long the last packets are waited for."""

T = TypeVar("T")
Address = tuple[Any, ...]


def routed(network: Network, command: str) -> Backend:
    """Return the network, or raise InputError if it carries no packets."""
    if not (isinstance(network, Backend) and network.forwards):
        name = network.record.backend if isinstance(network, Backend) else "sim"
        raise InputError(
            f"the {name} backend has no {command}: its nodes forward no "
            "packets; use --backend netns or --backend docker"
        )
    if network.settings.mode != "full":
        raise InputError(f"nodes in local mode have no routes for {command}; use full mode")
    return network


def namespaces(backend: Backend, nodes: Sequence[str]) -> dict[str, Path]:
    host.need_open_files(2 * len(backend.topology.costs) + SPARE_FILES)
    return backend.namespaces(nodes)


def open_socket(address: object, port: int = 0) -> socket.socket:
    """Bind a port, or else any free one, in the namespace that this thread is in."""
    family = socket.AF_INET6 if ":" in str(address) else socket.AF_INET
    opened = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    try:
        # A node that has lost its address, or has only just got it, is a result and no error.
        opened.setsockopt(socket.IPPROTO_IP, IP_FREEBIND, 1)
        opened.bind((str(address), port))
    except OSError as error:
        opened.close()
        if port and error.errno == errno.EADDRINUSE:
            return open_socket(address)
        raise
    return opened


class Exchange(ExitStack):
    """Sends packets no faster than they arrive, and notes who has heard whom."""

    def __init__(self) -> None:
        super().__init__()
        self.sent = self.arrived = 0
        self.heard: set[tuple[bytes, str]] = set()
        """The content of a packet, and the node that got it."""
        self._given_up = 0
        self._selector = self.enter_context(selectors.DefaultSelector())

    def listen(self, node: str, namespace: Path, address: object, port: int = 0) -> socket.socket:
        with inside(namespace):
            opened = self.enter_context(open_socket(address, port))
        self._selector.register(opened, selectors.EVENT_READ, (opened, node))
        return opened

    def send(self, source: socket.socket, content: bytes, to: Address) -> None:
        self.sent += 1
        try:
            source.sendto(content, to)
        except OSError:  # such as no route
            self._given_up += 1
        while self._on_their_way() >= WINDOW:
            if not self._receive(STALL_SECONDS):
                self._given_up = self.sent - self.arrived

    def finish(self) -> None:
        while self.arrived < self.sent and self._receive(LATE_SECONDS):
            pass

    def _on_their_way(self) -> int:
        self._given_up = min(self._given_up, self.sent - self.arrived)
        return self.sent - self.arrived - self._given_up

    def _receive(self, seconds: float) -> bool:
        ready = self._selector.select(seconds)
        for key, _ in ready:
            opened, node = key.data
            for content in _waiting(opened):
                self.arrived += 1
                self.heard.add((content, node))
        return bool(ready)


def _waiting(opened: socket.socket) -> Iterator[bytes]:
    with suppress(BlockingIOError):
        while True:
            yield opened.recv(64)


async def in_thread(work: Callable[..., T], *arguments: object) -> T:
    """A cancellation waits for the work, which is bounded and has settings to put back."""
    task = asyncio.ensure_future(asyncio.to_thread(work, *arguments))
    try:
        return await asyncio.shield(task)
    finally:
        await asyncio.wait([task])
