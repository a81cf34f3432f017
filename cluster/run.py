"""One run: start a network, verify it, and take it down whatever happens."""

import asyncio
import signal
import time
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import uvloop

from cluster.backends import Backend
from cluster.collector import Progress, Verdict
from cluster.errors import ClusterError
from cluster.lab import store
from cluster.topology import Topology

T = TypeVar("T")

LAST_LOOK_SECONDS = 0.2
"""What the collector gets to name the late nodes when the start used up all the time."""


class Interrupted(ClusterError):
    def __init__(self, number: int, after: str) -> None:
        super().__init__(f"interrupted by {signal.Signals(number).name}; {after}")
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
    record = backend.record
    with ExitStack() as held:
        if backend.leaves_traces:  # so that `ls` and `down` find what a killed run leaves
            held.enter_context(store.created(record, f"run-{record.token}", exact=True))
        try:
            return await _start_and_verify(backend, timeout, starting, verifying)
        finally:
            await backend.stop()
            if backend.leaves_traces:
                store.forget(record.name)


async def _start_and_verify(
    backend: Backend,
    timeout: float,
    starting: Callable[[int], None],
    verifying: Callable[[Progress], None] | None,
) -> Outcome:
    began = time.monotonic()
    with suppress(TimeoutError):
        await asyncio.wait_for(backend.start(starting), timeout)
    start_seconds = time.monotonic() - began
    verdict = await backend.verify(max(timeout - start_seconds, LAST_LOOK_SECONDS), verifying)
    return Outcome(verdict, start_seconds)


def run_interruptibly(work: Coroutine[Any, Any, T], after: str = "all nodes are stopped") -> T:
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
            raise Interrupted(received[0], after) from None

    return uvloop.run(main())
