"""Broken pair-seconds counted in real packets, as a check on the score from routes."""

import socket
import threading
import time
from contextlib import suppress
from random import Random

from benchmarks.race.routes import SO_RCVBUFFORCE
from cluster.backends.wiring import Wiring

RATE = 3000
"""Packets a second, over the whole network."""

PORT = 9
IPV6_FLOWINFO_SEND = 33


class Packets:
    """Sends between random pairs of live nodes. Random flow labels spread them over multipaths."""

    def __init__(self, wiring: Wiring, live: list[str]) -> None:
        self._live = live
        self._addresses = {node: str(wiring.plan.ipv6(node)) for node in live}
        self._sockets: dict[str, socket.socket] = {}
        self._sent = 0
        self._done = threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)

        def enter(node: str) -> None:
            self._sockets[node] = udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
            udp.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)  # read only at the end
            udp.setsockopt(socket.IPPROTO_IPV6, IPV6_FLOWINFO_SEND, 1)
            udp.bind((self._addresses[node], PORT))
            udp.setblocking(False)

        wiring.in_each(live, enter)
        self._sender.start()

    def pair_seconds(self) -> float:
        """Stop, and return the loss. Each packet stands for an equal share of pairs and time."""
        self._stop()
        lost = self._sent
        for udp in self._sockets.values():
            with suppress(BlockingIOError):
                while udp.recv(1):
                    lost -= 1
        return lost * len(self._live) * (len(self._live) - 1) / RATE

    def close(self) -> None:
        self._stop()
        for udp in self._sockets.values():
            udp.close()

    def _stop(self) -> None:
        self._done.set()
        self._sender.join()

    def _send(self) -> None:
        rng, began = Random(0), time.monotonic()
        while not self._done.wait(0.005):
            for _ in range(int((time.monotonic() - began) * RATE) - self._sent):
                source, destination = rng.sample(self._live, 2)
                to = self._addresses[destination], PORT, rng.randrange(1, 1 << 19), 0
                self._sent += 1
                with suppress(OSError):  # no route: lost like any other
                    self._sockets[source].sendto(b"x", to)
