"""What happens to a link over time: fades, flaps, bursts of loss, drifting quality and delay.

Each is a function of the clock, read when a datagram is sent. So weather costs no events, and a
link without any costs nothing.
"""

from collections.abc import Callable, Sequence
from math import inf
from random import Random

from cluster.topology.radio import unicast_delivery


class Path:
    """One direction of a link, whichever of its parallel wires a datagram takes."""

    def __init__(self, rng: Random, quality: float = 1.0) -> None:
        self._rng = rng
        self._drift = (0.0, quality, 0.0, quality)  # from a time and quality, to another
        self.delay = 0.0
        """Seconds on top of the medium's."""
        self.calm(0.0)

    def calm(self, now: float) -> None:
        self.drift(self.quality(now), now, 0.0)
        self.faded_until = 0.0
        self.flaps = (0.0, 0.0, 1.0, 0.0)
        """(start, seconds silent, period, end)"""
        self.spike = (0.0, 0.0)
        """(seconds of further delay, end)"""
        self._bursts = (inf, 0.0)
        self._in_burst, self._turns_at = False, inf

    def drift(self, quality: float, now: float, seconds: float) -> None:
        self._drift = (now, self.quality(now), now + seconds, quality)

    def burst(self, gap: float, length: float, now: float) -> None:
        self._bursts, self._in_burst = (gap, length), False
        self._turns_at = now + self._rng.expovariate(1 / gap)

    def quality(self, now: float) -> float:
        """The share of frames that arrive while the path is not silent."""
        start, first, end, last = self._drift
        return last if now >= end else first + (last - first) * (now - start) / (end - start)

    def silent(self, now: float) -> bool:
        while now >= self._turns_at:  # Gilbert's model: two states, each of exponential length
            self._in_burst = not self._in_burst
            self._turns_at += self._rng.expovariate(1 / self._bursts[self._in_burst])
        start, down, period, end = self.flaps
        flapping = now < end and (now - start) % period < down
        return self._in_burst or flapping or now < self.faded_until

    def chance(self, now: float, multicast: bool = False) -> float:
        """That a datagram sent now arrives."""
        if self.silent(now):
            return 0.0
        quality = self.quality(now)
        return quality if multicast else unicast_delivery(quality)

    def extra_delay(self, now: float) -> float:
        extra, end = self.spike
        return self.delay + extra if now < end else self.delay


class Weather:
    """What can be done to a link, from now on. `Simulation.weather` gives one. Nobody is told."""

    def __init__(self, paths: Sequence[Path], clock: Callable[[], float]) -> None:
        self._paths, self._clock = paths, clock

    def fade(self, seconds: float) -> None:
        """Carry nothing for this long."""
        for path in self._paths:
            path.faded_until = self._clock() + seconds

    def flap(self, down: float, up: float, times: float = inf) -> None:
        """Carry nothing for `down` seconds, then work for `up`, and so on."""
        if min(down, up) <= 0:
            raise ValueError(f"a flap needs times above 0, not {down:g} and {up:g}")
        now = self._clock()
        for path in self._paths:
            path.flaps = (now, down, down + up, now + times * (down + up))

    def bursts(self, gap: float, length: float) -> None:
        """Lose everything in random bursts, of this mean length and this far apart on average."""
        if min(gap, length) <= 0:
            raise ValueError(f"bursts need times above 0, not {gap:g} and {length:g}")
        for path in self._paths:
            path.burst(gap, length, self._clock())

    def drift(self, quality: float, seconds: float = 0.0) -> None:
        """Move the quality evenly to this one."""
        if not 0 <= quality <= 1:
            raise ValueError(f"quality {quality:g} is not a share from 0 to 1")
        for path in self._paths:
            path.drift(quality, self._clock(), seconds)

    def delay(self, seconds: float) -> None:
        """Take this much longer than the medium does, in each direction."""
        for path in self._paths:
            path.delay = seconds

    def spike(self, delay: float, seconds: float) -> None:
        """Take `delay` longer still, for `seconds`."""
        for path in self._paths:
            path.spike = (delay, self._clock() + seconds)

    def calm(self) -> None:
        """End fades, flaps, bursts, spikes and drift. The quality and the delay stay."""
        for path in self._paths:
            path.calm(self._clock())
