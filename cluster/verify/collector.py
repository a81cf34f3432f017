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
from cluster.verify.checks import SILENT, Mismatch, as_number, check, is_exact, is_first_release
from cluster.verify.radio import MeasuredLinks, reported_costs
from cluster.verify.wait import Look, Progress, Verdict, betweenness_error, wait_until_exact

__all__ = ["Mismatch", "Observer", "Progress", "Verdict", "betweenness_error", "collect"]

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
    measured: MeasuredLinks | None = None,
) -> Verdict:
    """Wait until all nodes have been exact together for `hold` seconds, or one dies, or time is up.

    `timeout` runs from when the reference is ready, and a hold that began in time may finish.
    With `sample`, unsettled nodes are fetched that often too, for a finer `Verdict.errors`.
    With `cache`, the reference solves only the blocks that are not in it.
    With `measured`, the reference follows the costs that the nodes report.
    """
    started = asyncio.get_running_loop().time()
    expected = await asyncio.to_thread(reference, topology, mode, score, traffic, cache)
    collection = _Collection(observer, expected, started, sample, measured)
    return await collection.run(timeout, hold, progress)


@dataclass
class _Watched:
    """What is known of one node. Times are seconds since the call."""

    status: dict[str, Any] | None = None
    version: tuple[object, object] | None = None
    status_is_exact: bool = False
    costs: dict[str, int] = field(default_factory=dict)
    off_band: list[Mismatch] = field(default_factory=list)
    """Measured links that are not ready, or too far from the truth."""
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
        measured: MeasuredLinks | None = None,
    ) -> None:
        self.measured = measured
        self.released: set[str] = set()
        self.release_changed = self.costs_changed = False
        self.followed_at = 0.0
        self.observer = observer
        self.expected = expected
        self.started = started
        self.sample = math.inf if sample is None else sample
        self.nodes = {node: _Watched() for node in expected.nodes}
        self.interval = max(min(POLL, self.sample), len(self.nodes) / MAX_PULSE_RATE, 0.001)
        self.watchers: list[asyncio.Task[None]] = []
        self.stopping = False

    def now(self) -> float:
        return asyncio.get_running_loop().time() - self.started

    async def run(
        self, timeout: float, hold: float, progress: Callable[[Progress], None] | None
    ) -> Verdict:
        watchers = self.watchers = [
            asyncio.create_task(self.watch(node, self.interval * place / len(self.nodes)))
            for place, node in enumerate(self.nodes)
        ]
        try:
            verdict = await wait_until_exact(self, self.now() + timeout, hold, progress)
            self.stopping = True
            if watchers:
                await asyncio.wait(watchers, timeout=GRACE)
        finally:
            self.stopping = True
            for watcher in watchers:
                watcher.cancel()
            await asyncio.gather(*watchers, return_exceptions=True)
        if not verdict.converged and not verdict.mismatches:
            verdict.mismatches = await self.explain_timeout()
            verdict.record_error(self.now(), self.error())
        self.add_statuses(verdict)
        return verdict

    async def look(self) -> Look:
        for watcher in self.watchers:
            if watcher.done():
                watcher.result()  # a fault in the observer is not a silent node
        if self.release_changed:
            self.release_changed = False
            self.judge_all()
        nodes = self.nodes.values()
        # A reference is dear, and while a cost is off its band it serves only to show progress.
        ready = all(watched.status and not watched.off_band for watched in nodes)
        if ready or self.now() - self.followed_at >= UNSETTLED_FETCH:
            await self.follow_costs()
        now = self.now()
        answering = sum(watched.answering for watched in nodes)
        exact = sum(watched.exact_since is not None for watched in nodes)
        return Look(
            Progress(now, len(nodes), answering, exact),
            self.all_exact_since(),
            min((watched.confirmed_at for watched in nodes), default=math.inf),
            self.error(),
            self.deaths(),
        )

    async def follow_costs(self) -> None:
        """Judge every node anew, if the measured costs are no longer those of the reference."""
        if self.measured is None or not self.costs_changed:
            return
        self.costs_changed = False
        costs = {node: watched.costs for node, watched in self.nodes.items()}
        expected = await asyncio.to_thread(self.measured.expected, costs)
        self.followed_at = self.now()
        if expected is not self.expected:
            self.expected = expected
            self.judge_all()

    def judge_all(self) -> None:
        for node, watched in self.nodes.items():
            watched.exact_since = None
            self.judge(node, watched)

    def note_release(self, node: str, status: dict[str, Any]) -> None:
        if is_first_release(status) != (node in self.released):
            self.released ^= {node}
            self.release_changed = True

    def judge(self, node: str, watched: _Watched) -> None:
        watched.status_is_exact = (
            watched.status is not None
            and not watched.off_band
            and is_exact(node, watched.status, self.expected, self.released)
        )

    async def pause(self) -> None:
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
            if watched.off_band and asked - watched.fetched_at >= UNSETTLED_FETCH:
                current = await self.fetch(node, watched)  # a probation may end at the same cost
            elif not current and self.worth_fetching(watched, pulse):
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
        self.note_release(node, status)
        if self.measured:
            before, watched.costs = watched.costs, reported_costs(status)
            self.costs_changed |= watched.costs != before
            watched.off_band = self.measured.check(node, status)
        self.judge(node, watched)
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

    async def explain_timeout(self) -> list[Mismatch]:
        answered = await asyncio.gather(*(self.fetch(*item) for item in self.nodes.items()))
        if deaths := self.deaths():
            return deaths
        await self.follow_costs()
        silent, off_band, wrong = [], [], []
        for (node, watched), fresh in zip(self.nodes.items(), answered, strict=True):
            if fresh and watched.status is not None:
                off_band += watched.off_band
                wrong += check(node, watched.status, self.expected, self.released)
            else:
                silent.append(Mismatch(node, "status", "a status", SILENT))
        return silent + off_band + [each for each in wrong if each not in off_band]

    def error(self) -> float | None:
        if self.expected.mode != "full":
            return None
        reported = {n: (w.status or {}).get("betweenness") for n, w in self.nodes.items()}
        return betweenness_error(self.expected, reported)

    def add_statuses(self, verdict: Verdict) -> None:
        verdict.statuses = {n: w.status for n, w in self.nodes.items() if w.status is not None}
        changes = (
            w.fetched_at - (as_number(w.status.get("unchanged_for")) or 0.0)
            for w in self.nodes.values()
            if w.status is not None
        )
        verdict.last_change = min(max(changes, default=verdict.seconds), verdict.seconds)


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
