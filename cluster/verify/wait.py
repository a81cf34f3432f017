"""The wait until a network is exact, whether its nodes are live, simulated or someone else's.

Values pass through the right ones on the way to others, so all nodes must be exact together and
stay so for a hold. A death ends the wait at once. At the deadline a hold that is under way may
finish, but no other may begin. A `Watch` supplies only how to look and how to let time pass.
"""

import math
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from cluster.reference import Expected
from cluster.verify.checks import Mismatch, as_number

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    seconds: float
    total: int
    answering: int
    exact: int


@dataclass
class Verdict:
    """True only if the network converged."""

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

    def __bool__(self) -> bool:
        return self.converged

    def record_error(self, seconds: float, error: float | None) -> None:
        if error is not None and (not self.errors or self.errors[-1][1] != error):
            self.errors.append((seconds, error))


@dataclass(frozen=True)
class Look:
    """A network at one moment. Times count from the same start as `progress.seconds`."""

    progress: Progress
    exact_since: float | None
    """Since when all nodes have been exact without a lapse, if they are."""
    confirmed_at: float
    """Until when they are known to have stayed so."""
    error: float | None = None
    """The `betweenness_error`, if it was measured."""
    deaths: Sequence[Mismatch] = ()
    complete: bool = True
    """False while more nodes may yet answer, which is worth waiting for until the deadline."""


class Watch(Protocol):
    async def look(self) -> Look: ...

    async def pause(self) -> None:
        """Let time pass until the next look is due."""


async def wait_until_exact(
    watch: Watch, deadline: float, hold: float, progress: Callable[[Progress], None] | None = None
) -> Verdict:
    """Return a verdict without statuses, whose only mismatches are deaths."""
    verdict = Verdict(False, 0.0)
    last_chance = math.inf  # the first look at or after the deadline
    while True:
        look = await watch.look()
        now, since = look.progress.seconds, look.exact_since
        verdict.seconds = now
        verdict.record_error(now, look.error)
        if progress:
            progress(look.progress)
        if look.deaths:
            verdict.mismatches += look.deaths
            return verdict
        held = since is not None and look.confirmed_at >= since + hold
        if since is not None and held and look.complete:
            verdict.converged, verdict.seconds = True, since
            return verdict
        if now >= deadline:
            last_chance = min(last_chance, now)
            if since is None or since > last_chance or held:
                return verdict
        await watch.pause()


def without_loop(work: Coroutine[Any, Any, T]) -> T:
    """Run a wait whose watch never suspends. It needs no event loop, and disturbs none."""
    try:
        work.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    work.close()
    raise RuntimeError("this watch needs an event loop")


def betweenness_error(expected: Expected, reported: Mapping[str, object]) -> float:
    """Return the relative L2 error. A node that has reported no number counts as reporting 0."""
    right = [values["betweenness"] for values in expected.nodes.values()]
    numbers = [as_number(reported.get(node)) or 0.0 for node in expected.nodes]
    return math.dist(right, numbers) / (math.hypot(*right) or 1.0)
