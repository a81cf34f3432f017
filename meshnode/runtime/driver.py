"""Joins the protocol core to a socket and the event loop's clock, with one timer."""

import asyncio
import logging
from collections.abc import Callable
from random import SystemRandom
from time import monotonic

from meshnode.protocol import Address, Node, Settings
from meshnode.protocol.settings import NEVER
from meshnode.runtime.udp import Udp

log = logging.getLogger("meshnode")
LEVELS = {name.lower(): level for name, level in logging.getLevelNamesMapping().items()}


class Driver:
    def __init__(self, settings: Settings, udp: Udp, held: bool = False) -> None:
        """If `held`, nothing is computed or sent until `release`, so the node can be set up."""
        self._held = held
        self.udp = udp
        self.now = monotonic()
        self.node = Node(settings, self.now, SystemRandom())
        udp.has_link, udp.hears_us = self.node.has_link, self.node.hears_us
        self.watchers: list[Callable[[], None]] = []
        """Called whenever the node may have changed, after its datagrams have left."""
        self.before_sending: Callable[[], None] | None = None
        """Writes the kernel's routes. A neighbour may turn to us as soon as it hears of them."""
        self.drops: Callable[[Address], bool] | None = None
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = NEVER
        self._loop.add_reader(udp.socket, self._readable)
        self.flush()

    def clock(self) -> float:
        self.now = max(self.now, monotonic())
        return self.now

    def release(self) -> None:
        self._held = False
        self._readable()

    def pause(self) -> bytes:
        """Ask the neighbours for patience, and return the node's state."""
        state = self.node.pause(self.clock())
        self._send()
        return state

    def say_goodbye(self) -> None:
        self.node.close(self.clock())
        self._send()

    def close(self) -> None:
        self.say_goodbye()
        self._loop.remove_reader(self.udp.socket)
        if self._timer:
            self._timer.cancel()
        self.udp.close()

    def _receive(self, data: bytes, source: Address) -> None:
        self.node.receive(data, source, self.now)

    def _readable(self) -> None:
        self.clock()
        self.udp.drain(self._receive)
        self.flush()

    def _timer_fired(self) -> None:
        self.now = max(self.now, self._timer_at)  # a timer can fire slightly early
        self._timer_at = NEVER
        self._readable()

    def flush(self) -> None:
        """Do what is due and send what comes of it. Call after doing anything to the node."""
        if self._held:
            return
        node = self.node
        deadline = node.deadline()
        if deadline <= self.now:
            node.tick(self.now)
            deadline = node.deadline()
        if self.before_sending:
            self.before_sending()
        self._send()
        for watcher in self.watchers:
            watcher()
        if deadline != self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = deadline
            self._timer = self._loop.call_later(max(deadline - monotonic(), 0), self._timer_fired)

    def _send(self) -> None:
        node = self.node
        for data, to in node.datagrams():
            try:
                if not (self.drops and self.drops(to)):
                    self.udp.send(data, to)
            except OSError as error:  # as good as lost on the way, which the protocol repairs
                node.journal.refuse(
                    "send_errors", f"cannot send to {to}: {error.strerror}", self.now
                )
        if node.journal.events:
            for level, text in node.events():
                log.log(LEVELS[level], "%s", text)
