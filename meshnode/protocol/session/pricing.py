"""From measurements to the cost of a link: damp the cost, not the route.

Routes and centrality are exact for the costs in force, so every change of cost is felt across the
network. A cost therefore moves in coarse steps, and only when the measurement has left it by more
than the measurement's own noise.
"""

from math import log, sqrt

from meshnode.cost import MAX_COST, UNIT
from meshnode.protocol.session.quality import LEAST_SHARE, Estimate
from meshnode.protocol.settings import NEVER

STEPS_PER_DOUBLING = 6
STEP = log(2) / STEPS_PER_DOUBLING

PROBATION = 8
PROBATION_STEPS = 2 * STEPS_PER_DOUBLING
"""Until so many hellos have been counted each way, a radio link is taken to have an ETX of 4."""

MARGIN = 0.25
"""The least difference, as a logarithm, that is worth a change."""

WORSE, BETTER = 2.0, 2.5
"""Standard deviations by which a measurement must differ. Bad news counts sooner than good."""

FRESH = 40
"""With fewer samples a link is new or has just changed, and bad news needs no such proof."""

BETTER_AFTER = 10
"""Hellos for which a cost holds before it may fall."""

REFINE_AFTER = 256
"""Hellos after which a smaller difference is enough, so that an early error does not last."""

NEAR, FAR, FAR_FACTOR = 0.010, 0.120, 1 + 150 / 96
"""RFC 9616: round trips below 10 ms are free, and from 120 ms they add 150 to Babel's 96."""

DOUBT = 1_000_000 * UNIT
"""Added to the cost of a doubted link: any other way is better, and it is better than none."""

FLAP_HALF_LIFE, LONGEST_HOLD = 120, 120
"""In hellos."""


def etx(inward: Estimate, outward: Estimate) -> tuple[float, float]:
    """Return the logarithm of the expected transmission count, and its standard deviation."""
    both_ways = max(inward.share, LEAST_SHARE) * max(outward.share, LEAST_SHARE)
    return -log(both_ways), sqrt(inward.variance + outward.variance)


def delay_factor(round_trip: float) -> float:
    """Return the logarithm of the factor by which a tunnel's delay raises its cost."""
    return log(1 + (FAR_FACTOR - 1) * min(max((round_trip - NEAR) / (FAR - NEAR), 0), 1))


class Price:
    """The factor in force, as a number of steps."""

    __slots__ = ("_held", "on_probation", "steps")

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.on_probation = True
        self._held = 0

    def of(self, configured: int) -> int:
        factor: float = 2 ** (self.steps / STEPS_PER_DOUBLING)
        return min(round(configured * factor), MAX_COST)

    def follow(self, measured: float, deviation: float, fresh: bool = False) -> None:
        """Call once per hello, with the logarithm of the measured factor."""
        self._held += 1
        above = measured - self.steps * STEP
        margin = MARGIN if self._held < REFINE_AFTER else 0.75 * STEP
        worse = above > (STEP if fresh else max(margin, WORSE * deviation))
        better = -above > max(margin, BETTER * deviation) and self._held >= BETTER_AFTER
        if worse or better or self.on_probation:
            self.steps, self._held, self.on_probation = round(measured / STEP), 0, False


class Flaps:
    """How often a path has failed lately. It outlives the path's sessions."""

    __slots__ = ("_at", "_count", "_hello")

    def __init__(self, hello: float) -> None:
        self._hello = hello
        self._count, self._at = 0.0, -NEVER

    def recent(self, now: float) -> float:
        fading: float = 0.5 ** ((now - self._at) / (FLAP_HALF_LIFE * self._hello))
        return self._count * fading

    def note(self, now: float) -> None:
        self._count, self._at = min(self.recent(now) + 1, 8), now

    def hold(self, now: float) -> float:
        """Return the seconds for which the path stays doubted once it is heard again."""
        flaps = self.recent(now)
        hellos: float = min(3 ** (flaps - 1), LONGEST_HOLD)
        return self._hello * hellos if flaps > 0.5 else 0.0
