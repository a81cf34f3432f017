"""One daemon's turn: cold start, idle, and each failure."""

import random
import signal
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean, median

import psutil

from benchmarks.race.bfd import SESSIONS_UP
from benchmarks.race.contenders import CONTENDERS, ospf_links_in_use
from benchmarks.race.daemons import Daemons
from benchmarks.race.failures import Breaker, Failure
from benchmarks.race.packets import Packets
from benchmarks.race.routes import RouteWatch
from benchmarks.race.score import Score
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError
from meshnode.errors import NodeError

PATIENCE = 120.0
"""Seconds for a cold start."""

TAKE_BACK = 15.0
"""Seconds to take a node or link back, which is not scored. BIRD's Babel can need minutes, so a
peer that needs longer is started afresh."""

RESTLESS = 12.0
"""Seconds that a rest may overrun. Babel goes on swapping routes for minutes, and meshnodes can be
short of processor time. The race then goes on, and marks the next failure as not from rest."""


@dataclass
class Plan:
    failures: list[Failure]
    idle: float
    rest: float
    cut_off: float
    starts: int
    seed: int = 0
    check: Failure | None = None
    """Staged once more with packets, apart from the score, since they take processor time."""


@dataclass
class Outcome:
    failure: Failure
    pairs: float
    pair_seconds: float
    seconds: float
    """Until the repair, or the cut-off."""
    repaired: bool
    from_rest: bool = True
    by_packets: float | None = None


@dataclass
class Result:
    cold_start: float = 0.0
    """The median."""
    idle_bytes: float = 0.0
    idle_cpu: float = 0.0
    resident: float = 0.0
    outcomes: list[Outcome] = field(default_factory=list)
    check: Outcome | None = None
    live_dropped: int | None = None
    finished: bool = False


class Heat:
    def __init__(self, name: str, wiring: Wiring, folder: Path, say: Callable[[str], None]) -> None:
        self.name, self.wiring, self.say = name, wiring, say
        self.nodes = wiring.topology.nodes
        self.daemons = Daemons(name, wiring, folder)
        self.ours = name.startswith("meshnode")
        self.result = Result()
        self.at_rest = False
        self._in_use = ospf_links_in_use(wiring) if "ospf" in name else []

    def run(self, plan: Plan) -> None:
        """Fill in `result` step by step, so that a heat which ends early keeps its figures."""
        result, phase = self.result, random.Random(plan.seed)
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
            staged = plan.failures + ([plan.check] if plan.check else [])
            for place, failure in enumerate(staged):
                if place:
                    self._recover(staged[place - 1], plan.rest)
                self.watch.listen(phase.random())
                if place < len(plan.failures):
                    result.outcomes.append(self._fail(failure, plan.cut_off))
                else:
                    result.check = self._fail(failure, plan.cut_off, with_packets=True)
            if self.ours:
                result.live_dropped = self._live_dropped(staged)
            result.finished = True

    def _live_dropped(self, staged: list[Failure]) -> int:
        """Count the neighbours that nodes gave up, beyond one for each failure next to them."""
        due: Counter[str] = Counter()
        for failure in staged:
            victim = failure.victim
            due.update(
                failure.nodes if victim is None else list(self.wiring.topology.costs[victim])
            )
        return sum(
            max(self.daemons.status(node)["counters"]["neighbours_lost"] - due[node], 0)
            for node in self.nodes
        )

    def _await_bfd(self) -> None:
        if not (sessions_up := SESSIONS_UP.get(self.name)):
            return
        until = time.monotonic() + PATIENCE / 4
        for node, neighbours in self.wiring.topology.costs.items():
            while True:
                with suppress(OSError):
                    if sessions_up(self.daemons.stem(node)) == len(neighbours):
                        break
                if time.monotonic() > until:
                    raise ClusterError(f"not all BFD sessions of node {node} are up")
                self.watch.listen(0.25)

    def _await_adjacencies(self) -> None:
        """Wait until OSPF uses its links. One that comes back can be silent for several seconds."""
        until = time.monotonic() + PATIENCE / 4
        while unused := [(a, b) for a, b in self._in_use if b not in self.watch.next_hops(a, b)]:
            if time.monotonic() > until:
                raise ClusterError(f"the link {' - '.join(unused[0])} is not in use")
            self.watch.listen(0.25)
            self.watch.catch_up()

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

    def _follow(self, score: Score, until: float, failure: Failure | None = None) -> bool:
        """Score until all pairs have been delivered for a second, or until then."""

        def take() -> None:
            score.take(
                (when, node, to, failure.usable(node, hops) if failure else hops)
                for when, node, to, hops in self.watch.changes
            )
            self.watch.changes.clear()

        while time.monotonic() < until:
            self.watch.listen(min(0.25, until - time.monotonic()))
            self.daemons.check_alive()
            take()
            if not score.broken and self.watch.known_until > score.repaired_at + 1:
                return True
        self.watch.catch_up()
        take()
        return not score.broken

    def _must_deliver(self, score: Score, what: str) -> None:
        if not self._follow(score, time.monotonic() + PATIENCE):
            raise ClusterError(f"{self.name} did not {what}: {score.broken:.0f} pairs broken")

    def _rest(self, seconds: float) -> None:
        """Wait until BFD is up, and routes and meshnode's processors have been quiet that long."""
        busy = time.monotonic()
        self._await_adjacencies()
        self._await_bfd()
        began = time.monotonic()
        limit = began + seconds + RESTLESS * (2 if self.ours else 1)
        each = max(0.014 if self.name.endswith("-fast") else 0.005, self.result.idle_cpu / 70)
        calm = 0.05 + len(self.nodes) * each  # cores
        while (now := time.monotonic()) < limit + PATIENCE:
            cpu = self.daemons.cpu() if self.ours else 0
            self.watch.listen(0.5)
            if self.ours and self.daemons.cpu() - cpu > calm * (time.monotonic() - now):
                busy = time.monotonic()
            quiet = time.monotonic() - max(busy, self.watch.last_event) >= seconds
            if quiet or now > limit:
                self.watch.catch_up()
                self.watch.changes.clear()
                if self.watch.agrees_with_kernels():
                    self.at_rest = quiet
                    if not quiet:
                        self.say(f"not at rest after {now - began:.0f} s")
                    self._await_bfd()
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

    def _fail(self, failure: Failure, cut_off: float, with_packets: bool = False) -> Outcome:
        """Stage the failure, score it until it is repaired, and undo it."""
        victim = failure.victim
        live = [node for node in self.nodes if node != victim]
        with ExitStack() as stack:
            breaker = stack.enter_context(closing(Breaker(self.wiring, failure)))
            self.watch.catch_up()
            self.watch.changes.clear()
            # Made beforehand, or the first route changes would wait for it and be timed late.
            score = Score(live, lambda n, to: failure.usable(n, self.watch.next_hops(n, to)), 0)
            pairs, packets = score.broken, None
            if with_packets:
                packets = stack.enter_context(closing(Packets(self.wiring, live)))
            began = time.monotonic()
            score.begin(began)
            if victim is not None:
                self.daemons.signal(victim, signal.SIGSTOP)
            breaker.set(True)
            repaired = self._follow(score, began + cut_off, failure)
            now = time.monotonic()
            seconds = (score.repaired_at if repaired else now) - began
            outcome = Outcome(
                failure, pairs, score.pair_seconds(now), seconds, repaired, self.at_rest
            )
            end = f"repaired in {seconds:.2f} s" if repaired else "cut off"
            if packets:
                outcome.by_packets = packets.pair_seconds()
                end += f"; {outcome.by_packets:.1f} pair-s by packets"
            self.say(f"{failure}: {pairs:.0f} pairs, {outcome.pair_seconds:.1f} pair-s, {end}")
            breaker.set(False)
            if victim is not None:
                self.daemons.signal(victim, signal.SIGCONT)
        return outcome

    def _recover(self, failure: Failure, rest: float) -> None:
        if not failure.silent:
            self.watch.listen(0.5)
            self.watch.reread()
        score = self._score(self.nodes)
        if self.ours:
            self._must_deliver(score, f"recover from {failure}")
            self._rest(rest)
            return
        with suppress(ClusterError):
            if self._follow(score, time.monotonic() + TAKE_BACK):
                self._rest(rest)
                if self.at_rest or "babel" in self.name:
                    return
        self.daemons.check_alive()
        self.say(f"has not recovered from {failure}; starting afresh")
        self._start()
        self._rest(rest)
