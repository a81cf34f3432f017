"""`inside.solve_with_loops` for many destinations at once.

A cell is one node on the way to one destination: `row × nodes + node`.
"""

from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from cluster.reference.inside import Problem, Solution

Integers = NDArray[np.int64]
BATCH = 400_000
"""Destinations × links handled at once. It bounds the memory to some tens of megabytes."""


def solve_with_arrays(problem: Problem, keep_distances: bool) -> Solution:
    """Raises FloatingPointError if a count of paths overflows, OverflowError if a distance may."""
    links = _Links(problem)
    count = len(problem.into)
    if int(links.cost.max()) * count >= 2**63:
        raise OverflowError
    weights = np.array(problem.weights, float)
    betweenness, load = np.zeros(count), np.zeros(count)
    distances: list[list[int]] = []
    rows = max(BATCH // len(links.tail), 32)
    for first in range(0, count, rows):
        destinations = np.arange(first, min(first + rows, count))
        distance = links.distances_to(destinations)
        with np.errstate(over="raise"):
            paths = _Paths(links, distance, destinations)
            through = paths.forwarded(weights, paths.split_over_paths())
        receivers = weights[destinations, None]
        betweenness += (receivers * through).sum(axis=0)
        if problem.sends is not None:
            through = paths.forwarded(np.array(problem.sends), paths.split_over_hops())
            load += (receivers * through).sum(axis=0)
        if keep_distances:
            distances += distance.tolist()
    return Solution(betweenness.tolist(), load.tolist(), distances)


class _Links:
    """Each direction of each link, from `tail` to `head`, sorted by head."""

    def __init__(self, problem: Problem) -> None:
        self.degree = np.array([len(near) for near in problem.into])
        self.end = self.degree.cumsum()
        self.head = np.arange(len(self.degree)).repeat(self.degree)
        flat = np.fromiter(chain.from_iterable(chain.from_iterable(problem.into)), np.int64)
        self.tail, self.cost = flat[::2].copy(), flat[1::2].copy()
        self.uniform = bool((self.cost == self.cost[0]).all())

    def distances_to(self, destinations: Integers) -> Integers:
        """Relax the links into the cells that have just improved, until none does."""
        count = len(self.degree)
        distance = np.full(len(destinations) * count, np.iinfo(np.int64).max)
        stamp = np.empty_like(distance)
        step = self.tail - self.head
        cells = np.arange(len(destinations)) * count + destinations
        distance[cells] = 0
        while len(cells):
            nodes = cells % count
            fan = self.degree[nodes]
            ends = fan.cumsum()
            link = (self.end[nodes] - ends).repeat(fan) + np.arange(ends[-1])
            offer = distance[cells].repeat(fan) + self.cost[link]
            cells = cells.repeat(fan) + step[link]
            better = np.flatnonzero(offer < distance[cells])
            cells = cells[better]
            np.minimum.at(distance, cells, offer[better])
            stamp[cells] = better  # one write to each cell survives, which drops the repeats
            cells = cells[stamp[cells] == better]
        return distance.reshape(-1, count)


class _Paths:
    """The steps from `sender` to `hop` that lie on shortest paths, in levels, nearest first."""

    def __init__(self, links: _Links, distance: Integers, destinations: Integers) -> None:
        rows, count = self.shape = distance.shape
        self.ends = np.arange(rows) * count + destinations
        tight = distance.take(links.tail, 1) - distance.take(links.head, 1) == links.cost
        row, link = np.divmod(np.flatnonzero(tight), len(links.tail))
        sender, hop = row * count + links.tail[link], row * count + links.head[link]

        # Any level will do that puts a sender after its hops. Hop counts give the fewest.
        if links.uniform:
            level = distance // links.cost[0]
        else:
            level = np.empty_like(distance)
            np.put_along_axis(level, distance.argsort(axis=1), np.arange(count), axis=1)
        levels = level.ravel()[sender]
        order = levels.astype(np.min_scalar_type(count)).argsort(kind="stable")
        self.sender, self.hop = sender[order], hop[order]
        self.levels = [slice(*ends) for ends in pairwise(np.bincount(levels).cumsum().tolist())]

    def split_over_paths(self) -> NDArray[np.float64]:
        sigma = np.zeros(self.shape).ravel()
        sigma[self.ends] = 1
        for level in self.levels:
            np.add.at(sigma, self.sender[level], sigma[self.hop[level]])
        if np.isinf(sigma.max()):
            raise FloatingPointError
        return np.asarray(sigma[self.hop] / sigma[self.sender])

    def split_over_hops(self) -> NDArray[np.float64]:
        return np.asarray(1 / np.bincount(self.sender)[self.sender])

    def forwarded(
        self, own: NDArray[np.float64], share: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return what each cell passes on for others, if each step takes `share` of its sender."""
        received = np.zeros(self.shape).ravel()
        sent = np.tile(own, self.shape[0])[self.sender]
        for level in reversed(self.levels):
            amount = (sent[level] + received[self.sender[level]]) * share[level]
            np.add.at(received, self.hop[level], amount)
        received[self.ends] = 0
        return received.reshape(self.shape)
