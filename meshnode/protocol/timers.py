"""Hello intervals tuned by centrality (Maccari et al., equation 2).

A failure costs the traffic b through the node times its interval t, and hellos cost degree / t.
At a fixed total of hellos the loss is least when each node's rate 1/t follows √(b / degree).
Every node has every summary, so each solves the whole problem and takes its own share.
"""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import NamedTuple

FASTEST, SLOWEST = 5.0, 0.25
"""Bounds on a node's hello rate, as multiples of the uniform one."""

SLOWEST_REPAIR = 0.5
"""With `repair` no silent failure may go unnoticed for three uniform hellos, OSPF's dead time."""

STRANDED_WEIGHT = 0.25
"""Traffic that cannot go round a node can often go round one of its links."""


class Standing(NamedTuple):
    degree: int
    load: float
    stranded: float
    traffic: float


def _centrality(nodes: Sequence[Standing]) -> list[float]:
    """The paper's b, with what a node sends and receives itself, so that a leaf's is not 0."""
    everyone = sum(node.traffic for node in nodes)
    return [2 * n.load + n.traffic * (len(nodes) - 1) + everyone - n.traffic for n in nodes]


def _repair(nodes: Sequence[Standing]) -> list[float]:
    """Only the traffic that has another way to go if the node or one of its links fails.

    The small constant shares the hellos evenly where nothing can be repaired, as in a tree.
    """
    everyone = sum(node.traffic for node in nodes)
    return [
        2 * max(n.load - (1 - STRANDED_WEIGHT) * n.stranded, 0.0) + everyone - n.traffic + 0.01
        if _is_on_a_cycle(n)
        else 0.01
        for n in nodes
    ]


def _is_on_a_cycle(node: Standing) -> bool:
    """Several links, and either no load or some that has a way round."""
    return node.degree > 1 and node.stranded <= node.load * (1 - 1e-9)


WEIGHTS: dict[str, Callable[[Sequence[Standing]], list[float]]] = {
    "repair": _repair,
    "centrality": _centrality,
}
TIMERS = (*WEIGHTS, "uniform")


def hello_rates(nodes: Sequence[Standing], timers: str) -> list[float]:
    """Return each node's rate, within the bounds and with Σ degree · rate = Σ degree."""
    slowest = SLOWEST_REPAIR if timers == "repair" else SLOWEST
    degrees = [max(node.degree, 1) for node in nodes]
    wishes = [sqrt(b / d) or 1e-9 for b, d in zip(WEIGHTS[timers](nodes), degrees, strict=True)]
    # Raise a common scale from 0. Each node's rate grows with it between two breakpoints.
    breakpoints = sorted(
        (bound / wish, sign * degree * wish)
        for wish, degree in zip(wishes, degrees, strict=True)
        for bound, sign in ((slowest, 1), (FASTEST, -1))
    )
    left, scale, slope = sum(degrees) * (1 - slowest), 0.0, 0.0
    for point, change in breakpoints:
        if slope * (point - scale) >= left:
            scale += left / slope
            break
        left, scale, slope = left - slope * (point - scale), point, slope + change
    return [min(max(scale * wish, slowest), FASTEST) for wish in wishes]


def approach(rate: float, target: float) -> float:
    """Return the rate after one more hello on the way to `target`.

    The gap closes by half per uniform interval whatever the node's own, so that nodes which speed
    up and nodes which slow down keep the total about level.
    """
    rate += (target - rate) * (1 - 0.5 ** (1 / rate))
    return target if abs(rate - target) < 0.02 * target else rate
