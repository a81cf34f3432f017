"""One run: start a network, verify it, and take it down whatever happens."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import uvloop

from cluster.backends.network import Network
from cluster.collector import Progress, Verdict
from cluster.errors import ClusterError
from cluster.lab import store
from cluster.lab.player import Player
from cluster.topology import Topology

T = TypeVar("T")

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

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
    played: Verdict | None = None
    """The last verdict of a scenario."""


def default_timeout(topology: Topology, hello: float) -> float:
    """Allow for starting each node, for routing each destination over each link, and for hellos."""
    nodes = len(topology.costs)
    return round(30 + nodes + nodes * topology.link_count / 400 + 5 * hello)


async def run_network(
    backend: Network,
    timeout: float,
    starting: Callable[[int], None] = lambda up: None,
    verifying: Callable[[Progress], None] | None = None,
    player: Player | None = None,
) -> Outcome:
    """Start and verify the backend's network within `timeout` seconds, then remove it.

    A `player` has its turn once the network is verified, with as long again for each `verify`.
    """
    backend.check_host()
    record = backend.record
    with ExitStack() as held:
        if backend.leaves_traces:  # so that `ls` and `down` find what a killed run leaves
            held.enter_context(store.created(record, f"run-{record.token}", exact=True))
        try:
            outcome = await _start_and_verify(backend, timeout, starting, verifying)
            if player and outcome.verdict.converged:
                outcome.played = await player.play(timeout, verifying)
            return outcome
        finally:
            await backend.stop()
            if backend.leaves_traces:
                store.forget(record.name)


async def _start_and_verify(
    backend: Network,
    timeout: float,
    starting: Callable[[int], None],
    verifying: Callable[[Progress], None] | None,
) -> Outcome:
    began = backend.now()
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout):
            await backend.start(starting)
    start_seconds = backend.now() - began
    verdict = await backend.verify(max(timeout - start_seconds, LAST_LOOK_SECONDS), verifying)
    return Outcome(verdict, start_seconds)


def _heeded_signals() -> list[signal.Signals]:
    nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [number for number in ENDING_SIGNALS if not (nohup and number == signal.SIGHUP)]


@contextmanager
def interruptible(after: str) -> Iterator[None]:
    """For work that computes without a pause: a signal ends it at once and raises Interrupted."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt  # which no `except Exception` on the way takes for a crash

    before = {number: signal.signal(number, interrupt) for number in _heeded_signals()}
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(received[0] if received else signal.SIGINT, after) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_simulated(work: Coroutine[Any, Any, T]) -> T:
    """Run `work`, which would never give the loop a turn to notice a signal."""
    with interruptible("the simulation is stopped"):
        return asyncio.run(work)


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
        for number in _heeded_signals():
            loop.add_signal_handler(number, interrupt, number)
        try:
            return await task
        except asyncio.CancelledError:
            if not received:
                raise
            raise Interrupted(received[0], after) from None

    return uvloop.run(main())
