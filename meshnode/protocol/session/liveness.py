"""Probe before dropping: when is a silent neighbour a dead one?

A late hello starts a run of probes, and any datagram ends it. The verdict depends on how many
probes went unanswered, not on how much time passed, so a node that was stalled itself does not
wake to drop everybody.
"""

from math import ceil, log

from meshnode.protocol.settings import Timing

FALSE_DROP = 1e-9
"""The accepted chance that every probe of a run, or its answer, is lost on a live link."""

MIN_PROBES = 10
"""Enough for a link that has just turned from clean to 10% loss."""

ALARM_AT = 2
"""The probe with which the rest of the mesh is told."""

MAX_PROBES = 64
MEMORY = 128
"""The loss estimate looks back over about this many datagrams."""

BUSY_FOR = 2.0
BUSY_SLOWDOWN = 8
"""A neighbour that just sent records may be short of CPU, so it is probed more patiently:
this many times more slowly, or once per slowest recent round trip."""

SLOWEST_GAP = 0.4
"""One answer that took seconds must not keep a dead neighbour for ten times as long."""

FIRST_NEWS = 0.25
"""Nobody notices a silent failure sooner than this. Work that begins later may be its result, and
is no reason for patience."""


class Liveness:
    __slots__ = (
        "_busy_until",
        "_expected",
        "_gap",
        "_lost",
        "_probes",
        "_round_trips",
        "_timing",
        "due",
        "heard_at",
        "loss_there",
        "round_trip",
    )

    def __init__(self, timing: Timing, now: float) -> None:
        self._timing = timing
        self._lost = self._expected = 0.0
        self._round_trips: list[float] = []
        self._probes = 0
        self._gap = 0.0
        self._busy_until = now + BUSY_FOR
        self.loss_there = 0
        """Percent of our datagrams that the neighbour says it misses."""
        self.round_trip = 0.1
        self.heard_at = now
        self.due = now + timing.hello + timing.grace

    @property
    def loss_here(self) -> int:
        """Percent of the neighbour's datagrams that we miss."""
        return round(100 * self._lost / self._expected) if self._lost else 0

    @property
    def steady_loss(self) -> int:
        """Percent lost in the worse direction, or 0 while there is too little to judge by."""
        return max(self.loss_here, self.loss_there) if self._expected >= MEMORY / 4 else 0

    @property
    def lossy(self) -> bool:
        return self._lost > 0.5 or self.loss_there > 0

    @property
    def alarming(self) -> bool:
        hasty = self._gap == self._timing.probe_gap
        return self._probes == ALARM_AT and hasty and not self.lossy

    @property
    def answer_time(self) -> float:
        """How long an answer may take before it is presumed lost."""
        return 2 * self.round_trip + 0.05

    def heard(self, now: float, interval: float, missed: int, loss_there: int) -> None:
        """A datagram came after `missed` that did not, and promises another within `interval`."""
        if missed:
            missed = min(missed, MEMORY)
            self._lost += missed
        self._expected += missed + 1
        if self._expected > MEMORY:
            self._lost *= MEMORY / self._expected
            self._expected = float(MEMORY)
        self.loss_there = loss_there
        self._probes = 0
        self.heard_at = now
        self.due = now + interval + self._timing.grace

    def busy(self, now: float) -> None:
        if now + BUSY_FOR > self._busy_until:
            self._busy_until = now + BUSY_FOR

    def measured(self, round_trip: float) -> None:
        """Keep the median of recent samples, which one slow answer does not move."""
        samples = self._round_trips = [*self._round_trips[-6:], round_trip]
        self.round_trip = sorted(samples)[len(samples) // 2]

    def suspect(self, now: float) -> None:
        """Start probing without waiting for a hello to be late."""
        if not self._probes:
            self.due = min(self.due, now)

    def probe_again(self, now: float) -> bool:
        """Call when due. True: send a probe. False: the neighbour is dead."""
        needed = self._probes_needed()
        if not self._probes:
            self._gap = self._timing.probe_gap
            if self.heard_at < self._busy_until:
                # It needs time, so the extra probes of a lossy link fit into the same while.
                slowest = min(max(self._round_trips, default=0), max(SLOWEST_GAP, self.round_trip))
                slow = max(self._gap * BUSY_SLOWDOWN, slowest)
                self._gap = max(self._gap, slow * MIN_PROBES / needed)
        if self._probes >= needed:
            return False
        self._probes += 1
        self.due = now + (self._gap if self._probes < needed else max(self._gap, self.answer_time))
        return True

    def _probes_needed(self) -> int:
        needed = ceil(log(FALSE_DROP) / log(min(max(self._probe_fails(), 0.01), 0.99)))
        return min(max(needed, MIN_PROBES), MAX_PROBES)

    def _probe_fails(self) -> float:
        """Return the chance that a probe or its answer is lost."""
        # Two more losses in four more datagrams: a new link is presumed bad until it shows better.
        seen, lost_there = self._expected, self._expected * self.loss_there / 100
        return 1 - (1 - (self._lost + 2) / (seen + 4)) * (1 - (lost_there + 2) / (seen + 4))
