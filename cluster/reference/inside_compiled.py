"""`inside.solve_with_loops` in machine code, for large blocks. Needs the optional numba."""

from heapq import heappop, heappush

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cluster.progress import tracked
from cluster.reference.inside import WORK, Problem, Solution
from cluster.reference.inside_arrays import MOST_PATHS, Floats
from cluster.reference.steps import Arcs, Integers

Indices = NDArray[np.uint32]
BATCH = 4_000_000
"""Destinations × links between returns to Python, which shows progress and notices Ctrl-C."""


def solve_compiled(problem: Problem) -> Solution:
    """Keeps no distances, and raises as `solve_with_arrays` does."""
    arcs = Arcs(problem.into)
    weights = np.array(problem.weights, float)
    sends = weights if problem.sends is None else np.array(problem.sends, float)
    # Unsigned numbers spare each look-up the test for a negative index.
    starts, tail = np.append(0, arcs.degree.cumsum()).astype(np.uint32), arcs.tail.astype(np.uint32)
    graph = starts, tail, arcs.head.astype(np.uint32), arcs.cost, arcs.uniform, arcs.unreached
    totals = np.zeros(arcs.count), np.zeros(arcs.count), np.zeros(len(tail))
    width = max(BATCH // len(tail), 1)
    for first in tracked(range(0, arcs.count, width), WORK):
        destinations = np.arange(first, min(first + width, arcs.count))
        if not _add(destinations, *graph, weights, sends, *totals):
            raise FloatingPointError
    betweenness, load, sent = (values.tolist() for values in totals)
    if problem.sends is None:
        return Solution(betweenness, [0.0] * arcs.count, [])
    return Solution(betweenness, load, [], sent)


def _add_destinations(
    destinations: Integers,
    starts: Indices,
    tail: Indices,
    head: Indices,
    cost: Integers,
    uniform: bool,
    unreached: int,
    weights: Floats,
    sends: Floats,
    betweenness: Floats,
    load: Floats,
    sent: Floats,
) -> bool:
    """Add to the last three. Return False if there are too many paths to count."""
    count = len(weights)
    distance, order = np.empty(count, np.int64), np.empty(count, np.uint32)
    steps = np.empty(len(tail), np.uint32)
    sigma, hops = np.empty(count), np.empty(count)
    delta, received = np.empty(count), np.empty(count)
    for destination in destinations:
        distance[:] = unreached
        distance[destination], order[0] = 0, destination
        if not uniform:
            queue, settled = [(0, destination)], 0
            while queue:
                reached, node = heappop(queue)
                if reached == distance[node]:
                    order[settled] = node
                    settled += 1
                    for link in range(starts[node], starts[node + 1]):
                        if reached + cost[link] < distance[tail[link]]:
                            distance[tail[link]] = reached + cost[link]
                            heappush(queue, (reached + cost[link], np.int64(tail[link])))

        # List the links on shortest paths, nearest first. With equal costs this is the search too.
        sigma[:] = hops[:] = delta[:] = received[:] = 0.0
        sigma[destination] = 1
        found, queued = 0, 1
        for place in range(count):
            hop = order[place]
            reached, paths = distance[hop], sigma[hop]
            if paths > MOST_PATHS:
                return False
            for link in range(starts[hop], starts[hop + 1]):
                near, offer = tail[link], reached + cost[link]
                if offer <= distance[near]:
                    if offer < distance[near]:
                        distance[near], order[queued] = offer, near
                        queued += 1
                    sigma[near] += paths
                    hops[near] += 1
                    steps[found] = link
                    found += 1

        receivers = weights[destination]
        for step in range(found - 1, -1, -1):
            link = steps[step]
            near, hop = tail[link], head[link]
            delta[hop] += sigma[hop] / sigma[near] * (weights[near] + delta[near])
            share = (sends[near] + received[near]) / hops[near]
            received[hop] += share
            sent[link] += receivers * share
        delta[destination] = received[destination] = 0
        for node in range(count):
            betweenness[node] += receivers * delta[node]
            load[node] += receivers * received[node]
    return True


try:
    _add = njit(cache=True, error_model="numpy")(_add_destinations)
except RuntimeError:  # no directory to keep the machine code in
    _add = njit(error_model="numpy")(_add_destinations)
