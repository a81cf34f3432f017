"""Doubt a link before dropping it: liveness for radios and tunnels.

These lose hellos and fall silent for a moment as a matter of course. So probing starts only when
the silence is unlikely for this link, and unanswered probes make the link *silent*, which moves
traffic off it. The session ends much later, and a fade costs no exchange of records.
"""

from math import ceil, log

from meshnode.protocol.session.liveness import MAX_PROBES, Liveness
from meshnode.protocol.session.pricing import Flaps
from meshnode.protocol.session.quality import UNKNOWN
from meshnode.protocol.settings import Timing

UNLIKELY = 0.15
MOST_MISSED = 6
"""Probing starts after a run of lost hellos that has this chance, or this length. On a link that
has flapped lately, one is enough."""

FALSE_DOUBT = 1e-5
FEWEST_PROBES = 5

LAST_PROBES = 20
"""After a link fell silent, so many more go unanswered before its session ends."""

DEAF = 100
"""As the `loss` of a datagram: its sender finds the link silent. So it proves nothing about the
way there, and the end that still hears learns of a one-way failure."""


class Patience(Liveness):
    __slots__ = ("_alive_at", "_answered", "_flaps", "_silent_from", "inward", "outward", "silent")

    def __init__(self, timing: Timing, now: float, flaps: Flaps) -> None:
        super().__init__(timing, now)
        self._flaps = flaps
        self.inward = self.outward = UNKNOWN
        """The shares of hellos that arrive."""
        self.silent = False
        self._answered = True
        self._alive_at = now
        self._silent_from = 0  # a number of probes

    @property
    def deaf(self) -> bool:
        return self.silent and not self._answered

    @property
    def loss_here(self) -> int:
        return DEAF if self.deaf else min(super().loss_here, DEAF - 1)

    def heard(self, now: float, interval: float, missed: int, loss_there: int) -> None:
        if loss_there == DEAF:
            self.unheard(now)
        else:
            # What a fade swallowed says nothing about the link's usual loss.
            super().heard(now, interval, 0 if self.silent else missed, loss_there)
            self.alive(now, interval)

    def alive(self, now: float, interval: float) -> None:
        """The neighbour hears us, and promises another hello within `interval`."""
        self.silent, self._probes = False, 0
        self.heard_at = self._alive_at = now
        missed = min(ceil(log(UNLIKELY) / log(self.inward.miss_chance)), MOST_MISSED)
        if missed > 1 and self._flaps.hold(now):
            missed = 1
        self.due = now + missed * interval + self._timing.grace

    def unheard(self, now: float) -> None:
        """The neighbour says that it does not hear us."""
        self._answered = True
        self.suspect(now)

    def probe_again(self, now: float) -> bool:
        timing = self._timing
        if not self._probes:
            self._gap = max(timing.patient_gap, self.round_trip)
            if self.heard_at < self._busy_until:
                self._gap *= 2
        if not self.silent and self._probes >= self._probes_needed():
            self.silent, self._silent_from = True, self._probes
        gap = self._gap
        if self.silent:
            if (
                self._probes >= self._silent_from + LAST_PROBES
                and now >= self._alive_at + timing.hold
            ):
                return False
            gap = timing.hold / (2 * LAST_PROBES)
        elif self._probes + 1 >= self._probes_needed():
            gap = max(gap, self.answer_time)
        self._probes += 1
        self._answered = False
        self.due = now + gap
        return True

    def _probes_needed(self) -> int:
        # A radio retries unicast frames, so probes fare at least as well as multicast hellos.
        hello_fails = 1 - (1 - self.inward.miss_chance) * (1 - self.outward.miss_chance)
        fails = min(hello_fails, self._probe_fails())
        needed = ceil(log(FALSE_DOUBT) / log(min(max(fails, 0.01), 0.99)))
        return min(max(needed, FEWEST_PROBES), MAX_PROBES)
