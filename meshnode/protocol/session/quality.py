"""The share of a neighbour's numbered hellos that arrive.

A long window gives a steady figure, and a short one follows a change. So the window grows for as
long as the link behaves the same, and is cut back to its recent part when that part differs from
the rest by more than chance explains (a likelihood-ratio test).
"""

from math import log
from typing import NamedTuple

LONGEST = 510
"""Hellos. Half of it fits the byte in which it is reported."""

RECENT = (4, 8, 16, 32, 64, 128)
"""The lengths of the recent parts that are tested."""

WORSE, BETTER = 8.0, 9.0
"""Log-likelihood ratios that show a change. Chance passes them about once in 30,000 tests."""

FIRST_LOSS = 3.5
"""The same, where nothing was lost before. That is one test per link, so chance has few tries."""

FEWEST_MISSED = 3
"""Fewer are an accident, however clean the link was."""

LEAST_SHARE = 1 / 32
"""A link that is up has a finite cost."""


class Estimate(NamedTuple):
    share: float
    samples: int

    @property
    def variance(self) -> float:
        """Of the share's logarithm."""
        share = max(self.share, LEAST_SHARE)
        return (1 - share) / (share * max(self.samples, 1))

    @property
    def miss_chance(self) -> float:
        """That the next hello is lost. It is never 0, since few samples prove little."""
        return ((1 - self.share) * self.samples + 0.25) / (self.samples + 0.5)


UNKNOWN = Estimate(1.0, 0)


class Meter:
    __slots__ = ("_missed", "_samples", "estimate")

    def __init__(self) -> None:
        self._missed = 0  # a bit for each hello, the newest lowest
        self._samples = 0
        self.estimate = UNKNOWN

    def count(self, missed: int, arrived: bool = True) -> None:
        """So many hellos were lost, and then one arrived or none did."""
        missed = min(missed, LONGEST)
        self._missed = ((self._missed + 1 << missed) - 1) << arrived
        self._samples += missed + arrived
        if self._samples > LONGEST:
            self._keep(LONGEST)
        if self._missed and (missed or not self._samples % 4 or self._samples == LONGEST):
            self._keep(self._since_change())
        self.estimate = Estimate(1 - self._missed.bit_count() / self._samples, self._samples)

    def save(self) -> tuple[bytes, int]:
        return self._missed.to_bytes(LONGEST // 8 + 1), self._samples

    def restore(self, missed: bytes, samples: int) -> None:
        self._missed, self._samples = int.from_bytes(missed), samples
        if samples:
            self.estimate = Estimate(1 - self._missed.bit_count() / samples, samples)

    def _keep(self, samples: int) -> None:
        self._samples = samples
        self._missed &= (1 << samples) - 1

    def _since_change(self) -> int:
        samples, missed = self._samples, self._missed.bit_count()
        alike = _likelihood(missed, samples)
        lossy = self._missed.bit_length()
        if missed >= FEWEST_MISSED and _likelihood(missed, lossy) - alike > FIRST_LOSS:
            return lossy
        keep, strongest = samples, 0.0
        for length in RECENT:
            if length >= samples:
                break
            recent = (self._missed & (1 << length) - 1).bit_count()
            worse = recent * samples > missed * length
            if worse and recent < FEWEST_MISSED:
                continue
            apart = _likelihood(recent, length) + _likelihood(missed - recent, samples - length)
            if apart - alike > max(WORSE if worse else BETTER, strongest):
                keep, strongest = length, apart - alike
        return keep


def _likelihood(missed: int, samples: int) -> float:
    """The logarithm of the chance of this outcome, at the loss rate that fits it best."""
    arrived = samples - missed
    if not missed or not arrived:
        return 0.0
    return missed * log(missed / samples) + arrived * log(arrived / samples)
