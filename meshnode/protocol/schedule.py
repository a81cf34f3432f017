"""When a node says hello, and when it runs each of its four passes.

The *route* pass follows a change at once. The *centrality* pass waits for the routes
to pause, so that they go first and fewer drafts are sent. The *settle* pass runs once all inputs
are still, and publishes what would otherwise flood the network many times. The *share* pass hands
on the scores of other nodes, several at a time.

Drafts take longer to die down in a larger network, so the waits for them grow with its size.
"""

from meshnode.protocol.settings import NEVER, Timing
from meshnode.protocol.timers import approach

MAX_DEFERRALS = 6
"""Routes that keep changing put the centrality pass off by at most this many of its delays."""
MOST_PUT_OFF = MAX_DEFERRALS  # its released name

SMALL, MOST_STRETCH = 25, 4.0
"""The waits are as in `Timing` up to so many nodes, and grow in proportion up to this factor.
The share pass waits at every hop, and a repair delays all else, so theirs is at most half."""


class Schedule:
    def __init__(self, timing: Timing, first_hello: float) -> None:
        self._timing = timing
        self.interval = timing.hello
        self.rate = 1.0
        self.hello_at = first_hello
        self.turn_at = NEVER
        """When the next few links are greeted, if hellos go in turns."""
        self._turn = self.turns = 1
        self.route_at = self.centrality_at = self.settle_at = self.share_at = NEVER
        self._settle, self._share = timing.settle, timing.centrality_delay
        self.repair_time = timing.repair_time
        self._centrality_by = self.settle_by = NEVER
        self._routed_at = -NEVER
        self._route_gap = 0.0
        self.lag = 0.0
        """How late this node's timers have recently run."""

    @property
    def idle(self) -> bool:
        return min(self.route_at, self.centrality_at, self.settle_at, self.share_at) == NEVER

    def next(self) -> float:
        # Asked after every datagram, and a call to min takes twice as long.
        soonest = self.hello_at if self.hello_at < self.route_at else self.route_at
        for due in (self.turn_at, self.centrality_at, self.settle_at, self.share_at):
            if due < soonest:
                soonest = due
        return soonest

    def fit(self, nodes: int) -> None:
        stretch = min(max(nodes / SMALL, 1.0), MOST_STRETCH)
        self._settle = self._timing.settle * stretch
        self._share = self._timing.centrality_delay * min(stretch, MOST_STRETCH / 2)
        self.repair_time = self._timing.repair_time * min(stretch, MOST_STRETCH / 2)

    def promise(self, now: float) -> float:
        """Return the interval to announce. A node short of CPU asks for more patience."""
        self.lag = max(self.lag, min(now - self.next(), self._timing.settle_limit))
        if self.lag <= self._timing.grace:
            self.lag = 0.0
        return self.interval + 4 * self.lag

    def said_hello(self, now: float, rate: float) -> None:
        """`rate` is the multiple of the uniform rate that this node should come to."""
        self.lag /= 2
        if self.rate != rate:
            self.rate = approach(self.rate, rate)
            self.interval = self._timing.hello / self.rate
        self.hello_at += self.interval
        if self.hello_at <= now:
            self.hello_at = now + self.interval

    def take_turns(self, turns: int) -> None:
        """Call after `said_hello`, whose hellos were the first turn."""
        self._turn, self.turns = 0, turns
        self.next_turn()

    def next_turn(self) -> int:
        """Return the turn that was due."""
        self._turn += 1
        left = self.turns - self._turn
        self.turn_at = self.hello_at - self.interval * left / self.turns if left > 0 else NEVER
        return self._turn - 1

    def want_routes(self, now: float, at_once: bool = False) -> None:
        timing = self._timing
        if at_once:
            self.route_at = now
        elif self.route_at == NEVER:
            busy = now - self._routed_at < 2 * timing.route_gap
            gap = min(2 * self._route_gap, timing.route_gap) if busy else 0.0
            self._route_gap = max(gap, timing.route_delay)
            self.route_at = max(now, self._routed_at + gap)
        if self.centrality_at != NEVER:
            pause = min(now + timing.centrality_delay, self._centrality_by)
            self.centrality_at = max(self.centrality_at, pause)

    def repairing(self, now: float) -> None:
        """Routes were found or lost, or a new seqno is wanted."""
        self.centrality_at = min(now + self.repair_time, self.settle_by)
        self.settle_at = min(self.centrality_at + self._settle, self.settle_by)

    def want_sharing(self, now: float) -> None:
        if self.share_at == NEVER:
            self.share_at = now + self._share

    def want_centrality(self, now: float) -> None:
        if self.centrality_at == NEVER:
            self.centrality_at = now + self._timing.centrality_delay
            self._centrality_by = now + MAX_DEFERRALS * self._timing.centrality_delay

    def unsettle(self, now: float) -> None:
        if self.settle_by == NEVER:
            self.settle_by = now + self._timing.settle_limit
        summed = self.centrality_at if now < self.centrality_at < NEVER else now
        self.settle_at = min(self.settle_by, summed + self._settle)

    def routed(self, now: float) -> None:
        if self.route_at != NEVER:
            self.route_at, self._routed_at = NEVER, now

    def summed(self) -> None:
        self.centrality_at = self._centrality_by = NEVER

    def shared(self) -> None:
        self.share_at = NEVER

    def settled(self) -> None:
        self.settle_at = self.settle_by = NEVER
