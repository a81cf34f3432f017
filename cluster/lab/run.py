"""One run: start a network, verify it, and take it down whatever happens."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from cluster.backends.network import MEASURING_HELLOS, Network
from cluster.lab.player import Player
from cluster.model import store
from cluster.topology import Topology
from cluster.verify.collector import Progress, Verdict

LAST_LOOK_SECONDS = 0.2
"""What the collector gets to name the late nodes when the start used up all the time."""


@dataclass
class Outcome:
    verdict: Verdict
    start_seconds: float
    """Until the last node listened. The verdict's seconds count from there."""
    played: Verdict | None = None
    """The last verdict of a scenario."""

    @property
    def last(self) -> Verdict:
        return self.verdict if self.played is None else self.played


def default_timeout(topology: Topology, hello: float, radio: bool = False) -> float:
    """Allow for starting each node, for routing each destination over each link, and for hellos."""
    nodes = len(topology.costs)
    hellos = 5 + (MEASURING_HELLOS if radio else 0)
    return round(30 + nodes + nodes * topology.link_count / 400 + hellos * hello)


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
    async with removed_afterwards(backend):
        outcome = await _start_and_verify(backend, timeout, starting, verifying)
        if player and outcome.verdict.converged:
            outcome.played = await player.play(timeout, verifying)
        return outcome


@asynccontextmanager
async def removed_afterwards(backend: Network) -> AsyncIterator[None]:
    """Check the host. After the block, remove whatever was started, however often cancelled."""
    backend.check_host()
    record = backend.record

    async def remove() -> None:
        await backend.stop()
        if backend.leaves_traces:
            store.forget(record.name)

    with ExitStack() as held:
        if backend.leaves_traces:  # so that `ls` and `down` find what a killed run leaves
            held.enter_context(store.created(record, f"run-{record.token}", exact=True))
        try:
            yield
        finally:
            await _to_its_end(remove)


async def _to_its_end(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Put off any cancellation until `work`, which must be safe to repeat, is done."""
    task, cancellation = asyncio.create_task(work()), None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancellation = error
        if task.cancelled():  # a loop that shuts down cancels every task
            task = asyncio.create_task(work())
    task.result()
    if cancellation:
        raise cancellation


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
