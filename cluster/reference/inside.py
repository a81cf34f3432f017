"""Shortest paths inside one block, whose nodes each stand for all that lies behind them."""

from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heappop, heappush

from cluster.progress import tracked

WORK = "finding shortest paths"
SMALL = 8
"""Up to this many nodes, plain loops beat the fixed cost of array operations.

With equal costs the loops need no heap, and win up to three times as many.
"""
LARGE = 50_000_000
"""From this many destinations × links, numba repays the seconds that it takes to start."""

Links = list[list[tuple[int, int]]]


@dataclass
class Problem:
    """All that a block's values depend on. Nodes are numbered from 0."""

    into: Links
    """For each node, its neighbours and their costs of sending to it."""
    weights: list[int]
    """How many nodes enter the block at each node, itself included: the traffic weights."""
    sends: list[float] | None
    """The sum of those nodes' traffic. None if load is not wanted."""


@dataclass
class Solution:
    """Sums over ordered pairs that enter and leave the block at other nodes."""

    betweenness: list[float]
    load: list[float]
    distances: list[list[int]]
    """`distances[b][a]` is from a to b. Empty unless asked for."""
    sent: list[float] = field(default_factory=list)
    """The load on each link of `into`, in that order. Empty if load is not wanted."""


def solve(problem: Problem, keep_distances: bool = False) -> Solution:
    count = len(problem.into)
    if count > 3 * SMALL or (count > SMALL and not _uniform(problem.into)):
        from cluster.reference.inside_arrays import solve_with_arrays

        try:
            if not keep_distances and count * sum(map(len, problem.into)) >= LARGE:
                with suppress(ImportError):
                    from cluster.reference.inside_compiled import solve_compiled

                    return solve_compiled(problem)
            return solve_with_arrays(problem, keep_distances)
        except (FloatingPointError, OverflowError):
            pass  # too many paths or too long for 64 bits; Python's integers have no limit
    return solve_with_loops(problem, keep_distances)


def _uniform(into: Links) -> bool:
    return len({cost for near in into for _, cost in near}) == 1


def solve_with_loops(problem: Problem, keep_distances: bool) -> Solution:
    """Run Brandes's algorithm toward each destination, with each pair weighted."""
    into, weights, sends = problem.into, problem.weights, problem.sends
    count = len(into)
    betweenness, load, distances = [0.0] * count, [0.0] * count, []
    search = _breadth_first if _uniform(into) else _dijkstra
    sent = [] if sends is None else [{near: 0.0 for near, _ in links} for links in into]
    for destination, receivers in enumerate(tracked(weights, WORK) if count > SMALL else weights):
        distance, sigma = [-1] * count, [0] * count
        distance[destination], sigma[destination] = 0, 1
        hops: dict[int, list[int]] = {}
        order = search(into, destination, distance, sigma, hops)
        delta, received = [0.0] * count, [0.0] * count
        for node in order[:0:-1]:
            onward = hops[node]
            for hop in onward:
                delta[hop] += sigma[hop] / sigma[node] * (weights[node] + delta[node])
            betweenness[node] += receivers * delta[node]
            if sends is not None:
                share = (sends[node] + received[node]) / len(onward)
                for hop in onward:
                    received[hop] += share
                    sent[hop][node] += receivers * share
                load[node] += receivers * received[node]
        if keep_distances:
            distances.append(distance)
    on_links = [amount for links in sent for amount in links.values()]
    return Solution(betweenness, load, distances, on_links)


def _dijkstra(
    into: Links, start: int, distance: list[int], sigma: list[int], hops: dict[int, list[int]]
) -> list[int]:
    """Fill in distances, counts of paths and next hops, and return the nodes, nearest first."""
    order, queue = [], [(0, start)]
    while queue:
        reached, node = heappop(queue)
        if reached > distance[node]:
            continue
        order.append(node)
        for near, cost in into[node]:
            offer, known = reached + cost, distance[near]
            if offer < known or known < 0:
                distance[near], sigma[near], hops[near] = offer, sigma[node], [node]
                heappush(queue, (offer, near))
            elif offer == known:
                sigma[near] += sigma[node]
                hops[near].append(node)
    return order


def _breadth_first(
    into: Links, start: int, distance: list[int], sigma: list[int], hops: dict[int, list[int]]
) -> list[int]:
    """Do as `_dijkstra`, where all links cost the same."""
    order, cost = [start], into[start][0][1]
    for node in order:
        offer = distance[node] + cost
        for near, _ in into[node]:
            if distance[near] < 0:
                distance[near], sigma[near], hops[near] = offer, sigma[node], [node]
                order.append(near)
            elif distance[near] == offer:
                sigma[near] += sigma[node]
                hops[near].append(node)
    return order
