"""One run: start a network, verify it, and take it down whatever happens."""

import asyncio
import signal
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import uvloop

from cluster.backends import Backend
from cluster.collector import Progress, Verdict
from cluster.errors import ClusterError
from cluster.topology import Topology

T = TypeVar("T")

LAST_LOOK_SECONDS = 0.2
"""What the collector gets to name the late nodes when the start used up all the time."""


class Interrupted(ClusterError):
    def __init__(self, number: int) -> None:
        super().__init__(f"interrupted by {signal.Signals(number).name}; all nodes are stopped")
        self.exit_status = 128 + number


@dataclass
class Outcome:
    verdict: Verdict
    start_seconds: float
    """Until the last node listened. The verdict's seconds count from there."""


def default_timeout(topology: Topology, hello: float) -> float:
    """Allow for starting each node, for routing each destination over each link, and for hellos."""
    nodes = len(topology.costs)
    return round(30 + nodes + nodes * topology.link_count / 400 + 5 * hello)


async def run_network(
    backend: Backend,
    timeout: float,
    starting: Callable[[int], None] = lambda up: None,
    verifying: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Start and verify the backend's network within `timeout` seconds, then remove it."""
    backend.check_host()
    began = time.monotonic()
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(backend.start(starting), timeout)
        start_seconds = time.monotonic() - began
        verdict = await backend.verify(max(timeout - start_seconds, LAST_LOOK_SECONDS), verifying)
        return Outcome(verdict, start_seconds)
    finally:
        await backend.stop()


def run_interruptibly(work: Coroutine[Any, Any, T]) -> T:
    """Run `work`. A signal to end cancels it once, lets it clean up, and raises Interrupted."""
    received: list[int] = []

    async def main() -> T:
        task = asyncio.ensure_future(work)

        def interrupt(number: int) -> None:
            if not received:
                task.cancel()
            received.append(number)

        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                loop.add_signal_handler(number, interrupt, number)
        try:
            return await task
        except asyncio.CancelledError:
            if not received:
                raise
            raise Interrupted(received[0]) from None

    return uvloop.run(main())
