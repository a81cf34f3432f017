"""One daemon's turn: cold start, idle, and each failure."""

import random
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean, median

import psutil

from benchmarks.race.contenders import CONTENDERS, PEERS
from benchmarks.race.daemons import Daemons
from benchmarks.race.routes import RouteWatch
from benchmarks.race.score import Score
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError
from meshnode.errors import NodeError

PATIENCE = 120.0
"""Seconds for a cold start."""

TAKE_BACK = 10.0
"""Seconds to take a thawed node back, which is not scored. BIRD's Babel can need minutes, so a
peer that needs longer is started afresh."""


@dataclass
class Plan:
    victims: list[str]
    idle: float
    rest: float
    cut_off: float
    starts: int


@dataclass
class Result:
    cold_start: float = 0.0
    """The median."""
    idle_bytes: float = 0.0
    idle_cpu: float = 0.0
    resident: float = 0.0
    pair_seconds: list[float] = field(default_factory=list)
    repair_seconds: list[float | None] = field(default_factory=list)
    """None: cut off."""
    live_dropped: int | None = None


class Heat:
    def __init__(self, name: str, wiring: Wiring, folder: Path, say: Callable[[str], None]) -> None:
        self.name, self.wiring, self.say = name, wiring, say
        self.nodes = wiring.topology.nodes
        self.daemons = Daemons(name, wiring, folder)

    def run(self, plan: Plan) -> Result:
        result, phase = Result(), random.Random(0)
        with ExitStack() as stack:
            stack.callback(self.daemons.stop)
            self.watch = RouteWatch(self.wiring)
            stack.callback(self.watch.close)
            starts = [self._start() for _ in range(plan.starts)]
            result.cold_start = median(starts)
            self.say(f"cold start {', '.join(f'{seconds:.1f}' for seconds in starts)} s")
            self._await_tuning()
            self._rest(plan.rest)
            self._idle(plan.idle, result)
            self.say(f"idle {result.idle_bytes:.0f} B/s and {result.idle_cpu:.3f}% CPU per node")
            for victim in plan.victims:
                self.watch.listen(phase.random())
                self._fail(victim, plan, result)
            if self.name.startswith("meshnode"):
                lost = sum(
                    self.daemons.status(node)["counters"]["neighbours_lost"] for node in self.nodes
                )
                costs = self.wiring.topology.costs
                result.live_dropped = lost - sum(len(costs[node]) for node in plan.victims)
        return result

    def _await_tuning(self) -> None:
        """Wait until every meshnode has given its babeld about the rate that it has itself."""
        if self.name != "babeld-tuned":
            return

        def tuned(node: str) -> bool:
            with suppress(NodeError):
                status = self.daemons.status(node)
                ready = status["settled"] and len(status["network"]) == len(self.nodes)
                ratio = status["babeld_hello_rate"] * status["hello_interval"]
                return ready and status["hello_interval"] != 1 and 0.75 < ratio < 1.33
            return False

        until = time.monotonic() + 2 * PATIENCE
        while not all(map(tuned, self.nodes)):
            if time.monotonic() > until:
                raise ClusterError("meshnode did not tune babeld; see --logs")
            self.watch.listen(2)
        self._must_deliver(self._score(self.nodes), "recover from being tuned")

    def _score(self, live: list[str]) -> Score:
        """Start scoring from the routes as they are now."""
        self.watch.catch_up()
        self.watch.changes.clear()
        return Score(live, self.watch.next_hops, time.monotonic())

    def _start(self) -> float:
        """Start all daemons afresh, and return the seconds until every pair is delivered."""
        if self.daemons.pids():
            self.daemons.stop()
            self.watch.listen(0.5)
            self._score([])
        commands = {
            n: CONTENDERS[self.name](self.wiring, n, self.daemons.stem(n)) for n in self.nodes
        }
        began = time.monotonic()
        score = Score(self.nodes, self.watch.next_hops, began)
        self.daemons.start(commands)
        self._must_deliver(score, "start")
        return score.repaired_at - began

    def _follow(self, score: Score, until: float) -> bool:
        """Score until all pairs have been delivered for a second, or until then."""
        while time.monotonic() < until:
            self.watch.listen(min(0.25, until - time.monotonic()))
            self.daemons.check_alive()
            score.take(self.watch.changes)
            self.watch.changes.clear()
            if not score.broken and self.watch.known_until > score.repaired_at + 1:
                return True
        self.watch.catch_up()
        score.take(self.watch.changes)
        self.watch.changes.clear()
        return not score.broken

    def _must_deliver(self, score: Score, what: str) -> None:
        if not self._follow(score, time.monotonic() + PATIENCE):
            raise ClusterError(f"{self.name} did not {what}: {score.broken:.0f} pairs broken")

    def _rest(self, seconds: float) -> None:
        """Wait at least that long, and until processors and routes are quiet."""
        began = time.monotonic()
        self.watch.listen(seconds)
        calm = 0
        while time.monotonic() < began + PATIENCE:
            cpu = self.daemons.cpu()
            self.watch.listen(1)
            calm = calm + 1 if self.daemons.cpu() - cpu < 0.005 * len(self.nodes) + 0.05 else 0
            now = time.monotonic()
            # babeld goes on swapping routes for minutes, so a peer is not waited for that long.
            enough = not self.name.startswith("meshnode") and now > began + seconds + 6
            if enough or (calm >= 3 and now - self.watch.last_event > 1):
                self.watch.catch_up()
                self.watch.changes.clear()
                if self.watch.agrees_with_kernels():
                    return
        raise ClusterError(f"{self.name} never came to rest, or notifications were missed")

    def _idle(self, seconds: float, result: Result) -> None:
        began, sent, cpu = time.monotonic(), self.daemons.bytes_sent(), self.daemons.cpu()
        self.watch.listen(seconds)
        share = (time.monotonic() - began) * len(self.nodes)
        result.idle_bytes = (self.daemons.bytes_sent() - sent) / share
        result.idle_cpu = 100 * (self.daemons.cpu() - cpu) / share
        result.resident = mean(
            sum(psutil.Process(child.pid).memory_info().rss for child in children) / 1e6
            for children in self.daemons.children.values()
        )

    def _fail(self, victim: str, plan: Plan, result: Result) -> None:
        self.watch.catch_up()
        self.watch.changes.clear()
        live = [node for node in self.nodes if node != victim]
        self.daemons.signal(victim, signal.SIGSTOP)
        began = time.monotonic()
        score = Score(live, self.watch.next_hops, began)
        broken = score.broken
        repaired = self._follow(score, began + plan.cut_off)
        result.pair_seconds.append(score.pair_seconds(time.monotonic()))
        result.repair_seconds.append(score.repaired_at - began if repaired else None)
        end = f"repaired in {result.repair_seconds[-1]:.2f} s" if repaired else "cut off"
        self.say(f"node {victim}: {broken:.0f} pairs, {result.pair_seconds[-1]:.0f} pair-s, {end}")
        self.daemons.signal(victim, signal.SIGCONT)
        if victim != plan.victims[-1]:
            score = self._score(self.nodes)
            if self.name not in PEERS:
                self._must_deliver(score, f"take node {victim} back")
            elif not self._follow(score, time.monotonic() + TAKE_BACK):
                self._start()
            self._rest(plan.rest)
