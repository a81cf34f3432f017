"""Watch a running network until every node reports the exact values and keeps them.

The collector only looks. Each node has a task of its own, so a frozen one delays no other. The
task polls the cheap pulse and fetches the status once for each settled revision, because the
nodes need the processor that fetching would take.
"""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from cluster.reference import BlockCache, Expected, reference
from cluster.topology.model import Topology
from cluster.verify.checks import SILENT, Mismatch, as_number, check, is_exact

__all__ = ["Mismatch", "Observer", "Progress", "Verdict", "collect"]

POLL = 0.1
"""Seconds between the pulses of one node."""
MAX_PULSE_RATE = 2000
"""Pulses a second over all nodes. A large network is polled more slowly."""
UNSETTLED_FETCH = 2.0
"""Seconds after which a new revision is fetched although the node has not settled."""
PATIENCE = 5.0
"""Seconds to wait for one answer: long, since a starting network keeps every core busy."""
GRACE = 0.25
"""Seconds that requests in flight get to finish before they are cancelled."""


class Observer(Protocol):
    """All that the collector may do to a network. A call that hangs is cancelled."""

    async def pulse(self, node: str) -> dict[str, Any] | None:
        """Return the node's boot, revision and whether it is settled; None if it is silent."""

    async def status(self, node: str) -> dict[str, Any] | None:
        """Return the node's status; None if it is silent."""

    def died(self, node: str) -> str | None:
        """Return why the node is gone, if it is known to be."""


@dataclass(frozen=True)
class Progress:
    seconds: float
    total: int
    answering: int
    exact: int


@dataclass
class Verdict:
    converged: bool
    seconds: float
    """From the call until the values were exact (the hold excluded), or until giving up."""
    statuses: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What the nodes last reported. Counters are as old as the revision."""
    mismatches: list[Mismatch] = field(default_factory=list)
    """Empty after a time-out only if the values came right too late to be held."""
    errors: list[tuple[float, float]] = field(default_factory=list)
    """(seconds, relative L2 error of reported betweenness) at each change; empty in local mode."""
    last_change: float = 0.0
    """When a value last changed, by the nodes' own account. Negative if before the call."""


async def collect(
    observer: Observer,
    topology: Topology,
    *,
    mode: str = "full",
    score: str = "volume",
    traffic: Mapping[str, float] | None = None,
    timeout: float = 60.0,
    hold: float = 1.0,
    sample: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    cache: BlockCache | None = None,
) -> Verdict:
    """Wait until all nodes have been exact together for `hold` seconds, or one dies, or time is up.

    `timeout` runs from when the reference is ready, and a hold that began in time may finish.
    With `sample`, unsettled nodes are fetched that often too, for a finer `Verdict.errors`.
    With `cache`, the reference solves only the blocks that are not in it.
    """
    started = asyncio.get_running_loop().time()
    expected = await asyncio.to_thread(reference, topology, mode, score, traffic, cache)
    return await _Collection(observer, expected, started, sample, progress).run(timeout, hold)


@dataclass
class _Watched:
    """What is known of one node. Times are seconds since the call."""

    status: dict[str, Any] | None = None
    version: tuple[object, object] | None = None
    status_is_exact: bool = False
    fetched_at: float = 0.0
    outdated_since: float | None = None
    answering: bool = False
    exact_since: float | None = None
    confirmed_at: float = -math.inf
    """The status was still the node's current one at this time, or later."""


class _Collection:
    def __init__(
        self,
        observer: Observer,
        expected: Expected,
        started: float,
        sample: float | None,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.observer = observer
        self.expected = expected
        self.started = started
        self.sample = math.inf if sample is None else sample
        self.progress = progress
        self.nodes = {node: _Watched() for node in expected.nodes}
        self.interval = max(min(POLL, self.sample), len(self.nodes) / MAX_PULSE_RATE, 0.001)
        self.errors: list[tuple[float, float]] = []
        self.stopping = False

    def now(self) -> float:
        return asyncio.get_running_loop().time() - self.started

    async def run(self, timeout: float, hold: float) -> Verdict:
        watchers = [
            asyncio.create_task(self.watch(node, self.interval * place / len(self.nodes)))
            for place, node in enumerate(self.nodes)
        ]
        try:
            verdict = await self.judge(watchers, self.now() + timeout, hold)
            gave_up = self.now()
            self.stopping = True
            if watchers:
                await asyncio.wait(watchers, timeout=GRACE)
        finally:
            self.stopping = True
            for watcher in watchers:
                watcher.cancel()
            await asyncio.gather(*watchers, return_exceptions=True)
        return verdict or await self.explain_timeout(gave_up)

    async def judge(
        self, watchers: list[asyncio.Task[None]], deadline: float, hold: float
    ) -> Verdict | None:
        """Return the verdict, or None when time is up."""
        while True:
            for watcher in watchers:
                if watcher.done():
                    watcher.result()  # a fault in the observer is not a silent node
            self.report()
            if deaths := self.deaths():
                return self.verdict(False, self.now(), deaths)
            since = self.all_exact_since()
            if since is not None and all(
                watched.confirmed_at >= since + hold for watched in self.nodes.values()
            ):
                return self.verdict(True, since, [])
            if self.now() >= deadline and (since is None or since > deadline):
                return None
            await asyncio.sleep(self.interval / 2)

    async def watch(self, node: str, delay: float) -> None:
        await asyncio.sleep(delay)
        while not self.stopping:
            await self.poll(node, self.nodes[node])
            if not self.stopping:
                await asyncio.sleep(self.interval)

    async def poll(self, node: str, watched: _Watched) -> None:
        asked = self.now()
        pulse = await _ask(self.observer.pulse, node)
        watched.answering = pulse is not None and "revision" in pulse
        current = False
        if pulse is not None and watched.answering:
            current = _version(pulse) == watched.version
            if not current and self.worth_fetching(watched, pulse):
                current = await self.fetch(node, watched)
        if current and watched.status_is_exact:
            watched.confirmed_at = asked
            if watched.exact_since is None:
                watched.exact_since = self.now()
        else:
            watched.exact_since = None

    def worth_fetching(self, watched: _Watched, pulse: dict[str, Any]) -> bool:
        now = self.now()
        if watched.outdated_since is None:
            watched.outdated_since = now
        return (
            pulse.get("settled") is True
            or now - watched.fetched_at >= self.sample
            or now - watched.outdated_since >= UNSETTLED_FETCH
            # A new revision may hold the same values. Look before starting the hold again.
            or (watched.exact_since is not None and self.all_exact_since() is not None)
        )

    async def fetch(self, node: str, watched: _Watched) -> bool:
        status = await _ask(self.observer.status, node)
        if status is None:
            return False
        watched.status, watched.version = status, _version(status)
        watched.status_is_exact = is_exact(node, status, self.expected)
        watched.fetched_at, watched.outdated_since = self.now(), None
        return True

    def all_exact_since(self) -> float | None:
        latest = 0.0
        for watched in self.nodes.values():
            if watched.exact_since is None:
                return None
            latest = max(latest, watched.exact_since)
        return latest

    def deaths(self) -> list[Mismatch]:
        return [
            Mismatch(node, "process", "running", reason)
            for node in self.nodes
            if (reason := self.observer.died(node)) is not None
        ]

    async def explain_timeout(self, seconds: float) -> Verdict:
        answered = await asyncio.gather(*(self.fetch(*item) for item in self.nodes.items()))
        self.record_error()
        if deaths := self.deaths():
            return self.verdict(False, seconds, deaths)
        silent, wrong = [], []
        for (node, watched), fresh in zip(self.nodes.items(), answered, strict=True):
            if fresh and watched.status is not None:
                wrong += check(node, watched.status, self.expected)
            else:
                silent.append(Mismatch(node, "status", "a status", SILENT))
        return self.verdict(False, seconds, silent + wrong)

    def report(self) -> None:
        self.record_error()
        if self.progress:
            answering = sum(watched.answering for watched in self.nodes.values())
            exact = sum(watched.exact_since is not None for watched in self.nodes.values())
            self.progress(Progress(self.now(), len(self.nodes), answering, exact))

    def record_error(self) -> None:
        if self.expected.mode != "full":
            return
        reported = {n: (w.status or {}).get("betweenness") for n, w in self.nodes.items()}
        error = betweenness_error(self.expected, reported)
        if not self.errors or self.errors[-1][1] != error:
            self.errors.append((self.now(), error))

    def verdict(self, converged: bool, seconds: float, mismatches: list[Mismatch]) -> Verdict:
        statuses = {n: w.status for n, w in self.nodes.items() if w.status is not None}
        changes = (
            w.fetched_at - (as_number(w.status.get("unchanged_for")) or 0.0)
            for w in self.nodes.values()
            if w.status is not None
        )
        last_change = min(max(changes, default=seconds), seconds)
        return Verdict(converged, seconds, statuses, mismatches, self.errors, last_change)


def betweenness_error(expected: Expected, reported: Mapping[str, object]) -> float:
    """Return the relative L2 error. A node that has reported no number counts as reporting 0."""
    right = [values["betweenness"] for values in expected.nodes.values()]
    numbers = [as_number(reported.get(node)) or 0.0 for node in expected.nodes]
    return math.dist(right, numbers) / (math.hypot(*right) or 1.0)


def _version(answer: dict[str, Any]) -> tuple[object, object]:
    return answer.get("boot"), answer.get("revision")


async def _ask(
    request: Callable[[str], Awaitable[dict[str, Any] | None]], node: str
) -> dict[str, Any] | None:
    with contextlib.suppress(OSError):  # TimeoutError is one
        async with asyncio.timeout(PATIENCE):
            answer = await request(node)
        if isinstance(answer, dict):
            return answer
    return None
